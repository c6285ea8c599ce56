//! The stores that a bundle can hold, and a check for each that it can be read.

use std::collections::BTreeMap;

use farhand_autocontrol::FormerId;
use farhand_protocol::{DeviceKey, HostIdentity, HostKey, Permissions};
use farhand_system::{Home, StoreError};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::state::devices::DeviceStore;
use crate::state::enrolment::{self, EnrolmentStore};
use crate::state::fleet::{self, FleetStore};
use crate::state::jobs;
use crate::state::secrets::SecretStore;
use crate::state::totp::TotpStore;
use crate::state::usb_rules::UsbRuleStore;

/// How sensitive a store is, from the least to the most.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Sensitivity {
    /// The rules for paired devices and USB devices.
    Rules,
    /// Jobs, whose variables may hold anything.
    Jobs,
    /// The user's own data, which the API's callers do not get.
    Personal,
    Secret,
    /// The keys by which others know this machine.
    Identity,
}

pub struct BundledStore {
    pub name: &'static str,
    pub sensitivity: Sensitivity,
    read: fn(&Home, &str) -> Result<(), String>,
}

impl BundledStore {
    /// Checks that the store can be read. A missing store passes.
    pub fn check(&self, home: &Home) -> Result<(), String> {
        (self.read)(home, self.name)
    }
}

const fn store(
    name: &'static str,
    sensitivity: Sensitivity,
    read: fn(&Home, &str) -> Result<(), String>,
) -> BundledStore {
    BundledStore {
        name,
        sensitivity,
        read,
    }
}

pub static STORES: [BundledStore; 18] = [
    store("devices.json", Sensitivity::Rules, |home, _| {
        check_loaded(DeviceStore::new(home).all())
    }),
    store("usb.json", Sensitivity::Rules, |home, _| {
        check_loaded(UsbRuleStore::new(home).load())
    }),
    store("jobs.json", Sensitivity::Jobs, |home, _| check_loaded(jobs::load(home))),
    store(
        "plugin-permissions.json",
        Sensitivity::Personal,
        check_as::<PluginPermissions>,
    ),
    store("address-book.json", Sensitivity::Personal, check_as::<AddressBook>),
    store("preferences.json", Sensitivity::Personal, check_as::<Preferences>),
    store("tags.json", Sensitivity::Personal, check_as::<Tags>),
    store("autocontrol-pins.json", Sensitivity::Personal, check_as::<Pins>),
    store("secrets.json", Sensitivity::Secret, |home, _| {
        check_loaded(SecretStore::new(home).load())
    }),
    store("proxy.json", Sensitivity::Secret, check_as::<ViewerProxy>),
    store("totp.json", Sensitivity::Secret, |home, _| {
        TotpStore::new(home).load().map(drop)
    }),
    store("host-key.json", Sensitivity::Identity, check_as::<HostKey>),
    // A pass admits that key alone.
    store(enrolment::FILE, Sensitivity::Identity, |home, _| {
        check_loaded(EnrolmentStore::new(home).check())
    }),
    store(fleet::FILE, Sensitivity::Identity, |home, _| {
        check_loaded(FleetStore::new(home).load())
    }),
    store("fleet.json", Sensitivity::Identity, check_as::<ViewerFleet>),
    store(FormerId::FILE, Sensitivity::Identity, check_as::<FormerId>),
    store("device-key.json", Sensitivity::Identity, check_as::<DeviceKeyFile>),
    // This store says which hosts have paired that device key.
    store("known-hosts.json", Sensitivity::Identity, check_as::<KnownHosts>),
];

fn check_loaded<T>(result: Result<T, StoreError>) -> Result<(), String> {
    result.map(drop).map_err(|error| error.to_string())
}

fn check_as<T: Serialize + DeserializeOwned>(home: &Home, name: &str) -> Result<(), String> {
    check_loaded(home.store::<T>(name, 1).load())
}

// Other crates own the following stores. These types have the fields that those crates need to read them.

#[derive(Serialize, Deserialize)]
struct ViewerFleet {
    member: Option<serde_json::Map<String, serde_json::Value>>,
}

#[derive(Serialize, Deserialize)]
struct PluginPermissions {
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
struct ViewerProxy {
    url: String,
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
struct DeviceKeyFile {
    key: DeviceKey,
}

#[derive(Serialize, Deserialize)]
struct KnownHosts {
    hosts: BTreeMap<String, HostIdentity>,
    #[serde(default)]
    paired: Vec<HostIdentity>,
}
