//! One viewer's place in the room.

use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_protocol::message::{RoomEvent, RoomRequest};
use farhand_protocol::{Connection, Outlet, Permissions, Reason};

use crate::roster::Roster;

/// A viewer may say a line this often, after a burst of this many. Nobody can then flood the others.
const LINE_TIME: Duration = Duration::from_millis(500);
const BURST: u32 = 20;

pub struct RoomOwner {
    roster: Arc<Roster>,
    number: u64,
    outlet: Outlet<RoomEvent>,
    has_joined: bool,
    lines_paid_at: Instant,
}

impl RoomOwner {
    pub fn new(roster: &Arc<Roster>, connection: &Connection, number: u64) -> Self {
        Self {
            roster: roster.clone(),
            number,
            outlet: connection.outlet(),
            has_joined: false,
            lines_paid_at: Instant::now(),
        }
    }

    pub fn handle(&mut self, request: RoomRequest, permissions: Permissions) -> Result<(), Reason> {
        let now = Instant::now();
        match (request, self.has_joined) {
            (RoomRequest::Join(name), false) => {
                self.roster.join(self.number, &name, self.outlet.clone());
                self.has_joined = true;
                self.tell(permissions);
            }
            (RoomRequest::Say(text), true) if self.lines_paid_at < now + BURST * LINE_TIME => {
                self.lines_paid_at = self.lines_paid_at.max(now) + LINE_TIME;
                self.roster.say(Some(self.number), &text);
            }
            (RoomRequest::Say(_), true) => {
                let text = "That came too fast, and was not passed on.".to_owned();
                let _ = self.outlet.send(&RoomEvent::Chat {
                    from: "Farhand".to_owned(),
                    text,
                });
            }
            _ => return Err(Reason::out_of_order("a second join, or chat before the first")),
        }
        Ok(())
    }

    /// Returns whether the viewer could be told.
    pub fn tell(&self, permissions: Permissions) -> bool {
        self.has_joined && self.outlet.send(&RoomEvent::Permissions(permissions)).is_ok()
    }
}
