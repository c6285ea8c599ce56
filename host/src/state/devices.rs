//! The devices that may come in by their key, and `farhand-host devices`.

use std::io::{self, Write};
use std::sync::Arc;

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Home, StoreError};
use farhand_protocol::{DeviceId, Permissions};
use serde::{Deserialize, Serialize};

use crate::orders::{self, Order};
use crate::rule_file::{RuleFile, unsaved_warning};

const MAX_DEVICES: usize = 1000;

#[derive(clap::Subcommand)]
pub enum DevicesCommand {
    /// List them
    List,
    /// Give one permissions of its own, in place of the host's --allow list
    Allow {
        /// Its key as listed, or its name
        device: String,
        /// Its permissions, as in view,input
        #[arg(value_name = "LIST")]
        permissions: Permissions,
    },
    /// Forget one, and end its sessions
    Revoke {
        /// Its key as listed, or its name
        device: String,
    },
}

#[derive(Default, Serialize, Deserialize)]
struct List {
    devices: Vec<Device>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Device {
    pub key: DeviceId,
    pub name: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub permissions: Option<Permissions>,
}

/// A change to one device.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct DeviceChange {
    pub key: DeviceId,
    /// `None` revokes it.
    pub permissions: Option<Permissions>,
}

impl DeviceChange {
    fn apply(self, list: &mut List) {
        let Some(index) = list.devices.iter().position(|device| device.key == self.key) else {
            return;
        };
        match self.permissions {
            Some(own) => list.devices[index].permissions = Some(own),
            None => list.devices.retain(|device| device.key != self.key),
        }
    }
}

/// Clones share the changes that could not be saved.
#[derive(Clone)]
pub struct Devices(Arc<RuleFile<List>>);

impl Devices {
    pub fn new(home: &Home) -> Self {
        Self(RuleFile::new(home.store("devices.json", 1)))
    }

    /// Whether the store can be read.
    pub fn check(&self) -> Result<(), StoreError> {
        self.0.load().map(drop)
    }

    pub fn all(&self) -> Result<Vec<Device>, StoreError> {
        Ok(self.0.load()?.devices)
    }

    pub fn has(&self, key: DeviceId) -> bool {
        self.permissions(key, Permissions::default()).is_some()
    }

    /// Its own, or else the `usual` ones; `None` if it is not on the list. A list that cannot be read admits nobody.
    pub fn permissions(&self, key: DeviceId, usual: Permissions) -> Option<Permissions> {
        let all = self.all().inspect_err(|error| log::warn!("{error}")).ok()?;
        all.iter()
            .find(|device| device.key == key)
            .map(|device| device.permissions.unwrap_or(usual))
    }

    /// Puts a device on the list, or logs why it cannot. One that is new to the list gets `own` permissions.
    pub fn add(&self, key: DeviceId, name: String, own: Option<Permissions>) {
        let mut is_full = false;
        let saved = self.0.save(|list| {
            is_full = list.devices.len() >= MAX_DEVICES && list.devices.iter().all(|device| device.key != key);
            match list.devices.iter_mut().find(|device| device.key == key) {
                Some(device) => device.name = name.clone(),
                None if is_full => {}
                None => list.devices.push(Device {
                    key,
                    name: name.clone(),
                    permissions: own,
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

    /// Puts `change` in force in the running host. The error warns that it could not be saved.
    pub fn enforce(&self, change: DeviceChange) -> Result<(), String> {
        let effect = if change.permissions.is_some() {
            "has these permissions"
        } else {
            "is shut out"
        };
        let effect = format!("the device {} {effect}", change.key);
        self.0
            .enforce(move |list| change.apply(list))
            .map_err(|error| unsaved_warning(&effect, &error))
    }
}

pub async fn execute(command: DevicesCommand, home: &Home) -> Result<(), Failure> {
    let devices = Devices::new(home);
    let all = devices.all()?;
    let change = match command {
        DevicesCommand::List => return Ok(print(&all)?),
        DevicesCommand::Allow { device, permissions } => DeviceChange {
            key: find(&all, &device)?,
            permissions: Some(permissions),
        },
        DevicesCommand::Revoke { device } => DeviceChange {
            key: find(&all, &device)?,
            permissions: None,
        },
    };

    match devices.0.save(|list| change.apply(list)) {
        Ok(()) => Ok(()),
        Err(error) => orders::enforce(home, Order::ChangeDevice(change), error).await,
    }
}

fn print(all: &[Device]) -> io::Result<()> {
    for Device { key, name, permissions } in all {
        let own = permissions.map(|own| format!("  ({own})")).unwrap_or_default();
        writeln!(io::stdout(), "{key}  {name}{own}")?;
    }
    Ok(())
}

/// By its key as listed, or by its name.
fn find(all: &[Device], wanted: &str) -> Result<DeviceId, Failure> {
    let is_meant = |device: &&Device| device.key.to_string().eq_ignore_ascii_case(wanted) || device.name == wanted;
    let found: Vec<&Device> = all.iter().filter(is_meant).collect();

    // A viewer chooses its own name, so a name must not be able to hide another device's key.
    let by_key = found
        .iter()
        .find(|device| device.key.to_string().eq_ignore_ascii_case(wanted));
    match (by_key, &found[..]) {
        (Some(device), _) | (None, [device]) => Ok(device.key),
        (None, []) => {
            Err(Exit::Failed.because(format_args!("no device is `{wanted}`; see `farhand-host devices list`")))
        }
        (None, _) => Err(Exit::Usage.because(format_args!("several devices are `{wanted}`; name one by its key"))),
    }
}
