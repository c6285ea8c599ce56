//! Lists, focuses, places and closes other programs' top-level windows.

use windows::Win32::Foundation::{HWND, LPARAM, RECT, WPARAM};
use windows::Win32::Graphics::Dwm::{DWMWA_CLOAKED, DwmGetWindowAttribute};
use windows::Win32::System::Threading::{AttachThreadInput, GetCurrentThreadId};
use windows::Win32::UI::WindowsAndMessaging::{
    EnumWindows, GWL_EXSTYLE, GetForegroundWindow, GetWindowLongW, GetWindowRect, GetWindowTextW,
    GetWindowThreadProcessId, IsIconic, IsWindowVisible, IsZoomed, PostMessageW, SW_MAXIMIZE, SW_MINIMIZE, SW_RESTORE,
    SWP_ASYNCWINDOWPOS, SWP_NOACTIVATE, SWP_NOZORDER, SetForegroundWindow, SetWindowPos, ShowWindowAsync, WM_CLOSE,
    WS_EX_TOOLWINDOW,
};
use windows::core::BOOL;

use crate::backend::portable::desktop_unavailable;
use crate::{Error, Window, WindowState, Windows};

pub struct TopLevels;

/// Only the lower 32 bits of a window's handle are significant, and they are sign-extended.
fn to_hwnd(handle: u64) -> HWND {
    HWND(handle as i32 as isize as _)
}

/// Returns `None` for a window that is hidden, on another virtual desktop, or a tool palette.
fn describe(window: HWND) -> Option<Window> {
    let mut cloaked = 0_u32;
    let cloaked_size = size_of_val(&cloaked) as u32;

    // SAFETY: the result goes to our own variable, with its size. The calls fail for a window that has gone.
    let is_listed = unsafe {
        let _ = DwmGetWindowAttribute(window, DWMWA_CLOAKED, (&raw mut cloaked).cast(), cloaked_size);
        let is_tool = GetWindowLongW(window, GWL_EXSTYLE) as u32 & WS_EX_TOOLWINDOW.0 != 0;
        IsWindowVisible(window).as_bool() && cloaked == 0 && !is_tool
    };
    if !is_listed {
        return None;
    }

    let mut title = [0; 1024];
    // SAFETY: the buffer is passed with its length.
    let length = unsafe { GetWindowTextW(window, &mut title) };
    Some(Window {
        handle: u64::from(window.0 as u32),
        title: String::from_utf16_lossy(title.get(..length as usize)?),
    })
}

impl Windows for TopLevels {
    fn list(&mut self) -> Result<Vec<Window>, Error> {
        unsafe extern "system" fn collect_window(window: HWND, handles: LPARAM) -> BOOL {
            // SAFETY: the parameter points to the list that is passed below.
            unsafe { &mut *(handles.0 as *mut Vec<HWND>) }.push(window);
            true.into()
        }

        let mut handles = Vec::<HWND>::new();

        // SAFETY: the list outlives the call, during which nothing else uses it.
        unsafe { EnumWindows(Some(collect_window), LPARAM(&raw mut handles as isize)) }.map_err(desktop_unavailable)?;
        Ok(handles.into_iter().filter_map(describe).collect())
    }

    fn focus(&mut self, handle: u64) -> Result<(), Error> {
        // SAFETY: the calls take no pointer, and fail for a window or thread that has gone.
        unsafe {
            if IsIconic(to_hwnd(handle)).as_bool() {
                let _ = ShowWindowAsync(to_hwnd(handle), SW_RESTORE);
            }

            // Only the thread that has the focus may give it away, or a thread that is attached to its input.
            let ours = GetCurrentThreadId();
            let theirs = GetWindowThreadProcessId(GetForegroundWindow(), None);
            let _ = AttachThreadInput(ours, theirs, true);
            let _ = SetForegroundWindow(to_hwnd(handle));
            let _ = AttachThreadInput(ours, theirs, false);
        }
        Ok(())
    }

    fn has_focus(&mut self, handle: u64) -> Result<bool, Error> {
        // SAFETY: the call has no arguments.
        Ok(unsafe { GetForegroundWindow() } == to_hwnd(handle))
    }

    fn close(&mut self, handle: u64) -> Result<(), Error> {
        // SAFETY: the message has no pointer.
        unsafe { PostMessageW(Some(to_hwnd(handle)), WM_CLOSE, WPARAM(0), LPARAM(0)) }.map_err(|_| Error::Blocked)
    }

    fn bounds(&mut self, handle: u64) -> Result<[i32; 4], Error> {
        let mut area = RECT::default();
        // SAFETY: the result goes to our own variable.
        unsafe { GetWindowRect(to_hwnd(handle), &raw mut area) }.map_err(desktop_unavailable)?;
        Ok([area.left, area.top, area.right - area.left, area.bottom - area.top])
    }

    fn set_bounds(&mut self, handle: u64, [x, y, width, height]: [i32; 4]) -> Result<(), Error> {
        let flags = SWP_ASYNCWINDOWPOS | SWP_NOACTIVATE | SWP_NOZORDER;
        // SAFETY: the call takes no pointer, and fails for a window that has gone.
        unsafe { SetWindowPos(to_hwnd(handle), None, x, y, width, height, flags) }.map_err(|_| Error::Blocked)
    }

    fn state(&mut self, handle: u64) -> Result<WindowState, Error> {
        // SAFETY: the calls take no pointer.
        let flags = unsafe { [IsIconic(to_hwnd(handle)), IsZoomed(to_hwnd(handle))] };
        Ok(match flags.map(BOOL::as_bool) {
            [true, _] => WindowState::Minimized,
            [_, true] => WindowState::Maximized,
            _ => WindowState::Normal,
        })
    }

    fn set_state(&mut self, handle: u64, state: WindowState) -> Result<(), Error> {
        let command = match state {
            WindowState::Normal => SW_RESTORE,
            WindowState::Minimized => SW_MINIMIZE,
            WindowState::Maximized => SW_MAXIMIZE,
        };
        // SAFETY: the call takes no pointer.
        let _ = unsafe { ShowWindowAsync(to_hwnd(handle), command) };
        Ok(())
    }
}
