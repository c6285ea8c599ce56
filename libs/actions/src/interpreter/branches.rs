//! Runs bodies in parallel, each on a thread of its own, once the bodies that it depends on have ended.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;

use serde_json::Value;

use super::command::Body;
use super::step::Step;
use super::{Context, Scope};
use crate::error::{ErrorKind, RunError, Stop};
use crate::report::StepReport;
use crate::value::budget::MemoryShare;
use crate::value::size::{check_size, json_size};
use crate::value::variables::Variables;

/// The most branches that run at once in a plan. Others wait.
const MAX_BRANCHES: usize = 32;
/// What a branch's thread counts against the plan's memory.
const THREAD_MEMORY: usize = 512 << 10;
const EVENT_QUEUE_LENGTH: usize = 16;

/// A body of the current step that runs in parallel with others.
#[derive(Clone, Debug)]
pub struct Branch {
    body: Body,
    dependencies: Vec<usize>,
    requires_checks: bool,
}

impl Branch {
    /// Makes a branch that starts when the branches with the indices in `after` have succeeded.
    pub fn new(body: Body, after: Vec<usize>) -> Self {
        Self {
            body,
            dependencies: after,
            requires_checks: false,
        }
    }

    /// Makes a check that answers no fail its step, in each branch where later steps depend on it, unless the answer
    /// is saved in a variable. A check is a command that is marked `x-check`.
    pub fn require_checks(branches: &mut [Self], context: &Context<'_>) {
        let dependents = Schedule::new(branches).dependents;
        for (branch, dependents) in branches.iter_mut().zip(dependents) {
            branch.requires_checks = !dependents.is_empty() || context.steps_of(branch.body).len() > 1;
        }
    }

    /// The index of a branch that could never start, because the dependencies form a cycle.
    pub fn find_blocked(branches: &[Self]) -> Option<usize> {
        let mut schedule = Schedule::new(branches);
        while let Some(index) = schedule.ready.pop_front() {
            schedule.mark_ended(index);
        }
        schedule.pending_dependencies.iter().position(|&count| count > 0)
    }

    fn failed_dependency(&self, ends: &[Option<BranchEnd>]) -> Option<usize> {
        let has_failed = |&index: &usize| !matches!(ends[index], Some(BranchEnd::Done(_)));
        self.dependencies.iter().copied().find(has_failed)
    }
}

/// How a [`Branch`] ended.
#[derive(Clone, Debug, PartialEq)]
pub enum BranchEnd {
    /// It ran. This is its record, or the value of its only step if the caller asked for that.
    Done(Value),
    /// A step in it failed, with this message.
    Failed(String),
    /// It did not start, because the branch with this index did not succeed.
    Skipped(usize),
}

/// What a branch's thread sends to the step that started it.
enum BranchEvent {
    StepEnded(StepReport, MemoryShare),
    Ended(usize, Box<BranchOutput>),
}

/// What is left of a branch's context when the branch has ended.
struct BranchOutput {
    result: Result<Value, Stop>,
    /// The memory that the result takes.
    share: MemoryShare,
    first_failure: Option<RunError>,
    failed_child: Option<String>,
    variables: Variables,
    keeps_going: bool,
}

/// Tracks which branches can start. It does no I/O.
struct Schedule {
    ready: VecDeque<usize>,
    /// For each branch, how many of its dependencies have not ended.
    pending_dependencies: Vec<usize>,
    /// For each branch, the branches that depend on it.
    dependents: Vec<Vec<usize>>,
}

impl Schedule {
    fn new(branches: &[Branch]) -> Self {
        let mut ready = VecDeque::new();
        let mut dependents = vec![Vec::new(); branches.len()];
        for (index, branch) in branches.iter().enumerate() {
            if branch.dependencies.is_empty() {
                ready.push_back(index);
            }
            for &dependency in &branch.dependencies {
                if let Some(dependents) = dependents.get_mut(dependency) {
                    dependents.push(index);
                }
            }
        }

        Self {
            ready,
            pending_dependencies: branches.iter().map(|branch| branch.dependencies.len()).collect(),
            dependents,
        }
    }

    fn mark_ended(&mut self, index: usize) {
        for &dependent in &self.dependents[index] {
            self.pending_dependencies[dependent] -= 1;
            if self.pending_dependencies[dependent] == 0 {
                self.ready.push_back(dependent);
            }
        }
    }
}

/// The state of one call of [`Context::run_branches`].
struct BranchGroup<'b> {
    branches: &'b [Branch],
    max_running: usize,
    skips_after_failure: bool,
    unwraps_single_step: bool,
    events: SyncSender<BranchEvent>,
    schedule: Schedule,
    ends: Vec<Option<BranchEnd>>,
    running: usize,
    /// The JSON size of the branches' values so far.
    total_size: usize,
    /// Once this is set, no more branches start, and it is the result of the call.
    stop: Option<Stop>,
}

/// Counts a branch among those that are running in the plan, until this is dropped.
struct BranchSlot<'a>(&'a AtomicUsize);

impl<'a> BranchSlot<'a> {
    fn acquire(running: &'a AtomicUsize) -> Result<Self, Stop> {
        let already_running = running.fetch_add(1, Ordering::Relaxed);
        let slot = Self(running);
        if already_running >= MAX_BRANCHES {
            return Err(Stop::Failed(format!(
                "{MAX_BRANCHES} branches are running, which is the limit; nest fewer"
            )));
        }
        Ok(slot)
    }
}

impl Drop for BranchSlot<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Context<'_> {
    /// Runs `branches`, at most `workers` at once. Each starts with a copy of the variables, and those that it sets
    /// are merged back when it ends.
    ///
    /// With `skips_after_failure`, a branch that depends on a failed one does not run. With `unwraps_single_step`, a
    /// branch of one step gives that step's value instead of a record.
    pub fn run_branches(
        &mut self,
        branches: &[Branch],
        workers: usize,
        skips_after_failure: bool,
        unwraps_single_step: bool,
    ) -> Result<Vec<BranchEnd>, Stop> {
        if Branch::find_blocked(branches).is_some() {
            let message = "its parts wait for one another in a circle; take out a dependency";
            return Err(self.fail(ErrorKind::InvalidPlan, message));
        }

        let (sender, events) = sync_channel(EVENT_QUEUE_LENGTH);
        let mut group = BranchGroup {
            branches,
            max_running: workers.max(1),
            skips_after_failure,
            unwraps_single_step,
            events: sender,
            schedule: Schedule::new(branches),
            ends: vec![None; branches.len()],
            running: 0,
            total_size: 0,
            stop: None,
        };

        thread::scope(|threads| {
            self.start_ready_branches(threads, &mut group);
            while group.running > 0
                && let Ok(event) = events.recv()
            {
                self.handle_branch_event(event, &mut group);
                self.start_ready_branches(threads, &mut group);
            }
        });

        match group.stop {
            Some(stop) => Err(stop),
            None => Ok(group.ends.into_iter().flatten().collect()),
        }
    }

    fn start_ready_branches<'s>(&mut self, threads: &'s thread::Scope<'s, '_>, group: &mut BranchGroup<'_>)
    where
        Self: 's,
    {
        while group.running < group.max_running
            && let Some(&index) = group.schedule.ready.front()
        {
            let branch = &group.branches[index];
            let failed_dependency = if group.skips_after_failure {
                branch.failed_dependency(&group.ends)
            } else {
                None
            };

            if failed_dependency.is_some() || group.stop.is_some() {
                self.report_skipped(&self.steps_of(branch.body));
                group.ends[index] = failed_dependency.map(BranchEnd::Skipped);
                group.schedule.mark_ended(index);
            } else {
                match self.spawn_branch(threads, index, group) {
                    Ok(()) => group.running += 1,
                    // There may be room once a running branch has ended.
                    Err(_) if group.running > 0 => return,
                    Err(stop) => group.stop = Some(self.fail(ErrorKind::LimitExceeded, stop.into_message())),
                }
            }

            group.schedule.ready.pop_front();
        }
    }

    /// Starts the thread of a branch. It fails only for lack of memory, branch slots or threads.
    fn spawn_branch<'s>(
        &self,
        threads: &'s thread::Scope<'s, '_>,
        index: usize,
        group: &BranchGroup<'_>,
    ) -> Result<(), Stop>
    where
        Self: 's,
    {
        let shared = self.shared;
        let thread_memory = shared.budget.sibling_with(THREAD_MEMORY)?;
        let slot = BranchSlot::acquire(&shared.running_branches)?;

        let branch = &group.branches[index];
        let steps = self.steps_of(branch.body);
        let mut resources = self.resources.branch();
        let variables = self.variables.branch();
        let scope = Scope {
            loop_depth: 0,
            requires_checks: self.scope.requires_checks || branch.requires_checks,
            ..self.scope.clone()
        };
        let events = group.events.clone();
        let unwraps_single_step = group.unwraps_single_step;

        thread::Builder::new().spawn_scoped(threads, move || {
            let mut report = |step, share| drop(events.send(BranchEvent::StepEnded(step, share)));
            let context = Context::new(shared, &mut resources, &mut report, variables, scope);
            let output = context.run_as_branch(&steps, unwraps_single_step);

            // The branch releases what it holds before one that depends on it starts.
            drop(resources);
            drop(thread_memory);
            drop(slot);

            let _ = events.send(BranchEvent::Ended(index, Box::new(output)));
        })?;
        Ok(())
    }

    fn run_as_branch(mut self, steps: &[Arc<Step>], unwraps_single_step: bool) -> BranchOutput {
        let work = || match steps {
            [step] if unwraps_single_step => self.run_step(step, None, true),
            _ => self.run_and_record(steps),
        };
        // The parent waits to hear of the branch's end, even after a panic.
        let result = catch_unwind(AssertUnwindSafe(work))
            .unwrap_or_else(|_| Err(Stop::because("a branch met a bug in Farhand; please report it")));

        BranchOutput {
            result,
            share: self.step_memory.into_inner(),
            first_failure: self.first_failure,
            failed_child: self.failed_child,
            variables: self.variables,
            keeps_going: self.scope.keeps_going,
        }
    }

    fn handle_branch_event(&mut self, event: BranchEvent, group: &mut BranchGroup<'_>) {
        match event {
            BranchEvent::StepEnded(report, share) => (self.report)(report, share),
            BranchEvent::Ended(index, output) => {
                group.running -= 1;
                match self.merge_branch(*output, &mut group.total_size) {
                    Ok(end) => group.ends[index] = Some(end),
                    Err(stop) => group.stop = Some(stop),
                }
                group.schedule.mark_ended(index);
            }
        }
    }

    /// Takes over the failure, the variables and the value of a branch that has ended.
    fn merge_branch(&mut self, output: BranchOutput, total_size: &mut usize) -> Result<BranchEnd, Stop> {
        self.scope.keeps_going &= output.keeps_going;
        if self.first_failure.is_none() {
            self.first_failure = output.first_failure.clone();
        }
        if self.failed_child.is_none() {
            self.failed_child = output.failed_child;
        }

        let merged = self.variables.merge(&output.variables);
        self.check_limit(merged)?;

        match (output.result, output.first_failure) {
            (Ok(_) | Err(Stop::Failed(_)), Some(RunError { message, .. })) | (Err(Stop::Failed(message)), None) => {
                self.reserve(message.len())?;
                Ok(BranchEnd::Failed(message))
            }
            (Ok(value), None) => {
                let size = self.check_limit(json_size(&value))?;
                *total_size = self.check_limit(check_size(*total_size + size))?;
                self.step_memory.get_mut().absorb(output.share);
                Ok(BranchEnd::Done(value))
            }
            (Err(stop), _) => Err(stop),
        }
    }
}
