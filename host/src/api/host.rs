//! The routes that tell of the host itself.

use farhand_plugins::History;
use farhand_protocol::Permission;
use serde_json::{Value, json};

use super::http::{Refusal, respond_json};
use super::routes::Answer;
use super::{Api, Call, bad, internal};
use crate::audit::Log;
use crate::jobs::{self, Job, Trigger};
use crate::{bundle, diagnosis};

const MAX_ROWS: u32 = 10_000;

pub fn health(_: &Api, _: &Call) -> Answer {
    Ok(respond_json(&json!({"status": "ok"})))
}

pub fn sessions(Api { host, desk, .. }: &Api, _: &Call) -> Answer {
    let own = json!({"running": true, "port": host.port, "connected_clients": host.machine.roster.count(), "host_id": host.id.to_string()});
    Ok(respond_json(&json!({"host": own, "viewer": desk.workshop.viewer_status()})))
}

pub fn jobs(api: &Api, _: &Call) -> Answer {
    let history = History::open(&api.host.home).map_err(internal)?;
    let describe = |(name, job): (String, Job)| {
        let interval = if let Trigger::Interval { seconds } = job.trigger { seconds } else { 0.0 };
        Ok(json!({
            "job_id": name, "script_path": job.plan, "interval_seconds": interval,
            "is_cron": matches!(job.trigger, Trigger::Cron { .. }), "repeat": !job.is_once,
            "runs": history.count(&name).map_err(internal)?, "enabled": !job.is_paused, "trigger": job.trigger.to_string(),
        }))
    };
    let all: Result<Value, Refusal> = jobs::load(&api.host.home).map_err(internal)?.into_iter().map(describe).collect();
    Ok(respond_json(&json!({"jobs": all?})))
}

pub fn history(api: &Api, call: &Call) -> Answer {
    let limit = call.number("limit", 100)?;
    let runs = History::open(&api.host.home).and_then(|history| history.list(limit, call.text("source_type"), None));
    Ok(respond_json(&json!({"runs": runs.map_err(internal)?})))
}

pub fn audit_log(api: &Api) -> Result<Log, Refusal> {
    api.desk.automation.audit.drain();
    Log::open(&api.host.home).map_err(internal)
}

pub fn audit_list(api: &Api, call: &Call) -> Answer {
    let limit = call.number("limit", 200)?.min(MAX_ROWS);
    let rows = audit_log(api)?.list(call.text("event_type"), call.text("host_id"), limit).map_err(internal)?;
    Ok(respond_json(&json!({"count": rows.len(), "rows": rows})))
}

pub fn audit_verify(api: &Api, _: &Call) -> Answer {
    let mut log = audit_log(api)?;
    let (broken_at, count) = (log.verify().map_err(internal)?, log.count().map_err(internal)?);
    Ok(respond_json(&json!({"ok": broken_at.is_none(), "broken_at_id": broken_at, "total_rows": count})))
}

pub fn samples(api: &Api, call: &Call) -> Answer {
    let samples = api.host.machine.figures.recent(call.number("n", 60)? as usize);
    Ok(respond_json(&json!({"count": samples.len(), "samples": samples})))
}

pub fn summary(api: &Api, _: &Call) -> Answer {
    let metric =
        |(name, [last, mean, p95]): (&'static str, [f64; 3])| (name, json!({"last": last, "avg": mean, "p95": p95}));
    Ok(respond_json(&json!({"metrics": api.host.machine.figures.summary().into_iter().map(metric).collect::<Value>()})))
}

pub fn diagnose(api: &Api, _: &Call) -> Answer {
    let checks = diagnosis::diagnose(&*api.host.machine.desktop, &api.host.home);
    let failed = checks.iter().filter(|check| !check.ok).count();
    Ok(respond_json(&json!({"ok": failed == 0, "count": checks.len(), "failed": failed, "checks": checks})))
}

pub fn export(api: &Api, _: &Call) -> Answer {
    Ok(respond_json(&bundle::export(&api.host.home, api.permissions.contains(Permission::Shell)).map_err(internal)?))
}

pub fn import(api: &Api, call: &Call) -> Answer {
    // Settings can grant anything, and jobs do anything, so this takes the permission that can do so anyway.
    let report = bundle::import(&api.host.home, &call.body).map_err(bad)?;
    api.host.jobs.iter().try_for_each(|jobs| jobs.reload()).map_err(internal)?;
    Ok(respond_json(&report))
}
