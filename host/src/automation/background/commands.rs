//! The plan commands that start, list and stop background tasks. Their doc comments are shown to users.

use std::path::{Path, PathBuf};
use std::time::Duration;

use farhand_actions::{Body, Command, Context, Registry, Stop};
use farhand_pack::fail;
use farhand_pack::types::{OneOrMany, Seconds, brief, default_true};
use farhand_plugins::FileAccess;
use farhand_protocol::Permission;
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::tasks::{BackgroundTask, BackgroundTasks, TaskKind};
use crate::automation::triggers::{Change, FileEvent, FileWatcher, changed_variable, watch_clock};
use crate::state::jobs::Trigger;
use crate::support::lock;

/// How many runs of a schedule may overlap.
const MAX_OVERLAP: usize = 8;
/// The kinds of difference between a folder and its manifest.
const DRIFT_KINDS: [&str; 3] = ["missing", "modified", "extra"];

pub fn register(registry: &mut Registry) {
    registry
        .add::<StartWatcher>()
        .add::<StopWatcher>()
        .add::<StopWatchers>()
        .add::<ListWatchers>();

    registry
        .add::<AddSchedule>()
        .add::<RemoveSchedule>()
        .add::<RemoveSchedules>()
        .add::<ListSchedules>();

    registry
        .add::<StartMonitor>()
        .add::<StopMonitor>()
        .add::<MonitorStatus>();
}

/// Run steps whenever files have changed and then rested for half a second, with their paths as `${changed}`. Returns
/// its status.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct StartWatcher {
    name: String,
    path: PathBuf,
    action_list: Body,
    /// Of `created`, `modified`, `deleted` and `moved`; the first two if it is not given.
    events: Option<OneOrMany<Change>>,
    #[serde(default = "default_true")]
    recursive: bool,
}

impl Command for StartWatcher {
    const NAME: &str = "FA_watch_start";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut events = self.events.map(OneOrMany::all).unwrap_or_default();
        if events.is_empty() {
            events = vec![Change::Created, Change::Modified];
        }

        let details = json!({"path": self.path, "events": events, "recursive": self.recursive});
        let task = BackgroundTask::new(context, TaskKind::Watcher, &self.name, self.action_list, details)?;

        let path = task.caller.files.resolve(&self.path)?;
        let is_wanted = move |change: &Change| events.contains(change);
        let watcher = FileWatcher::start(&path, self.recursive, is_wanted).map_err(Stop::Failed)?;
        let base = match &task.caller.files {
            FileAccess::Under(root) => root.clone(),
            _ => PathBuf::new(),
        };

        task.start(move |task| {
            watcher.run(&task.stop, &mut |event| match event {
                FileEvent::Changed(changed) => {
                    let mut run = task.new_run();
                    run.vars = changed_variable(changed, &base);
                    task.record_run(|| task.run_steps(run));
                }
                FileEvent::Gone(reason) => task.report_trigger_lost(reason),
                FileEvent::Back => task.report_trigger_restored(),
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
        BackgroundTasks::stop_selected(context, TaskKind::Watcher, Some(&self.name))
            .map(|mut statuses| statuses.remove(0))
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
        BackgroundTasks::stop_selected(context, TaskKind::Watcher, None).map(Value::from)
    }
}

/// Returns `{name, actions, running, runs, last_run, last_error, path, events, recursive}` for each watcher.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ListWatchers {}

impl Command for ListWatchers {
    const NAME: &str = "FA_watch_list";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        BackgroundTasks::statuses(context, TaskKind::Watcher, None).map(Value::from)
    }
}

/// Run steps at the times of a cron expression. Returns its status.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AddSchedule {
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

impl Command for AddSchedule {
    const NAME: &str = "FA_schedule_add";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let details = json!({
            "cron": self.cron_expression,
            "allow_overlap": self.allow_overlap,
            "timezone": self.timezone,
            "timeout": self.timeout,
        });
        let trigger = Trigger::Cron {
            expression: self.cron_expression,
            zone: self.timezone,
        };
        trigger.due(Timestamp::now(), Timestamp::now()).map_err(Stop::Failed)?;

        let max_runs = if self.allow_overlap { MAX_OVERLAP } else { 1 };
        let timeout = self.timeout.map(|seconds| seconds.0);
        let task = BackgroundTask::new(context, TaskKind::Schedule, &self.name, self.action_list, details)?;
        task.start(move |task| run_schedule(task, &trigger, max_runs, timeout))
    }
}

/// Starts a run each time that `trigger` is due, unless `max_runs` are still going.
fn run_schedule(
    task: &BackgroundTask,
    trigger: &Trigger,
    max_runs: usize,
    timeout: Option<Duration>,
) -> Result<(), String> {
    let run_once = || {
        let mut run = task.new_run();
        run.timeout = timeout;
        task.record_run(|| task.run_steps(run));
    };

    std::thread::scope(|scope| {
        let mut threads: Vec<std::thread::ScopedJoinHandle<'_, ()>> = Vec::new();
        watch_clock(trigger, Timestamp::now(), &task.stop, &mut || {
            threads.retain(|thread| !thread.is_finished());
            if threads.len() < max_runs
                && let Ok(thread) = std::thread::Builder::new().spawn_scoped(scope, run_once)
            {
                threads.push(thread);
            }
        })
    })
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
        BackgroundTasks::stop_selected(context, TaskKind::Schedule, Some(&self.name))
            .map(|mut statuses| statuses.remove(0))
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
        BackgroundTasks::stop_selected(context, TaskKind::Schedule, None).map(Value::from)
    }
}

/// Returns `{name, actions, running, runs, last_run, last_error, cron, allow_overlap, timezone, timeout}` for each
/// schedule.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ListSchedules {}

impl Command for ListSchedules {
    const NAME: &str = "FA_schedule_list";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        BackgroundTasks::statuses(context, TaskKind::Schedule, None).map(Value::from)
    }
}

/// Check a folder against its manifest again and again. A file that is missing or modified makes that run fail, and so
/// is notified. Returns its status.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct StartMonitor {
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

impl Command for StartMonitor {
    const NAME: &str = "FA_integrity_watch_start";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        if self.interval.0 < Duration::from_millis(100) {
            fail!("the interval is below 0.1 s; give a longer one");
        }

        let arguments = json!([self.target, self.baseline]);
        context.call("FA_verify_manifest", &arguments)?;

        let details =
            json!({"target": self.target, "baseline": self.baseline, "interval": self.interval, "drift": null});
        let task = BackgroundTask::new(context, TaskKind::Monitor, &self.name, self.action_list, details)?;
        task.start(move |task| {
            while !task.stop.wait(self.interval.0) {
                task.record_run(|| check_folder(task, &self.target, &arguments));
            }
            Ok(())
        })
    }
}

/// One run of a monitor. It runs the task's steps if the differences have changed, and fails if a file is missing
/// or modified.
fn check_folder(task: &BackgroundTask, target: &Path, arguments: &Value) -> Result<(), String> {
    let drift = find_drift(task, arguments)?;
    let previous = std::mem::replace(&mut lock(&task.status)["drift"], drift.clone());
    let has_any = |kind: &str| drift[kind] != json!([]);

    if drift != previous && DRIFT_KINDS.into_iter().any(has_any) {
        let mut run = task.new_run();
        run.vars.insert("drift".to_owned(), drift.clone());
        task.run_steps(run)?;
    }

    let mut faults = Vec::new();
    for kind in ["missing", "modified"] {
        if has_any(kind) {
            faults.push(format!("{kind} {}", brief(&drift[kind])));
        }
    }
    if faults.is_empty() {
        return Ok(());
    }
    Err(format!("{} has changed: {}", target.display(), faults.join(", ")))
}

/// Compares the folder with its manifest, and returns the differences as `{missing, modified, extra}`.
fn find_drift(task: &BackgroundTask, arguments: &Value) -> Result<Value, String> {
    const PLAN: &str = r#"[["FA_verify_manifest", ["${it.0}", "${it.1}"], {"save_as": "it"}]]"#;

    let automation = task.caller.automation.without_command_rules();
    let plan = automation
        .parse(PLAN, task.permissions)
        .map_err(|error| error.to_string())?;
    let mut run = task.new_run();
    run.vars.insert("it".to_owned(), arguments.clone());
    run.observer = None;

    let outcome = plan.run(run, &mut drop);
    if let Some(error) = outcome.error {
        return Err(error);
    }

    let report = &outcome.vars["it"];
    Ok(DRIFT_KINDS
        .into_iter()
        .map(|kind| (kind, report[kind].clone()))
        .collect())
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
        BackgroundTasks::stop_selected(context, TaskKind::Monitor, Some(&self.name))
            .map(|mut statuses| statuses.remove(0))
    }
}

/// Returns `{name, actions, running, runs, last_run, last_error, target, baseline, interval, drift}` for each monitor,
/// or for the one that is named.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct MonitorStatus {
    name: Option<String>,
}

impl Command for MonitorStatus {
    const NAME: &str = "FA_integrity_status";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        BackgroundTasks::statuses(context, TaskKind::Monitor, self.name.as_deref()).map(Value::from)
    }
}
