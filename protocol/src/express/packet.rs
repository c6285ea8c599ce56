//! The express lane's packets, as `docs/protocol.md` describes them.

use crate::Reason;

/// The most bytes in a packet. With SRTP, UDP and IPv6 around it, it fits the smallest MTU that IPv6 allows.
pub const MAX_PACKET: usize = 1200;
pub const MAX_SEGMENT: usize = 1180;
/// What a segment's record takes besides its bytes.
pub const SEGMENT_HEADER: usize = 8;
/// In an acknowledgement, a packet that has not arrived. Other values count ticks before the acknowledgement left.
pub const MISSING: u16 = u16::MAX;
pub const TICK_US: u32 = 16;

#[derive(Debug, PartialEq)]
pub enum Record<'a> {
    /// A part of the stream.
    Segment { index: u64, bytes: &'a [u8] },
    /// The XOR of `count` segments from `first` on, each after its length in two bytes.
    Parity { first: u64, count: u8, bytes: &'a [u8] },
    /// All segments below `delivered` have been passed on. `ages` are of packet `newest` and those before it.
    Ack {
        delivered: u64,
        newest: u64,
        now_us: u32,
        ages: &'a [[u8; 2]],
    },
}

/// Counters have 40 bits, which at 100,000 packets a second last four months.
pub fn write_counter(counter: u64, out: &mut Vec<u8>) {
    out.extend_from_slice(&counter.to_be_bytes()[3..]);
}

fn write_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend((bytes.len() as u16).to_be_bytes());
    out.extend_from_slice(bytes);
}

impl Record<'_> {
    pub fn write(&self, out: &mut Vec<u8>) {
        match *self {
            Self::Segment { index, bytes } => {
                out.push(0);
                write_counter(index, out);
                write_bytes(bytes, out);
            }
            Self::Parity { first, count, bytes } => {
                out.push(1);
                write_counter(first, out);
                out.push(count);
                write_bytes(bytes, out);
            }
            Self::Ack {
                delivered,
                newest,
                now_us,
                ages,
            } => {
                out.push(2);
                write_counter(delivered, out);
                write_counter(newest, out);
                out.extend(now_us.to_be_bytes());
                write_bytes(ages.as_flattened(), out);
            }
        }
    }
}

pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, count: usize) -> Result<&'a [u8], Reason> {
        self.0
            .split_off(..count)
            .ok_or_else(|| Reason::malformed("a packet that is cut short"))
    }

    fn number(&mut self, bytes: usize) -> Result<u64, Reason> {
        Ok(self
            .take(bytes)?
            .iter()
            .fold(0, |number, &byte| (number << 8) | u64::from(byte)))
    }

    pub fn counter(&mut self) -> Result<u64, Reason> {
        self.number(5)
    }

    fn bytes(&mut self, most: usize) -> Result<&'a [u8], Reason> {
        match self.number(2)? as usize {
            length if length <= most => self.take(length),
            length => Err(Reason::Oversized {
                detail: format!("a record of {length} bytes"),
            }),
        }
    }

    pub fn record(&mut self) -> Result<Option<Record<'a>>, Reason> {
        let Some(&kind) = self.0.split_off_first() else {
            return Ok(None);
        };

        Ok(Some(match kind {
            0 => Record::Segment {
                index: self.counter()?,
                bytes: self.bytes(MAX_SEGMENT)?,
            },
            1 => Record::Parity {
                first: self.counter()?,
                count: self.number(1)? as u8,
                bytes: self.bytes(MAX_SEGMENT + 2)?,
            },
            2 => Record::Ack {
                delivered: self.counter()?,
                newest: self.counter()?,
                now_us: self.number(4)? as u32,
                ages: self.bytes(MAX_PACKET)?.as_chunks().0,
            },
            _ => return Err(Reason::malformed(format_args!("a record of kind {kind}"))),
        }))
    }
}

/// Up to a segment's bytes, without an allocation of their own.
#[derive(Clone)]
pub struct Segment {
    length: usize,
    bytes: [u8; MAX_SEGMENT],
}

impl Segment {
    pub fn new(source: &[u8]) -> Self {
        let mut bytes = [0; MAX_SEGMENT];
        bytes[..source.len()].copy_from_slice(source);
        Self {
            length: source.len(),
            bytes,
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

/// XORs a segment, after its length, into `parity`, which grows as needed.
pub fn mix(parity: &mut Vec<u8>, segment: &[u8]) {
    parity.resize(parity.len().max(2 + segment.len()), 0);
    let (length, rest) = parity.split_at_mut(2);
    length
        .iter_mut()
        .zip((segment.len() as u16).to_be_bytes())
        .for_each(|(sum, byte)| *sum ^= byte);
    rest.iter_mut().zip(segment).for_each(|(sum, byte)| *sum ^= byte);
}
