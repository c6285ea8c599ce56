//! The lines of the chat, and which of the user's own have yet to reach the host.

use std::collections::VecDeque;

use farhand_protocol::printable;

const MAX_LINES: usize = 1000;

#[derive(Default)]
pub struct Chat {
    /// The author and the text of each line. The user's own lines have no author.
    lines: VecDeque<(Option<String>, String)>,
    /// How many old lines have been dropped to make room.
    dropped: usize,
    /// The user's lines that the host is not known to have, the oldest first.
    pending: VecDeque<String>,
    /// Whether the first pending line has been sent in this session.
    is_awaiting_receipt: bool,
}

impl Chat {
    pub fn lines(&self) -> impl Iterator<Item = (Option<&str>, &str)> {
        self.lines.iter().map(|(from, text)| (from.as_deref(), text.as_str()))
    }

    pub fn pending(&self) -> impl Iterator<Item = &str> {
        self.pending.iter().map(String::as_str)
    }

    pub fn dropped(&self) -> usize {
        self.dropped
    }

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty() && self.pending.is_empty()
    }

    pub fn handle_received(&mut self, from: &str, text: &str) {
        self.add(Some(printable(from).into_owned()), text);
    }

    pub fn handle_typed(&mut self, text: String) {
        self.pending.push_back(text);
    }

    /// Returns the next line to send. Each waits for the receipt of the one before, so that a broken session repeats
    /// at most one line.
    pub fn poll_outgoing(&mut self) -> Option<String> {
        if self.is_awaiting_receipt {
            return None;
        }

        let line = self.pending.front()?.clone();
        self.is_awaiting_receipt = true;
        Some(line)
    }

    /// Marks the line as delivered, because the host has answered a request that was sent after it.
    pub fn handle_receipt(&mut self) {
        if std::mem::take(&mut self.is_awaiting_receipt)
            && let Some(text) = self.pending.pop_front()
        {
            self.add(None, &text);
        }
    }

    pub fn handle_session_ended(&mut self) {
        self.is_awaiting_receipt = false;
    }

    fn add(&mut self, from: Option<String>, text: &str) {
        if self.lines.len() == MAX_LINES {
            self.lines.pop_front();
            self.dropped += 1;
        }
        self.lines.push_back((from, printable(text).into_owned()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_counts_as_sent_only_with_its_receipt_and_goes_again_in_the_next_session() {
        let mut chat = Chat::default();
        chat.handle_typed("one".into());
        chat.handle_typed("two".into());
        assert_eq!([chat.poll_outgoing(), chat.poll_outgoing()], [Some("one".into()), None]);
        chat.handle_session_ended();
        chat.handle_receipt();
        assert_eq!(chat.lines().count(), 0);

        assert_eq!(chat.poll_outgoing().as_deref(), Some("one"));
        chat.handle_receipt();
        assert_eq!(chat.lines().collect::<Vec<_>>(), [(None, "one")]);
        assert_eq!(chat.poll_outgoing().as_deref(), Some("two"));
    }
}
