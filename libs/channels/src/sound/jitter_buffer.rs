//! The jitter buffer: packets go in as they come, and sound comes out at the speaker's pace.
//!
//! It steers by one figure: the least that it has had in hand over the last few seconds, which should be
//! [`MARGIN`]. Jitter lowers that figure, and so deepens the buffer; a sender whose clock is fast raises it. The
//! correction is a change of speed too small to hear. A packet that is not there in time is made up by the decoder.

use std::collections::{BTreeMap, VecDeque};

use farhand_desktop::SAMPLE_RATE;
use farhand_protocol::message::SoundPacket;
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Adjustable, Async, FixedAsync, Resampler, SincInterpolationParameters, WindowFunction};

use super::FRAME;
use crate::Error;

/// All amounts are in samples of one channel.
const SECOND: f64 = SAMPLE_RATE as f64;
const MARGIN: f64 = 0.010 * SECOND;
/// More than this beyond the margin is skipped, not played away.
const EXCESS: f64 = 0.040 * SECOND;
/// The least is kept for each of this many periods of this length.
const PERIODS: (usize, usize) = (10, SAMPLE_RATE as usize / 2);
/// An error is made good over this long, but no faster than the limit.
const SETTLING: f64 = 3.0 * SECOND;
const MAX_CORRECTION: f64 = 0.004;
/// After making up this many packets in a row, it takes the sender to have fallen silent.
const MAX_CONCEALED: u32 = 25;
const MAX_PACKETS: i64 = 100;
/// How much is resampled at once.
const STEP: usize = 120;

pub struct Playout {
    decoder: opus::Decoder,
    resampler: Async<f32>,
    packets: BTreeMap<i64, Vec<u8>>,
    /// The number of the packet to decode next; `None` in silence.
    next: Option<i64>,
    concealed: u32,
    /// Before the resampler, and after it.
    decoded: Vec<f32>,
    ready: VecDeque<f32>,
    /// The least in hand in each period, as it would have been with the corrections made since. The newest is last.
    lows: VecDeque<f64>,
    played: usize,
}

impl Playout {
    pub fn new() -> Result<Self, Error> {
        let filter = SincInterpolationParameters::new(64, WindowFunction::Blackman2);
        let (packets, decoded, ready, lows) = Default::default();
        Ok(Self {
            decoder: opus::Decoder::new(SAMPLE_RATE, opus::Channels::Stereo).map_err(Error::here)?,
            resampler: Async::new_sinc(1.0, 1.01, &filter, STEP, 2, FixedAsync::Output).map_err(Error::here)?,
            packets,
            next: None,
            concealed: 0,
            decoded,
            ready,
            lows,
            played: 0,
        })
    }

    pub fn handle_packet(&mut self, SoundPacket(number, opus): SoundPacket) {
        let ahead = self
            .next
            .map(|next| (next, i64::from(number.wrapping_sub(next as u32) as i32)));
        match ahead {
            Some((next, ahead @ 0..MAX_PACKETS)) => drop(self.packets.insert(next + ahead, opus)),
            Some((_, ahead)) if (-MAX_PACKETS..0).contains(&ahead) => {}
            _ => {
                (self.next, self.packets, self.concealed) = (Some(number.into()), [(number.into(), opus)].into(), 0);
                (self.decoded, self.lows, self.played) = (vec![0.0; 4 * FRAME], VecDeque::new(), 0);
            }
        }
    }

    /// Whether there is nothing to play.
    pub fn is_silent(&self) -> bool {
        self.next.is_none()
    }

    pub fn fill(&mut self, out: &mut [f32]) {
        while self.ready.len() < out.len() && !self.is_silent() {
            self.resample();
        }
        out.iter_mut()
            .for_each(|sample| *sample = self.ready.pop_front().unwrap_or(0.0).clamp(-1.0, 1.0));
        self.note(self.in_hand());
    }

    fn in_hand(&self) -> f64 {
        let packets = self
            .packets
            .last_key_value()
            .zip(self.next)
            .map_or(0, |((newest, _), next)| newest + 1 - next);
        (packets as usize * FRAME + (self.decoded.len() + self.ready.len()) / 2) as f64
    }

    fn note(&mut self, in_hand: f64) {
        match self.lows.back_mut() {
            Some(low) => *low = low.min(in_hand),
            None => self.lows.push_back(in_hand),
        }
    }

    fn least(&self) -> f64 {
        self.lows
            .iter()
            .copied()
            .reduce(f64::min)
            .filter(|least| least.is_finite())
            .unwrap_or(MARGIN)
    }

    /// The delay has grown by this much.
    fn shift(&mut self, samples: f64) {
        self.lows.iter_mut().for_each(|low| *low += samples);
    }

    fn resample(&mut self) {
        self.played += STEP;
        if self.played >= PERIODS.1 {
            self.end_period();
        }

        let correction = ((self.least() - MARGIN) / SETTLING).clamp(-MAX_CORRECTION, MAX_CORRECTION);
        self.shift(-correction * STEP as f64);
        self.resampler
            .set_resample_ratio_relative(1.0 / (1.0 + correction), false)
            .expect("the ratio is within its limit");

        let needed = self.resampler.input_frames_next();
        let mut out = [0.0; 2 * STEP];
        while self.decoded.len() < 2 * needed {
            self.decode();
        }

        let from = InterleavedSlice::new(&self.decoded, 2, needed).expect("that much has been decoded");
        let mut to = InterleavedSlice::new_mut(&mut out, 2, STEP).expect("it is of that size");
        self.resampler
            .process_into_buffer(&from, &mut to, None)
            .expect("the sizes are those that it asks for");

        self.decoded.drain(..2 * needed);
        self.ready.extend(out);
    }

    fn end_period(&mut self) {
        while self.least() > MARGIN + EXCESS && !self.packets.is_empty() {
            self.advance();
            self.shift(-(FRAME as f64));
        }
        self.lows.drain(..(self.lows.len() + 1).saturating_sub(PERIODS.0));
        self.lows.push_back(f64::INFINITY);
        self.played = 0;
    }

    fn advance(&mut self) -> Option<Vec<u8>> {
        let next = self.next?;
        self.next = Some(next + 1);
        self.packets.remove(&next)
    }

    fn decode(&mut self) {
        // What was made up while waiting has stood in for packets that now turn out to be lost.
        while self.concealed > 0
            && self
                .packets
                .first_key_value()
                .is_some_and(|(&first, _)| Some(first) != self.next)
        {
            self.advance();
            self.concealed -= 1;
        }

        let mut packet = None;
        if self.packets.is_empty() {
            self.shift(FRAME as f64);
            self.note(0.0);
            self.concealed += 1;
            self.next = self.next.filter(|_| self.concealed < MAX_CONCEALED);
        } else {
            (packet, self.concealed) = (self.advance(), 0);
        }

        let mut frame = [0.0; 2 * FRAME];
        if packet.is_none_or(|packet| self.decoder.decode_float(&packet, &mut frame, false).is_err()) {
            // With no packet, the decoder goes on from what it last heard.
            let _ = self.decoder.decode_float(&[], &mut frame, false);
        }

        self.decoded.extend(
            frame
                .iter()
                .map(|&sample| if sample.is_finite() { sample } else { 0.0 }),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sound::Framer;

    struct Second {
        /// From a packet's leaving to its playing, at most.
        delay: f64,
        /// Of its quietest 15 ms. The tone's own is 0.35.
        level: f64,
    }

    /// Plays a tone, whose packets leave by a clock that is `skew` fast and take `transit` seconds, or are lost.
    fn simulate(seconds: usize, skew: f64, mut transit: impl FnMut(f64) -> Option<f64>) -> Vec<Second> {
        let mut framer = Framer::new().unwrap();
        let mut tone = Vec::new();
        let samples: Vec<f32> = (0..48_000)
            .flat_map(|n| [0.5 * (n as f32 * 400.0 / 48e3 * std::f32::consts::TAU).sin(); 2])
            .collect();
        framer.handle_samples(&samples, |packet| tone.push(packet.1));

        let leaves = |number: i64| number as f64 * 0.01 / (1.0 + skew);
        let arrival = |number: i64| Some((leaves(number) + transit(leaves(number))?, number));
        let mut arrivals: Vec<(f64, i64)> = (0..seconds as i64 * 102).filter_map(arrival).collect();
        arrivals.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut arrivals = VecDeque::from(arrivals);
        let mut playout = Playout::new().unwrap();
        let mut out = [0.0; 1440];
        let mut all: Vec<Second> = (0..seconds).map(|_| Second { delay: 0.0, level: 1.0 }).collect();
        for now in (0..)
            .map(|tick| f64::from(tick) * 0.015)
            .take_while(|&now| now < seconds as f64)
        {
            while let Some((_, number)) = arrivals.pop_front_if(|(at, _)| *at <= now) {
                playout.handle_packet(SoundPacket(number as u32, tone[50 + number as usize % 50].clone()));
            }

            playout.fill(&mut out);

            let second = &mut all[now as usize];
            let decoded = (playout.decoded.len() + playout.ready.len()) as f64 / 2.0;
            second.delay = second.delay.max(
                playout
                    .next
                    .map_or(0.0, |next| now + 0.015 - leaves(next) + decoded / SECOND),
            );

            second.level = second
                .level
                .min((out.iter().map(|&sample| f64::from(sample * sample)).sum::<f64>() / 1440.0).sqrt());
        }
        all
    }

    fn worst(seconds: &[Second]) -> (f64, f64) {
        seconds.iter().fold((0.0, 1.0), |(delay, level), it| {
            (it.delay.max(delay), it.level.min(level))
        })
    }

    #[test]
    fn ten_minutes_of_clock_skew_neither_add_delay_nor_drop_out() {
        for skew in [500e-6, -500e-6] {
            let mut rng = fastrand::Rng::with_seed(1);
            let seconds = simulate(600, skew, |_| Some(0.005 * rng.f64()));
            let (early, _) = worst(&seconds[10..70]);
            let (late, _) = worst(&seconds[540..]);
            let (delay, level) = worst(&seconds[1..]);
            assert!(
                late < early + 0.002 && delay < 0.050 && level > 0.33,
                "{skew}: {early} {late} {delay} {level}"
            );
        }
    }

    #[test]
    fn it_deepens_for_jitter_and_drains_when_that_ends() {
        let mut rng = fastrand::Rng::with_seed(2);
        let seconds = simulate(80, 0.0, |at| {
            Some(if (10.0..40.0).contains(&at) {
                0.06 * rng.f64()
            } else {
                0.0
            })
        });

        let (deep, level) = worst(&seconds[25..40]);
        let (drained, _) = worst(&seconds[70..]);
        assert!(
            (0.06..0.1).contains(&deep) && level > 0.33 && drained < 0.04,
            "{deep} {level} {drained}"
        );
    }

    #[test]
    fn lost_packets_are_concealed_and_cost_no_delay() {
        let mut rng = fastrand::Rng::with_seed(3);
        let (delay, level) = worst(&simulate(30, 0.0, |_| (rng.u8(..100) >= 3).then_some(0.002))[1..]);
        assert!(delay < 0.07 && level > 0.15, "{delay} {level}");
    }

    #[test]
    fn the_delay_of_a_stall_does_not_last() {
        for stall in [0.15, 0.6, 3.0] {
            let seconds = simulate(20, 0.0, |at| {
                Some(if at > 5.0 { (5.0 + stall - at).max(0.0) } else { 0.0 })
            });
            let (delay, level) = worst(&seconds[13..]);
            assert!(delay < 0.08 && level > 0.33, "{stall}: {delay} {level}");
        }
    }

    #[test]
    fn rubbish_is_survived_and_bounded() {
        let mut rng = fastrand::Rng::with_seed(4);
        let mut playout = Playout::new().unwrap();
        for _ in 0..20_000 {
            let number = if rng.u8(..) == 0 {
                rng.u32(..)
            } else {
                rng.u32(..150).wrapping_sub(70)
            };
            playout.handle_packet(SoundPacket(number, (0..rng.usize(..200)).map(|_| rng.u8(..)).collect()));

            let mut out = vec![0.0; 2 * rng.usize(..300)];
            playout.fill(&mut out);
            assert!(out.iter().all(|sample| sample.abs() <= 1.0) && playout.packets.len() <= MAX_PACKETS as usize);
        }
    }
}
