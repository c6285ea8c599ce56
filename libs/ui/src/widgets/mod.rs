//! The widgets that the windows of host and viewer share.

mod deprecated;

use std::time::Duration;

use egui::{
    Align, Button, Color32, Frame, Label, Layout, Margin, Rect, Response, RichText, ScrollArea, Sense, Stroke,
    StrokeKind, TextEdit, TextStyle, TextWrapMode, Ui, UiBuilder, Vec2, Widget, WidgetText, pos2, vec2,
};

#[allow(deprecated)]
pub use self::deprecated::aside;
use crate::Tone;
use crate::colour::{ACCENT, CARD, LINE, MUTED, TEXT};

/// For how many seconds a button says that it has copied.
const COPIED_SECONDS: f64 = 2.0;

/// Fills a window with one column, centred and no wider than `width`, that scrolls.
pub fn page<R>(ui: &mut Ui, width: f32, content: impl FnOnce(&mut Ui) -> R) -> R {
    scroll(ui, ui.available_height(), |ui| {
        let available = ui.available_rect_before_wrap();
        let column = available.shrink2(vec2(((available.width() - width) / 2.0).max(16.0), 0.0));
        let padded = |ui: &mut Ui| {
            Frame::new()
                .inner_margin(Margin::symmetric(0, 18))
                .show(ui, content)
                .inner
        };

        ui.scope_builder(UiBuilder::new().max_rect(column), padded).inner
    })
}

/// A vertical scroll area that is as tall as its content, up to `height`.
pub fn scroller(height: f32) -> ScrollArea {
    ScrollArea::vertical()
        .max_height(height)
        .min_scrolled_height(height)
        .auto_shrink([false, true])
}

/// A [`scroller`] that keeps in view whichever widget gets the keyboard focus.
pub fn scroll<R>(ui: &mut Ui, height: f32, content: impl FnOnce(&mut Ui) -> R) -> R {
    let show = |ui: &mut Ui| {
        let result = content(ui);
        scroll_to_new_focus(ui);
        result
    };
    scroller(height).show(ui, show).inner
}

/// If a widget within `ui` has just got the focus, scrolls it into view.
fn scroll_to_new_focus(ui: &mut Ui) {
    let focused = ui.memory(|memory| memory.focused());
    let before = ui.data_mut(|data| std::mem::replace(data.get_temp_mut_or_default(ui.id()), focused));

    if focused != before
        && let Some(id) = focused
        && let Some(widget) = ui.ctx().read_response(id)
        && widget.layer_id == ui.layer_id()
        && ui.min_rect().intersects(widget.rect)
    {
        ui.scroll_to_rect(widget.rect.expand(8.0), None);
    }
}

/// A raised box that takes the full width.
pub fn card<R>(ui: &mut Ui, content: impl FnOnce(&mut Ui) -> R) -> R {
    let frame = Frame::new()
        .fill(CARD)
        .stroke(Stroke::new(1.0, LINE))
        .corner_radius(10)
        .inner_margin(16);
    full_width(ui, frame, content)
}

fn full_width<R>(ui: &mut Ui, frame: Frame, content: impl FnOnce(&mut Ui) -> R) -> R {
    let fill = |ui: &mut Ui| {
        ui.set_width(ui.available_width());
        content(ui)
    };
    frame.show(ui, fill).inner
}

/// A single row. `right` is laid out from the right, and `left` gets what remains.
pub fn row(ui: &mut Ui, right: impl FnOnce(&mut Ui), left: impl FnOnce(&mut Ui)) {
    let size = vec2(ui.available_width(), ui.spacing().interact_size.y);
    ui.allocate_ui_with_layout(size, Layout::right_to_left(Align::Center), |ui| {
        right(ui);
        ui.with_layout(Layout::left_to_right(Align::Center), left);
    });
}

/// A window's title, which is its largest text.
pub fn title(ui: &mut Ui, text: impl Into<String>) {
    ui.label(RichText::new(text).size(24.0));
}

/// The heading of a section.
pub fn heading(ui: &mut Ui, text: impl Into<String>) {
    ui.label(RichText::new(text).heading());
}

/// Small, muted text, for a caption or a remark.
pub fn caption(ui: &mut Ui, text: impl Into<String>) {
    ui.label(RichText::new(text).small().color(MUTED));
}

/// The button for the main action.
pub fn primary<'a>(text: impl Into<String>) -> Button<'a> {
    Button::new(text.into()).fill(ACCENT)
}

/// A button that ends or removes something.
pub fn danger<'a>(text: impl Into<String>) -> Button<'a> {
    Button::new(text.into()).fill(Color32::from_rgb(104, 30, 38))
}

/// A button that has no frame unless it is hovered or focused.
pub fn quiet<'a>(text: impl Into<WidgetText>) -> Button<'a> {
    Button::new(text.into()).frame_when_inactive(false)
}

/// A single-line text field that takes the full width.
pub fn field(text: &mut String) -> TextEdit<'_> {
    TextEdit::singleline(text)
        .margin(vec2(8.0, 6.0))
        .desired_width(f32::INFINITY)
}

/// Whether Enter was pressed in this [`field`].
pub fn is_submitted(line: &Response) -> bool {
    line.lost_focus() && line.ctx.input(|input| input.key_pressed(egui::Key::Enter))
}

/// Lines of chat, each under its sender's name, with the newest in view.
pub fn conversation<'a>(ui: &mut Ui, height: f32, lines: impl Iterator<Item = (&'a str, &'a str)>) {
    scroller(height).stick_to_bottom(true).show(ui, |ui| {
        for (from, text) in lines {
            ui.scope(|ui| {
                ui.spacing_mut().item_spacing.y = 2.0;
                caption(ui, from);
                ui.label(text);
            });
        }
    });
}

/// An on-off switch with a label.
pub fn switch(is_on: &mut bool, text: impl Into<WidgetText>) -> impl Widget {
    const TRACK: Vec2 = vec2(34.0, 18.0);
    move |ui: &mut Ui| -> Response {
        let indent = TRACK.x + 10.0;
        let text = text.into().into_galley(
            ui,
            Some(TextWrapMode::Wrap),
            ui.available_width() - indent,
            TextStyle::Body,
        );

        let size = vec2(indent + text.size().x, text.size().y.max(24.0));
        let (area, mut response) = ui.allocate_exact_size(size, Sense::click());
        if response.clicked() {
            *is_on = !*is_on;
            response.mark_changed();
        }

        let visuals = ui.style().interact(&response);
        let painter = ui.painter();
        let track = Rect::from_min_size(pos2(area.left(), area.center().y - TRACK.y / 2.0), TRACK);
        let track_colour = if *is_on { ACCENT } else { visuals.bg_fill };
        painter.rect(track, 9, track_colour, visuals.bg_stroke, StrokeKind::Outside);

        let knob_x = if *is_on {
            track.right() - 9.0
        } else {
            track.left() + 9.0
        };
        let knob_colour = if *is_on { TEXT } else { Tone::Idle.colour() };
        painter.circle_filled(pos2(knob_x, track.center().y), 6.5, knob_colour);

        let text_position = pos2(area.left() + indent, area.center().y - text.size().y / 2.0);
        painter.galley(text_position, text, TEXT);
        response
    }
}

/// A message that must not be missed.
pub fn banner(ui: &mut Ui, tone: Tone, text: impl Into<String>) {
    let fill = CARD.lerp_to_gamma(tone.colour(), 0.12);
    let edge = CARD.lerp_to_gamma(tone.colour(), 0.55);
    let frame = Frame::new().fill(fill).stroke(Stroke::new(1.0, edge)).corner_radius(8);
    full_width(ui, frame.inner_margin(Margin::symmetric(12, 10)), |ui| {
        ui.add(Label::new(text.into()).wrap())
    });
}

/// A coloured status dot with a label.
pub fn status(ui: &mut Ui, tone: Tone, text: impl Into<String>) {
    let text = WidgetText::from(RichText::new(text).small().color(MUTED));
    let text = text.into_galley(
        ui,
        Some(TextWrapMode::Truncate),
        ui.available_width() - 16.0,
        TextStyle::Small,
    );

    let (area, _) = ui.allocate_exact_size(text.size() + vec2(16.0, 0.0), Sense::hover());
    ui.painter()
        .circle_filled(area.left_center() + vec2(4.0, 0.0), 4.0, tone.colour());
    ui.painter().galley(area.min + vec2(16.0, 0.0), text, MUTED);
}

/// A button that puts `text` on the clipboard, and then shows `done` for a moment.
pub fn copy_button(ui: &mut Ui, label: &str, done: &str, text: &str) -> Response {
    let id = ui.next_auto_id().with("copied");
    let now = ui.input(|input| input.time);
    let copied_at: Option<f64> = ui.data(|data| data.get_temp(id));
    let remaining = copied_at.map_or(0.0, |copied_at| copied_at + COPIED_SECONDS - now);

    let response = ui.button(if remaining > 0.0 { done } else { label });
    if response.clicked() {
        ui.ctx().copy_text(text.to_owned());
        ui.data_mut(|data| data.insert_temp(id, now));
        ui.ctx().request_repaint();
    } else if remaining > 0.0 {
        ui.ctx().request_repaint_after(Duration::from_secs_f64(remaining));
    }
    response
}

/// Farhand's logo.
pub fn logo(ui: &mut Ui, side: f32) {
    let (area, _) = ui.allocate_exact_size(Vec2::splat(side), Sense::hover());
    ui.painter().extend(crate::logo::shapes(area));
}
