//! Runs background tasks, each on a thread of its own, and keeps the list of them.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_actions::{Body, Cancel, Context, DetachedSteps, Run, Stop};
use farhand_pack::fail;

use farhand_protocol::{Permission, Permissions, printable};
use serde_json::{Value, json};

use crate::access::RunningPlan;
use crate::automation::{CallerContext, HistoryEntry, into_result};
use crate::support::lock;

const MAX_TASKS: usize = 64;
/// How often a viewer's task checks that the viewer's grant has not been withdrawn.
const GRANT_CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// The only permissions that the tasks of a remote caller without `shell` keep. So such a caller can neither see nor
/// control the desktop after it has left.
const UNTRUSTED_PERMISSIONS: [Permission; 3] = [Permission::Plans, Permission::Files, Permission::Network];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum TaskKind {
    Watcher,
    Schedule,
    Monitor,
}

impl TaskKind {
    fn name(self) -> &'static str {
        match self {
            Self::Watcher => "watcher",
            Self::Schedule => "schedule",
            Self::Monitor => "monitor",
        }
    }
}

/// The tasks of this process, by kind and name.
#[derive(Default)]
pub struct BackgroundTasks(Mutex<BTreeMap<(TaskKind, String), Started>>);

struct Started {
    task: Arc<BackgroundTask>,
    thread: JoinHandle<()>,
}

/// One watcher, schedule or monitor, with the steps that it runs.
pub struct BackgroundTask {
    kind: TaskKind,
    name: String,
    pub caller: CallerContext,
    pub permissions: Permissions,
    pub steps: DetachedSteps,
    pub stop: Cancel,
    /// For a remote caller's task: the flag that cancels its runs, and that flag's entry in the session registry. A
    /// pause uses both up.
    run_registration: Mutex<Option<(Cancel, RunningPlan)>>,
    pub status: Mutex<Value>,
}

/// Returns the context and the permissions that a task of this plan's caller gets.
fn task_rights(context: &mut Context<'_>) -> Result<(CallerContext, Permissions), Stop> {
    let granted = context.permissions();
    let caller = context.resource::<CallerContext>()?.for_background_task();

    let is_trusted = !caller.is_confined() || granted.contains(Permission::Shell);
    let is_kept = |permission: &Permission| is_trusted || UNTRUSTED_PERMISSIONS.contains(permission);
    Ok((caller, granted.iter().filter(is_kept).collect()))
}

impl BackgroundTask {
    /// `details` is an object with the fields of the status that are particular to this kind of task.
    pub fn new(
        context: &mut Context<'_>,
        kind: TaskKind,
        name: &str,
        body: Body,
        details: Value,
    ) -> Result<Self, Stop> {
        let (caller, permissions) = task_rights(context)?;
        let steps = context.detach(body)?;
        if let Some(lacking) = steps
            .needs()
            .iter()
            .find(|&permission| !permissions.contains(permission))
        {
            fail!(
                "steps that outlast a session can use `{lacking}` only for a caller with `shell`; \
                 take them out, or add a job"
            );
        }

        if !(1..=64).contains(&name.chars().count()) || printable(name) != name {
            fail!("a name has from 1 to 64 printable characters; choose another");
        }

        let mut status = json!({
            "name": name,
            "actions": steps.count(),
            "running": true,
            "runs": 0,
            "last_run": null,
            "last_error": null,
        });
        if let (Value::Object(status), Value::Object(details)) = (&mut status, details) {
            status.extend(details);
        }

        let caller = caller.with_origin(&format!("the {} {name}", kind.name()));
        Ok(Self {
            kind,
            name: name.to_owned(),
            caller,
            permissions,
            steps,
            stop: Cancel::default(),
            run_registration: Mutex::default(),
            status: Mutex::new(status),
        })
    }

    /// Starts `watch` on a thread of its own, and returns the status.
    pub fn start(self, watch: impl FnOnce(&Self) -> Result<(), String> + Send + 'static) -> Result<Value, Stop> {
        let tasks = self.caller.automation.tasks.clone();
        let key = (self.kind, self.name.clone());
        let status = self.status();
        let mut all = lock(&tasks.0);
        if all.contains_key(&key) {
            fail!(
                "there is a {} `{}` already; stop it, or choose another name",
                self.kind.name(),
                self.name
            );
        }

        if all.len() >= MAX_TASKS {
            fail!("the limit is {MAX_TASKS} watchers, schedules and monitors; stop one");
        }

        let task = Arc::new(self);
        let thread_task = task.clone();
        let thread = std::thread::Builder::new().spawn(move || {
            if let Err(reason) = watch(&thread_task) {
                thread_task.report_trigger_lost(reason);
            }
        })?;
        all.insert(
            key,
            Started {
                task: task.clone(),
                thread,
            },
        );

        if task.caller.grant.is_some() {
            std::thread::spawn(move || task.end_with_viewer());
        }
        Ok(status)
    }

    /// Whether the host's user has disconnected or revoked the viewer that started the task, or taken away a permission
    /// that the task has.
    fn is_withdrawn(&self) -> bool {
        let Some(grant) = &self.caller.grant else { return false };
        grant.is_withdrawn()
            || self
                .permissions
                .iter()
                .any(|permission| !grant.permissions().contains(permission))
    }

    /// Waits until the task is stopped, or removes it once its viewer's grant is withdrawn.
    fn end_with_viewer(&self) {
        while !self.stop.wait(GRANT_CHECK_INTERVAL) {
            if self.is_withdrawn() {
                log::info!(
                    "the {} {} has ended, as its viewer may no longer run it",
                    self.kind.name(),
                    self.name
                );
                self.caller.automation.tasks.take(|task| std::ptr::eq(task, self));
            }
        }
    }

    fn status(&self) -> Value {
        lock(&self.status).clone()
    }

    /// Reports that the task's trigger cannot fire: in its status, the log and the history. That also notifies the
    /// owner.
    pub fn report_trigger_lost(&self, reason: String) {
        let mut status = lock(&self.status);
        status["running"] = false.into();
        status["last_error"] = reason.as_str().into();
        drop(status);
        let _ = self.record_in_history(|| Err(reason));
    }

    /// Reports that the task's trigger can fire again.
    pub fn report_trigger_restored(&self) {
        let status = &mut *lock(&self.status);
        status["running"] = (!self.stop.is_cancelled()).into();
        status["last_error"] = Value::Null;
    }

    /// Whether the task must skip its runs. A pause blocks a remote caller's task, as it blocks that caller.
    pub fn is_blocked(&self) -> bool {
        self.caller.is_confined() && (self.caller.automation.sessions.is_paused() || self.is_withdrawn())
    }

    /// Returns the flag that cancels a new run. Stopping the task sets it, and for a remote caller's task so does a
    /// pause.
    fn run_cancel(&self) -> Cancel {
        let mut run_registration = lock(&self.run_registration);
        if !self.caller.is_confined() || self.stop.is_cancelled() {
            return self.stop.clone();
        }

        if let Some((cancel, _)) = &*run_registration
            && !cancel.is_cancelled()
        {
            return cancel.clone();
        }

        let cancel = Cancel::default();
        match self.caller.automation.sessions.begin_plan(&cancel) {
            Ok(entry) => *run_registration = Some((cancel.clone(), entry)),
            Err(_) => cancel.cancel(),
        }
        cancel
    }

    pub fn new_run(&self) -> Run {
        let mut run = self.caller.new_run(self.permissions);
        run.cancel = self.run_cancel();
        run
    }

    pub fn run_steps(&self, run: Run) -> Result<(), String> {
        let commands = &self.caller.automation.commands;
        into_result(self.steps.run(commands, self.permissions, run))
    }

    /// Does `work` as one run of the task, and records it in the status and the history.
    pub fn record_run(&self, work: impl FnOnce() -> Result<(), String>) {
        if self.is_blocked() {
            return;
        }

        let started = jiff::Timestamp::now().to_string();
        let result = self.record_in_history(work);
        let status = &mut *lock(&self.status);
        status["runs"] = (status["runs"].as_u64().unwrap_or(0) + 1).into();
        status["last_run"] = started.into();

        // A successful run must not clear the error that says why the trigger has stopped.
        if status["running"] == true || result.is_err() {
            status["last_error"] = result.err().into();
        }
    }

    fn record_in_history(&self, work: impl FnOnce() -> Result<(), String>) -> Result<(), String> {
        let name = format!("{}:{}", self.kind.name(), self.name);
        let source = if self.kind == TaskKind::Schedule {
            "scheduler"
        } else {
            "trigger"
        };
        let entry = HistoryEntry {
            source,
            name: &name,
            plan: "",
            saves_screenshot: false,
        };

        entry
            .record(&self.caller.automation, &self.stop, work)
            .inspect_err(|reason| log::warn!("{name} failed: {}", printable(reason)))
    }
}

impl BackgroundTasks {
    /// Returns the statuses of the tasks that the caller could have started, of one kind and perhaps with one name.
    pub fn statuses(context: &mut Context<'_>, kind: TaskKind, name: Option<&str>) -> Result<Vec<Value>, Stop> {
        let (tasks, selector) = Selector::new(context, kind, name)?;
        let all = lock(&tasks.0);

        let selected = all.values().filter(|started| selector.matches(&started.task));
        selector.check_found(selected.map(|started| started.task.status()).collect())
    }

    /// Stops the tasks that [`Self::statuses`] would list, and returns their statuses.
    pub fn stop_selected(context: &mut Context<'_>, kind: TaskKind, name: Option<&str>) -> Result<Vec<Value>, Stop> {
        let (tasks, selector) = Selector::new(context, kind, name)?;

        let stopped = tasks.take(|task| selector.matches(task));
        selector.check_found(stopped.iter().map(|started| started.task.status()).collect())
    }

    /// Removes the selected tasks from the list, and cancels them.
    fn take(&self, is_selected: impl Fn(&BackgroundTask) -> bool) -> Vec<Started> {
        let taken: Vec<Started> = lock(&self.0)
            .extract_if(.., |_, started| is_selected(&started.task))
            .map(|(_, started)| started)
            .collect();
        for Started { task, .. } in &taken {
            task.stop.cancel();
            if let Some((cancel, _)) = lock(&task.run_registration).take() {
                cancel.cancel();
            }
            lock(&task.status)["running"] = false.into();
        }
        taken
    }

    /// Lists each task's name, as the history has it, and its trigger.
    pub fn list(&self) -> Vec<(String, String)> {
        let row = |((kind, name), started): (&(TaskKind, String), &Started)| {
            let status = started.task.status();
            let trigger = ["cron", "path", "target"]
                .iter()
                .find_map(|key| Some(format!("{key} {}", status[key].as_str()?)));
            let mut trigger = trigger.unwrap_or_default();
            if let Some(reason) = status["last_error"].as_str().filter(|_| status["running"] == false) {
                trigger += &format!(" (not running: {reason})");
            }

            (format!("{}:{name}", kind.name()), trigger)
        };

        lock(&self.0).iter().map(row).collect()
    }

    /// Stops the task that [`Self::list`] gives this name. Returns false if there is none.
    pub fn remove(&self, name: &str) -> bool {
        let kind_and_name = name.split_once(':');
        let removed = self.take(|task| kind_and_name == Some((task.kind.name(), &task.name)));
        !removed.is_empty()
    }

    /// Cancels all tasks, and waits for them to end.
    pub fn stop_all(&self) {
        for started in self.take(|_| true) {
            let _ = started.thread.join();
        }
    }
}

/// Selects tasks for a caller. A caller sees no task that has more permissions or wider file access than its own.
struct Selector<'a> {
    kind: TaskKind,
    name: Option<&'a str>,
    permissions: Permissions,
    is_confined: bool,
}

impl<'a> Selector<'a> {
    /// Also returns the list to select from.
    fn new(
        context: &mut Context<'_>,
        kind: TaskKind,
        name: Option<&'a str>,
    ) -> Result<(Arc<BackgroundTasks>, Self), Stop> {
        let (caller, permissions) = task_rights(context)?;
        let selector = Self {
            kind,
            name,
            permissions,
            is_confined: caller.is_confined(),
        };
        Ok((caller.automation.tasks.clone(), selector))
    }

    fn matches(&self, task: &BackgroundTask) -> bool {
        let has_name = self.name.is_none_or(|name| name == task.name);
        let has_no_wider_access = !self.is_confined || task.caller.is_confined();
        let has_no_more_permissions = task
            .permissions
            .iter()
            .all(|permission| self.permissions.contains(permission));
        task.kind == self.kind && has_name && has_no_wider_access && has_no_more_permissions
    }

    /// Fails if a name was given and no task has it.
    fn check_found(&self, statuses: Vec<Value>) -> Result<Vec<Value>, Stop> {
        if let Some(name) = self.name
            && statuses.is_empty()
        {
            fail!("there is no {} `{name:.80}`; check the name", self.kind.name());
        }
        Ok(statuses)
    }
}
