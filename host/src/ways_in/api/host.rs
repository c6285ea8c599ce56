//! The routes about the host itself: its sessions, jobs, audit log, health and settings.

use farhand_cli::Exit;
use farhand_plugins::History;
use farhand_protocol::Permission;
use serde_json::{Map, json};

use super::context::{Api, ApiRequest};
use super::response::{ApiError, ApiResult, respond_json};
use crate::state::audit::Filter;
use crate::state::bundle::{self, Sensitivity};
use crate::state::jobs::{self, Trigger};
use crate::state::session_stats::Summary;
use crate::ways_in::diagnosis;

const MAX_AUDIT_ROWS: u32 = 10_000;

pub fn health(_: &Api, _: &ApiRequest) -> ApiResult {
    Ok(respond_json(&json!({"status": "ok"})))
}

pub fn readiness(api: &Api, _: &ApiRequest) -> ApiResult {
    if api.host.context.sessions.check_unpaused().is_ok() {
        return Ok(respond_json(&json!({"status": "ready", "reason": "ok"})));
    }

    let mut response = respond_json(&json!({"status": "not_ready", "reason": "the host is paused"}));
    *response.status_mut() = farhand_http::StatusCode::SERVICE_UNAVAILABLE;
    Ok(response)
}

pub fn sessions(api: &Api, _: &ApiRequest) -> ApiResult {
    let host = json!({
        "running": true,
        "port": api.host.port,
        "connected_clients": api.host.context.sessions.connected_count(),
        "host_id": api.host.id.to_string(),
    });
    let viewer = api.caller.services.viewer_status();
    Ok(respond_json(&json!({"host": host, "viewer": viewer})))
}

pub fn status(api: &Api, _: &ApiRequest) -> ApiResult {
    Ok(respond_json(&json!(api.host.status())))
}

pub fn jobs(api: &Api, _: &ApiRequest) -> ApiResult {
    let history = History::open(&api.host.home).map_err(ApiError::internal)?;

    let mut described = Vec::new();
    for (name, job) in jobs::load(&api.host.home).map_err(ApiError::internal)? {
        let interval = match job.trigger {
            Trigger::Interval { seconds } => seconds,
            _ => 0.0,
        };
        let runs = history.count(&name).map_err(ApiError::internal)?;

        described.push(json!({
            "job_id": name,
            "script_path": job.plan,
            "interval_seconds": interval,
            "is_cron": matches!(job.trigger, Trigger::Cron { .. }),
            "repeat": !job.is_once,
            "runs": runs,
            "enabled": !job.is_paused,
            "trigger": job.trigger.to_string(),
        }));
    }
    Ok(respond_json(&json!({"jobs": described})))
}

pub fn history(api: &Api, request: &ApiRequest) -> ApiResult {
    let limit = request.number("limit", 100)?;
    let source = request.text("source_type");

    let history = History::open(&api.host.home).map_err(ApiError::internal)?;
    let runs = history.list(limit, source, None).map_err(ApiError::internal)?;
    Ok(respond_json(&json!({"runs": runs})))
}

pub fn audit_list(api: &Api, request: &ApiRequest) -> ApiResult {
    let limit = request.number("limit", 200)?.min(MAX_AUDIT_ROWS);
    let filter = Filter {
        kind: request.text("event_type"),
        source: request.text("host_id"),
        ..Filter::default()
    };

    let rows = api.audit_log()?.list(&filter, limit).map_err(ApiError::internal)?;
    Ok(respond_json(&json!({"count": rows.len(), "rows": rows})))
}

pub fn audit_verify(api: &Api, _: &ApiRequest) -> ApiResult {
    let mut log = api.audit_log()?;
    let verdict = log.verify().map_err(ApiError::internal)?;
    let rows = log.count().map_err(ApiError::internal)?;
    Ok(respond_json(&verdict.to_json(rows)))
}

pub fn samples(api: &Api, request: &ApiRequest) -> ApiResult {
    let count = request.number("n", 60)? as usize;
    let samples = api.host.context.sessions.stats.recent(count);
    Ok(respond_json(&json!({"count": samples.len(), "samples": samples})))
}

pub fn summary(api: &Api, _: &ApiRequest) -> ApiResult {
    let mut metrics = Map::new();
    for (name, Summary { last, mean, p95 }) in api.host.context.sessions.stats.summary() {
        metrics.insert(name.to_owned(), json!({"last": last, "avg": mean, "p95": p95}));
    }
    Ok(respond_json(&json!({"metrics": metrics})))
}

pub fn diagnose(api: &Api, _: &ApiRequest) -> ApiResult {
    let checks = tokio::runtime::Handle::current().block_on(async {
        let report = api.host.check_desktop().await;
        diagnosis::check_running_host(report, &api.host.home).await
    });
    Ok(respond_json(&diagnosis::to_json(&checks)))
}

pub fn export(api: &Api, _: &ApiRequest) -> ApiResult {
    let max_sensitivity = if api.permissions.contains(Permission::Shell) {
        Sensitivity::Jobs
    } else {
        Sensitivity::Rules
    };
    let bundle = bundle::export(&api.host.home, max_sensitivity).map_err(ApiError::internal)?;
    Ok(respond_json(&bundle))
}

/// Settings can grant any permission, and jobs can do anything. So this route needs `shell`, which can do so
/// anyway.
pub fn import(api: &Api, request: &ApiRequest) -> ApiResult {
    let report = match bundle::import(&api.host.home, &request.body, false) {
        Ok(report) => report,
        Err(failure) if failure.exit() == Exit::Usage => return Err(ApiError::bad_request(failure)),
        Err(failure) => return Err(ApiError::internal(failure)),
    };

    let written = report.written.join(", ");
    request
        .recorder
        .record("settings", format_args!("config import: {written}"));
    api.host.reload_jobs().map_err(ApiError::internal)?;
    Ok(respond_json(&json!(report)))
}
