//! Keeps the home screen's list of the fleet's hosts up to date.

use std::sync::mpsc;
use std::task::Waker;
use std::time::Duration;

use farhand_fleet::Host;

use crate::connect::{self, ConnectOptions};
use crate::fleet;

const INTERVAL: Duration = Duration::from_secs(30);

/// Sends the stored hosts at once, and then the server's, until the receiver is dropped.
pub fn watch(options: ConnectOptions, waker: Waker) -> mpsc::Receiver<Vec<Host>> {
    let (sender, receiver) = mpsc::sync_channel(2);
    let watch = move || {
        let send = |hosts: Option<Vec<Host>>| {
            let sent = sender.send(hosts.unwrap_or_default());
            waker.wake_by_ref();
            sent.is_ok()
        };

        send(fleet::reachable_hosts(false));
        while send(fleet::reachable_hosts(true)) {
            std::thread::sleep(INTERVAL);
            options.adopt_fleet();
        }
    };

    if let Err(error) = connect::thread_builder("fleet").spawn(watch) {
        log::warn!("the fleet's hosts are not shown: {error}");
    }
    receiver
}
