//! Which USB devices may pass, in either direction, and `farhand-host usb`. A device with no rule may not.

use std::io::{self, Write};
use std::sync::Arc;

use farhand_actions::terminal::{Exit, Failure};
use farhand_channels::usb;
use farhand_desktop::Home;
use farhand_protocol::message::UsbDevice;
use farhand_protocol::printable;
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, oneshot};

use crate::admission::PATIENCE;
use crate::orders::{self, Order};
use crate::rule_file::{RuleFile, unsaved_warning};

#[derive(clap::Subcommand)]
pub enum UsbCommand {
    /// List the devices that are plugged in, and the rules
    List,
    /// Let a device pass without asking
    Allow(Named),
    /// Refuse a device without asking
    Deny(Named),
    /// Remove the rules for a device
    Forget(Named),
}

#[derive(clap::Args)]
pub struct Named {
    /// VENDOR:PRODUCT for every device of a model, as in 0781:5581; or the place of one that is plugged in, as in 1-2
    device: String,
}

#[derive(Default, Serialize, Deserialize)]
struct List {
    rules: Vec<Rule>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Rule {
    model: String,
    /// Empty for any.
    #[serde(default)]
    serial: String,
    allow: bool,
}

impl Rule {
    fn of(device: &UsbDevice, allow: bool) -> Self {
        Self {
            model: usb::model(device),
            serial: device.serial.clone(),
            allow,
        }
    }

    fn covers(&self, other: &Self) -> bool {
        self.model.eq_ignore_ascii_case(&other.model) && (self.serial.is_empty() || self.serial == other.serial)
    }
}

impl List {
    /// With `rule` in place of the one for the same devices; or unless it `is_kept`, without any that it covers.
    fn with(mut self, rule: Rule, is_kept: bool) -> Self {
        self.rules
            .retain(|old| !rule.covers(old) || (is_kept && !old.covers(&rule)));
        self.rules.extend(is_kept.then_some(rule));
        self
    }

    /// A rule for the very device beats one for its model.
    fn verdict(&self, device: &UsbDevice) -> Option<bool> {
        let covering = self.rules.iter().filter(|rule| rule.covers(&Rule::of(device, true)));
        covering
            .max_by_key(|rule| (!rule.serial.is_empty(), !rule.allow))
            .map(|rule| rule.allow)
    }
}

/// A rule to add; or unless it `is_kept`, the rules to remove.
#[derive(Clone, Serialize, Deserialize)]
pub struct UsbChange {
    rule: Rule,
    is_kept: bool,
}

impl UsbChange {
    fn apply(&self, list: &mut List) {
        *list = std::mem::take(list).with(self.rule.clone(), self.is_kept);
    }
}

pub struct UsbRules {
    store: Arc<RuleFile<List>>,
    /// One question is asked at a time.
    terminal: Mutex<()>,
}

impl UsbRules {
    pub fn new(home: &Home) -> Self {
        Self {
            store: RuleFile::new(home.store("usb.json", 1)),
            terminal: Mutex::new(()),
        }
    }

    /// Whether the store can be read.
    pub fn check(&self) -> Result<(), farhand_desktop::StoreError> {
        self.store.load().map(drop)
    }

    /// A list that cannot be read allows nothing.
    pub fn verdict(&self, device: &UsbDevice) -> Option<bool> {
        let list = self.store.load().inspect_err(|error| log::warn!("{error}"));
        list.map_or(Some(false), |list| list.verdict(device))
    }

    /// By the rules, or else by the answer of whoever is at the terminal, or else by the one `in_window`. `wish` says
    /// who wants what.
    pub async fn consent(&self, device: &UsbDevice, wish: &str, in_window: impl Future<Output = bool>) -> bool {
        let _turn = if self.verdict(device).is_none() {
            Some(self.terminal.lock().await)
        } else {
            None
        };
        if let Some(verdict) = self.verdict(device) {
            return verdict;
        }

        if !farhand_desktop::has_terminal() {
            return in_window.await;
        }

        let question = format!(
            "{wish} the USB device {}. Allow it? [yes, NO, always, never]",
            usb::describe(device)
        );
        let (wanted, _waiting) = oneshot::channel::<()>();
        let answer =
            tokio::task::spawn_blocking(move || farhand_desktop::ask(&question, PATIENCE, || !wanted.is_closed()));
        let answer = answer.await.ok().flatten().unwrap_or_default().to_lowercase();
        let allow = ["y", "yes", "a", "always"].contains(&answer.as_str());
        if ["a", "always", "never"].contains(&answer.as_str())
            && let Err(warning) = self.enforce(UsbChange {
                rule: Rule::of(device, allow),
                is_kept: true,
            })
        {
            log::warn!("{warning}");
        }
        allow
    }

    /// Puts `change` in force in the running host. The error warns that it could not be saved.
    pub fn enforce(&self, change: UsbChange) -> Result<(), String> {
        let effect = format!("the change for the USB device {} holds", change.rule.model);
        self.store
            .enforce(move |list| change.apply(list))
            .map_err(|error| unsaved_warning(&effect, &error))
    }
}

pub async fn execute(command: UsbCommand, home: &Home) -> Result<(), Failure> {
    let rules = UsbRules::new(home);
    let list = rules.store.load()?;
    let devices = farhand_desktop::usb::devices();
    let (Named { device: name }, allow) = match command {
        UsbCommand::List => return Ok(print(&devices, &list)?),
        UsbCommand::Allow(named) => (named, Some(true)),
        UsbCommand::Deny(named) => (named, Some(false)),
        UsbCommand::Forget(named) => (named, None),
    };

    let is_number = |digits: &str| digits.len() == 4 && digits.chars().all(|c| c.is_ascii_hexdigit());
    let rule = match name.split_once(':') {
        Some((vendor, product)) if is_number(vendor) && is_number(product) => Rule {
            model: name.to_lowercase(),
            serial: String::new(),
            allow: allow == Some(true),
        },
        Some(_) => return Err(Exit::Usage.because(format_args!("`{name}` is no model; write it as in 0781:5581"))),
        None => Rule::of(usb::choose(&devices, &name)?, allow == Some(true)),
    };

    if allow.is_none() && !list.rules.iter().any(|old| rule.covers(old)) {
        return Err(Exit::Failed.because(format_args!(
            "there is no rule for `{name}`; see `farhand-host usb list`"
        )));
    }

    let change = UsbChange {
        rule,
        is_kept: allow.is_some(),
    };
    match rules.store.save(|list| change.apply(list)) {
        Ok(()) => Ok(()),
        Err(error) => orders::enforce(home, Order::ChangeUsbRule(change), error).await,
    }
}

fn print(devices: &[UsbDevice], list: &List) -> io::Result<()> {
    let mut out = io::stdout();
    let word = |allow| if allow { "allowed" } else { "denied" };
    for device in devices {
        writeln!(
            out,
            "{:8} {}",
            list.verdict(device).map_or("ask", word),
            usb::describe(device)
        )?;
    }

    list.rules.iter().try_for_each(|Rule { model, serial, allow }| {
        let which = if serial.is_empty() {
            "any".to_owned()
        } else {
            format!("serial {}", printable(serial))
        };
        writeln!(out, "{:8} {:8}  {model}  {which}", word(*allow), "(rule)")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_for_a_device_beats_one_for_its_model_and_no_rule_is_no_verdict() {
        let device = |vendor, serial: &str| {
            let mut device = UsbDevice::default();
            (device.vendor, device.serial) = (vendor, serial.to_owned());
            device
        };
        let list = [("", true), ("mine", true), ("", false)]
            .into_iter()
            .fold(List::default(), |list, (serial, allow)| {
                list.with(Rule::of(&device(1, serial), allow), true)
            });
        assert_eq!(
            [device(1, "mine"), device(1, "other"), device(2, "mine")].map(|it| list.verdict(&it)),
            [Some(true), Some(false), None]
        );
    }
}
