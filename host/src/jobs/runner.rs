//! Runs a job once, and enters that in the history.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::{Cancel, MAX_PLAN_BYTES};
use farhand_desktop::{Desktop, Home, read_text};
use farhand_plugins::{FileAccess, History};
use farhand_protocol::{Permission, Permissions};
use serde_json::{Map, Value};

use super::Job;
use crate::automation::Automation;
use crate::settings::Settings;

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

    /// Returns why it failed. A history that cannot be written does not keep a job from running.
    pub fn run(
        &self,
        name: &str,
        job: &Job,
        source: &str,
        vars: Map<String, Value>,
        cancel: &Cancel,
    ) -> Result<(), String> {
        let _turn = self.take_turn(name)?;
        let complain = |why: &String| log::warn!("a run of job {name} is not in the history: {why}");
        let entry =
            History::open(&self.home).and_then(|it| Ok((it.begin(source, name, &job.plan.to_string_lossy())?, it)));
        let result = self.perform(name, job, vars, cancel).map_err(|why| format!("{}: {why}", job.plan.display()));
        let may_look = result.is_err() && !cancel.is_cancelled() && job.permissions.contains(Permission::View);
        let picture = may_look.then(|| screenshot(&*self.automation.desktop)).flatten();
        let error = result.as_ref().err().map(String::as_str);
        let _ = entry.and_then(|(id, history)| history.end(id, error, picture.as_deref())).inspect_err(complain);
        result
    }

    /// No two runs of a job overlap, whichever process starts them.
    fn take_turn(&self, name: &str) -> Result<Option<File>, String> {
        let path = self.home.private_file(&format!("jobs/{name}.lock")).ok();
        let Some(file) = path.and_then(|path| File::open(path).ok()) else { return Ok(None) };
        match file.try_lock() {
            Err(std::fs::TryLockError::WouldBlock) => Err("it is running already; wait for that run to end".to_owned()),
            _ => Ok(Some(file)),
        }
    }

    fn perform(&self, name: &str, job: &Job, vars: Map<String, Value>, cancel: &Cancel) -> Result<(), String> {
        let (permissions, files) = self.standing(job);
        let source = read_text(&job.plan, MAX_PLAN_BYTES).map_err(|error| error.to_string())?;
        let mut desk = self.automation.desk(files).by(&format!("the job {name}"));
        let plan = self.automation.parse(&source, permissions).inspect_err(|error| desk.witness.note_refusal(error));
        let plan = plan.map_err(|error| error.to_string())?;
        if !matches!(desk.files, FileAccess::Under(_)) {
            desk.workshop.distrust(self.files_root.clone());
        }
        let mut run = desk.run(permissions);
        run.vars = job.vars.clone().into_iter().chain(vars).collect();
        (run.keep_going, run.cancel) = (job.keep_going, cancel.clone());
        run.timeout = job.timeout_seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        plan.run(run, &mut drop).error.map_or(Ok(()), Err)
    }

    /// Viewers can rewrite a plan that lies in the files root, so it may do no more than theirs.
    fn standing(&self, job: &Job) -> (Permissions, FileAccess) {
        if !FileAccess::Anywhere.leads_through(&job.plan, &self.files_root) {
            return (job.permissions, FileAccess::From(job.folder.clone()));
        }
        (
            job.permissions.iter().filter(|&it| self.viewers_may.contains(it)).collect(),
            FileAccess::Under(self.files_root.clone()),
        )
    }
}

fn screenshot(desktop: &dyn Desktop) -> Option<Vec<u8>> {
    let mut screen = desktop.screen().ok()?;
    let frame = screen.capture(&mut Vec::new()).ok()?;
    frame.to_png(frame.bounds()).ok()
}
