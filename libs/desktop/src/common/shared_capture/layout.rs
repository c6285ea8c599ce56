//! Arranges the monitors in the one picture that viewers see, and converts between its coordinates and the system's.
//!
//! A system places its monitors in *points*. These may be negative, and their size may differ from monitor to monitor.
//! The picture is measured in *pixels* from its top left corner, and keeps every monitor at its full resolution.

use farhand_codec::Rect;
use farhand_protocol::message::{Monitor, Monitors};

/// A monitor, as the system places it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Output {
    pub name: String,
    /// The top left corner, in points.
    pub origin: [i32; 2],
    /// The width and height, in points.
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

/// A position on one output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OutputPoint {
    pub output: usize,
    /// The distance in points from that output's corner.
    pub offset: [f64; 2],
}

#[derive(Debug, Default, PartialEq)]
pub struct Layout {
    /// Each output with its area in the picture. That is empty for an output that only mirrors another.
    outputs: Vec<(Output, Rect)>,
}

/// An output, with its width and height in pixels.
type SizedOutput = (Output, [usize; 2]);

impl Layout {
    pub fn new(sized_outputs: Vec<SizedOutput>) -> Self {
        let shown = shown_indices(&sized_outputs);
        let lefts = pixel_starts(&sized_outputs, &shown, 0);
        let tops = pixel_starts(&sized_outputs, &shown, 1);

        let mut outputs = Vec::new();
        for (index, (output, [width, height])) in sized_outputs.into_iter().enumerate() {
            let area = if shown.contains(&index) {
                Rect::new(lefts[index], tops[index], width, height)
            } else {
                Rect::default()
            };
            outputs.push((output, area));
        }
        Self { outputs }
    }

    /// The outputs that are part of the picture, each with its index.
    fn shown(&self) -> impl Iterator<Item = (usize, &(Output, Rect))> {
        let outputs = self.outputs.iter().enumerate();
        outputs.filter(|(_, (_, area))| !area.is_empty())
    }

    /// The area of the whole picture.
    pub fn bounds(&self) -> Rect {
        let mut bounds = Rect::default();
        for (_, (_, area)) in self.shown() {
            bounds.width = bounds.width.max(area.right());
            bounds.height = bounds.height.max(area.bottom());
        }
        bounds
    }

    /// The area of the output at this index.
    pub fn area(&self, output: usize) -> Rect {
        self.outputs.get(output).map(|&(_, area)| area).unwrap_or_default()
    }

    /// The monitors, from left to right.
    pub fn monitors(&self) -> Vec<Monitor> {
        let mut monitors = Vec::new();
        for (_, (output, area)) in self.shown() {
            monitors.push(Monitor {
                name: format!("{:.100}", output.name),
                origin: (area.x as u16, area.y as u16),
                size: (area.width as u16, area.height as u16),
                primary: output.is_primary,
            });
        }

        monitors.sort_by_key(|monitor| monitor.origin);
        monitors
    }

    /// Finds this pixel on its output, or else the nearest pixel that an output has. The result lies a quarter of the
    /// way into the pixel, so that systems that round and systems that truncate both arrive at it.
    pub fn locate(&self, pixel: [i32; 2]) -> Option<OutputPoint> {
        let candidates = self.shown().map(|(index, (output, area))| {
            let corner = [area.x as f64, area.y as f64];
            let size = [area.width as f64, area.height as f64];
            let (distance, inside) = clamp(pixel.map(f64::from), corner, size.map(|side| side - 1.0));

            let offset = [0, 1].map(|axis| (inside[axis] + 0.25) * f64::from(output.extent[axis]) / size[axis]);
            (distance, OutputPoint { output: index, offset })
        });
        nearest(candidates)
    }

    /// Converts a position on an output to the system's points.
    pub fn point(&self, position: OutputPoint) -> [f64; 2] {
        let (output, _) = &self.outputs[position.output];
        [0, 1].map(|axis| f64::from(output.origin[axis]) + position.offset[axis])
    }

    /// The pixel at this position in the system's points, or else the nearest one.
    pub fn pixel(&self, point: [f64; 2]) -> [i32; 2] {
        let candidates = self.shown().map(|(_, (output, area))| {
            let extent = output.extent.map(f64::from);
            let (distance, inside) = clamp(point, output.origin.map(f64::from), extent.map(|side| side - 1e-3));

            let x = area.x + (inside[0] * area.width as f64 / extent[0]) as usize;
            let y = area.y + (inside[1] * area.height as f64 / extent[1]) as usize;
            (distance, [x as i32, y as i32])
        });
        nearest(candidates).unwrap_or([0; 2])
    }
}

/// The indices of the outputs that get an area: those that are not empty and do not overlap an earlier one.
fn shown_indices(outputs: &[SizedOutput]) -> Vec<usize> {
    let mut shown: Vec<usize> = Vec::new();
    for (index, (output, size)) in outputs.iter().enumerate().take(Monitors::MAX) {
        let has_area = !size.contains(&0) && output.extent.iter().all(|&points| points > 0);
        if has_area && !shown.iter().any(|&other| outputs[other].0.overlaps(output)) {
            shown.push(index);
        }
    }
    shown
}

/// For each output, the pixel at which it starts along `axis`. It starts after all outputs that end before it, and
/// keeps its gap to them.
fn pixel_starts(outputs: &[SizedOutput], shown: &[usize], axis: usize) -> Vec<usize> {
    let origin_of = |index: usize| outputs[index].0.origin[axis];
    let mut in_order = shown.to_vec();
    in_order.sort_by_key(|&index| origin_of(index));

    let mut starts = vec![0; outputs.len()];
    for &index in &in_order {
        let origin = origin_of(index);
        let start_after = |&other: &usize| {
            let (output, size) = &outputs[other];
            let gap = usize::try_from(origin - output.end(axis)).ok()?;
            Some(starts[other] + size[axis] + gap)
        };

        let distance_from_edge = origin.abs_diff(origin_of(in_order[0])) as usize;
        starts[index] = in_order
            .iter()
            .filter_map(start_after)
            .max()
            .unwrap_or(distance_from_edge);
    }
    starts
}

/// Returns the squared distance of `position` from a rectangle, and the nearest position inside it, relative to its
/// `corner`. `last` is the largest such relative position.
fn clamp(position: [f64; 2], corner: [f64; 2], last: [f64; 2]) -> (f64, [f64; 2]) {
    let relative = [0, 1].map(|axis| position[axis] - corner[axis]);
    let inside = [0, 1].map(|axis| relative[axis].clamp(0.0, last[axis]));

    let distance = (relative[0] - inside[0]).powi(2) + (relative[1] - inside[1]).powi(2);
    (distance, inside)
}

/// The candidate with the smallest distance.
fn nearest<T>(candidates: impl Iterator<Item = (f64, T)>) -> Option<T> {
    let (_, candidate) = candidates.min_by(|(a, _), (b, _)| a.total_cmp(b))?;
    Some(candidate)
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
        assert_eq!(layout.point(layout.locate([0, 0]).unwrap()), [-1279.75, -199.75]);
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
            assert_eq!(layout.pixel(layout.point(layout.locate(pixel).unwrap())), pixel);
        }
    }

    #[test]
    fn a_pixel_that_no_monitor_has_goes_to_the_nearest() {
        let layout = layout(&[([0, 0], [100, 100], [100, 100]), ([100, 0], [100, 50], [100, 50])]);
        let nearest = |pixel| layout.pixel(layout.point(layout.locate(pixel).unwrap()));
        assert_eq!(
            [[190, 60], [105, 90], [-5, i32::MAX]].map(nearest),
            [[190, 49], [99, 90], [0, 99]]
        );
    }

    #[test]
    fn a_mirror_is_left_out() {
        let layout = layout(&[([0, 0], [100, 100], [100, 100]), ([0, 0], [100, 100], [200, 200])]);
        assert_eq!(layout.monitors().len(), 1);
        assert_eq!(layout.bounds(), Rect::new(0, 0, 100, 100));
    }
}
