//! The life of a session in the registry: reserving a slot, entering, resuming, expiring and leaving.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_protocol::{DeviceId, Ended, Reason, Session};
use tokio::sync::oneshot;

use super::table::{ConnectionId, NewConnection, SessionTable};
use super::{SessionRegistry, SessionSlots, ViewerInfo, sanitize_name};
use crate::access::grant::Grant;
use crate::state::reboot::{RebootStore, RebootingSession};
use crate::support::lock;

/// How often the host checks that a viewer's key still has its access, and that a viewer who is away still has time.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// A slot for a viewer that has authenticated. Dropping this frees the slot.
pub struct SlotReservation {
    sessions: Arc<SessionRegistry>,
    slots: SessionSlots,
}

/// One connection's entry in the registry. Dropping it ends the session; [`Self::close`] can keep the session open for
/// a resume.
pub struct SessionHandle {
    sessions: Arc<SessionRegistry>,
    id: ConnectionId,
    has_broken: bool,
    pub grant: Grant,
}

/// Receives the reason when the registry wants a connection to end.
pub type EndRequest = oneshot::Receiver<Reason>;

/// A viewer that has been admitted, and is ready to be served.
pub struct AdmittedSession {
    pub session: Session,
    pub peer: SocketAddr,
    pub handle: SessionHandle,
    pub end_request: EndRequest,
}

/// Describes a connection's transport and route.
pub fn describe_path(session: &Session) -> String {
    format!("{}, {}", session.connection.transport(), session.connection.route())
}

fn new_connection(session: &Session, peer: SocketAddr) -> (NewConnection, EndRequest) {
    let (end, end_request) = oneshot::channel();
    let connection = NewConnection {
        peer,
        path: describe_path(session),
        time: jiff::Timestamp::now().as_second(),
        end,
    };
    (connection, end_request)
}

impl SessionRegistry {
    pub fn add_slots(&self, count: usize) -> SessionSlots {
        lock(&self.table).add_slots(count)
    }

    pub fn remove_slots(&self, slots: SessionSlots) {
        self.update_table(|table| table.remove_slots(Instant::now(), slots));
    }

    /// What has to be stored for this viewer to return after a reboot, if anything.
    pub fn before_reboot(&self, number: u64) -> Option<RebootingSession> {
        lock(&self.table).before_reboot(number, jiff::Timestamp::now().as_second())
    }

    /// Lets the viewer that has rebooted the machine return to one of `slots`.
    pub fn after_reboot(&self, slots: SessionSlots, store: &RebootStore) {
        if let Some(session) = store.take(jiff::Timestamp::now().as_second()) {
            self.update_table(|table| table.after_reboot(Instant::now(), slots, session));
        }
    }

    /// Lets whoever proves `key` open a second session with the access of viewer `number`.
    pub fn add_companion(&self, number: u64, key: DeviceId) -> Result<(), String> {
        self.update_table(|table| table.add_companion(Instant::now(), number, key))
    }

    /// Waits until a viewer's session has ended for good.
    pub async fn ended(&self, number: u64) {
        let mut changes = self.changes();
        while self.viewer(number).is_some() {
            let _ = changes.changed().await;
        }
    }

    /// How many viewers in `slots` are connected, or have authenticated and wait for consent.
    pub fn occupied(&self, slots: SessionSlots) -> usize {
        lock(&self.table).occupied(slots)
    }

    /// Reserves a slot. This fails during a pause, and when the host is full.
    pub fn reserve(self: &Arc<Self>, slots: SessionSlots) -> Result<SlotReservation, Reason> {
        self.check_unpaused()?;
        lock(&self.table).reserve(slots)?;
        Ok(SlotReservation {
            sessions: self.clone(),
            slots,
        })
    }

    /// Why the host has ended the session that had this resume key, if it has.
    pub fn end_reason(&self, key: DeviceId) -> Option<Reason> {
        lock(&self.table).end_reason(key)
    }

    /// Returns the grant of the session that `key` may resume now.
    pub fn check_resume(&self, slots: SessionSlots, key: DeviceId) -> Result<Grant, Reason> {
        let number = lock(&self.table).find_session(Instant::now(), slots, key)?;
        let grant = lock(&self.table).grant(number).ok_or(Reason::UnknownDevice)?;
        if let Err(reason) = grant.refresh() {
            self.end(number, reason.clone());
            return Err(reason);
        }

        self.check_unpaused()?;
        Ok(grant)
    }

    /// Resumes a session after [`Self::check_resume`]. This fails if the session has been ended since that check.
    pub async fn resume(
        self: &Arc<Self>,
        slots: SessionSlots,
        key: DeviceId,
        mut session: Session,
        peer: SocketAddr,
    ) -> Result<AdmittedSession, Ended> {
        let (connection, end_request) = new_connection(&session, peer);
        match self.update_table(|table| table.resume(Instant::now(), slots, key, connection)) {
            Ok((id, grant)) => Ok(AdmittedSession {
                session,
                peer,
                handle: self.announce(id, grant),
                end_request,
            }),
            Err(reason) => Err(session.connection.close(reason).await),
        }
    }

    /// Notes the connection as the newest, so that the host's user is notified of it.
    fn announce(self: &Arc<Self>, id: ConnectionId, grant: Grant) -> SessionHandle {
        *lock(&self.newest) = self.viewer(id.number).map(|viewer| (id.serial, viewer));
        self.notify_change();
        SessionHandle {
            sessions: self.clone(),
            id,
            has_broken: false,
            grant,
        }
    }

    pub(super) fn end(&self, number: u64, reason: Reason) {
        self.update_table(|table| table.end(Instant::now(), number, reason));
    }

    /// Ends the sessions of viewers who are away and whose time is up or whose device is revoked. It never returns.
    ///
    /// It calls `on_end` for each session that ends while its viewer is away. While nobody is away, it does not poll.
    pub async fn expire_away_sessions(&self, on_end: impl Fn(&ViewerInfo, &Reason)) {
        let mut changes = self.changes();
        loop {
            lock(&self.table).handle_timeout(Instant::now());

            let away_viewers = self.away_viewers();
            for viewer in &away_viewers {
                if let Ok(Err(reason)) = self.grant(viewer.number).map(|grant| grant.refresh()) {
                    self.end(viewer.number, reason);
                }
            }

            let next_ended = || lock(&self.table).poll_ended();
            while let Some((viewer, reason)) = next_ended() {
                on_end(&viewer, &reason);
                self.notify_change();
            }

            tokio::select! {
                _ = changes.changed() => {}
                () = tokio::time::sleep(CHECK_INTERVAL), if !away_viewers.is_empty() => {}
            }
        }
    }

    pub(super) fn update_table<T>(&self, change: impl FnOnce(&mut SessionTable) -> T) -> T {
        let result = change(&mut lock(&self.table));
        self.notify_change();
        result
    }
}

impl SlotReservation {
    /// Adds the session to the registry. With a `resume_key`, the viewer can return after its connection has broken.
    pub fn enter(
        self,
        session: Session,
        peer: SocketAddr,
        grant: Grant,
        resume_key: Option<DeviceId>,
    ) -> AdmittedSession {
        let (connection, end_request) = new_connection(&session, peer);
        let id = self.sessions.update_table(|table| {
            let id = table.enter(self.slots, grant.clone(), resume_key, connection);
            table.set_name(id.number, sanitize_name(grant.member_name().unwrap_or(&session.name)));
            id
        });
        AdmittedSession {
            session,
            peer,
            handle: self.sessions.announce(id, grant),
            end_request,
        }
    }
}

impl Drop for SlotReservation {
    fn drop(&mut self) {
        self.sessions.update_table(|table| table.release(self.slots));
    }
}

impl SessionHandle {
    pub fn number(&self) -> u64 {
        self.id.number
    }

    /// Waits until the viewer's access has ended, and returns why. Meanwhile it applies changes to its permissions.
    pub async fn revoked(&self) -> Reason {
        if !self.grant.has_key() {
            return std::future::pending().await;
        }
        loop {
            if let Err(reason) = self.grant.refresh() {
                return reason;
            }
            tokio::time::sleep(CHECK_INTERVAL).await;
        }
    }

    /// Notes that the connection has moved to another transport.
    pub fn set_path(&self, peer: SocketAddr, path: String) {
        self.sessions
            .update_table(|table| table.set_path(self.id.number, peer, path));
    }

    /// Ends the session for good. Call this before telling the viewer, who may never get the message.
    pub fn end(&self, reason: &Reason) {
        self.sessions.end(self.id.number, reason.clone());
    }

    /// Leaves the registry. After a network failure, the viewer stays in it as away.
    pub fn close(mut self, ended: &Ended) {
        self.has_broken = ended.is_network_failure();
    }
}

impl Drop for SessionHandle {
    fn drop(&mut self) {
        lock(&self.sessions.table).handle_close(Instant::now(), self.id, self.has_broken);
        if self.sessions.connected_count() == 0 {
            self.sessions.clear_chat();
        }
        self.sessions.notify_change();
    }
}
