//! The paired devices, which log in with their key and need no secret. They are stored in `devices.json`.

use std::sync::Arc;

use farhand_fleet::time::now;
use farhand_protocol::{DeviceId, Permissions};
use farhand_system::{Home, StoreError};
use serde::{Deserialize, Serialize};

use super::rule_file::{RuleFile, unsaved_warning};

const MAX_DEVICES: usize = 1000;

/// The store of paired devices. Clones share the changes that could not be saved.
#[derive(Clone)]
pub struct DeviceStore(Arc<RuleFile<DeviceList>>);

#[derive(Default, Serialize, Deserialize)]
struct DeviceList {
    devices: Vec<Device>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Device {
    pub key: DeviceId,
    pub name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub permissions: Option<Permissions>,
    /// When it was paired and when it last logged in, in seconds since 1970. An earlier release has stored neither.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub paired_at: Option<i64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub used_at: Option<i64>,
}

/// A change to one device.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct DeviceChange {
    pub key: DeviceId,
    /// The device's new permissions. `None` revokes the device.
    pub permissions: Option<Permissions>,
}

impl DeviceChange {
    fn apply(self, list: &mut DeviceList) {
        let Some(index) = list.devices.iter().position(|device| device.key == self.key) else {
            return;
        };
        match self.permissions {
            Some(own_permissions) => list.devices[index].permissions = Some(own_permissions),
            None => list.devices.retain(|device| device.key != self.key),
        }
    }
}

impl DeviceStore {
    pub fn new(home: &Home) -> Self {
        Self(RuleFile::new(home.store("devices.json", 1)))
    }

    pub fn all(&self) -> Result<Vec<Device>, StoreError> {
        Ok(self.0.load()?.devices)
    }

    pub fn contains(&self, key: DeviceId) -> bool {
        self.permissions(key, Permissions::default()).is_some()
    }

    /// Returns the device's own permissions, or else the default ones.
    ///
    /// Returns `None` if the device is not paired. A list that cannot be read admits nobody.
    pub fn permissions(&self, key: DeviceId, default_permissions: Permissions) -> Option<Permissions> {
        let devices = self.all().inspect_err(|error| log::warn!("{error}")).ok()?;
        let device = devices.iter().find(|device| device.key == key)?;
        Some(device.permissions.unwrap_or(default_permissions))
    }

    /// Pairs a device, or logs why it cannot. A new device gets `own_permissions`; a known one only gets the new name.
    pub fn add(&self, key: DeviceId, name: String, own_permissions: Option<Permissions>) {
        let mut is_full = false;
        let saved = self.0.save(|list| {
            is_full = list.devices.len() >= MAX_DEVICES && list.devices.iter().all(|device| device.key != key);
            match list.devices.iter_mut().find(|device| device.key == key) {
                Some(device) => device.name = name.clone(),
                None if is_full => {}
                None => list.devices.push(Device {
                    key,
                    name: name.clone(),
                    permissions: own_permissions,
                    paired_at: Some(now()),
                    used_at: Some(now()),
                }),
            }
        });

        match saved {
            Err(error) => log::warn!("the device {key} ({name}) is not paired: {error}"),
            Ok(()) if is_full => {
                log::warn!("the device {key} ({name}) is not paired, as the limit is {MAX_DEVICES}; revoke some")
            }
            Ok(()) => log::info!("pairing the device {key} ({name}); `farhand-host devices revoke {key}` undoes that"),
        }
    }

    /// The name under which a device is paired.
    pub fn name(&self, key: DeviceId) -> Option<String> {
        let device = self.all().ok()?.into_iter().find(|device| device.key == key)?;
        Some(device.name)
    }

    /// Notes that a device has logged in. The file is written at most once a minute for each.
    pub fn record_use(&self, key: DeviceId) {
        let is_due = |device: &Device| device.key == key && device.used_at.is_none_or(|at| now().abs_diff(at) >= 60);
        if !self.all().is_ok_and(|devices| devices.iter().any(is_due)) {
            return;
        }

        let saved = self.0.save(|list| {
            if let Some(device) = list.devices.iter_mut().find(|device| device.key == key) {
                device.used_at = Some(now());
            }
        });
        if let Err(error) = saved {
            log::warn!("the time of this login is not in the list of devices: {error}");
        }
    }

    /// Saves `change`. If that fails, the change has no effect.
    pub fn save(&self, change: DeviceChange) -> Result<(), StoreError> {
        self.0.save(|list| change.apply(list))
    }

    /// Applies `change` in the running host, even if it cannot be saved. The error is then a warning for the user.
    pub fn enforce(&self, change: DeviceChange) -> Result<(), String> {
        let effect = match change.permissions {
            Some(_) => format!("the device {} has these permissions", change.key),
            None => format!("the device {} is shut out", change.key),
        };

        let saved = self.0.enforce(move |list| change.apply(list));
        saved.map_err(|error| unsaved_warning(&effect, &error))
    }
}
