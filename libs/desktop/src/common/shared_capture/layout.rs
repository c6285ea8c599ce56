//! Where each monitor lies in the one picture that viewers see.
//!
//! A system places its monitors in *points*, which may be negative, and of which each monitor may have its own size.
//! The picture counts *pixels* from its corner, and keeps every monitor at its full resolution.

use farhand_codec::Rect;
use farhand_protocol::message::{Monitor, Monitors};

/// A monitor, as the system places it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Output {
    pub name: String,
    /// In points, as is `extent`.
    pub origin: [i32; 2],
    pub extent: [i32; 2],
    pub is_primary: bool,
}

impl Output {
    fn end(&self, axis: usize) -> i32 {
        self.origin[axis] + self.extent[axis]
    }

    fn overlaps(&self, other: &Self) -> bool {
        (0..2).all(|axis| self.origin[axis] < other.end(axis) && other.origin[axis] < self.end(axis))
    }
}

/// A place on one output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    pub output: usize,
    /// In points from that output's corner.
    pub offset: [f64; 2],
}

#[derive(Debug, Default, PartialEq)]
pub struct Layout {
    /// Each with its part of the picture, which is empty for one that only mirrors another.
    outputs: Vec<(Output, Rect)>,
}

impl Layout {
    /// Of outputs, each with its width and height in pixels.
    pub fn new(sized: Vec<(Output, [usize; 2])>) -> Self {
        let mut shown: Vec<usize> = Vec::new();
        for (index, (output, size)) in sized.iter().enumerate().take(Monitors::MAX) {
            let is_real = !size.contains(&0) && output.extent.iter().all(|&points| points > 0);
            shown.extend((is_real && !shown.iter().any(|&other| sized[other].0.overlaps(output))).then_some(index));
        }

        let [lefts, tops] = [0, 1].map(|axis| {
            let mut starts = vec![0; sized.len()];
            shown.sort_by_key(|&index| sized[index].0.origin[axis]);
            for &index in &shown {
                let start = sized[index].0.origin[axis];
                let beyond = |&other: &usize| {
                    let gap = usize::try_from(start - sized[other].0.end(axis)).ok()?;
                    Some(starts[other] + sized[other].1[axis] + gap)
                };
                let from_edge = start.abs_diff(sized[shown[0]].0.origin[axis]) as usize;
                starts[index] = shown.iter().filter_map(beyond).max().unwrap_or(from_edge);
            }
            starts
        });

        let place = |(index, (output, [width, height])): (usize, (Output, [usize; 2]))| {
            let x = lefts[index];
            let y = tops[index];
            (
                output,
                if shown.contains(&index) {
                    Rect::new(x, y, width, height)
                } else {
                    Rect::default()
                },
            )
        };

        Self {
            outputs: sized.into_iter().enumerate().map(place).collect(),
        }
    }

    fn shown(&self) -> impl Iterator<Item = (usize, &Output, Rect)> {
        let all = self.outputs.iter().enumerate();
        all.filter(|(_, (_, area))| !area.is_empty())
            .map(|(index, (output, area))| (index, output, *area))
    }

    /// The whole picture.
    pub fn bounds(&self) -> Rect {
        let edge = |edge: fn(Rect) -> usize| self.shown().map(|(.., area)| edge(area)).max().unwrap_or(0);
        Rect::new(0, 0, edge(Rect::right), edge(Rect::bottom))
    }

    pub fn area(&self, output: usize) -> Rect {
        self.outputs.get(output).map_or_else(Rect::default, |(_, area)| *area)
    }

    /// From left to right.
    pub fn monitors(&self) -> Vec<Monitor> {
        let monitor = |(_, output, area): (usize, &Output, Rect)| Monitor {
            name: format!("{:.100}", output.name),
            origin: (area.x as u16, area.y as u16),
            size: (area.width as u16, area.height as u16),
            primary: output.is_primary,
        };

        let mut all: Vec<Monitor> = self.shown().map(monitor).collect();
        all.sort_by_key(|monitor| monitor.origin);
        all
    }

    /// The spot of this pixel, or of the nearest one that an output has. It is a little way into the pixel, which
    /// those who round and those who cut off then agree on.
    pub fn spot(&self, pixel: [i32; 2]) -> Option<Spot> {
        let nearest = |(output, place, area): (usize, &Output, Rect)| {
            let corner = [area.x, area.y];
            let size = [area.width, area.height];
            let (distance, within) = clamp(
                pixel.map(f64::from),
                corner.map(|it| it as f64),
                size.map(|it| it as f64 - 1.0),
            );
            let offset = [0, 1].map(|axis| (within[axis] + 0.25) * f64::from(place.extent[axis]) / size[axis] as f64);
            (distance, Spot { output, offset })
        };

        self.shown()
            .map(nearest)
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, spot)| spot)
    }

    /// The same place in the system's own coordinates.
    pub fn point(&self, spot: Spot) -> [f64; 2] {
        [0, 1].map(|axis| f64::from(self.outputs[spot.output].0.origin[axis]) + spot.offset[axis])
    }

    /// The pixel at this point of the system's, or the nearest one.
    pub fn pixel(&self, point: [f64; 2]) -> [i32; 2] {
        let nearest = |(_, place, area): (usize, &Output, Rect)| {
            let corner = [area.x, area.y];
            let size = [area.width, area.height];
            let (distance, within) = clamp(
                point,
                place.origin.map(f64::from),
                place.extent.map(|it| f64::from(it) - 1e-3),
            );
            let along = |axis: usize| (within[axis] * size[axis] as f64 / f64::from(place.extent[axis])) as usize;
            (distance, [0, 1].map(|axis| (corner[axis] + along(axis)) as i32))
        };

        self.shown()
            .map(nearest)
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map_or([0; 2], |(_, pixel)| pixel)
    }
}

/// How far `at` is from a rectangle, and the nearest place in that, from its corner.
fn clamp(at: [f64; 2], corner: [f64; 2], last: [f64; 2]) -> (f64, [f64; 2]) {
    let within = [0, 1].map(|axis| (at[axis] - corner[axis]).clamp(0.0, last[axis]));
    (
        (0..2)
            .map(|axis| (at[axis] - corner[axis] - within[axis]).powi(2))
            .sum(),
        within,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn layout(outputs: &[([i32; 2], [i32; 2], [usize; 2])]) -> Layout {
        let output = |&(origin, extent, size)| {
            (
                Output {
                    origin,
                    extent,
                    ..Output::default()
                },
                size,
            )
        };

        Layout::new(outputs.iter().map(output).collect())
    }

    #[test]
    fn a_monitor_at_a_negative_origin_comes_to_the_corner() {
        let layout = layout(&[
            ([0, 0], [1920, 1080], [1920, 1080]),
            ([-1280, -200], [1280, 1024], [1280, 1024]),
        ]);
        assert_eq!(
            [layout.area(0), layout.area(1)],
            [Rect::new(1280, 200, 1920, 1080), Rect::new(0, 0, 1280, 1024)]
        );

        assert_eq!(layout.bounds(), Rect::new(0, 0, 3200, 1280));
        assert_eq!(layout.point(layout.spot([0, 0]).unwrap()), [-1279.75, -199.75]);
        assert_eq!(layout.pixel([0.0, 0.0]), [1280, 200]);
    }

    #[test]
    fn monitors_of_different_scales_keep_all_their_pixels_and_still_touch() {
        let retina = ([0, 0], [1440, 900], [2880, 1800]);
        let layout = layout(&[
            ([1440, 0], [1920, 1080], [1920, 1080]),
            retina,
            ([-800, 0], [800, 600], [1200, 900]),
        ]);
        assert_eq!([0, 1, 2].map(|output| layout.area(output).x), [4080, 1200, 0]);
        for pixel in [
            [0, 0],
            [1199, 899],
            [1200, 0],
            [1201, 1],
            [4079, 1799],
            [4080, 7],
            [5999, 1079],
        ] {
            assert_eq!(layout.pixel(layout.point(layout.spot(pixel).unwrap())), pixel);
        }
    }

    #[test]
    fn a_pixel_that_no_monitor_has_goes_to_the_nearest() {
        let layout = layout(&[([0, 0], [100, 100], [100, 100]), ([100, 0], [100, 50], [100, 50])]);
        let nearest = |pixel| layout.pixel(layout.point(layout.spot(pixel).unwrap()));
        assert_eq!(
            [[190, 60], [105, 90], [-5, i32::MAX]].map(nearest),
            [[190, 49], [99, 90], [0, 99]]
        );
    }

    #[test]
    fn a_mirror_is_left_out() {
        let layout = layout(&[([0, 0], [100, 100], [100, 100]), ([0, 0], [100, 100], [200, 200])]);
        assert_eq!(
            (layout.monitors().len(), layout.bounds()),
            (1, Rect::new(0, 0, 100, 100))
        );
    }
}
