//! The chat between the viewers and the host's user.

use std::collections::VecDeque;

use farhand_protocol::message::RoomEvent;
use farhand_protocol::{ChannelSender, printable};
use serde::{Deserialize, Serialize};

use super::table::push_bounded;
use super::{SessionRegistry, sanitize_name};
use crate::support::lock;

const MAX_MESSAGES: usize = 50;

#[derive(Default)]
pub(super) struct Chat {
    messages: VecDeque<ChatMessage>,
    last_number: u64,
}

/// A line of chat, with its control characters escaped.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ChatMessage {
    pub number: u64,
    /// The sender's name, or `None` for the host's user.
    pub from: Option<String>,
    pub text: String,
}

impl Chat {
    fn push(&mut self, from: Option<String>, text: &str) {
        self.last_number += 1;

        let message = ChatMessage {
            number: self.last_number,
            from,
            text: printable(text).into(),
        };
        push_bounded(&mut self.messages, MAX_MESSAGES, message);
    }
}

impl SessionRegistry {
    pub fn join_chat(&self, number: u64, name: &str, sender: ChannelSender<RoomEvent>) {
        self.update_table(|table| {
            table.set_name(number, sanitize_name(name));
            table.join_chat(number, sender);
        });
    }

    /// Passes on a message from the viewer `speaker`, or from the host's user if that is `None`. Returns how many
    /// viewers it was sent to.
    pub fn say(&self, speaker: Option<u64>, text: &str) -> usize {
        let from = match speaker {
            // The number is part of the name, so that no viewer can pose as another, or as the host.
            Some(number) => {
                let name = self.viewer(number).and_then(|viewer| viewer.name);
                format!("{} ({number})", name.unwrap_or_default())
            }
            None => "Host".to_owned(),
        };

        self.console.print(format!("Chat:       {from}: {}\n", printable(text)));
        if self.connected_count() > 0 {
            lock(&self.chat).push(speaker.map(|_| from.clone()), text);
            self.notify_change();
        }

        let event = RoomEvent::Chat {
            from,
            text: text.to_owned(),
        };
        lock(&self.table).broadcast(speaker, &event)
    }

    pub fn chat(&self) -> Vec<ChatMessage> {
        lock(&self.chat).messages.iter().cloned().collect()
    }

    /// The chat is cleared when the last connection ends, so that the next viewer cannot read it off the screen.
    pub(super) fn clear_chat(&self) {
        lock(&self.chat).messages.clear();
    }
}
