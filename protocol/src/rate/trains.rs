//! Measures a path by the spacing with which packets that left close together arrive. Times are in seconds.

/// How far a timer or a receiver may be late without it meaning anything.
const JITTER: f64 = 0.002;
/// A train is measured when it has lasted this long or carried this much, even if it goes on.
const LONG: (f64, usize) = (0.020, 256 << 10);
/// A train that ends with neither this duration nor this size tells nothing.
const WORTHWHILE: (f64, usize) = (0.008, 5000);

pub struct Sample {
    /// Bytes a second, as they arrived.
    pub rate: f64,
    /// Whether they arrived more slowly than they left.
    pub was_stretched: bool,
    /// The shortest wait in a queue that any of them had.
    pub least_queue: f64,
}

#[derive(Clone, Copy)]
struct Stamp {
    left: f64,
    arrived: f64,
}

struct Train {
    first: Stamp,
    last: Stamp,
    /// Those of the first packet do not count: it only starts the clock.
    bytes: usize,
    last_bytes: usize,
    least_queue: f64,
}

#[derive(Default)]
pub struct Trains {
    current: Option<Train>,
}

impl Trains {
    /// `queue` is how long the packet waited on the way, and `rate` the present estimate.
    pub fn handle_packet(&mut self, bytes: usize, left: f64, arrived: f64, queue: f64, rate: f64) -> Option<Sample> {
        let stamp = Stamp { left, arrived };
        if let Some(train) = &mut self.current {
            let left_closely = left - train.last.left <= bytes.max(train.last_bytes) as f64 / rate + JITTER;
            let met_in_a_queue = queue > arrived - train.last.arrived + JITTER;
            if left_closely || met_in_a_queue {
                (train.last, train.last_bytes) = (stamp, bytes);
                train.bytes += bytes;
                train.least_queue = train.least_queue.min(queue);
                if !train.exceeds(LONG) {
                    return None;
                }
            }
        }

        let next = Train {
            first: stamp,
            last: stamp,
            bytes: 0,
            last_bytes: bytes,
            least_queue: f64::INFINITY,
        };

        self.current
            .replace(next)
            .filter(|train| train.exceeds(WORTHWHILE))
            .map(|train| train.sample())
    }
}

impl Train {
    fn span(&self) -> f64 {
        (self.last.arrived - self.first.arrived).max(0.0)
    }

    fn exceeds(&self, (seconds, bytes): (f64, usize)) -> bool {
        self.span() >= seconds || self.bytes >= bytes
    }

    fn sample(&self) -> Sample {
        Sample {
            // A receiver that reads a whole train at once has not shown an infinite rate.
            rate: self.bytes as f64 / self.span().max(JITTER / 4.0),
            was_stretched: self.span() > 1.15 * (self.last.left - self.first.left) + JITTER,
            least_queue: self.least_queue,
        }
    }
}
