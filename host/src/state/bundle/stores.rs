//! The stores that a bundle can hold, and how to tell that one can be read.

use std::collections::BTreeMap;

use farhand_autocontrol::FormerId;
use farhand_desktop::{Home, StoreError};
use farhand_protocol::{DeviceKey, HostIdentity, HostKey, Permissions};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::devices::Devices;
use crate::totp::SecondFactor;
use crate::usb_rules::UsbRules;
use crate::vault::Vault;

/// How closely a store is held, the least first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Class {
    /// Who and what may pass.
    Rules,
    /// Their variables may be anything.
    Jobs,
    /// No business of the API's callers.
    Personal,
    Secret,
    /// What others know this machine by.
    Identity,
}

pub struct Kind {
    pub name: &'static str,
    pub class: Class,
    read: fn(&Home, &str) -> Result<(), String>,
}

impl Kind {
    /// One that is not there passes.
    pub fn check(&self, home: &Home) -> Result<(), String> {
        (self.read)(home, self.name)
    }
}

const fn kind(name: &'static str, class: Class, read: fn(&Home, &str) -> Result<(), String>) -> Kind {
    Kind { name, class, read }
}

pub static STORES: [Kind; 14] = [
    kind("devices.json", Class::Rules, |home, _| {
        passed(Devices::new(home).check())
    }),
    kind("usb.json", Class::Rules, |home, _| passed(UsbRules::new(home).check())),
    kind("jobs.json", Class::Jobs, |home, _| passed(crate::jobs::load(home))),
    kind("plugin-permissions.json", Class::Personal, has_shape::<Grants>),
    kind("address-book.json", Class::Personal, has_shape::<AddressBook>),
    kind("preferences.json", Class::Personal, has_shape::<Preferences>),
    kind("tags.json", Class::Personal, has_shape::<Tags>),
    kind("autocontrol-pins.json", Class::Personal, has_shape::<Pins>),
    kind("secrets.json", Class::Secret, |home, _| {
        passed(Vault::new(home).check())
    }),
    kind("totp.json", Class::Secret, |home, _| {
        SecondFactor::new(home).load().map(drop)
    }),
    kind("host-key.json", Class::Identity, has_shape::<HostKey>),
    kind(FormerId::FILE, Class::Identity, has_shape::<FormerId>),
    kind("device-key.json", Class::Identity, has_shape::<OwnKey>),
    // It says which hosts remember that key.
    kind("known-hosts.json", Class::Identity, has_shape::<KnownHosts>),
];

fn passed<T>(result: Result<T, StoreError>) -> Result<(), String> {
    result.map(drop).map_err(|error| error.to_string())
}

fn has_shape<T: Serialize + DeserializeOwned>(home: &Home, name: &str) -> Result<(), String> {
    passed(home.store::<T>(name, 1).load())
}

// What the stores of other crates need in order to be read there.

#[derive(Serialize, Deserialize)]
struct Grants {
    needs: BTreeMap<String, Permissions>,
}

#[derive(Serialize, Deserialize)]
struct AddressBook {
    hosts: Vec<Address>,
}

#[derive(Serialize, Deserialize)]
struct Address {
    target: String,
    #[serde(default)]
    name: String,
    #[serde(default)]
    is_favourite: bool,
    #[serde(default)]
    last_used: u64,
    #[serde(default)]
    server: String,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Preferences {
    signal: String,
    language: String,
}

#[derive(Serialize, Deserialize)]
struct Tags {
    tags: BTreeMap<String, Vec<String>>,
}

#[derive(Serialize, Deserialize)]
struct Pins {
    certificates: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize)]
struct OwnKey {
    key: DeviceKey,
}

#[derive(Serialize, Deserialize)]
struct KnownHosts {
    hosts: BTreeMap<String, HostIdentity>,
    #[serde(default)]
    paired: Vec<HostIdentity>,
}
