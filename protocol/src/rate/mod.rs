//! How fast pictures may be sent: the policy, for every transport.
//!
//! The receiver reports when each packet arrived. Two things are read from that.
//!
//! - **The rate** that the path carries. Packets leave in trains somewhat faster than the present estimate. A train
//!   that arrives as it left shows that the path carries at least that much; one that arrives stretched shows what it
//!   does carry. So the estimate grows by real updates alone, with no probe traffic.
//! - **The queue**: one-way delay above the least seen lately. A window of one round trip plus [`TARGET_QUEUE`] at the
//!   estimated rate bounds it, and stops the sender within a round trip when the path slows or breaks.

mod trains;

use std::time::{Duration, Instant};

use trains::{Sample, Trains};

/// The most delay that we add to a path by filling it.
const TARGET_QUEUE: f64 = 0.025;
/// Bytes a second.
const INITIAL_RATE: f64 = 1e6;
const MIN_RATE: f64 = 8e3;
const MAX_RATE: f64 = 1e9;
const INITIAL_RTT: f64 = 0.05;
const PACKET: usize = 1200;
const MIN_WINDOW: f64 = 4.0 * PACKET as f64;
/// How much faster than the estimate trains leave: before the path has first pushed back, and after.
const STARTUP_GAIN: f64 = 2.5;
const GAIN: f64 = 1.5;
/// Timers are this coarse, so a sender that is woken late may catch up by as much.
const BURST: Duration = Duration::from_millis(2);

/// What is known about the path to the peer.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinkEstimate {
    /// How much the path carries for us.
    pub bytes_per_second: f64,
    /// The time there and back, smoothed.
    pub round_trip: Duration,
}

/// The record of a packet that is on its way.
#[derive(Clone, Copy, Debug)]
pub struct Sent {
    pub at: Instant,
    pub bytes: usize,
}

pub struct RateControl {
    epoch: Instant,
    rate: f64,
    /// The latest measurements, whose median is the rate: one late wake-up of the receiver must not count.
    recent: [f64; 5],
    gain: f64,
    in_flight: usize,
    paced_until: Instant,
    round_trip: Option<f64>,
    least_round_trip: Least,
    least_delay: Least,
    /// The receiver's clock at its last report: as sent, and as seconds that do not wrap.
    peer_clock: Option<(u32, f64)>,
    trains: Trains,
}

impl RateControl {
    pub fn new(now: Instant) -> Self {
        Self {
            epoch: now,
            rate: INITIAL_RATE,
            recent: [INITIAL_RATE; 5],
            gain: STARTUP_GAIN,
            in_flight: 0,
            paced_until: now,
            round_trip: None,
            least_round_trip: Least::default(),
            least_delay: Least::default(),
            peer_clock: None,
            trains: Trains::default(),
        }
    }

    pub fn estimate(&self) -> LinkEstimate {
        LinkEstimate {
            bytes_per_second: self.rate,
            round_trip: Duration::from_secs_f64(self.round_trip.unwrap_or(INITIAL_RTT)),
        }
    }

    /// When the next packet may leave; `None` until more have been delivered.
    pub fn next_send(&self) -> Option<Instant> {
        let window = self.rate * (self.least_round_trip.value().unwrap_or(INITIAL_RTT) + TARGET_QUEUE);
        ((self.in_flight as f64) < window.max(MIN_WINDOW)).then_some(self.paced_until)
    }

    /// How much to send at once where packets can be of any size: little enough to time, and to let others pass.
    pub fn quantum(&self) -> usize {
        ((self.rate * 0.001) as usize).max(PACKET)
    }

    pub fn handle_sent(&mut self, now: Instant, bytes: usize) -> Sent {
        self.in_flight += bytes;
        let start = self.paced_until.max(now.checked_sub(BURST).unwrap_or(now));
        self.paced_until = start + Duration::from_secs_f64(bytes as f64 / (self.rate * self.gain));
        Sent { at: now, bytes }
    }

    /// `sent` arrived at `at_us` on the receiver's clock.
    pub fn handle_delivered(&mut self, now: Instant, sent: Sent, at_us: u32) {
        self.in_flight -= sent.bytes;
        let (left, time) = ((sent.at - self.epoch).as_secs_f64(), (now - self.epoch).as_secs_f64());
        let round_trip = time - left;
        self.round_trip = Some(self.round_trip.map_or(round_trip, |old| old + (round_trip - old) / 8.0));
        self.least_round_trip.update(time, round_trip);
        let arrived = self.peer_seconds(left, at_us);
        let queue = arrived - left - self.least_delay.update(time, arrived - left);
        if let Some(sample) = self.trains.handle_packet(sent.bytes, left, arrived, queue, self.rate) {
            self.handle_sample(sample);
        }
    }

    fn peer_seconds(&mut self, left: f64, at_us: u32) -> f64 {
        let advance = |(last_us, seconds): (u32, f64)| seconds + f64::from(at_us.wrapping_sub(last_us) as i32) * 1e-6;
        let seconds = self.peer_clock.map_or(left, advance);
        self.peer_clock = Some((at_us, seconds));
        seconds
    }

    fn handle_sample(&mut self, sample: Sample) {
        let is_limit = sample.was_stretched || sample.least_queue > TARGET_QUEUE;
        if !is_limit && sample.rate <= self.rate {
            return;
        }
        let measured = sample.rate.min(self.rate * self.gain).clamp(MIN_RATE, MAX_RATE);
        self.recent.rotate_right(1);
        self.recent[0] = measured;
        let mut sorted = self.recent;
        sorted.sort_by(f64::total_cmp);
        if sorted[2] < self.rate {
            self.gain = GAIN;
        }
        self.rate = sorted[2];
    }
}

/// The least of the values seen in the last half minute or so: routes change, and two clocks drift apart.
#[derive(Default)]
struct Least {
    current: Option<f64>,
    previous: Option<f64>,
    since: f64,
}

impl Least {
    const HALF_LIFE: f64 = 15.0;

    fn update(&mut self, time: f64, value: f64) -> f64 {
        if time - self.since > Self::HALF_LIFE {
            (self.previous, self.since) = (self.current.take(), time);
        }
        self.current = Some(self.current.map_or(value, |least| least.min(value)));
        self.value().unwrap_or(value)
    }

    fn value(&self) -> Option<f64> {
        self.current.into_iter().chain(self.previous).reduce(f64::min)
    }
}
