//! The chat between the viewers and the host's user.

use std::collections::VecDeque;

use farhand_protocol::message::RoomEvent;
use farhand_protocol::{Outlet, printable};
use serde::{Deserialize, Serialize};

use super::members::push_within;
use super::{Roster, tidy_name};
use crate::lock;

const MAX_REMARKS: usize = 50;

#[derive(Default)]
pub(super) struct Chat {
    remarks: VecDeque<Remark>,
    last_number: u64,
}

/// A line of chat, fit to be shown.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Remark {
    pub number: u64,
    /// `None` for the host's user.
    pub from: Option<String>,
    pub text: String,
}

impl Roster {
    pub fn join(&self, number: u64, name: &str, outlet: Outlet<RoomEvent>) {
        self.change_members(|members| {
            members.name(number, tidy_name(name));
            members.join_room(number, outlet);
        });
    }

    /// Passes on what a viewer has said; or with `None`, the host's user. Returns how many viewers are told.
    pub fn say(&self, speaker: Option<u64>, text: &str) -> usize {
        // Its number is part of its name, so that nobody can pass for another, or for the host.
        let name = |number| self.viewer(number).and_then(|viewer| viewer.name).unwrap_or_default();
        let from = speaker.map_or_else(|| "Host".to_owned(), |number| format!("{} ({number})", name(number)));
        self.out.print(format!("Chat:       {from}: {}\n", printable(text)));
        if self.count() > 0 {
            let mut chat = lock(&self.chat);
            chat.last_number += 1;

            let remark = Remark {
                number: chat.last_number,
                from: speaker.map(|_| from.clone()),
                text: printable(text).into(),
            };
            push_within(&mut chat.remarks, MAX_REMARKS, remark);
            self.touch();
        }

        lock(&self.members).tell_room(
            speaker,
            &RoomEvent::Chat {
                from,
                text: text.to_owned(),
            },
        )
    }

    pub fn chat(&self) -> Vec<Remark> {
        lock(&self.chat).remarks.iter().cloned().collect()
    }

    /// The chat ends with the last connection, so that the next viewer cannot read it off the screen.
    pub(super) fn clear_chat(&self) {
        lock(&self.chat).remarks.clear();
    }
}
