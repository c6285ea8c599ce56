//! Places the host's screen in the window, and converts positions between the two.

use farhand_codec::Rect;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Scale {
    /// As large as fits, keeping its shape
    #[default]
    Fit,
    /// Pixel for pixel; a screen larger than the window pans with the pointer
    #[value(name = "1:1")]
    Actual,
}

/// While panning, the pointer reaches the screen's edge this far from the window's.
const PAN_MARGIN: usize = 48;

/// `source`, a part of the screen, is shown in `shown`, a part of the window. Neither is empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Viewport {
    pub source: Rect,
    pub shown: Rect,
}

impl Viewport {
    /// Neither `screen` nor `window` may be empty.
    pub fn new(screen: Rect, window: Rect, scale: Scale, pointer: (f64, f64)) -> Self {
        let source = match scale {
            Scale::Fit => screen,
            Scale::Actual => panned_part(screen, window, pointer),
        };
        let (width, height) = match scale {
            Scale::Fit => fitted_size(screen, window),
            Scale::Actual => (source.width, source.height),
        };

        let left = (window.width - width) / 2;
        let top = (window.height - height) / 2;
        Self {
            source,
            shown: Rect::new(left, top, width, height),
        }
    }

    pub fn is_scaled(&self) -> bool {
        (self.source.width, self.source.height) != (self.shown.width, self.shown.height)
    }

    /// Whether this point of the window shows the screen, and not the bars beside it.
    pub fn covers(&self, (x, y): (f64, f64)) -> bool {
        x >= 0.0 && y >= 0.0 && self.shown.contains(Rect::new(x as usize, y as usize, 1, 1))
    }

    /// The pixel of the screen under a point of the window, or the nearest one.
    pub fn to_screen(self, (x, y): (f64, f64)) -> (u16, u16) {
        let source = self.source;
        let shown = self.shown;
        let x = source.x + map_pixel(x - shown.x as f64, shown.width, source.width);
        let y = source.y + map_pixel(y - shown.y as f64, shown.height, source.height);
        (x as u16, y as u16)
    }

    /// Where a pixel of the screen is in the window, if it is in view.
    pub fn to_window(self, (x, y): (u16, u16)) -> Option<(usize, usize)> {
        let source = self.source;
        let shown = self.shown;
        if !source.contains(Rect::new(x.into(), y.into(), 1, 1)) {
            return None;
        }

        let x = shown.x + map_pixel(f64::from(x) - source.x as f64, source.width, shown.width);
        let y = shown.y + map_pixel(f64::from(y) - source.y as f64, source.height, shown.height);
        Some((x, y))
    }

    /// The part of the window that a change to `area` of the screen affects.
    pub fn affected(&self, area: Rect) -> Rect {
        let source = self.source;
        let shown = self.shown;
        let area = area.intersection(self.source);
        if area.is_empty() {
            return area;
        }

        // Scaling blends in the neighbours, on whichever side they are larger.
        let reach = usize::from(self.is_scaled());
        let span = |start: usize, length: usize, from: usize, to: usize| {
            let first = (start.saturating_sub(reach) * to / from).saturating_sub(reach);
            let end = ((start + length + reach) * to).div_ceil(from) + reach;
            (first, end - first)
        };
        let (x, width) = span(area.x - source.x, area.width, source.width, shown.width);
        let (y, height) = span(area.y - source.y, area.height, source.height, shown.height);
        Rect::new(shown.x + x, shown.y + y, width, height).intersection(shown)
    }
}

/// The largest size of the screen's shape that fits in `window`.
fn fitted_size(screen: Rect, window: Rect) -> (usize, usize) {
    let is_screen_wider = screen.width * window.height > screen.height * window.width;
    if is_screen_wider {
        (window.width, divide_rounded(screen.height * window.width, screen.width))
    } else {
        (
            divide_rounded(screen.width * window.height, screen.height),
            window.height,
        )
    }
}

/// The part of the screen that is in view at 1:1. It follows the pointer if the window is the smaller.
fn panned_part(screen: Rect, window: Rect, pointer: (f64, f64)) -> Rect {
    let width = screen.width.min(window.width);
    let height = screen.height.min(window.height);
    let left = pan_offset(pointer.0, width, screen.width);
    let top = pan_offset(pointer.1, height, screen.height);
    Rect::new(left, top, width, height)
}

/// Divides, and rounds to the nearest whole number that is at least 1.
fn divide_rounded(dividend: usize, divisor: usize) -> usize {
    ((dividend + divisor / 2) / divisor).max(1)
}

/// Maps the centre of pixel `at`, in a line of `from` pixels, to a line of `to` pixels. The first and last pixels map
/// to each other, so that the corners can be reached.
fn map_pixel(at: f64, from: usize, to: usize) -> usize {
    match at.floor() {
        ..=0.0 => 0,
        at if at >= (from - 1) as f64 => to - 1,
        at => ((at + 0.5) * to as f64 / from as f64) as usize,
    }
}

fn pan_offset(pointer: f64, shown: usize, whole: usize) -> usize {
    let margin = PAN_MARGIN.min(shown / 4) as f64;
    let fraction = (pointer - margin) / (shown as f64 - 2.0 * margin);
    (fraction.clamp(0.0, 1.0) * (whole - shown) as f64).round() as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    fn viewport(screen: (usize, usize), window: (usize, usize), scale: Scale, pointer: (f64, f64)) -> Viewport {
        Viewport::new(
            Rect::new(0, 0, screen.0, screen.1),
            Rect::new(0, 0, window.0, window.1),
            scale,
            pointer,
        )
    }

    #[test]
    fn a_fitted_screen_is_letterboxed_and_the_pointer_follows() {
        let view = viewport((1920, 1080), (960, 1000), Scale::Fit, (0.0, 0.0));
        assert_eq!(view.shown, Rect::new(0, 230, 960, 540));
        assert_eq!(view.to_screen((480.0, 500.0)), (961, 541));
        assert_eq!(
            [(0.0, 230.0), (959.0, 769.0), (-5.0, 999.0)].map(|at| view.to_screen(at)),
            [(0, 0), (1919, 1079), (0, 1079)]
        );

        assert_eq!(
            [229.0, 230.0, 769.9, 770.0].map(|y| view.covers((5.0, y))),
            [false, true, true, false]
        );
    }

    #[test]
    fn at_actual_size_every_pixel_can_be_reached_and_is_under_the_pointer() {
        for (pointer, expected) in [
            ((0.0, 100.0), (0, 0)),
            ((799.0, 499.0), (1000, 399)),
            ((400.0, 300.0), (501, 200)),
        ] {
            let view = viewport((1001, 400), (800, 600), Scale::Actual, pointer);
            assert_eq!(view.to_screen(pointer), expected);
            assert_eq!(view.to_window(expected), Some((pointer.0 as usize, pointer.1 as usize)));
        }
    }

    #[test]
    fn extreme_shapes_stay_within_the_window() {
        for (screen, window) in [((16_384, 1), (1, 500)), ((1, 1), (7, 3)), ((1, 16_384), (1, 1))] {
            for scale in [Scale::Fit, Scale::Actual] {
                let view = viewport(screen, window, scale, (3.0, 3.0));
                assert!(Rect::new(0, 0, window.0, window.1).contains(view.shown) && !view.shown.is_empty());
            }
        }
    }
}
