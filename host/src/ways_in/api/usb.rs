//! The routes that list USB devices, and the events of plugging and unplugging them.

use std::sync::Arc;

use farhand_protocol::message::UsbDevice;
use serde_json::{Value, json};

use super::context::{Api, ApiRequest, UsbEvents};
use super::response::{ApiResult, respond_json};
use crate::support::lock;

const MAX_EVENTS: usize = 1000;

fn describe(device: &UsbDevice) -> Value {
    json!({
        "vendor_id": format!("{:04x}", device.vendor),
        "product_id": format!("{:04x}", device.product),
        "manufacturer": null,
        "product": device.name,
        "serial": device.serial,
        "bus_location": device.place,
        "extra": {"speed_mbps": device.speed},
    })
}

pub fn devices(_: &Api, _: &ApiRequest) -> ApiResult {
    let devices: Vec<Value> = farhand_desktop::usb::devices().iter().map(describe).collect();
    Ok(respond_json(
        &json!({"backend": "nusb", "error": null, "count": devices.len(), "devices": devices}),
    ))
}

pub fn events(api: &Api, request: &ApiRequest) -> ApiResult {
    let latest = api.usb_events.get_or_init(|| {
        let latest = UsbEvents::default();
        tokio::spawn(watch(farhand_desktop::usb::devices(), latest.clone()));
        latest
    });

    let since = request.number("since", 0)?;
    let limit = request.number("limit", u32::MAX)?;
    let is_new = |event: &&Value| event["seq"].as_u64() > Some(since.into());
    let events: Vec<Value> = lock(latest)
        .iter()
        .filter(is_new)
        .take(limit as usize)
        .cloned()
        .collect();

    // The watching task holds the only other reference.
    let is_watching = Arc::strong_count(latest) > 1;
    Ok(respond_json(
        &json!({"count": events.len(), "events": events, "watcher_running": is_watching}),
    ))
}

async fn watch(mut last: Vec<UsbDevice>, latest: UsbEvents) {
    let mut numbers = 1_u64..;
    while let Ok(current) = farhand_channels::usb::next_devices(Some(&last)).await {
        let mut latest = lock(&latest);
        for (kind, device) in changes(&last, &current) {
            latest.push_back(json!({"seq": numbers.next(), "kind": kind, "device": describe(device)}));
        }
        let excess = latest.len().saturating_sub(MAX_EVENTS);
        latest.drain(..excess);
        last = current;
    }
}

/// Lists the devices that have been removed, and then those that have been added.
fn changes<'d>(before: &'d [UsbDevice], after: &'d [UsbDevice]) -> Vec<(&'static str, &'d UsbDevice)> {
    let mut changes = Vec::new();
    for device in before {
        if !after.contains(device) {
            changes.push(("removed", device));
        }
    }
    for device in after {
        if !before.contains(device) {
            changes.push(("added", device));
        }
    }
    changes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_that_takes_another_s_place_is_two_events() {
        let [kept, old, new] = [1, 2, 3].map(|product| {
            let mut device = UsbDevice::default();
            device.product = product;
            device
        });
        let before = [kept.clone(), old];
        let after = [kept, new];
        let found: Vec<_> = changes(&before, &after)
            .into_iter()
            .map(|(kind, device)| (kind, describe(device)["product_id"].clone()))
            .collect();
        assert_eq!(found, [("removed", json!("0002")), ("added", json!("0003"))]);
    }
}
