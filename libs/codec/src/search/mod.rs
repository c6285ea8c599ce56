//! Finds a picture in a larger one.
//!
//! `candidates` goes through the whole screen in one channel, and gives each promising place the highest score that it
//! could have. `template` then works out the real score of the best ones, in colour.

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

/// Once this many pixels have been compared, a place that reaches the threshold is taken without asking whether one
/// that overlaps it is better. Only a large and smooth template has so many rivals.
const RANKING_BUDGET: usize = 1 << 25;

/// A place where the template is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// The pixels that it covers.
    pub area: Rect,
    /// From -1 to 1, which is a perfect likeness.
    pub score: f32,
}

/// The places where `template` scores at least `threshold`, the best first, and equals from the top left. Pattern,
/// colour and contrast all count. A place that overlaps a better one by half each way is left out. A template of one
/// colour is found only in an even patch of just its brightness.
pub fn search(screen: Frame<'_>, template: Frame<'_>, threshold: f32) -> Vec<Hit> {
    search_masked(screen, template, &vec![u8::MAX; template.pixels().len()], threshold)
}

/// The same, for a template with an `alpha` for each pixel. Any background may show through it, as far as it is
/// transparent. A shape of one colour must stand out from its background. One that is wholly transparent is nowhere.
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
    let mut covered = Covered::new(screen.bounds());
    let mut budget = RANKING_BUDGET;
    let mut hits = Vec::new();
    while let Some((place, is_scored)) = queue.pop() {
        let area = Rect::new(
            place.x as usize,
            place.y as usize,
            template.plane.width,
            template.plane.height,
        );

        if covered.has(area) {
            continue;
        }

        if is_scored {
            covered.add(area);
            hits.push(place);
            continue;
        }

        budget = budget.saturating_sub(area.area());

        let Some(score) = template.score(screen, area, threshold) else {
            continue;
        };

        let place = Place::new(score, place.x, place.y);
        if budget > 0 {
            queue.scored.push(Reverse(place));
        } else {
            covered.add(area);
            hits.push(place);
        }
    }

    hits.sort_unstable();

    let hit = |place: &Place| Hit {
        area: Rect::new(
            place.x as usize,
            place.y as usize,
            template.plane.width,
            template.plane.height,
        ),
        score: f32::from_bits(place.score_bits),
    };

    hits.iter().map(hit).collect()
}

/// A position with a score. They are ordered as hits are.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    rank: Reverse<i32>,
    y: u32,
    x: u32,
    score_bits: u32,
}

impl Place {
    fn new(score: f32, x: u32, y: u32) -> Self {
        Self {
            rank: Reverse((score.min(1.0) * 1e4).round() as i32),
            y,
            x,
            score_bits: score.to_bits(),
        }
    }
}

/// Yields the best place first. A candidate comes back once it has its real score, which is never higher.
struct Queue {
    /// The best is last.
    candidates: Vec<Place>,
    scored: BinaryHeap<Reverse<Place>>,
}

impl Queue {
    fn new(mut candidates: Vec<Place>) -> Self {
        candidates.sort_unstable_by(|a, b| b.cmp(a));
        Self {
            candidates,
            scored: BinaryHeap::new(),
        }
    }

    /// With whether its score is the real one.
    fn pop(&mut self) -> Option<(Place, bool)> {
        match (self.candidates.last(), self.scored.peek()) {
            (Some(candidate), scored) if scored.is_none_or(|Reverse(scored)| candidate < scored) => {
                self.candidates.pop().map(|place| (place, false))
            }
            _ => self.scored.pop().map(|Reverse(place)| (place, true)),
        }
    }
}

/// The positions at which the template would overlap a hit by half each way.
struct Covered {
    positions: Vec<bool>,
    width: usize,
}

impl Covered {
    fn new(screen: Rect) -> Self {
        Self {
            positions: vec![false; screen.area()],
            width: screen.width,
        }
    }

    fn has(&self, area: Rect) -> bool {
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
