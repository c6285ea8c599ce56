//! The server's counters, for `/metrics`. None of them names a host or an address.

use std::sync::atomic::{AtomicU64, Ordering};

use farhand_http::metrics::MetricsWriter;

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

    /// Writes the page. `hosts` is the number that are registered at this node.
    pub fn render(&self, hosts: usize) -> String {
        let read = |count: &AtomicU64| count.load(Ordering::Relaxed);

        let mut page = MetricsWriter::new("farhand_signal");
        page.gauge("hosts", "Hosts that are registered at this node.", hosts as u64);
        page.gauge("calls", "Calls whose viewer is at this node.", read(&self.calls_open));
        page.counter("calls_total", "Calls that were answered.", read(&self.calls_begun));
        page.counter(
            "relayed_bytes_total",
            "Bytes carried between viewers and hosts.",
            read(&self.relayed_bytes),
        );
        page.counter(
            "refusals_total",
            "Hosts and viewers that were turned away.",
            read(&self.refusals),
        );
        page.finish()
    }
}
