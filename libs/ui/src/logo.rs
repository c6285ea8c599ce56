//! Farhand's mark: a pointer on a rounded square.

use egui::{Color32, Pos2, Rect, Shape, Stroke, pos2};

use crate::colour::ACCENT;

/// The pointer, as two triangles in a square of side 1.
const WINGS: [[Pos2; 3]; 2] = [
    [pos2(0.25, 0.25), pos2(0.80, 0.46), pos2(0.55, 0.55)],
    [pos2(0.25, 0.25), pos2(0.55, 0.55), pos2(0.46, 0.80)],
];
const SHADES: [Color32; 2] = [Color32::WHITE, Color32::from_rgb(200, 220, 255)];
const ROUNDING: f32 = 0.22;

pub fn shapes(area: Rect) -> impl Iterator<Item = Shape> {
    let wing = move |(corners, shade): ([Pos2; 3], _)| {
        Shape::convex_polygon(
            corners.map(|it| area.lerp_inside(it.to_vec2())).into(),
            shade,
            Stroke::NONE,
        )
    };

    let square = Shape::rect_filled(area, ROUNDING * area.width(), ACCENT);
    std::iter::once(square).chain(WINGS.into_iter().zip(SHADES).map(wing))
}

fn colour_at(point: Pos2) -> Option<Color32> {
    let is_left = |from: Pos2, to: Pos2| (to - from).rot90().dot(point - from) <= 0.0;
    let wing = WINGS
        .iter()
        .position(|&[a, b, c]| is_left(a, b) && is_left(b, c) && is_left(c, a));
    let core = Rect::from_min_max(Pos2::ZERO, pos2(1.0, 1.0)).shrink(ROUNDING);
    (core.distance_to_pos(point) <= ROUNDING).then(|| wing.map_or(ACCENT, |index| SHADES[index]))
}

/// The mark as rows of red, green, blue and alpha, not premultiplied.
pub fn icon(side: usize) -> Vec<u8> {
    const FINE: usize = 3;

    let pixel = |index: usize| {
        let along = |pixel: usize, step: usize| ((FINE * pixel + step) as f32 + 0.5) / (FINE * side) as f32;
        let sample = |step| colour_at(pos2(along(index % side, step % FINE), along(index / side, step / FINE)));
        let samples: Vec<Color32> = (0..FINE * FINE).filter_map(sample).collect();
        let sum = |channel: usize| samples.iter().map(|it| usize::from(it[channel])).sum::<usize>();
        let mean = |channel| (sum(channel) / samples.len().max(1)) as u8;
        [mean(0), mean(1), mean(2), (sum(3) / (FINE * FINE)) as u8]
    };

    (0..side * side).flat_map(pixel).collect()
}

/// The mark, for a title bar or a task list.
pub fn window_icon() -> Option<winit::window::Icon> {
    winit::window::Icon::from_rgba(icon(48), 48, 48).ok()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_icon_has_clear_corners_a_ground_and_a_pointer() {
        let icon = super::icon(20);
        let pixel = |x: usize, y: usize| &icon[4 * (20 * y + x)..][..4];
        assert_eq!(
            [pixel(0, 0), pixel(10, 1), pixel(11, 8)],
            [[0; 4], [37, 99, 235, 255], [255; 4]]
        );
    }
}
