//! The panel's chat.

use egui::Ui;
use farhand_protocol::message::MAX_CHAT;
use farhand_ui::Translator;
use farhand_ui::widgets::{aside, field, scroller};

use super::view::{Action, Panel};
use crate::parts::is_submitted;
use crate::window::board::{BoardState, Wish};

pub fn draw(
    ui: &mut Ui,
    tr: Translator,
    height: f32,
    panel: &mut Panel,
    board: &BoardState,
    actions: &mut Vec<Action>,
) {
    scroller((height - 40.0).clamp(1.0, 360.0)).stick_to_bottom(true).show(ui, |ui| {
        if board.chat.is_empty() {
            aside(ui, tr.say("The host and every other viewer see what you write here."));
        }
        for (from, text) in &board.chat {
            ui.scope(|ui| {
                ui.spacing_mut().item_spacing.y = 2.0;
                aside(ui, from);
                ui.label(text);
            });
        }
    });
    let line = field(&mut panel.draft).hint_text(tr.say("Write a message")).char_limit(MAX_CHAT / 4);
    let line = ui.add_enabled(board.has_chat && board.permissions.is_some(), line);
    if is_submitted(&line) && !panel.draft.trim().is_empty() {
        actions.push(Action::Wish(Wish::Say(std::mem::take(&mut panel.draft))));
    }
    if panel.has_keyboard && ui.memory(|memory| memory.focused().is_none()) {
        line.request_focus();
    }
}
