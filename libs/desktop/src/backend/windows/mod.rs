//! Windows.
#![allow(unsafe_code, reason = "the Win32 API")]

mod cursor;
mod duplication;
pub mod keys;
mod service;
mod shell;

use farhand_protocol::message::Button;
pub use keys::place_of;
pub use service::Service;
pub use shell::{TopLevels, show_notices, tray_thread};
use windows::Win32::System::DataExchange::GetClipboardSequenceNumber;
use windows::Win32::UI::HiDpi::{DPI_AWARENESS_CONTEXT_PER_MONITOR_AWARE_V2, SetProcessDpiAwarenessContext};
use windows::Win32::UI::Input::KeyboardAndMouse::{
    INPUT, INPUT_0, INPUT_MOUSE, MOUSEEVENTF_ABSOLUTE, MOUSEEVENTF_MOVE, MOUSEEVENTF_VIRTUALDESK, MOUSEINPUT, SendInput,
};
use windows::Win32::UI::WindowsAndMessaging::{
    GetSystemMetrics, SM_CXVIRTUALSCREEN, SM_CYVIRTUALSCREEN, SM_SWAPBUTTON, SM_XVIRTUALSCREEN, SM_YVIRTUALSCREEN,
};

use crate::Error;
pub use crate::portable::*;
use crate::stage::Painter;

// Opus is built with a stack protector, which older releases of MinGW keep in a library of its own.
#[cfg(target_env = "gnu")]
#[link(name = "ssp")]
unsafe extern "C" {}

pub const LINE_END: &str = "\r\n";

/// Otherwise Windows would give coordinates and pixels as if every monitor had 96 to the inch.
fn count_real_pixels() {
    // SAFETY: it takes no pointer. It fails if this has been settled before, which is only ever in the same way.
    let _ = unsafe { SetProcessDpiAwarenessContext(DPI_AWARENESS_CONTEXT_PER_MONITOR_AWARE_V2) };
}

pub fn prepare_screen() -> Result<(), Error> {
    count_real_pixels();
    Ok(())
}

pub use prepare_screen as prepare_input;

pub fn pixels_per_point(_: &xcap::Monitor) -> f32 {
    1.0
}

pub fn capture(painter: &Painter) -> Result<(), Error> {
    let mut cursor = cursor::Cursor::default();
    capture::run(painter, duplication::open, |painter| cursor.follow(painter))
}

/// `enigo` would aim at the main monitor alone.
pub fn move_pointer(_: &mut enigo::Enigo, [x, y]: [i32; 2]) -> Result<(), Error> {
    // The place goes as a fraction of the box around all monitors, and is that of the pixel's middle.
    let fraction = |at: i32, start, length| {
        // SAFETY: it takes no pointer.
        let [start, length] = [start, length].map(|metric| i64::from(unsafe { GetSystemMetrics(metric) }));
        ((((i64::from(at) - start) << 16) + (1 << 15)) / length.max(1)) as i32
    };
    let dx = fraction(x, SM_XVIRTUALSCREEN, SM_CXVIRTUALSCREEN);
    let dy = fraction(y, SM_YVIRTUALSCREEN, SM_CYVIRTUALSCREEN);
    let mi = MOUSEINPUT {
        dx,
        dy,
        dwFlags: MOUSEEVENTF_MOVE | MOUSEEVENTF_ABSOLUTE | MOUSEEVENTF_VIRTUALDESK,
        ..Default::default()
    };

    // SAFETY: the input is of the type and size that are said.
    let sent = unsafe {
        SendInput(
            &[INPUT {
                r#type: INPUT_MOUSE,
                Anonymous: INPUT_0 { mi },
            }],
            size_of::<INPUT>() as i32,
        )
    };

    if sent == 1 { Ok(()) } else { Err(Error::Blocked) }
}

/// Input names physical buttons, which Windows then swaps for a left-handed user.
pub fn physical_button(button: Button) -> Button {
    // SAFETY: it takes no pointer.
    let is_swapped = unsafe { GetSystemMetrics(SM_SWAPBUTTON) } != 0;
    match button {
        Button::Left if is_swapped => Button::Right,
        Button::Right if is_swapped => Button::Left,
        other => other,
    }
}

pub fn clipboard_serial() -> i64 {
    // SAFETY: it takes nothing.
    unsafe { GetClipboardSequenceNumber() }.into()
}

pub fn with_main_loop<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    count_real_pixels();
    work()
}
