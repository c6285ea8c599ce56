//! Asks the selection's owner for its content.

use std::time::{Duration, Instant};

use x11rb::protocol::Event;
use x11rb::protocol::xproto::{Atom, AtomEnum, ConnectionExt as _, GetPropertyReply, Property};
use x11rb::{CURRENT_TIME, NONE};

use super::SelectionWindow;
use crate::backend::linux::clipboard_formats;
use crate::backend::linux::x11::connection::Display;
use crate::{ClipboardContent, Error};

/// How long the owner may take over each answer. It may have to encode an image first.
const REPLY_TIMEOUT: Duration = Duration::from_secs(10);
/// An owner that has been replaced, as by a clipboard manager, may have gone without answering.
const REPLACED_OWNER_TIMEOUT: Duration = Duration::from_millis(250);
const MAX_ATTEMPTS: usize = 4;
/// Office programs offer a few dozen formats.
const MAX_TARGETS: usize = 1024;

/// Starts again if the owner changes meanwhile, so that all formats come from the same copy.
pub fn read(connect: impl Fn() -> Result<Display, Error>) -> Result<ClipboardContent, Error> {
    for _ in 0..MAX_ATTEMPTS {
        let mut reader = Reader {
            selection: SelectionWindow::new(connect()?)?,
            remaining: ClipboardContent::MAX_BYTES + (1 << 16),
            has_owner_changed: false,
        };
        reader.selection.watch_owner()?;

        let content = read_formats(&mut reader);
        if !reader.has_owner_changed {
            return content;
        }
    }

    Err(Error::ClipWithheld)
}

fn read_formats(reader: &mut Reader) -> Result<ClipboardContent, Error> {
    let list = reader.convert(reader.selection.atoms.TARGETS)?;
    let targets: Vec<Atom> = list
        .as_chunks()
        .0
        .iter()
        .take(MAX_TARGETS)
        .map(|&bytes| Atom::from_ne_bytes(bytes))
        .collect();

    let names = atom_names(&reader.selection.display, &targets)?;
    clipboard_formats::read_content(&names, |index| reader.convert(targets[index]))
}

/// A number that is not an atom gets an empty name.
fn atom_names(display: &Display, atoms: &[Atom]) -> Result<Vec<String>, Error> {
    // All requests are sent before the first reply is awaited, which saves round trips.
    let mut requests = Vec::new();
    for &atom in atoms {
        requests.push(display.connection.get_atom_name(atom)?);
    }

    let mut names = Vec::new();
    for request in requests {
        let name = request.reply().map(|reply| reply.name).unwrap_or_default();
        names.push(String::from_utf8_lossy(&name).into_owned());
    }
    Ok(names)
}

struct Reader {
    selection: SelectionWindow,
    /// How many more bytes may be kept, in all formats together.
    remaining: usize,
    has_owner_changed: bool,
}

impl Reader {
    /// Asks the owner for the content in one format. The result is empty if the owner declines.
    fn convert(&mut self, target: Atom) -> Result<Vec<u8>, Error> {
        let SelectionWindow { window, atoms, .. } = self.selection;
        let x = &self.selection.display.connection;
        x.convert_selection(window, atoms.CLIPBOARD, target, atoms.FARHAND_CLIPBOARD, CURRENT_TIME)?;

        let property = self.wait_for(|event| match event {
            Event::SelectionNotify(answer) => Some(answer.property),
            _ => None,
        })?;
        if property == NONE {
            return Ok(Vec::new());
        }

        let reply = self.take_property()?;
        if reply.type_ == atoms.INCR {
            return self.read_incrementally();
        }

        self.spend(full_size(&reply))?;
        Ok(reply.value)
    }

    /// Receives content that comes in parts, by the INCR protocol.
    fn read_incrementally(&mut self) -> Result<Vec<u8>, Error> {
        let mut bytes = Vec::new();
        let mut size = 0;

        // Content that is too large is still read for a while. Many owners serve nobody else until they have finished.
        while size < 16 * ClipboardContent::MAX_BYTES {
            self.wait_for(|event| match event {
                Event::PropertyNotify(change) if change.state == Property::NEW_VALUE => Some(()),
                _ => None,
            })?;

            let part = self.take_property()?;
            if part.value.is_empty() {
                break;
            }

            size += full_size(&part);
            if size <= self.remaining {
                bytes.extend(part.value);
            }
        }

        self.spend(size)?;
        Ok(bytes)
    }

    fn spend(&mut self, size: usize) -> Result<(), Error> {
        self.remaining = self.remaining.checked_sub(size).ok_or(Error::ClipTooLarge)?;
        Ok(())
    }

    /// Reads and deletes the property into which the owner writes.
    fn take_property(&self) -> Result<GetPropertyReply, Error> {
        let SelectionWindow { window, atoms, display } = &self.selection;
        let x = &display.connection;
        let max_words = self.remaining as u32 / 4 + 1;

        let request = x.get_property(true, *window, atoms.FARHAND_CLIPBOARD, AtomEnum::ANY, 0, max_words)?;
        Ok(request.reply()?)
    }

    /// Waits for the first event for which `pick` returns something.
    fn wait_for<T>(&mut self, pick: impl Fn(Event) -> Option<T>) -> Result<T, Error> {
        let start = Instant::now();
        loop {
            let timeout = if self.has_owner_changed {
                REPLACED_OWNER_TIMEOUT
            } else {
                REPLY_TIMEOUT
            };
            let Some(event) = self.selection.display.next_event(Some(start + timeout))? else {
                return Err(Error::ClipWithheld);
            };

            self.has_owner_changed |= matches!(event, Event::XfixesSelectionNotify(_));
            if let Some(found) = pick(event) {
                return Ok(found);
            }
        }
    }
}

/// The size of a property, including the part that was not read.
fn full_size(reply: &GetPropertyReply) -> usize {
    reply.value.len() + reply.bytes_after as usize
}
