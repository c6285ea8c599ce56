//! Whose turn it is among the channels that could fill the path: pictures first, and then each channel of pipes in turn.

use std::time::Instant;

use super::frame::Outbox;
use crate::message::Channel;
use crate::rate::RateControl;

const PIPED: [Channel; 4] = [Channel::Clipboard, Channel::Files, Channel::Usb, Channel::Forward];
/// Pictures that never pause still leave pipes one frame in this many.
const PIPE_SHARE: u32 = 8;
/// Pipes keep this many seconds queued, so that the path does not wait for their threads.
const RESERVE_TIME: f64 = 0.01;
const MAX_RESERVE: usize = 512 << 10;

/// Whether the channel is subject to rate control.
pub fn is_paced(channel: Channel) -> bool {
    channel == Channel::Picture || PIPED.contains(&channel)
}

pub fn has_backlog(outbox: &Outbox) -> bool {
    outbox.backlog(Channel::Picture) > 0 || PIPED.iter().any(|&channel| outbox.backlog(channel) > 0)
}

/// When a paced frame may next leave.
pub fn due(outbox: &Outbox, rate: &RateControl) -> Option<Instant> {
    let picture = rate.next_send().filter(|_| outbox.backlog(Channel::Picture) > 0);
    picture.or_else(|| {
        rate.next_pipe_send()
            .filter(|_| PIPED.iter().any(|&channel| outbox.backlog(channel) > 0))
    })
}

/// How many bytes a channel may have queued when it is given more.
pub fn reserve(channel: Channel, rate: &RateControl) -> usize {
    let for_pipes = || ((rate.estimate().bytes_per_second * RESERVE_TIME) as usize).min(MAX_RESERVE);
    if PIPED.contains(&channel) { for_pipes() } else { 0 }
}

#[derive(Default)]
pub struct Pacing {
    pictures_in_a_row: u32,
    /// The index in [`PIPED`] whose turn is next.
    turn: usize,
}

impl Pacing {
    /// The channel whose frame may leave now.
    pub fn choose(&self, now: Instant, outbox: &Outbox, rate: &RateControl) -> Option<Channel> {
        due(outbox, rate).filter(|&due| due <= now)?;

        let is_waiting = |channel: &Channel| outbox.backlog(*channel) > 0;
        let picture = Some(Channel::Picture).filter(is_waiting);
        let pipe = PIPED
            .into_iter()
            .cycle()
            .skip(self.turn)
            .take(PIPED.len())
            .find(is_waiting);

        if self.pictures_in_a_row + 1 < PIPE_SHARE {
            picture.or(pipe)
        } else {
            pipe.or(picture)
        }
    }

    pub fn handle_sent(&mut self, channel: Channel) {
        match PIPED.iter().position(|&piped| piped == channel) {
            Some(index) => (self.turn, self.pictures_in_a_row) = (index + 1, 0),
            None => self.pictures_in_a_row = (self.pictures_in_a_row + 1).min(PIPE_SHARE),
        }
    }
}
