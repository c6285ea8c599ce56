//! Who is connected: what each may do, and their chat.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use farhand_protocol::message::RoomEvent;
use farhand_protocol::{Outlet, Permissions, printable};
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};

use crate::console::Console;
use crate::lock;

pub struct Roster {
    members: Mutex<Members>,
    out: Console,
}

#[derive(Default)]
struct Members {
    last_number: u64,
    all: BTreeMap<u64, Member>,
}

struct Member {
    peer: SocketAddr,
    path: String,
    since: i64,
    permissions: watch::Sender<Permissions>,
    dismissal: Arc<Notify>,
    /// Once it has joined the room: its name, and the way to it.
    room: Option<(String, Outlet<RoomEvent>)>,
}

/// What there is to tell of a session.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Viewer {
    pub number: u64,
    pub peer: SocketAddr,
    /// What it calls itself, once it has joined the room.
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
        lock(&self.roster.members).all.remove(&self.number);
    }
}

impl Roster {
    /// Chat is printed on `out`.
    pub fn new(out: Console) -> Arc<Self> {
        Arc::new(Self { members: Mutex::default(), out })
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
        members.all.insert(number, Member { peer, path, since, permissions, dismissal: dismissal.clone(), room: None });
        Membership { roster: self.clone(), number, dismissal }
    }

    pub fn join(&self, number: u64, name: &str, outlet: Outlet<RoomEvent>) {
        if let Some(member) = lock(&self.members).all.get_mut(&number) {
            member.room = Some((format!("{:.60}", printable(name)), outlet));
        }
    }

    /// Passes on what a viewer has said; or with `None`, the host's user. Returns how many viewers are told.
    pub fn say(&self, speaker: Option<u64>, text: &str) -> usize {
        let members = lock(&self.members);
        // Its number is part of its name, so that nobody can pass for another, or for the host.
        let name = |number| Some(format!("{} ({number})", members.all.get(&number)?.room.as_ref()?.0));
        let from = speaker.and_then(name).unwrap_or_else(|| "Host".to_owned());
        self.out.print(format!("Chat:       {from}: {}\n", printable(text)));
        let (chat, others) = (RoomEvent::Chat { from, text: text.to_owned() }, members.all.iter());
        let outlets = others.filter(|&(&number, _)| Some(number) != speaker).filter_map(|(_, it)| it.room.as_ref());
        outlets.filter(|(_, outlet)| outlet.send(&chat).is_ok()).count()
    }

    pub fn count(&self) -> usize {
        lock(&self.members).all.len()
    }

    pub fn viewers(&self) -> Vec<Viewer> {
        let describe = |(&number, member): (&u64, &Member)| Viewer {
            number,
            peer: member.peer,
            name: member.room.as_ref().map(|(name, _)| name.clone()),
            path: member.path.clone(),
            permissions: *member.permissions.borrow(),
            since: member.since,
        };
        lock(&self.members).all.iter().map(describe).collect()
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

    fn with(&self, number: u64, act: impl FnOnce(&Member)) -> Result<(), String> {
        let missing = || format!("no viewer has the number {number}; see `farhand-host viewers list`");
        lock(&self.members).all.get(&number).map(act).ok_or_else(missing)
    }
}
