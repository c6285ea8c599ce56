//! Counts, in Prometheus's text format. None of them names a host or an address.

use std::sync::atomic::{AtomicU64, Ordering};

#[derive(Default)]
pub struct Metrics {
    calls_begun: AtomicU64,
    calls_open: AtomicU64,
    relayed_bytes: AtomicU64,
    refusals: AtomicU64,
}

/// Counts as an open call until it is dropped.
pub struct OpenCall<'a>(&'a AtomicU64);

impl Drop for OpenCall<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Metrics {
    pub fn count_call(&self) -> OpenCall<'_> {
        self.calls_begun.fetch_add(1, Ordering::Relaxed);
        self.calls_open.fetch_add(1, Ordering::Relaxed);
        OpenCall(&self.calls_open)
    }

    pub fn count_relayed(&self, bytes: usize) {
        self.relayed_bytes.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub fn count_refusal(&self) {
        self.refusals.fetch_add(1, Ordering::Relaxed);
    }

    pub fn render(&self, hosts: usize) -> String {
        let read = |count: &AtomicU64| count.load(Ordering::Relaxed);
        [
            ("hosts", "gauge", "Hosts that are registered at this node.", hosts as u64),
            ("calls", "gauge", "Calls whose viewer is at this node.", read(&self.calls_open)),
            ("calls_total", "counter", "Calls that were answered.", read(&self.calls_begun)),
            ("relayed_bytes_total", "counter", "Bytes carried between viewers and hosts.", read(&self.relayed_bytes)),
            ("refusals_total", "counter", "Hosts and viewers that were turned away.", read(&self.refusals)),
        ]
        .map(|(name, kind, help, value)| {
            format!("# HELP farhand_signal_{name} {help}\n# TYPE farhand_signal_{name} {kind}\nfarhand_signal_{name} {value}\n")
        })
        .concat()
    }
}
