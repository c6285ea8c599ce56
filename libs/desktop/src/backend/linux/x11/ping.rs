//! Waits until the focused program has caught up with its events, by EWMH's `_NET_WM_PING`.

use std::time::{Duration, Instant};

use x11rb::protocol::Event;
use x11rb::protocol::xproto::{
    Atom, AtomEnum, ChangeWindowAttributesAux, ClientMessageEvent, ConnectionExt as _, EventMask, Window,
};

use super::connection::Display;
use crate::Error;

const TIMEOUT: Duration = Duration::from_secs(5);

/// Returns when the program has answered, or after a timeout. Returns at once if it does not support pings.
pub fn wait_for_focused(display: &Display) -> Result<(), Error> {
    let x = &display.connection;
    let protocols = x.intern_atom(false, b"WM_PROTOCOLS")?;
    let ping = x.intern_atom(false, b"_NET_WM_PING")?;
    let protocols = protocols.reply()?.atom;
    let ping = ping.reply()?.atom;
    let Some(window) = pingable_window(display, protocols, ping) else {
        return Ok(());
    };

    // The answer goes to the root window.
    let listen = |mask| x.change_window_attributes(display.root, &ChangeWindowAttributesAux::new().event_mask(mask));
    listen(EventMask::SUBSTRUCTURE_NOTIFY)?;

    let request = [ping, x11rb::CURRENT_TIME, window, 0, 0];
    let deadline = Instant::now() + TIMEOUT;
    let message = ClientMessageEvent::new(32, window, protocols, request);
    x.send_event(false, window, EventMask::NO_EVENT, message)?;

    while let Some(event) = display.next_event(Some(deadline))? {
        if let Event::ClientMessage(answer) = event
            && answer.data.as_data32()[..3] == request[..3]
        {
            break;
        }
    }

    listen(EventMask::NO_EVENT)?;
    Ok(())
}

/// The focused window, or its nearest ancestor, that supports pings. Any of these windows may vanish meanwhile.
fn pingable_window(display: &Display, protocols: Atom, ping: Atom) -> Option<Window> {
    let x = &display.connection;
    let supports_ping = |window| {
        let request = x.get_property(false, window, protocols, AtomEnum::ATOM, 0, 64).ok()?;
        let reply = request.reply().ok()?;
        Some(reply.value32()?.any(|protocol| protocol == ping))
    };

    let mut window = x.get_input_focus().ok()?.reply().ok()?.focus;
    while supports_ping(window) != Some(true) {
        window = x.query_tree(window).ok()?.reply().ok()?.parent;
    }
    Some(window)
}
