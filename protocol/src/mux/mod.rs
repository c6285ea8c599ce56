//! One connection's state, apart from its socket: queues, limits, keepalive, pacing and the way it ends.
//!
//! A driver feeds it with `handle_*`, drains it with `poll_*`, and calls again by [`Mux::poll_timeout`].

mod frame;
mod keepalive;
mod pacing;
mod receipts;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use frame::{Inbox, MAX_FRAME, Outbox};
use keepalive::Keepalive;
use pacing::{Pacing, is_paced};
use receipts::Receipts;

use crate::express::{Express, Fill, MAX_SEGMENT};
use crate::message::control::Link;
use crate::message::{Channel, Envelope, encode};
use crate::rate::RateControl;
use crate::{Ended, Reason};

/// Reading pauses while this much has arrived and not been taken.
const MAX_UNREAD: usize = 1 << 20;
/// What a message costs to keep besides its bytes, so that empty ones are bounded too.
const MESSAGE_OVERHEAD: usize = 64;
/// A channel may queue its largest message and this much more.
const QUEUE_SLACK: usize = 1 << 20;
/// What TLS, TCP, IP and Ethernet add to each packet of a stream.
const STREAM_OVERHEAD: usize = 80;
/// Long enough for a data channel to repeat a lost probe.
const SUSPICION: Duration = Duration::from_secs(3);
/// How long a closing connection tries to deliver its last words.
const LINGER: Duration = Duration::from_secs(2);

/// The channels that take the express lane, where there is one, besides those that are paced.
const EXPRESS: [Channel; 2] = [Channel::Input, Channel::Screen];
/// A datagram that begins with this is one message, which is never repeated: its channel's number, then its bytes.
const FLEETING: u8 = 0xff;
/// Beyond this many waiting bytes, such messages are dropped.
const MAX_FLEETING: usize = 16 << 10;

/// Which end of a connection this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Host,
    Viewer,
}

pub struct Mux {
    pub role: Role,
    is_authenticated: bool,
    epoch: Instant,
    outbox: Outbox,
    inbox: Inbox,
    unread: VecDeque<Envelope>,
    unread_bytes: usize,
    keepalive: Keepalive,
    receipts: Receipts,
    pacing: Pacing,
    /// Datagrams of their own that wait to leave.
    fleeting: VecDeque<Vec<u8>>,
    /// With the frames that have arrived on it in part.
    express: Option<(Express, Inbox)>,
    pub rate: RateControl,
    ending: Option<Ending>,
}

struct Ending {
    how: Ended,
    /// The reason, until it has been handed to the driver.
    untold: Option<Reason>,
    deadline: Instant,
}

impl Mux {
    pub fn new(role: Role, now: Instant) -> Self {
        Self {
            role,
            is_authenticated: false,
            epoch: now,
            outbox: Outbox::default(),
            inbox: Inbox::default(),
            unread: VecDeque::new(),
            unread_bytes: 0,
            keepalive: Keepalive::new(now),
            receipts: Receipts::default(),
            pacing: Pacing::default(),
            fleeting: VecDeque::new(),
            express: None,
            rate: RateControl::new(now),
            ending: None,
        }
    }

    /// For a transport that has datagrams too. They are used once the channels are open.
    pub fn add_express(&mut self, now: Instant) {
        self.express = Some((Express::new(now), Inbox::default()));
    }

    /// Asks the peer for a sign of life, and returns how long it has been silent.
    pub fn probe(&mut self, now: Instant) -> Duration {
        if self.outbox.backlog(Channel::Link) == 0 {
            self.outbox.push(Channel::Link, &encode(&Link::Probe));
        }
        now.saturating_duration_since(self.keepalive.heard_at())
    }

    /// Ends the connection unless the peer shows soon that it is there.
    pub fn suspect(&mut self, now: Instant) {
        self.probe(now);
        self.keepalive.suspect(now + SUSPICION);
    }

    pub fn relax_keepalive(&mut self) {
        self.keepalive.relax();
    }

    fn uses_express(&self) -> bool {
        self.is_authenticated && self.express.is_some()
    }

    /// Until this is called, the peer may use only the link and control channels.
    pub fn open_channels(&mut self) {
        self.is_authenticated = true;
    }

    pub fn send(&mut self, now: Instant, channel: Channel, body: &[u8]) -> Result<(), Ended> {
        if self.outbox.backlog(channel) + body.len() > channel.limit() + QUEUE_SLACK {
            self.close(now, Reason::Stalled);
        }

        if let Some(ended) = self.ended() {
            return Err(ended.clone());
        }

        self.outbox.push(channel, body);
        Ok(())
    }

    pub fn send_unreliable(&mut self, channel: Channel, body: &[u8]) {
        let waiting = self.fleeting.iter().map(Vec::len).sum::<usize>() + self.outbox.backlog(channel);
        if self.ending.is_some() || waiting > MAX_FLEETING || body.len() > MAX_SEGMENT {
            return;
        }

        if self.uses_express() {
            self.fleeting.push_back([&[FLEETING, channel as u8], body].concat());
        } else {
            self.outbox.push(channel, body);
        }
    }

    pub fn backlog(&self, channel: Channel) -> usize {
        self.outbox.backlog(channel)
    }

    /// Whether the channel's owner should queue its next message.
    pub fn is_drained(&self, channel: Channel) -> bool {
        self.backlog(channel) <= pacing::reserve(channel, &self.rate)
    }

    /// Ends the connection once what is queued, pictures and pipes apart, has been sent. The first reason stands.
    pub fn close(&mut self, now: Instant, reason: Reason) -> &Ended {
        Channel::ALL
            .into_iter()
            .filter(|&channel| is_paced(channel))
            .for_each(|channel| self.outbox.discard(channel));

        let how = Ended::Here(reason.clone());
        &self
            .ending
            .get_or_insert(Ending {
                how,
                untold: Some(reason),
                deadline: now + LINGER,
            })
            .how
    }

    /// Ends the connection with nothing more to be said.
    pub fn handle_ended(&mut self, now: Instant, how: Ended) {
        self.outbox = Outbox::default();
        let how = self.ending.take().map_or(how, |earlier| earlier.how);
        self.ending = Some(Ending {
            how,
            untold: None,
            deadline: now,
        });
    }

    pub fn ended(&self) -> Option<&Ended> {
        self.ending.as_ref().map(|ending| &ending.how)
    }

    /// Whether the connection has ended and the driver has been given all that there is to send.
    pub fn has_said_all(&self) -> bool {
        self.ending.as_ref().is_some_and(|ending| ending.untold.is_none())
    }

    /// Whether the driver should stop, delivered or not.
    pub fn is_over(&self, now: Instant) -> bool {
        self.ending.as_ref().is_some_and(|ending| now >= ending.deadline)
    }

    /// Whether the driver should read. If not, the peer is held back by the transport's own flow control.
    pub fn wants_input(&self) -> bool {
        self.unread_bytes < MAX_UNREAD || self.ending.is_some()
    }

    pub fn handle_stream(&mut self, now: Instant, bytes: &[u8]) {
        self.keepalive.handle_heard(now);
        let mut inbox = std::mem::take(&mut self.inbox);
        let paced = self.read_frames(now, &mut inbox, bytes);
        self.receipts
            .handle_frames(paced, (now - self.epoch).as_micros() as u32);
        self.inbox = inbox;
    }

    pub fn handle_datagram(&mut self, now: Instant, packet: &[u8]) {
        let Some((express, _)) = self.express.as_mut().filter(|_| self.is_authenticated) else {
            return;
        };

        let handled = match packet {
            [FLEETING, number, body @ ..] => self.handle_fleeting(now, *number, body),
            _ => express.handle_packet(now, packet, &mut self.rate),
        };
        match handled {
            Ok(()) => self.read_express(now),
            Err(reason) => drop(self.close(now, reason)),
        }

        self.keepalive.handle_heard(now);
    }

    fn handle_fleeting(&mut self, now: Instant, number: u8, body: &[u8]) -> Result<(), Reason> {
        let channel = [Channel::Sound, Channel::Mic]
            .into_iter()
            .find(|&channel| channel as u8 == number);
        let channel = channel.ok_or_else(|| Reason::malformed(format_args!("a datagram for channel {number}")))?;
        let has_room = self.unread_bytes < MAX_UNREAD && self.ending.is_none();
        if has_room {
            self.deliver(
                now,
                Envelope {
                    channel,
                    body: body.to_vec(),
                },
            )
        } else {
            Ok(())
        }
    }

    fn read_express(&mut self, now: Instant) {
        let Some((mut express, mut inbox)) = self.express.take() else {
            return;
        };

        while self.wants_input()
            && let Some(bytes) = express.poll_segment(now)
        {
            self.read_frames(now, &mut inbox, bytes);
        }

        self.express = Some((express, inbox));
    }

    /// Returns how many paced frames ended in `bytes`.
    fn read_frames(&mut self, now: Instant, inbox: &mut Inbox, mut bytes: &[u8]) -> u64 {
        let is_authenticated = self.is_authenticated;
        let role = self.role;
        let mut paced = 0;
        let is_open = |channel| match channel {
            Channel::Link | Channel::Control => true,
            Channel::Picture => is_authenticated && role == Role::Viewer,
            _ => is_authenticated,
        };
        while !bytes.is_empty() && self.ending.is_none() {
            let read = inbox.read(&mut bytes, is_open).and_then(|arrival| {
                paced += u64::from(arrival.as_ref().is_some_and(|arrival| is_paced(arrival.channel)));
                arrival
                    .and_then(|arrival| arrival.message)
                    .map_or(Ok(()), |message| self.deliver(now, message))
            });

            if let Err(reason) = read {
                self.close(now, reason);
            }
        }
        paced
    }

    fn deliver(&mut self, now: Instant, message: Envelope) -> Result<(), Reason> {
        if message.channel != Channel::Link {
            self.unread_bytes += message.body.len() + MESSAGE_OVERHEAD;
            self.unread.push_back(message);
            return Ok(());
        }

        match message.decode()? {
            Link::Probe if self.outbox.backlog(Channel::Link) == 0 => {
                self.outbox.push(Channel::Link, &encode(&Link::Beat))
            }
            Link::Beat | Link::Probe => {}
            Link::Receipt { frames, at_us } => self.receipts.handle_receipt(now, frames, at_us, &mut self.rate)?,
            Link::Close(reason) => self.handle_ended(now, Ended::ByPeer(reason)),
        }
        Ok(())
    }

    pub fn has_message(&self) -> bool {
        !self.unread.is_empty()
    }

    pub fn poll_message(&mut self) -> Option<Envelope> {
        self.unread
            .pop_front()
            .inspect(|message| self.unread_bytes -= message.body.len() + MESSAGE_OVERHEAD)
    }

    /// Fills the empty `out` with the next bytes for the stream, most urgent first, and one TLS record at most.
    pub fn poll_stream(&mut self, now: Instant, out: &mut Vec<u8>) {
        if self.ending.is_none() {
            let beat = || (now >= self.keepalive.next_beat()).then_some(Link::Beat);
            if let Some(message) = self.receipts.poll_receipt().or_else(beat) {
                self.outbox.push(Channel::Link, &encode(&message));
            }
        }

        let uses_express = self.uses_express();
        let is_here = |channel: &Channel| !(is_paced(*channel) || (uses_express && EXPRESS.contains(channel)));

        // A plan can be long, and so goes last.
        for channel in Channel::ALL
            .into_iter()
            .filter(is_here)
            .filter(|&channel| channel != Channel::Plans)
        {
            while self.outbox.pop_frame(channel, MAX_FRAME - out.len(), out) > 0 {}
        }

        if !uses_express {
            self.pace(now, out);
        }

        while self.outbox.pop_frame(Channel::Plans, MAX_FRAME - out.len(), out) > 0 {}
        if out.is_empty()
            && let Some(reason) = self.ending.as_mut().and_then(|ending| ending.untold.take())
        {
            self.outbox.push(Channel::Link, &encode(&Link::Close(reason)));
            self.outbox.pop_frame(Channel::Link, MAX_FRAME, out);
        }

        if !out.is_empty() {
            self.keepalive.handle_spoke(now);
        }
    }

    /// Fills the empty `out` with the next datagram, if one is due.
    pub fn poll_datagram(&mut self, now: Instant, out: &mut Vec<u8>) {
        let Some((express, _)) = self.express.as_mut().filter(|_| self.is_authenticated) else {
            return;
        };

        if let Some(datagram) = self.fleeting.pop_front() {
            return out.extend(datagram);
        }

        let fill = |rate: &RateControl, segment: &mut Vec<u8>| {
            let mut fill = Fill::default();
            for channel in EXPRESS {
                while self.outbox.pop_frame(channel, MAX_SEGMENT - segment.len(), segment) > 0 {
                    fill.is_urgent |= channel == Channel::Input;
                }
            }

            while let Some(channel) = self.pacing.choose(now, &self.outbox, rate)
                && self.outbox.pop_frame(channel, MAX_SEGMENT - segment.len(), segment) > 0
            {
                self.pacing.handle_sent(channel);
                (fill.is_paced, fill.is_urgent) = (true, fill.is_urgent || channel == Channel::Picture);
            }

            let is_idle = EXPRESS.iter().all(|&channel| self.outbox.backlog(channel) == 0);
            Fill {
                is_last: is_idle && !pacing::has_backlog(&self.outbox),
                ..fill
            }
        };

        express.poll_packet(now, &mut self.rate, fill, out);
        if !out.is_empty() {
            self.keepalive.handle_spoke(now);
        }
    }

    fn pace(&mut self, now: Instant, out: &mut Vec<u8>) {
        let Some(channel) = self.pacing.choose(now, &self.outbox, &self.rate) else {
            return;
        };

        let room = self.rate.quantum().min(MAX_FRAME - out.len());
        if let bytes @ 1.. = self.outbox.pop_frame(channel, room, out) {
            self.pacing.handle_sent(channel);
            self.receipts.handle_sent(
                self.rate
                    .handle_sent(now, bytes + bytes.div_ceil(1400) * STREAM_OVERHEAD),
            );
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.read_express(now);
        if !self.wants_input() {
            // The silence is of our own making.
            self.keepalive.handle_heard(now);
        } else if now >= self.keepalive.give_up_at() {
            self.close(now, Reason::Silent);
        }
    }

    /// When to call again. A driver whose stream is blocked says so, and is not woken for things to send on it.
    pub fn poll_timeout(&self, stream_is_writable: bool) -> Instant {
        if let Some(ending) = &self.ending {
            return ending.deadline;
        }

        let express = self
            .express
            .as_ref()
            .map(|(express, _)| express)
            .filter(|_| self.is_authenticated);
        let paced =
            pacing::due(&self.outbox, &self.rate).filter(|_| express.map_or(stream_is_writable, Express::has_room));
        let beat = stream_is_writable.then(|| self.keepalive.next_beat());
        [paced, beat, express.and_then(Express::poll_timeout)]
            .into_iter()
            .flatten()
            .fold(self.keepalive.give_up_at(), Instant::min)
    }
}

#[cfg(test)]
mod convergence_tests;
#[cfg(test)]
mod path_tests;
#[cfg(test)]
mod sim;
#[cfg(test)]
mod tests;
