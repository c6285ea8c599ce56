//! The express lane: a reliable, ordered stream over datagrams, for the screen, input and pipes. It does no I/O.
//!
//! On a data channel, a lost packet costs a round trip of waiting and half the rate. This lane recovers from a loss in
//! three ways, of which the first two need no waiting:
//!
//! - **Repeats.** A small segment, such as a key press, is sent again in the next packets, or in one of its own.
//! - **Parity.** On a path that loses packets, each group of segments is followed by their XOR, which replaces any one.
//! - **Retransmission**, for the rest.
//!
//! Every packet has a new number, even if its content is repeated, so each acknowledgement is an exact measurement.

mod packet;
mod receiver;
mod sender;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

pub use packet::MAX_SEGMENT;
use packet::{COUNTER_BYTES, MAX_PACKET, Reader, Record, SEGMENT_HEADER, write_counter, xor_into};
use receiver::Receiver;
use sender::Sender;

use crate::Reason;
use crate::rate::RateControl;

/// The most segments that may be undelivered.
const WINDOW: u64 = 4096;
/// The most segments that one parity covers.
const MAX_GROUP: u64 = 10;
/// A segment up to this size is repeated.
const MAX_REPEATED_BYTES: usize = 300;
/// How often such a segment is repeated, if packets are sent anyway.
const REPEATS: u8 = 2;
/// How long an urgent segment waits for such a packet, before it is repeated in one of its own.
const REPEAT_DELAY: Duration = Duration::from_millis(8);
/// What SRTP, UDP, IP and Ethernet add to a packet.
const OVERHEAD: usize = 70;

/// Describes a segment that the lane's owner has written.
#[derive(Clone, Copy, Default)]
pub struct SegmentInfo {
    /// The segment has pictures or pipes, which count for rate control.
    pub is_paced: bool,
    /// A person is waiting to see its effect.
    pub is_urgent: bool,
    /// Nothing else is ready to follow it.
    pub is_last: bool,
}

/// A small segment that is still to be repeated.
struct Repeat {
    index: u64,
    remaining: u8,
    /// When to send a packet for its sake, if it is urgent and has not been repeated yet.
    due: Option<Instant>,
}

/// The main content of a packet.
#[derive(Default)]
struct Content {
    /// The index of the packet's segment, unless it has parity or nothing.
    segment: Option<u64>,
    is_paced: bool,
}

/// One end of the express lane.
pub struct Express {
    /// The start of the clock whose time goes into acknowledgements.
    epoch: Instant,
    sender: Sender,
    receiver: Receiver,
    repeats: VecDeque<Repeat>,
    /// The segments that the next parity covers, and their XOR so far.
    group: std::ops::Range<u64>,
    parity: Vec<u8>,
    is_parity_due: bool,
    /// The segment that is being written. It is kept to reuse its allocation.
    scratch: Vec<u8>,
}

impl Express {
    pub fn new(now: Instant) -> Self {
        Self {
            epoch: now,
            sender: Sender::default(),
            receiver: Receiver::default(),
            repeats: VecDeque::new(),
            group: 0..0,
            parity: Vec::new(),
            is_parity_due: false,
            scratch: Vec::new(),
        }
    }

    /// Handles a packet from the peer. An error is the reason with which to close the connection.
    pub fn handle_packet(&mut self, now: Instant, packet: &[u8], rate: &mut RateControl) -> Result<(), Reason> {
        let mut reader = Reader(packet);
        let number = reader.counter()?;

        let mut wants_ack = false;
        while let Some(record) = reader.record()? {
            wants_ack |= !matches!(record, Record::Ack(_));
            match record {
                Record::Segment { index, bytes } => self.receiver.handle_segment(index, bytes),
                Record::Parity { first, count, bytes } => self.receiver.handle_parity(first, count, bytes),
                Record::Ack(ack) => self.sender.handle_ack(now, &ack, rate)?,
            }
        }

        self.receiver.handle_packet(now, number, wants_ack);
        Ok(())
    }

    /// Takes the next bytes that have arrived in order.
    pub fn poll_segment(&mut self, now: Instant) -> Option<&[u8]> {
        self.receiver.poll_segment(now)
    }

    /// Whether the lane can take another segment.
    pub fn has_room(&self) -> bool {
        self.sender.has_room() && !self.sender.has_too_many_in_flight()
    }

    /// Fills the empty `out` with the next packet, if one is due.
    ///
    /// `fill` is asked for up to [`MAX_SEGMENT`] bytes of the stream.
    pub fn poll_packet(
        &mut self,
        now: Instant,
        rate: &mut RateControl,
        fill: impl FnOnce(&RateControl, &mut Vec<u8>) -> SegmentInfo,
        out: &mut Vec<u8>,
    ) {
        self.sender.handle_timeout(now, rate);

        // The packet's number is filled in below, once it is certain that there is a packet.
        write_counter(0, out);
        let content = self.write_content(now, rate, fill, out);

        let is_ack_due = self.receiver.ack_due().is_some_and(|due| due <= now);
        let is_repeat_due = self.repeat_due().is_some_and(|due| due <= now);
        if out.len() > COUNTER_BYTES || is_ack_due || is_repeat_due {
            self.write_repeats(content.segment, out);
        } else {
            self.repeats.retain(|repeat| self.sender.record(repeat.index).is_some());
        }

        let wants_ack = out.len() > COUNTER_BYTES;
        if wants_ack || is_ack_due {
            let now_us = (now - self.epoch).as_micros() as u32;
            self.receiver.write_ack(now, now_us, MAX_PACKET - out.len(), out);
        }

        if out.len() == COUNTER_BYTES {
            out.clear();
            return;
        }

        let number = self.sender.next_number().to_be_bytes();
        out[..COUNTER_BYTES].copy_from_slice(&number[number.len() - COUNTER_BYTES..]);

        if wants_ack {
            let paced = content.is_paced.then(|| rate.handle_sent(now, out.len() + OVERHEAD));
            self.sender.handle_sent(now, content.segment, paced);
        }
    }

    /// Writes a retransmission, or else parity, or else a new segment.
    fn write_content(
        &mut self,
        now: Instant,
        rate: &RateControl,
        fill: impl FnOnce(&RateControl, &mut Vec<u8>) -> SegmentInfo,
        out: &mut Vec<u8>,
    ) -> Content {
        // A retransmission does not wait for rate control. Everything behind it is held up, and it only replaces a
        // packet that has left the path.
        if let Some((index, is_paced)) = self.sender.poll_lost() {
            if let Some(record) = self.sender.record(index) {
                record.write(out);
            }
            return Content {
                segment: Some(index),
                is_paced,
            };
        }

        if self.is_parity_due {
            self.write_parity(out);
            return Content {
                segment: None,
                is_paced: true,
            };
        }

        if !self.has_room() {
            return Content::default();
        }

        self.scratch.clear();
        let info = fill(rate, &mut self.scratch);
        if self.scratch.is_empty() {
            return Content::default();
        }

        let index = self.sender.store(now, &self.scratch, info.is_paced);
        let record = Record::Segment {
            index,
            bytes: &self.scratch,
        };
        record.write(out);
        self.add_redundancy(now, index, info, rate.is_lossy());

        Content {
            segment: Some(index),
            is_paced: info.is_paced,
        }
    }

    /// Protects the new segment in `scratch` against loss, by repeats or by parity, where that is worth it.
    fn add_redundancy(&mut self, now: Instant, index: u64, info: SegmentInfo, is_lossy: bool) {
        if self.group.is_empty() {
            if info.is_last && self.scratch.len() <= MAX_REPEATED_BYTES {
                self.repeats.push_back(Repeat {
                    index,
                    remaining: REPEATS,
                    due: info.is_urgent.then(|| now + REPEAT_DELAY),
                });
                return;
            }
            if !(info.is_paced && is_lossy) {
                return;
            }

            self.group = index..index;
            self.parity.clear();
        }

        xor_into(&mut self.parity, &self.scratch);
        self.group.end += 1;
        self.is_parity_due = info.is_last || self.group.end - self.group.start == MAX_GROUP;
    }

    fn write_parity(&mut self, out: &mut Vec<u8>) {
        let record = Record::Parity {
            first: self.group.start,
            count: (self.group.end - self.group.start) as u8,
            bytes: &self.parity,
        };
        record.write(out);

        self.group = 0..0;
        self.is_parity_due = false;
    }

    /// Appends the repeats that fit, apart from that of the packet's own segment. Forgets those that have arrived.
    fn write_repeats(&mut self, own_segment: Option<u64>, out: &mut Vec<u8>) {
        self.repeats.retain_mut(|repeat| {
            let Some(record @ Record::Segment { bytes, .. }) = self.sender.record(repeat.index) else {
                return false;
            };

            let fits = out.len() + SEGMENT_HEADER + bytes.len() <= MAX_PACKET;
            if fits && own_segment != Some(repeat.index) {
                record.write(out);
                repeat.remaining -= 1;
                repeat.due = None;
            }
            repeat.remaining > 0
        });
    }

    fn repeat_due(&self) -> Option<Instant> {
        self.repeats.iter().filter_map(|repeat| repeat.due).min()
    }

    /// Returns when [`Self::poll_packet`] must be called again.
    pub fn poll_timeout(&self) -> Option<Instant> {
        [self.sender.poll_timeout(), self.receiver.ack_due(), self.repeat_due()]
            .into_iter()
            .flatten()
            .min()
    }
}
