//! Sound from a device to packets, and back.

mod playout;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use farhand_desktop::{Audio, SAMPLE_RATE, SoundStream, Tap};
use farhand_protocol::message::SoundPacket;
use playout::Playout;

use crate::Error;

/// The samples of one channel in a packet.
const FRAME: usize = SAMPLE_RATE as usize / 100;
const BIT_RATE: i32 = 96_000;
/// After this many silent frames, no more are sent.
const HANGOVER: u32 = 20;
/// After this many samples of silence, the output is let go, so that it can sleep.
const IDLE: usize = 10 * 2 * SAMPLE_RATE as usize;
/// A sample above this level is a voice, which lasts for this many more.
const VOICE: (f32, usize) = (0.02, 2 * SAMPLE_RATE as usize / 4);

/// Sends what `tap` hears, until the stream is dropped.
pub fn record(
    audio: &Audio,
    tap: Tap,
    send: impl Fn(SoundPacket) + Send + 'static,
    on_trouble: impl Fn(String) + Send + 'static,
) -> Result<SoundStream, Error> {
    let mut framer = Framer::new()?;
    Ok(audio.record(tap, move |samples| framer.handle_samples(samples, &send), on_trouble))
}

/// Cuts samples into frames, and encodes them.
struct Framer {
    encoder: opus::Encoder,
    samples: Vec<f32>,
    number: u32,
    silent: u32,
}

impl Framer {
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
            silent: HANGOVER,
        })
    }

    fn handle_samples(&mut self, samples: &[f32], mut send: impl FnMut(SoundPacket)) {
        self.samples.extend(samples);

        let (frames, rest) = self.samples.as_chunks::<{ 2 * FRAME }>();
        for frame in frames {
            self.silent = if frame.iter().all(|&sample| sample == 0.0) {
                self.silent.saturating_add(1)
            } else {
                0
            };

            if self.silent <= HANGOVER {
                self.encoder
                    .encode_vec_float(frame, 1000)
                    .into_iter()
                    .for_each(|opus| send(SoundPacket(self.number, opus)));
                self.number = self.number.wrapping_add(1);
            }
        }

        self.samples.drain(..self.samples.len() - rest.len());
    }
}

/// Plays packets, until it is dropped. It holds an output only while there is sound.
pub struct Player {
    audio: Audio,
    output: Option<String>,
    playout: Arc<Mutex<Playout>>,
    stream: Option<SoundStream>,
    is_loud: Arc<AtomicBool>,
    on_trouble: Arc<dyn Fn(String) + Send + Sync>,
}

impl Player {
    /// For the output of this name, or else the default one. `is_loud` is kept true while it plays more than noise.
    pub fn new(
        audio: &Audio,
        output: Option<String>,
        is_loud: Arc<AtomicBool>,
        on_trouble: impl Fn(String) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let playout = Arc::new(Mutex::new(Playout::new()?));
        let on_trouble = Arc::new(on_trouble);
        Ok(Self {
            audio: audio.clone(),
            output,
            playout,
            stream: None,
            is_loud,
            on_trouble,
        })
    }

    /// Never waits for the device.
    pub fn handle(&mut self, packet: SoundPacket) {
        self.playout
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .handle_packet(packet);

        if self.stream.as_ref().is_some_and(|stream| !stream.is_over()) {
            return;
        }

        let playout = self.playout.clone();
        let is_loud = self.is_loud.clone();
        let on_trouble = self.on_trouble.clone();
        let mut silence = 0;
        let mut quiet = VOICE.1;
        let fill = move |out: &mut [f32]| {
            let mut playout = playout.lock().unwrap_or_else(PoisonError::into_inner);
            playout.fill(out);
            silence = if playout.is_silent() { silence + out.len() } else { 0 };
            quiet = if out.iter().any(|sample| sample.abs() > VOICE.0) {
                0
            } else {
                VOICE.1.min(quiet + out.len())
            };

            is_loud.store(quiet < VOICE.1, Relaxed);
            silence < IDLE
        };

        self.stream = Some(self.audio.play(self.output.clone(), fill, move |why| on_trouble(why)));
    }
}

impl Drop for Player {
    fn drop(&mut self) {
        self.stream = None;
        self.is_loud.store(false, Relaxed);
    }
}
