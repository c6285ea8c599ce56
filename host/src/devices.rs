//! The devices that may come in by their key, and `farhand-host devices`.

use std::io::{self, Write};

use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Home, Store, StoreError};
use farhand_protocol::handshake::Pairing;
use farhand_protocol::{DeviceId, printable};
use serde::{Deserialize, Serialize};

const MAX_DEVICES: usize = 1000;

#[derive(clap::Subcommand)]
pub enum DevicesCommand {
    /// List them
    List,
    /// Forget one, and end its sessions
    Revoke {
        /// Its key as listed, or its name
        device: String,
    },
}

#[derive(Default, Serialize, Deserialize)]
struct List {
    devices: Vec<Pairing>,
}

/// The file is read at each use, so that a revocation by another process counts at once.
pub struct Devices(Store<List>);

impl Devices {
    pub fn new(home: &Home) -> Self {
        Self(home.store("devices.json", 1))
    }

    fn all(&self) -> Result<Vec<Pairing>, StoreError> {
        Ok(self.0.load()?.unwrap_or_default().devices)
    }

    /// A list that cannot be read admits nobody.
    pub fn has(&self, key: DeviceId) -> bool {
        self.all()
            .inspect_err(|error| log::warn!("{error}"))
            .is_ok_and(|all| all.iter().any(|device| device.key == key))
    }

    /// Returns whether the device is now on the list.
    pub fn add(&self, Pairing { key, name }: Pairing) -> bool {
        let name = format!("{:.60}", printable(&name));
        log::info!("pairing the device {key} ({name}); `farhand-host devices revoke {key}` undoes that");
        let added = self.0.update(|list| {
            let mut list = list.unwrap_or_default();
            list.devices.retain(|device| device.key != key);
            list.devices.extend((list.devices.len() < MAX_DEVICES).then_some(Pairing { key, name }));
            list
        });
        added.inspect_err(|error| log::warn!("{error}")).is_ok() && self.has(key)
    }

    pub fn execute(&self, command: DevicesCommand) -> Result<(), Failure> {
        let all = self.all()?;
        let DevicesCommand::Revoke { device: wanted } = command else {
            return Ok(all.iter().try_for_each(|device| writeln!(io::stdout(), "{}  {}", device.key, device.name))?);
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
        self.0.update(|list| List {
            devices: list.unwrap_or_default().devices.into_iter().filter(|device| device.key != key).collect(),
        })?;
        Ok(())
    }
}
