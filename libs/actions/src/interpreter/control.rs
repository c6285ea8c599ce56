//! Control flow for commands: bodies, loops, catching failures, time limits and cancellation.

use std::time::{Duration, Instant};

use serde_json::Value;

use super::Context;
use super::command::Body;
use crate::error::{ErrorKind, Stop};

/// How one iteration of a loop ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IterationEnd {
    /// It reached its last step, or [`Stop::Continue`].
    Completed,
    /// It reached [`Stop::Break`].
    Broken,
}

impl Context<'_> {
    /// Runs a body of the current step. Returns its record, which is an object from `execute: STEP` to each step's
    /// value, or null if it has no steps.
    pub fn run_body(&mut self, body: Body) -> Result<Value, Stop> {
        self.run_and_record(&self.steps_of(body))
    }

    /// Runs a body of the current step as one iteration of a loop.
    pub fn run_iteration(&mut self, body: Body) -> Result<IterationEnd, Stop> {
        self.check_cancelled()?;

        self.scope.loop_depth += 1;
        let result = self.run_steps(&self.steps_of(body), None);
        self.scope.loop_depth -= 1;

        match result {
            Ok(()) | Err(Stop::Continue) => Ok(IterationEnd::Completed),
            Err(Stop::Break) => Ok(IterationEnd::Broken),
            Err(stop) => Err(stop),
        }
    }

    /// Does `work`, and catches its first failure, which ends it but does not count against the plan.
    ///
    /// The inner error is the message of that failure. If the command then fails too, it does so with the same
    /// [`ErrorKind`], unless it sets another.
    pub fn attempt<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, Stop>) -> Result<Result<T, String>, Stop> {
        let outer_failure = self.first_failure.take();
        let outer_keeps_going = std::mem::take(&mut self.scope.keeps_going);
        let outer_failed_child = self.failed_child.take();
        self.failure_kind.set(None);

        let result = work(self);

        let caught = std::mem::replace(&mut self.first_failure, outer_failure);
        self.scope.keeps_going = outer_keeps_going;
        self.failed_child = outer_failed_child;

        match (result, caught) {
            (Ok(_) | Err(Stop::Failed(_)), Some(failure)) => {
                self.failure_kind.set(Some(failure.kind));
                Ok(Err(failure.message))
            }
            (Err(Stop::Failed(message)), None) => Ok(Err(message)),
            (Ok(value), None) => Ok(Ok(value)),
            (Err(stop), _) => Err(stop),
        }
    }

    /// Whether the next step runs after one that fails here.
    pub fn keeps_going(&self) -> bool {
        self.scope.keeps_going
    }

    /// Makes the next failure end the plan, even if the plan was to keep going.
    pub fn stop_on_failure(&mut self) {
        self.scope.keeps_going = false;
    }

    /// Does `work`, which fails if it takes longer than `limit`.
    pub fn within<T>(&mut self, limit: Duration, work: impl FnOnce(&mut Self) -> Result<T, Stop>) -> Result<T, Stop> {
        let outer_deadline = self.scope.deadline;
        let outer_failure = self.first_failure.clone();
        if let Some(deadline) = Instant::now().checked_add(limit)
            && outer_deadline.is_none_or(|outer| deadline < outer)
        {
            self.scope.deadline = Some(deadline);
        }

        let result = work(self);
        self.scope.deadline = outer_deadline;

        // If neither the plan's cancel flag nor an outer deadline stopped the work, then this limit did.
        if matches!(result, Err(Stop::Cancelled)) && self.check_cancelled().is_ok() {
            self.first_failure = outer_failure;
            let seconds = limit.as_secs_f64();
            let message = format!("it took longer than its limit of {seconds} s; allow more");
            return Err(self.fail(ErrorKind::Timeout, message));
        }
        result
    }

    /// Sleeps. It fails as soon as the plan is cancelled or its time is up.
    pub fn sleep(&self, duration: Duration) -> Result<(), Stop> {
        if let Some(deadline) = self.scope.deadline {
            let time_left = deadline.saturating_duration_since(Instant::now());
            if time_left <= duration {
                self.shared.cancel.wait(time_left);
                return Err(Stop::Cancelled);
            }
        }

        if self.shared.cancel.wait(duration) {
            return Err(Stop::Cancelled);
        }
        Ok(())
    }

    /// Fails if the plan is cancelled or its time is up. A command that can take long calls this often.
    pub fn check_cancelled(&self) -> Result<(), Stop> {
        self.sleep(Duration::ZERO)
    }
}
