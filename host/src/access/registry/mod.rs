//! The one owner of who is in, and until when.
//!
//! Every way in registers here: viewers take a seat, and remote plans register their cancel flag. So whatever the
//! host's user ends or pauses here stays ended or paused, whichever way it came in by.

mod chat;
mod curtain;
mod members;
mod membership;
mod pass;
mod plans;
mod questions;

use std::sync::{Arc, Mutex};
use std::time::Instant;

use chat::Chat;
pub use chat::Remark;
use curtain::Curtain;
pub use curtain::Manner;
use farhand_protocol::message::RoomEvent;
use farhand_protocol::{Permissions, Reason, printable};
use members::Members;
pub use members::{Seats, Viewer};
pub use membership::{Admitted, Reservation, path_of};
pub use pass::Pass;
use plans::Plans;
pub use plans::RunningPlan;
use questions::Questions;
pub use questions::{Answer, Passenger, Question, Request};
use tokio::sync::watch;

use crate::console::Console;
use crate::lock;

pub struct Roster {
    members: Mutex<Members>,
    /// The last viewer to have connected, with the serial of that connection.
    newest: Mutex<Option<(u64, Viewer)>>,
    plans: Mutex<Plans>,
    chat: Mutex<Chat>,
    questions: Mutex<Questions>,
    pub curtain: Arc<Curtain>,
    changes: watch::Sender<()>,
    out: Console,
}

impl Roster {
    /// Chat is printed on `out`.
    pub fn new(out: Console) -> Arc<Self> {
        Arc::new(Self {
            members: Mutex::default(),
            newest: Mutex::default(),
            plans: Mutex::default(),
            chat: Mutex::default(),
            questions: Mutex::default(),
            curtain: Arc::default(),
            changes: watch::Sender::default(),
            out,
        })
    }

    /// Hears whenever there is something new to show the host's user.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    /// Tells of such a change.
    pub fn touch(&self) {
        self.changes.send_replace(());
    }

    /// How many viewers are connected.
    pub fn count(&self) -> usize {
        lock(&self.members).connected()
    }

    /// The viewers that are connected, and those that are away.
    pub fn viewers(&self) -> Vec<Viewer> {
        lock(&self.members).viewers(Instant::now())
    }

    fn absent(&self) -> Vec<Viewer> {
        self.viewers().into_iter().filter(Viewer::is_away).collect()
    }

    pub fn viewer(&self, number: u64) -> Option<Viewer> {
        lock(&self.members).viewer(Instant::now(), number)
    }

    /// The last viewer to have connected or returned, even if it has left again. The number grows with each.
    pub fn newest(&self) -> Option<(u64, Viewer)> {
        lock(&self.newest).clone()
    }

    /// A line for each viewer.
    pub fn list(&self) -> String {
        let line = |viewer: Viewer| {
            let Viewer {
                number,
                peer,
                name,
                permissions,
                ..
            } = &viewer;

            format!(
                "{number}  {peer}  {}  ({})  {permissions}\n",
                name.as_deref().unwrap_or("-"),
                viewer.state()
            )
        };

        self.viewers().into_iter().map(line).collect()
    }

    pub fn allow(&self, number: u64, permissions: Permissions) -> Result<(), String> {
        self.pass(number)?.allow(permissions);
        self.touch();
        Ok(())
    }

    /// Ends a viewer's session for good, whether the viewer is connected or away.
    pub fn dismiss(&self, number: u64) -> Result<(), String> {
        self.pass(number)?.dismiss();
        self.end(number, Reason::Dismissed);
        Ok(())
    }

    /// The host's user stops sharing. Paired viewers are told so, because they would wait for a host that merely stops.
    pub fn dismiss_paired(&self) {
        self.change_members(|members| members.end_paired(Instant::now(), &Reason::Dismissed));
    }

    fn pass(&self, number: u64) -> Result<Pass, String> {
        let missing = || format!("no viewer has the number {number}; see `farhand-host viewers list`");
        lock(&self.members).pass(number).ok_or_else(missing)
    }

    pub fn pause(&self, is_paused: bool) {
        if !self.curtain.set_paused(is_paused) {
            return;
        }

        if is_paused {
            self.cancel_plans();
            self.settle_all(|_| true, Err(Reason::Paused));
        }

        let text = format!(
            "The host's user has {} sharing.",
            if is_paused { "paused" } else { "resumed" }
        );
        lock(&self.members).tell_room(
            None,
            &RoomEvent::Chat {
                from: "Farhand".to_owned(),
                text,
            },
        );
        self.touch();
    }

    pub fn is_paused(&self) -> bool {
        *self.curtain.is_paused.borrow()
    }

    pub fn check_unpaused(&self) -> Result<(), Reason> {
        if self.is_paused() { Err(Reason::Paused) } else { Ok(()) }
    }

    pub fn pauses(&self) -> watch::Receiver<bool> {
        self.curtain.is_paused.subscribe()
    }
}

impl Viewer {
    /// Whether its connection has broken, and it may still return.
    pub fn is_away(&self) -> bool {
        self.may_return_for.is_some()
    }

    /// Its transport and route; or that it is away, and how long it may return.
    pub fn state(&self) -> String {
        self.may_return_for.map_or_else(
            || self.path.clone(),
            |seconds| format!("away, may return for {seconds} s"),
        )
    }
}

/// A peer's name, which can neither break the line that it is shown in nor turn it round.
pub fn tidy_name(name: &str) -> String {
    format!(
        "{:.60}",
        printable(&name.replace(|c| matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'), ""))
    )
}
