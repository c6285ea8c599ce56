//! The icons of the home screen and the toolbar.

use egui::{Color32, Painter, Pos2, Rect, Response, Shape, Stroke, Ui, Vec2, vec2};
use farhand_ui::widgets::quiet;

/// An icon that is drawn from lines, since the fonts' own symbols come in several styles.
#[derive(Clone, Copy, PartialEq)]
pub enum Icon {
    Menu,
    Monitor,
    Fit,
    Fullscreen,
    Sound,
    Muted,
    Clipboard,
    Folder,
    File,
    Plug,
    Chat,
    Play,
    Chart,
    Leave,
    Star,
    Starred,
}

/// The points of a line, on a grid of [`Icon::SIDE`] points square.
type Line = &'static [[u8; 2]];

const SPEAKER: Line = &[[2, 7], [6, 7], [10, 3], [10, 17], [6, 13], [2, 13], [2, 7]];
const STAR: Line = &[
    [10, 1],
    [13, 7],
    [19, 8],
    [14, 12],
    [16, 18],
    [10, 15],
    [4, 18],
    [6, 12],
    [1, 8],
    [7, 7],
    [10, 1],
];

impl Icon {
    pub const SIDE: f32 = 20.0;

    #[rustfmt::skip]
    fn lines(self) -> &'static [Line] {
        match self {
            Self::Menu => &[&[[3, 5], [17, 5]], &[[3, 10], [17, 10]], &[[3, 15], [17, 15]]],
            Self::Monitor => &[&[[2, 3], [18, 3], [18, 14], [2, 14], [2, 3]], &[[10, 14], [10, 17]], &[[6, 17], [14, 17]]],
            Self::Fit => &[&[[2, 3], [18, 3], [18, 17], [2, 17], [2, 3]], &[[2, 10], [10, 10], [10, 17]], &[[12, 6], [15, 6], [15, 9]]],
            Self::Fullscreen => &[&[[3, 8], [3, 3], [8, 3]], &[[12, 3], [17, 3], [17, 8]], &[[17, 12], [17, 17], [12, 17]], &[[8, 17], [3, 17], [3, 12]]],
            Self::Sound => &[SPEAKER, &[[13, 7], [14, 9], [14, 11], [13, 13]], &[[16, 4], [18, 8], [18, 12], [16, 16]]],
            Self::Muted => &[SPEAKER, &[[13, 7], [19, 13]], &[[19, 7], [13, 13]]],
            Self::Clipboard => &[&[[7, 4], [4, 4], [4, 18], [16, 18], [16, 4], [13, 4]], &[[7, 2], [13, 2], [13, 6], [7, 6], [7, 2]]],
            Self::Folder => &[&[[2, 4], [8, 4], [10, 7], [18, 7], [18, 16], [2, 16], [2, 4]]],
            Self::File => &[&[[5, 3], [11, 3], [15, 7], [15, 17], [5, 17], [5, 3]]],
            Self::Plug => &[&[[5, 8], [15, 8], [15, 16], [13, 18], [7, 18], [5, 16], [5, 8]], &[[7, 8], [7, 2], [13, 2], [13, 8]]],
            Self::Chat => &[&[[2, 3], [18, 3], [18, 14], [9, 14], [5, 18], [5, 14], [2, 14], [2, 3]]],
            Self::Play => &[&[[5, 3], [17, 10], [5, 17], [5, 3]]],
            Self::Chart => &[&[[2, 3], [2, 17], [18, 17]], &[[5, 13], [9, 8], [12, 11], [17, 5]]],
            Self::Leave => &[&[[9, 3], [3, 3], [3, 17], [9, 17]], &[[8, 10], [18, 10]], &[[14, 6], [18, 10], [14, 14]]],
            Self::Star | Self::Starred => &[STAR],
        }
    }

    pub fn paint(self, painter: &Painter, centre: Pos2, colour: Color32) {
        let corner = Rect::from_center_size(centre, Vec2::splat(Self::SIDE)).min;
        let stroke = Stroke::new(1.5, colour);
        for line in self.lines() {
            let mut points: Vec<Pos2> = line.iter().map(|&[x, y]| corner + vec2(x.into(), y.into())).collect();
            if self == Self::Starred {
                // A star is not convex, so it is filled as a fan of triangles.
                for edge in points.windows(2) {
                    let triangle = vec![centre, edge[0], edge[1]];
                    painter.add(Shape::convex_polygon(triangle, colour, Stroke::new(1.0, colour)));
                }
            }

            let is_closed = line.first() == line.last();
            if is_closed {
                points.pop();
                painter.add(Shape::closed_line(points, stroke));
            } else {
                painter.add(Shape::line(points, stroke));
            }
        }
    }

    pub fn button(self, ui: &mut Ui, colour: Color32) -> Response {
        let response = ui.add_sized([32.0, 32.0], quiet(""));
        self.paint(ui.painter(), response.rect.center(), colour);
        response
    }
}
