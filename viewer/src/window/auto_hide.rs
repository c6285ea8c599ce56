//! When the toolbar shows.

use std::time::{Duration, Instant};

/// How long the pointer must rest at the edge. One that only passes, or throws a window there, calls nothing.
const REST: Duration = Duration::from_millis(450);
const LINGER: Duration = Duration::from_millis(800);
const INTRODUCTION: Duration = Duration::from_secs(4);
/// In points, to either side of the middle.
const REACH: f64 = 120.0;
/// A window's edge does not stop the pointer as a screen's does, so it is given this many points.
const WINDOW_EDGE: f64 = 8.0;

/// Whether `pointer` is at the middle of the top edge of a window of this `width`.
pub fn is_at_edge((x, y): (f64, f64), width: usize, scale: f64, is_fullscreen: bool) -> bool {
    let middle = width as f64 / 2.0;
    let depth = if is_fullscreen { 1.0 } else { WINDOW_EDGE * scale };
    (0.0..depth).contains(&y) && (x - middle).abs() <= (REACH * scale).min(middle / 2.0)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reveal {
    #[default]
    Hidden,
    /// The pointer is at the edge, and will have rested by then.
    Called(Instant),
    Held,
    Leaving(Instant),
    /// A new window shows that there is one.
    Introducing(Instant),
}

impl Reveal {
    pub fn introduce(now: Instant) -> Self {
        Self::Introducing(now + INTRODUCTION)
    }

    /// `is_used` is whether the pointer or the keyboard is on it, or on its panel.
    pub fn handle(&mut self, now: Instant, is_at_edge: bool, is_used: bool) {
        *self = match *self {
            _ if is_used => Self::Held,
            Self::Hidden if is_at_edge => Self::Called(now + REST),
            Self::Called(due) if is_at_edge && now < due => *self,
            _ if is_at_edge => Self::Held,
            Self::Held => Self::Leaving(now + LINGER),
            Self::Leaving(due) | Self::Introducing(due) if now < due => *self,
            _ => Self::Hidden,
        };
    }

    pub fn is_shown(self) -> bool {
        !matches!(self, Self::Hidden | Self::Called(_))
    }

    pub fn poll_timeout(self) -> Option<Instant> {
        match self {
            Self::Called(due) | Self::Leaving(due) | Self::Introducing(due) => Some(due),
            Self::Hidden | Self::Held => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_rest_calls_it_and_hidden_it_needs_no_timer() {
        let mut reveal = Reveal::default();
        let start = Instant::now();
        let moments = [
            (0, true),
            (400, false),
            (500, true),
            (900, true),
            (950, true),
            (1000, false),
            (1700, false),
        ];

        let shown = moments.map(|(millis, is_at_edge)| {
            reveal.handle(start + Duration::from_millis(millis), is_at_edge, false);
            reveal.is_shown()
        });
        assert_eq!(shown, [false, false, false, false, true, true, true]);
        reveal.handle(reveal.poll_timeout().unwrap(), false, false);
        assert_eq!((reveal.is_shown(), reveal.poll_timeout()), (false, None));
    }

    #[test]
    fn in_full_screen_the_edge_is_the_middle_of_one_row() {
        let points = [(400.0, 0.0), (400.0, 1.0), (2.0, 0.0), (530.0, 0.0), (400.0, -1.0)];
        assert_eq!(
            points.map(|it| is_at_edge(it, 800, 1.0, true)),
            [true, false, false, false, false]
        );
        assert!(is_at_edge((400.0, 7.0), 800, 1.0, false));
    }
}
