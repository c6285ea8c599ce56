//! Puts segments back in order, rebuilds a lost one from parity, and tells the sender what came when.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::packet::{MAX_SEGMENT, MISSING, Record, Segment, TICK_US, mix};
use super::{MAX_GROUP, WINDOW};

/// An acknowledgement waits this long for company, or for this many packets.
pub const ACK_DELAY: Duration = Duration::from_millis(4);
const ACK_EVERY: usize = 24;
/// The most packets that one acknowledgement tells of.
const MAX_AGES: usize = 256;

#[derive(Default)]
pub struct Receiver {
    /// Segments from index `first` on. A few that have been delivered stay, for parity that covers them.
    segments: VecDeque<Option<Segment>>,
    first: u64,
    delivered: u64,
    /// When each recent packet arrived, the newest first.
    arrivals: VecDeque<Option<Instant>>,
    newest: u64,
    /// What `newest` was at the last three acknowledgements. Each packet is told of in three, as they get lost too.
    told: [u64; 3],
    untold: usize,
    ack_at: Option<Instant>,
    scratch: Vec<u8>,
}

impl Receiver {
    /// Packets are numbered from 1.
    pub fn handle_packet(&mut self, now: Instant, number: u64, wants_ack: bool) {
        if number > self.newest {
            (0..(number - self.newest).min(MAX_AGES as u64)).for_each(|_| self.arrivals.push_front(None));
            self.arrivals.truncate(MAX_AGES);
            self.newest = number;
        }

        if let Some(arrival) = self.arrivals.get_mut((self.newest - number) as usize) {
            arrival.get_or_insert(now);
        }

        if wants_ack {
            self.untold += 1;
            self.owe_ack(if self.untold >= ACK_EVERY { now } else { now + ACK_DELAY });
        }
    }

    fn owe_ack(&mut self, by: Instant) {
        self.ack_at = Some(self.ack_at.map_or(by, |at| at.min(by)));
    }

    pub fn handle_segment(&mut self, index: u64, bytes: &[u8]) {
        if (self.delivered..self.delivered + WINDOW).contains(&index) {
            let place = (index - self.first) as usize;
            self.segments.resize(self.segments.len().max(place + 1), None);
            self.segments[place].get_or_insert_with(|| Segment::new(bytes));
        }
    }

    pub fn handle_parity(&mut self, first: u64, count: u8, parity: &[u8]) {
        let segment = |index: u64| self.segments.get(index.checked_sub(self.first)? as usize)?.as_ref();
        let group = first..first + u64::from(count).min(MAX_GROUP);
        let mut missing = group.clone().filter(|&index| segment(index).is_none());
        let (Some(lost), None) = (missing.next(), missing.next()) else {
            return;
        };

        let mut rebuilt = std::mem::take(&mut self.scratch);
        rebuilt.splice(.., parity.iter().copied());
        group
            .filter_map(segment)
            .for_each(|other| mix(&mut rebuilt, other.bytes()));

        if let Some((length, rest)) = rebuilt.split_first_chunk()
            && let Some(bytes) = rest.get(..usize::from(u16::from_be_bytes(*length)).min(MAX_SEGMENT))
        {
            self.handle_segment(lost, bytes);
        }

        self.scratch = rebuilt;
    }

    /// The next bytes of the stream. While they are not taken, the sender's window does not move.
    pub fn poll_segment(&mut self, now: Instant) -> Option<&[u8]> {
        while self.first + MAX_GROUP < self.delivered {
            self.segments.pop_front();
            self.first += 1;
        }

        let place = (self.delivered - self.first) as usize;
        self.segments.get(place)?.as_ref()?;
        self.delivered += 1;
        self.owe_ack(now + ACK_DELAY);
        self.segments[place].as_ref().map(Segment::bytes)
    }

    pub fn ack_due(&self) -> Option<Instant> {
        self.ack_at
    }

    /// Appends an acknowledgement, if one is owed and fits in `room` bytes.
    pub fn write_ack(&mut self, now: Instant, now_us: u32, room: usize, out: &mut Vec<u8>) {
        const HEADER: usize = 17;

        let count = ((self.newest - self.told[0]) as usize).min(self.arrivals.len());
        if self.ack_at.is_none() || HEADER + 2 * count > room {
            return;
        }

        let age = |at: Instant| ((now - at).as_micros() / u128::from(TICK_US)).min((MISSING - 1).into()) as u16;
        self.scratch.clear();
        self.scratch.extend(
            self.arrivals
                .iter()
                .take(count)
                .flat_map(|arrival| arrival.map_or(MISSING, age).to_be_bytes()),
        );

        Record::Ack {
            delivered: self.delivered,
            newest: self.newest,
            now_us,
            ages: self.scratch.as_chunks().0,
        }
        .write(out);

        (self.told, self.untold, self.ack_at) = ([self.told[1], self.told[2], self.newest], 0, None);
    }
}
