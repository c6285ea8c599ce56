//! The layout of the overlay, and what passes between it and the window.

use std::time::Duration;

use egui::{Align, Align2, Area, Color32, Context, Frame, Id, Layout, RichText, Stroke, TextStyle, Ui, vec2};
use farhand_protocol::message::Keysym;

use super::{chat, files, menu};
use crate::window::board::{BoardState, Wish};

const MARGIN: f32 = 8.0;
const PANEL_WIDTH: f32 = 360.0;
/// In a narrower window, all is drawn smaller.
pub const LEAST_WIDTH: f32 = 300.0;
const NOTICE_TIME: Duration = Duration::from_secs(8);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Tab {
    #[default]
    Session,
    Files,
    Chat,
}

#[derive(Default)]
pub struct Panel {
    /// `None` while it is closed.
    pub tab: Option<Tab>,
    /// Whether keys go to it, and not to the host.
    pub has_keyboard: bool,
    pub(super) draft: String,
}

/// What the overlay shows of the window's own state.
pub struct Facts<'a> {
    pub is_fullscreen: bool,
    pub is_fitted: bool,
    pub is_physical: bool,
    pub latched: &'a [Keysym],
    pub stats: Option<&'a [String]>,
    /// What the input method has not yet committed.
    pub composition: &'a str,
}

/// What the user can ask for, by the panel or by a shortcut.
pub enum Action {
    Wish(Wish),
    /// Opens the panel at this tab, or closes it.
    Open(Option<Tab>),
    Press(&'static [u32]),
    Latch(Keysym),
    Fullscreen,
    Scale,
    Stats,
    Physical,
    Capture,
    Record,
    Quit,
}

#[derive(Default)]
pub struct Drawn {
    pub panel: Option<egui::Rect>,
    pub others: Vec<egui::Rect>,
    pub actions: Vec<Action>,
}

pub fn set_style(context: &Context) {
    context.set_theme(egui::Theme::Dark);
    context.options_mut(|options| options.zoom_with_keyboard = false);
    context.all_styles_mut(|style| {
        (style.animation_time, style.visuals.text_cursor.blink, style.interaction.selectable_labels) =
            (0.0, false, false);
        (style.spacing.item_spacing, style.spacing.button_padding) = (vec2(6.0, 6.0), vec2(8.0, 3.0));
        style.spacing.scroll = egui::style::ScrollStyle::solid();
        style.visuals.override_text_color = Some(Color32::from_gray(235));
        for (kind, size) in [(TextStyle::Body, 15.0), (TextStyle::Button, 15.0), (TextStyle::Small, 13.0)] {
            style.text_styles.entry(kind).and_modify(|font| font.size = size);
        }
    });
}

/// A heading, or a remark.
pub fn aside(ui: &mut Ui, text: impl Into<String>) {
    ui.label(RichText::new(text).small().color(Color32::from_gray(175)));
}

fn float(context: &Context, name: &str, anchor: Align2, content: impl FnOnce(&mut Ui)) -> egui::Rect {
    let frame = Frame::new().fill(Color32::from_gray(28)).stroke(Stroke::new(1.0, Color32::from_gray(80)));
    let area = Area::new(Id::new(name)).anchor(anchor, -MARGIN * anchor.to_sign()).fade_in(false);
    let show = |ui: &mut Ui| frame.corner_radius(6).inner_margin(10).show(ui, content);
    area.interactable(name == "panel").show(context, show).response.rect
}

pub fn draw(context: &Context, panel: &mut Panel, facts: &Facts, board: &mut BoardState, drawn: &mut Drawn) {
    let room = context.content_rect().size() - vec2(5.0 * MARGIN, 5.0 * MARGIN);
    if let Some(lines) = facts.stats {
        let figures =
            |ui: &mut Ui| drop(ui.add(egui::Label::new(RichText::new(lines.join("\n")).monospace()).extend()));
        drawn.others.push(float(context, "stats", Align2::LEFT_TOP, figures));
    }
    board.notices.retain(|(at, _)| at.elapsed() < NOTICE_TIME);
    board.notices.iter().for_each(|(at, _)| context.request_repaint_after(NOTICE_TIME.saturating_sub(at.elapsed())));
    // In full screen there is no title to say that the session has broken.
    let standing = [if board.permissions.is_none() { "Reconnecting…" } else { "" }, facts.composition];
    let notices = board.notices.iter().map(|(_, text)| text.as_str()).chain(standing);
    let notices: Vec<&str> = notices.filter(|text| !text.is_empty()).collect();
    if !notices.is_empty() {
        drawn.others.push(float(context, "notices", Align2::LEFT_BOTTOM, |ui| {
            ui.set_max_width(room.x.clamp(1.0, 560.0));
            notices.into_iter().for_each(|text| drop(ui.label(text)));
        }));
    }
    let (Some(tab), actions) = (panel.tab, &mut drawn.actions) else { return };
    drawn.panel = Some(float(context, "panel", Align2::RIGHT_TOP, |ui| {
        ui.set_width(room.x.clamp(1.0, PANEL_WIDTH));
        ui.set_max_height(room.y.max(1.0));
        ui.horizontal(|ui| {
            for (other, name) in [(Tab::Session, "Session"), (Tab::Files, "Files"), (Tab::Chat, "Chat")] {
                actions.extend(ui.selectable_label(tab == other, name).clicked().then_some(Action::Open(Some(other))));
            }
            let close = ui.with_layout(Layout::right_to_left(Align::Center), |ui| ui.button("Close").clicked());
            actions.extend(close.inner.then_some(Action::Open(None)));
        });
        ui.separator();
        let height = (room.y - 44.0).max(1.0);
        match tab {
            Tab::Session => drop(scroller(height).show(ui, |ui| menu::draw(ui, facts, board, actions))),
            Tab::Files => files::draw(ui, height, board, actions),
            Tab::Chat => chat::draw(ui, height, panel, board, actions),
        }
    }));
}

/// It is as tall as its content, up to `height`.
pub fn scroller(height: f32) -> egui::ScrollArea {
    egui::ScrollArea::vertical().max_height(height).min_scrolled_height(height).auto_shrink([false, true])
}
