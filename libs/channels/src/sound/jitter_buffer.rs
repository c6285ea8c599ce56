//! The jitter buffer: packets go in as they arrive, and sound comes out at the output device's pace.
//!
//! It controls one figure: its lowest fill level over the last few seconds, which should be [`TARGET_LEVEL`]. Jitter
//! lowers that figure, which makes the buffer deeper. A sender whose clock is fast raises it. The correction is a
//! change of playback speed that is too small to hear. The Opus decoder conceals a packet that does not arrive in time.

use std::collections::{BTreeMap, VecDeque};

use farhand_desktop::SAMPLE_RATE;
use farhand_protocol::message::SoundPacket;
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Adjustable, Async, FixedAsync, Resampler, SincInterpolationParameters, WindowFunction};

use super::FRAME_SAMPLES;
use crate::Error;

/// All amounts are in samples per channel.
const SECOND: f64 = SAMPLE_RATE as f64;
const TARGET_LEVEL: f64 = 0.010 * SECOND;
/// What exceeds the target by more than this is skipped, because playing faster would take too long.
const MAX_EXCESS: f64 = 0.040 * SECOND;
/// The lowest fill level is kept for each of this many periods.
const PERIOD_COUNT: usize = 10;
const PERIOD_SAMPLES: usize = SAMPLE_RATE as usize / 2;
/// A deviation from the target is corrected over this long, but the speed changes by at most `MAX_CORRECTION`.
const CORRECTION_TIME: f64 = 3.0 * SECOND;
const MAX_CORRECTION: f64 = 0.004;
/// After concealing this many packets in a row, the buffer assumes that the sender has fallen silent.
const MAX_CONCEALED: u32 = 25;
const MAX_PACKETS: i64 = 100;
/// How many samples are resampled at once.
const STEP: usize = 120;

pub struct JitterBuffer {
    decoder: opus::Decoder,
    resampler: Async<f32>,
    packets: BTreeMap<i64, Vec<u8>>,
    /// The number of the packet to decode next; `None` in silence.
    next: Option<i64>,
    concealed: u32,
    /// Samples that wait for the resampler.
    decoded: Vec<f32>,
    /// Samples that have been resampled.
    ready: VecDeque<f32>,
    /// The lowest fill level of each period, adjusted by the corrections made since. The newest is last.
    period_lows: VecDeque<f64>,
    played: usize,
}

impl JitterBuffer {
    pub fn new() -> Result<Self, Error> {
        let filter = SincInterpolationParameters::new(64, WindowFunction::Blackman2);
        Ok(Self {
            decoder: opus::Decoder::new(SAMPLE_RATE, opus::Channels::Stereo).map_err(Error::here)?,
            resampler: Async::new_sinc(1.0, 1.01, &filter, STEP, 2, FixedAsync::Output).map_err(Error::here)?,
            packets: BTreeMap::new(),
            next: None,
            concealed: 0,
            decoded: Vec::new(),
            ready: VecDeque::new(),
            period_lows: VecDeque::new(),
            played: 0,
        })
    }

    pub fn handle_packet(&mut self, SoundPacket(number, opus): SoundPacket) {
        let Some(next) = self.next else {
            return self.restart(number, opus);
        };

        // Packet numbers wrap around.
        let ahead = i64::from(number.wrapping_sub(next as u32) as i32);
        if !(-MAX_PACKETS..MAX_PACKETS).contains(&ahead) {
            self.restart(number, opus);
        } else if ahead >= 0 {
            self.packets.insert(next + ahead, opus);
        }
    }

    /// Starts playing from this packet, after two frames of silence.
    fn restart(&mut self, number: u32, opus: Vec<u8>) {
        self.next = Some(number.into());
        self.packets = BTreeMap::from([(number.into(), opus)]);
        self.concealed = 0;
        self.decoded = vec![0.0; 4 * FRAME_SAMPLES];
        self.period_lows.clear();
        self.played = 0;
    }

    /// Whether there is nothing to play.
    pub fn is_silent(&self) -> bool {
        self.next.is_none()
    }

    pub fn fill(&mut self, out: &mut [f32]) {
        while self.ready.len() < out.len() && !self.is_silent() {
            self.resample();
        }
        for sample in out {
            *sample = self.ready.pop_front().unwrap_or(0.0).clamp(-1.0, 1.0);
        }
        self.record_level(self.fill_level());
    }

    fn fill_level(&self) -> f64 {
        let packets = match (self.packets.last_key_value(), self.next) {
            (Some((newest, _)), Some(next)) => newest + 1 - next,
            _ => 0,
        };
        (packets as usize * FRAME_SAMPLES + (self.decoded.len() + self.ready.len()) / 2) as f64
    }

    fn record_level(&mut self, fill_level: f64) {
        match self.period_lows.back_mut() {
            Some(low) => *low = low.min(fill_level),
            None => self.period_lows.push_back(fill_level),
        }
    }

    fn lowest_level(&self) -> f64 {
        self.period_lows
            .iter()
            .copied()
            .reduce(f64::min)
            .filter(|lowest_level| lowest_level.is_finite())
            .unwrap_or(TARGET_LEVEL)
    }

    /// Adjusts the recorded levels for a delay that has grown by this many samples.
    fn add_delay(&mut self, samples: f64) {
        for low in &mut self.period_lows {
            *low += samples;
        }
    }

    fn resample(&mut self) {
        self.played += STEP;
        if self.played >= PERIOD_SAMPLES {
            self.end_period();
        }

        let correction =
            ((self.lowest_level() - TARGET_LEVEL) / CORRECTION_TIME).clamp(-MAX_CORRECTION, MAX_CORRECTION);
        self.add_delay(-correction * STEP as f64);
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
        while self.lowest_level() > TARGET_LEVEL + MAX_EXCESS && !self.packets.is_empty() {
            self.advance();
            self.add_delay(-(FRAME_SAMPLES as f64));
        }
        self.period_lows
            .drain(..(self.period_lows.len() + 1).saturating_sub(PERIOD_COUNT));
        self.period_lows.push_back(f64::INFINITY);
        self.played = 0;
    }

    fn advance(&mut self) -> Option<Vec<u8>> {
        let next = self.next?;
        self.next = Some(next + 1);
        self.packets.remove(&next)
    }

    fn decode(&mut self) {
        // Frames that were concealed while waiting have taken the place of packets that turn out to be lost.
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
            self.add_delay(FRAME_SAMPLES as f64);
            self.record_level(0.0);
            self.concealed += 1;
            if self.concealed >= MAX_CONCEALED {
                self.next = None;
            }
        } else {
            packet = self.advance();
            self.concealed = 0;
        }

        let mut frame = [0.0; 2 * FRAME_SAMPLES];
        if packet.is_none_or(|packet| self.decoder.decode_float(&packet, &mut frame, false).is_err()) {
            // An empty packet asks the decoder for packet loss concealment.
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
    use crate::sound::PacketEncoder;

    struct Second {
        /// The longest time from sending a packet to playing it.
        delay: f64,
        /// The level of the quietest 15 ms. The tone's own level is 0.35.
        level: f64,
    }

    /// Plays a tone. The sender's clock is `skew` fast, and `transit` gives each packet's delay in seconds, or loses
    /// it.
    fn simulate(seconds: usize, skew: f64, mut transit: impl FnMut(f64) -> Option<f64>) -> Vec<Second> {
        let mut framer = PacketEncoder::new().unwrap();
        let mut tone = Vec::new();
        let samples: Vec<f32> = (0..48_000)
            .flat_map(|n| [0.5 * (n as f32 * 400.0 / 48e3 * std::f32::consts::TAU).sin(); 2])
            .collect();
        framer.handle_samples(&samples, |packet| tone.push(packet.1));

        let sent_at = |number: i64| number as f64 * 0.01 / (1.0 + skew);
        let arrival = |number: i64| Some((sent_at(number) + transit(sent_at(number))?, number));
        let mut arrivals: Vec<(f64, i64)> = (0..seconds as i64 * 102).filter_map(arrival).collect();
        arrivals.sort_by(|a, b| a.0.total_cmp(&b.0));

        let mut arrivals = VecDeque::from(arrivals);
        let mut jitter_buffer = JitterBuffer::new().unwrap();
        let mut out = [0.0; 1440];
        let mut all: Vec<Second> = (0..seconds).map(|_| Second { delay: 0.0, level: 1.0 }).collect();
        for now in (0..)
            .map(|tick| f64::from(tick) * 0.015)
            .take_while(|&now| now < seconds as f64)
        {
            while let Some((_, number)) = arrivals.pop_front_if(|(at, _)| *at <= now) {
                jitter_buffer.handle_packet(SoundPacket(number as u32, tone[50 + number as usize % 50].clone()));
            }

            jitter_buffer.fill(&mut out);

            let second = &mut all[now as usize];
            let decoded = (jitter_buffer.decoded.len() + jitter_buffer.ready.len()) as f64 / 2.0;
            second.delay = second.delay.max(
                jitter_buffer
                    .next
                    .map_or(0.0, |next| now + 0.015 - sent_at(next) + decoded / SECOND),
            );

            second.level = second
                .level
                .min((out.iter().map(|&sample| f64::from(sample * sample)).sum::<f64>() / 1440.0).sqrt());
        }
        all
    }

    fn worst(seconds: &[Second]) -> (f64, f64) {
        seconds.iter().fold((0.0, 1.0), |(delay, level), second| {
            (second.delay.max(delay), second.level.min(level))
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
    fn random_packets_cause_no_panic_and_take_bounded_memory() {
        let mut rng = fastrand::Rng::with_seed(4);
        let mut jitter_buffer = JitterBuffer::new().unwrap();
        for _ in 0..20_000 {
            let number = if rng.u8(..) == 0 {
                rng.u32(..)
            } else {
                rng.u32(..150).wrapping_sub(70)
            };
            jitter_buffer.handle_packet(SoundPacket(number, (0..rng.usize(..200)).map(|_| rng.u8(..)).collect()));

            let mut out = vec![0.0; 2 * rng.usize(..300)];
            jitter_buffer.fill(&mut out);
            assert!(
                out.iter().all(|sample| sample.abs() <= 1.0) && jitter_buffer.packets.len() <= MAX_PACKETS as usize
            );
        }
    }
}
