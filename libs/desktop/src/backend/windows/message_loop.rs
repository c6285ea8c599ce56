//! The thread that owns the tray icon and dispatches its window messages.

use std::sync::mpsc::{self, Receiver, Sender};

use windows::Win32::Foundation::{LPARAM, WPARAM};
use windows::Win32::System::Threading::GetCurrentThreadId;
use windows::Win32::UI::WindowsAndMessaging::{
    DispatchMessageW, GetMessageW, MSG, PM_NOREMOVE, PeekMessageW, PostThreadMessageW, WM_APP, WM_QUIT,
};

use crate::backend::portable::tray::TrayJob;

/// Starts the thread, and returns a function that runs a job on it. The thread ends when that function is dropped.
pub fn start_tray_thread() -> Option<impl Fn(TrayJob) + Send + 'static> {
    let (job_sender, jobs) = mpsc::channel();
    let (loop_sender, started) = mpsc::channel();
    let thread = std::thread::Builder::new().name("messages".into());
    thread.spawn(move || run(&loop_sender, &jobs)).ok()?;

    let message_loop = started.recv().ok()?;
    Some(move |job| {
        if job_sender.send(job).is_ok() {
            message_loop.post(WM_APP);
        }
    })
}

fn run(started: &Sender<MessageLoop>, jobs: &Receiver<TrayJob>) {
    let mut message = MSG::default();
    let mut icon = None;

    // SAFETY: each message is one that Windows has put into our own variable.
    unsafe {
        // This creates the thread's message queue, without which nothing could be posted to it.
        let _ = PeekMessageW(&mut message, None, 0, 0, PM_NOREMOVE);
        let thread_id = GetCurrentThreadId();
        let _ = started.send(MessageLoop { thread_id });

        while GetMessageW(&mut message, None, 0, 0).0 > 0 {
            DispatchMessageW(&message);
            for job in jobs.try_iter() {
                job(&mut icon);
            }
        }
    }
}

/// A handle of a running message loop. Dropping it ends the loop.
struct MessageLoop {
    thread_id: u32,
}

impl MessageLoop {
    fn post(&self, message: u32) {
        // SAFETY: the message carries no pointer.
        let _ = unsafe { PostThreadMessageW(self.thread_id, message, WPARAM(0), LPARAM(0)) };
    }
}

impl Drop for MessageLoop {
    fn drop(&mut self) {
        self.post(WM_QUIT);
    }
}
