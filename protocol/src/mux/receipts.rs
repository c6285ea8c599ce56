//! Feedback for rate control on a reliable stream, which by itself would take data as fast as its buffers fill.

use std::collections::VecDeque;
use std::time::Instant;

use crate::Reason;
use crate::message::control::Link;
use crate::rate::{RateControl, Sent};

/// Both ends' account of paced frames: the receiver counts them, and the sender learns when they arrived.
#[derive(Default)]
pub struct Receipts {
    unconfirmed: VecDeque<Sent>,
    confirmed: u64,
    received: u64,
    /// When the newest frame came, if the peer has yet to be told.
    owed: Option<u32>,
}

impl Receipts {
    pub fn handle_sent(&mut self, sent: Sent) {
        self.unconfirmed.push_back(sent);
    }

    pub fn handle_frames(&mut self, count: u64, at_us: u32) {
        if count > 0 {
            self.received += count;
            self.owed = Some(at_us);
        }
    }

    pub fn poll_receipt(&mut self) -> Option<Link> {
        self.owed.take().map(|at_us| Link::Receipt {
            frames: self.received,
            at_us,
        })
    }

    pub fn handle_receipt(
        &mut self,
        now: Instant,
        frames: u64,
        at_us: u32,
        rate: &mut RateControl,
    ) -> Result<(), Reason> {
        let Some(count) = frames
            .checked_sub(self.confirmed)
            .filter(|&count| count <= self.unconfirmed.len() as u64)
        else {
            return Err(Reason::out_of_order("a receipt for frames that were not sent"));
        };

        self.confirmed = frames;

        // Only the last frame's time is known, so the lot counts as one that left when the last did.
        let merge = |sum: Sent, next: Sent| Sent {
            bytes: sum.bytes + next.bytes,
            ..next
        };
        if let Some(sent) = self.unconfirmed.drain(..count as usize).reduce(merge) {
            rate.handle_delivered(now, sent, at_us);
        }
        Ok(())
    }
}
