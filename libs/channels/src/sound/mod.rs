//! Records sound into Opus packets, and plays such packets.

mod jitter_buffer;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use farhand_desktop::{Audio, SAMPLE_RATE, SoundSource, SoundStream};
use farhand_protocol::message::SoundPacket;
use jitter_buffer::JitterBuffer;

use crate::Error;

/// The samples per channel in one packet, which is 10 ms.
const FRAME_SAMPLES: usize = SAMPLE_RATE as usize / 100;
const BIT_RATE: i32 = 96_000;
/// After this many silent frames, no more are sent.
const MAX_SILENT_FRAMES: u32 = 20;
/// After this many samples of silence, the output device is released, so that it can sleep.
const IDLE_SAMPLES: usize = 10 * 2 * SAMPLE_RATE as usize;
/// A sample above this level counts as a voice, and not as noise.
const VOICE_LEVEL: f32 = 0.02;
/// For how many samples after the last loud one the player still counts as loud.
const VOICE_HOLD_SAMPLES: usize = 2 * SAMPLE_RATE as usize / 4;

/// Records from `source` and passes each packet to `send`, until the returned stream is dropped.
pub fn record(
    audio: &Audio,
    source: SoundSource,
    send: impl Fn(SoundPacket) + Send + 'static,
    on_error: impl Fn(String) + Send + 'static,
) -> Result<SoundStream, Error> {
    let mut encoder = PacketEncoder::new()?;
    Ok(audio.record(source, move |samples| encoder.handle_samples(samples, &send), on_error))
}

/// Cuts samples into frames, and encodes them.
struct PacketEncoder {
    encoder: opus::Encoder,
    samples: Vec<f32>,
    number: u32,
    silent_frames: u32,
}

impl PacketEncoder {
    fn new() -> Result<Self, Error> {
        let encoder = opus::Encoder::new(SAMPLE_RATE, opus::Channels::Stereo, opus::Application::LowDelay);
        let mut encoder = encoder.map_err(Error::here)?;
        encoder
            .set_bitrate(opus::Bitrate::Bits(BIT_RATE))
            .map_err(Error::here)?;

        Ok(Self {
            encoder,
            samples: Vec::new(),
            number: 0,
            silent_frames: MAX_SILENT_FRAMES,
        })
    }

    fn handle_samples(&mut self, samples: &[f32], mut send: impl FnMut(SoundPacket)) {
        self.samples.extend(samples);

        let (frames, rest) = self.samples.as_chunks::<{ 2 * FRAME_SAMPLES }>();
        for frame in frames {
            self.silent_frames = if frame.iter().all(|&sample| sample == 0.0) {
                self.silent_frames.saturating_add(1)
            } else {
                0
            };

            if self.silent_frames <= MAX_SILENT_FRAMES {
                if let Ok(opus) = self.encoder.encode_vec_float(frame, 1000) {
                    send(SoundPacket(self.number, opus));
                }
                self.number = self.number.wrapping_add(1);
            }
        }

        self.samples.drain(..self.samples.len() - rest.len());
    }
}

/// Plays packets until it is dropped. It holds an output device only while there is sound.
pub struct Player {
    audio: Audio,
    output: Option<String>,
    jitter_buffer: Arc<Mutex<JitterBuffer>>,
    stream: Option<SoundStream>,
    is_loud: Arc<AtomicBool>,
    on_error: Arc<dyn Fn(String) + Send + Sync>,
}

impl Player {
    /// Creates a player for the named output, or the default one. `is_loud` is true while it plays more than noise.
    pub fn new(
        audio: &Audio,
        output: Option<String>,
        is_loud: Arc<AtomicBool>,
        on_error: impl Fn(String) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let jitter_buffer = Arc::new(Mutex::new(JitterBuffer::new()?));
        let on_error = Arc::new(on_error);
        Ok(Self {
            audio: audio.clone(),
            output,
            jitter_buffer,
            stream: None,
            is_loud,
            on_error,
        })
    }

    /// Queues a packet, and opens the output if it is closed. This never waits for the device.
    pub fn handle(&mut self, packet: SoundPacket) {
        self.jitter_buffer
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .handle_packet(packet);

        let is_playing = self.stream.as_ref().is_some_and(|stream| !stream.is_over());
        if !is_playing {
            self.start_stream();
        }
    }

    fn start_stream(&mut self) {
        let jitter_buffer = self.jitter_buffer.clone();
        let is_loud = self.is_loud.clone();
        let on_error = self.on_error.clone();
        let mut silent_samples = 0;
        let mut quiet_samples = VOICE_HOLD_SAMPLES;
        let fill = move |out: &mut [f32]| {
            let mut jitter_buffer = jitter_buffer.lock().unwrap_or_else(PoisonError::into_inner);
            jitter_buffer.fill(out);
            silent_samples = if jitter_buffer.is_silent() {
                silent_samples + out.len()
            } else {
                0
            };
            quiet_samples = if out.iter().any(|sample| sample.abs() > VOICE_LEVEL) {
                0
            } else {
                VOICE_HOLD_SAMPLES.min(quiet_samples + out.len())
            };

            is_loud.store(quiet_samples < VOICE_HOLD_SAMPLES, Relaxed);
            silent_samples < IDLE_SAMPLES
        };

        self.stream = Some(
            self.audio
                .play(self.output.clone(), fill, move |reason| on_error(reason)),
        );
    }
}

impl Drop for Player {
    fn drop(&mut self) {
        self.stream = None;
        self.is_loud.store(false, Relaxed);
    }
}
