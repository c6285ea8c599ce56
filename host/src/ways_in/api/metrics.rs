//! `/metrics`, under the names that AutoControl's dashboards know.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Instant;

use axum::http::{Method, StatusCode};

use super::http::respond;
use super::routes::Answer;
use super::{Api, Call, host, internal};
use crate::{jobs, lock};

pub struct Metrics {
    started: Instant,
    /// By method, route and status. No label is a caller's own text, so there are only so many.
    requests: Mutex<BTreeMap<(&'static str, &'static str, u16), u64>>,
}

impl Metrics {
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            requests: Mutex::default(),
        }
    }

    pub fn count(&self, method: &Method, path: &'static str, status: StatusCode) {
        let method = ["GET", "POST"]
            .into_iter()
            .find(|&known| method == known)
            .unwrap_or("other");
        *lock(&self.requests).entry((method, path, status.as_u16())).or_default() += 1;
    }
}

pub fn page(api: &Api, _: &Call) -> Answer {
    let requests = lock(&api.metrics.requests).clone();
    let refused: u64 = requests
        .iter()
        .filter(|((.., status), _)| *status == 401)
        .map(|(_, count)| count)
        .sum();
    let plain = |value: &dyn std::fmt::Display| vec![format!(" {value}")];
    let by_route = requests.iter().map(|((method, path, status), count)| {
        format!("{{method=\"{method}\",path=\"{path}\",status=\"{status}\"}} {count}")
    });
    let families = [
        (
            "rest_uptime_seconds",
            "gauge",
            "How long the API has run.",
            plain(&api.metrics.started.elapsed().as_secs()),
        ),
        (
            "rest_failed_auth_total",
            "counter",
            "Requests without the right token.",
            plain(&refused),
        ),
        (
            "rest_audit_rows",
            "gauge",
            "Rows in the audit log.",
            plain(&host::audit_log(api)?.count().map_err(internal)?),
        ),
        (
            "active_sessions",
            "gauge",
            "Viewers that are connected.",
            plain(&api.host.machine.roster.count()),
        ),
        (
            "scheduler_jobs",
            "gauge",
            "Jobs, paused or not.",
            plain(&jobs::load(&api.host.home).map_err(internal)?.len()),
        ),
        (
            "rest_requests_total",
            "counter",
            "Requests that have been answered.",
            by_route.collect(),
        ),
    ];

    let text = families.map(|(name, kind, help, samples)| {
        let head = format!("# HELP autocontrol_{name} {help}\n# TYPE autocontrol_{name} {kind}\n");
        samples
            .iter()
            .fold(head, |text, sample| format!("{text}autocontrol_{name}{sample}\n"))
    });

    Ok(respond("text/plain; version=0.0.4; charset=utf-8", text.concat()))
}
