//! Runs AppKit's event loop on the main thread, which the menu-bar icon needs.

use std::cell::RefCell;
use std::sync::{Arc, OnceLock};

use dispatch2::{DispatchQueue, MainThreadBound};
use objc2::MainThreadMarker;
use objc2_app_kit::{NSApplication, NSApplicationActivationPolicy, NSEvent, NSEventModifierFlags, NSEventType};
use objc2_core_graphics::CGSessionCopyCurrentDictionary;

use crate::backend::portable::tray::TrayJob;

/// Whether this process is in a desktop session. Over SSH it is not, and using AppKit would then end the process.
pub fn has_desktop() -> bool {
    CGSessionCopyCurrentDictionary().is_some()
}

/// Runs `work` on another thread, and the event loop on this one until `work` has ended.
pub fn with_main_loop<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let Some(main) = MainThreadMarker::new().filter(|_| has_desktop()) else {
        return work();
    };

    let application = NSApplication::sharedApplication(main);

    // This keeps the program out of the Dock.
    application.setActivationPolicy(NSApplicationActivationPolicy::Accessory);
    std::thread::scope(|scope| {
        let worker = scope.spawn(|| {
            let _stop = StopOnDrop;
            work()
        });
        application.run();
        worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Ends the main loop when it is dropped, and so after a panic too.
struct StopOnDrop;

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        run_on_main_thread(|main| {
            let application = NSApplication::sharedApplication(main);
            application.stop(None);

            // The loop stops only after its next event, so an empty one is posted.
            let kind = NSEventType::ApplicationDefined;
            let flags = NSEventModifierFlags::empty();
            let new_event =
                NSEvent::otherEventWithType_location_modifierFlags_timestamp_windowNumber_context_subtype_data1_data2;
            if let Some(event) = new_event(kind, Default::default(), flags, 0.0, 0, None, 0, 0, 0) {
                application.postEvent_atStart(&event, true);
            }
        });
    }
}

fn run_on_main_thread(job: impl FnOnce(MainThreadMarker) + Send + 'static) {
    DispatchQueue::main().exec_async(|| {
        if let Some(main) = MainThreadMarker::new() {
            job(main);
        }
    });
}

/// Returns a function that runs a job on the main thread, which owns the icon.
pub fn tray_job_runner() -> Option<impl Fn(TrayJob) + Send + 'static> {
    if !has_desktop() {
        return None;
    }

    let shared_icon = Arc::new(OnceLock::new());
    Some(move |job: TrayJob| {
        let shared_icon = shared_icon.clone();
        run_on_main_thread(move |main| {
            let icon = shared_icon.get_or_init(|| MainThreadBound::new(RefCell::new(None), main));
            job(&mut icon.get(main).borrow_mut());
        });
    })
}
