//! Runs one capture for any number of [`crate::Screen`]s, on systems that deliver whole frames.
//!
//! A back end provides a *source*: a function that writes frames to a [`FrameSink`]. The source runs on a thread of its
//! own for as long as there are screens. Each [`SharedScreen`] accumulates its own damage, and copies the damaged
//! pixels when its owner is ready for them.

mod framebuffer;
mod image;
mod layout;
mod screen;
mod sink;
mod subscription;

use std::sync::{Arc, Mutex, Weak};
use std::thread::JoinHandle;

#[cfg(target_os = "linux")]
pub use self::image::Orientation;
pub use self::image::{Format, Image};
pub use self::layout::{Layout, Output, OutputPoint};
pub use self::screen::SharedScreen;
pub use self::sink::FrameSink;
use self::subscription::Subscription;
use crate::Error;
use crate::common::lock;

#[derive(Default)]
pub struct SharedCapture(Mutex<SourceThread>);

/// The source that was started last.
#[derive(Default)]
struct SourceThread {
    sink: Weak<FrameSink>,
    handle: Option<JoinHandle<()>>,
}

impl SharedCapture {
    /// Creates a screen, and waits until there is a complete picture for it. If no source is running, this starts
    /// `source`, which must return soon after [`FrameSink::is_wanted`] returns false.
    pub fn screen(
        &self,
        source: impl FnOnce(&FrameSink) -> Result<(), Error> + Send + 'static,
    ) -> Result<SharedScreen, Error> {
        let subscription = Arc::new(Subscription::default());
        let sink = lock(&self.0).subscribe(&subscription, source)?;

        sink.wait_for_fresh_picture()?;
        Ok(SharedScreen::new(sink, subscription))
    }
}

impl SourceThread {
    /// Subscribes to the running source, or starts `source` if none is running.
    fn subscribe(
        &mut self,
        subscription: &Arc<Subscription>,
        source: impl FnOnce(&FrameSink) -> Result<(), Error> + Send + 'static,
    ) -> Result<Arc<FrameSink>, Error> {
        if let Some(sink) = self.sink.upgrade()
            && sink.subscribe(subscription)
        {
            return Ok(sink);
        }

        if let Some(ending) = self.handle.take() {
            let _ = ending.join();
        }

        let sink = Arc::new(FrameSink::default());
        sink.subscribe(subscription);

        let thread_sink = sink.clone();
        let run = move || thread_sink.end(source(&thread_sink));
        self.handle = Some(std::thread::Builder::new().name("capture".into()).spawn(run)?);
        self.sink = Arc::downgrade(&sink);
        Ok(sink)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
    use std::time::Duration;

    use super::*;
    use crate::Screen;

    /// A polling source that shows one pixel of this shade of blue.
    fn poll_blue_pixel(sink: &FrameSink, blue: &AtomicU8) -> Result<(), Error> {
        sink.set_outputs(vec![Output {
            extent: [1, 1],
            ..Output::default()
        }]);

        sink.run_polling(|| {
            let pixel = [blue.load(SeqCst), 0, 0, 0];
            sink.paint(0, Image::new(&pixel, [1, 1], 4, Format::Bgrx).unwrap(), None);

            // A round takes a while, so that the next screen subscribes in the middle of one.
            std::thread::sleep(Duration::from_millis(5));
            Ok(Duration::from_secs(3600))
        })
    }

    #[test]
    fn a_new_screen_of_a_paused_source_gets_the_current_picture() {
        let capture = SharedCapture::default();
        let blue = Arc::new(AtomicU8::new(0));

        for value in 1..50 {
            blue.store(value, SeqCst);

            let blue = blue.clone();
            let mut screen = capture.screen(move |sink| poll_blue_pixel(sink, &blue)).unwrap();

            assert_eq!(screen.capture(&mut Vec::new()).unwrap().pixels(), [u32::from(value)]);
        }
    }

    #[test]
    fn a_source_that_fails_reports_the_reason_and_is_started_again() {
        let capture = SharedCapture::default();
        for reason in ["first", "second"] {
            let screen = capture.screen(move |_| Err(Error::Unavailable(reason.to_owned())));
            assert_eq!(screen.err().unwrap().to_string(), reason);
        }
    }
}
