//! Lists and focuses other programs' top-level windows.

use objc2_app_kit::{NSApplicationActivationOptions, NSRunningApplication};

use crate::backend::portable::desktop_unavailable;
use crate::{Error, Window, Windows};

pub struct TopLevels;

impl Windows for TopLevels {
    fn list(&mut self) -> Result<Vec<Window>, Error> {
        let windows = xcap::Window::all().map_err(desktop_unavailable)?;
        Ok(windows.iter().filter_map(describe).collect())
    }

    /// macOS gives the focus to a program, and so to whichever of that program's windows is in front.
    fn focus(&mut self, handle: u64) -> Result<(), Error> {
        if let Some(window) = find(handle)?
            && let Ok(process_id) = window.pid()
            && let Some(owner) = NSRunningApplication::runningApplicationWithProcessIdentifier(process_id as i32)
        {
            owner.activateWithOptions(NSApplicationActivationOptions::ActivateAllWindows);
        }
        Ok(())
    }

    fn has_focus(&mut self, handle: u64) -> Result<bool, Error> {
        Ok(find(handle)?.is_some_and(|window| window.is_focused().unwrap_or(false)))
    }

    fn close(&mut self, _handle: u64) -> Result<(), Error> {
        Err(Error::Unsupported(
            "lets no window be closed from outside; focus it, and press cmd+w".to_owned(),
        ))
    }
}

fn describe(window: &xcap::Window) -> Option<Window> {
    Some(Window {
        handle: window.id().ok()?.into(),
        title: window.title().ok()?,
    })
}

fn find(handle: u64) -> Result<Option<xcap::Window>, Error> {
    let windows = xcap::Window::all().map_err(desktop_unavailable)?;
    let has_handle = |window: &xcap::Window| window.id().is_ok_and(|id| u64::from(id) == handle);
    Ok(windows.into_iter().find(has_handle))
}
