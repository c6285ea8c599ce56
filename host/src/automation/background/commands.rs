//! The commands that start, list and stop duties.

use std::path::PathBuf;
use std::time::Duration;

use farhand_actions::{Body, Command, Context, Registry, Stop};
use farhand_pack::fail;
use farhand_pack::types::{Seconds, Several, brief, yes};
use farhand_plugins::FileAccess;
use farhand_protocol::Permission;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Trigger;
use super::changes::{Change, Changes, Event, variables};
use super::duties::{Duties, Duty, Kind};
use super::watch::by_clock;
use crate::lock;

/// How many runs of a schedule may overlap.
const MAX_OVERLAP: usize = 8;

pub fn register(registry: &mut Registry) {
    registry
        .add::<Watch>()
        .add::<StopWatcher>()
        .add::<StopWatchers>()
        .add::<Watchers>();

    registry
        .add::<Schedule>()
        .add::<RemoveSchedule>()
        .add::<RemoveSchedules>()
        .add::<Schedules>();

    registry.add::<Monitor>().add::<StopMonitor>().add::<Monitors>();
}

/// Run steps whenever files have changed and then rested for half a second, with their paths as `${changed}`. Returns
/// its status.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Watch {
    name: String,
    path: PathBuf,
    action_list: Body,
    /// Of `created`, `modified`, `deleted` and `moved`; the first two if it is not given.
    events: Option<Several<Change>>,
    #[serde(default = "yes")]
    recursive: bool,
}

impl Command for Watch {
    const NAME: &str = "FA_watch_start";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let events = self
            .events
            .map(Several::all)
            .filter(|it| !it.is_empty())
            .unwrap_or(vec![Change::Created, Change::Modified]);
        let status = json!({"path": self.path, "events": events, "recursive": self.recursive});
        let duty = Duty::new(context, Kind::Watcher, &self.name, self.action_list, status)?;
        let changes = Changes::under(&duty.desk.files.resolve(&self.path)?, self.recursive, move |it| {
            events.contains(it)
        })
        .map_err(Stop::Failed)?;
        let base = if let FileAccess::Under(root) = &duty.desk.files {
            root.clone()
        } else {
            PathBuf::new()
        };
        duty.start(move |duty| {
            changes.follow(&duty.stop, &mut |event| match event {
                Event::Changed(changed) => {
                    let mut run = duty.new_run();
                    run.vars = variables(changed, &base);
                    duty.perform(|| duty.run_steps(run));
                }
                Event::Gone(why) => duty.halt(why),
                Event::Back => duty.resume(),
            })
        })
    }
}

/// Stop a watcher. Returns its status.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct StopWatcher {
    name: String,
}

impl Command for StopWatcher {
    const NAME: &str = "FA_watch_stop";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Duties::select(context, Kind::Watcher, Some(&self.name), true).map(|mut all| all.remove(0))
    }
}

/// Stop all watchers. Returns their statuses.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct StopWatchers {}

impl Command for StopWatchers {
    const NAME: &str = "FA_watch_stop_all";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Duties::select(context, Kind::Watcher, None, true).map(Value::from)
    }
}

/// Returns `{name, actions, running, runs, last_run, last_error, path, events, recursive}` for each watcher.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Watchers {}

impl Command for Watchers {
    const NAME: &str = "FA_watch_list";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Duties::select(context, Kind::Watcher, None, false).map(Value::from)
    }
}

/// Run steps at the times of a cron expression. Returns its status.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Schedule {
    name: String,
    cron_expression: String,
    action_list: Body,
    /// Start a run while the last is still going, up to 8 at once. Otherwise that time is passed over.
    #[serde(default)]
    allow_overlap: bool,
    /// As in `Europe/Berlin`; this machine's if it is not given.
    timezone: Option<String>,
    /// For each run.
    timeout: Option<Seconds>,
}

impl Command for Schedule {
    const NAME: &str = "FA_schedule_add";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let status = json!({"cron": self.cron_expression, "allow_overlap": self.allow_overlap, "timezone": self.timezone, "timeout": self.timeout});
        let trigger = Trigger::Cron {
            expression: self.cron_expression,
            zone: self.timezone,
        };
        trigger.due(Timestamp::now(), Timestamp::now()).map_err(Stop::Failed)?;

        let most = if self.allow_overlap { MAX_OVERLAP } else { 1 };
        Duty::new(context, Kind::Schedule, &self.name, self.action_list, status)?.start(move |duty| {
            let once = || {
                let mut run = duty.new_run();
                run.timeout = self.timeout.map(|it| it.0);
                duty.perform(|| duty.run_steps(run));
            };
            std::thread::scope(|threads| {
                let mut going: Vec<std::thread::ScopedJoinHandle<'_, ()>> = Vec::new();
                by_clock(&trigger, Timestamp::now(), &duty.stop, &mut || {
                    going.retain(|it| !it.is_finished());
                    if going.len() < most {
                        going.extend(std::thread::Builder::new().spawn_scoped(threads, once));
                    }
                })
            })
        })
    }
}

/// Remove a schedule. Returns its status.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RemoveSchedule {
    name: String,
}

impl Command for RemoveSchedule {
    const NAME: &str = "FA_schedule_remove";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Duties::select(context, Kind::Schedule, Some(&self.name), true).map(|mut all| all.remove(0))
    }
}

/// Remove all schedules. Returns their statuses.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RemoveSchedules {}

impl Command for RemoveSchedules {
    const NAME: &str = "FA_schedule_remove_all";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Duties::select(context, Kind::Schedule, None, true).map(Value::from)
    }
}

/// Returns `{name, actions, running, runs, last_run, last_error, cron, allow_overlap, timezone, timeout}` for each
/// schedule.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Schedules {}

impl Command for Schedules {
    const NAME: &str = "FA_schedule_list";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Duties::select(context, Kind::Schedule, None, false).map(Value::from)
    }
}

/// Check a folder against its manifest again and again. A file that is missing or modified makes that run fail, and so
/// is notified. Returns its status.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Monitor {
    name: String,
    target: PathBuf,
    /// As FA_write_manifest makes it.
    baseline: PathBuf,
    #[serde(default = "Seconds::millis::<60_000>")]
    interval: Seconds,
    /// Steps for when the differences have changed, which they get as `${drift}`.
    #[serde(default)]
    action_list: Body,
}

/// The differences, as `{missing, modified, extra}`.
fn drift(duty: &Duty, arguments: &Value) -> Result<Value, String> {
    const PLAN: &str = r#"[["FA_verify_manifest", ["${it.0}", "${it.1}"], {"save_as": "it"}]]"#;

    let plan = duty
        .desk
        .automation
        .parse(PLAN, duty.permissions)
        .map_err(|error| error.to_string())?;
    let mut run = duty.new_run();
    (run.vars, run.observer) = ([("it".to_owned(), arguments.clone())].into_iter().collect(), None);

    let outcome = plan.run(run, &mut drop);
    let part = |key| (key, outcome.vars["it"][key].clone());
    outcome.error.clone().map_or_else(
        || Ok(["missing", "modified", "extra"].map(part).into_iter().collect()),
        Err,
    )
}

impl Command for Monitor {
    const NAME: &str = "FA_integrity_watch_start";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        if self.interval.0 < Duration::from_millis(100) {
            fail!("the interval is below 0.1 s; give a longer one");
        }

        let arguments = json!([self.target, self.baseline]);
        context.call("FA_verify_manifest", &arguments)?;

        let status =
            json!({"target": self.target, "baseline": self.baseline, "interval": self.interval, "drift": null});
        Duty::new(context, Kind::Monitor, &self.name, self.action_list, status)?.start(move |duty| {
            while !duty.stop.wait(self.interval.0) {
                duty.perform(|| {
                    let drift = drift(duty, &arguments)?;
                    let is_news = std::mem::replace(&mut lock(&duty.status)["drift"], drift.clone()) != drift;
                    let has = |key: &&str| drift[key] != json!([]);
                    if is_news && ["missing", "modified", "extra"].iter().any(has) {
                        let mut run = duty.new_run();
                        run.vars.insert("drift".to_owned(), drift.clone());
                        duty.run_steps(run)?;
                    }

                    let told: Vec<_> = ["missing", "modified"]
                        .into_iter()
                        .filter(has)
                        .map(|key| format!("{key} {}", brief(&drift[key])))
                        .collect();
                    if told.is_empty() {
                        Ok(())
                    } else {
                        Err(format!("{} has changed: {}", self.target.display(), told.join(", ")))
                    }
                });
            }
            Ok(())
        })
    }
}

/// Stop a monitor. Returns its status.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct StopMonitor {
    name: String,
}

impl Command for StopMonitor {
    const NAME: &str = "FA_integrity_watch_stop";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Duties::select(context, Kind::Monitor, Some(&self.name), true).map(|mut all| all.remove(0))
    }
}

/// Returns `{name, actions, running, runs, last_run, last_error, target, baseline, interval, drift}` for each monitor,
/// or for the one that is named.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Monitors {
    name: Option<String>,
}

impl Command for Monitors {
    const NAME: &str = "FA_integrity_status";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Duties::select(context, Kind::Monitor, self.name.as_deref(), false).map(Value::from)
    }
}
