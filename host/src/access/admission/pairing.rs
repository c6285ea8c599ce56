//! What comes of a viewer's request to have its device remembered.
//!
//! A viewer of the first release names its key and does not prove it. Such a key is still put on the list, where it
//! admits only whoever proves it later. The session that has named it gains nothing by it.

use farhand_protocol::Permissions;
use farhand_protocol::handshake::Pairing;

use crate::devices::Devices;
use crate::roster::{Pass, tidy_name};

pub struct PairingRequest {
    pub pairing: Pairing,
    pub is_proved: bool,
}

impl PairingRequest {
    pub fn is_listed(&self, devices: &Devices) -> bool {
        devices.has(self.pairing.key)
    }

    /// The pass of the device, if it is on the list already and the viewer has proved its key.
    pub fn known_pass(&self, devices: &Devices, usual: Permissions) -> Option<Pass> {
        Pass::of_device(devices, self.pairing.key, usual, true).filter(|_| self.is_proved)
    }

    /// Puts the device on the list, and returns its pass. A device that is new to the list gets `own` permissions.
    ///
    /// An unproved key that is on the list already may be another device's, so it changes nothing and gets no pass.
    pub fn grant(&self, devices: &Devices, usual: Permissions, own: Option<Permissions>) -> Option<Pass> {
        if !self.is_proved && self.is_listed(devices) {
            return None;
        }
        devices.add(self.pairing.key, tidy_name(&self.pairing.name), own);
        Pass::of_device(devices, self.pairing.key, usual, self.is_proved)
    }
}
