//! Speakers and microphones, through PulseAudio or PipeWire's stand-in for it.
//!
//! Samples are stereo at 48 kHz, left and right in turn. Each stream has a thread that follows the default device,
//! and keeps trying while there is none.

mod monitor;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{BufferSize, Device, HostId, StreamConfig};

/// Samples a second, in each channel.
pub const SAMPLE_RATE: u32 = 48_000;
/// How often the default device is looked up, and a missing one tried again.
const LOOK: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(2);
const TIMEOUT: Duration = Duration::from_secs(3);
const NO_SERVER: &str = "no sound server is running; start PulseAudio or PipeWire, or set PULSE_SERVER";

/// What to record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tap {
    /// What this machine plays.
    Output,
    /// The default microphone.
    Microphone,
}

/// This machine's sound. Nothing is contacted until it is used.
#[derive(Clone, Default)]
pub struct Audio {
    /// Kept for all streams, since each connection leaves a thread behind.
    server: Arc<Mutex<Option<Arc<cpal::Host>>>>,
}

/// A recording or a playback, which ends when this is dropped.
pub struct SoundStream {
    is_over: Arc<AtomicBool>,
    thread: Option<Thread>,
}

impl SoundStream {
    /// Whether it has ended by itself.
    pub fn is_over(&self) -> bool {
        self.is_over.load(Relaxed)
    }

    /// Calls `run` again whenever it returns. `on_trouble` hears of each new reason for silence.
    fn start(
        mut run: impl FnMut(&Arc<AtomicBool>) -> Result<(), String> + Send + 'static,
        on_trouble: impl Fn(String) + Send + 'static,
    ) -> Self {
        let is_over = Arc::new(AtomicBool::new(false));
        let (is_ended, mut last) = (is_over.clone(), None);
        let thread = thread::Builder::new().name("sound".into()).spawn(move || {
            while !is_ended.load(Relaxed) {
                let trouble = run(&is_ended).err();
                trouble.clone().filter(|_| trouble != last && !is_ended.load(Relaxed)).map(&on_trouble);
                if !is_ended.load(Relaxed) {
                    thread::park_timeout(if trouble.is_some() { RETRY } else { LOOK / 10 });
                }
                last = trouble;
            }
        });
        Self { is_over, thread: thread.ok().map(|handle| handle.thread().clone()) }
    }
}

impl Drop for SoundStream {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
        self.thread.iter().for_each(Thread::unpark);
    }
}

fn config(period_ms: u32) -> StreamConfig {
    StreamConfig {
        channels: 2,
        sample_rate: SAMPLE_RATE,
        buffer_size: BufferSize::Fixed(SAMPLE_RATE / 1000 * period_ms),
    }
}

/// Shares a callback among the streams that follow each other, and mutes it once they are over.
fn guarded<F>(callback: &Mutex<F>, is_over: &AtomicBool, call: impl FnOnce(&mut F)) {
    if !is_over.load(Relaxed) {
        call(&mut callback.lock().unwrap_or_else(PoisonError::into_inner));
    }
}

impl Audio {
    /// Hands what it hears to `on_samples`.
    pub fn record(
        &self,
        tap: Tap,
        mut on_samples: impl FnMut(&[f32]) + Send + 'static,
        on_trouble: impl Fn(String) + Send + 'static,
    ) -> SoundStream {
        if tap == Tap::Output {
            return SoundStream::start(move |is_over| monitor::record(is_over, &mut on_samples), on_trouble);
        }
        let (audio, on_samples) = (self.clone(), Arc::new(Mutex::new(on_samples)));
        let run = move |is_over: &Arc<AtomicBool>| {
            let find = |server: &cpal::Host| {
                server.default_input_device().ok_or("there is no microphone; plug one in".to_owned())
            };
            audio.follow(is_over, find, |device, on_error| {
                let (on_samples, is_over) = (on_samples.clone(), is_over.clone());
                let take = move |samples: &[f32], _: &_| guarded(&on_samples, &is_over, |call| call(samples));
                device.build_input_stream(config(10), take, on_error, Some(TIMEOUT))
            })
        };
        SoundStream::start(run, on_trouble)
    }

    /// Plays what `fill` gives, on the output of this name or else the default one, until `fill` returns false.
    pub fn play(
        &self,
        output: Option<String>,
        fill: impl FnMut(&mut [f32]) -> bool + Send + 'static,
        on_trouble: impl Fn(String) + Send + 'static,
    ) -> SoundStream {
        let (audio, fill) = (self.clone(), Arc::new(Mutex::new(fill)));
        let find = move |server: &cpal::Host| match &output {
            None => server.default_output_device().ok_or("there is no sound output; plug one in".to_owned()),
            Some(name) => server
                .device_by_id(&cpal::DeviceId::new(HostId::PulseAudio, name))
                .ok_or(format!("there is no sound output `{name}`; see `pactl list short sinks`")),
        };
        let run = move |is_over: &Arc<AtomicBool>| {
            audio.follow(is_over, &find, |device, on_error| {
                let (fill, is_over) = (fill.clone(), is_over.clone());
                let give = move |samples: &mut [f32], _: &_| {
                    guarded(&fill, &is_over, |call| {
                        is_over.fetch_or(!call(samples), Relaxed);
                    });
                };
                device.build_output_stream(config(15), give, on_error, Some(TIMEOUT))
            })
        };
        SoundStream::start(run, on_trouble)
    }

    /// Runs a stream on the device that `find` gives, until that is another or the stream breaks.
    fn follow(
        &self,
        is_over: &AtomicBool,
        find: impl Fn(&cpal::Host) -> Result<Device, String>,
        build: impl FnOnce(&Device, Box<dyn FnMut(cpal::Error) + Send>) -> Result<cpal::Stream, cpal::Error>,
    ) -> Result<(), String> {
        let (server, has_broken) = (self.server()?, Arc::new(AtomicBool::new(false)));
        let (device, breaks) = (find(&server)?, has_broken.clone());
        let stream = build(&device, Box::new(move |_| breaks.store(true, Relaxed)));
        let _stream = stream
            .and_then(|stream| stream.play().map(|()| stream))
            .map_err(|cause| format!("{device} cannot be used ({cause}); choose another in the sound settings"))?;
        while !is_over.load(Relaxed) && !has_broken.load(Relaxed) && find(&server).is_ok_and(|now| now == device) {
            thread::park_timeout(LOOK);
        }
        Ok(())
    }

    fn server(&self) -> Result<Arc<cpal::Host>, String> {
        let mut server = self.server.lock().unwrap_or_else(PoisonError::into_inner);
        let alive = server.take().filter(|server| server.devices().is_ok());
        *server = alive.or_else(|| {
            pulseaudio::socket_path_from_env()?;
            pulseaudio::cookie_path_from_env().is_none().then(make_cookie);
            cpal::host_from_id(HostId::PulseAudio).ok().map(Arc::new)
        });
        server.clone().ok_or_else(|| NO_SERVER.to_owned())
    }
}

/// The server turns away a client that shows no cookie, even one that it would admit with any. PulseAudio's own
/// library makes this file when it is missing, and `cpal` does not.
fn make_cookie() -> std::io::Result<()> {
    let (folder, mut cookie) =
        (std::env::home_dir().ok_or(std::io::ErrorKind::NotFound)?.join(".config/pulse"), [0; 256]);
    getrandom::fill(&mut cookie).map_err(std::io::Error::other)?;
    std::fs::create_dir_all(&folder)?;
    let mut file = tempfile::NamedTempFile::new_in(&folder)?;
    std::io::Write::write_all(&mut file, &cookie)?;
    Ok(file.persist_noclobber(folder.join("cookie")).map(drop)?)
}
