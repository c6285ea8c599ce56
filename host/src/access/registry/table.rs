//! The table of sessions: the viewers that are connected, and those that are away and may return.
//!
//! It does no I/O, and the caller supplies the time.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use farhand_protocol::message::RoomEvent;
use farhand_protocol::{ChannelSender, DeviceId, Permissions, Reason};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use crate::access::grant::Grant;
use crate::state::audit::Identity;
use crate::state::reboot::RebootingSession;

/// How long a viewer has to return after its connection has broken.
const RESUME_WINDOW: Duration = Duration::from_secs(5 * 60);
/// Beyond this many, the viewer that has been away longest loses its session.
const MAX_AWAY: usize = 64;
/// How many sessions one viewer may have, and how long it has to open one that it has announced.
const MAX_COMPANIONS: usize = 16;
const COMPANION_WINDOW: Duration = Duration::from_secs(60);
const MAX_ENDED_KEYS: usize = 1024;

/// The session slots of one host. A host that a plan starts has its own, and a resume key works only at the host that
/// took it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SessionSlots {
    id: u64,
    count: usize,
}

/// A new connection of a viewer.
pub struct NewConnection {
    pub peer: SocketAddr,
    /// The connection's transport and route.
    pub path: String,
    /// When it was made, in seconds since 1970.
    pub time: i64,
    /// Tells the connection why it has to end.
    pub end: oneshot::Sender<Reason>,
}

/// Identifies one connection. A viewer that returns keeps its number, and gets a new serial.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ConnectionId {
    pub number: u64,
    pub serial: u64,
}

/// A session, as listings and the window show it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ViewerInfo {
    pub number: u64,
    pub peer: SocketAddr,
    /// The name that the viewer gives itself, once it has sent one.
    pub name: Option<String>,
    #[serde(default)]
    pub identity: Identity,
    /// Its transport and route.
    pub path: String,
    pub permissions: Permissions,
    /// When the session began, in seconds since 1970.
    pub since: i64,
    /// Only for a viewer that is away: how many more seconds it has to return.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub may_return_for: Option<u64>,
}

#[derive(Default)]
pub struct SessionTable {
    last_number: u64,
    last_serial: u64,
    last_slots_id: u64,
    all: BTreeMap<u64, SessionEntry>,
    /// One entry for each viewer that has authenticated and has no session yet.
    reserved: Vec<SessionSlots>,
    /// The resume keys of the sessions that the host has ended, so that a viewer which missed the reason gets it.
    ended_keys: VecDeque<(DeviceId, Reason)>,
    /// The sessions that have ended while their viewer was away, and that nobody has logged yet.
    ended_while_away: VecDeque<(ViewerInfo, Reason)>,
}

struct SessionEntry {
    slots: SessionSlots,
    peer: SocketAddr,
    path: String,
    since: i64,
    name: Option<String>,
    grant: Grant,
    /// Without a resume key, the viewer cannot return.
    resume_key: Option<DeviceId>,
    presence: Presence,
}

enum Presence {
    Connected {
        serial: u64,
        end: Option<oneshot::Sender<Reason>>,
        /// Sends chat messages to the viewer, once it has joined the chat.
        chat: Option<ChannelSender<RoomEvent>>,
    },
    Away {
        until: Instant,
    },
}

impl SessionEntry {
    fn away_until(&self) -> Option<Instant> {
        match self.presence {
            Presence::Connected { .. } => None,
            Presence::Away { until } => Some(until),
        }
    }

    fn end_connection(&mut self, reason: Reason) {
        if let Presence::Connected { end, .. } = &mut self.presence
            && let Some(end) = end.take()
        {
            let _ = end.send(reason);
        }
    }

    fn describe(&self, now: Instant, number: u64) -> ViewerInfo {
        ViewerInfo {
            number,
            peer: self.peer,
            name: self.name.clone(),
            identity: self.grant.identity().clone(),
            path: self.path.clone(),
            permissions: self.grant.permissions(),
            since: self.since,
            may_return_for: self
                .away_until()
                .map(|until| until.saturating_duration_since(now).as_secs()),
        }
    }
}

impl SessionTable {
    pub fn add_slots(&mut self, count: usize) -> SessionSlots {
        self.last_slots_id += 1;
        SessionSlots {
            id: self.last_slots_id,
            count,
        }
    }

    /// Ends every session in `slots`, because their host has stopped.
    pub fn remove_slots(&mut self, now: Instant, slots: SessionSlots) {
        self.end_all(now, |entry| entry.slots == slots, &Reason::HostStopped);
    }

    /// How many of `slots` have a viewer that is connected, or that is about to be.
    pub fn occupied(&self, slots: SessionSlots) -> usize {
        let connected = self
            .all
            .values()
            .filter(|entry| entry.slots == slots && entry.away_until().is_none());
        connected.count() + self.reserved.iter().filter(|&&reserved| reserved == slots).count()
    }

    /// Reserves a slot for a new viewer, until [`Self::release`].
    ///
    /// Viewers that are away keep their slots, but at most a quarter of all, so that crashed viewers cannot fill the
    /// host.
    pub fn reserve(&mut self, slots: SessionSlots) -> Result<(), Reason> {
        let away = self
            .all
            .values()
            .filter(|entry| entry.slots == slots && entry.away_until().is_some());
        let kept = away.count().min(slots.count / 4);
        if self.occupied(slots) + kept >= slots.count {
            return Err(Reason::Full);
        }

        self.reserved.push(slots);
        Ok(())
    }

    pub fn release(&mut self, slots: SessionSlots) {
        if let Some(index) = self.reserved.iter().position(|&reserved| reserved == slots) {
            self.reserved.swap_remove(index);
        }
    }

    /// Adds a session. Its `resume_key` is unproved, so it cannot take a key that another session has.
    pub fn enter(
        &mut self,
        slots: SessionSlots,
        grant: Grant,
        resume_key: Option<DeviceId>,
        connection: NewConnection,
    ) -> ConnectionId {
        let resume_key = resume_key.filter(|&key| self.all.values().all(|entry| entry.resume_key != Some(key)));
        self.ended_keys.retain(|&(key, _)| Some(key) != resume_key);
        self.last_number += 1;
        self.last_serial += 1;

        let NewConnection { peer, path, time, end } = connection;
        let presence = Presence::Connected {
            serial: self.last_serial,
            end: Some(end),
            chat: None,
        };
        let entry = SessionEntry {
            slots,
            peer,
            path,
            since: time,
            name: None,
            grant,
            resume_key,
            presence,
        };

        self.all.insert(self.last_number, entry);
        ConnectionId {
            number: self.last_number,
            serial: self.last_serial,
        }
    }

    /// What has to be stored for a viewer to return after a reboot. One that has a key needs nothing.
    pub fn before_reboot(&self, number: u64, requested_at: i64) -> Option<RebootingSession> {
        let entry = self.all.get(&number).filter(|entry| !entry.grant.has_key())?;
        Some(RebootingSession {
            resume_key: entry.resume_key?,
            permissions: entry.grant.permissions(),
            peer: entry.peer,
            name: entry.name.clone(),
            identity: entry.grant.identity().clone(),
            since: entry.since,
            requested_at,
        })
    }

    /// Adds the session of the viewer that has rebooted the machine, as one that is away.
    pub fn after_reboot(&mut self, now: Instant, slots: SessionSlots, session: RebootingSession) {
        let entry = SessionEntry {
            slots,
            peer: session.peer,
            path: String::new(),
            since: session.since,
            name: session.name,
            grant: Grant::new(session.permissions, session.identity),
            resume_key: Some(session.resume_key),
            presence: Presence::Away {
                until: now + RESUME_WINDOW,
            },
        };

        self.last_number += 1;
        self.all.insert(self.last_number, entry);
    }

    /// Adds a session that shares the grant of session `number`, as one that is away and that `key` may return to.
    pub fn add_companion(&mut self, now: Instant, number: u64, key: DeviceId) -> Result<(), String> {
        let is_key_taken = self.all.values().any(|entry| entry.resume_key == Some(key));
        let may_add = |first: &&SessionEntry| first.resume_key.is_some() && !first.grant.is_dismissed();
        let first = self.all.get(&number).filter(may_add);
        let Some(first) = first.filter(|_| !is_key_taken && self.companions(number).len() < MAX_COMPANIONS) else {
            return Err(format!(
                "A viewer can have {MAX_COMPANIONS} windows and terminals. Close one."
            ));
        };

        let entry = SessionEntry {
            path: String::new(),
            name: first.name.clone(),
            grant: first.grant.clone(),
            resume_key: Some(key),
            presence: Presence::Away {
                until: now + COMPANION_WINDOW,
            },
            ..*first
        };
        self.last_number += 1;
        self.all.insert(self.last_number, entry);
        Ok(())
    }

    /// The sessions that have the same grant as session `number`, which is one of them.
    pub fn companions(&self, number: u64) -> Vec<u64> {
        let grant = self.grant(number);
        let is_companion = |entry: &SessionEntry| grant.as_ref().is_some_and(|grant| grant.is_same(&entry.grant));
        let companions = self.all.iter().filter(|(_, entry)| is_companion(entry));
        companions.map(|(&number, _)| number).collect()
    }

    /// The number of the session that `key` may return to now.
    pub fn find_session(&mut self, now: Instant, slots: SessionSlots, key: DeviceId) -> Result<u64, Reason> {
        self.handle_timeout(now);

        let found = self
            .all
            .iter()
            .find(|(_, entry)| entry.slots == slots && entry.resume_key == Some(key));
        let Some((&number, entry)) = found else {
            return Err(self.end_reason(key).unwrap_or(Reason::UnknownDevice));
        };

        // If the host has not noticed the break yet, the viewer still has its slot.
        if entry.away_until().is_some() && self.occupied(slots) >= slots.count {
            return Err(Reason::Full);
        }
        Ok(number)
    }

    /// Why the host has ended the session that had this resume key, if it has.
    pub fn end_reason(&self, key: DeviceId) -> Option<Reason> {
        self.ended_keys
            .iter()
            .find(|(ended, _)| *ended == key)
            .map(|(_, reason)| reason.clone())
    }

    /// Lets a viewer back into its session, in place of any connection that the session still has.
    pub fn resume(
        &mut self,
        now: Instant,
        slots: SessionSlots,
        key: DeviceId,
        connection: NewConnection,
    ) -> Result<(ConnectionId, Grant), Reason> {
        let number = self.find_session(now, slots, key)?;
        let entry = self.all.get_mut(&number).ok_or(Reason::UnknownDevice)?;
        entry.end_connection(Reason::Resumed);
        self.last_serial += 1;
        entry.peer = connection.peer;
        entry.path = connection.path;
        entry.presence = Presence::Connected {
            serial: self.last_serial,
            end: Some(connection.end),
            chat: None,
        };

        Ok((
            ConnectionId {
                number,
                serial: self.last_serial,
            },
            entry.grant.clone(),
        ))
    }

    /// Ends a session for good. From this moment its viewer cannot return, whether or not it gets the `reason`.
    pub fn end(&mut self, now: Instant, number: u64, reason: Reason) {
        let Some(entry) = self.all.get_mut(&number) else {
            return;
        };

        if let Some(key) = entry.resume_key.take() {
            push_bounded(&mut self.ended_keys, MAX_ENDED_KEYS, (key, reason.clone()));
        }

        if entry.away_until().is_none() {
            return entry.end_connection(reason);
        }

        self.remove_away(now, number, reason);
    }

    /// Ends the sessions of paired devices and of members, which would otherwise wait for a host that has stopped.
    pub fn end_paired(&mut self, now: Instant, reason: &Reason) {
        self.end_all(now, |entry| entry.grant.has_key(), reason);
    }

    fn end_all(&mut self, now: Instant, is_selected: impl Fn(&SessionEntry) -> bool, reason: &Reason) {
        let selected = self.all.iter().filter(|(_, entry)| is_selected(entry));
        let numbers: Vec<u64> = selected.map(|(&number, _)| number).collect();

        for number in numbers {
            self.end(now, number, reason.clone());
        }
    }

    /// A connection has closed. The viewer is away if the connection `has_broken` and the session can be resumed.
    pub fn handle_close(&mut self, now: Instant, id: ConnectionId, has_broken: bool) {
        let Some(entry) = self.all.get_mut(&id.number) else {
            return;
        };

        if !matches!(entry.presence, Presence::Connected { serial, .. } if serial == id.serial) {
            return;
        }

        if !has_broken || entry.resume_key.is_none() {
            self.all.remove(&id.number);
            return;
        }

        entry.presence = Presence::Away {
            until: now + RESUME_WINDOW,
        };

        if self.away().count() > MAX_AWAY
            && let Some((_, longest)) = self.away().min()
        {
            self.remove_away(now, longest, Reason::Silent);
        }
    }

    /// Ends the sessions whose viewers have not returned in time.
    pub fn handle_timeout(&mut self, now: Instant) {
        let late: Vec<u64> = self
            .away()
            .filter(|&(until, _)| until < now)
            .map(|(_, number)| number)
            .collect();
        for number in late {
            self.remove_away(now, number, Reason::Silent);
        }
    }

    /// Takes the next session that has ended while its viewer was away. `Silent` means that the viewer did not return.
    pub fn poll_ended(&mut self) -> Option<(ViewerInfo, Reason)> {
        self.ended_while_away.pop_front()
    }

    /// The deadline and the number of each viewer that is away.
    fn away(&self) -> impl Iterator<Item = (Instant, u64)> {
        self.all
            .iter()
            .filter_map(|(&number, entry)| Some((entry.away_until()?, number)))
    }

    fn remove_away(&mut self, now: Instant, number: u64, reason: Reason) {
        if let Some(entry) = self.all.remove(&number) {
            push_bounded(
                &mut self.ended_while_away,
                MAX_AWAY,
                (entry.describe(now, number), reason),
            );
        }
    }

    pub fn grant(&self, number: u64) -> Option<Grant> {
        self.all.get(&number).map(|entry| entry.grant.clone())
    }

    pub fn set_path(&mut self, number: u64, peer: SocketAddr, path: String) {
        if let Some(entry) = self.all.get_mut(&number) {
            entry.peer = peer;
            entry.path = path;
        }
    }

    /// Only the first name counts, so that a viewer cannot change its name after it has been accepted.
    pub fn set_name(&mut self, number: u64, name: String) {
        if let Some(entry) = self.all.get_mut(&number).filter(|_| !name.is_empty()) {
            entry.name.get_or_insert(name);
        }
    }

    pub fn join_chat(&mut self, number: u64, sender: ChannelSender<RoomEvent>) {
        if let Some(SessionEntry {
            presence: Presence::Connected { chat, .. },
            ..
        }) = self.all.get_mut(&number)
        {
            *chat = Some(sender);
        }
    }

    /// Sends `event` to each viewer in the chat except `speaker`. Returns how many it was sent to.
    pub fn broadcast(&self, speaker: Option<u64>, event: &RoomEvent) -> usize {
        let mut sent = 0;
        for (&number, entry) in &self.all {
            if let Presence::Connected { chat: Some(chat), .. } = &entry.presence
                && Some(number) != speaker
                && chat.send(event).is_ok()
            {
                sent += 1;
            }
        }
        sent
    }

    pub fn connected(&self) -> usize {
        self.all.len() - self.away().count()
    }

    pub fn viewer(&self, now: Instant, number: u64) -> Option<ViewerInfo> {
        self.all.get(&number).map(|entry| entry.describe(now, number))
    }

    pub fn viewers(&self, now: Instant) -> Vec<ViewerInfo> {
        self.all
            .iter()
            .map(|(&number, entry)| entry.describe(now, number))
            .collect()
    }
}

/// Appends `item`, and drops the oldest item if the queue is full.
pub(super) fn push_bounded<T>(queue: &mut VecDeque<T>, limit: usize, item: T) {
    if queue.len() >= limit {
        queue.pop_front();
    }
    queue.push_back(item);
}

#[cfg(test)]
mod tests;
