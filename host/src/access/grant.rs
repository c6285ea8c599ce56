//! What one admitted viewer may do, and what that depends on.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use farhand_protocol::{DeviceId, Permissions};
use tokio::sync::watch;

use crate::devices::Devices;
use crate::lock;

/// Clones share it. A resumed session keeps it, and so do the watchers and schedules that the viewer's plans start.
#[derive(Clone)]
pub struct Pass(Arc<Shared>);

struct Shared {
    permissions: watch::Sender<Permissions>,
    is_dismissed: AtomicBool,
    device: Option<PairedDevice>,
}

/// The entry in the list of devices that a pass depends on.
struct PairedDevice {
    list: Devices,
    key: DeviceId,
    /// The permissions of a device that has none of its own.
    usual: Permissions,
    is_proved: bool,
    /// What the list gave when it was last read.
    listed: Mutex<Permissions>,
}

impl PairedDevice {
    /// `None` if the device has been revoked. An unproved key can take permissions away, and can add none.
    fn look_up(&self) -> Option<Permissions> {
        let own = self.list.permissions(self.key, self.usual)?;
        Some(
            own.iter()
                .filter(|&it| self.is_proved || self.usual.contains(it))
                .collect(),
        )
    }
}

impl Pass {
    /// For a viewer whose device is not paired.
    pub fn new(permissions: Permissions) -> Self {
        Self::with(permissions, None)
    }

    /// `None` if `key` is not on the list.
    pub fn of_device(list: &Devices, key: DeviceId, usual: Permissions, is_proved: bool) -> Option<Self> {
        let device = PairedDevice {
            list: list.clone(),
            key,
            usual,
            is_proved,
            listed: usual.into(),
        };

        let permissions = device.look_up()?;
        *lock(&device.listed) = permissions;
        Some(Self::with(permissions, Some(device)))
    }

    fn with(permissions: Permissions, device: Option<PairedDevice>) -> Self {
        Self(Arc::new(Shared {
            permissions: watch::Sender::new(permissions),
            is_dismissed: false.into(),
            device,
        }))
    }

    pub fn permissions(&self) -> Permissions {
        *self.0.permissions.borrow()
    }

    pub fn permission_changes(&self) -> watch::Receiver<Permissions> {
        self.0.permissions.subscribe()
    }

    pub fn allow(&self, permissions: Permissions) {
        self.0.permissions.send_replace(permissions);
    }

    pub fn has_device(&self) -> bool {
        self.0.device.is_some()
    }

    pub(super) fn dismiss(&self) {
        self.0.is_dismissed.store(true, SeqCst);
    }

    /// Whether the host's user has disconnected the viewer, or revoked its device.
    pub fn is_withdrawn(&self) -> bool {
        self.0.is_dismissed.load(SeqCst) || !self.renew()
    }

    /// Applies any change to the permissions of its device. Returns false if that has been revoked.
    pub fn renew(&self) -> bool {
        let Some(device) = &self.0.device else { return true };
        let Some(own) = device.look_up() else { return false };
        if std::mem::replace(&mut *lock(&device.listed), own) != own {
            self.allow(own);
        }
        true
    }
}
