//! The express lane: an ordered stream over datagrams, for the screen, input and pipes.
//!
//! A data channel answers a lost packet with a round trip of waiting and half its rate. This lane answers it in three
//! ways, the first two of which cost no waiting:
//!
//! - **Echoes.** A small segment, such as a key or its answer, rides again in the next packets, or in one of its own.
//! - **Parity.** On a path that loses packets, each group of segments is followed by their XOR, which replaces any one.
//! - **Retransmission**, for the rest.
//!
//! Every packet has a number of its own, repeated content too, so each acknowledgement is an exact measurement.

mod packet;
mod receiver;
mod sender;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

pub use packet::MAX_SEGMENT;
use packet::{MAX_PACKET, Reader, Record, SEGMENT_HEADER, mix, write_counter};
use receiver::Receiver;
use sender::Sender;

use crate::Reason;
use crate::rate::RateControl;

/// The most segments that may be undelivered.
const WINDOW: u64 = 4096;
/// The most segments that one parity covers.
const MAX_GROUP: u64 = 10;
/// A segment up to this size is echoed, this many times if packets leave anyway.
const SMALL: usize = 300;
const ECHOES: u8 = 2;
/// How long an urgent one waits for such a packet.
const ECHO_DELAY: Duration = Duration::from_millis(8);
/// What SRTP, UDP, IP and Ethernet add to a packet.
const OVERHEAD: usize = 70;

/// The next part of the stream, which the lane's owner has written.
#[derive(Clone, Copy, Default)]
pub struct Fill {
    /// It has pictures or pipes, which count for rate control.
    pub is_paced: bool,
    /// Someone is waiting to see its effect.
    pub is_urgent: bool,
    /// Nothing else is ready to follow it.
    pub is_last: bool,
}

struct Echo {
    index: u64,
    left: u8,
    due: Option<Instant>,
}

pub struct Express {
    epoch: Instant,
    sender: Sender,
    receiver: Receiver,
    echoes: VecDeque<Echo>,
    /// The XOR of `group` so far, and whether it is to be sent now.
    parity: Vec<u8>,
    group: std::ops::Range<u64>,
    is_parity_due: bool,
    scratch: Vec<u8>,
}

impl Express {
    pub fn new(now: Instant) -> Self {
        let (sender, receiver, echoes, parity, scratch) = Default::default();
        Self {
            epoch: now,
            sender,
            receiver,
            echoes,
            parity,
            group: 0..0,
            is_parity_due: false,
            scratch,
        }
    }

    pub fn handle_packet(&mut self, now: Instant, packet: &[u8], rate: &mut RateControl) -> Result<(), Reason> {
        let mut reader = Reader(packet);
        let number = reader.counter()?;
        let mut wants_ack = false;
        while let Some(record) = reader.record()? {
            wants_ack |= !matches!(record, Record::Ack { .. });
            match record {
                Record::Segment { index, bytes } => self.receiver.handle_segment(index, bytes),
                Record::Parity { first, count, bytes } => self.receiver.handle_parity(first, count, bytes),
                Record::Ack { .. } => self.sender.handle_ack(now, &record, rate)?,
            }
        }

        self.receiver.handle_packet(now, number, wants_ack);
        Ok(())
    }

    /// The next bytes that have arrived in order.
    pub fn poll_segment(&mut self, now: Instant) -> Option<&[u8]> {
        self.receiver.poll_segment(now)
    }

    /// Whether it would take more of the stream.
    pub fn has_room(&self) -> bool {
        self.sender.has_room() && !self.sender.is_flooded()
    }

    /// Fills the empty `out` with the next packet, if one is due.
    ///
    /// `fill` is asked for up to [`MAX_SEGMENT`] bytes of the stream.
    pub fn poll_packet(
        &mut self,
        now: Instant,
        rate: &mut RateControl,
        fill: impl FnOnce(&RateControl, &mut Vec<u8>) -> Fill,
        out: &mut Vec<u8>,
    ) {
        self.sender.handle_timeout(now, rate);
        write_counter(0, out);

        let start = out.len();
        let (segment, is_paced) = self.write_content(now, rate, fill, out);
        self.write_echoes(
            now,
            segment,
            out.len() > start || self.receiver.ack_due().is_some_and(|due| due <= now),
            out,
        );

        let wants_ack = out.len() > start;
        if wants_ack || self.receiver.ack_due().is_some_and(|due| due <= now) {
            self.receiver
                .write_ack(now, (now - self.epoch).as_micros() as u32, MAX_PACKET - out.len(), out);
        }

        if out.len() == start {
            return out.clear();
        }

        out[..start].copy_from_slice(&self.sender.next_number().to_be_bytes()[8 - start..]);
        if wants_ack {
            self.sender.handle_sent(
                now,
                segment,
                is_paced.then(|| rate.handle_sent(now, out.len() + OVERHEAD)),
            );
        }
    }

    /// Writes a repair, or else a new segment. Returns the segment's index, and whether the packet is paced.
    fn write_content(
        &mut self,
        now: Instant,
        rate: &RateControl,
        fill: impl FnOnce(&RateControl, &mut Vec<u8>) -> Fill,
        out: &mut Vec<u8>,
    ) -> (Option<u64>, bool) {
        // Repairs go at once: all behind them waits, and they only take the place of packets that have left the path.
        if let Some((index, is_paced)) = self.sender.poll_lost() {
            self.sender.record(index).inspect(|record| record.write(out));
            return (Some(index), is_paced);
        }

        if std::mem::take(&mut self.is_parity_due) {
            Record::Parity {
                first: self.group.start,
                count: (self.group.end - self.group.start) as u8,
                bytes: &self.parity,
            }
            .write(out);

            self.group = 0..0;
            return (None, true);
        }

        self.scratch.clear();

        let filled = if self.has_room() {
            fill(rate, &mut self.scratch)
        } else {
            Fill::default()
        };
        if self.scratch.is_empty() {
            return (None, false);
        }

        let index = self.sender.keep(now, &self.scratch, filled.is_paced);
        Record::Segment {
            index,
            bytes: &self.scratch,
        }
        .write(out);

        if self.group.is_empty() && filled.is_last && self.scratch.len() <= SMALL {
            self.echoes.push_back(Echo {
                index,
                left: ECHOES,
                due: filled.is_urgent.then(|| now + ECHO_DELAY),
            });
        } else if !self.group.is_empty() || (filled.is_paced && rate.is_lossy()) {
            if self.group.is_empty() {
                self.group = index..index;
                self.parity.clear();
            }
            mix(&mut self.parity, &self.scratch);
            self.group.end += 1;
            self.is_parity_due = filled.is_last || self.group.end - self.group.start == MAX_GROUP;
        }

        (Some(index), filled.is_paced)
    }

    fn write_echoes(&mut self, now: Instant, except: Option<u64>, is_leaving: bool, out: &mut Vec<u8>) {
        let is_leaving = is_leaving || self.echo_due().is_some_and(|due| due <= now);
        self.echoes.retain_mut(|echo| {
            let Some(record @ Record::Segment { bytes, .. }) = self.sender.record(echo.index) else {
                return false;
            };

            if is_leaving && except != Some(echo.index) && out.len() + SEGMENT_HEADER + bytes.len() <= MAX_PACKET {
                record.write(out);
                (echo.left, echo.due) = (echo.left - 1, None);
            }
            echo.left > 0
        });
    }

    fn echo_due(&self) -> Option<Instant> {
        self.echoes.iter().filter_map(|echo| echo.due).min()
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        [self.sender.poll_timeout(), self.receiver.ack_due(), self.echo_due()]
            .into_iter()
            .flatten()
            .min()
    }
}
