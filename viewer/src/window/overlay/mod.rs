//! What is drawn over the picture: the toolbar, its panels, notices and figures. It is `egui`, rendered in software to
//! sprites, and does not exist until there is something to show.

mod chat;
mod devices;
mod files;
mod form;
mod menu;
mod picker;
mod planner;
mod toolbar;
mod view;

use std::sync::MutexGuard;
use std::time::Instant;

use farhand_codec::Rect;
use farhand_ui::{Easel, Language};
pub use view::{Action, Facts, Panel, Tab};
use winit::event::WindowEvent;
use winit::window::Window;

use super::board::BoardState;
use super::canvas::Sprite;

pub struct Overlay {
    easel: Easel,
    /// The parts of the window that it covers, none of which overlap, and their pixels.
    patches: Vec<(Rect, Vec<u8>)>,
    /// Those that take clicks.
    controls: Vec<Rect>,
}

impl Overlay {
    pub fn new(window: &Window, language: Language) -> Self {
        Self {
            easel: Easel::new(window, language),
            patches: Vec::new(),
            controls: Vec::new(),
        }
    }

    /// When it is to be drawn again.
    pub fn due(&self) -> Option<Instant> {
        self.easel.due
    }

    /// It hears of the pointer only while it has controls, so each event comes with where that is.
    pub fn handle(&mut self, window: &Window, event: &WindowEvent, pointer: (f64, f64)) {
        if let WindowEvent::MouseInput { device_id, .. } | WindowEvent::MouseWheel { device_id, .. } = *event {
            self.easel.handle(
                window,
                &WindowEvent::CursorMoved {
                    device_id,
                    position: pointer.into(),
                },
            );
        }

        self.easel.handle(window, event);
    }

    /// Whether this point of the window is on the toolbar or a panel.
    pub fn covers(&self, (x, y): (f64, f64)) -> bool {
        x >= 0.0
            && y >= 0.0
            && self
                .controls
                .iter()
                .any(|area| area.contains(Rect::new(x as usize, y as usize, 1, 1)))
    }

    /// Draws it anew, for a window of these `bounds`. Returns what the user has asked for.
    pub fn draw(
        &mut self,
        window: &Window,
        bounds: Rect,
        panel: &mut Panel,
        facts: &Facts,
        mut board: MutexGuard<'_, BoardState>,
    ) -> Vec<Action> {
        let width = bounds.width as f32 / window.scale_factor() as f32;
        let mut drawn = view::Drawn::default();
        self.easel
            .context()
            .set_zoom_factor((width / view::LEAST_WIDTH).clamp(0.5, 1.0));

        if panel.tab.is_none() && !panel.reveal.is_shown() {
            self.easel.forget_pointer();
        }

        let output = self
            .easel
            .lay_out(window, |ui| view::draw(ui.ctx(), panel, facts, &mut board, &mut drawn));

        // The network thread must not wait for the slow part.
        drop(board);

        let scale = output.pixels_per_point;
        let in_pixels = |area: &egui::Rect| {
            let area = (*area * scale).expand(1.0);
            let [left, top, right, bottom] =
                [area.min.x, area.min.y, area.max.x + 1.0, area.max.y + 1.0].map(|it| it as usize);
            Rect::new(left, top, right.saturating_sub(left), bottom.saturating_sub(top)).intersection(bounds)
        };

        self.controls = drawn.controls.iter().map(in_pixels).collect();

        let areas = disjoint(drawn.others.iter().map(in_pixels).chain(self.controls.iter().copied()));
        if self.easel.has_changed(&output) || !areas.iter().eq(self.patches.iter().map(|(area, _)| area)) {
            let mut pixels = vec![[0; 4]; bounds.area()];
            self.easel.paint(output, &mut pixels, bounds.width);

            let crop = |area: Rect| {
                let rows = pixels.chunks_exact(bounds.width).skip(area.y).take(area.height);
                (
                    area,
                    rows.flat_map(|row| &row[area.x..area.right()])
                        .flat_map(straight)
                        .collect(),
                )
            };

            self.patches = areas.into_iter().map(crop).collect();
        }
        drawn.actions
    }

    pub fn sprites(&self) -> impl Iterator<Item = Sprite<'_>> {
        self.patches.iter().map(|(area, rgba)| Sprite {
            corner: (area.x as isize, area.y as isize),
            width: area.width,
            rgba,
        })
    }
}

fn straight(&[red, green, blue, alpha]: &[u8; 4]) -> [u8; 4] {
    let undo = |channel: u8| {
        if alpha == 255 {
            channel
        } else {
            (u32::from(channel) * 255 / u32::from(alpha.max(1))).min(255) as u8
        }
    };

    [undo(red), undo(green), undo(blue), alpha]
}

/// Joins those that overlap, so that no pixel is blended twice.
fn disjoint(areas: impl Iterator<Item = Rect>) -> Vec<Rect> {
    let mut all: Vec<Rect> = Vec::new();
    for mut area in areas.filter(|area| !area.is_empty()) {
        while let Some(index) = all.iter().position(|other| !other.intersection(area).is_empty()) {
            area = area.union(all.swap_remove(index));
        }
        all.push(area);
    }
    all
}
