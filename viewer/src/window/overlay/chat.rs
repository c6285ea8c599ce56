//! The panel's tab for the chat.

use egui::Ui;
use farhand_protocol::message::MAX_CHAT;
use farhand_ui::widgets::{banner, caption, conversation, field, is_submitted};
use farhand_ui::{Tone, Translator};

use super::action::Action;
use super::panel::Panel;
use crate::window::request::Request;
use crate::window::state::SessionState;

pub fn draw(
    ui: &mut Ui,
    tr: Translator,
    height: f32,
    panel: &mut Panel,
    state: &mut SessionState,
    actions: &mut Vec<Action>,
) {
    let chat = &mut state.chat;
    if chat.is_empty() {
        caption(ui, tr.say("The host and every other viewer see what you write here."));
    }

    if chat.dropped() > 0 {
        let text = tr.fill(
            "Earlier lines that are not shown: {count}",
            &[("count", &chat.dropped())],
        );
        caption(ui, text);
    }

    let is_too_long = panel.draft.len() > MAX_CHAT;
    let room = height - if is_too_long { 130.0 } else { 60.0 };
    let delivered = chat.lines().map(|(from, text)| (from.unwrap_or(tr.say("You")), text));
    let pending = chat.pending().map(|text| (tr.say("You, not sent yet"), text));
    conversation(ui, room.clamp(1.0, 360.0), delivered.chain(pending));

    let line = field(&mut panel.draft)
        .hint_text(tr.say("Write a message"))
        .id_salt("draft");
    let line = ui.add_enabled(state.has_chat, line);
    if panel.draft.len() > MAX_CHAT {
        let error = tr.fill(
            "This is too long to send: {size} bytes, of at most {limit}. Shorten it, or send it as a file.",
            &[("size", &panel.draft.len()), ("limit", &MAX_CHAT)],
        );
        banner(ui, Tone::Bad, error);
    } else if is_submitted(&line) && !panel.draft.trim().is_empty() {
        chat.handle_typed(std::mem::take(&mut panel.draft));
        actions.push(Action::Request(Request::SendChat));
    }

    if panel.has_keyboard && ui.memory(|memory| memory.focused().is_none()) {
        line.request_focus();
    }
}
