//! One connection's state, apart from its socket: queues, limits, keepalive, pacing and the way it ends.
//!
//! A driver feeds it with `handle_*`, drains it with `poll_*`, and calls again by [`Mux::poll_timeout`].

mod frame;
mod keepalive;
mod receipts;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use frame::{Inbox, MAX_FRAME, Outbox};
use keepalive::Keepalive;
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

/// The channels that take the express lane, where there is one.
const EXPRESS: [Channel; 3] = [Channel::Input, Channel::Screen, Channel::Picture];

/// Which end of a connection this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Host,
    Viewer,
}

pub struct Mux {
    role: Role,
    is_authenticated: bool,
    epoch: Instant,
    outbox: Outbox,
    inbox: Inbox,
    unread: VecDeque<Envelope>,
    unread_bytes: usize,
    keepalive: Keepalive,
    receipts: Receipts,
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

    pub fn backlog(&self, channel: Channel) -> usize {
        self.outbox.backlog(channel)
    }

    /// Ends the connection once what is queued, pictures apart, has been sent. The first reason stands.
    pub fn close(&mut self, now: Instant, reason: Reason) -> &Ended {
        self.outbox.discard(Channel::Picture);
        let how = Ended::Here(reason.clone());
        &self.ending.get_or_insert(Ending { how, untold: Some(reason), deadline: now + LINGER }).how
    }

    /// Ends the connection with nothing more to be said.
    pub fn handle_ended(&mut self, now: Instant, how: Ended) {
        self.outbox = Outbox::default();
        let how = self.ending.take().map_or(how, |earlier| earlier.how);
        self.ending = Some(Ending { how, untold: None, deadline: now });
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
        let pictures = self.read_frames(now, &mut inbox, bytes);
        self.receipts.handle_frames(pictures, (now - self.epoch).as_micros() as u32);
        self.inbox = inbox;
    }

    pub fn handle_datagram(&mut self, now: Instant, packet: &[u8]) {
        let Some((express, _)) = self.express.as_mut().filter(|_| self.is_authenticated) else { return };
        match express.handle_packet(now, packet, &mut self.rate) {
            Ok(()) => self.read_express(now),
            Err(reason) => drop(self.close(now, reason)),
        }
        self.keepalive.handle_heard(now);
    }

    fn read_express(&mut self, now: Instant) {
        let Some((mut express, mut inbox)) = self.express.take() else { return };
        while self.wants_input()
            && let Some(bytes) = express.poll_segment(now)
        {
            self.read_frames(now, &mut inbox, bytes);
        }
        self.express = Some((express, inbox));
    }

    /// Returns how many frames of pictures ended in `bytes`.
    fn read_frames(&mut self, now: Instant, inbox: &mut Inbox, mut bytes: &[u8]) -> u64 {
        let (is_authenticated, role, mut pictures) = (self.is_authenticated, self.role, 0);
        let is_open = |channel| match channel {
            Channel::Link | Channel::Control => true,
            Channel::Picture => is_authenticated && role == Role::Viewer,
            _ => is_authenticated,
        };
        while !bytes.is_empty() && self.ending.is_none() {
            let read = inbox.read(&mut bytes, is_open).and_then(|arrival| {
                pictures += u64::from(arrival.as_ref().is_some_and(|arrival| arrival.channel == Channel::Picture));
                arrival.and_then(|arrival| arrival.message).map_or(Ok(()), |message| self.deliver(now, message))
            });
            if let Err(reason) = read {
                self.close(now, reason);
            }
        }
        pictures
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
        self.unread.pop_front().inspect(|message| self.unread_bytes -= message.body.len() + MESSAGE_OVERHEAD)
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
        for channel in Channel::ALL.into_iter().filter(|channel| !(uses_express && EXPRESS.contains(channel))) {
            if channel == Channel::Picture {
                self.pace_picture(now, out);
            } else {
                while self.outbox.pop_frame(channel, MAX_FRAME - out.len(), out) > 0 {}
            }
        }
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
        let Some((express, _)) = self.express.as_mut().filter(|_| self.is_authenticated) else { return };
        let fill = |may_pace: bool, segment: &mut Vec<u8>| {
            let mut fill = Fill::default();
            for channel in EXPRESS.into_iter().filter(|&channel| may_pace || channel != Channel::Picture) {
                while self.outbox.pop_frame(channel, MAX_SEGMENT - segment.len(), segment) > 0 {
                    fill.is_paced |= channel == Channel::Picture;
                    fill.is_urgent |= channel != Channel::Screen;
                }
            }
            Fill { is_last: EXPRESS.iter().all(|&channel| self.outbox.backlog(channel) == 0), ..fill }
        };
        express.poll_packet(now, &mut self.rate, fill, out);
        if !out.is_empty() {
            self.keepalive.handle_spoke(now);
        }
    }

    fn pace_picture(&mut self, now: Instant, out: &mut Vec<u8>) {
        if self.picture_due().is_some_and(|due| due <= now) {
            let room = self.rate.quantum().min(MAX_FRAME - out.len());
            if let bytes @ 1.. = self.outbox.pop_frame(Channel::Picture, room, out) {
                self.receipts.handle_sent(self.rate.handle_sent(now, bytes + bytes.div_ceil(1400) * STREAM_OVERHEAD));
            }
        }
    }

    fn picture_due(&self) -> Option<Instant> {
        self.rate.next_send().filter(|_| self.outbox.backlog(Channel::Picture) > 0)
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
        let express = self.express.as_ref().map(|(express, _)| express).filter(|_| self.is_authenticated);
        let picture = self.picture_due().filter(|_| express.map_or(stream_is_writable, Express::has_room));
        let beat = stream_is_writable.then(|| self.keepalive.next_beat());
        [picture, beat, express.and_then(Express::poll_timeout)]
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
