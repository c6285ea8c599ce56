//! The permissions of one admitted viewer, which follow its paired device or its grant in the fleet.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use farhand_fleet::{Access, Caller};
use farhand_protocol::{DeviceId, Permissions, Reason};
use tokio::sync::watch;

use super::fleet::{self, FleetAccess};
use crate::state::audit::Identity;
use crate::state::devices::DeviceStore;
use crate::support::lock;

/// What one viewer may do. Clones share the same state.
///
/// A resumed session keeps its grant, and so do the background tasks that the viewer's plans start.
#[derive(Clone)]
pub struct Grant(Arc<Shared>);

struct Shared {
    permissions: watch::Sender<Permissions>,
    is_dismissed: AtomicBool,
    identity: Identity,
    source: Source,
}

/// What a grant depends on.
enum Source {
    /// A secret, which has been checked once.
    Secret,
    Device(PairedDevice),
    Fleet(FleetCaller),
}

struct FleetCaller {
    fleet: Arc<FleetAccess>,
    caller: Caller,
    /// Whether the host's user is asked about this session.
    is_asked: bool,
    /// The permissions that the policy gave when it was last read.
    last_read: Mutex<Permissions>,
}

impl FleetCaller {
    fn look_up(&self) -> Result<Permissions, Reason> {
        let access = self.fleet.access(&self.caller)?;
        let permissions = if self.is_asked {
            access.permissions
        } else {
            access.unasked
        };
        if permissions.iter().next().is_none() {
            return Err(Reason::not_granted(
                "the host's user must now accept each session; connect again",
            ));
        }
        Ok(permissions)
    }
}

/// The entry in the store of paired devices that a grant depends on.
struct PairedDevice {
    store: DeviceStore,
    key: DeviceId,
    /// The permissions of a device that has none of its own.
    default_permissions: Permissions,
    is_proved: bool,
    /// The permissions that the store gave when it was last read.
    last_read: Mutex<Permissions>,
}

impl PairedDevice {
    /// Returns the device's current permissions, or `None` if it has been revoked.
    ///
    /// A key that the viewer has not proved can take permissions away, but cannot add any.
    fn look_up(&self) -> Option<Permissions> {
        let stored = self.store.permissions(self.key, self.default_permissions)?;
        let is_granted = |&permission: &_| self.is_proved || self.default_permissions.contains(permission);
        Some(stored.iter().filter(is_granted).collect())
    }
}

impl Grant {
    /// Makes a grant for a viewer that has proved a secret, and whose device is not paired.
    pub fn new(permissions: Permissions, identity: Identity) -> Self {
        Self::with(permissions, identity, Source::Secret)
    }

    /// Makes a grant that follows the fleet's policy, which gives `caller` this `access` now.
    pub fn for_member(fleet: Arc<FleetAccess>, caller: Caller, access: &Access) -> Self {
        let identity = fleet::identity(access, caller.key);
        let member = FleetCaller {
            fleet,
            caller,
            is_asked: access.needs_consent(),
            last_read: access.permissions.into(),
        };
        Self::with(access.permissions, identity, Source::Fleet(member))
    }

    /// Makes a grant that follows the paired device `key`. Returns `None` if that is not paired.
    ///
    /// `secret` is what the viewer has logged in with, unless that was the key itself.
    pub fn for_device(
        store: &DeviceStore,
        key: DeviceId,
        default_permissions: Permissions,
        is_proved: bool,
        secret: Option<&Identity>,
    ) -> Option<Self> {
        let mut identity = Identity::default();
        if is_proved {
            identity = Identity::by_key("paired-device", &store.name(key)?, key);
        }
        if let Some(secret) = secret {
            identity.credential.clone_from(&secret.credential);
        }

        let device = PairedDevice {
            store: store.clone(),
            key,
            default_permissions,
            is_proved,
            last_read: default_permissions.into(),
        };

        let permissions = device.look_up()?;
        *lock(&device.last_read) = permissions;
        Some(Self::with(permissions, identity, Source::Device(device)))
    }

    fn with(permissions: Permissions, identity: Identity, source: Source) -> Self {
        Self(Arc::new(Shared {
            permissions: watch::Sender::new(permissions),
            is_dismissed: false.into(),
            identity,
            source,
        }))
    }

    pub fn identity(&self) -> &Identity {
        &self.0.identity
    }

    pub fn permissions(&self) -> Permissions {
        *self.0.permissions.borrow()
    }

    pub fn permission_changes(&self) -> watch::Receiver<Permissions> {
        self.0.permissions.subscribe()
    }

    pub fn set_permissions(&self, permissions: Permissions) {
        self.0.permissions.send_replace(permissions);
    }

    pub fn is_paired(&self) -> bool {
        matches!(self.0.source, Source::Device(_))
    }

    /// The viewer's name in the fleet, if it has logged in as a member.
    pub fn member_name(&self) -> Option<&str> {
        let is_member = matches!(self.0.source, Source::Fleet(_));
        self.0.identity.who.as_deref().filter(|_| is_member)
    }

    /// Whether the fleet's policy demands that the host's user accepts the session.
    pub fn needs_consent(&self) -> bool {
        matches!(&self.0.source, Source::Fleet(member) if member.is_asked)
    }

    /// Whether the viewer has a key that lets it in again, and that can be revoked.
    pub fn has_key(&self) -> bool {
        !matches!(self.0.source, Source::Secret)
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(super) fn dismiss(&self) {
        self.0.is_dismissed.store(true, SeqCst);
    }

    /// Whether the host's user has disconnected the viewer, or its access has ended.
    pub fn is_withdrawn(&self) -> bool {
        self.is_dismissed() || self.refresh().is_err()
    }

    pub fn is_dismissed(&self) -> bool {
        self.0.is_dismissed.load(SeqCst)
    }

    /// Applies any change to what the device or the member may do. It fails if that access has ended.
    pub fn refresh(&self) -> Result<(), Reason> {
        match &self.0.source {
            Source::Secret => {}
            Source::Device(device) => {
                let current = device.look_up().ok_or(Reason::Revoked)?;
                if std::mem::replace(&mut *lock(&device.last_read), current) != current {
                    self.set_permissions(current);
                }
            }
            // A running session only loses permissions, so that it keeps within what the host's user has accepted.
            Source::Fleet(member) => {
                let current = member.look_up()?;
                if std::mem::replace(&mut *lock(&member.last_read), current) != current {
                    let kept = self
                        .permissions()
                        .iter()
                        .filter(|&permission| current.contains(permission));
                    self.set_permissions(kept.collect());
                }
            }
        }
        Ok(())
    }
}
