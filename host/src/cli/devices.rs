//! `farhand-host devices`: lists the paired devices, changes their permissions, and revokes them.

use farhand_cli::Failure;
use farhand_protocol::{DeviceId, Permissions};
use farhand_system::Home;

use super::output::print;
use crate::state::devices::{Device, DeviceChange, DeviceStore};
use crate::support::{bad_usage, failed};
use crate::ways_in::control_socket::{ControlRequest, client};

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

pub async fn execute(command: DevicesCommand, home: &Home) -> Result<(), Failure> {
    let store = DeviceStore::new(home);
    let devices = store.all()?;

    let change = match command {
        DevicesCommand::List => return list(&devices),
        DevicesCommand::Allow { device, permissions } => DeviceChange {
            key: find(&devices, &device)?,
            permissions: Some(permissions),
        },
        DevicesCommand::Revoke { device } => DeviceChange {
            key: find(&devices, &device)?,
            permissions: None,
        },
    };

    match store.save(change) {
        Ok(()) => Ok(()),
        Err(error) => client::enforce(home, ControlRequest::ChangeDevice(change), error).await,
    }
}

fn list(devices: &[Device]) -> Result<(), Failure> {
    for device in devices {
        let mut line = format!("{}  {}", device.key, device.name);
        for (label, time) in [("paired", device.paired_at), ("last used", device.used_at)] {
            if let Some(time) = time {
                line += &format!("  {label} {}", farhand_fleet::time::local(time));
            }
        }
        if let Some(permissions) = device.permissions {
            line += &format!("  ({permissions})");
        }
        print(line + "\n")?;
    }
    Ok(())
}

/// Finds a device by its key as listed, or else by its name.
fn find(devices: &[Device], wanted: &str) -> Result<DeviceId, Failure> {
    // Keys come first. A viewer chooses its own name, so a name must not be able to hide another device's key.
    let has_key = |device: &&Device| device.key.to_string().eq_ignore_ascii_case(wanted);
    if let Some(device) = devices.iter().find(has_key) {
        return Ok(device.key);
    }

    let named: Vec<&Device> = devices.iter().filter(|device| device.name == wanted).collect();
    match named[..] {
        [device] => Ok(device.key),
        [] => Err(failed(format_args!(
            "no device is `{wanted}`; see `farhand-host devices list`"
        ))),
        _ => Err(bad_usage(format_args!(
            "several devices are `{wanted}`; name one by its key"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use farhand_protocol::DeviceKey;

    use super::*;

    fn device(name: &str) -> Device {
        Device {
            key: DeviceKey::generate().id(),
            name: name.to_owned(),
            permissions: None,
            paired_at: None,
            used_at: None,
        }
    }

    #[test]
    fn a_name_cannot_hide_a_key_and_must_be_unique() {
        let laptop = device("laptop");
        let key = laptop.key.to_string();
        let devices = [device(&key), laptop.clone(), device("twin"), device("twin")];

        assert!(find(&devices, &key).is_ok_and(|found| found == laptop.key));
        assert!(find(&devices, "laptop").is_ok_and(|found| found == laptop.key));
        assert!(find(&devices, "twin").is_err());
        assert!(find(&devices, "nobody").is_err());
    }
}
