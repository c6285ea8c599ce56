//! What is drawn over the picture: the panel, notices and figures. It is `egui`, rendered in software to sprites, and
//! does not exist until there is something to show.

mod chat;
mod files;
mod fonts;
mod menu;
mod view;

use std::sync::MutexGuard;
use std::time::Instant;

use egui_software_backend::{BufferMutRef, ColorFieldOrder, EguiSoftwareRender};
use farhand_codec::Rect;
pub use view::{Action, Facts, Panel, Tab};
use winit::event::{KeyEvent, WindowEvent};
use winit::keyboard::KeyCode;
use winit::window::Window;

use super::board::BoardState;
use super::canvas::Sprite;

pub struct Overlay {
    input: egui_winit::State,
    renderer: EguiSoftwareRender,
    fonts: fonts::Fallbacks,
    /// The parts of the window that it covers, none of which overlap, and their pixels.
    patches: Vec<(Rect, Vec<u8>)>,
    panel_area: Rect,
    /// When it is to be drawn again.
    pub due: Option<Instant>,
}

impl Overlay {
    pub fn new(window: &Window) -> Self {
        let (context, scale) = (egui::Context::default(), Some(window.scale_factor() as f32));
        view::set_style(&context);
        Self {
            input: egui_winit::State::new(context, egui::ViewportId::ROOT, window, scale, None, Some(4096)),
            renderer: EguiSoftwareRender::new(ColorFieldOrder::Rgba).with_caching(false),
            fonts: fonts::Fallbacks::default(),
            patches: Vec::new(),
            panel_area: Rect::default(),
            due: None,
        }
    }

    /// It hears of the pointer only while the panel is open, so each event comes with where that is.
    pub fn handle(&mut self, window: &Window, event: &WindowEvent, pointer: (f64, f64)) {
        match *event {
            WindowEvent::MouseInput { device_id, .. } | WindowEvent::MouseWheel { device_id, .. } => {
                self.handle(window, &WindowEvent::CursorMoved { device_id, position: pointer.into() }, pointer);
            }
            WindowEvent::KeyboardInput { ref event, .. } if event.state.is_pressed() && self.may_paste(event) => {
                self.input.set_clipboard_text(farhand_desktop::current().read_clipboard().unwrap_or_default().text);
            }
            _ => {}
        }
        if self.input.on_window_event(window, event).repaint {
            self.due = Some(Instant::now());
        }
    }

    fn may_paste(&self, event: &KeyEvent) -> bool {
        self.input.egui_input().modifiers.command && (event.physical_key == KeyCode::KeyV || event.logical_key == "v")
    }

    /// Whether this point of the window is on the panel.
    pub fn covers(&self, (x, y): (f64, f64)) -> bool {
        x >= 0.0 && y >= 0.0 && self.panel_area.contains(Rect::new(x as usize, y as usize, 1, 1))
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
        let (context, mut drawn) = (self.input.egui_ctx().clone(), view::Drawn::default());
        context
            .set_zoom_factor((bounds.width as f32 / window.scale_factor() as f32 / view::LEAST_WIDTH).clamp(0.5, 1.0));
        if panel.tab.is_none() {
            self.input.egui_input_mut().events.push(egui::Event::PointerGone);
        }
        let output = context.run_ui(self.input.take_egui_input(window), |ui| {
            view::draw(ui.ctx(), panel, facts, &mut board, &mut drawn)
        });
        // The network thread must not wait for the slow part.
        drop(board);
        output.platform_output.commands.into_iter().for_each(copy);
        let (scale, now) = (output.pixels_per_point, Instant::now());
        let delay = output.viewport_output.values().map(|viewport| viewport.repaint_delay).min();
        self.due = if self.fonts.cover(&context, &output.shapes) {
            Some(now)
        } else {
            delay.and_then(|it| now.checked_add(it))
        };
        let mut pixels = vec![[0; 4]; bounds.area()];
        let mut buffer = BufferMutRef::new(&mut pixels, bounds.width, bounds.height);
        self.renderer.render(&mut buffer, &context.tessellate(output.shapes, scale), &output.textures_delta, scale);
        let in_pixels = |area: &egui::Rect| {
            let area = (*area * scale).expand(1.0);
            let [left, top, right, bottom] =
                [area.min.x, area.min.y, area.max.x + 1.0, area.max.y + 1.0].map(|it| it as usize);
            Rect::new(left, top, right.saturating_sub(left), bottom.saturating_sub(top)).intersection(bounds)
        };
        self.panel_area = drawn.panel.as_ref().map(in_pixels).unwrap_or_default();
        let areas = disjoint(drawn.others.iter().map(in_pixels).chain([self.panel_area]));
        let crop = |area: Rect| {
            let rows = pixels.chunks_exact(bounds.width).skip(area.y).take(area.height);
            (area, rows.flat_map(|row| &row[area.x..area.right()]).flat_map(straight).collect())
        };
        self.patches = areas.into_iter().map(crop).collect();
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

fn copy(command: egui::OutputCommand) {
    if let egui::OutputCommand::CopyText(text) = command {
        let mut clip = farhand_desktop::Clip::default();
        clip.text = text;
        farhand_desktop::current().write_clipboard(clip).unwrap_or_else(|error| log::warn!("{error}"));
    }
}

fn straight(&[red, green, blue, alpha]: &[u8; 4]) -> [u8; 4] {
    let undo = |channel: u8| {
        if alpha == 255 { channel } else { (u32::from(channel) * 255 / u32::from(alpha.max(1))).min(255) as u8 }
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
