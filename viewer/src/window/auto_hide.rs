//! Decides when the toolbar is shown and when it hides again.

use std::time::{Duration, Instant};

/// How long the pointer must rest at the edge. Passing by, or dragging a window there, does not show the toolbar.
const SHOW_DELAY: Duration = Duration::from_millis(450);
const HIDE_DELAY: Duration = Duration::from_millis(800);
/// How long a new window shows the toolbar, so that the user learns of it.
const INTRODUCTION: Duration = Duration::from_secs(4);
/// The pointer must be within this many points of the middle of the edge.
const HALF_WIDTH: f64 = 120.0;
/// A window's edge does not stop the pointer as a screen's does, so it counts as this many points deep.
const WINDOW_EDGE: f64 = 8.0;

/// Whether the point is at the middle of the top edge of a window of this `width`.
pub fn is_at_edge((x, y): (f64, f64), width: usize, scale: f64, is_fullscreen: bool) -> bool {
    let middle = width as f64 / 2.0;
    let depth = if is_fullscreen { 1.0 } else { WINDOW_EDGE * scale };
    (0.0..depth).contains(&y) && (x - middle).abs() <= (HALF_WIDTH * scale).min(middle / 2.0)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ToolbarVisibility {
    #[default]
    Hidden,
    /// The pointer is at the edge. The toolbar shows at this time if it is still there.
    Pending(Instant),
    Shown,
    /// The pointer has left. The toolbar hides at this time.
    Hiding(Instant),
    /// A new window shows the toolbar until this time.
    Introducing(Instant),
}

impl ToolbarVisibility {
    pub fn introduce(now: Instant) -> Self {
        Self::Introducing(now + INTRODUCTION)
    }

    /// Advances the state. `is_used` is whether the pointer or the keyboard is on the toolbar or its panel.
    pub fn handle(&mut self, now: Instant, is_at_edge: bool, is_used: bool) {
        *self = match *self {
            _ if is_used => Self::Shown,
            Self::Hidden if is_at_edge => Self::Pending(now + SHOW_DELAY),
            Self::Pending(due) if is_at_edge && now < due => *self,
            _ if is_at_edge => Self::Shown,
            Self::Shown => Self::Hiding(now + HIDE_DELAY),
            Self::Hiding(due) | Self::Introducing(due) if now < due => *self,
            _ => Self::Hidden,
        };
    }

    pub fn is_shown(self) -> bool {
        !matches!(self, Self::Hidden | Self::Pending(_))
    }

    pub fn poll_timeout(self) -> Option<Instant> {
        match self {
            Self::Pending(due) | Self::Hiding(due) | Self::Introducing(due) => Some(due),
            Self::Hidden | Self::Shown => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_resting_pointer_shows_it_and_hidden_it_needs_no_timer() {
        let mut toolbar = ToolbarVisibility::default();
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
            toolbar.handle(start + Duration::from_millis(millis), is_at_edge, false);
            toolbar.is_shown()
        });
        assert_eq!(shown, [false, false, false, false, true, true, true]);
        toolbar.handle(toolbar.poll_timeout().unwrap(), false, false);
        assert_eq!((toolbar.is_shown(), toolbar.poll_timeout()), (false, None));
    }

    #[test]
    fn in_full_screen_the_edge_is_the_middle_of_one_row() {
        let points = [(400.0, 0.0), (400.0, 1.0), (2.0, 0.0), (530.0, 0.0), (400.0, -1.0)];
        assert_eq!(
            points.map(|point| is_at_edge(point, 800, 1.0, true)),
            [true, false, false, false, false]
        );
        assert!(is_at_edge((400.0, 7.0), 800, 1.0, false));
    }
}
