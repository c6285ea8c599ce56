//! How fast pictures and pipes may be sent: the policy, for every transport.
//!
//! The receiver reports when each packet arrived. Two things are read from that.
//!
//! - **The rate** that the path carries. Packets leave in trains somewhat faster than the present estimate. A train
//!   that arrives as it left shows that the path carries at least that much; one that arrives stretched shows what it
//!   does carry. So the estimate grows by real updates alone, with no probe traffic.
//! - **The queue**: one-way delay above the least seen lately. A window of one round trip plus [`TARGET_QUEUE`] at the
//!   estimated rate bounds it, and stops the sender within a round trip when the path slows or breaks.
//!
//! Loss by itself is not taken for congestion, unless there is a lot of it: a shallow buffer shows in no other way.
//! And a queue that stays although we have backed off is somebody else's; see [`contest`].

mod bit_rate;
mod contest;
mod trains;

use std::time::{Duration, Instant};

pub use bit_rate::BitRate;
use contest::Contest;
use trains::{Sample, Trains};

/// The most delay that we add to a path by filling it.
const TARGET_QUEUE: f64 = 0.025;
/// The same for pipes, which can fill it for hours while the user types.
const PIPE_QUEUE: f64 = 0.010;
/// A queue shorter than this is as good as none, and it is brought to that at least this often.
const EMPTY: f64 = 0.002;
const DRAIN_EVERY: f64 = 10.0;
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
/// After heavy loss, from which it recovers by this much with each measurement.
const LEAST_GAIN: f64 = 1.1;
const GAIN_STEP: f64 = 0.004;
/// Loss above the first share, on a path with no queue, is worth parity; above the second it is congestion.
const LOSSY: f64 = 0.0015;
const HEAVY_LOSS: f64 = 0.12;
/// How much of a cap is left for acknowledgements and the other channels.
const CAP_RESERVE: f64 = 0.1;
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
    /// The share of recent packets that were lost. It is 0 over TCP, which hides its losses.
    pub loss: f64,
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
    cap: f64,
    /// Shares of packets lost: of the last thousand or so, of those the ones that met no queue, and of the last few dozen.
    loss: f64,
    random_loss: f64,
    burst_loss: f64,
    /// Losses of packets sent before this have been answered.
    slowed_at: Instant,
    queue: f64,
    drained_at: f64,
    is_draining: bool,
    contest: Contest,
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
            cap: MAX_RATE,
            loss: 0.0,
            random_loss: 0.0,
            burst_loss: 0.0,
            slowed_at: now,
            queue: 0.0,
            drained_at: 0.0,
            is_draining: false,
            contest: Contest::default(),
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
        let round_trip = Duration::from_secs_f64(self.round_trip.unwrap_or(INITIAL_RTT));
        LinkEstimate {
            bytes_per_second: self.rate.min(self.cap),
            round_trip,
            loss: self.loss,
        }
    }

    /// Keeps the connection below this many bytes a second, headers included.
    pub fn set_cap(&mut self, bytes_per_second: f64) {
        self.cap = (bytes_per_second * (1.0 - CAP_RESERVE)).clamp(MIN_RATE / 2.0, MAX_RATE);
    }

    /// Whether the path loses packets by itself, so that parity pays.
    pub fn is_lossy(&self) -> bool {
        self.random_loss > LOSSY
    }

    #[cfg(test)]
    pub fn assume_lossy(&mut self) {
        self.random_loss = 1.0;
    }

    /// When the next packet may leave; `None` until more have been delivered.
    pub fn next_send(&self) -> Option<Instant> {
        self.next_within(TARGET_QUEUE)
    }

    /// The same for a packet of a pipe. Its window is smaller, so a picture always finds room.
    pub fn next_pipe_send(&self) -> Option<Instant> {
        self.next_within(PIPE_QUEUE)
    }

    fn next_within(&self, queue: f64) -> Option<Instant> {
        ((self.in_flight as f64) < self.window(queue).max(self.contest.window())).then_some(self.paced_until)
    }

    fn window(&self, queue: f64) -> f64 {
        let round_trip = self.least_round_trip.value().unwrap_or(INITIAL_RTT);
        (self.rate
            * if self.is_draining {
                round_trip / 2.0
            } else {
                round_trip + queue
            })
        .max(MIN_WINDOW)
    }

    /// A queue that never empties would in time pass for the path's own delay, and another be built on top of it.
    fn drain_now_and_then(&mut self, time: f64, round_trip: f64) {
        if self.queue < EMPTY || time - self.drained_at > DRAIN_EVERY + 3.0 * round_trip {
            self.drained_at = time;
        }
        self.is_draining = time - self.drained_at > DRAIN_EVERY;
    }

    /// How much to send at once where packets can be of any size: little enough to time, and to let others pass.
    pub fn quantum(&self) -> usize {
        ((self.rate.min(self.cap) * 0.001) as usize).max(PACKET)
    }

    pub fn handle_sent(&mut self, now: Instant, bytes: usize) -> Sent {
        self.in_flight += bytes;
        let start = self.paced_until.max(now.checked_sub(BURST).unwrap_or(now));
        self.paced_until = start + Duration::from_secs_f64(bytes as f64 / (self.rate * self.gain).min(self.cap));
        Sent { at: now, bytes }
    }

    /// `sent` arrived at `at_us` on the receiver's clock.
    pub fn handle_delivered(&mut self, now: Instant, sent: Sent, at_us: u32) {
        self.in_flight -= sent.bytes;

        let left = (sent.at - self.epoch).as_secs_f64();
        let time = (now - self.epoch).as_secs_f64();
        let round_trip = time - left;
        self.round_trip = Some(self.round_trip.map_or(round_trip, |old| old + (round_trip - old) / 8.0));
        self.least_round_trip.update(time, round_trip);

        let arrived = self.peer_seconds(left, at_us);
        self.queue = arrived - left - self.least_delay.update(time, arrived - left);
        if let Some(sample) = self
            .trains
            .handle_packet(sent.bytes, left, arrived, self.queue, self.rate)
        {
            self.handle_sample(sample);
        }

        self.contest
            .handle_delivered(time, sent.bytes, self.queue, round_trip, self.window(TARGET_QUEUE));
        self.drain_now_and_then(time, round_trip);
        self.count_packet(false);
    }

    pub fn handle_lost(&mut self, now: Instant, sent: Sent) {
        self.in_flight -= sent.bytes;
        self.count_packet(true);
        if sent.at < self.slowed_at {
            return;
        }

        if self.burst_loss > HEAVY_LOSS {
            self.rate = (self.rate * 0.85).max(MIN_RATE);
            (self.recent, self.gain, self.slowed_at) = ([self.rate; 5], LEAST_GAIN, now);
        }

        if self.contest.handle_lost(self.queue) {
            self.slowed_at = now;
        }
    }

    fn count_packet(&mut self, is_lost: bool) {
        let blend = |share: &mut f64, counts: bool, span: f64| *share += (f64::from(u8::from(counts)) - *share) / span;
        blend(&mut self.loss, is_lost, 1000.0);
        blend(
            &mut self.random_loss,
            is_lost && self.queue < 2.0 * TARGET_QUEUE,
            1000.0,
        );

        blend(&mut self.burst_loss, is_lost, 60.0);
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
        if sorted[2] < self.rate || self.gain < GAIN {
            self.gain = (self.gain + GAIN_STEP).min(GAIN);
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
