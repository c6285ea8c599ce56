//! The session of a viewer that has rebooted this machine. It is stored so that the viewer can return without a secret.

use std::net::SocketAddr;
use std::time::Duration;

use farhand_protocol::{DeviceId, Permissions};
use farhand_system::{Home, Store, StoreError};
use serde::{Deserialize, Serialize};

use super::audit::Identity;

/// A host that starts later than this after the request does not let the viewer back in.
const MAX_AGE: Duration = Duration::from_secs(15 * 60);

#[derive(Serialize, Deserialize)]
pub struct RebootingSession {
    pub resume_key: DeviceId,
    pub permissions: Permissions,
    pub peer: SocketAddr,
    pub name: Option<String>,
    #[serde(default)]
    pub identity: Identity,
    /// When the session began, in seconds since 1970.
    pub since: i64,
    /// When the reboot was asked for, in the same way.
    pub requested_at: i64,
}

pub struct RebootStore(Store<RebootingSession>);

impl RebootStore {
    pub fn new(home: &Home) -> Self {
        Self(home.store("reboot.json", 1))
    }

    pub fn save(&self, session: RebootingSession) -> Result<(), StoreError> {
        self.0.update(|_| session).map(drop)
    }

    /// Removes the stored session, and returns it unless it is too old at `now`. So it can be used only once.
    pub fn take(&self, now: i64) -> Option<RebootingSession> {
        let loaded = self.0.load();
        let is_removed = std::fs::remove_file(self.0.path()).is_ok();
        let session = loaded
            .inspect_err(|error| log::warn!("the viewer that has rebooted this machine must log in again: {error}"))
            .ok()??;

        let is_recent = now.abs_diff(session.requested_at) <= MAX_AGE.as_secs();
        (is_removed && is_recent).then_some(session)
    }
}

#[cfg(test)]
mod tests {
    use farhand_protocol::DeviceKey;

    use super::*;

    #[test]
    fn a_session_is_returned_once_and_only_while_it_is_recent() {
        let folder = tempfile::tempdir().unwrap();
        let store = RebootStore::new(&Home::at(folder.path().into()));
        let save = || {
            let session = RebootingSession {
                identity: Identity::default(),
                resume_key: DeviceKey::generate().id(),
                permissions: Permissions::default(),
                peer: ([127, 0, 0, 1], 1).into(),
                name: None,
                since: 0,
                requested_at: 1000,
            };
            store.save(session).unwrap();
        };

        save();
        assert_eq!([1900, 1900].map(|now| store.take(now).is_some()), [true, false]);

        save();
        assert_eq!([1901, 1000].map(|now| store.take(now).is_some()), [false, false]);
    }
}
