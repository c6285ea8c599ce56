//! Messages of several channels on one byte stream.
//!
//! A frame is the channel's number, a flag for "last of its message", a big-endian 16-bit length and that many bytes.
//! A long message is cut into frames, so an urgent one never waits behind more than one of them.

use std::collections::VecDeque;

use crate::Reason;
use crate::message::{Channel, Envelope};

pub const HEADER: usize = 4;
/// With its header, a full frame is one full TLS record.
pub const MAX_FRAME: usize = 16 << 10;
const CHANNELS: usize = Channel::ALL.len();

/// Messages that wait to be sent.
#[derive(Default)]
pub struct Outbox {
    queues: [Queue; CHANNELS],
}

#[derive(Default)]
struct Queue {
    bytes: VecDeque<u8>,
    /// How much of each message is still in `bytes`.
    lengths: VecDeque<usize>,
}

impl Outbox {
    pub fn push(&mut self, channel: Channel, body: &[u8]) {
        let queue = &mut self.queues[channel as usize];
        queue.bytes.extend(body);
        queue.lengths.push_back(body.len());
    }

    /// The bytes that wait on `channel`, counting a header for each message.
    pub fn backlog(&self, channel: Channel) -> usize {
        let queue = &self.queues[channel as usize];
        queue.bytes.len() + HEADER * queue.lengths.len()
    }

    pub fn discard(&mut self, channel: Channel) {
        self.queues[channel as usize] = Queue::default();
    }

    /// Appends the channel's next frame, of at most `room` bytes, to `out`. Returns its size, or 0 if there is none.
    pub fn pop_frame(&mut self, channel: Channel, room: usize, out: &mut Vec<u8>) -> usize {
        let queue = &mut self.queues[channel as usize];
        let Some(left) = queue.lengths.front_mut().filter(|_| room > HEADER) else {
            return 0;
        };

        let length = (*left).min(room.min(MAX_FRAME) - HEADER);
        *left -= length;

        let is_last = queue.lengths.pop_front_if(|left| *left == 0).is_some();
        out.extend([channel as u8, u8::from(is_last)]);
        out.extend((length as u16).to_be_bytes());

        let (front, back) = queue.bytes.as_slices();
        let from_front = length.min(front.len());
        out.extend_from_slice(&front[..from_front]);
        out.extend_from_slice(&back[..length - from_front]);
        queue.bytes.drain(..length);
        HEADER + length
    }
}

/// Messages that have arrived in part.
#[derive(Default)]
pub struct Inbox {
    header: [u8; HEADER],
    header_filled: usize,
    /// The frame whose body is being read.
    frame: Option<Frame>,
    partial: [Vec<u8>; CHANNELS],
}

struct Frame {
    channel: Channel,
    is_last: bool,
    left: usize,
}

/// The end of a frame.
pub struct Arrival {
    pub channel: Channel,
    /// The message, if this frame completed one.
    pub message: Option<Envelope>,
}

impl Inbox {
    /// Consumes `bytes` up to the end of the next frame; `None` once they run out.
    ///
    /// A frame is judged by its header, before anything is set aside for it. `is_open` tells which channels may be used.
    pub fn read(&mut self, bytes: &mut &[u8], is_open: impl Fn(Channel) -> bool) -> Result<Option<Arrival>, Reason> {
        let mut frame = match self.frame.take() {
            Some(frame) => frame,
            None => {
                let part = take(bytes, HEADER - self.header_filled);
                self.header[self.header_filled..][..part.len()].copy_from_slice(part);
                self.header_filled = (self.header_filled + part.len()) % HEADER;
                if part.is_empty() || self.header_filled != 0 {
                    return Ok(None);
                }
                self.judge_header(is_open)?
            }
        };

        let part = take(bytes, frame.left);
        let Frame { channel, is_last, .. } = frame;
        let partial = &mut self.partial[channel as usize];
        partial.extend_from_slice(part);
        frame.left -= part.len();
        if frame.left > 0 {
            self.frame = Some(frame);
            return Ok(None);
        }

        Ok(Some(Arrival {
            channel,
            message: is_last.then(|| Envelope {
                channel,
                body: std::mem::take(partial),
            }),
        }))
    }

    fn judge_header(&self, is_open: impl Fn(Channel) -> bool) -> Result<Frame, Reason> {
        let [number, flags, high, low] = self.header;
        let left = usize::from(u16::from_be_bytes([high, low]));
        let Some(&channel) = Channel::ALL.get(usize::from(number)).filter(|_| flags <= 1) else {
            return Err(Reason::malformed(format_args!(
                "a frame with channel {number} and flags {flags}"
            )));
        };

        if !is_open(channel) {
            return Err(Reason::out_of_order(format_args!(
                "the {channel:?} channel is not open"
            )));
        }

        if self.partial[channel as usize].len() + left > channel.limit() {
            let detail = format!("more than {} bytes on the {channel:?} channel", channel.limit());
            return Err(Reason::Oversized { detail });
        }

        Ok(Frame {
            channel,
            is_last: flags == 1,
            left,
        })
    }
}

fn take<'a>(bytes: &mut &'a [u8], most: usize) -> &'a [u8] {
    let (part, rest) = bytes.split_at(most.min(bytes.len()));
    *bytes = rest;
    part
}
