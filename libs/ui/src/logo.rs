//! Farhand's logo: a pointer on a rounded square.

use egui::{Color32, Pos2, Rect, Shape, Stroke, pos2};

use crate::colour::ACCENT;

/// The pointer, as two triangles in a square of side 1.
const TRIANGLES: [[Pos2; 3]; 2] = [
    [pos2(0.25, 0.25), pos2(0.80, 0.46), pos2(0.55, 0.55)],
    [pos2(0.25, 0.25), pos2(0.55, 0.55), pos2(0.46, 0.80)],
];
const SHADES: [Color32; 2] = [Color32::WHITE, Color32::from_rgb(200, 220, 255)];
const CORNER_RADIUS: f32 = 0.22;

/// The logo as shapes that fill `area`.
pub fn shapes(area: Rect) -> Vec<Shape> {
    let mut shapes = vec![Shape::rect_filled(area, CORNER_RADIUS * area.width(), ACCENT)];
    for (corners, shade) in TRIANGLES.into_iter().zip(SHADES) {
        let points = corners.map(|corner| area.lerp_inside(corner.to_vec2()));
        shapes.push(Shape::convex_polygon(points.into(), shade, Stroke::NONE));
    }
    shapes
}

/// The logo's colour at a point of the unit square, or `None` outside its rounded corners.
fn colour_at(point: Pos2) -> Option<Color32> {
    let core = Rect::from_min_max(Pos2::ZERO, pos2(1.0, 1.0)).shrink(CORNER_RADIUS);
    if core.distance_to_pos(point) > CORNER_RADIUS {
        return None;
    }

    let is_left = |from: Pos2, to: Pos2| (to - from).rot90().dot(point - from) <= 0.0;
    let triangle = TRIANGLES
        .iter()
        .position(|&[a, b, c]| is_left(a, b) && is_left(b, c) && is_left(c, a));
    Some(triangle.map_or(ACCENT, |index| SHADES[index]))
}

/// The logo as rows of red, green, blue and alpha, not premultiplied.
pub fn icon(side: usize) -> Vec<u8> {
    let mut rgba = Vec::with_capacity(4 * side * side);
    for y in 0..side {
        for x in 0..side {
            rgba.extend(icon_pixel(x, y, side));
        }
    }
    rgba
}

/// Averages a grid of samples within the pixel, which smooths the edges.
fn icon_pixel(x: usize, y: usize, side: usize) -> [u8; 4] {
    const GRID: usize = 3;

    let coordinate = |pixel: usize, step: usize| ((GRID * pixel + step) as f32 + 0.5) / (GRID * side) as f32;
    let sample = |index| colour_at(pos2(coordinate(x, index % GRID), coordinate(y, index / GRID)));
    let samples: Vec<Color32> = (0..GRID * GRID).filter_map(sample).collect();

    let sum = |channel: usize| samples.iter().map(|colour| usize::from(colour[channel])).sum::<usize>();
    let mean = |channel| (sum(channel) / samples.len().max(1)) as u8;
    let alpha = (sum(3) / (GRID * GRID)) as u8;
    [mean(0), mean(1), mean(2), alpha]
}

/// The logo, for a title bar or a task list.
pub fn window_icon() -> Option<winit::window::Icon> {
    winit::window::Icon::from_rgba(icon(48), 48, 48).ok()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_icon_has_clear_corners_a_background_and_a_pointer() {
        let icon = super::icon(20);
        let pixel = |x: usize, y: usize| &icon[4 * (20 * y + x)..][..4];
        assert_eq!(
            [pixel(0, 0), pixel(10, 1), pixel(11, 8)],
            [[0; 4], [37, 99, 235, 255], [255; 4]]
        );
    }
}
