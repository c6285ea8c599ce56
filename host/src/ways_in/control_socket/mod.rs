//! The control socket, by which this machine's user reaches the running host, as in `farhand-host viewers list`.
//!
//! The client sends one [`ControlRequest`] as a line of JSON, and the host sends one line in reply. Programs of
//! different releases may talk to each other, so the names in JSON must not change.

pub mod client;
pub mod seat;
pub mod server;

use std::ffi::OsString;
use std::time::Duration;

use farhand_protocol::Permissions;
use serde::{Deserialize, Serialize};

use crate::state::devices::DeviceChange;
use crate::state::usb_rules::UsbChange;

const TIMEOUT: Duration = Duration::from_secs(10);
pub const UNKNOWN_REQUEST: &str = "the running host does not know this command; start it again";

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ControlRequest {
    Viewers(ViewersRequest),
    Say(String),
    /// The reply comes when the viewer has taken the file or has declined. Hanging up withdraws the offer.
    Offer {
        path: OsString,
        viewer: Option<u64>,
    },
    /// A change that the client could not save. The host applies it all the same.
    ChangeDevice(DeviceChange),
    /// The same for a USB rule.
    ChangeUsbRule(UsbChange),
    ReloadJobs,
    /// The host has joined a fleet, or has left it.
    ReloadFleet,
    #[serde(rename = "list-duties")]
    ListBackgroundTasks,
    #[serde(rename = "remove-duty")]
    RemoveBackgroundTask(String),
    Status,
    Diagnose,
    /// The client is the host's window, and keeps the connection for the messages of the `ui` module.
    #[serde(rename = "attend")]
    AttachWindow,
    /// The same for the tray that a helper of the system service shows.
    AttachTray,
}

impl ControlRequest {
    /// Whether the user at the machine may ask this of the system service.
    fn is_for_seat_user(&self) -> bool {
        matches!(
            self,
            Self::Viewers(_) | Self::Say(_) | Self::Status | Self::AttachWindow | Self::AttachTray
        )
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ViewersRequest {
    List,
    Allow { viewer: u64, permissions: Permissions },
    Disconnect { viewer: u64 },
    Pause,
    Resume,
    ClearMarks,
}

/// The text for the client to print or parse, or an error message.
type Reply = Result<String, String>;

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn requests_keep_the_names_that_released_hosts_know() {
        for (request, wire) in [
            (ControlRequest::ListBackgroundTasks, json!("list-duties")),
            (
                ControlRequest::RemoveBackgroundTask("a".into()),
                json!({"remove-duty": "a"}),
            ),
            (ControlRequest::AttachWindow, json!("attend")),
            (
                ControlRequest::Viewers(ViewersRequest::Disconnect { viewer: 1 }),
                json!({"viewers": {"disconnect": {"viewer": 1}}}),
            ),
        ] {
            assert_eq!(json!(request), wire);
        }
    }
}
