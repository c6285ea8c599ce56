//! Owns the selection, and sends its content to programs that paste.

use std::time::{Duration, Instant};

use x11rb::protocol::Event;
use x11rb::protocol::xproto::{
    Atom, AtomEnum, ChangeWindowAttributesAux, ConnectionExt as _, EventMask, PropMode, Property, PropertyNotifyEvent,
    SELECTION_NOTIFY_EVENT, SelectionNotifyEvent, SelectionRequestEvent, Timestamp, Window,
};
use x11rb::wrapper::ConnectionExt as _;
use x11rb::{CURRENT_TIME, NONE};

use super::SelectionWindow;
use crate::backend::linux::x11::connection::Display;
use crate::{ClipboardContent, Error};

/// Larger content is sent in parts, so that the X server is never busy with it for long.
const PART_BYTES: usize = 200 << 10;
const MAX_TRANSFERS: usize = 64;
/// How long a paste that is under way may pause, once something else has been copied.
const STALL_TIMEOUT: Duration = Duration::from_secs(5);

/// Returns when the selection is ours. A thread serves it until something else is copied, which may be after the
/// session that brought it has ended.
pub fn serve(display: Display, content: ClipboardContent) -> Result<(), Error> {
    let selection = SelectionWindow::new(display)?;
    let x = &selection.display.connection;

    // The only way to learn the server's time is from an event.
    x.change_property8(
        PropMode::APPEND,
        selection.window,
        selection.atoms.FARHAND_CLIPBOARD,
        AtomEnum::STRING,
        &[],
    )?;

    let owned_since = match selection.display.next_event(None)? {
        Some(Event::PropertyNotify(event)) => event.time,
        _ => CURRENT_TIME,
    };
    x.set_selection_owner(selection.window, selection.atoms.CLIPBOARD, owned_since)?
        .check()?;

    let owner = Owner {
        selection,
        content,
        owned_since,
    };
    std::thread::Builder::new()
        .name("clipboard".into())
        .spawn(move || owner.run())?;
    Ok(())
}

struct Owner {
    selection: SelectionWindow,
    content: ClipboardContent,
    owned_since: Timestamp,
}

/// Content that is being sent in parts, by the INCR protocol.
struct IncrTransfer<'a> {
    /// The requestor's window, and the property on it.
    destination: (Window, Atom),
    target: Atom,
    rest: &'a [u8],
}

impl Owner {
    fn run(&self) -> Result<(), Error> {
        let SelectionWindow { display, window, atoms } = &self.selection;
        let x = &display.connection;
        let offers = self.offers();
        let mut is_owner = x.get_selection_owner(atoms.CLIPBOARD)?.reply()?.owner == *window;
        let mut transfers: Vec<IncrTransfer<'_>> = Vec::new();

        while is_owner || !transfers.is_empty() {
            let deadline = if is_owner {
                None
            } else {
                Some(Instant::now() + STALL_TIMEOUT)
            };
            match display.next_event(deadline)? {
                None => break,
                Some(Event::SelectionClear(_)) => is_owner = false,
                Some(Event::SelectionRequest(request)) => {
                    transfers.retain(|transfer| transfer.destination != (request.requestor, request.property));
                    transfers.drain(..transfers.len().saturating_sub(MAX_TRANSFERS));
                    if let Some(transfer) = self.answer(&request, &offers)? {
                        transfers.push(transfer);
                    }
                }
                Some(Event::PropertyNotify(event)) if event.state == Property::DELETE => {
                    self.send_next_part(&event, &mut transfers)?;
                }
                // Errors are ignored too, because a requestor's window may have gone.
                Some(_) => {}
            }
        }

        Ok(x.sync()?)
    }

    /// A requestor asks for the next part by deleting the property. An empty part ends the transfer.
    fn send_next_part(
        &self,
        deletion: &PropertyNotifyEvent,
        transfers: &mut Vec<IncrTransfer<'_>>,
    ) -> Result<(), Error> {
        let destination = (deletion.window, deletion.atom);
        let Some(index) = transfers
            .iter()
            .position(|transfer| transfer.destination == destination)
        else {
            return Ok(());
        };

        let transfer = transfers.remove(index);
        let (part, rest) = transfer.rest.split_at(PART_BYTES.min(transfer.rest.len()));
        let x = &self.selection.display.connection;
        x.change_property8(PropMode::REPLACE, deletion.window, deletion.atom, transfer.target, part)?;

        if !part.is_empty() {
            transfers.push(IncrTransfer { rest, ..transfer });
        }
        Ok(())
    }

    /// Each target that is offered, with its content.
    fn offers(&self) -> Vec<(Atom, &[u8])> {
        let atoms = self.selection.atoms;
        let [text, html, png] = self.content.parts();

        // STRING is Latin-1, which agrees with UTF-8 only on ASCII.
        let ascii = if text.is_ascii() { text } else { &[] };
        let mut offers = vec![
            (atoms.HTML, html),
            (atoms.PNG, png),
            (atoms.UTF8_STRING, text),
            (atoms.PLAIN_UTF8, text),
            (atoms.PLAIN, text),
            (AtomEnum::STRING.into(), ascii),
        ];

        offers.retain(|(_, bytes)| !bytes.is_empty());
        offers
    }

    /// Answers a request. If the content is too large to go at once, returns the transfer that has begun.
    fn answer<'a>(
        &self,
        request: &SelectionRequestEvent,
        offers: &[(Atom, &'a [u8])],
    ) -> Result<Option<IncrTransfer<'a>>, Error> {
        let x = &self.selection.display.connection;
        let atoms = self.selection.atoms;
        let &SelectionRequestEvent { requestor, target, .. } = request;

        // Obsolete clients name no property, and expect the target to be used as one.
        let property = if request.property == NONE {
            target
        } else {
            request.property
        };
        let put_numbers = |kind: Atom, numbers: &[u32]| {
            x.change_property32(PropMode::REPLACE, requestor, property, kind, numbers)
                .map(drop)
        };

        let mut transfer = None;
        match offers.iter().find(|(atom, _)| *atom == target) {
            Some(&(_, bytes)) if bytes.len() <= PART_BYTES => {
                x.change_property8(PropMode::REPLACE, requestor, property, target, bytes)?;
            }
            Some(&(_, rest)) => {
                let watch_properties = ChangeWindowAttributesAux::new().event_mask(EventMask::PROPERTY_CHANGE);
                x.change_window_attributes(requestor, &watch_properties)?;
                put_numbers(atoms.INCR, &[rest.len() as u32])?;

                let destination = (requestor, property);
                transfer = Some(IncrTransfer {
                    destination,
                    target,
                    rest,
                });
            }
            None if target == atoms.TARGETS => {
                let mut targets: Vec<Atom> = offers.iter().map(|&(atom, _)| atom).collect();
                targets.extend([atoms.TARGETS, atoms.TIMESTAMP]);
                put_numbers(AtomEnum::ATOM.into(), &targets)?;
            }
            None if target == atoms.TIMESTAMP => put_numbers(AtomEnum::INTEGER.into(), &[self.owned_since])?,
            None => {
                self.notify(request, NONE)?;
                return Ok(None);
            }
        }

        self.notify(request, property)?;
        Ok(transfer)
    }

    /// Tells the requestor which property has its answer. `NONE` is a refusal.
    fn notify(&self, request: &SelectionRequestEvent, property: Atom) -> Result<(), Error> {
        let event = SelectionNotifyEvent {
            response_type: SELECTION_NOTIFY_EVENT,
            sequence: 0,
            time: request.time,
            requestor: request.requestor,
            selection: request.selection,
            target: request.target,
            property,
        };

        let x = &self.selection.display.connection;
        x.send_event(false, request.requestor, EventMask::NO_EVENT, event)?;
        Ok(())
    }
}
