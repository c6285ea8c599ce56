//! The routes that tell of the host itself.

use farhand_actions::terminal::{Exit, Failure};
use farhand_plugins::History;
use farhand_protocol::Permission;
use serde_json::{Value, json};

use super::http::{Refusal, respond_json};
use super::routes::Answer;
use super::{Api, Call, bad, internal};
use crate::audit::Log;
use crate::bundle::Class;
use crate::figures::Summary;
use crate::jobs::{self, Job, Trigger};
use crate::status::Status;
use crate::{bundle, diagnosis};

const MAX_ROWS: u32 = 10_000;

pub fn health(_: &Api, _: &Call) -> Answer {
    Ok(respond_json(&json!({"status": "ok"})))
}

pub fn sessions(Api { host, desk, .. }: &Api, _: &Call) -> Answer {
    let own = json!({"running": true, "port": host.port, "connected_clients": host.machine.roster.count(), "host_id": host.id.to_string()});
    Ok(respond_json(
        &json!({"host": own, "viewer": desk.workshop.viewer_status()}),
    ))
}

pub fn status(api: &Api, _: &Call) -> Answer {
    Ok(respond_json(&json!(Status::of(&api.host))))
}

pub fn jobs(api: &Api, _: &Call) -> Answer {
    let history = History::open(&api.host.home).map_err(internal)?;
    let describe = |(name, job): (String, Job)| {
        let interval = if let Trigger::Interval { seconds } = job.trigger {
            seconds
        } else {
            0.0
        };
        Ok(json!({
            "job_id": name, "script_path": job.plan, "interval_seconds": interval,
            "is_cron": matches!(job.trigger, Trigger::Cron { .. }), "repeat": !job.is_once,
            "runs": history.count(&name).map_err(internal)?, "enabled": !job.is_paused, "trigger": job.trigger.to_string(),
        }))
    };

    let all: Result<Value, Refusal> = jobs::load(&api.host.home)
        .map_err(internal)?
        .into_iter()
        .map(describe)
        .collect();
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
    let rows = audit_log(api)?
        .list(call.text("event_type"), call.text("host_id"), limit)
        .map_err(internal)?;
    Ok(respond_json(&json!({"count": rows.len(), "rows": rows})))
}

pub fn audit_verify(api: &Api, _: &Call) -> Answer {
    let mut log = audit_log(api)?;
    Ok(respond_json(
        &log.verify()
            .and_then(|verdict| Ok(verdict.to_json(log.count()?)))
            .map_err(internal)?,
    ))
}

pub fn samples(api: &Api, call: &Call) -> Answer {
    let samples = api.desk.automation.figures.recent(call.number("n", 60)? as usize);
    Ok(respond_json(&json!({"count": samples.len(), "samples": samples})))
}

pub fn summary(api: &Api, _: &Call) -> Answer {
    let metric = |(name, Summary { last, mean, p95 })| (name, json!({"last": last, "avg": mean, "p95": p95}));
    Ok(respond_json(
        &json!({"metrics": api.desk.automation.figures.of_all().into_iter().map(metric).collect::<Value>()}),
    ))
}

pub fn diagnose(api: &Api, _: &Call) -> Answer {
    Ok(respond_json(&diagnosis::to_json(
        &tokio::runtime::Handle::current().block_on(diagnosis::diagnose(&api.host)),
    )))
}

pub fn export(api: &Api, _: &Call) -> Answer {
    let class = if api.permissions.contains(Permission::Shell) {
        Class::Jobs
    } else {
        Class::Rules
    };
    Ok(respond_json(&bundle::export(&api.host.home, class).map_err(internal)?))
}

/// Settings can grant anything, and jobs do anything, so this takes the permission that can do so anyway.
pub fn import(api: &Api, call: &Call) -> Answer {
    let refusal = |why: Failure| {
        if why.exit() == Exit::Usage {
            bad(why)
        } else {
            internal(why)
        }
    };

    let report = bundle::import(&api.host.home, &call.body, false).map_err(refusal)?;
    call.witness
        .note("settings", format_args!("config import: {}", report.written.join(", ")));
    api.host
        .jobs
        .iter()
        .try_for_each(|jobs| jobs.reload())
        .map_err(internal)?;

    Ok(respond_json(&json!(report)))
}
