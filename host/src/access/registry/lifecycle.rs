//! How a viewer gets onto the roster and off it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_protocol::{DeviceId, Ended, Reason, Session};
use tokio::sync::oneshot;

use super::members::{Arrival, ConnectionId, Members};
use super::{Pass, Roster, Seats, Viewer, tidy_name};
use crate::lock;

/// How often the host checks that a session's device is still paired, and that an absent viewer still has time.
const CHECK: Duration = Duration::from_secs(1);

/// A seat for a viewer that has proved itself. Dropping this gives the seat back.
pub struct Reservation {
    roster: Arc<Roster>,
    seats: Seats,
}

/// One connection's entry on the roster. Dropping this ends the session; [`Self::close`] can keep it for a return.
pub struct Membership {
    roster: Arc<Roster>,
    id: ConnectionId,
    has_broken: bool,
    pub pass: Pass,
}

/// Hears why the roster wants a connection to end.
pub type EndOrder = oneshot::Receiver<Reason>;

/// A viewer that is in.
pub struct Admitted {
    pub session: Session,
    pub peer: SocketAddr,
    pub membership: Membership,
    pub end_order: EndOrder,
}

/// A connection's transport and route.
pub fn path_of(session: &Session) -> String {
    format!("{}, {}", session.connection.transport(), session.connection.route())
}

fn arrival(session: &Session, peer: SocketAddr) -> (Arrival, EndOrder) {
    let (end, end_order) = oneshot::channel();
    (
        Arrival {
            peer,
            path: path_of(session),
            time: jiff::Timestamp::now().as_second(),
            end,
        },
        end_order,
    )
}

impl Roster {
    pub fn add_seats(&self, count: usize) -> Seats {
        lock(&self.members).add_seats(count)
    }

    pub fn remove_seats(&self, seats: Seats) {
        self.change_members(|members| members.remove_seats(Instant::now(), seats));
    }

    /// How many viewers in `seats` are connected, or have proved themselves and wait.
    pub fn taken(&self, seats: Seats) -> usize {
        lock(&self.members).taken(seats)
    }

    /// Refuses during a pause, and when the host is full.
    pub fn reserve(self: &Arc<Self>, seats: Seats) -> Result<Reservation, Reason> {
        self.check_unpaused()?;
        lock(&self.members).reserve(seats)?;
        Ok(Reservation {
            roster: self.clone(),
            seats,
        })
    }

    /// Why the host has ended the session that had this resume key, if it has.
    pub fn why_ended(&self, key: DeviceId) -> Option<Reason> {
        lock(&self.members).why_ended(key)
    }

    /// The pass of the session that `key` may return to now.
    pub fn check_return(&self, seats: Seats, key: DeviceId) -> Result<Pass, Reason> {
        let number = lock(&self.members).find_session(Instant::now(), seats, key)?;
        let pass = lock(&self.members).pass(number).ok_or(Reason::UnknownDevice)?;
        if !pass.renew() {
            self.end(number, Reason::Revoked);
            return Err(Reason::Revoked);
        }

        self.check_unpaused()?;
        Ok(pass)
    }

    /// Lets a viewer back in after [`Self::check_return`]. Its session may have been ended since.
    pub async fn resume(
        self: &Arc<Self>,
        seats: Seats,
        key: DeviceId,
        mut session: Session,
        peer: SocketAddr,
    ) -> Result<Admitted, Ended> {
        let (arrival, end_order) = arrival(&session, peer);
        match self.change_members(|members| members.resume(Instant::now(), seats, key, arrival)) {
            Ok((id, pass)) => Ok(Admitted {
                session,
                peer,
                membership: self.announce(id, pass),
                end_order,
            }),
            Err(reason) => Err(session.connection.close(reason).await),
        }
    }

    fn announce(self: &Arc<Self>, id: ConnectionId, pass: Pass) -> Membership {
        *lock(&self.newest) = self.viewer(id.number).map(|viewer| (id.serial, viewer));
        self.touch();
        Membership {
            roster: self.clone(),
            id,
            has_broken: false,
            pass,
        }
    }

    pub(super) fn end(&self, number: u64, reason: Reason) {
        self.change_members(|members| members.end(Instant::now(), number, reason));
    }

    /// Ends the sessions of absent viewers whose time is up or whose device is revoked. `on_end` hears of each session
    /// that ends while its viewer is away. While nobody is away, this does nothing.
    pub async fn watch_absent(&self, on_end: impl Fn(&Viewer, &Reason)) {
        let mut changes = self.changes();
        loop {
            lock(&self.members).handle_timeout(Instant::now());

            let absent = self.absent();
            for viewer in &absent {
                if self.pass(viewer.number).is_ok_and(|pass| !pass.renew()) {
                    self.end(viewer.number, Reason::Revoked);
                }
            }

            let next_ended = || lock(&self.members).poll_ended();
            while let Some((viewer, reason)) = next_ended() {
                on_end(&viewer, &reason);
                self.touch();
            }

            tokio::select! {
                _ = changes.changed() => {}
                () = tokio::time::sleep(CHECK), if !absent.is_empty() => {}
            }
        }
    }

    pub(super) fn change_members<T>(&self, change: impl FnOnce(&mut Members) -> T) -> T {
        let result = change(&mut lock(&self.members));
        self.touch();
        result
    }
}

impl Reservation {
    /// Puts the viewer on the roster. With a `resume_key`, it can return after its connection has broken.
    pub fn enter(self, session: Session, peer: SocketAddr, pass: Pass, resume_key: Option<DeviceId>) -> Admitted {
        let (arrival, end_order) = arrival(&session, peer);
        let id = self.roster.change_members(|members| {
            let id = members.enter(self.seats, pass.clone(), resume_key, arrival);
            members.name(id.number, tidy_name(&session.name));
            id
        });
        Admitted {
            session,
            peer,
            membership: self.roster.announce(id, pass),
            end_order,
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.roster.change_members(|members| members.release(self.seats));
    }
}

impl Membership {
    pub fn number(&self) -> u64 {
        self.id.number
    }

    /// Waits until the session's device has been revoked. Meanwhile it applies changes to the device's permissions.
    pub async fn revoked(&self) {
        if !self.pass.has_device() {
            return std::future::pending().await;
        }
        while self.pass.renew() {
            tokio::time::sleep(CHECK).await;
        }
    }

    /// The host has decided to end the session. Call this before the viewer is told, as the viewer may never hear it.
    pub fn end(&self, reason: &Reason) {
        self.roster.end(self.id.number, reason.clone());
    }

    /// If the network is to blame, the viewer stays on the roster as away.
    pub fn close(mut self, ended: &Ended) {
        self.has_broken = ended.is_breakdown();
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        lock(&self.roster.members).handle_close(Instant::now(), self.id, self.has_broken);
        if self.roster.count() == 0 {
            self.roster.clear_chat();
        }
        self.roster.touch();
    }
}
