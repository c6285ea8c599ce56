//! Duties: the watchers, schedules and monitors that plans have started. Unlike jobs, they end with this process.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_actions::{Body, Cancel, Context, Routine, Run, Stop};
use farhand_pack::fail;
use farhand_plugins::FileAccess;
use farhand_protocol::{Permission, Permissions, printable};
use serde_json::{Value, json};

use super::runner::Entry;
use crate::automation::Desk;
use crate::lock;
use crate::roster::RunningPlan;

const MAX_DUTIES: usize = 64;
/// How often a viewer's duty checks that the viewer has not been shut out.
const PASS_CHECK: Duration = Duration::from_secs(1);
/// All that a remote caller without `shell` can leave behind. So it does not see or work the desktop once it has gone.
const LASTING: [Permission; 3] = [Permission::Plans, Permission::Files, Permission::Network];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Watcher,
    Schedule,
    Monitor,
}

impl Kind {
    fn word(self) -> &'static str {
        match self {
            Self::Watcher => "watcher",
            Self::Schedule => "schedule",
            Self::Monitor => "monitor",
        }
    }
}

#[derive(Default)]
pub struct Duties(Mutex<BTreeMap<(Kind, String), Started>>);

struct Started {
    duty: Arc<Duty>,
    thread: JoinHandle<()>,
}

pub struct Duty {
    kind: Kind,
    name: String,
    pub desk: Desk,
    pub permissions: Permissions,
    pub routine: Routine,
    pub stop: Cancel,
    /// For a remote caller's duty: what cancels its runs, and that flag's entry on the roster. A pause uses both up.
    runs: Mutex<Option<(Cancel, RunningPlan)>>,
    pub status: Mutex<Value>,
}

/// What a caller's duties may do, and whether they are confined to the files root.
fn standing(context: &mut Context<'_>) -> Result<(Desk, Permissions, bool), Stop> {
    let all = context.permissions();
    let desk = context.resource::<Desk>()?.successor();
    let is_confined = matches!(desk.files, FileAccess::Under(_));
    let is_trusted = !is_confined || all.contains(Permission::Shell);
    Ok((
        desk,
        all.iter().filter(|it| is_trusted || LASTING.contains(it)).collect(),
        is_confined,
    ))
}

impl Duty {
    /// `status` is an object, to which what all duties tell is added.
    pub fn new(context: &mut Context<'_>, kind: Kind, name: &str, steps: Body, status: Value) -> Result<Self, Stop> {
        let (desk, permissions, _) = standing(context)?;
        let routine = context.routine(steps)?;
        if let Some(lacking) = routine.needs().iter().find(|&it| !permissions.contains(it)) {
            fail!(
                "steps that outlast a session can use `{lacking}` only for a caller with `shell`; take them out, or add a job"
            );
        }

        if !(1..=64).contains(&name.chars().count()) || printable(name) != name {
            fail!("a name has from 1 to 64 printable characters; choose another");
        }

        let all = json!({"name": name, "actions": routine.count(), "running": true, "runs": 0, "last_run": null, "last_error": null});
        let status = [all, status]
            .iter()
            .filter_map(Value::as_object)
            .flat_map(Clone::clone)
            .collect::<Value>()
            .into();

        let desk = desk.by(&format!("the {} {name}", kind.word()));
        Ok(Self {
            kind,
            name: name.to_owned(),
            desk,
            permissions,
            routine,
            stop: Cancel::default(),
            runs: Mutex::default(),
            status,
        })
    }

    /// Starts `watch` on a thread of its own, and returns the status.
    pub fn start(self, watch: impl FnOnce(&Self) -> Result<(), String> + Send + 'static) -> Result<Value, Stop> {
        let duties = self.desk.automation.duties.clone();
        let key = (self.kind, self.name.clone());
        let status = self.status();
        let mut all = lock(&duties.0);
        if all.contains_key(&key) {
            fail!(
                "there is a {} `{}` already; stop it, or choose another name",
                self.kind.word(),
                self.name
            );
        }

        if all.len() >= MAX_DUTIES {
            fail!("the limit is {MAX_DUTIES} watchers, schedules and monitors; stop one");
        }

        let duty = Arc::new(self);
        let own = duty.clone();
        let thread = std::thread::Builder::new().spawn(move || {
            if let Err(why) = watch(&own) {
                own.halt(why);
            }
        })?;
        all.insert(
            key,
            Started {
                duty: duty.clone(),
                thread,
            },
        );

        if duty.desk.pass.is_some() {
            std::thread::spawn(move || duty.end_with_viewer());
        }
        Ok(status)
    }

    /// Whether the host's user has shut out the viewer that started it, or taken away a permission that it has.
    fn is_withdrawn(&self) -> bool {
        let Some(pass) = &self.desk.pass else { return false };
        pass.is_withdrawn() || self.permissions.iter().any(|it| !pass.permissions().contains(it))
    }

    /// Waits until it is stopped or withdrawn, and in the second case removes it.
    fn end_with_viewer(&self) {
        while !self.stop.wait(PASS_CHECK) {
            if self.is_withdrawn() {
                log::info!(
                    "the {} {} has ended, as its viewer may no longer run it",
                    self.kind.word(),
                    self.name
                );
                self.desk.automation.duties.take(|duty| std::ptr::eq(duty, self));
            }
        }
    }

    fn status(&self) -> Value {
        lock(&self.status).clone()
    }

    /// Notes that its trigger cannot come, in its status, the log and the history. That also notifies the owner.
    pub fn halt(&self, why: String) {
        let mut status = lock(&self.status);
        status["running"] = false.into();
        status["last_error"] = why.as_str().into();
        drop(status);
        let _ = self.enter_in_history(|| Err(why));
    }

    /// Notes that its trigger can come again.
    pub fn resume(&self) {
        let status = &mut *lock(&self.status);
        status["running"] = (!self.stop.is_cancelled()).into();
        status["last_error"] = Value::Null;
    }

    /// One that a pause of the host holds up, as it does its caller.
    pub fn is_held(&self) -> bool {
        self.is_remote() && (self.desk.automation.roster.is_paused() || self.is_withdrawn())
    }

    fn is_remote(&self) -> bool {
        matches!(self.desk.files, FileAccess::Under(_))
    }

    /// What cancels a new run: stopping the duty, and for a remote caller's duty also a pause.
    fn run_cancel(&self) -> Cancel {
        let mut runs = lock(&self.runs);
        if !self.is_remote() || self.stop.is_cancelled() {
            return self.stop.clone();
        }

        if let Some((cancel, _)) = runs.as_ref().filter(|(cancel, _)| !cancel.is_cancelled()) {
            return cancel.clone();
        }

        let cancel = Cancel::default();
        match self.desk.automation.roster.begin_plan(&cancel) {
            Ok(entry) => *runs = Some((cancel.clone(), entry)),
            Err(_) => cancel.cancel(),
        }
        cancel
    }

    pub fn new_run(&self) -> Run {
        let mut run = self.desk.run(self.permissions);
        run.cancel = self.run_cancel();
        run
    }

    pub fn run_steps(&self, run: Run) -> Result<(), String> {
        self.routine
            .run(&self.desk.automation.registry, self.permissions, run)
            .error
            .map_or(Ok(()), Err)
    }

    /// Does `work` as one run, which the history has as a job's.
    pub fn perform(&self, work: impl FnOnce() -> Result<(), String>) {
        if self.is_held() {
            return;
        }

        let started = jiff::Timestamp::now().to_string();
        let result = self.enter_in_history(work);
        let status = &mut *lock(&self.status);
        status["runs"] = (status["runs"].as_u64().unwrap_or(0) + 1).into();
        status["last_run"] = started.into();

        // A run that succeeds does not hide why no more will come.
        if status["running"] == true || result.is_err() {
            status["last_error"] = result.err().into();
        }
    }

    fn enter_in_history(&self, work: impl FnOnce() -> Result<(), String>) -> Result<(), String> {
        let name = format!("{}:{}", self.kind.word(), self.name);
        let source = if self.kind == Kind::Schedule {
            "scheduler"
        } else {
            "trigger"
        };
        let entry = Entry {
            source,
            name: &name,
            plan: "",
            may_look: false,
        };

        entry
            .of(&self.desk.automation, &self.stop, work)
            .inspect_err(|why| log::warn!("{name} failed: {}", printable(why)))
    }
}

impl Duties {
    /// The statuses of those of a kind, and perhaps a name, that the caller could have started. With `stops` they end.
    pub fn select(context: &mut Context<'_>, kind: Kind, name: Option<&str>, stops: bool) -> Result<Vec<Value>, Stop> {
        let (desk, permissions, is_confined) = standing(context)?;
        let is_meant = |duty: &Duty| {
            let is_within = !is_confined || matches!(duty.desk.files, FileAccess::Under(_));
            let is_weaker = duty.permissions.iter().all(|it| permissions.contains(it));
            duty.kind == kind && name.is_none_or(|name| name == duty.name) && is_within && is_weaker
        };
        let duties = &desk.automation.duties;
        let statuses: Vec<Value> = match stops {
            true => duties.take(is_meant).iter().map(|it| it.duty.status()).collect(),
            false => lock(&duties.0)
                .values()
                .filter(|it| is_meant(&it.duty))
                .map(|it| it.duty.status())
                .collect(),
        };

        match name.filter(|_| statuses.is_empty()) {
            Some(name) => fail!("there is no {} `{name:.80}`; check the name", kind.word()),
            None => Ok(statuses),
        }
    }

    fn take(&self, is_meant: impl Fn(&Duty) -> bool) -> Vec<Started> {
        let taken: Vec<Started> = lock(&self.0)
            .extract_if(.., |_, it| is_meant(&it.duty))
            .map(|(_, it)| it)
            .collect();
        for Started { duty, .. } in &taken {
            duty.stop.cancel();
            if let Some((cancel, _)) = lock(&duty.runs).take() {
                cancel.cancel();
            }
            lock(&duty.status)["running"] = false.into();
        }
        taken
    }

    /// Each one's name, as the history has it, and its trigger.
    pub fn list(&self) -> Vec<(String, String)> {
        let row = |((kind, name), started): (&(Kind, String), &Started)| {
            let status = started.duty.status();
            let trigger = ["cron", "path", "target"]
                .iter()
                .find_map(|key| Some(format!("{key} {}", status[key].as_str()?)));
            let mut trigger = trigger.unwrap_or_default();
            if let Some(why) = status["last_error"].as_str().filter(|_| status["running"] == false) {
                trigger += &format!(" (not running: {why})");
            }

            (format!("{}:{name}", kind.word()), trigger)
        };

        lock(&self.0).iter().map(row).collect()
    }

    /// By such a name. Returns whether there was one.
    pub fn remove(&self, name: &str) -> bool {
        !self
            .take(|duty| name.split_once(':') == Some((duty.kind.word(), &duty.name)))
            .is_empty()
    }

    /// Cancels all, and waits for them.
    pub fn stop(&self) {
        self.take(|_| true).into_iter().for_each(|it| drop(it.thread.join()));
    }
}
