//! The host's settings and stores. Most of them are files in the host's home folder.

pub mod audit;
pub mod bundle;
pub mod devices;
pub mod enrolment;
pub mod fleet;
pub mod jobs;
pub mod reboot;
mod rule_file;
pub mod secrets;
pub mod session_stats;
pub mod settings;
pub mod totp;
pub mod updates;
pub mod usb_rules;

use farhand_protocol::HostKey;
use farhand_system::{Home, StoreError};

/// Loads the host's key, or creates it on first use.
///
/// A damaged key is never replaced, because every viewer would then take the host for an impostor.
pub fn host_key(home: &Home) -> Result<HostKey, StoreError> {
    home.store("host-key.json", 1).load_or_create(HostKey::generate)
}
