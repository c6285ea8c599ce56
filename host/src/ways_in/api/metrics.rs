//! `/metrics`, under the names that the dashboards of AutoControl and FileAutomation know.

use farhand_actions::CommandUsage;
use farhand_http::metrics::{CONTENT_TYPE, Kind, MetricsWriter};
use farhand_http::{Method, StatusCode};

use super::context::{Api, ApiRequest, RequestLabels};
use super::response::{ApiError, ApiResult, respond};
use crate::state::jobs;
use crate::support::lock;

pub fn page(api: &Api, _: &ApiRequest) -> ApiResult {
    let request_counts = lock(&api.request_counts).clone();
    let unauthorized = request_counts
        .iter()
        .filter(|(labels, _)| labels.status == StatusCode::UNAUTHORIZED);
    let failed_auth = unauthorized.map(|(_, count)| count).sum();
    let uptime = api.started_at.elapsed().as_secs();
    let audit_rows = api.audit_log()?.count().map_err(ApiError::internal)?;
    let viewers = api.host.context.sessions.connected_count();
    let job_count = jobs::load(&api.host.home).map_err(ApiError::internal)?.len();

    let mut writer = MetricsWriter::new("autocontrol");
    writer.gauge("rest_uptime_seconds", "How long the API has run.", uptime);
    writer.counter(
        "rest_failed_auth_total",
        "Requests without the right token.",
        failed_auth,
    );
    writer.gauge("rest_audit_rows", "Rows in the audit log.", audit_rows as u64);
    writer.gauge("active_sessions", "Viewers that are connected.", viewers as u64);
    writer.gauge("scheduler_jobs", "Jobs, paused or not.", job_count as u64);

    writer.family(
        Kind::Counter,
        "rest_requests_total",
        "Requests that have been answered.",
    );
    for (RequestLabels { method, path, status }, count) in request_counts {
        let labels = [("method", method), ("path", path), ("status", status.as_str())];
        writer.sample("rest_requests_total", &labels, count);
    }

    Ok(respond(CONTENT_TYPE, writer.finish() + &command_metrics(api)))
}

fn command_metrics(api: &Api) -> String {
    let usages = api.caller.automation.commands.usage();
    let mut writer = MetricsWriter::new("automation_file");

    writer.family(Kind::Counter, "actions_total", "Runs of each command.");
    for (name, usage) in &usages {
        for (status, count) in [("ok", usage.runs - usage.failures), ("error", usage.failures)] {
            writer.sample("actions_total", &[("action", name), ("status", status)], count);
        }
    }

    writer.histogram_family("action_duration_seconds", "How long each command has taken.");
    for (name, usage) in &usages {
        let buckets = CommandUsage::BOUNDS.into_iter().zip(usage.within_bounds);
        writer.histogram(
            "action_duration_seconds",
            ("action", name),
            buckets,
            usage.runs,
            usage.seconds,
        );
    }
    writer.finish()
}

/// Counts a request that has been answered. `path` is that of its route.
pub fn count_request(api: &Api, method: &Method, path: &'static str, status: StatusCode) {
    let method = match *method {
        Method::GET => "GET",
        Method::POST => "POST",
        _ => "other",
    };
    let labels = RequestLabels { method, path, status };
    *lock(&api.request_counts).entry(labels).or_default() += 1;
}
