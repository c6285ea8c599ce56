//! Who is in, and until when: the viewers that are connected, and those that are away and may return.
//!
//! This does no I/O, and the caller supplies the time.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use farhand_protocol::message::RoomEvent;
use farhand_protocol::{DeviceId, Outlet, Permissions, Reason};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::Pass;

/// How long a viewer has to return after its connection has broken.
const RETURN_TIME: Duration = Duration::from_secs(5 * 60);
/// Beyond this many, the viewer that has been away longest loses its session.
const MAX_AWAY: usize = 64;
const MAX_ENDED_KEYS: usize = 1024;

/// The seats of one host. A host that a plan starts has its own, and a resume key works only at the host that took it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Seats {
    id: u64,
    count: usize,
}

/// A new connection of a viewer.
pub struct Arrival {
    pub peer: SocketAddr,
    /// Its transport and route.
    pub path: String,
    /// In seconds since 1970.
    pub time: i64,
    /// Tells the connection why it has to end.
    pub end: oneshot::Sender<Reason>,
}

/// Names one connection. A viewer keeps its number when it returns, and gets a new serial.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ConnectionId {
    pub number: u64,
    pub serial: u64,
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
    /// Only for a viewer that is away: how many more seconds it has to return.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub may_return_for: Option<u64>,
}

#[derive(Default)]
pub struct Members {
    last_number: u64,
    last_serial: u64,
    last_seats_id: u64,
    all: BTreeMap<u64, Member>,
    /// One entry for each viewer that has proved itself and is not in yet.
    reserved: Vec<Seats>,
    /// The resume keys of the sessions that the host has ended, so that a viewer which missed the reason gets it.
    ended_keys: VecDeque<(DeviceId, Reason)>,
    /// The sessions that have ended while their viewer was away, and that nobody has logged yet.
    ended_while_away: VecDeque<(Viewer, Reason)>,
}

struct Member {
    seats: Seats,
    peer: SocketAddr,
    path: String,
    since: i64,
    name: Option<String>,
    pass: Pass,
    /// Without one, it cannot return.
    resume_key: Option<DeviceId>,
    presence: Presence,
}

enum Presence {
    Connected {
        serial: u64,
        end: Option<oneshot::Sender<Reason>>,
        /// The way to it, once it has joined the chat.
        room: Option<Outlet<RoomEvent>>,
    },
    Away {
        until: Instant,
    },
}

impl Member {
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

    fn describe(&self, now: Instant, number: u64) -> Viewer {
        Viewer {
            number,
            peer: self.peer,
            name: self.name.clone(),
            path: self.path.clone(),
            permissions: self.pass.permissions(),
            since: self.since,
            may_return_for: self
                .away_until()
                .map(|until| until.saturating_duration_since(now).as_secs()),
        }
    }
}

impl Members {
    pub fn add_seats(&mut self, count: usize) -> Seats {
        self.last_seats_id += 1;
        Seats {
            id: self.last_seats_id,
            count,
        }
    }

    /// Ends every session in `seats`, because their host has stopped.
    pub fn remove_seats(&mut self, now: Instant, seats: Seats) {
        self.end_all(now, |member| member.seats == seats, &Reason::HostStopped);
    }

    /// How many of `seats` have a viewer that is connected, or that is about to be.
    pub fn taken(&self, seats: Seats) -> usize {
        let connected = self
            .all
            .values()
            .filter(|member| member.seats == seats && member.away_until().is_none());
        connected.count() + self.reserved.iter().filter(|&&reserved| reserved == seats).count()
    }

    /// Reserves a seat for a newcomer, until [`Self::release`].
    ///
    /// Viewers that are away keep their seats. They keep at most a quarter, so that crashed ones cannot fill the host.
    pub fn reserve(&mut self, seats: Seats) -> Result<(), Reason> {
        let away = self
            .all
            .values()
            .filter(|member| member.seats == seats && member.away_until().is_some());
        let kept = away.count().min(seats.count / 4);
        if self.taken(seats) + kept >= seats.count {
            return Err(Reason::Full);
        }

        self.reserved.push(seats);
        Ok(())
    }

    pub fn release(&mut self, seats: Seats) {
        if let Some(index) = self.reserved.iter().position(|&reserved| reserved == seats) {
            self.reserved.swap_remove(index);
        }
    }

    /// Lets a newcomer in. Its `resume_key` is unproved, so it cannot take one that another session has.
    pub fn enter(&mut self, seats: Seats, pass: Pass, resume_key: Option<DeviceId>, arrival: Arrival) -> ConnectionId {
        let resume_key = resume_key.filter(|&key| self.all.values().all(|member| member.resume_key != Some(key)));
        self.ended_keys.retain(|&(key, _)| Some(key) != resume_key);
        self.last_number += 1;
        self.last_serial += 1;

        let Arrival { peer, path, time, end } = arrival;
        let presence = Presence::Connected {
            serial: self.last_serial,
            end: Some(end),
            room: None,
        };
        let member = Member {
            seats,
            peer,
            path,
            since: time,
            name: None,
            pass,
            resume_key,
            presence,
        };

        self.all.insert(self.last_number, member);
        ConnectionId {
            number: self.last_number,
            serial: self.last_serial,
        }
    }

    /// The number of the session that `key` may return to now.
    pub fn find_session(&mut self, now: Instant, seats: Seats, key: DeviceId) -> Result<u64, Reason> {
        self.handle_timeout(now);

        let found = self
            .all
            .iter()
            .find(|(_, member)| member.seats == seats && member.resume_key == Some(key));
        let Some((&number, member)) = found else {
            return Err(self.why_ended(key).unwrap_or(Reason::UnknownDevice));
        };

        // If the host has not noticed the break yet, the viewer still has its seat.
        if member.away_until().is_some() && self.taken(seats) >= seats.count {
            return Err(Reason::Full);
        }
        Ok(number)
    }

    /// Why the host has ended the session that had this resume key, if it has.
    pub fn why_ended(&self, key: DeviceId) -> Option<Reason> {
        self.ended_keys
            .iter()
            .find(|(ended, _)| *ended == key)
            .map(|(_, reason)| reason.clone())
    }

    /// Lets a viewer back into its session, in place of any connection that the session still has.
    pub fn resume(
        &mut self,
        now: Instant,
        seats: Seats,
        key: DeviceId,
        arrival: Arrival,
    ) -> Result<(ConnectionId, Pass), Reason> {
        let number = self.find_session(now, seats, key)?;
        let member = self.all.get_mut(&number).ok_or(Reason::UnknownDevice)?;
        member.end_connection(Reason::Resumed);
        self.last_serial += 1;
        member.peer = arrival.peer;
        member.path = arrival.path;
        member.presence = Presence::Connected {
            serial: self.last_serial,
            end: Some(arrival.end),
            room: None,
        };

        Ok((
            ConnectionId {
                number,
                serial: self.last_serial,
            },
            member.pass.clone(),
        ))
    }

    /// Ends a session for good. From this moment its viewer cannot return, whether or not it gets the `reason`.
    pub fn end(&mut self, now: Instant, number: u64, reason: Reason) {
        let Some(member) = self.all.get_mut(&number) else {
            return;
        };

        if let Some(key) = member.resume_key.take() {
            push_within(&mut self.ended_keys, MAX_ENDED_KEYS, (key, reason.clone()));
        }

        if member.away_until().is_none() {
            return member.end_connection(reason);
        }

        self.remove_away(now, number, reason);
    }

    /// Ends the sessions of paired devices, which would otherwise wait for a host that has stopped.
    pub fn end_paired(&mut self, now: Instant, reason: &Reason) {
        self.end_all(now, |member| member.pass.has_device(), reason);
    }

    fn end_all(&mut self, now: Instant, is_meant: impl Fn(&Member) -> bool, reason: &Reason) {
        let numbers: Vec<u64> = self
            .all
            .iter()
            .filter(|(_, member)| is_meant(member))
            .map(|(&it, _)| it)
            .collect();

        for number in numbers {
            self.end(now, number, reason.clone());
        }
    }

    /// A connection has closed. The viewer is away if the connection `has_broken` and the session can be resumed.
    pub fn handle_close(&mut self, now: Instant, id: ConnectionId, has_broken: bool) {
        let Some(member) = self.all.get_mut(&id.number) else {
            return;
        };

        if !matches!(member.presence, Presence::Connected { serial, .. } if serial == id.serial) {
            return;
        }

        if !has_broken || member.resume_key.is_none() {
            self.all.remove(&id.number);
            return;
        }

        member.presence = Presence::Away {
            until: now + RETURN_TIME,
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

    /// A session that has ended while its viewer was away. `Silent` means that the viewer has not returned.
    pub fn poll_ended(&mut self) -> Option<(Viewer, Reason)> {
        self.ended_while_away.pop_front()
    }

    fn away(&self) -> impl Iterator<Item = (Instant, u64)> {
        self.all
            .iter()
            .filter_map(|(&number, member)| Some((member.away_until()?, number)))
    }

    fn remove_away(&mut self, now: Instant, number: u64, reason: Reason) {
        if let Some(member) = self.all.remove(&number) {
            push_within(
                &mut self.ended_while_away,
                MAX_AWAY,
                (member.describe(now, number), reason),
            );
        }
    }

    pub fn pass(&self, number: u64) -> Option<Pass> {
        self.all.get(&number).map(|member| member.pass.clone())
    }

    /// The first name stands, so that a viewer stays who it was when it was let in.
    pub fn name(&mut self, number: u64, name: String) {
        if let Some(member) = self.all.get_mut(&number).filter(|_| !name.is_empty()) {
            member.name.get_or_insert(name);
        }
    }

    pub fn join_room(&mut self, number: u64, outlet: Outlet<RoomEvent>) {
        if let Some(Member {
            presence: Presence::Connected { room, .. },
            ..
        }) = self.all.get_mut(&number)
        {
            *room = Some(outlet);
        }
    }

    /// Sends `event` to each viewer in the chat, but not to `speaker`. Returns how many are told.
    pub fn tell_room(&self, speaker: Option<u64>, event: &RoomEvent) -> usize {
        let is_told = |(&number, member): (&u64, &Member)| match &member.presence {
            Presence::Connected { room: Some(room), .. } => Some(number) != speaker && room.send(event).is_ok(),
            _ => false,
        };
        self.all.iter().filter(|&entry| is_told(entry)).count()
    }

    pub fn connected(&self) -> usize {
        self.all.len() - self.away().count()
    }

    pub fn viewer(&self, now: Instant, number: u64) -> Option<Viewer> {
        self.all.get(&number).map(|member| member.describe(now, number))
    }

    pub fn viewers(&self, now: Instant) -> Vec<Viewer> {
        self.all
            .iter()
            .map(|(&number, member)| member.describe(now, number))
            .collect()
    }
}

/// Drops the oldest item if the queue is full.
pub(super) fn push_within<T>(queue: &mut VecDeque<T>, limit: usize, item: T) {
    if queue.len() >= limit {
        queue.pop_front();
    }
    queue.push_back(item);
}

#[cfg(test)]
mod tests;
