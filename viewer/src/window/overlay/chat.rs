//! The panel's chat.

use egui::{Key, TextEdit, Ui};
use farhand_protocol::message::MAX_CHAT;

use super::view::{Action, Panel, aside, scroller};
use crate::window::board::{BoardState, Wish};

pub fn draw(ui: &mut Ui, height: f32, panel: &mut Panel, board: &BoardState, actions: &mut Vec<Action>) {
    scroller((height - 40.0).clamp(1.0, 360.0)).stick_to_bottom(true).show(ui, |ui| {
        if board.chat.is_empty() {
            aside(ui, "The host and every other viewer see what you write here.");
        }
        for (from, text) in &board.chat {
            aside(ui, from);
            ui.label(text);
        }
    });
    let line = TextEdit::singleline(&mut panel.draft).hint_text("Write a message").char_limit(MAX_CHAT / 4);
    let line = ui.add_enabled(board.has_chat && board.permissions.is_some(), line.desired_width(f32::INFINITY));
    if line.lost_focus() && ui.input(|input| input.key_pressed(Key::Enter)) && !panel.draft.trim().is_empty() {
        actions.push(Action::Wish(Wish::Say(std::mem::take(&mut panel.draft))));
    }
    if panel.has_keyboard && ui.memory(|memory| memory.focused().is_none()) {
        line.request_focus();
    }
}
