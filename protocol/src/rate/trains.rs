//! Measures a path's rate from packet trains: packets that were sent close together, and the spacing with which they
//! arrive. Times are in seconds.

/// How far a timer or a receiver may be late without it meaning anything.
const JITTER: f64 = 0.002;
/// A train is measured when it has lasted this long or carried this much, even if it goes on.
const LONG: TrainSize = TrainSize {
    seconds: 0.020,
    bytes: 256 << 10,
};
/// A train that ends with neither this duration nor this size tells nothing.
const WORTHWHILE: TrainSize = TrainSize {
    seconds: 0.008,
    bytes: 5000,
};

struct TrainSize {
    seconds: f64,
    bytes: usize,
}

/// The measurement of one train.
pub struct Sample {
    /// The rate at which the packets arrived, in bytes a second.
    pub rate: f64,
    /// Whether the packets arrived more slowly than they were sent.
    pub was_stretched: bool,
    /// The shortest time that any of the packets waited in a queue.
    pub least_queue: f64,
}

#[derive(Clone, Copy)]
struct PacketTimes {
    sent: f64,
    arrived: f64,
}

struct Train {
    first: PacketTimes,
    last: PacketTimes,
    /// The bytes of all packets but the first, which only starts the clock.
    bytes: usize,
    last_bytes: usize,
    least_queue: f64,
}

/// Groups delivered packets into trains.
#[derive(Default)]
pub struct Trains {
    current: Option<Train>,
}

impl Trains {
    /// Adds a delivered packet, and returns a sample if a train ends with it. `queue` is how long the packet waited on
    /// the way, and `rate` is the present estimate.
    pub fn handle_packet(&mut self, bytes: usize, sent: f64, arrived: f64, queue: f64, rate: f64) -> Option<Sample> {
        let times = PacketTimes { sent, arrived };
        if let Some(train) = &mut self.current {
            let sent_closely = sent - train.last.sent <= bytes.max(train.last_bytes) as f64 / rate + JITTER;
            let met_in_a_queue = queue > arrived - train.last.arrived + JITTER;
            if sent_closely || met_in_a_queue {
                train.last = times;
                train.last_bytes = bytes;
                train.bytes += bytes;
                train.least_queue = train.least_queue.min(queue);
                if !train.exceeds(LONG) {
                    return None;
                }
            }
        }

        let next = Train {
            first: times,
            last: times,
            bytes: 0,
            last_bytes: bytes,
            least_queue: f64::INFINITY,
        };

        let finished = self.current.replace(next)?;
        finished.exceeds(WORTHWHILE).then(|| finished.sample())
    }
}

impl Train {
    fn span(&self) -> f64 {
        (self.last.arrived - self.first.arrived).max(0.0)
    }

    fn exceeds(&self, size: TrainSize) -> bool {
        self.span() >= size.seconds || self.bytes >= size.bytes
    }

    fn sample(&self) -> Sample {
        Sample {
            // A receiver that reads a whole train at once has not shown an infinite rate.
            rate: self.bytes as f64 / self.span().max(JITTER / 4.0),
            was_stretched: self.span() > 1.15 * (self.last.sent - self.first.sent) + JITTER,
            least_queue: self.least_queue,
        }
    }
}
