//! The parts that windows are made of.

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
const COPIED_TIME: f64 = 2.0;

/// Fills a window with one column, centred and no wider than `width`, that scrolls.
pub fn page<R>(ui: &mut Ui, width: f32, content: impl FnOnce(&mut Ui) -> R) -> R {
    scroll(ui, ui.available_height(), |ui| {
        let room = ui.available_rect_before_wrap();
        let column = room.shrink2(vec2(((room.width() - width) / 2.0).max(16.0), 0.0));
        let padded = |ui: &mut Ui| {
            Frame::new()
                .inner_margin(Margin::symmetric(0, 18))
                .show(ui, content)
                .inner
        };

        ui.scope_builder(UiBuilder::new().max_rect(column), padded).inner
    })
}

/// It is as tall as its content, up to `height`.
pub fn scroller(height: f32) -> ScrollArea {
    ScrollArea::vertical()
        .max_height(height)
        .min_scrolled_height(height)
        .auto_shrink([false, true])
}

/// A [`scroller`] that keeps in view whatever the keyboard moves to.
pub fn scroll<R>(ui: &mut Ui, height: f32, content: impl FnOnce(&mut Ui) -> R) -> R {
    let show = |ui: &mut Ui| {
        let result = content(ui);
        let focused = ui.memory(|memory| memory.focused());
        let before = ui.data_mut(|data| std::mem::replace(data.get_temp_mut_or_default(ui.id()), focused));
        let newly = focused
            .filter(|_| focused != before)
            .and_then(|id| ui.ctx().read_response(id));
        if let Some(widget) = newly.filter(|it| it.layer_id == ui.layer_id() && ui.min_rect().intersects(it.rect)) {
            ui.scroll_to_rect(widget.rect.expand(8.0), None);
        }
        result
    };

    scroller(height).show(ui, show).inner
}

/// A raised box, as wide as there is room.
pub fn card<R>(ui: &mut Ui, content: impl FnOnce(&mut Ui) -> R) -> R {
    wide(
        ui,
        Frame::new()
            .fill(CARD)
            .stroke(Stroke::new(1.0, LINE))
            .corner_radius(10)
            .inner_margin(16),
        content,
    )
}

fn wide<R>(ui: &mut Ui, frame: Frame, content: impl FnOnce(&mut Ui) -> R) -> R {
    let fill = |ui: &mut Ui| {
        ui.set_width(ui.available_width());
        content(ui)
    };
    frame.show(ui, fill).inner
}

/// One line. `right` is laid out from the right, and `left` gets what remains.
pub fn row(ui: &mut Ui, right: impl FnOnce(&mut Ui), left: impl FnOnce(&mut Ui)) {
    let size = vec2(ui.available_width(), ui.spacing().interact_size.y);
    ui.allocate_ui_with_layout(size, Layout::right_to_left(Align::Center), |ui| {
        right(ui);
        ui.with_layout(Layout::left_to_right(Align::Center), left);
    });
}

/// The largest text of a window.
pub fn title(ui: &mut Ui, text: impl Into<String>) {
    ui.label(RichText::new(text).size(24.0));
}

/// The name of a part.
pub fn heading(ui: &mut Ui, text: impl Into<String>) {
    ui.label(RichText::new(text).heading());
}

/// A caption, or a remark.
pub fn caption(ui: &mut Ui, text: impl Into<String>) {
    ui.label(RichText::new(text).small().color(MUTED));
}

/// The button that most users want.
pub fn primary<'a>(text: impl Into<String>) -> Button<'a> {
    Button::new(text.into()).fill(ACCENT)
}

/// A button that ends or removes something.
pub fn danger<'a>(text: impl Into<String>) -> Button<'a> {
    Button::new(text.into()).fill(Color32::from_rgb(104, 30, 38))
}

/// A button that has no shape until the pointer or the keyboard is on it.
pub fn quiet<'a>(text: impl Into<WidgetText>) -> Button<'a> {
    Button::new(text.into()).frame_when_inactive(false)
}

/// A line to type in, as wide as there is room.
pub fn field(text: &mut String) -> TextEdit<'_> {
    TextEdit::singleline(text)
        .margin(vec2(8.0, 6.0))
        .desired_width(f32::INFINITY)
}

/// Whether Enter was pressed in this [`field`].
pub fn is_submitted(line: &Response) -> bool {
    line.lost_focus() && line.ctx.input(|input| input.key_pressed(egui::Key::Enter))
}

/// Lines of chat, each under who said it, with the newest in view.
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

/// Something that is on or off, with its name.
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
            *is_on ^= true;
            response.mark_changed();
        }

        let look = ui.style().interact(&response);
        let painter = ui.painter();
        let track = Rect::from_min_size(pos2(area.left(), area.center().y - TRACK.y / 2.0), TRACK);
        let (fill, knob) = if *is_on {
            (ACCENT, track.right() - 9.0)
        } else {
            (look.bg_fill, track.left() + 9.0)
        };
        painter.rect(track, 9, fill, look.bg_stroke, StrokeKind::Outside);
        painter.circle_filled(
            pos2(knob, track.center().y),
            6.5,
            if *is_on { TEXT } else { Tone::Idle.colour() },
        );

        painter.galley(
            pos2(area.left() + indent, area.center().y - text.size().y / 2.0),
            text,
            TEXT,
        );
        response
    }
}

/// A message that must not be missed.
pub fn banner(ui: &mut Ui, tone: Tone, text: impl Into<String>) {
    let fill = CARD.lerp_to_gamma(tone.colour(), 0.12);
    let edge = CARD.lerp_to_gamma(tone.colour(), 0.55);
    let frame = Frame::new().fill(fill).stroke(Stroke::new(1.0, edge)).corner_radius(8);
    wide(ui, frame.inner_margin(Margin::symmetric(12, 10)), |ui| {
        ui.add(Label::new(text.into()).wrap())
    });
}

/// A coloured dot, and what it means.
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

/// Puts `text` on the clipboard, and then says `done` for a moment.
pub fn copy_button(ui: &mut Ui, label: &str, done: &str, text: &str) -> Response {
    let id = ui.next_auto_id().with("copied");
    let now = ui.input(|input| input.time);
    let left = ui
        .data(|data| data.get_temp(id))
        .map_or(0.0, |at: f64| at + COPIED_TIME - now);
    let response = ui.button(if left > 0.0 { done } else { label });
    if response.clicked() {
        ui.ctx().copy_text(text.to_owned());
        ui.data_mut(|data| data.insert_temp(id, now));
        ui.ctx().request_repaint();
    } else if left > 0.0 {
        ui.ctx().request_repaint_after(Duration::from_secs_f64(left));
    }
    response
}

/// Farhand's mark.
pub fn logo(ui: &mut Ui, side: f32) {
    let (area, _) = ui.allocate_exact_size(Vec2::splat(side), Sense::hover());
    ui.painter().extend(crate::logo::shapes(area));
}
