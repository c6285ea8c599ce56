//! Runs bodies beside one another, each once those that it waits for have ended.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;

use serde_json::Value;

use super::{Context, Scope};
use crate::size::{json_size, within_limit};
use crate::{Body, MemoryShare, StepReport, Stop, Variables};

/// The most that run at once in a plan. Others wait their turn.
const MAX_BRANCHES: usize = 32;
/// What a branch's thread counts against the plan's memory.
const THREAD_MEMORY: usize = 512 << 10;

/// A body of the present step, to be run beside others.
#[derive(Clone, Debug)]
pub struct Branch {
    body: Body,
    after: Vec<usize>,
    requires_checks: bool,
}

impl Branch {
    /// One that starts when the branches with the indices in `after` have succeeded.
    pub fn new(body: Body, after: Vec<usize>) -> Self {
        Self {
            body,
            after,
            requires_checks: false,
        }
    }

    /// Makes a graph of `branches`. In a branch on which later steps depend, a check that answers no then fails its
    /// step, unless the answer is saved in a variable. A check is a command that is marked `x-check`.
    pub fn require_checks(branches: &mut [Self], context: &Context<'_>) {
        let followers = Schedule::new(branches).followers;
        for (branch, followers) in branches.iter_mut().zip(followers) {
            branch.requires_checks = !followers.is_empty() || context.steps_of(branch.body).len() > 1;
        }
    }

    /// The index of a branch that could never start, because branches wait for one another in a circle.
    pub fn find_blocked(branches: &[Self]) -> Option<usize> {
        let mut schedule = Schedule::new(branches);
        while let Some(index) = schedule.ready.pop_front() {
            schedule.end(index);
        }
        schedule.awaited.iter().position(|&count| count > 0)
    }
}

/// What became of a [`Branch`].
#[derive(Clone, Debug, PartialEq)]
pub enum BranchEnd {
    /// It ran, and this is its record; or if it is a lone step and that was asked for, the step's value.
    Done(Value),
    /// A step in it failed, for this cause.
    Failed(String),
    /// It did not start, because the branch with this index did not succeed.
    Skipped(usize),
}

enum News {
    Step(StepReport, MemoryShare),
    Ended(usize, Box<Ending>),
}

struct Ending {
    result: Result<Value, Stop>,
    /// The memory that the result takes.
    share: MemoryShare,
    failure: Option<String>,
    failed_step: Option<String>,
    variables: Variables,
    keeps_going: bool,
}

/// Which branches can start. It does no I/O.
struct Schedule {
    ready: VecDeque<usize>,
    awaited: Vec<usize>,
    followers: Vec<Vec<usize>>,
}

impl Schedule {
    fn new(branches: &[Branch]) -> Self {
        let mut followers = vec![Vec::new(); branches.len()];
        for (index, branch) in branches.iter().enumerate() {
            branch
                .after
                .iter()
                .for_each(|&before| followers.get_mut(before).into_iter().for_each(|it| it.push(index)));
        }

        let awaited: Vec<usize> = branches.iter().map(|branch| branch.after.len()).collect();
        Self {
            ready: (0..branches.len()).filter(|&index| awaited[index] == 0).collect(),
            awaited,
            followers,
        }
    }

    fn end(&mut self, index: usize) {
        for &follower in &self.followers[index] {
            self.awaited[follower] -= 1;
            self.ready.extend((self.awaited[follower] == 0).then_some(follower));
        }
    }
}

impl Context<'_> {
    /// Runs `branches`, at most `workers` at once. Each starts with a copy of the variables, and what it sets is taken
    /// over when it ends. With `skips`, one that waits for a failed branch does not run; with `unwraps`, a branch of
    /// one step gives that step's value.
    pub fn run_branches(
        &mut self,
        branches: &[Branch],
        workers: usize,
        skips: bool,
        unwraps: bool,
    ) -> Result<Vec<BranchEnd>, Stop> {
        if Branch::find_blocked(branches).is_some() {
            return Err(Stop::because(
                "its parts wait for one another in a circle; take out a dependency",
            ));
        }

        let mut schedule = Schedule::new(branches);
        let mut ends = vec![None; branches.len()];
        let (tell, news) = sync_channel(16);
        let mut running = 0;
        let mut weight = 0;
        let mut halt = None;
        thread::scope(|threads| {
            loop {
                while let Some(&index) = schedule.ready.front().filter(|_| running < workers.max(1)) {
                    let steps = self.steps_of(branches[index].body);
                    let has_failed = |&&before: &&usize| !matches!(ends[before], Some(BranchEnd::Done(_)));
                    let failed = branches[index].after.iter().find(has_failed).filter(|_| skips).copied();
                    if failed.is_some() || halt.is_some() {
                        self.skip(&steps);
                        ends[index] = failed.map(BranchEnd::Skipped);
                        schedule.end(index);
                    } else {
                        match self.start(threads, index, &branches[index], unwraps, tell.clone()) {
                            Ok(()) => running += 1,
                            Err(_) if running > 0 => break,
                            Err(stop) => halt = Some(stop),
                        }
                    }

                    schedule.ready.pop_front();
                }

                match (running > 0).then(|| news.recv().ok()).flatten() {
                    Some(News::Step(report, share)) => (self.report)(report, share),
                    Some(News::Ended(index, ending)) => {
                        running -= 1;
                        match self.take_over(*ending, &mut weight) {
                            Ok(end) => ends[index] = Some(end),
                            Err(stop) => halt = Some(stop),
                        }
                        schedule.end(index);
                    }
                    None => break,
                }
            }
        });

        halt.map_or_else(|| Ok(ends.into_iter().flatten().collect()), Err)
    }

    fn start<'s>(
        &self,
        threads: &'s thread::Scope<'s, '_>,
        index: usize,
        branch: &Branch,
        unwraps: bool,
        tell: SyncSender<News>,
    ) -> Result<(), Stop>
    where
        Self: 's,
    {
        let thread_memory = self.hold(THREAD_MEMORY)?;
        let steps = self.steps_of(branch.body);
        let shared = self.shared;
        let count = &self.shared.branches;
        let give_back = move || count.fetch_sub(1, Ordering::Relaxed);
        if count.fetch_add(1, Ordering::Relaxed) >= MAX_BRANCHES {
            give_back();
            return Err(Stop::Failed(format!(
                "{MAX_BRANCHES} branches are running, which is the limit; nest fewer"
            )));
        }

        let mut resources = self.resources.branch();
        let variables = self.variables.branch();
        let requires_checks = self.scope.requires_checks || branch.requires_checks;
        let scope = Scope {
            loops: 0,
            requires_checks,
            ..self.scope.clone()
        };
        let branch = move || {
            let mut report = |step, share| drop(tell.send(News::Step(step, share)));
            let mut context = Context::new(shared, &mut resources, &mut report, variables, scope);
            let mut work = || match &*steps {
                [lone] if unwraps => context.run_step(lone, None, true),
                steps => context.record_steps(steps),
            };

            // The others must hear of its end, whatever that is.
            let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(&mut work))
                .unwrap_or_else(|_| Err(Stop::because("a branch met a bug in Farhand; please report it")));
            let ending = Ending {
                result,
                share: context.step_memory.into_inner(),
                failure: context.first_failure,
                failed_step: context.failed_within,
                variables: context.variables,
                keeps_going: context.scope.keeps_going,
            };

            // What it holds is released before a branch that waits for it starts.
            drop(resources);
            drop(thread_memory);
            give_back();

            let _ = tell.send(News::Ended(index, Box::new(ending)));
        };

        Ok(thread::Builder::new()
            .spawn_scoped(threads, branch)
            .map(drop)
            .inspect_err(|_| _ = give_back())?)
    }

    /// `weight` is that of the branches' values so far.
    fn take_over(&mut self, ending: Ending, weight: &mut usize) -> Result<BranchEnd, Stop> {
        self.scope.keeps_going &= ending.keeps_going;
        self.first_failure = self.first_failure.take().or(ending.failure.clone());
        self.failed_within = self.failed_within.take().or(ending.failed_step);
        self.variables.merge(&ending.variables)?;
        match (ending.result, ending.failure) {
            (Ok(_) | Err(Stop::Failed(_)), Some(why)) | (Err(Stop::Failed(why)), None) => {
                self.reserve(why.len()).map(|()| BranchEnd::Failed(why))
            }
            (result, _) => {
                let value = result?;
                *weight = within_limit(*weight + json_size(&value)?)?;
                self.step_memory.get_mut().absorb(ending.share);
                Ok(BranchEnd::Done(value))
            }
        }
    }

    /// Whether a step that fails here lets the next one run.
    pub fn keeps_going(&self) -> bool {
        self.scope.keeps_going
    }
}
