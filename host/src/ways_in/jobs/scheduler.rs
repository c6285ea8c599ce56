//! Keeps a thread for each job that is not paused. The thread waits for the job's trigger, and runs the job.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_actions::Cancel;
use farhand_plugins::History;
use farhand_protocol::printable;
use farhand_system::Home;

use super::runner::JobRunner;
use super::watch;
use crate::automation::Automation;
use crate::state::jobs::{self, Job};
use crate::state::settings::Settings;
use crate::support::lock;

/// A trigger that cannot be watched is tried again after this long: a display or a folder may come back.
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

pub struct Scheduler {
    runner: JobRunner,
    workers: Mutex<BTreeMap<String, Worker>>,
}

struct Worker {
    job: Job,
    stop: Cancel,
    thread: JoinHandle<()>,
}

impl Scheduler {
    /// Starts the stored jobs. If they cannot be read, it logs that, and the host serves without them.
    pub fn start(automation: Arc<Automation>, home: &Home, settings: &Settings) -> Arc<Self> {
        let scheduler = Arc::new(Self {
            runner: JobRunner::new(automation, home, settings),
            workers: Mutex::default(),
        });
        if jobs::load(home).is_ok_and(|jobs| !jobs.is_empty()) {
            let _ = History::open(home).and_then(|history| history.close_abandoned());
        }

        if let Err(reason) = scheduler.reload() {
            log::error!("no job will run: {reason}");
        }
        scheduler
    }

    /// Brings the threads in line with the stored jobs. A job that has changed is cancelled if it is running.
    pub fn reload(self: &Arc<Self>) -> Result<(), String> {
        let mut workers = lock(&self.workers);
        let mut jobs = jobs::load(&self.runner.home).map_err(|error| error.to_string())?;
        jobs.retain(|_, job| !job.is_paused);

        let is_outdated =
            |name: &String, worker: &mut Worker| jobs.get(name) != Some(&worker.job) || worker.stop.is_cancelled();
        let mut old: BTreeMap<_, _> = workers.extract_if(.., is_outdated).collect();
        for worker in old.values() {
            worker.stop.cancel();
        }

        jobs.retain(|name, _| !workers.contains_key(name));
        for (name, job) in jobs {
            let previous = old.remove(&name);
            let worker = self.start_worker(name.clone(), job, previous)?;
            workers.insert(name, worker);
        }
        Ok(())
    }

    /// The new thread first waits for the job's `previous` thread, so that their runs do not overlap.
    fn start_worker(self: &Arc<Self>, name: String, job: Job, previous: Option<Worker>) -> Result<Worker, String> {
        let stop = Cancel::default();

        let scheduler = self.clone();
        let thread_job = job.clone();
        let thread_stop = stop.clone();
        let spawned = std::thread::Builder::new().spawn(move || {
            if let Some(previous) = previous {
                let _ = previous.thread.join();
            }
            scheduler.watch_and_run(&name, &thread_job, &thread_stop);
        });

        let thread = spawned.map_err(|error| error.to_string())?;
        Ok(Worker { job, stop, thread })
    }

    /// Cancels all jobs, and waits for them to end.
    pub fn stop(&self) {
        let workers = std::mem::take(&mut *lock(&self.workers));
        for worker in workers.values() {
            worker.stop.cancel();
        }
        for worker in workers.into_values() {
            let _ = worker.thread.join();
        }
    }

    fn watch_and_run(&self, name: &str, job: &Job, stop: &Cancel) {
        let JobRunner { automation, home, .. } = &self.runner;
        let mut fire = |vars| {
            if let Err(reason) = self.runner.run(name, job, job.trigger.source(), vars, stop) {
                log::warn!("job {name} failed: {}", printable(&reason));
            }

            if job.is_once && !stop.is_cancelled() {
                stop.cancel();
                let paused = jobs::update(home, |jobs| {
                    if let Some(stored) = jobs.get_mut(name) {
                        stored.is_paused = true;
                    }
                });
                if let Err(error) = paused {
                    log::warn!("job {name} may run again: {error}");
                }
            }
        };

        let mut last_warning = None;
        while let Err(reason) = watch::watch(&job.trigger, automation, last_run(home, name, job), stop, &mut fire) {
            if last_warning.as_ref() != Some(&reason) {
                log::warn!("job {name} cannot start: {}", printable(&reason));
                last_warning = Some(reason);
            }
            if stop.wait(RETRY_INTERVAL) {
                break;
            }
        }
    }
}

/// When the job's trigger last started it, or else when the job was added.
pub fn last_run(home: &Home, name: &str, job: &Job) -> jiff::Timestamp {
    let runs = History::open(home).and_then(|history| history.list(1, Some(job.trigger.source()), Some(name)));
    let starts = runs.unwrap_or_default().into_iter().map(|run| run.started_at);
    jobs::from_unix_seconds(starts.fold(job.added_at, f64::max)).unwrap_or_default()
}
