//! `farhand-host usb`: lists and changes the rules for USB devices.

use farhand_channels::usb;
use farhand_cli::Failure;
use farhand_protocol::message::UsbDevice;
use farhand_protocol::printable;
use farhand_system::Home;

use super::output::print;
use crate::state::usb_rules::{UsbChange, UsbRule, UsbRuleStore, UsbRules};
use crate::support::{bad_usage, failed};
use crate::ways_in::control_socket::{ControlRequest, client};

#[derive(clap::Subcommand)]
pub enum UsbCommand {
    /// List the devices that are plugged in, and the rules
    List,
    /// Let a device pass without asking
    Allow(DeviceArg),
    /// Refuse a device without asking
    Deny(DeviceArg),
    /// Remove the rules for a device
    Forget(DeviceArg),
}

#[derive(clap::Args)]
pub struct DeviceArg {
    /// VENDOR:PRODUCT for every device of a model, as in 0781:5581; or the place of one that is plugged in, as in 1-2
    device: String,
}

pub async fn execute(command: UsbCommand, home: &Home) -> Result<(), Failure> {
    let store = UsbRuleStore::new(home);
    let rules = store.load()?;
    let devices = farhand_desktop::usb::devices();

    let change = match command {
        UsbCommand::List => return list(&devices, &rules),
        UsbCommand::Allow(DeviceArg { device }) => UsbChange::add(rule_for(&device, &devices, true)?),
        UsbCommand::Deny(DeviceArg { device }) => UsbChange::add(rule_for(&device, &devices, false)?),
        UsbCommand::Forget(DeviceArg { device }) => {
            let rule = rule_for(&device, &devices, false)?;
            if !rules.rules.iter().any(|old| rule.covers(old)) {
                return Err(failed(format_args!(
                    "there is no rule for `{device}`; see `farhand-host usb list`"
                )));
            }
            UsbChange::remove(rule)
        }
    };

    match store.save(&change) {
        Ok(()) => Ok(()),
        Err(error) => client::enforce(home, ControlRequest::ChangeUsbRule(change), error).await,
    }
}

/// Makes the rule for a model such as `0781:5581`, or for the plugged-in device at a place such as `1-2`.
fn rule_for(name: &str, devices: &[UsbDevice], allow: bool) -> Result<UsbRule, Failure> {
    let Some((vendor, product)) = name.split_once(':') else {
        return Ok(UsbRule::for_device(usb::choose(devices, name)?, allow));
    };

    let is_id = |digits: &str| digits.len() == 4 && digits.chars().all(|c| c.is_ascii_hexdigit());
    if !is_id(vendor) || !is_id(product) {
        return Err(bad_usage(format_args!(
            "`{name}` is no model; write it as in 0781:5581"
        )));
    }

    Ok(UsbRule {
        model: name.to_lowercase(),
        serial: String::new(),
        allow,
    })
}

fn list(devices: &[UsbDevice], rules: &UsbRules) -> Result<(), Failure> {
    let word = |allow| if allow { "allowed" } else { "denied" };

    for device in devices {
        let verdict = rules.verdict(device).map_or("ask", word);
        print(format_args!("{verdict:8} {}\n", usb::describe(device)))?;
    }

    for UsbRule { model, serial, allow } in &rules.rules {
        let which = if serial.is_empty() {
            "any".to_owned()
        } else {
            format!("serial {}", printable(serial))
        };
        print(format_args!("{:8} {:8}  {model}  {which}\n", word(*allow), "(rule)"))?;
    }
    Ok(())
}
