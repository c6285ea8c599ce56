//! macOS.

pub mod keys;
mod permissions;
mod service;
mod shell;

use std::time::{Duration, Instant};

use enigo::{Coordinate, Enigo, Mouse};
pub use keys::place_of;
use objc2::rc::autoreleasepool;
use objc2_app_kit::NSPasteboard;
use objc2_core_graphics::CGEvent;
pub use permissions::{prepare_input, prepare_screen};
pub use service::Service;
pub use shell::{TopLevels, show_notices, tray_thread, with_main_loop};

use crate::Error;
pub use crate::portable::*;
use crate::stage::Painter;

pub const LINE_END: &str = "\n";
/// How long a motion is given to arrive.
const MOVE_TIME: Duration = Duration::from_millis(20);

/// Two on a Retina display.
pub fn pixels_per_point(monitor: &xcap::Monitor) -> f32 {
    monitor.scale_factor().unwrap_or(1.0)
}

pub fn capture(painter: &Painter) -> Result<(), Error> {
    let follow_cursor = |painter: &Painter| {
        let point = CGEvent::location(CGEvent::new(None).as_deref());
        painter.move_cursor([point.x, point.y]);
    };
    capture::run(painter, |_| None, follow_cursor)
}

/// `enigo` clicks where the system says that the pointer is, so that has to have arrived.
pub fn move_pointer(enigo: &mut Enigo, [x, y]: [i32; 2]) -> Result<(), Error> {
    let start = Instant::now();
    enigo.move_mouse(x, y, Coordinate::Abs).map_err(|_| Error::Blocked)?;
    while enigo.location().is_ok_and(|at| at != (x, y)) && start.elapsed() < MOVE_TIME {
        std::thread::sleep(MOVE_TIME / 40);
    }
    Ok(())
}

pub fn clipboard_serial() -> i64 {
    autoreleasepool(|_| NSPasteboard::generalPasteboard().changeCount() as i64)
}
