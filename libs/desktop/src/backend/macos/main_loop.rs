//! Other programs' windows, the main thread with its menu-bar icon, and notices.

use std::cell::RefCell;
use std::process::Command;
use std::sync::Arc;

use dispatch2::{DispatchQueue, MainThreadBound};
use objc2::MainThreadMarker;
use objc2_app_kit::{
    NSApplication, NSApplicationActivationOptions, NSApplicationActivationPolicy, NSEvent, NSEventModifierFlags,
    NSEventType, NSRunningApplication,
};
use objc2_core_graphics::CGSessionCopyCurrentDictionary;

use crate::portable::{TrayJob, lost};
use crate::{Error, Window, Windows};

pub struct TopLevels;

fn find(handle: u64) -> Result<Option<xcap::Window>, Error> {
    Ok(xcap::Window::all()
        .map_err(lost)?
        .into_iter()
        .find(|window| window.id().is_ok_and(|id| u64::from(id) == handle)))
}

/// macOS gives the keyboard to programs, and so to whichever of a program's windows is in front.
impl Windows for TopLevels {
    fn list(&mut self) -> Result<Vec<Window>, Error> {
        let window = |it: xcap::Window| {
            Some(Window {
                handle: it.id().ok()?.into(),
                title: it.title().ok()?,
            })
        };

        Ok(xcap::Window::all()
            .map_err(lost)?
            .into_iter()
            .filter_map(window)
            .collect())
    }

    fn focus(&mut self, handle: u64) -> Result<(), Error> {
        let owner = find(handle)?.and_then(|window| window.pid().ok());
        let owner = owner.and_then(|id| NSRunningApplication::runningApplicationWithProcessIdentifier(id as i32));
        owner.map(|owner| owner.activateWithOptions(NSApplicationActivationOptions::ActivateAllWindows));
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

/// Over SSH there is none, and AppKit would end the process.
fn has_desktop() -> bool {
    CGSessionCopyCurrentDictionary().is_some()
}

pub fn with_main_loop<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let Some(main) = MainThreadMarker::new().filter(|_| has_desktop()) else {
        return work();
    };

    let application = NSApplication::sharedApplication(main);

    // No icon in the Dock.
    application.setActivationPolicy(NSApplicationActivationPolicy::Accessory);
    std::thread::scope(|scope| {
        let worker = scope.spawn(|| {
            let _even_on_a_panic = Stopper;
            work()
        });
        application.run();
        worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Ends the main loop when it is dropped.
struct Stopper;

impl Drop for Stopper {
    fn drop(&mut self) {
        on_main(|main| {
            let application = NSApplication::sharedApplication(main);
            application.stop(None);

            // The loop sees that only after an event.
            let kind = NSEventType::ApplicationDefined;
            let flags = NSEventModifierFlags::empty();
            let event =
                NSEvent::otherEventWithType_location_modifierFlags_timestamp_windowNumber_context_subtype_data1_data2;
            event(kind, Default::default(), flags, 0.0, 0, None, 0, 0, 0)
                .inspect(|it| application.postEvent_atStart(it, true));
        });
    }
}

fn on_main(job: impl FnOnce(MainThreadMarker) + Send + 'static) {
    DispatchQueue::main().exec_async(|| {
        MainThreadMarker::new()
            .into_iter()
            .zip([job])
            .for_each(|(main, job)| job(main))
    });
}

pub fn tray_thread() -> Option<impl Fn(TrayJob) + Send + 'static> {
    let icon = Arc::new(std::sync::OnceLock::new());
    has_desktop().then_some(move |job: TrayJob| {
        let icon = icon.clone();
        on_main(move |main| {
            job(&mut icon
                .get_or_init(|| MainThreadBound::new(RefCell::new(None), main))
                .get(main)
                .borrow_mut())
        });
    })
}

/// A program that is no bundle can show them only through another. The text goes as arguments, never as script.
pub fn show_notices() -> Option<impl FnMut((String, String)) + Send + 'static> {
    const SCRIPT: &str = "on run {summary, body}\ndisplay notification body with title summary\nend run";
    has_desktop().then_some(|(summary, body): (String, String)| {
        let _ = Command::new("/usr/bin/osascript")
            .args(["-e", SCRIPT, "--", &summary, &body])
            .output();
    })
}
