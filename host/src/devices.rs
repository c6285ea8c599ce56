//! The devices that may come in by their key, and `farhand-host devices`.

use std::io::{self, Write};

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Home, Store, StoreError};
use farhand_protocol::handshake::Pairing;
use farhand_protocol::{DeviceId, Permissions};
use serde::{Deserialize, Serialize};

use crate::roster::tidy_name;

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

/// The file is read at each use, so that a revocation by another process counts at once.
pub struct Devices(Store<List>);

impl Devices {
    pub fn new(home: &Home) -> Self {
        Self(home.store("devices.json", 1))
    }

    /// Whether the store can be read.
    pub fn check(&self) -> Result<(), farhand_desktop::StoreError> {
        self.0.load().map(drop)
    }

    pub fn all(&self) -> Result<Vec<Device>, StoreError> {
        Ok(self.0.load()?.unwrap_or_default().devices)
    }

    pub fn has(&self, key: DeviceId) -> bool {
        self.permissions(key, Permissions::default()).is_some()
    }

    /// Its own, or else the `usual` ones; `None` if it is not on the list. A list that cannot be read admits nobody.
    pub fn permissions(&self, key: DeviceId, usual: Permissions) -> Option<Permissions> {
        let all = self.all().inspect_err(|error| log::warn!("{error}")).ok()?;
        all.iter().find(|device| device.key == key).map(|device| device.permissions.unwrap_or(usual))
    }

    /// Returns whether the device is now on the list. One that is new to it gets `own` permissions, if there are any.
    pub fn add(&self, Pairing { key, name }: Pairing, own: Option<Permissions>) -> bool {
        let name = tidy_name(&name);
        log::info!("pairing the device {key} ({name}); `farhand-host devices revoke {key}` undoes that");
        let added = self.0.update(|list| {
            let mut list = list.unwrap_or_default();
            let permissions =
                list.devices.extract_if(.., |device| device.key == key).last().map_or(own, |it| it.permissions);
            list.devices.extend((list.devices.len() < MAX_DEVICES).then_some(Device { key, name, permissions }));
            list
        });
        added.inspect_err(|error| log::warn!("{error}")).is_ok() && self.has(key)
    }

    pub fn execute(&self, command: DevicesCommand) -> Result<(), Failure> {
        let all = self.all()?;
        let (wanted, permissions) = match command {
            DevicesCommand::Allow { device, permissions } => (device, Some(permissions)),
            DevicesCommand::Revoke { device } => (device, None),
            DevicesCommand::List => {
                return Ok(all.iter().try_for_each(|Device { key, name, permissions }| {
                    writeln!(
                        io::stdout(),
                        "{key}  {name}{}",
                        permissions.map(|own| format!("  ({own})")).unwrap_or_default()
                    )
                })?);
            }
        };
        let by_key = all.iter().filter(|device| device.key.to_string().eq_ignore_ascii_case(&wanted));
        let key = match by_key.chain(all.iter().filter(|device| device.name == wanted)).collect::<Vec<_>>()[..] {
            [device] => device.key,
            [] => {
                return Err(
                    Exit::Failed.because(format_args!("no device is `{wanted}`; see `farhand-host devices list`"))
                );
            }
            _ => return Err(Exit::Usage.because(format_args!("several devices are `{wanted}`; name one by its key"))),
        };
        Ok(self.set(key, permissions)?)
    }

    pub fn revoke(&self, key: DeviceId) -> Result<(), StoreError> {
        self.set(key, None)
    }

    /// With no `permissions`, the device is forgotten.
    fn set(&self, key: DeviceId, permissions: Option<Permissions>) -> Result<(), StoreError> {
        self.0.update(|list| {
            let mut list = list.unwrap_or_default();
            list.devices.retain(|device| device.key != key || permissions.is_some());
            list.devices.iter_mut().filter(|device| device.key == key).for_each(|it| it.permissions = permissions);
            list
        })?;
        Ok(())
    }
}
