//! The plans, updates and windows that the console has started. The page polls the first two for their progress.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::process::{Command, Stdio};
use std::rc::Rc;
use std::time::Duration;

use farhand_actions::{Outcome, StepReport};
use farhand_cli::{Exit, Failure};
use farhand_fleet::Package;
use farhand_protocol::message::PlanRun;
use farhand_system::Program;
use futures_util::StreamExt;
use serde::Serialize;
use serde_json::{Value, json};
use tokio::sync::watch;
use tokio::task::spawn_local;

use crate::commands::fleet::update::Update;
use crate::commands::many::Host;
use crate::commands::plan::session;
use crate::fleet::Member;

const PARALLEL: usize = 32;
/// The newest steps of each host are kept, and the rest are counted.
const MAX_STEPS: usize = 200;
const MAX_FINISHED_JOBS: usize = 20;
const STAGE_TIMEOUT: Duration = Duration::from_secs(15 * 60);
/// A window that cannot connect has usually ended within this time.
const WINDOW_START_TIME: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Jobs(RefCell<BTreeMap<u64, Rc<Job>>>);

#[derive(Default)]
struct Job {
    progress: RefCell<Progress>,
    is_cancelled: watch::Sender<bool>,
}

#[derive(Default, Serialize)]
struct Progress {
    is_done: bool,
    error: Option<String>,
    lines: Vec<String>,
    hosts: Vec<HostProgress>,
}

#[derive(Default, Serialize)]
struct HostProgress {
    id: String,
    name: String,
    state: &'static str,
    error: Option<String>,
    steps: Vec<Value>,
    steps_left_out: usize,
}

impl Jobs {
    fn add(&self) -> (u64, Rc<Job>) {
        let mut jobs = self.0.borrow_mut();
        let number = jobs.keys().last().map_or(1, |last| last + 1);
        let finished = jobs.iter().filter(|(_, job)| job.progress.borrow().is_done);
        if let Some((&oldest, _)) = finished.rev().nth(MAX_FINISHED_JOBS) {
            jobs.remove(&oldest);
        }
        (number, jobs.entry(number).or_default().clone())
    }

    fn get(&self, number: &str) -> Result<Rc<Job>, Failure> {
        let job = number
            .parse()
            .ok()
            .and_then(|number| self.0.borrow().get(&number).cloned());
        job.ok_or(Exit::Usage.because("the console no longer has that job; start it again"))
    }

    pub fn describe(&self, number: &str) -> Result<Value, Failure> {
        Ok(json!(self.get(number)?.progress))
    }

    pub fn cancel(&self, number: &str) -> Result<Value, Failure> {
        self.get(number)?.is_cancelled.send_replace(true);
        Ok(json!({"message": "Stopping."}))
    }

    /// Cancels every job, and gives them some seconds to end.
    pub async fn cancel_all(&self) {
        for job in self.0.borrow().values() {
            job.is_cancelled.send_replace(true);
        }

        let ended = async {
            while self.0.borrow().values().any(|job| !job.progress.borrow().is_done) {
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        };
        let _ = tokio::time::timeout(Duration::from_secs(10), ended).await;
    }

    pub fn start_plan(&self, hosts: Vec<Host>, plan: String) -> u64 {
        let (number, job) = self.add();
        job.progress
            .borrow_mut()
            .hosts
            .extend(hosts.iter().map(|host| HostProgress {
                id: host.target.clone(),
                name: host.name.clone(),
                state: "waiting",
                ..HostProgress::default()
            }));

        let mut request = PlanRun::default();
        request.source = plan;
        request.vars = "{}".to_owned();
        spawn_local(async move {
            let run = async |(index, host)| job.run_on_host(index, &host, request.clone()).await;
            let hosts = futures_util::stream::iter(hosts.into_iter().enumerate());
            hosts.for_each_concurrent(PARALLEL, run).await;
            job.progress.borrow_mut().is_done = true;
        });
        number
    }

    pub fn start_update(&self, mut member: Member, package: Package, bytes: Vec<u8>, tags: Vec<String>) -> u64 {
        let (number, job) = self.add();
        spawn_local(async move {
            let update = Update {
                package,
                bytes,
                tags,
                stage_timeout: STAGE_TIMEOUT,
                progress: &|line| job.progress.borrow_mut().lines.push(line),
            };
            let result = Box::pin(update.roll_out(&mut member, job.cancelled())).await;

            let mut progress = job.progress.borrow_mut();
            match result {
                Ok(summary) => progress.lines.push(summary),
                Err(failure) => progress.error = Some(failure.to_string()),
            }
            progress.is_done = true;
        });
        number
    }

    /// Starts a viewer's window, which outlives the console. It fails with the viewer's message if that ends at once.
    pub async fn open_window(&self, mut command: Command) -> Result<(), Failure> {
        Program::isolate(&mut command)
            .stdin(Stdio::null())
            .stderr(Stdio::piped());
        let window = tokio::process::Command::from(command).spawn()?;
        let ended = spawn_local(window.wait_with_output());

        match tokio::time::timeout(WINDOW_START_TIME, ended).await {
            Ok(Ok(Ok(output))) if !output.status.success() => {
                let errors = String::from_utf8_lossy(&output.stderr);
                let message = errors.lines().last().unwrap_or("the window has failed");
                Err(Exit::Failed.because(message.trim_start_matches("farhand-viewer: ")))
            }
            _ => Ok(()),
        }
    }
}

impl Job {
    async fn cancelled(&self) {
        let _ = self
            .is_cancelled
            .subscribe()
            .wait_for(|&is_cancelled| is_cancelled)
            .await;
    }

    async fn run_on_host(&self, index: usize, host: &Host, request: PlanRun) {
        self.progress.borrow_mut().hosts[index].state = "running";
        let error = match Box::pin(self.run_plan(index, host, request)).await {
            Ok(outcome) if outcome.ok => None,
            Ok(outcome) => Some(outcome.error.unwrap_or("the plan has failed".to_owned())),
            Err(failure) => Some(failure.to_string()),
        };

        let progress = &mut self.progress.borrow_mut().hosts[index];
        progress.state = if error.is_none() { "ok" } else { "failed" };
        progress.error = error.map(|error| format!("{error:.2000}"));
    }

    async fn run_plan(&self, index: usize, host: &Host, request: PlanRun) -> Result<Outcome, Failure> {
        let mut is_cancelled = self.is_cancelled.subscribe();
        let connection = tokio::select! {
            biased;
            () = self.cancelled() => return Err(Exit::Failed.because("it was cancelled before it began")),
            connection = session::connect(&host.client, false) => connection?,
        };

        let on_step = async |step| {
            self.progress.borrow_mut().hosts[index].add_step(step);
            true
        };
        let next_interrupt = async || drop(is_cancelled.changed().await);
        session::run_plan(connection, request, |failure| failure, on_step, next_interrupt).await
    }
}

impl HostProgress {
    fn add_step(&mut self, step: StepReport) {
        if self.steps.len() >= MAX_STEPS {
            self.steps.remove(0);
            self.steps_left_out += 1;
        }

        let mut detail = match (step.error, step.value) {
            (Some(error), _) => error,
            (None, Value::Null) => String::new(),
            (None, value) => value.to_string(),
        };
        if let Some((end, _)) = detail.char_indices().nth(500) {
            detail.replace_range(end.., "…");
        }
        self.steps.push(json!({
            "path": format!("{:.100}", step.path),
            "command": format!("{:.100}", step.command),
            "status": step.status,
            "detail": detail,
        }));
    }
}
