//! Limits on the memory that one plan holds, and that all plans of a host hold together.
//!
//! Each value has a limit of its own, but nested steps, branches and other plans multiply that. So whatever keeps a
//! value also keeps a [`MemoryShare`] of its size, and takes that share before it makes a copy.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use crate::error::Stop;

const PLAN_LIMIT: usize = 256 << 20;
const HOST_LIMIT: usize = 512 << 20;
/// The part of the host's limit that only small plans may use, so that large ones cannot lock them out.
const SMALL_PLAN_RESERVE: usize = 32 << 20;
const SMALL_PLAN: usize = 2 << 20;
/// Freed memory is returned to the system once there may be this much of it: while plans run, and when one ends.
const RELEASE_WHILE_RUNNING: usize = 128 << 20;
const RELEASE_AT_END: usize = 16 << 20;
/// Smaller shares do not count as freed memory, because the allocator soon reuses them.
const LARGE_SHARE: usize = 64 << 10;
const MAX_WORK_PERMITS: usize = 4;

/// A share of a plan's memory budget, which is given back when this is dropped.
#[derive(Debug)]
pub struct MemoryShare {
    plan: Arc<PlanBudget>,
    bytes: usize,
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

        let Some(plan_total) = add_within(&self.plan.used, bytes, self.plan.limit) else {
            return Err(Stop::Failed(format!(
                "the plan would hold more than its limit of {} MiB; use smaller values, fewer branches or less nesting",
                PLAN_LIMIT >> 20
            )));
        };

        let host_limit = if plan_total <= SMALL_PLAN {
            HOST_LIMIT
        } else {
            HOST_LIMIT - SMALL_PLAN_RESERVE
        };
        if add_within(&self.plan.host.used, bytes, host_limit).is_none() {
            self.plan.used.fetch_sub(bytes, Ordering::Relaxed);
            return Err(Stop::Failed(format!(
                "this host's plans would together hold more than their limit of {} MiB; use smaller values, or wait \
                 for another plan to end",
                HOST_LIMIT >> 20
            )));
        }

        self.bytes += bytes;
        Ok(())
    }

    /// Returns an empty share of the same plan's budget.
    pub fn sibling(&self) -> Self {
        Self {
            plan: self.plan.clone(),
            bytes: 0,
        }
    }

    /// Returns a share of `bytes` from the same plan's budget.
    pub(crate) fn sibling_with(&self, bytes: usize) -> Result<Self, Stop> {
        let mut share = self.sibling();
        share.grow(bytes)?;
        Ok(share)
    }

    /// Counts `bytes` that are in use already and cannot be refused. If that exceeds a limit, the next request fails.
    pub(crate) fn grow_unchecked(&mut self, bytes: usize) {
        self.plan.used.fetch_add(bytes, Ordering::Relaxed);
        self.plan.host.used.fetch_add(bytes, Ordering::Relaxed);
        self.bytes += bytes;
    }

    /// Moves `bytes` into a share of their own. If this share has fewer, the rest comes from the budget.
    pub(crate) fn split_off(&mut self, bytes: usize) -> Result<Self, Stop> {
        self.grow(bytes.saturating_sub(self.bytes))?;
        self.bytes -= bytes;
        Ok(Self {
            plan: self.plan.clone(),
            bytes,
        })
    }

    /// Takes over another share of the same plan's budget.
    pub(crate) fn absorb(&mut self, mut other: Self) {
        debug_assert!(Arc::ptr_eq(&self.plan, &other.plan));
        self.bytes += std::mem::take(&mut other.bytes);
    }
}

impl Drop for MemoryShare {
    fn drop(&mut self) {
        let host = &self.plan.host;
        self.plan.used.fetch_sub(self.bytes, Ordering::Relaxed);
        host.used.fetch_sub(self.bytes, Ordering::Relaxed);

        if self.bytes >= LARGE_SHARE {
            host.freed.fetch_add(self.bytes, Ordering::Relaxed);
            host.release_if_freed(RELEASE_WHILE_RUNNING);
        }
    }
}

#[derive(Debug)]
struct PlanBudget {
    used: AtomicUsize,
    limit: usize,
    host: Arc<HostUsage>,
}

impl Drop for PlanBudget {
    fn drop(&mut self) {
        self.host.release_if_freed(RELEASE_AT_END);
    }
}

/// Counts the memory that all plans of one host hold. Clones count together.
#[derive(Clone, Debug, Default)]
pub struct HostBudget(Arc<HostUsage>);

impl HostBudget {
    /// Returns an empty share of a new plan's budget.
    pub fn open_for_running(&self) -> MemoryShare {
        self.open(PLAN_LIMIT)
    }

    /// Returns an empty share for a plan's own text and steps, which only the host's limit bounds.
    pub fn open_for_parsing(&self) -> MemoryShare {
        self.open(usize::MAX)
    }

    fn open(&self, limit: usize) -> MemoryShare {
        let plan = PlanBudget {
            used: AtomicUsize::new(0),
            limit,
            host: self.0.clone(),
        };
        MemoryShare {
            plan: Arc::new(plan),
            bytes: 0,
        }
    }

    /// Returns `None` while all permits are taken.
    pub fn try_acquire_work_permit(&self) -> Option<WorkPermit> {
        add_within(&self.0.work_permits, 1, MAX_WORK_PERMITS)?;
        Some(WorkPermit(self.0.clone()))
    }

    /// Sets the function that returns freed memory to the system. Only the first call has an effect.
    pub fn set_release_hook(&self, release: fn()) {
        self.0.release_hook.get_or_init(|| release);
    }
}

#[derive(Debug, Default)]
struct HostUsage {
    used: AtomicUsize,
    /// The bytes that large shares have given back since the hook was last called.
    freed: AtomicUsize,
    release_hook: OnceLock<fn()>,
    work_permits: AtomicUsize,
}

impl HostUsage {
    fn release_if_freed(&self, threshold: usize) {
        let reset = |freed| (freed >= threshold).then_some(0);
        let updated = self.freed.fetch_update(Ordering::Relaxed, Ordering::Relaxed, reset);
        if updated.is_ok()
            && let Some(release) = self.release_hook.get()
        {
            release();
        }
    }
}

/// The right to do work whose memory is not counted. It ends when this is dropped.
pub struct WorkPermit(Arc<HostUsage>);

impl Drop for WorkPermit {
    fn drop(&mut self) {
        self.0.work_permits.fetch_sub(1, Ordering::Relaxed);
    }
}

/// Adds `amount` to `counter` and returns the sum, unless that exceeds `limit`.
fn add_within(counter: &AtomicUsize, amount: usize, limit: usize) -> Option<usize> {
    let add = |used: usize| used.checked_add(amount).filter(|&sum| sum <= limit);
    let before = counter.fetch_update(Ordering::Relaxed, Ordering::Relaxed, add).ok()?;
    Some(before + amount)
}
