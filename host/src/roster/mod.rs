//! Who is connected or waits to be: what each may do, their chat, and whether all are paused.

mod curtain;
mod questions;

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use curtain::Curtain;
pub use curtain::Manner;
use farhand_protocol::message::RoomEvent;
use farhand_protocol::{Outlet, Permissions, Reason, printable};
use questions::Questions;
pub use questions::{Answer, Passenger, Question, Request};
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};

use crate::console::Console;
use crate::lock;

const MAX_REMARKS: usize = 50;

pub struct Roster {
    members: Mutex<Members>,
    questions: Mutex<Questions>,
    pub curtain: Arc<Curtain>,
    changes: watch::Sender<()>,
    out: Console,
}

#[derive(Default)]
struct Members {
    last_number: u64,
    all: BTreeMap<u64, Member>,
    /// The newest, once it has left.
    departed: Option<Viewer>,
    /// It ends with the last session, so that the next viewer cannot read it off the screen.
    chat: VecDeque<Remark>,
    last_remark: u64,
}

/// A line of chat, fit to be shown.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Remark {
    pub number: u64,
    /// `None` for the host's user.
    pub from: Option<String>,
    pub text: String,
}

struct Member {
    peer: SocketAddr,
    path: String,
    since: i64,
    permissions: watch::Sender<Permissions>,
    dismissal: Arc<Notify>,
    name: Option<String>,
    /// The way to it, once it has joined the room.
    room: Option<Outlet<RoomEvent>>,
}

impl Member {
    fn describe(&self, number: u64) -> Viewer {
        let (name, path, permissions) = (self.name.clone(), self.path.clone(), *self.permissions.borrow());
        Viewer { number, peer: self.peer, name, path, permissions, since: self.since }
    }
}

/// What there is to tell of a session.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Viewer {
    pub number: u64,
    pub peer: SocketAddr,
    /// What it calls itself, once it has said so.
    pub name: Option<String>,
    /// Its transport and route.
    pub path: String,
    pub permissions: Permissions,
    /// When it came, in seconds since 1970.
    pub since: i64,
}

/// A session's line on the roster, until this is dropped.
pub struct Membership {
    roster: Arc<Roster>,
    pub number: u64,
    /// The host's user wants it to end.
    pub dismissal: Arc<Notify>,
}

impl Drop for Membership {
    fn drop(&mut self) {
        let mut members = lock(&self.roster.members);
        let member = members.all.remove(&self.number);
        if self.number == members.last_number {
            members.departed = member.map(|member| member.describe(self.number));
        }
        if members.all.is_empty() {
            members.chat.clear();
        }
        self.roster.touch();
    }
}

impl Roster {
    /// Chat is printed on `out`.
    pub fn new(out: Console) -> Arc<Self> {
        let (members, questions, curtain, changes) = Default::default();
        Arc::new(Self { members, questions, curtain, changes, out })
    }

    /// Hears whenever there is something new to show the host's user.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.changes.subscribe()
    }

    /// Tells of such a change.
    pub fn touch(&self) {
        self.changes.send_replace(());
    }

    pub fn enter(
        self: &Arc<Self>,
        peer: SocketAddr,
        path: String,
        permissions: watch::Sender<Permissions>,
    ) -> Membership {
        let (mut members, dismissal) = (lock(&self.members), Arc::new(Notify::new()));
        let number = members.last_number + 1;
        members.last_number = number;
        let since = jiff::Timestamp::now().as_second();
        let member = Member { peer, path, since, permissions, dismissal: dismissal.clone(), name: None, room: None };
        members.all.insert(number, member);
        self.touch();
        Membership { roster: self.clone(), number, dismissal }
    }

    /// The first name stands, so that a viewer stays who it was when it was let in.
    pub fn name(&self, number: u64, name: &str) {
        if !name.is_empty() {
            let _ = self.with(number, |member| _ = member.name.get_or_insert_with(|| tidy_name(name)));
        }
    }

    pub fn join(&self, number: u64, name: &str, outlet: Outlet<RoomEvent>) {
        self.name(number, name);
        let _ = self.with(number, |member| member.room = Some(outlet));
    }

    /// Passes on what a viewer has said; or with `None`, the host's user. Returns how many viewers are told.
    pub fn say(&self, speaker: Option<u64>, text: &str) -> usize {
        let mut members = lock(&self.members);
        // Its number is part of its name, so that nobody can pass for another, or for the host.
        let name = |number| members.all.get(&number).and_then(|it| it.name.as_deref()).unwrap_or_default();
        let from = speaker.map_or_else(|| "Host".to_owned(), |number| format!("{} ({number})", name(number)));
        self.out.print(format!("Chat:       {from}: {}\n", printable(text)));
        if !members.all.is_empty() {
            let Members { chat, last_remark, .. } = &mut *members;
            *last_remark += 1;
            chat.drain(..(chat.len() + 1).saturating_sub(MAX_REMARKS));
            let (from, text) = (speaker.map(|_| from.clone()), printable(text).into_owned());
            chat.push_back(Remark { number: *last_remark, from, text });
            self.touch();
        }
        let (chat, others) = (RoomEvent::Chat { from, text: text.to_owned() }, members.all.iter());
        let outlets = others.filter(|&(&number, _)| Some(number) != speaker).filter_map(|(_, it)| it.room.as_ref());
        outlets.filter(|outlet| outlet.send(&chat).is_ok()).count()
    }

    pub fn chat(&self) -> Vec<Remark> {
        lock(&self.members).chat.iter().cloned().collect()
    }

    pub fn count(&self) -> usize {
        lock(&self.members).all.len()
    }

    pub fn viewers(&self) -> Vec<Viewer> {
        lock(&self.members).all.iter().map(|(&number, member)| member.describe(number)).collect()
    }

    /// The last to have come, even if it has left again.
    pub fn newest(&self) -> Option<Viewer> {
        let Members { last_number, all, departed, .. } = &*lock(&self.members);
        all.get(last_number).map(|member| member.describe(*last_number)).or_else(|| departed.clone())
    }

    /// A line for each viewer.
    pub fn list(&self) -> String {
        let line = |Viewer { number, peer, name, path, permissions, .. }| {
            format!("{number}  {peer}  {}  ({path})  {permissions}\n", name.as_deref().unwrap_or("-"))
        };
        self.viewers().into_iter().map(line).collect()
    }

    pub fn allow(&self, number: u64, permissions: Permissions) -> Result<(), String> {
        self.with(number, |member| member.permissions.send_modify(|old| *old = permissions))
    }

    pub fn dismiss(&self, number: u64) -> Result<(), String> {
        self.with(number, |member| member.dismissal.notify_one())
    }

    fn with(&self, number: u64, act: impl FnOnce(&mut Member)) -> Result<(), String> {
        let missing = || format!("no viewer has the number {number}; see `farhand-host viewers list`");
        lock(&self.members).all.get_mut(&number).map(act).map(|()| self.touch()).ok_or_else(missing)
    }

    pub fn pause(&self, is_paused: bool) {
        if !self.curtain.set_paused(is_paused) {
            return;
        }
        self.settle_all(|_| is_paused, Err(Reason::Paused));
        let text = format!("The host's user has {} sharing.", if is_paused { "paused" } else { "resumed" });
        let chat = RoomEvent::Chat { from: "Farhand".to_owned(), text };
        lock(&self.members).all.values().filter_map(|it| it.room.as_ref()).for_each(|it| drop(it.send(&chat)));
        self.touch();
    }

    pub fn is_paused(&self) -> bool {
        *self.curtain.is_paused.borrow()
    }

    pub fn pauses(&self) -> watch::Receiver<bool> {
        self.curtain.is_paused.subscribe()
    }
}

/// A peer's name, which can neither break the line that it is shown in nor turn it round.
pub fn tidy_name(name: &str) -> String {
    format!("{:.60}", printable(&name.replace(|c| matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'), "")))
}
