//! Records and plays sound.
//!
//! Samples are interleaved stereo at 48 kHz. Each stream has a thread that follows the default device, and that keeps
//! retrying while there is none.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, Thread};
use std::time::Duration;

use crate::SoundSource;
use crate::backend::sound as backend;

/// How long a stream waits before it tries again, after an error such as a missing device.
const RETRY_DELAY: Duration = Duration::from_secs(2);
/// How long a stream waits before it reopens, after its device has changed.
const REOPEN_DELAY: Duration = Duration::from_millis(50);

/// This machine's sound system. It connects to nothing until it is used.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Audio {}

impl Audio {
    /// Whether this machine has a sound server at all, working or not.
    pub fn is_set_up(&self) -> bool {
        backend::is_set_up()
    }

    /// The name of the default output, whose sound viewers get. The error gives the cause and the remedy.
    pub fn output(&self) -> Result<String, String> {
        backend::default_output_name()
    }

    /// Records `source`, and passes the samples to `on_samples`.
    pub fn record(
        &self,
        source: SoundSource,
        mut on_samples: impl FnMut(&[f32]) + Send + 'static,
        on_error: impl Fn(String) + Send + 'static,
    ) -> SoundStream {
        SoundStream::start(
            move |is_over| backend::record(source, is_over, &mut on_samples),
            on_error,
        )
    }

    /// Plays the samples that `fill` provides, until it returns false. `output` names the device, if not the default.
    pub fn play(
        &self,
        output: Option<String>,
        fill: impl FnMut(&mut [f32]) -> bool + Send + 'static,
        on_error: impl Fn(String) + Send + 'static,
    ) -> SoundStream {
        SoundStream::start(backend::player(output, fill), on_error)
    }
}

/// A recording or a playback, which ends when this is dropped.
pub struct SoundStream {
    is_over: Arc<AtomicBool>,
    thread: Option<Thread>,
}

impl SoundStream {
    /// Whether the stream has ended by itself.
    pub fn is_over(&self) -> bool {
        self.is_over.load(Relaxed)
    }

    fn start(
        run: impl FnMut(&AtomicBool) -> Result<(), String> + Send + 'static,
        on_error: impl Fn(String) + Send + 'static,
    ) -> Self {
        let is_over = Arc::new(AtomicBool::new(false));
        let flag = is_over.clone();
        let spawned = thread::Builder::new()
            .name("sound".into())
            .spawn(move || keep_running(&flag, run, on_error));

        Self {
            is_over,
            thread: spawned.ok().map(|handle| handle.thread().clone()),
        }
    }
}

impl Drop for SoundStream {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
        if let Some(thread) = &self.thread {
            thread.unpark();
        }
    }
}

/// Calls `run` again whenever it returns, until `is_over` is set. An error that repeats is reported only once.
fn keep_running(
    is_over: &AtomicBool,
    mut run: impl FnMut(&AtomicBool) -> Result<(), String>,
    on_error: impl Fn(String),
) {
    let mut last_error = None;

    while !is_over.load(Relaxed) {
        let error = run(is_over).err();
        if is_over.load(Relaxed) {
            return;
        }

        if error != last_error
            && let Some(message) = &error
        {
            on_error(message.clone());
        }

        thread::park_timeout(if error.is_some() { RETRY_DELAY } else { REOPEN_DELAY });
        last_error = error;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    #[test]
    fn an_error_is_reported_when_it_is_new_and_not_after_the_end() {
        let mut results = [Err("a"), Err("a"), Ok(()), Err("a"), Err("b")].into_iter();
        let run = |is_over: &AtomicBool| {
            // This skips the delay that follows.
            thread::current().unpark();
            is_over.store(results.len() == 0, Relaxed);
            results.next().unwrap_or(Err("late")).map_err(str::to_owned)
        };
        let reported = RefCell::new(Vec::new());

        keep_running(&AtomicBool::new(false), run, |error| reported.borrow_mut().push(error));

        assert_eq!(*reported.borrow(), ["a", "a", "b"]);
    }
}
