//! Handles a viewer's request to have its device paired.
//!
//! A viewer of the first release names its key without proving it. The host still stores such a key, which then admits
//! only whoever proves it later. The session that has named the key gains nothing by it.

use farhand_protocol::Permissions;
use farhand_protocol::handshake::Pairing;

use crate::access::grant::Grant;
use crate::access::registry::sanitize_name;
use crate::state::audit::Identity;
use crate::state::devices::DeviceStore;

pub struct PairingRequest {
    pub pairing: Pairing,
    pub is_proved: bool,
}

impl PairingRequest {
    pub fn is_known(&self, devices: &DeviceStore) -> bool {
        devices.contains(self.pairing.key)
    }

    /// Returns the device's grant, if it is paired already and the viewer has proved its key.
    pub fn existing_grant(
        &self,
        devices: &DeviceStore,
        default_permissions: Permissions,
        secret: &Identity,
    ) -> Option<Grant> {
        if !self.is_proved {
            return None;
        }
        Grant::for_device(devices, self.pairing.key, default_permissions, true, Some(secret))
    }

    /// Pairs the device, and returns its grant. A device that was not paired before gets `own_permissions`.
    ///
    /// An unproved key that is paired already may be another device's, so it changes nothing and gets no grant.
    pub fn pair(
        &self,
        devices: &DeviceStore,
        default_permissions: Permissions,
        own_permissions: Option<Permissions>,
        secret: &Identity,
    ) -> Option<Grant> {
        if !self.is_proved && self.is_known(devices) {
            return None;
        }
        devices.add(self.pairing.key, sanitize_name(&self.pairing.name), own_permissions);
        Grant::for_device(
            devices,
            self.pairing.key,
            default_permissions,
            self.is_proved,
            Some(secret),
        )
    }
}
