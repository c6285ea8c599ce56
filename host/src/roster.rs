//! Who is connected: what each may do, and their chat.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use farhand_protocol::message::RoomEvent;
use farhand_protocol::{Outlet, Permissions, printable};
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
    permissions: watch::Sender<Permissions>,
    dismissal: Arc<Notify>,
    /// Once it has joined the room: its name, and the way to it.
    room: Option<(String, Outlet<RoomEvent>)>,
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
        members.all.insert(number, Member { peer, path, permissions, dismissal: dismissal.clone(), room: None });
        Membership { roster: self.clone(), number, dismissal }
    }

    /// Its number is part of its name, so that nobody can pass for another, or for the host.
    pub fn join(&self, number: u64, name: &str, outlet: Outlet<RoomEvent>) {
        if let Some(member) = lock(&self.members).all.get_mut(&number) {
            member.room = Some((format!("{:.60} ({number})", printable(name)), outlet));
        }
    }

    /// Passes on what a viewer has said; or with `None`, the host's user. Returns how many viewers are told.
    pub fn say(&self, speaker: Option<u64>, text: &str) -> usize {
        let members = lock(&self.members);
        let name = speaker.and_then(|number| members.all.get(&number)?.room.as_ref());
        let from = name.map_or("Host", |(name, _)| name).to_owned();
        self.out.print(format!("Chat:       {from}: {}\n", printable(text)));
        let (chat, others) = (RoomEvent::Chat { from, text: text.to_owned() }, members.all.iter());
        let outlets = others.filter(|&(&number, _)| Some(number) != speaker).filter_map(|(_, it)| it.room.as_ref());
        outlets.filter(|(_, outlet)| outlet.send(&chat).is_ok()).count()
    }

    pub fn count(&self) -> usize {
        lock(&self.members).all.len()
    }

    /// A line for each viewer.
    pub fn list(&self) -> String {
        let line = |(number, Member { peer, path, permissions, room, .. }): (&u64, &Member)| {
            let name = room.as_ref().and_then(|(name, _)| name.rsplit_once(" (")).map_or("-", |(name, _)| name);
            format!("{number}  {peer}  {name}  ({path})  {}\n", *permissions.borrow())
        };
        lock(&self.members).all.iter().map(line).collect()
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
