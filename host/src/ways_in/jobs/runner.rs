//! Runs a job once, and enters that in the history.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::{ALLOW_IT, Cancel, MAX_PLAN_BYTES, SET_IT};
use farhand_desktop::{Desktop, Home, read_text};
use farhand_plugins::{FileAccess, History};
use farhand_protocol::{Permission, Permissions};
use serde_json::{Map, Value};

use super::Job;
use crate::automation::Automation;
use crate::settings::Settings;

pub const ALLOW_THE_JOB: &str = "add the job with that in its --allow list";

pub struct Runner {
    pub automation: Arc<Automation>,
    pub home: Home,
    files_root: PathBuf,
    viewers_may: Permissions,
}

impl Runner {
    pub fn new(automation: Arc<Automation>, home: &Home, settings: &Settings) -> Self {
        Self {
            automation,
            home: home.clone(),
            files_root: settings.files_root.clone(),
            viewers_may: settings.policy.permissions,
        }
    }

    /// Returns why it failed.
    pub fn run(
        &self,
        name: &str,
        job: &Job,
        source: &str,
        vars: Map<String, Value>,
        cancel: &Cancel,
    ) -> Result<(), String> {
        let _turn = self.take_turn(name)?;
        let perform = || {
            self.perform(name, job, vars, cancel)
                .map_err(|why| format!("{}: {}", job.plan.display(), self.advise(job, &why)))
        };
        let may_look = job.permissions.contains(Permission::View);
        Entry {
            source,
            name,
            plan: &job.plan.to_string_lossy(),
            may_look,
        }
        .of(&self.automation, cancel, perform)
    }

    /// `why`, with the remedy for a missing permission that fits this job.
    fn advise(&self, job: &Job, why: &str) -> String {
        let remedy = match self.standing(job).1 {
            FileAccess::Under(_) => "a plan in the files root needs it in the --allow list of both job and host",
            _ => ALLOW_THE_JOB,
        };
        why.replace(ALLOW_IT, remedy)
            .replace(SET_IT, &format!("{SET_IT}, or add the job again with that variable"))
    }

    /// No two runs of a job overlap, whichever process starts them.
    fn take_turn(&self, name: &str) -> Result<Option<File>, String> {
        let path = self.home.private_file(&format!("jobs/{name}.lock")).ok();
        let Some(file) = path.and_then(|path| File::open(path).ok()) else {
            return Ok(None);
        };

        match file.try_lock() {
            Err(std::fs::TryLockError::WouldBlock) => Err("it is running already; wait for that run to end".to_owned()),
            _ => Ok(Some(file)),
        }
    }

    fn perform(&self, name: &str, job: &Job, vars: Map<String, Value>, cancel: &Cancel) -> Result<(), String> {
        let (permissions, files) = self.standing(job);
        let source = read_text(&job.plan, MAX_PLAN_BYTES).map_err(|error| error.to_string())?;
        let mut desk = self.automation.desk(files).by(&format!("the job {name}"));
        let plan = self
            .automation
            .parse(&source, permissions)
            .inspect_err(|error| desk.witness.note_refusal(error));
        let plan = plan.map_err(|error| error.to_string())?;
        if !matches!(desk.files, FileAccess::Under(_)) {
            desk.workshop.distrust(self.files_root.clone());
        }

        let mut run = desk.run(permissions);
        run.vars = job.vars.clone().into_iter().chain(vars).collect();
        (run.keep_going, run.cancel) = (job.keep_going, cancel.clone());
        run.timeout = job
            .timeout_seconds
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());

        plan.run(run, &mut drop).error.map_or(Ok(()), Err)
    }

    /// Viewers can rewrite a plan that lies in the files root, so it may do no more than theirs.
    fn standing(&self, job: &Job) -> (Permissions, FileAccess) {
        if !FileAccess::Anywhere.leads_through(&job.plan, &self.files_root) {
            return (job.permissions, FileAccess::From(job.folder.clone()));
        }

        (
            job.permissions
                .iter()
                .filter(|&it| self.viewers_may.contains(it))
                .collect(),
            FileAccess::Under(self.files_root.clone()),
        )
    }
}

/// A run, as the history has it.
pub struct Entry<'a> {
    pub source: &'a str,
    pub name: &'a str,
    pub plan: &'a str,
    pub may_look: bool,
}

impl Entry<'_> {
    /// Does `work` and enters it. A history that cannot be written does not keep it from running.
    pub fn of(
        &self,
        automation: &Arc<Automation>,
        cancel: &Cancel,
        work: impl FnOnce() -> Result<(), String>,
    ) -> Result<(), String> {
        let (
            Self {
                source,
                name,
                plan,
                may_look,
            },
            Some(home),
        ) = (self, &automation.home)
        else {
            return work();
        };

        let history = History::open(home);
        let last = history
            .iter()
            .flat_map(|it| it.list(1, Some(source), Some(name)))
            .flatten()
            .next();
        let entry = history.and_then(|it| Ok((it.begin(source, name, plan)?, it)));
        let result = work();
        let error = result.as_ref().err().map(String::as_str);
        let news = error.filter(|_| !cancel.is_cancelled());
        let picture = news
            .filter(|_| *may_look)
            .and_then(|_| screenshot(&*automation.desktop));
        let complain = |why: String| log::warn!("a run of job {name} is not in the history: {why}");
        entry
            .and_then(|(id, history)| history.end(id, error, picture.as_deref()))
            .unwrap_or_else(complain);

        // A job that goes on failing is told of once. Whoever runs one by hand sees it fail.
        if let Some(why) = news.filter(|_| *source != "manual" && last.is_none_or(|it| it.status != "error")) {
            notify(automation, home, name, why)
                .unwrap_or_else(|why| log::warn!("nobody was told of job {name}: {why}"));
        }
        result
    }
}

fn notify(automation: &Arc<Automation>, home: &Home, job: &str, why: &str) -> Result<(), String> {
    const PLAN: &str = r#"[["FA_notify_send", ["${subject}", "${why}", "error"]]]"#;
    if farhand_pack::Settings::load(&home.config_file())?.sinks.is_empty() {
        return Ok(());
    }

    let subject = format!("The job {job} has failed on {}", farhand_desktop::machine_name());
    let mut run = automation
        .desk(FileAccess::Anywhere)
        .by(&format!("the job {job}"))
        .run(Permissions::all());
    run.vars
        .extend([("subject".to_owned(), subject.into()), ("why".to_owned(), why.into())]);

    let plan = automation
        .parse(PLAN, Permissions::all())
        .map_err(|error| error.to_string())?;
    plan.run(run, &mut drop).error.map_or(Ok(()), Err)
}

fn screenshot(desktop: &dyn Desktop) -> Option<Vec<u8>> {
    let mut screen = desktop.screen().ok()?;
    let frame = screen.capture(&mut Vec::new()).ok()?;
    frame.to_png(frame.bounds()).ok()
}
