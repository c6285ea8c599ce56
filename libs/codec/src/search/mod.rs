//! Image search (template matching): finds a small picture in a larger one.
//!
//! `candidates` scans the whole screen in one channel, and gives each promising position an upper bound for its score.
//! `template` then computes the real score of the best ones, in colour.

mod candidates;
mod correlator;
mod plane;
mod template;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use candidates::candidates;
use template::Template;

use crate::{Frame, Rect};

/// Once this many pixels have been compared, a position that reaches the threshold is accepted without checking for a
/// better one that overlaps it. Only a large and smooth template has so many candidates.
const RANKING_BUDGET: usize = 1 << 25;

/// A match of the template on the screen.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// The pixels that it covers.
    pub area: Rect,
    /// The similarity, from -1 to 1. A perfect match scores 1.
    pub score: f32,
}

/// Returns the places where `template` scores at least `threshold`: the best first, and ties from the top left.
///
/// Pattern, colour and contrast all count. A match that overlaps a better one by half in both directions is left out. A
/// template of one colour matches only a flat patch of exactly its brightness.
pub fn search(screen: Frame<'_>, template: Frame<'_>, threshold: f32) -> Vec<Hit> {
    search_masked(screen, template, &vec![u8::MAX; template.pixels().len()], threshold)
}

/// Like [`search()`], for a template with an `alpha` value for each pixel.
///
/// Any background may show through a pixel, as far as it is transparent. A shape of one colour must stand out from its
/// background. A wholly transparent template matches nothing.
///
/// # Panics
/// If `alpha` is not as long as the template.
pub fn search_masked(screen: Frame<'_>, template: Frame<'_>, alpha: &[u8], threshold: f32) -> Vec<Hit> {
    assert_eq!(alpha.len(), template.pixels().len());
    if !screen.bounds().contains(template.bounds()) {
        return Vec::new();
    }

    let Some(template) = Template::new(template, alpha) else {
        return Vec::new();
    };

    let mut queue = Queue::new(candidates(screen, &template, threshold));
    let mut suppressed = Suppressed::new(screen.bounds());
    let mut budget = RANKING_BUDGET;
    let mut hits = Vec::new();
    while let Some((place, is_scored)) = queue.pop() {
        let area = place.area(&template);
        if suppressed.contains(area) {
            continue;
        }

        if is_scored {
            suppressed.add(area);
            hits.push(place);
            continue;
        }

        budget = budget.saturating_sub(area.area());

        let Some(score) = template.score(screen, area, threshold) else {
            continue;
        };

        let place = Placement::new(score, place.x, place.y);
        if budget > 0 {
            queue.scored.push(Reverse(place));
        } else {
            suppressed.add(area);
            hits.push(place);
        }
    }

    hits.sort_unstable();

    let hit = |place: &Placement| Hit {
        area: place.area(&template),
        score: f32::from_bits(place.score_bits),
    };

    hits.iter().map(hit).collect()
}

/// A position of the template, with its score. Placements sort like hits: the best first, and ties from the top left.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Placement {
    rank: Reverse<i32>,
    y: u32,
    x: u32,
    score_bits: u32,
}

impl Placement {
    fn new(score: f32, x: u32, y: u32) -> Self {
        Self {
            rank: Reverse((score.min(1.0) * 1e4).round() as i32),
            y,
            x,
            score_bits: score.to_bits(),
        }
    }

    /// The pixels that `template` covers at this position.
    fn area(&self, template: &Template) -> Rect {
        Rect::new(
            self.x as usize,
            self.y as usize,
            template.plane.width,
            template.plane.height,
        )
    }
}

/// Yields the best placement first. A candidate is queued again with its real score, which is never above its bound.
struct Queue {
    /// Sorted so that the best is last.
    candidates: Vec<Placement>,
    scored: BinaryHeap<Reverse<Placement>>,
}

impl Queue {
    fn new(mut candidates: Vec<Placement>) -> Self {
        candidates.sort_unstable_by(|a, b| b.cmp(a));
        Self {
            candidates,
            scored: BinaryHeap::new(),
        }
    }

    /// Returns the best placement, and whether its score is the real one.
    fn pop(&mut self) -> Option<(Placement, bool)> {
        match (self.candidates.last(), self.scored.peek()) {
            (Some(candidate), scored) if scored.is_none_or(|Reverse(scored)| candidate < scored) => {
                self.candidates.pop().map(|place| (place, false))
            }
            _ => self.scored.pop().map(|Reverse(place)| (place, true)),
        }
    }
}

/// Non-maximum suppression: the positions at which the template would overlap a hit by half in both directions.
struct Suppressed {
    positions: Vec<bool>,
    width: usize,
}

impl Suppressed {
    fn new(screen: Rect) -> Self {
        Self {
            positions: vec![false; screen.area()],
            width: screen.width,
        }
    }

    fn contains(&self, area: Rect) -> bool {
        self.positions[area.y * self.width + area.x]
    }

    fn add(&mut self, Rect { x, y, width, height }: Rect) {
        let across = x.saturating_sub(width / 2)..self.width.min(x + width / 2 + 1);
        let rows = self.positions.chunks_exact_mut(self.width).take(y + height / 2 + 1);
        for row in rows.skip(y.saturating_sub(height / 2)) {
            row[across.clone()].fill(true);
        }
    }
}
