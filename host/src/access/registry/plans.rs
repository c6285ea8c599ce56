//! The plans that remote callers are running, whichever way they came in. A pause cancels them all.

use std::collections::BTreeMap;
use std::sync::Arc;

use farhand_actions::{Cancel, Outcome};
use farhand_protocol::Reason;

use super::SessionRegistry;
use crate::support::lock;

#[derive(Default)]
pub(super) struct RunningPlans {
    last_id: u64,
    running: BTreeMap<u64, Cancel>,
}

/// A plan's entry in the registry. Dropping it removes the entry.
pub struct RunningPlan {
    sessions: Arc<SessionRegistry>,
    id: u64,
}

impl SessionRegistry {
    /// Registers a plan. Every way in calls this before it starts one. It fails during a pause, and a later pause
    /// cancels the plan through `cancel`.
    pub fn begin_plan(self: &Arc<Self>, cancel: &Cancel) -> Result<RunningPlan, Reason> {
        // The lock is held over the check, so that a pause either refuses the plan or finds it.
        let mut plans = lock(&self.plans);
        self.check_unpaused()?;
        plans.last_id += 1;

        let id = plans.last_id;
        plans.running.insert(id, cancel.clone());
        Ok(RunningPlan {
            sessions: self.clone(),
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
        !lock(&self.sessions.plans).running.contains_key(&self.id)
    }

    /// Adds the cause to the error of a plan that a pause has cancelled.
    pub fn add_pause_cause(&self, mut outcome: Outcome) -> Outcome {
        if let Some(error) = &mut outcome.error
            && self.is_cancelled_by_pause()
        {
            *error = format!("{error}: {}", Reason::Paused);
        }
        outcome
    }
}

impl Drop for RunningPlan {
    fn drop(&mut self) {
        lock(&self.sessions.plans).running.remove(&self.id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::Console;

    #[test]
    fn a_pause_cancels_the_plans_that_run_and_refuses_new_ones() {
        let sessions = SessionRegistry::new(Console::new(std::io::sink()));
        let [ended, running, later] = [(); 3].map(|()| Cancel::default());
        drop(sessions.begin_plan(&ended).unwrap());

        let entry = sessions.begin_plan(&running).unwrap();

        sessions.set_paused(true);
        assert_eq!(sessions.begin_plan(&later).err(), Some(Reason::Paused));
        sessions.set_paused(false);
        assert_eq!(
            [&ended, &running, &later].map(Cancel::is_cancelled),
            [false, true, false]
        );

        assert!(
            entry
                .add_pause_cause(Outcome::aborted("it was cancelled"))
                .error
                .unwrap()
                .contains("paused sharing")
        );

        assert!(sessions.begin_plan(&later).is_ok());
    }
}
