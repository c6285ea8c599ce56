//! Finds out when the program with the keyboard has caught up with its events, by EWMH's `_NET_WM_PING`.

use std::time::{Duration, Instant};

use x11rb::protocol::Event;
use x11rb::protocol::xproto::{
    Atom, AtomEnum, ChangeWindowAttributesAux, ClientMessageEvent, ConnectionExt as _, EventMask, Window,
};

use super::Display;
use crate::Error;

const PATIENCE: Duration = Duration::from_secs(5);

/// Returns when that program has answered, or has had its time. One that does not know pings is not waited for.
pub fn wait_for_focused(display: &Display) -> Result<(), Error> {
    let x = &display.connection;
    let protocols = x.intern_atom(false, b"WM_PROTOCOLS")?;
    let ping = x.intern_atom(false, b"_NET_WM_PING")?;
    let protocols = protocols.reply()?.atom;
    let ping = ping.reply()?.atom;
    let Some(window) = answering(display, protocols, ping) else {
        return Ok(());
    };

    // The answer goes to the root window.
    let listen = |mask| x.change_window_attributes(display.root, &ChangeWindowAttributesAux::new().event_mask(mask));
    listen(EventMask::SUBSTRUCTURE_NOTIFY)?;

    let question = [ping, x11rb::CURRENT_TIME, window, 0, 0];
    let deadline = Instant::now() + PATIENCE;
    x.send_event(
        false,
        window,
        EventMask::NO_EVENT,
        ClientMessageEvent::new(32, window, protocols, question),
    )?;

    let is_answer = |event| matches!(event, Event::ClientMessage(it) if it.data.as_data32()[..3] == question[..3]);
    while display
        .next_event(Some(deadline))?
        .is_some_and(|event| !is_answer(event))
    {}

    listen(EventMask::NO_EVENT)?;
    Ok(())
}

/// The focused window, or the first above it, that answers pings. Any of them may vanish meanwhile.
fn answering(display: &Display, protocols: Atom, ping: Atom) -> Option<Window> {
    let x = &display.connection;
    let parent = |&window: &Window| Some(x.query_tree(window).ok()?.reply().ok()?.parent);
    let knows = |window| {
        Some(
            x.get_property(false, window, protocols, AtomEnum::ATOM, 0, 64)
                .ok()?
                .reply()
                .ok()?
                .value32()?
                .any(|it| it == ping),
        )
    };

    std::iter::successors(Some(x.get_input_focus().ok()?.reply().ok()?.focus), parent)
        .find(|&window| knows(window) == Some(true))
}
