//! Ends the program with a message when its display is lost.
//!
//! The window toolkit cannot report that as an error. Depending on what it is doing at that moment, it panics, or Xlib
//! exits. So a thread of our own waits for the loss, and whichever thread runs into it sleeps until that one has ended
//! the program.

use std::io::Write;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use farhand_desktop::WindowDisplay;

/// A server that stops closes its connections one by one, so another of ours may fail this much sooner.
const CLOSING_DELAY: Duration = Duration::from_millis(250);
/// The last task may block for ever, on a lock whose holder sleeps inside Xlib.
const LAST_TASK_TIMEOUT: Duration = Duration::from_secs(3);

type Task = Box<dyn FnOnce() + Send>;

pub struct DisplayGuard {
    display: Arc<WindowDisplay>,
    last_task: Arc<Mutex<Option<Task>>>,
}

impl DisplayGuard {
    /// Call it on the thread that runs the windows.
    pub fn start(display: WindowDisplay) -> std::io::Result<Self> {
        let guard = Self {
            display: Arc::new(display),
            last_task: Arc::default(),
        };

        let display = guard.display.clone();
        let last_task = guard.last_task.clone();
        thread::Builder::new().name("display guard".into()).spawn(move || {
            while !display.wait_for_loss(None) {
                // The wait itself has failed, for lack of memory.
                thread::sleep(CLOSING_DELAY);
            }
            let task = last_task.lock().unwrap_or_else(PoisonError::into_inner).take();
            end_program(&display, task);
        })?;

        guard.display.disable_exit_on_loss();

        // A panic that the loss has caused is not reported.
        let display = guard.display.clone();
        let window_thread = thread::current().id();
        let report_panic = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            let is_from_loss = thread::current().id() == window_thread && display.wait_for_loss(Some(CLOSING_DELAY));
            if !is_from_loss {
                report_panic(panic);
            }
        }));
        Ok(guard)
    }

    pub fn set_last_task(&self, task: Task) {
        *self.last_task.lock().unwrap_or_else(PoisonError::into_inner) = Some(task);
    }

    /// Runs the toolkit, and does not return if the display is lost. A panic unwinds as far as here, which releases the
    /// locks that the last task needs.
    pub fn run<E>(&self, toolkit: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
        let result = std::panic::catch_unwind(AssertUnwindSafe(toolkit));
        let has_succeeded = matches!(result, Ok(Ok(())));
        let timeout = if has_succeeded { Duration::ZERO } else { CLOSING_DELAY };
        if self.display.wait_for_loss(Some(timeout)) {
            // The guard's thread is about to end the program.
            loop {
                thread::park();
            }
        }

        result.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn end_program(display: &WindowDisplay, last_task: Option<Task>) -> ! {
    if let Some(task) = last_task {
        let (done, is_done) = mpsc::channel();
        // If the thread cannot start, the wait ends at once.
        let _ = thread::Builder::new().spawn(move || {
            task();
            let _ = done.send(());
        });
        let _ = is_done.recv_timeout(LAST_TASK_TIMEOUT);
    }

    let path = std::env::current_exe().unwrap_or_default();
    let _ = writeln!(
        std::io::stderr(),
        "{}: the connection to display {} was lost, as its server has stopped or has closed the window; check that the \
         server is running and that {} names it, and start this again",
        path.file_name().unwrap_or_default().display(),
        display.name(),
        display.variable(),
    );

    std::process::exit(1)
}
