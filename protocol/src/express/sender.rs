//! Keeps each segment until it has been delivered, and sends it again when its packet is found to be lost.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::WINDOW;
use super::packet::{MISSING, Record, Segment, TICK_US};
use super::receiver::ACK_DELAY;
use crate::Reason;
use crate::rate::{RateControl, Sent};

/// A packet is lost once this many later ones have arrived, or a later one has and it is overdue itself.
const REORDERING: u64 = 3;
const FIRST_TIMEOUT: Duration = Duration::from_millis(300);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(2);

struct Kept {
    segment: Segment,
    is_paced: bool,
    has_arrived: bool,
}

/// A packet that has been neither acknowledged nor given up.
struct Flight {
    number: u64,
    at: Instant,
    /// The segment to send again if it is lost.
    segment: Option<u64>,
    /// Its record with rate control, if it was paced.
    paced: Option<Sent>,
}

#[derive(Default)]
pub struct Sender {
    /// Segments from index `delivered` on.
    kept: VecDeque<Kept>,
    delivered: u64,
    flights: VecDeque<Flight>,
    /// The numbers of the last packet that was sent, and of the last that is known to have arrived.
    last_sent: u64,
    last_arrived: u64,
    lost: VecDeque<u64>,
    /// Smoothed, and its mean deviation.
    round_trip: Option<(Duration, Duration)>,
    /// When the peer last showed progress or was last prodded, and how often that has been in a row.
    quiet_since: Option<Instant>,
    timeouts: u32,
}

impl Sender {
    pub fn next_number(&mut self) -> u64 {
        self.last_sent += 1;
        self.last_sent
    }

    pub fn has_room(&self) -> bool {
        (self.kept.len() as u64) < WINDOW
    }

    /// Returns the segment's index.
    pub fn keep(&mut self, now: Instant, bytes: &[u8], is_paced: bool) -> u64 {
        self.quiet_since.get_or_insert(now);
        self.kept.push_back(Kept {
            segment: Segment::new(bytes),
            is_paced,
            has_arrived: false,
        });
        self.delivered + self.kept.len() as u64 - 1
    }

    fn find(&self, index: u64) -> Option<&Kept> {
        self.kept.get(index.checked_sub(self.delivered)? as usize)
    }

    /// The record of a segment, unless it is known to have arrived.
    pub fn record(&self, index: u64) -> Option<Record<'_>> {
        self.find(index)
            .filter(|kept| !kept.has_arrived)
            .map(|kept| Record::Segment {
                index,
                bytes: kept.segment.bytes(),
            })
    }

    /// A segment to send again, and whether it is paced.
    pub fn poll_lost(&mut self) -> Option<(u64, bool)> {
        loop {
            let index = self.lost.pop_front()?;
            if let Some(kept) = self.find(index).filter(|kept| !kept.has_arrived) {
                return Some((index, kept.is_paced));
            }
        }
    }

    /// Notes that the packet last numbered wants an acknowledgement.
    pub fn handle_sent(&mut self, now: Instant, segment: Option<u64>, paced: Option<Sent>) {
        self.quiet_since.get_or_insert(now);
        self.flights.push_back(Flight {
            number: self.last_sent,
            at: now,
            segment,
            paced,
        });
    }

    pub fn handle_ack(&mut self, now: Instant, ack: &Record<'_>, rate: &mut RateControl) -> Result<(), Reason> {
        let &Record::Ack {
            delivered,
            newest,
            now_us,
            ages,
        } = ack
        else {
            return Ok(());
        };

        if delivered > self.delivered + self.kept.len() as u64 || newest > self.last_sent {
            return Err(Reason::out_of_order("an acknowledgement of what was not sent"));
        }

        let before = (self.delivered, self.flights.len());
        self.kept.drain(..delivered.saturating_sub(self.delivered) as usize);
        self.delivered = self.delivered.max(delivered);
        self.last_arrived = self.last_arrived.max(newest);

        let mut place = 0;
        while let Some(flight) = self.flights.get(place).filter(|flight| flight.number <= newest) {
            let age = ages
                .get((newest - flight.number) as usize)
                .map_or(MISSING, |&age| u16::from_be_bytes(age));
            if age == MISSING {
                place += 1;
            } else if let Some(flight) = self.flights.remove(place) {
                self.handle_arrived(now, &flight, now_us.wrapping_sub(u32::from(age) * TICK_US), rate);
            }
        }

        if before != (self.delivered, self.flights.len()) {
            self.timeouts = 0;
            self.quiet_since = (!self.kept.is_empty() || !self.flights.is_empty()).then_some(now);
        }

        self.handle_timeout(now, rate);
        Ok(())
    }

    fn handle_arrived(&mut self, now: Instant, flight: &Flight, at_us: u32, rate: &mut RateControl) {
        let sample = now - flight.at;
        self.round_trip = Some(match self.round_trip {
            Some((mean, deviation)) => ((mean * 7 + sample) / 8, (deviation * 3 + mean.abs_diff(sample)) / 4),
            None => (sample, sample / 2),
        });

        let place = flight.segment.and_then(|index| index.checked_sub(self.delivered));
        if let Some(kept) = place.and_then(|place| self.kept.get_mut(place as usize)) {
            kept.has_arrived = true;
        }

        if let Some(sent) = flight.paced {
            rate.handle_delivered(now, sent, at_us);
        }
    }

    /// When the oldest packet counts as lost, if a later one has arrived.
    fn overtaken_at(&self) -> Option<Instant> {
        let oldest = self
            .flights
            .front()
            .filter(|oldest| oldest.number < self.last_arrived)?;
        let patience = self.round_trip.map_or(FIRST_TIMEOUT, |(mean, _)| mean + mean / 8);
        Some(if oldest.number + REORDERING <= self.last_arrived {
            oldest.at
        } else {
            oldest.at + patience
        })
    }

    /// When the peer's silence calls for a prod.
    fn prod_at(&self) -> Option<Instant> {
        let timeout = self
            .round_trip
            .map_or(FIRST_TIMEOUT, |(mean, deviation)| mean + 4 * deviation + 3 * ACK_DELAY);
        Some(self.quiet_since? + (timeout * (1 << self.timeouts.min(8))).min(LONGEST_TIMEOUT.max(timeout)))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.overtaken_at().into_iter().chain(self.prod_at()).min()
    }

    pub fn handle_timeout(&mut self, now: Instant, rate: &mut RateControl) {
        while self.overtaken_at().is_some_and(|at| at <= now) {
            self.give_up_oldest(now, rate);
        }

        if self.prod_at().is_some_and(|at| at <= now) {
            // One packet is enough to draw an acknowledgement, and that shows what else is lost.
            self.give_up_oldest(now, rate);
            if let Some(oldest) = self.kept.front_mut() {
                oldest.has_arrived = false;
                self.lost.retain(|&index| index != self.delivered);
                self.lost.push_front(self.delivered);
            }

            self.timeouts = self.timeouts.saturating_add(1);
            self.quiet_since = (!self.kept.is_empty() || !self.flights.is_empty()).then_some(now);
        }
    }

    fn give_up_oldest(&mut self, now: Instant, rate: &mut RateControl) {
        if let Some(flight) = self.flights.pop_front() {
            self.lost.extend(flight.segment);
            flight.paced.into_iter().for_each(|sent| rate.handle_lost(now, sent));
        }
    }

    /// Whether so many packets are unaccounted for that no more should leave.
    pub fn is_flooded(&self) -> bool {
        self.flights.len() as u64 >= 2 * WINDOW
    }
}
