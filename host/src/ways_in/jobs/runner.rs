//! Runs a job once, and records the run in the history.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::{ALLOW_PERMISSION_HINT, Cancel, MAX_PLAN_BYTES, SET_VARIABLE_HINT};
use farhand_plugins::FileAccess;
use farhand_protocol::{Permission, Permissions};
use farhand_system::{Home, read_text};
use serde_json::{Map, Value};

use crate::automation::{Automation, HistoryEntry, into_result};
use crate::state::jobs::Job;
use crate::state::settings::{Settings, Way};

/// The remedy for a job's plan that lacks a permission.
pub const JOB_PERMISSION_HINT: &str = "add the job with that in its --allow list";

pub struct JobRunner {
    pub automation: Arc<Automation>,
    pub home: Home,
    files_root: PathBuf,
    viewer_permissions: Permissions,
}

impl JobRunner {
    pub fn new(automation: Arc<Automation>, home: &Home, settings: &Settings) -> Self {
        Self {
            automation: automation.for_way(Way::Jobs),
            home: home.clone(),
            files_root: settings.files_root.clone(),
            viewer_permissions: settings.policy.permissions,
        }
    }

    /// Runs the job with `vars` added to its own variables. `source` tells the history what has started it.
    pub fn run(
        &self,
        name: &str,
        job: &Job,
        source: &str,
        vars: Map<String, Value>,
        cancel: &Cancel,
    ) -> Result<(), String> {
        let _job_lock = self.lock_job(name)?;
        let run_plan = || {
            self.run_plan(name, job, vars, cancel)
                .map_err(|reason| format!("{}: {}", job.plan.display(), self.reword_error(job, &reason)))
        };

        let entry = HistoryEntry {
            source,
            name,
            plan: &job.plan.to_string_lossy(),
            saves_screenshot: job.permissions.contains(Permission::View),
        };
        entry.record(&self.automation, cancel, run_plan)
    }

    /// Rewords the remedies in a plan's error so that they fit a job.
    fn reword_error(&self, job: &Job, reason: &str) -> String {
        let remedy = match self.rights(job).1 {
            FileAccess::Under(_) => "a plan in the files root needs it in the --allow list of both job and host",
            _ => JOB_PERMISSION_HINT,
        };
        reason.replace(ALLOW_PERMISSION_HINT, remedy).replace(
            SET_VARIABLE_HINT,
            &format!("{SET_VARIABLE_HINT}, or add the job again with that variable"),
        )
    }

    /// Takes the job's lock file, so that no two runs overlap, whichever process starts them. Without a lock file the
    /// job runs anyway.
    fn lock_job(&self, name: &str) -> Result<Option<File>, String> {
        let path = self.home.private_file(&format!("jobs/{name}.lock")).ok();
        let Some(file) = path.and_then(|path| File::open(path).ok()) else {
            return Ok(None);
        };

        match file.try_lock() {
            Err(std::fs::TryLockError::WouldBlock) => Err("it is running already; wait for that run to end".to_owned()),
            _ => Ok(Some(file)),
        }
    }

    fn run_plan(&self, name: &str, job: &Job, vars: Map<String, Value>, cancel: &Cancel) -> Result<(), String> {
        let (permissions, files) = self.rights(job);
        let source = read_text(&job.plan, MAX_PLAN_BYTES).map_err(|error| error.to_string())?;
        let mut caller = self
            .automation
            .new_caller(files)
            .with_origin(&format!("the job {name}"));
        let plan = self.automation.parse(&source, permissions).map_err(|error| {
            caller.recorder.record_refusal(&error);
            error.to_string()
        })?;

        // Viewers can write to the files root, so a plan with wider access must not trust what is in it.
        if !caller.is_confined() {
            caller.services.set_untrusted_folder(self.files_root.clone());
        }

        let mut run = caller.new_run(permissions);
        run.vars = job.vars.clone();
        run.vars.extend(vars);
        run.keep_going = job.keep_going;
        run.cancel = cancel.clone();
        run.timeout = job
            .timeout_seconds
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());

        into_result(plan.run(run, &mut drop))
    }

    /// The permissions and the file access that a job runs with.
    ///
    /// Viewers can rewrite a plan that is in the files root, so such a plan may do no more than a viewer's.
    fn rights(&self, job: &Job) -> (Permissions, FileAccess) {
        if !FileAccess::Anywhere.leads_through(&job.plan, &self.files_root) {
            return (job.permissions, FileAccess::From(job.folder.clone()));
        }

        let viewers_have = |&permission: &_| self.viewer_permissions.contains(permission);
        let permissions = job.permissions.iter().filter(viewers_have).collect();
        (permissions, FileAccess::Under(self.files_root.clone()))
    }
}
