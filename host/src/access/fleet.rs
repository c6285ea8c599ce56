//! What the host's fleet lets its members do. The connection to the fleet's server keeps this up to date.

use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_fleet::oidc::Verifier;
use farhand_fleet::{Access, Caller, Credential, Fleet, time};
use farhand_protocol::{DeviceId, Reason};
use farhand_system::{Home, StoreError};
use tokio::sync::{Notify, watch};

use crate::state::audit::Identity;
use crate::state::fleet::{FleetMember, FleetStore};

/// How long a login waits for the server's newest policy. After that, the host goes by the one that it has.
const CHECK_TIMEOUT: Duration = Duration::from_secs(5);

pub struct FleetAccess {
    store: FleetStore,
    member: watch::Sender<Option<Arc<FleetMember>>>,
    check_wanted: Notify,
    /// When the last attempt to get the newest policy began, whether or not the server has answered it.
    checked_at: watch::Sender<Instant>,
    verifier: Verifier,
}

impl FleetAccess {
    pub fn load(home: &Home) -> Result<Arc<Self>, StoreError> {
        let store = FleetStore::new(home);
        Ok(Arc::new(Self {
            member: watch::Sender::new(store.load()?.map(Arc::new)),
            verifier: Verifier::with_keys(store.provider_keys().load().ok().flatten().unwrap_or_default()),
            store,
            check_wanted: Notify::new(),
            checked_at: watch::Sender::new(Instant::now()),
        }))
    }

    pub fn member(&self) -> Option<Arc<FleetMember>> {
        self.member.borrow().clone()
    }

    pub fn changes(&self) -> watch::Receiver<Option<Arc<FleetMember>>> {
        self.member.subscribe()
    }

    /// Follows a `join` or a `leave` by another process. A store that cannot be read admits nobody.
    pub fn reload(&self) -> Result<(), StoreError> {
        let loaded = self.store.load();
        let stored = loaded.as_ref().ok().and_then(Option::as_ref);
        self.member.send_if_modified(|member| {
            let has_changed = member.as_ref().map(|it| &it.membership) != stored.map(|it| &it.membership);
            if has_changed {
                *member = stored.cloned().map(Arc::new);
            }
            has_changed
        });
        loaded.map(drop)
    }

    /// Enforces a later policy, even if it cannot be saved.
    pub fn accept(&self, fleet: Fleet) {
        if let Err(error) = self.store.save_policy(&fleet) {
            log::warn!("the fleet's new policy holds only until the host stops: {error}");
        }
        self.member.send_modify(|member| {
            if let Some(member) = member
                .as_mut()
                .filter(|member| fleet.check_follows(&member.fleet).is_ok())
            {
                Arc::make_mut(member).fleet = fleet;
            }
        });
    }

    /// Has the server asked for its newest policy, and waits briefly for the result.
    pub async fn check_for_changes(&self) {
        let now = Instant::now();
        let mut checked_at = self.checked_at.subscribe();
        self.want_check();
        let _ = tokio::time::timeout(CHECK_TIMEOUT, checked_at.wait_for(|&began| began >= now)).await;
    }

    pub fn want_check(&self) {
        self.check_wanted.notify_one();
    }

    /// Waits until a login needs the newest policy.
    pub async fn check_wanted(&self) {
        self.check_wanted.notified().await;
    }

    pub fn finish_check(&self, began: Instant) {
        self.checked_at.send_replace(began);
    }

    /// Verifies the caller's ID token. One that fails counts as none, and the reason is returned too.
    pub async fn identify(&self, key: DeviceId, id_token: Option<String>) -> (Caller, Option<String>) {
        let member = self.member();
        let fleet = member.as_ref().map(|member| &member.fleet);
        let mut caller = Caller { key, signed_in: None };
        let (Some(fleet), Some(token)) = (fleet, id_token) else {
            return (caller, None);
        };
        let Some(provider) = &fleet.policy.provider else {
            return (caller, None);
        };

        let before = self.verifier.keys();
        let verdict = self.verifier.verify(provider, &token, fleet.id, key, time::now()).await;
        let keys = self.verifier.keys();
        if !Arc::ptr_eq(&before, &keys)
            && let Err(error) = self.store.provider_keys().update(|_| Arc::unwrap_or_clone(keys))
        {
            log::warn!("{error}");
        }

        caller.signed_in = verdict.clone().ok();
        (caller, verdict.err())
    }

    /// What a caller who has no access has proved.
    pub fn identity_of_refused(&self, caller: &Caller) -> Identity {
        if let Some(signed_in) = &caller.signed_in {
            return Identity::by_key("fleet-sign-in", signed_in.name(), caller.key);
        }
        Identity {
            who: self
                .member()
                .and_then(|member| member.fleet.last_name_of(caller.key).cloned()),
            ..Identity::by_key("fleet-key", "", caller.key)
        }
    }

    /// What `caller` may do now.
    pub fn access(&self, caller: &Caller) -> Result<Access, Reason> {
        let member = self.member();
        let Some((member, host)) = member.as_ref().and_then(|member| Some((member, member.host()?))) else {
            return Err(Reason::not_granted("the host is no longer in the fleet"));
        };
        let access = member.fleet.access(caller, &host.tags, time::now());
        access.map_err(Reason::not_granted)
    }
}

pub fn identity(access: &Access, key: DeviceId) -> Identity {
    let credential = match access.credential {
        Credential::Administrator => "fleet-administrator",
        Credential::Key => "fleet-key",
        Credential::SignIn => "fleet-sign-in",
    };
    Identity::by_key(credential, &access.who, key)
}
