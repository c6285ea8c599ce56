//! Keeps a thread for each job that is not paused.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_actions::Cancel;
use farhand_desktop::Home;
use farhand_plugins::History;
use farhand_protocol::printable;

use super::runner::Runner;
use super::{Job, watch};
use crate::automation::Automation;
use crate::lock;
use crate::settings::Settings;

/// A trigger that cannot be watched is tried again after this long: a display or a folder may come back.
const RETRY: Duration = Duration::from_secs(2);

pub struct Scheduler {
    runner: Runner,
    workers: Mutex<BTreeMap<String, Worker>>,
}

struct Worker {
    job: Job,
    stop: Cancel,
    thread: JoinHandle<()>,
}

impl Scheduler {
    /// Jobs that cannot be read do not keep a host from serving.
    pub fn start(automation: Arc<Automation>, home: &Home, settings: &Settings) -> Arc<Self> {
        let scheduler = Arc::new(Self {
            runner: Runner::new(automation, home, settings),
            workers: Mutex::default(),
        });
        if super::load(home).is_ok_and(|jobs| !jobs.is_empty()) {
            let _ = History::open(home).and_then(|history| history.close_abandoned());
        }

        scheduler
            .reload()
            .unwrap_or_else(|why| log::error!("no job will run: {why}"));
        scheduler
    }

    /// Follows the store. A job that has changed is cancelled if it is running.
    pub fn reload(self: &Arc<Self>) -> Result<(), String> {
        let mut workers = lock(&self.workers);
        let mut jobs = super::load(&self.runner.home).map_err(|error| error.to_string())?;
        jobs.retain(|_, job| !job.is_paused);

        let is_outdated =
            |name: &String, worker: &mut Worker| jobs.get(name) != Some(&worker.job) || worker.stop.is_cancelled();
        let mut old: BTreeMap<_, _> = workers.extract_if(.., is_outdated).collect();
        old.values().for_each(|worker| worker.stop.cancel());
        jobs.retain(|name, _| !workers.contains_key(name));
        for (name, job) in jobs {
            let this = self.clone();
            let stop = Cancel::default();
            let before = old.remove(&name);
            let own = (name.clone(), job.clone(), stop.clone());
            let work = move || {
                before.into_iter().for_each(|worker| drop(worker.thread.join()));
                this.work(&own.0, &own.1, &own.2);
            };
            let thread = std::thread::Builder::new()
                .spawn(work)
                .map_err(|error| error.to_string())?;
            workers.insert(name, Worker { job, stop, thread });
        }
        Ok(())
    }

    /// Cancels all, and waits for them.
    pub fn stop(&self) {
        let workers = std::mem::take(&mut *lock(&self.workers));
        workers.values().for_each(|worker| worker.stop.cancel());
        workers.into_values().for_each(|worker| drop(worker.thread.join()));
    }

    fn work(&self, name: &str, job: &Job, stop: &Cancel) {
        let Runner { automation, home, .. } = &self.runner;
        let mut fire = |vars| {
            if let Err(why) = self.runner.run(name, job, job.trigger.source(), vars, stop) {
                log::warn!("job {name} failed: {}", printable(&why));
            }

            if job.is_once && !stop.is_cancelled() {
                stop.cancel();
                let paused = super::update(home, |jobs| {
                    jobs.get_mut(name).into_iter().for_each(|it| it.is_paused = true)
                });
                paused.unwrap_or_else(|error| log::warn!("job {name} may run again: {error}"));
            }
        };

        let mut last_complaint = None;
        while let Err(why) = watch::watch(&job.trigger, automation, last_run(home, name, job), stop, &mut fire) {
            if last_complaint.replace(why.clone()).as_ref() != Some(&why) {
                log::warn!("job {name} cannot start: {}", printable(&why));
            }
            if stop.wait(RETRY) {
                break;
            }
        }
    }
}

/// When its trigger last started it, or else when it was added.
pub fn last_run(home: &Home, name: &str, job: &Job) -> jiff::Timestamp {
    let runs = History::open(home).and_then(|history| history.list(1, Some(job.trigger.source()), Some(name)));
    super::time(
        runs.iter()
            .flatten()
            .map(|run| run.started_at)
            .fold(job.added_at, f64::max),
    )
    .unwrap_or_default()
}
