//! Asks the selection's owner for its content.

use std::time::{Duration, Instant};

use x11rb::protocol::Event;
use x11rb::protocol::xproto::{Atom, AtomEnum, ConnectionExt as _, GetPropertyReply, Property};
use x11rb::{CURRENT_TIME, NONE};

use super::{Agent, Display};
use crate::linux::clip_forms;
use crate::{ClipboardContent, Error};

/// How long the owner may take over each answer. It may have to encode an image first.
const PATIENCE: Duration = Duration::from_secs(10);
/// An owner that has been replaced, as by a clipboard manager, may have gone without answering.
const LAST_WORD: Duration = Duration::from_millis(250);
const TRIES: usize = 4;
/// Office programs offer a few dozen forms.
const MAX_TARGETS: usize = 1024;

/// Starts again if the owner changes meanwhile, so that all forms are of one copy.
pub fn read(connect: impl Fn() -> Result<Display, Error>) -> Result<ClipboardContent, Error> {
    for _ in 0..TRIES {
        let mut reader = Reader {
            agent: Agent::new(connect()?)?,
            room: ClipboardContent::MAX_BYTES + (1 << 16),
            is_outdated: false,
        };
        reader.agent.follow_owners()?;

        let clip = read_forms(&mut reader);
        if !reader.is_outdated {
            return clip;
        }
    }

    Err(Error::ClipWithheld)
}

fn read_forms(reader: &mut Reader) -> Result<ClipboardContent, Error> {
    let list = reader.convert(reader.agent.atoms.TARGETS)?;
    let targets: Vec<Atom> = list
        .as_chunks()
        .0
        .iter()
        .take(MAX_TARGETS)
        .map(|&it| Atom::from_ne_bytes(it))
        .collect();

    let names = names_of(&reader.agent.display, &targets)?;
    clip_forms::collect(&names, |index| reader.convert(targets[index]))
}

/// A number that is no atom has an empty name.
fn names_of(display: &Display, atoms: &[Atom]) -> Result<Vec<String>, Error> {
    let requests: Result<Vec<_>, _> = atoms
        .iter()
        .map(|&atom| display.connection.get_atom_name(atom))
        .collect();
    let names = requests?
        .into_iter()
        .map(|request| request.reply().map(|reply| reply.name).unwrap_or_default());
    Ok(names.map(|name| String::from_utf8_lossy(&name).into_owned()).collect())
}

struct Reader {
    agent: Agent,
    /// How many more bytes are kept.
    room: usize,
    is_outdated: bool,
}

impl Reader {
    /// Empty if the owner declines.
    fn convert(&mut self, target: Atom) -> Result<Vec<u8>, Error> {
        let Agent { window, atoms, .. } = self.agent;
        let x = &self.agent.display.connection;
        x.convert_selection(window, atoms.CLIPBOARD, target, atoms.FARHAND_CLIPBOARD, CURRENT_TIME)?;

        let answer = self.wait(|event| {
            if let Event::SelectionNotify(it) = event {
                Some(it.property)
            } else {
                None
            }
        })?;

        if answer == NONE {
            return Ok(Vec::new());
        }

        let first = self.take()?;
        let mut size = first.value.len() + first.bytes_after as usize;
        let mut bytes = first.value;
        if first.type_ == atoms.INCR {
            (size, bytes) = (0, Vec::new());
            // What is too large is still read for a while: many an owner serves nobody else until it has finished.
            while size < 16 * ClipboardContent::MAX_BYTES {
                self.wait(|event| {
                    matches!(event, Event::PropertyNotify(it) if it.state == Property::NEW_VALUE).then_some(())
                })?;

                let part = self.take()?;
                if part.value.is_empty() {
                    break;
                }

                size += part.value.len() + part.bytes_after as usize;
                bytes.extend(if size <= self.room { part.value } else { Vec::new() });
            }
        }

        self.room = self.room.checked_sub(size).ok_or(Error::ClipTooLarge)?;
        Ok(bytes)
    }

    fn take(&self) -> Result<GetPropertyReply, Error> {
        let Agent { window, atoms, display } = &self.agent;
        let most = self.room as u32 / 4 + 1;
        Ok(display
            .connection
            .get_property(true, *window, atoms.FARHAND_CLIPBOARD, AtomEnum::ANY, 0, most)?
            .reply()?)
    }

    fn wait<T>(&mut self, pick: impl Fn(Event) -> Option<T>) -> Result<T, Error> {
        let since = Instant::now();
        loop {
            let deadline = since + if self.is_outdated { LAST_WORD } else { PATIENCE };
            let event = self
                .agent
                .display
                .next_event(Some(deadline))?
                .ok_or(Error::ClipWithheld)?;
            self.is_outdated |= matches!(event, Event::XfixesSelectionNotify(_));
            if let Some(found) = pick(event) {
                return Ok(found);
            }
        }
    }
}
