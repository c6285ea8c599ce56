//! Lists the monitors, through RandR.

use farhand_protocol::message::{Monitor, Monitors};
use x11rb::connection::RequestConnection;
use x11rb::protocol::randr::{self, ConnectionExt as _, NotifyMask};
use x11rb::protocol::xproto::ConnectionExt as _;

use super::connection::Display;
use crate::Error;

/// Subscribes to changes of the monitors. Returns whether the server can list monitors, which needs RandR 1.5.
pub fn subscribe(display: &Display) -> Result<bool, Error> {
    let x = &display.connection;
    if x.extension_information(randr::X11_EXTENSION_NAME)?.is_none() {
        return Ok(false);
    }

    let version = x.randr_query_version(1, 5)?.reply()?;
    x.randr_select_input(display.root, NotifyMask::SCREEN_CHANGE | NotifyMask::CRTC_CHANGE)?;
    Ok((version.major_version, version.minor_version) >= (1, 5))
}

/// Lists the monitors from left to right, each clipped to the screen. If there are none, the screen counts as one.
pub fn list(display: &Display, can_list_monitors: bool) -> Result<Vec<Monitor>, Error> {
    let x = &display.connection;
    let root = x.get_geometry(display.root)?.reply()?;
    let reported = if can_list_monitors {
        x.randr_get_monitors(display.root, true)?.reply()?.monitors
    } else {
        Vec::new()
    };

    let mut monitors = Vec::new();
    for info in reported.iter().take(Monitors::MAX) {
        let (left, width) = clip_span(info.x, info.width, root.width);
        let (top, height) = clip_span(info.y, info.height, root.height);
        let name = x.get_atom_name(info.name)?.reply()?.name;

        if width > 0 && height > 0 {
            monitors.push(Monitor {
                name: format!("{:.100}", String::from_utf8_lossy(&name)),
                origin: (left, top),
                size: (width, height),
                primary: info.primary,
            });
        }
    }

    if monitors.is_empty() {
        monitors.push(Monitor {
            name: "screen".to_owned(),
            origin: (0, 0),
            size: (root.width, root.height),
            primary: true,
        });
    }

    monitors.sort_by_key(|monitor| monitor.origin);
    Ok(monitors)
}

/// The start and length of the part of a span that lies between 0 and `limit`.
fn clip_span(start: i16, length: u16, limit: u16) -> (u16, u16) {
    let clip = |edge: i32| edge.clamp(0, limit.into()) as u16;
    let first = clip(start.into());
    let end = clip(i32::from(start) + i32::from(length));
    (first, end - first)
}
