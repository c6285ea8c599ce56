//! Waits for a job's trigger.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::Cancel;
use farhand_plugins::FileAccess;
use farhand_protocol::Permissions;
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use crate::automation::Automation;
use crate::automation::triggers::{FileEvent, FileWatcher, changed_variable, watch_clock};
use crate::state::jobs::Trigger;

/// How often the screen is checked for an image, a window or a pixel.
const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Calls `fire` with the variables for a run each time that the trigger fires. `last` is when the job last ran.
///
/// It returns when `stop` is cancelled, or with an error if the trigger cannot be watched.
pub fn watch(
    trigger: &Trigger,
    automation: &Arc<Automation>,
    last: Timestamp,
    stop: &Cancel,
    fire: &mut dyn FnMut(Map<String, Value>),
) -> Result<(), String> {
    match trigger {
        Trigger::Interval { .. } | Trigger::Cron { .. } => watch_clock(trigger, last, stop, &mut || fire(Map::new())),
        Trigger::Hotkey { keys } => watch_hotkey(keys, automation, stop, &mut || fire(Map::new())),
        Trigger::File { path } => watch_files(path, stop, fire),
        Trigger::Image { .. } | Trigger::Window { .. } | Trigger::Pixel { .. } => {
            watch_screen(trigger, automation, stop, &mut || fire(Map::new()))
        }
    }
}

fn watch_files(path: &Path, stop: &Cancel, fire: &mut dyn FnMut(Map<String, Value>)) -> Result<(), String> {
    let watcher = FileWatcher::start(path, true, |_| true)?;
    log::info!("{} is being watched", path.display());

    watcher.run(stop, &mut |event| match event {
        FileEvent::Changed(changed) => fire(changed_variable(changed, Path::new(""))),
        FileEvent::Gone(reason) => log::warn!("a job cannot start: {reason}"),
        FileEvent::Back => log::info!("{} is being watched again", path.display()),
    })
}

/// Fires each time that the image, window or pixel appears.
fn watch_screen(
    trigger: &Trigger,
    automation: &Arc<Automation>,
    stop: &Cancel,
    fire: &mut dyn FnMut(),
) -> Result<(), String> {
    let mut was_seen = false;
    while !stop.wait(POLL_INTERVAL) {
        let is_seen = is_on_screen(trigger, automation)?;
        if is_seen && !was_seen {
            fire();
        }
        was_seen = is_seen;
    }
    Ok(())
}

/// Whether the trigger's image, window or pixel is on the screen. It checks with a plan of one step, so that a job sees
/// exactly what a plan would.
pub fn is_on_screen(trigger: &Trigger, automation: &Arc<Automation>) -> Result<bool, String> {
    let then = json!([["AC_set_var", ["seen", true]]]);
    let probe = match trigger {
        Trigger::Image { .. } => json!(["AC_if_image_found", ["${it.path}", "${it.threshold}", then]]),
        Trigger::Window { .. } => json!(["AC_if_window", ["${it.title}", false, then]]),
        Trigger::Pixel { .. } => json!([
            "AC_if_pixel",
            ["${it.x}", "${it.y}", "${it.rgb}", "${it.tolerance}", then]
        ]),
        _ => return Ok(false),
    };

    let automation = automation.without_command_rules();
    let probe = automation
        .parse(&json!([probe]).to_string(), Permissions::all())
        .map_err(|error| error.to_string())?;
    let mut run = automation.new_caller(FileAccess::Anywhere).new_run(Permissions::all());
    let mut error = None;

    // These checks come several times a second and change nothing, so the audit log leaves them out.
    run.observer = None;
    run.vars.insert("it".into(), json!(trigger));

    let outcome = probe.run(run, &mut |step| error = step.error);
    match error {
        Some(error) => Err(error),
        None => Ok(outcome.vars.contains_key("seen")),
    }
}

fn watch_hotkey(keys: &str, automation: &Arc<Automation>, stop: &Cancel, fire: &mut dyn FnMut()) -> Result<(), String> {
    let services = automation.new_caller(FileAccess::Anywhere).services;
    let mut hotkey = services.hotkey(keys)?;
    log::info!("the hotkey {keys} is ready");
    while !stop.is_cancelled() {
        if hotkey.wait(POLL_INTERVAL).map_err(|error| error.to_string())? {
            fire();
            // Presses that came during the run, its own too, do not start another.
            while hotkey.wait(POLL_INTERVAL / 8).map_err(|error| error.to_string())? {}
        }
    }
    Ok(())
}
