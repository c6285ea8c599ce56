//! The room channel: one viewer's chat, and the notices of changes to its permissions.

use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_limits::{Rate, RateLimiter};
use farhand_protocol::message::{RoomEvent, RoomRequest};
use farhand_protocol::{ChannelSender, Connection, Permissions, Reason};

use crate::access::SessionRegistry;

/// Limits one viewer's lines of chat, so that nobody can flood the others.
const CHAT_RATE: Rate = Rate::new(Duration::from_millis(500), 21);

pub struct RoomOwner {
    sessions: Arc<SessionRegistry>,
    number: u64,
    sender: ChannelSender<RoomEvent>,
    has_joined: bool,
    chat_limit: RateLimiter,
}

impl RoomOwner {
    pub fn new(sessions: &Arc<SessionRegistry>, connection: &Connection, number: u64) -> Self {
        Self {
            sessions: sessions.clone(),
            number,
            sender: connection.sender(),
            has_joined: false,
            chat_limit: RateLimiter::new(CHAT_RATE, Instant::now()),
        }
    }

    pub fn handle(&mut self, request: RoomRequest, permissions: Permissions) -> Result<(), Reason> {
        let now = Instant::now();
        match (request, self.has_joined) {
            (RoomRequest::Join(name), false) => {
                self.sessions.join_chat(self.number, &name, self.sender.clone());
                self.has_joined = true;
                self.send_permissions(permissions);
            }
            (RoomRequest::Say(text), true) if self.chat_limit.wait_time(now).is_none() => {
                self.chat_limit.charge(now);
                self.sessions.say(Some(self.number), &text);
            }
            (RoomRequest::Say(_), true) => {
                let text = "That came too fast, and was not passed on.".to_owned();
                let _ = self.sender.send(&RoomEvent::Chat {
                    from: "Farhand".to_owned(),
                    text,
                });
            }
            _ => return Err(Reason::out_of_order("a second join, or chat before the first")),
        }
        Ok(())
    }

    /// Tells the viewer its permissions. Returns false if it has not joined the room, or the message cannot be sent.
    pub fn send_permissions(&self, permissions: Permissions) -> bool {
        self.has_joined && self.sender.send(&RoomEvent::Permissions(permissions)).is_ok()
    }
}
