//! A limit on what all the steps that are under way hold together. Each value has a limit of its own, but steps within
//! steps and beside steps would multiply that.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::Stop;

const LIMIT: usize = 256 << 20;

/// A share of a plan's memory, which is given back when this is dropped.
#[derive(Default)]
pub struct Share {
    total: Arc<AtomicUsize>,
    own: usize,
}

impl Share {
    /// Takes `bytes` more, unless the plan has used up its limit.
    pub fn grow(&mut self, bytes: usize) -> Result<(), Stop> {
        let within = |total: usize| total.checked_add(bytes).filter(|&total| total <= LIMIT);
        self.total.fetch_update(Ordering::Relaxed, Ordering::Relaxed, within).map_err(|_| {
            Stop::Failed(format!(
                "the steps under way would hold more than their limit of {} MiB; nest less",
                LIMIT >> 20
            ))
        })?;
        self.own += bytes;
        Ok(())
    }

    /// An empty share of the same plan's memory.
    pub(crate) fn sibling(&self) -> Self {
        Self { total: self.total.clone(), own: 0 }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.total.fetch_sub(self.own, Ordering::Relaxed);
    }
}
