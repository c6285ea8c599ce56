//! Waits for a job's trigger.

use std::sync::Arc;
use std::time::Duration;

use farhand_actions::Cancel;
use farhand_plugins::FileAccess;
use farhand_protocol::Permissions;
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::Trigger;
use super::changes::{Changes, Event, variables};
use crate::automation::Automation;

/// How often the screen is looked at.
const GLANCE: Duration = Duration::from_millis(500);
/// A sleep does not count the time that the machine is suspended, so the clock is read this often.
const CLOCK_CHECK: Duration = Duration::from_secs(20);

/// Calls `fire` with the variables for a run each time that the trigger comes, until that fails or `stop` is cancelled.
/// `last` is when the job last ran.
pub fn watch(
    trigger: &Trigger,
    automation: &Arc<Automation>,
    last: Timestamp,
    stop: &Cancel,
    fire: &mut dyn FnMut(Map<String, Value>),
) -> Result<(), String> {
    match trigger {
        Trigger::Interval { .. } | Trigger::Cron { .. } => by_clock(trigger, last, stop, &mut || fire(Map::new())),
        Trigger::Hotkey { keys } => by_hotkey(keys, automation, stop, &mut || fire(Map::new())),
        Trigger::File { path } => {
            let changes = Changes::under(path, true, |_| true)?;
            log::info!("{} is being watched", path.display());
            changes.follow(stop, &mut |event| match event {
                Event::Changed(changed) => fire(variables(changed, "".as_ref())),
                Event::Gone(why) => log::warn!("a job cannot start: {why}"),
                Event::Back => log::info!("{} is being watched again", path.display()),
            })
        }
        _ => {
            let mut was_seen = false;
            while !stop.wait(GLANCE) {
                let is_seen = is_on_screen(trigger, automation)?;
                if !std::mem::replace(&mut was_seen, is_seen) && is_seen {
                    fire(Map::new());
                }
            }
            Ok(())
        }
    }
}

/// Looks by a plan of one step, so that a job sees just what a plan would.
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

    let probe = automation
        .parse(&json!([probe]).to_string(), Permissions::all())
        .map_err(|error| error.to_string())?;
    let mut run = automation.desk(FileAccess::Anywhere).run(Permissions::all());
    let mut error = None;

    // A look is no deed, and there are several a second.
    run.observer = None;
    run.vars.insert("it".into(), json!(trigger));

    let outcome = probe.run(run, &mut |step| error = step.error);
    error.map_or(Ok(outcome.vars.contains_key("seen")), Err)
}

pub fn by_clock(trigger: &Trigger, mut last: Timestamp, stop: &Cancel, fire: &mut dyn FnMut()) -> Result<(), String> {
    while let Some(due) = trigger.due(last, Timestamp::now())? {
        while let Ok(left) = Duration::try_from(Timestamp::now().duration_until(due))
            && !stop.wait(left.min(CLOCK_CHECK))
        {}

        if stop.is_cancelled() {
            break;
        }

        // After a suspension, the next interval counts from this run.
        last = if due.duration_until(Timestamp::now()).as_secs() > 0 {
            Timestamp::now()
        } else {
            due
        };
        fire();
    }
    Ok(())
}

fn by_hotkey(keys: &str, automation: &Arc<Automation>, stop: &Cancel, fire: &mut dyn FnMut()) -> Result<(), String> {
    let workshop = automation.desk(FileAccess::Anywhere).workshop;
    let mut hotkey = workshop.hotkey(keys)?;
    log::info!("the hotkey {keys} is ready");
    while !stop.is_cancelled() {
        if hotkey.wait(GLANCE).map_err(|error| error.to_string())? {
            fire();
            // Presses that came during the run, its own too, do not start another.
            while hotkey.wait(GLANCE / 8).map_err(|error| error.to_string())? {}
        }
    }
    Ok(())
}
