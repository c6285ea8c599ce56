//! The plans that remote callers have running, by whichever way they came in. A pause cancels them all.

use std::collections::BTreeMap;
use std::sync::Arc;

use farhand_actions::{Cancel, Outcome};
use farhand_protocol::Reason;

use super::Roster;
use crate::lock;

#[derive(Default)]
pub(super) struct Plans {
    last_id: u64,
    running: BTreeMap<u64, Cancel>,
}

/// A plan's entry on the roster, until this is dropped.
pub struct RunningPlan {
    roster: Arc<Roster>,
    id: u64,
}

impl Roster {
    /// Every way in calls this before it starts a plan. It refuses during a pause, and a later pause uses `cancel`.
    pub fn begin_plan(self: &Arc<Self>, cancel: &Cancel) -> Result<RunningPlan, Reason> {
        // The lock is held over the check, so that a pause either refuses the plan or finds it.
        let mut plans = lock(&self.plans);
        self.check_unpaused()?;
        plans.last_id += 1;

        let id = plans.last_id;
        plans.running.insert(id, cancel.clone());
        Ok(RunningPlan {
            roster: self.clone(),
            id,
        })
    }

    pub(super) fn cancel_plans(&self) {
        let running = std::mem::take(&mut lock(&self.plans).running);
        for cancel in running.into_values() {
            cancel.cancel();
        }
    }
}

impl RunningPlan {
    pub fn is_cancelled_by_pause(&self) -> bool {
        !lock(&self.roster.plans).running.contains_key(&self.id)
    }

    /// Adds the cause to the error of a plan that a pause has cancelled.
    pub fn explain(&self, mut outcome: Outcome) -> Outcome {
        if let Some(error) = outcome.error.as_mut().filter(|_| self.is_cancelled_by_pause()) {
            *error = format!("{error}: {}", Reason::Paused);
        }
        outcome
    }
}

impl Drop for RunningPlan {
    fn drop(&mut self) {
        lock(&self.roster.plans).running.remove(&self.id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::console::Console;

    #[test]
    fn a_pause_cancels_the_plans_that_run_and_refuses_new_ones() {
        let roster = Roster::new(Console::new(std::io::sink()));
        let [ended, running, later] = [(); 3].map(|()| Cancel::default());
        drop(roster.begin_plan(&ended).unwrap());

        let entry = roster.begin_plan(&running).unwrap();

        roster.pause(true);
        assert_eq!(roster.begin_plan(&later).err(), Some(Reason::Paused));
        roster.pause(false);
        assert_eq!(
            [&ended, &running, &later].map(Cancel::is_cancelled),
            [false, true, false]
        );

        assert!(
            entry
                .explain(Outcome::aborted("it was cancelled"))
                .error
                .unwrap()
                .contains("paused sharing")
        );

        assert!(roster.begin_plan(&later).is_ok());
    }
}
