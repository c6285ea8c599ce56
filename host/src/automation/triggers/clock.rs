//! Waits for the times of an interval or a cron expression.

use std::time::Duration;

use farhand_actions::Cancel;
use jiff::Timestamp;

use crate::state::jobs::Trigger;

/// A sleep does not count the time that the machine is suspended, so the clock is read this often.
const CLOCK_CHECK_INTERVAL: Duration = Duration::from_secs(20);

/// Calls `fire` each time that `trigger` is due, until `stop` is cancelled. `last` is when it last fired.
pub fn watch_clock(
    trigger: &Trigger,
    mut last: Timestamp,
    stop: &Cancel,
    fire: &mut dyn FnMut(),
) -> Result<(), String> {
    while let Some(due) = trigger.due(last, Timestamp::now())? {
        sleep_until(due, stop);
        if stop.is_cancelled() {
            break;
        }

        // After the machine has been suspended, the next interval counts from this late run.
        let now = Timestamp::now();
        let is_late = due.duration_until(now).as_secs() > 0;
        last = if is_late { now } else { due };
        fire();
    }
    Ok(())
}

/// Returns early if `stop` is cancelled.
fn sleep_until(time: Timestamp, stop: &Cancel) {
    while let Ok(left) = Duration::try_from(Timestamp::now().duration_until(time)) {
        if stop.wait(left.min(CLOCK_CHECK_INTERVAL)) {
            return;
        }
    }
}
