//! Two ends of a connection and the path between them, on a simulated clock.

use std::collections::VecDeque;

use super::*;

pub const MS: Duration = Duration::from_millis(1);

/// A bottleneck with a drop-tail queue, and then a delay.
#[derive(Clone, Copy)]
pub struct Path {
    pub bytes_per_second: f64,
    pub one_way: Duration,
    pub buffer: Duration,
    pub loss: f64,
    /// Up to this much is added to each packet's delay, which reorders them.
    pub jitter: Duration,
}

impl Path {
    pub fn new(megabits: f64, round_trip_ms: u32) -> Self {
        Self {
            bytes_per_second: megabits * 125e3,
            one_way: round_trip_ms * MS / 2,
            buffer: 100 * MS,
            loss: 0.0,
            jitter: Duration::ZERO,
        }
    }
}

struct Direction {
    free_at: Instant,
    /// By time of arrival: whether it is a datagram, and its bytes.
    flying: VecDeque<(Instant, bool, Vec<u8>)>,
}

/// A download beside us that fills the queue until it loses a packet, as TCP Reno does.
#[derive(Default)]
pub struct Rival {
    window: f64,
    /// When each packet is acknowledged, or missed.
    flights: VecDeque<(Instant, bool)>,
    calm_at: Option<Instant>,
    pub delivered: usize,
}

pub struct Sim {
    pub now: Instant,
    pub path: Path,
    /// The host, then the viewer; and what each sends.
    pub ends: [Mux; 2],
    directions: [Direction; 2],
    pub rival: Option<Rival>,
    pub rng: fastrand::Rng,
    /// Bytes that each end has put on the path.
    pub sent: [usize; 2],
}

impl Sim {
    pub fn new(path: Path, has_express: bool, seed: u64) -> Self {
        let now = Instant::now();
        let ends = [Role::Host, Role::Viewer].map(|role| {
            let mut mux = Mux::new(role, now);
            if has_express {
                mux.add_express(now);
            }
            mux.open_channels();
            mux
        });

        let directions = [(); 2].map(|()| Direction {
            free_at: now,
            flying: VecDeque::new(),
        });
        Self {
            now,
            path,
            ends,
            directions,
            rival: None,
            rng: fastrand::Rng::with_seed(seed),
            sent: [0; 2],
        }
    }

    /// How long a packet from the host would wait at the bottleneck.
    pub fn queue(&self) -> Duration {
        self.directions[0].free_at.saturating_duration_since(self.now)
    }

    /// When a packet arrives, unless it is dropped. A stream's bytes never are: its buffer is the socket's.
    fn enter(&mut self, from: usize, bytes: usize, is_datagram: bool) -> Option<Instant> {
        let free_at = &mut self.directions[from].free_at;
        if is_datagram && (*free_at > self.now + self.path.buffer || self.rng.f64() < self.path.loss) {
            return None;
        }

        *free_at = self.now.max(*free_at) + Duration::from_secs_f64((bytes + 70) as f64 / self.path.bytes_per_second);
        Some(
            *free_at
                + self.path.one_way
                + self
                    .path
                    .jitter
                    .mul_f64(self.rng.f64() * f64::from(u8::from(is_datagram))),
        )
    }

    /// Advances by a millisecond, which is also how coarse real timers are. Arrivals keep their exact times.
    pub fn step(&mut self) {
        self.now += MS;
        for end in 0..2 {
            while let Some((at, is_datagram, bytes)) = self.directions[1 - end]
                .flying
                .pop_front_if(|packet| packet.0 <= self.now)
            {
                if is_datagram {
                    self.ends[end].handle_datagram(at, &bytes)
                } else {
                    self.ends[end].handle_stream(at, &bytes)
                }
            }

            self.ends[end].handle_timeout(self.now);
            [true, false]
                .into_iter()
                .for_each(|is_datagram| while self.transmit(end, is_datagram) {});

            assert!(self.ends[end].poll_timeout(true) > self.now, "a driver would spin");
            assert_eq!(self.ends[end].ended(), None);
        }

        if let Some(mut rival) = self.rival.take() {
            self.compete(&mut rival);
            self.rival = Some(rival);
        }
    }

    fn transmit(&mut self, end: usize, is_datagram: bool) -> bool {
        let mut bytes = Vec::new();
        if is_datagram {
            self.ends[end].poll_datagram(self.now, &mut bytes)
        } else {
            self.ends[end].poll_stream(self.now, &mut bytes)
        }

        if bytes.is_empty() {
            return false;
        }

        assert!(!is_datagram || bytes.len() <= 1200);
        self.sent[end] += bytes.len() + 70;
        if let Some(at) = self.enter(end, bytes.len(), is_datagram) {
            let flying = &mut self.directions[end].flying;
            // A stream keeps its order even when the path gets shorter.
            let at = flying
                .iter()
                .rfind(|packet| !packet.1 && !is_datagram)
                .map_or(at, |last| at.max(last.0));
            flying.insert(
                flying.partition_point(|packet| packet.0 <= at),
                (at, is_datagram, bytes),
            );
        }
        true
    }

    fn compete(&mut self, rival: &mut Rival) {
        const PACKET: usize = 1400;
        while let Some((_, has_arrived)) = rival.flights.pop_front_if(|flight| flight.0 <= self.now) {
            if has_arrived {
                rival.delivered += PACKET;
                rival.window += if rival.calm_at.is_none() {
                    1.0
                } else {
                    1.0 / rival.window
                };
            } else if rival.calm_at.is_none_or(|at| at <= self.now) {
                (rival.window, rival.calm_at) = (
                    rival.window / 2.0,
                    Some(self.now + 2 * self.path.one_way + self.path.buffer),
                );
            }
        }

        rival.window = rival.window.max(2.0);
        while (rival.flights.len() as f64) < rival.window {
            let arrival = self.enter(0, PACKET, true);
            rival.flights.push_back((
                arrival.unwrap_or(self.now + self.queue() + self.path.one_way) + self.path.one_way,
                arrival.is_some(),
            ));
        }
    }
}
