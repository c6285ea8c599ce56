//! The rules for which USB devices may pass through a session, in either direction. They are stored in `usb.json`.

use std::sync::Arc;

use farhand_channels::usb;
use farhand_protocol::message::UsbDevice;
use farhand_system::{Home, StoreError};
use serde::{Deserialize, Serialize};

use super::rule_file::{RuleFile, unsaved_warning};

pub struct UsbRuleStore(Arc<RuleFile<UsbRules>>);

impl UsbRuleStore {
    pub fn new(home: &Home) -> Self {
        Self(RuleFile::new(home.store("usb.json", 1)))
    }

    pub fn load(&self) -> Result<UsbRules, StoreError> {
        self.0.load()
    }

    /// Whether `device` is allowed, or `None` if no rule covers it. A store that cannot be read allows nothing.
    pub fn verdict(&self, device: &UsbDevice) -> Option<bool> {
        match self.load() {
            Ok(list) => list.verdict(device),
            Err(error) => {
                log::warn!("{error}");
                Some(false)
            }
        }
    }

    /// Saves `change`. If that fails, the change has no effect.
    pub fn save(&self, change: &UsbChange) -> Result<(), StoreError> {
        self.0.save(|list| change.apply(list))
    }

    /// Applies `change` in the running host, even if it cannot be saved. The error is then a warning for the user.
    pub fn enforce(&self, change: UsbChange) -> Result<(), String> {
        let effect = format!("the change for the USB device {} holds", change.rule.model);
        let saved = self.0.enforce(move |list| change.apply(list));
        saved.map_err(|error| unsaved_warning(&effect, &error))
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct UsbRules {
    pub rules: Vec<UsbRule>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct UsbRule {
    /// The vendor and product, as in `0781:5581`.
    pub model: String,
    /// The serial number. If it is empty, the rule covers every device of the model.
    #[serde(default)]
    pub serial: String,
    pub allow: bool,
}

impl UsbRule {
    pub fn for_device(device: &UsbDevice, allow: bool) -> Self {
        Self {
            model: usb::model(device),
            serial: device.serial.clone(),
            allow,
        }
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.model.eq_ignore_ascii_case(&other.model) && (self.serial.is_empty() || self.serial == other.serial)
    }
}

impl UsbRules {
    /// Whether `device` is allowed, or `None` if no rule covers it. A rule for the device overrides one for its model.
    pub fn verdict(&self, device: &UsbDevice) -> Option<bool> {
        let exact = UsbRule::for_device(device, true);
        let covering = self.rules.iter().filter(|rule| rule.covers(&exact));
        let strongest = covering.max_by_key(|rule| (!rule.serial.is_empty(), !rule.allow))?;
        Some(strongest.allow)
    }
}

/// A rule to add, or the rules to remove.
#[derive(Clone, Serialize, Deserialize)]
pub struct UsbChange {
    rule: UsbRule,
    is_kept: bool,
}

impl UsbChange {
    /// Adds `rule`, in place of any rule for exactly the same devices.
    pub fn add(rule: UsbRule) -> Self {
        Self { rule, is_kept: true }
    }

    /// Removes all the rules that `rule` covers.
    pub fn remove(rule: UsbRule) -> Self {
        Self { rule, is_kept: false }
    }

    fn apply(&self, list: &mut UsbRules) {
        let rule = &self.rule;
        if self.is_kept {
            list.rules.retain(|old| !(rule.covers(old) && old.covers(rule)));
            list.rules.push(rule.clone());
        } else {
            list.rules.retain(|old| !rule.covers(old));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_for_a_device_beats_one_for_its_model_and_no_rule_is_no_verdict() {
        let device = |vendor, serial: &str| {
            let mut device = UsbDevice::default();
            device.vendor = vendor;
            device.serial = serial.to_owned();
            device
        };
        let mut list = UsbRules::default();
        for (serial, allow) in [("", true), ("mine", true), ("", false)] {
            UsbChange::add(UsbRule::for_device(&device(1, serial), allow)).apply(&mut list);
        }

        assert_eq!(list.verdict(&device(1, "mine")), Some(true));
        assert_eq!(list.verdict(&device(1, "other")), Some(false));
        assert_eq!(list.verdict(&device(2, "mine")), None);

        UsbChange::remove(UsbRule::for_device(&device(1, ""), false)).apply(&mut list);
        assert_eq!(list.verdict(&device(1, "mine")), None);
    }
}
