//! Owns the selection, and hands its content to whoever pastes.

use std::time::{Duration, Instant};

use x11rb::protocol::Event;
use x11rb::protocol::xproto::{
    Atom, AtomEnum, ChangeWindowAttributesAux, ConnectionExt as _, EventMask, PropMode, Property,
    SELECTION_NOTIFY_EVENT, SelectionNotifyEvent, SelectionRequestEvent, Timestamp, Window,
};
use x11rb::wrapper::ConnectionExt as _;
use x11rb::{CURRENT_TIME, NONE};

use super::{Agent, Display};
use crate::{ClipboardContent, Error};

/// More than this goes in parts, so that the X server is never busy with it for long.
const PART: usize = 200 << 10;
const MAX_HANDOVERS: usize = 64;
/// How long a paste that is under way may pause, once something else has been copied.
const LINGER: Duration = Duration::from_secs(5);

/// Returns when the selection is ours. A thread serves it until something else is copied, which may be after the
/// session that brought it has ended.
pub fn serve(display: Display, clip: ClipboardContent) -> Result<(), Error> {
    let agent = Agent::new(display)?;
    let x = &agent.display.connection;

    // The only way to learn the server's time is from an event.
    x.change_property8(
        PropMode::APPEND,
        agent.window,
        agent.atoms.FARHAND_CLIPBOARD,
        AtomEnum::STRING,
        &[],
    )?;

    let since = if let Some(Event::PropertyNotify(it)) = agent.display.next_event(None)? {
        it.time
    } else {
        CURRENT_TIME
    };
    x.set_selection_owner(agent.window, agent.atoms.CLIPBOARD, since)?
        .check()?;

    let server = Server { agent, clip, since };
    std::thread::Builder::new()
        .name("clipboard".into())
        .spawn(move || server.run())?;
    Ok(())
}

struct Server {
    agent: Agent,
    clip: ClipboardContent,
    since: Timestamp,
}

/// Content that is on its way in parts.
struct Handover<'a> {
    to: (Window, Atom),
    target: Atom,
    rest: &'a [u8],
}

impl Server {
    fn run(&self) -> Result<(), Error> {
        let x = &self.agent.display.connection;
        let offers = self.offers();
        let mut is_owner = x.get_selection_owner(self.agent.atoms.CLIPBOARD)?.reply()?.owner == self.agent.window;
        let mut handovers: Vec<Handover<'_>> = Vec::new();
        while is_owner || !handovers.is_empty() {
            match self
                .agent
                .display
                .next_event((!is_owner).then(|| Instant::now() + LINGER))?
            {
                None => break,
                Some(Event::SelectionClear(_)) => is_owner = false,
                Some(Event::SelectionRequest(request)) => {
                    handovers.retain(|handover| handover.to != (request.requestor, request.property));
                    handovers.drain(..handovers.len().saturating_sub(MAX_HANDOVERS));
                    handovers.extend(self.answer(&request, &offers)?);
                }
                Some(Event::PropertyNotify(event)) if event.state == Property::DELETE => {
                    if let Some(index) = handovers.iter().position(|it| it.to == (event.window, event.atom)) {
                        let handover = handovers.remove(index);
                        let (part, rest) = handover.rest.split_at(PART.min(handover.rest.len()));
                        x.change_property8(PropMode::REPLACE, event.window, event.atom, handover.target, part)?;
                        handovers.extend((!part.is_empty()).then_some(Handover { rest, ..handover }));
                    }
                }
                // Errors too: a requestor's window may have gone.
                Some(_) => {}
            }
        }

        x.sync().map_err(Error::from)
    }

    fn offers(&self) -> Vec<(Atom, &[u8])> {
        let atoms = self.agent.atoms;
        let [text, html, png] = self.clip.parts();

        // STRING is Latin-1, which agrees with UTF-8 only on ASCII.
        let ascii = if text.is_ascii() { text } else { &[] };
        let texts = [
            (atoms.UTF8_STRING, text),
            (atoms.PLAIN_UTF8, text),
            (atoms.PLAIN, text),
            (AtomEnum::STRING.into(), ascii),
        ];

        [(atoms.HTML, html), (atoms.PNG, png)]
            .into_iter()
            .chain(texts)
            .filter(|(_, bytes)| !bytes.is_empty())
            .collect()
    }

    fn answer<'a>(
        &self,
        request: &SelectionRequestEvent,
        offers: &[(Atom, &'a [u8])],
    ) -> Result<Option<Handover<'a>>, Error> {
        let x = &self.agent.display.connection;
        let atoms = self.agent.atoms;
        let &SelectionRequestEvent {
            requestor,
            selection,
            target,
            time,
            ..
        } = request;

        let mut property = if request.property == NONE {
            target
        } else {
            request.property
        };
        let mut handover = None;
        let put_numbers = |kind: Atom, numbers: &[u32]| {
            x.change_property32(PropMode::REPLACE, requestor, property, kind, numbers)
                .map(drop)
        };
        match offers.iter().find(|(atom, _)| *atom == target) {
            Some(&(_, bytes)) if bytes.len() <= PART => {
                x.change_property8(PropMode::REPLACE, requestor, property, target, bytes)?;
            }
            Some(&(_, rest)) => {
                let listening = ChangeWindowAttributesAux::new().event_mask(EventMask::PROPERTY_CHANGE);
                x.change_window_attributes(requestor, &listening)?;
                put_numbers(atoms.INCR, &[rest.len() as u32])?;
                handover = Some(Handover {
                    to: (requestor, property),
                    target,
                    rest,
                });
            }
            None if target == atoms.TARGETS => {
                let all: Vec<Atom> = offers
                    .iter()
                    .map(|&(atom, _)| atom)
                    .chain([target, atoms.TIMESTAMP])
                    .collect();
                put_numbers(AtomEnum::ATOM.into(), &all)?;
            }
            None if target == atoms.TIMESTAMP => put_numbers(AtomEnum::INTEGER.into(), &[self.since])?,
            None => property = NONE,
        }

        let response_type = SELECTION_NOTIFY_EVENT;
        let sequence = 0;
        let notice = SelectionNotifyEvent {
            response_type,
            sequence,
            time,
            requestor,
            selection,
            target,
            property,
        };

        x.send_event(false, requestor, EventMask::NO_EVENT, notice)?;
        Ok(handover)
    }
}
