//! Other programs' windows, the thread of the tray icon, and notices.

use std::sync::mpsc;

use tauri_winrt_notification::Toast;
use windows::Win32::Foundation::{HWND, LPARAM, WPARAM};
use windows::Win32::Graphics::Dwm::{DWMWA_CLOAKED, DwmGetWindowAttribute};
use windows::Win32::System::Threading::{AttachThreadInput, GetCurrentThreadId};
use windows::Win32::UI::WindowsAndMessaging::{
    DispatchMessageW, EnumWindows, GWL_EXSTYLE, GetForegroundWindow, GetMessageW, GetWindowLongW, GetWindowTextW,
    GetWindowThreadProcessId, IsIconic, IsWindowVisible, MSG, PM_NOREMOVE, PeekMessageW, PostMessageW,
    PostThreadMessageW, SW_RESTORE, SetForegroundWindow, ShowWindowAsync, WM_APP, WM_CLOSE, WM_QUIT, WS_EX_TOOLWINDOW,
};
use windows::core::BOOL;

use crate::portable::{TrayJob, lost};
use crate::{Error, Window, Windows};

pub struct TopLevels;

/// Only the lower half of a window's handle counts, and it is extended by its sign.
fn window(handle: u64) -> HWND {
    HWND(handle as i32 as isize as _)
}

/// Unless it is hidden, on another virtual desktop, or a tool's palette.
fn describe(window: HWND) -> Option<Window> {
    let mut title = [0; 1024];
    let mut cloak = 0_u32;

    // SAFETY: each result goes to our own variable, with its size. They fail for a window that has gone.
    let length = unsafe {
        let _ = DwmGetWindowAttribute(
            window,
            DWMWA_CLOAKED,
            (&raw mut cloak).cast(),
            size_of_val(&cloak) as u32,
        );

        let is_tool = GetWindowLongW(window, GWL_EXSTYLE) as u32 & WS_EX_TOOLWINDOW.0 != 0;
        (IsWindowVisible(window).as_bool() && cloak == 0 && !is_tool).then(|| GetWindowTextW(window, &mut title))?
    };

    Some(Window {
        handle: u64::from(window.0 as u32),
        title: String::from_utf16_lossy(title.get(..length as usize)?),
    })
}

impl Windows for TopLevels {
    fn list(&mut self) -> Result<Vec<Window>, Error> {
        unsafe extern "system" fn note(window: HWND, all: LPARAM) -> BOOL {
            // SAFETY: this is the list that is given below.
            unsafe { &mut *(all.0 as *mut Vec<HWND>) }.push(window);
            true.into()
        }

        let mut all = Vec::<HWND>::new();

        // SAFETY: the list outlives the call, during which nothing else uses it.
        unsafe { EnumWindows(Some(note), LPARAM(&raw mut all as isize)) }.map_err(lost)?;
        Ok(all.into_iter().filter_map(describe).collect())
    }

    fn focus(&mut self, handle: u64) -> Result<(), Error> {
        // SAFETY: they take no pointer, and fail for a window or thread that has gone.
        unsafe {
            if IsIconic(window(handle)).as_bool() {
                let _ = ShowWindowAsync(window(handle), SW_RESTORE);
            }

            // Only the thread that has the keyboard may give it away, or one that shares its input.
            let ours = GetCurrentThreadId();
            let theirs = GetWindowThreadProcessId(GetForegroundWindow(), None);
            let _ = (
                AttachThreadInput(ours, theirs, true),
                SetForegroundWindow(window(handle)),
                AttachThreadInput(ours, theirs, false),
            );
        }
        Ok(())
    }

    fn has_focus(&mut self, handle: u64) -> Result<bool, Error> {
        // SAFETY: it takes nothing.
        Ok(unsafe { GetForegroundWindow() } == window(handle))
    }

    fn close(&mut self, handle: u64) -> Result<(), Error> {
        // SAFETY: the message has no pointer.
        unsafe { PostMessageW(Some(window(handle)), WM_CLOSE, WPARAM(0), LPARAM(0)) }.map_err(|_| Error::Blocked)
    }
}

/// A thread that takes Windows' messages, and ends with this.
struct MessageLoop(u32);

impl MessageLoop {
    fn post(&self, message: u32) {
        // SAFETY: the message has no pointer.
        let _ = unsafe { PostThreadMessageW(self.0, message, WPARAM(0), LPARAM(0)) };
    }
}

impl Drop for MessageLoop {
    fn drop(&mut self) {
        self.post(WM_QUIT);
    }
}

pub fn tray_thread() -> Option<impl Fn(TrayJob) + Send + 'static> {
    let (give, jobs) = mpsc::channel::<TrayJob>();
    let (tell, told) = mpsc::channel();
    let work = move || {
        let mut message = MSG::default();
        let mut icon = None;

        // SAFETY: each message is one that Windows has put into our own variable. The first call makes the queue.
        unsafe {
            let _ = PeekMessageW(&mut message, None, 0, 0, PM_NOREMOVE);
            let _ = tell.send(MessageLoop(GetCurrentThreadId()));
            while GetMessageW(&mut message, None, 0, 0).0 > 0 {
                DispatchMessageW(&message);
                jobs.try_iter().for_each(|job| job(&mut icon));
            }
        }
    };

    std::thread::Builder::new().name("messages".into()).spawn(work).ok()?;

    let thread = told.recv().ok()?;
    Some(move |job| give.send(job).iter().for_each(|()| thread.post(WM_APP)))
}

/// A program that no installer has registered can show them only under PowerShell's name.
pub fn show_notices() -> Option<impl FnMut((String, String)) + Send + 'static> {
    Some(|(summary, body): (String, String)| {
        drop(Toast::new(Toast::POWERSHELL_APP_ID).title(&summary).text1(&body).show())
    })
}
