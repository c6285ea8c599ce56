//! The page of the chat with the viewers.

use egui::Ui;
use farhand_protocol::message::MAX_CHAT;
use farhand_ui::Tone;
use farhand_ui::widgets::{banner, caption, conversation, field, is_submitted};

use super::View;
use crate::ways_in::ui::messages::{TrayCommand, UiState};

impl View<'_> {
    pub(super) fn chat_page(&mut self, ui: &mut Ui, state: &UiState) {
        let tr = self.tr;
        let explanation = self.tr.say("Everyone who is connected sees what you write here.");
        if state.viewers.is_empty() {
            return self.empty_page(ui, tr.say("Nobody is connected"), explanation);
        }

        if let Some(last) = state.chat.last().filter(|last| last.number > self.last_read) {
            self.last_read = last.number;
            ui.ctx().request_repaint();
        }

        caption(ui, explanation);

        let lines = state
            .chat
            .iter()
            .map(|message| (message.from.as_deref().unwrap_or(tr.say("You")), message.text.as_str()));
        let space_below = if self.draft.len() > MAX_CHAT { 134.0 } else { 64.0 };
        let height = ui.clip_rect().bottom() - ui.cursor().top() - space_below;
        conversation(ui, height.max(60.0), lines);

        let input = ui.add(
            field(&mut self.draft)
                .hint_text(tr.say("Write a message"))
                .id_salt("draft"),
        );
        if self.draft.len() > MAX_CHAT {
            let warning = tr.fill(
                "This is too long to send: {size} bytes, of at most {limit}. Shorten it.",
                &[("size", &self.draft.len()), ("limit", &MAX_CHAT)],
            );
            banner(ui, Tone::Bad, warning);
        } else if is_submitted(&input) && !self.draft.trim().is_empty() {
            self.connection.send(TrayCommand::Say(std::mem::take(&mut self.draft)));
        }

        if ui.memory(|memory| memory.focused().is_none()) {
            input.request_focus();
        }
    }
}
