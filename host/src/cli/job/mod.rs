//! `farhand-host job`: manages the stored jobs, and shows their history.

mod add;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use add::AddArgs;
use farhand_cli::{Failure, table};
use farhand_plugins::History;
use farhand_system::Home;
use jiff::Timestamp;
use serde_json::Map;

use super::local::{local_automation, run_interruptibly};
use super::output::{local_time, print, print_json};
use crate::automation::MANUAL_SOURCE;
use crate::state::jobs::{self, Job, Trigger};
use crate::state::settings::Settings;
use crate::support::failed;
use crate::ways_in::control_socket::{ControlRequest, client};
use crate::ways_in::jobs::{JobRunner, check_room, last_run};

#[derive(clap::Subcommand)]
pub enum JobCommand {
    /// Add one
    Add(Box<AddArgs>),
    /// List them
    List,
    /// Run one now, here
    Run(NameArg),
    /// Keep one from running, and cancel it if it is
    Pause(NameArg),
    /// Let a paused one run again
    Resume(NameArg),
    /// Delete one
    Remove(NameArg),
    /// List the latest runs
    History {
        /// Only those of this job
        name: Option<String>,
        /// How many
        #[arg(long, default_value_t = 20)]
        limit: u32,
        /// Print them as JSON
        #[arg(long)]
        json: bool,
    },
    /// Save the screen as it was when a run failed
    Screenshot {
        /// The run's number, as listed
        run: i64,
        /// The file to write
        #[arg(value_name = "OUT.png")]
        out: PathBuf,
    },
}

#[derive(clap::Args)]
pub struct NameArg {
    /// The job's name
    name: String,
}

pub async fn execute(command: JobCommand, home: &Home) -> Result<(), Failure> {
    let stored = jobs::load(home)?;
    let find = |name: &str| match stored.get(name) {
        Some(job) => Ok(job.clone()),
        None => Err(failed(format_args!(
            "there is no job `{name}`; `farhand-host job list` shows them"
        ))),
    };

    match command {
        JobCommand::Add(args) => add(home, *args, &stored).await,
        JobCommand::List => list(home, stored).await,
        JobCommand::Run(NameArg { name }) => run(home, find(&name)?, name).await,
        JobCommand::Pause(NameArg { name }) => set_paused(home, find(&name)?, name, true).await,
        JobCommand::Resume(NameArg { name }) => set_paused(home, find(&name)?, name, false).await,
        // A name such as `watcher:inbox` is that of a background task in the running host.
        JobCommand::Remove(NameArg { name }) if name.contains(':') => {
            print(client::send(home, ControlRequest::RemoveBackgroundTask(name)).await?)
        }
        JobCommand::Remove(NameArg { name }) => {
            find(&name)?;
            remove(home, &name).await
        }
        JobCommand::History { name, limit, json } => history(home, name.as_deref(), limit, json),
        JobCommand::Screenshot { run, out } => save_screenshot(home, run, &out),
    }
}

async fn add(home: &Home, args: AddArgs, stored: &BTreeMap<String, Job>) -> Result<(), Failure> {
    let name = args.name.clone();
    check_room(&name, stored).map_err(failed)?;
    save(home, name, args.into_job(stored)?).await
}

async fn set_paused(home: &Home, job: Job, name: String, is_paused: bool) -> Result<(), Failure> {
    save(home, name, Job { is_paused, ..job }).await
}

/// Stores a job, and tells the running host.
async fn save(home: &Home, name: String, job: Job) -> Result<(), Failure> {
    let is_active = !job.is_paused;
    jobs::update(home, |jobs| {
        jobs.insert(name, job);
    })?;

    let is_host_running = client::send(home, ControlRequest::ReloadJobs).await.is_ok();
    if is_active && !is_host_running {
        eprintln!("No host is running here. The job will run while `farhand-host serve` does.");
    }
    Ok(())
}

async fn remove(home: &Home, name: &str) -> Result<(), Failure> {
    jobs::remove(home, name)?;

    // It is no error if no host is running.
    let _ = client::send(home, ControlRequest::ReloadJobs).await;
    Ok(())
}

async fn run(home: &Home, job: Job, name: String) -> Result<(), Failure> {
    let runner = JobRunner::new(local_automation(None), home, &Settings::load(home)?);
    run_interruptibly(move |cancel| {
        runner
            .run(&name, &job, MANUAL_SOURCE, Map::new(), &cancel)
            .map_err(failed)
    })
    .await
}

/// Lists the stored jobs, and the background tasks of the running host.
async fn list(home: &Home, stored: BTreeMap<String, Job>) -> Result<(), Failure> {
    let tasks: Vec<(String, String)> = client::query(home, ControlRequest::ListBackgroundTasks)
        .await
        .unwrap_or_default();

    let mut rows = vec![["JOB", "TRIGGER", "NEXT", "PLAN"].map(String::from)];
    for (name, job) in stored {
        let next = describe_next_run(home, &name, &job);
        rows.push([name, job.trigger.to_string(), next, job.plan.display().to_string()]);
    }
    for (name, trigger) in tasks {
        rows.push([name, trigger, "when it comes".into(), "(left by a plan)".into()]);
    }
    print(table(&rows))
}

fn describe_next_run(home: &Home, name: &str, job: &Job) -> String {
    if job.is_paused {
        return "paused".to_owned();
    }
    if matches!(&job.trigger, Trigger::File { path } if !path.exists()) {
        return "not until the path is there".to_owned();
    }

    match job.trigger.due(last_run(home, name, job), Timestamp::now()) {
        Ok(Some(due)) => local_time(due),
        Ok(None) => "when it comes".to_owned(),
        Err(error) => error,
    }
}

fn history(home: &Home, job: Option<&str>, limit: u32, is_json: bool) -> Result<(), Failure> {
    let history = History::open(home).map_err(failed)?;
    let runs = history.list(limit, None, job).map_err(failed)?;
    if is_json {
        return print_json(runs);
    }

    let mut rows = vec![["RUN", "JOB", "STARTED", "SECONDS", "RESULT"].map(String::from)];
    for run in runs {
        let started = jobs::from_unix_seconds(run.started_at).map(local_time);
        let seconds = run.duration_seconds.map(|seconds| format!("{seconds:.1}"));
        let mut result = run.error_text.unwrap_or(run.status);
        if run.has_screenshot {
            result += " [screenshot]";
        }

        rows.push([
            run.id.to_string(),
            run.source_id,
            started.unwrap_or_default(),
            seconds.unwrap_or_default(),
            result,
        ]);
    }
    print(table(&rows))
}

fn save_screenshot(home: &Home, run: i64, out: &Path) -> Result<(), Failure> {
    let history = History::open(home).map_err(failed)?;
    let Some(png) = history.screenshot(run).map_err(failed)? else {
        return Err(failed(format_args!(
            "run {run} has no screenshot; see `farhand-host job history`"
        )));
    };
    std::fs::write(out, png).map_err(|cause| failed(format_args!("cannot write {} ({cause})", out.display())))
}
