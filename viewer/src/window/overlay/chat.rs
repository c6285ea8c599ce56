//! The panel's chat.

use egui::Ui;
use farhand_protocol::message::MAX_CHAT;
use farhand_ui::Translator;
use farhand_ui::widgets::{aside, conversation, field, is_submitted};

use super::view::{Action, Panel};
use crate::window::board::{BoardState, Wish};

pub fn draw(
    ui: &mut Ui,
    tr: Translator,
    height: f32,
    panel: &mut Panel,
    board: &BoardState,
    actions: &mut Vec<Action>,
) {
    if board.chat.is_empty() {
        aside(ui, tr.say("The host and every other viewer see what you write here."));
    }
    conversation(ui, (height - 40.0).clamp(1.0, 360.0), board.chat.iter().map(|(from, text)| (&**from, &**text)));
    let line = field(&mut panel.draft).hint_text(tr.say("Write a message")).char_limit(MAX_CHAT / 4);
    let line = ui.add_enabled(board.has_chat && board.permissions.is_some(), line);
    if is_submitted(&line) && !panel.draft.trim().is_empty() {
        actions.push(Action::Wish(Wish::Say(std::mem::take(&mut panel.draft))));
    }
    if panel.has_keyboard && ui.memory(|memory| memory.focused().is_none()) {
        line.request_focus();
    }
}
