//! The routes that tell of USB devices.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, Once};

use farhand_protocol::message::UsbDevice;
use serde_json::{Value, json};

use super::http::respond_json;
use super::routes::Answer;
use super::{Api, Call};
use crate::lock;

const MAX_EVENTS: usize = 1000;

/// What has been plugged and unplugged since somebody first asked.
pub struct Events {
    watcher: Once,
    latest: Arc<Mutex<VecDeque<Value>>>,
}

impl Default for Events {
    fn default() -> Self {
        Self {
            watcher: Once::new(),
            latest: Arc::default(),
        }
    }
}

fn describe(device: &UsbDevice) -> Value {
    json!({
        "vendor_id": format!("{:04x}", device.vendor), "product_id": format!("{:04x}", device.product),
        "manufacturer": null, "product": device.name, "serial": device.serial, "bus_location": device.place,
        "extra": {"speed_mbps": device.speed},
    })
}

pub fn devices(_: &Api, _: &Call) -> Answer {
    let devices: Vec<Value> = farhand_desktop::usb::devices().iter().map(describe).collect();
    Ok(respond_json(
        &json!({"backend": "nusb", "error": null, "count": devices.len(), "devices": devices}),
    ))
}

pub fn events(api: &Api, call: &Call) -> Answer {
    api.usb.watcher.call_once(|| {
        drop(tokio::spawn(watch(
            farhand_desktop::usb::devices(),
            api.usb.latest.clone(),
        )))
    });

    let since = call.number("since", 0)?;
    let limit = call.number("limit", u32::MAX)?;
    let is_new = |event: &&Value| event["seq"].as_u64() > Some(since.into());
    let events: Vec<Value> = lock(&api.usb.latest)
        .iter()
        .filter(is_new)
        .take(limit as usize)
        .cloned()
        .collect();

    Ok(respond_json(
        &json!({"count": events.len(), "events": events, "watcher_running": Arc::strong_count(&api.usb.latest) > 1}),
    ))
}

async fn watch(mut last: Vec<UsbDevice>, latest: Arc<Mutex<VecDeque<Value>>>) {
    let mut numbers = 1_u64..;
    while let Ok(now) = farhand_channels::usb::next_devices(Some(&last)).await {
        let mut latest = lock(&latest);
        for (kind, device) in changes(&last, &now) {
            latest.push_back(json!({"seq": numbers.next(), "kind": kind, "device": describe(device)}));
        }
        let excess = latest.len().saturating_sub(MAX_EVENTS);
        latest.drain(..excess);
        last = now;
    }
}

fn changes<'d>(before: &'d [UsbDevice], after: &'d [UsbDevice]) -> impl Iterator<Item = (&'static str, &'d UsbDevice)> {
    let only_in = |kind, these: &'d [_], those: &'d [UsbDevice]| {
        these.iter().filter(|it| !those.contains(it)).map(move |it| (kind, it))
    };
    only_in("removed", before, after).chain(only_in("added", after, before))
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
            .map(|(kind, it)| (kind, describe(it)["product_id"].clone()))
            .collect();
        assert_eq!(found, [("removed", json!("0002")), ("added", json!("0003"))]);
    }
}
