//! The panel's chat.

use egui::Ui;
use farhand_protocol::message::MAX_CHAT;
use farhand_ui::widgets::{aside, banner, conversation, field, is_submitted};
use farhand_ui::{Tone, Translator};

use super::view::{Action, Panel};
use crate::window::board::{BoardState, Wish};

pub fn draw(
    ui: &mut Ui,
    tr: Translator,
    height: f32,
    panel: &mut Panel,
    board: &mut BoardState,
    actions: &mut Vec<Action>,
) {
    let chat = &mut board.chat;
    if chat.is_empty() {
        aside(ui, tr.say("The host and every other viewer see what you write here."));
    }

    if chat.dropped() > 0 {
        aside(
            ui,
            tr.fill(
                "Earlier lines that are not shown: {count}",
                &[("count", &chat.dropped())],
            ),
        );
    }

    let is_too_long = panel.draft.len() > MAX_CHAT;
    let room = height - if is_too_long { 130.0 } else { 60.0 };
    let said = chat.lines().map(|(from, text)| (from.unwrap_or(tr.say("You")), text));
    let pending = chat.pending().map(|text| (tr.say("You, not sent yet"), text));
    conversation(ui, room.clamp(1.0, 360.0), said.chain(pending));

    let line = field(&mut panel.draft)
        .hint_text(tr.say("Write a message"))
        .id_salt("draft");
    let line = ui.add_enabled(board.has_chat, line);
    if panel.draft.len() > MAX_CHAT {
        let complaint = tr.fill(
            "This is too long to send: {size} bytes, of at most {limit}. Shorten it, or send it as a file.",
            &[("size", &panel.draft.len()), ("limit", &MAX_CHAT)],
        );
        banner(ui, Tone::Bad, complaint);
    } else if is_submitted(&line) && !panel.draft.trim().is_empty() {
        chat.handle_typed(std::mem::take(&mut panel.draft));
        actions.push(Action::Wish(Wish::Say));
    }

    if panel.has_keyboard && ui.memory(|memory| memory.focused().is_none()) {
        line.request_focus();
    }
}
