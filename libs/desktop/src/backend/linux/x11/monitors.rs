//! The monitors, from RandR.

use farhand_codec::Rect;
use farhand_protocol::message::{Monitor, Monitors};
use x11rb::connection::RequestConnection;
use x11rb::protocol::randr::{self, ConnectionExt as _, NotifyMask};
use x11rb::protocol::xproto::ConnectionExt as _;

use super::Display;
use crate::Error;

/// Asks to be told of changes. Returns whether the server knows of monitors at all.
pub fn subscribe(display: &Display) -> Result<bool, Error> {
    let x = &display.connection;
    if x.extension_information(randr::X11_EXTENSION_NAME)?.is_none() {
        return Ok(false);
    }
    let version = x.randr_query_version(1, 5)?.reply()?;
    x.randr_select_input(display.root, NotifyMask::SCREEN_CHANGE | NotifyMask::CRTC_CHANGE)?;
    Ok((version.major_version, version.minor_version) >= (1, 5))
}

/// Each is cut to the part of it that is on the screen.
pub fn list(display: &Display, has_monitors: bool) -> Result<Vec<Monitor>, Error> {
    let x = &display.connection;
    let mut all = Vec::new();
    let root = x.get_geometry(display.root)?.reply()?;
    let found = if has_monitors {
        x.randr_get_monitors(display.root, true)?.reply()?.monitors
    } else {
        Vec::new()
    };
    for monitor in found.iter().take(Monitors::MAX) {
        let span = |start: i16, length: u16, limit: u16| {
            let [first, end] = [0, length].map(|offset| (i32::from(start) + i32::from(offset)).clamp(0, limit.into()));
            (first as u16, (end - first) as u16)
        };
        let (left, width) = span(monitor.x, monitor.width, root.width);
        let (top, height) = span(monitor.y, monitor.height, root.height);
        let name = format!(
            "{:.100}",
            String::from_utf8_lossy(&x.get_atom_name(monitor.name)?.reply()?.name)
        );
        let monitor = Monitor {
            name,
            origin: (left, top),
            size: (width, height),
            primary: monitor.primary,
        };

        all.extend((!area(&monitor).is_empty()).then_some(monitor));
    }

    if all.is_empty() {
        all.push(Monitor {
            name: "screen".to_owned(),
            origin: (0, 0),
            size: (root.width, root.height),
            primary: true,
        });
    }

    all.sort_by_key(|monitor| monitor.origin);
    Ok(all)
}

pub fn area(monitor: &Monitor) -> Rect {
    Rect::new(
        monitor.origin.0.into(),
        monitor.origin.1.into(),
        monitor.size.0.into(),
        monitor.size.1.into(),
    )
}
