//! Speakers and microphones.
//!
//! Samples are stereo at 48 kHz, left and right in turn. Each stream has a thread that follows the default device,
//! and keeps trying while there is none.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, Thread};
use std::time::Duration;

use crate::system::sound as system;

/// Samples a second, in each channel.
pub const SAMPLE_RATE: u32 = 48_000;
/// How soon a stream tries again when it has no device, and when its device has changed.
const RETRY: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(50);

/// What to record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SoundSource {
    /// What this machine plays.
    Output,
    /// The default microphone.
    Microphone,
}

/// This machine's sound. Nothing is contacted until it is used.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Audio {}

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
        mut run: impl FnMut(&AtomicBool) -> Result<(), String> + Send + 'static,
        on_trouble: impl Fn(String) + Send + 'static,
    ) -> Self {
        let is_over = Arc::new(AtomicBool::new(false));
        let is_ended = is_over.clone();
        let mut last = None;
        let thread = thread::Builder::new().name("sound".into()).spawn(move || {
            while !is_ended.load(Relaxed) {
                let trouble = run(&is_ended).err();
                trouble
                    .clone()
                    .filter(|_| trouble != last && !is_ended.load(Relaxed))
                    .map(&on_trouble);

                if !is_ended.load(Relaxed) {
                    thread::park_timeout(if trouble.is_some() { RETRY } else { PAUSE });
                }
                last = trouble;
            }
        });

        Self {
            is_over,
            thread: thread.ok().map(|handle| handle.thread().clone()),
        }
    }
}

impl Drop for SoundStream {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
        self.thread.iter().for_each(Thread::unpark);
    }
}

impl Audio {
    /// Whether this machine has a sound server at all, working or not.
    pub fn is_set_up(&self) -> bool {
        system::is_set_up()
    }

    /// The name of the default output, whose sound viewers get; or why there is none, with the remedy.
    pub fn output(&self) -> Result<String, String> {
        system::output()
    }

    /// Hands what it hears to `on_samples`.
    pub fn record(
        &self,
        tap: SoundSource,
        mut on_samples: impl FnMut(&[f32]) + Send + 'static,
        on_trouble: impl Fn(String) + Send + 'static,
    ) -> SoundStream {
        SoundStream::start(move |is_over| system::record(tap, is_over, &mut on_samples), on_trouble)
    }

    /// Plays what `fill` gives, on the output of this name or else the default one, until `fill` returns false.
    pub fn play(
        &self,
        output: Option<String>,
        fill: impl FnMut(&mut [f32]) -> bool + Send + 'static,
        on_trouble: impl Fn(String) + Send + 'static,
    ) -> SoundStream {
        SoundStream::start(system::player(output, fill), on_trouble)
    }
}
