//! Limits on the memory that one plan holds, and that all plans of a host hold together.
//!
//! Each value has a limit of its own, but steps within steps, branches and other plans multiply that. So whatever
//! keeps a value also keeps a [`MemoryShare`] of its size, and takes that share before it makes a copy.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use crate::Stop;

const PLAN_LIMIT: usize = 256 << 20;
const HOST_LIMIT: usize = 512 << 20;
/// The part of the host's limit that only small plans may use, so that large ones cannot lock them out.
const RESERVE: usize = 32 << 20;
const SMALL_PLAN: usize = 2 << 20;
/// Freed memory is returned to the system once there may be this much of it: while plans run, and when one ends.
const RELEASE_WHILE_RUNNING: usize = 128 << 20;
const RELEASE_AT_END: usize = 16 << 20;
/// The allocator soon finds another use for less than this.
const LARGE_SHARE: usize = 64 << 10;
const MAX_TURNS: usize = 4;

/// The memory that all plans of one host hold. Clones count together.
#[derive(Clone, Debug, Default)]
pub(crate) struct HostBudget(Arc<HostUsage>);

#[derive(Debug, Default)]
struct HostUsage {
    used: AtomicUsize,
    /// What large shares have given back since `release` was last called.
    freed: AtomicUsize,
    release: OnceLock<fn()>,
    turns: AtomicUsize,
}

/// The right to do work whose memory is not counted. It ends when this is dropped.
pub(crate) struct Turn(HostBudget);

impl Drop for Turn {
    fn drop(&mut self) {
        self.0.0.turns.fetch_sub(1, Ordering::Relaxed);
    }
}

impl HostUsage {
    fn release_if_freed(&self, least: usize) {
        let reset = |freed| (freed >= least).then_some(0);
        if self
            .freed
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, reset)
            .is_ok()
            && let Some(release) = self.release.get()
        {
            release();
        }
    }
}

impl HostBudget {
    /// `None` while all turns are taken.
    pub fn try_take_turn(&self) -> Option<Turn> {
        add_within(&self.0.turns, 1, MAX_TURNS).map(|_| Turn(self.clone()))
    }

    pub fn release_with(&self, release: fn()) {
        self.0.release.get_or_init(|| release);
    }

    /// An empty share of a new plan's budget.
    pub fn open_for_running(&self) -> MemoryShare {
        self.open(PLAN_LIMIT)
    }

    /// An empty share for a plan's own text and steps, which only the host's limit bounds.
    pub fn open_for_reading(&self) -> MemoryShare {
        self.open(usize::MAX)
    }

    fn open(&self, limit: usize) -> MemoryShare {
        let plan = PlanBudget {
            used: AtomicUsize::new(0),
            limit,
            host: self.clone(),
        };
        MemoryShare {
            plan: Arc::new(plan),
            own: 0,
        }
    }
}

#[derive(Debug)]
struct PlanBudget {
    used: AtomicUsize,
    limit: usize,
    host: HostBudget,
}

/// A share of a plan's memory, which is given back when this is dropped.
#[derive(Debug)]
pub struct MemoryShare {
    plan: Arc<PlanBudget>,
    own: usize,
}

impl Default for MemoryShare {
    /// An empty share of a budget of its own.
    fn default() -> Self {
        HostBudget::default().open_for_running()
    }
}

impl MemoryShare {
    /// Takes `bytes` more, unless the plan or the host has used up its limit.
    pub fn grow(&mut self, bytes: usize) -> Result<(), Stop> {
        if bytes == 0 {
            return Ok(());
        }

        let Some(used) = add_within(&self.plan.used, bytes, self.plan.limit) else {
            return Err(Stop::Failed(format!(
                "the plan would hold more than its limit of {} MiB; use smaller values, fewer branches or less nesting",
                PLAN_LIMIT >> 20
            )));
        };

        let host_limit = if used <= SMALL_PLAN {
            HOST_LIMIT
        } else {
            HOST_LIMIT - RESERVE
        };
        if add_within(&self.plan.host.0.used, bytes, host_limit).is_none() {
            self.plan.used.fetch_sub(bytes, Ordering::Relaxed);
            return Err(Stop::Failed(format!(
                "this host's plans would together hold more than their limit of {} MiB; use smaller values, or wait \
                 for another plan to end",
                HOST_LIMIT >> 20
            )));
        }

        self.own += bytes;
        Ok(())
    }

    /// Another share of the same plan's memory, with `bytes` in it.
    pub(crate) fn another(&self, bytes: usize) -> Result<Self, Stop> {
        let mut share = self.sibling();
        share.grow(bytes)?;
        Ok(share)
    }

    /// An empty share of the same plan's memory.
    pub fn sibling(&self) -> Self {
        Self {
            plan: self.plan.clone(),
            own: 0,
        }
    }

    /// Counts `bytes` that are in use already and cannot be refused. Beyond a limit, the next request fails.
    pub(crate) fn overdraw(&mut self, bytes: usize) {
        self.plan.used.fetch_add(bytes, Ordering::Relaxed);
        self.plan.host.0.used.fetch_add(bytes, Ordering::Relaxed);
        self.own += bytes;
    }

    /// Moves `bytes` into a share of their own. What this share lacks of them comes from the budget.
    pub(crate) fn split_off(&mut self, bytes: usize) -> Result<Self, Stop> {
        self.grow(bytes.saturating_sub(self.own))?;
        self.own -= bytes;
        Ok(Self {
            plan: self.plan.clone(),
            own: bytes,
        })
    }

    /// Takes over another share of the same plan's memory.
    pub(crate) fn absorb(&mut self, mut other: Self) {
        debug_assert!(Arc::ptr_eq(&self.plan, &other.plan));
        self.own += std::mem::take(&mut other.own);
    }
}

impl Drop for MemoryShare {
    fn drop(&mut self) {
        let host = &self.plan.host.0;
        self.plan.used.fetch_sub(self.own, Ordering::Relaxed);
        host.used.fetch_sub(self.own, Ordering::Relaxed);
        if self.own >= LARGE_SHARE {
            host.freed.fetch_add(self.own, Ordering::Relaxed);
            host.release_if_freed(RELEASE_WHILE_RUNNING);
        }
    }
}

impl Drop for PlanBudget {
    fn drop(&mut self) {
        self.host.0.release_if_freed(RELEASE_AT_END);
    }
}

/// Adds `bytes` to `counter` and returns the sum, unless that exceeds `limit`.
fn add_within(counter: &AtomicUsize, bytes: usize, limit: usize) -> Option<usize> {
    let add = |used: usize| used.checked_add(bytes).filter(|&sum| sum <= limit);
    counter
        .fetch_update(Ordering::Relaxed, Ordering::Relaxed, add)
        .ok()
        .map(|before| before + bytes)
}
