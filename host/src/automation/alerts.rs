//! Tells the machine's owner that a job has failed. A sink that does not take the alert is tried again, because the job
//! may have failed for lack of a network.

use std::sync::Arc;
use std::time::Duration;

use farhand_plugins::FileAccess;
use farhand_protocol::{Permissions, printable};
use farhand_system::Home;
use serde_json::json;

use super::{Automation, into_result};

/// The seconds before each further try.
const PAUSES: [u64; 8] = [2, 10, 60, 300, 900, 3600, 3 * 3600, 8 * 3600];
const MAX_WAITING_ALERTS: usize = 64;

/// Counts the alerts that wait for another try. Each holds a clone.
#[derive(Clone, Default)]
pub struct WaitingAlerts(Arc<()>);

struct Alert {
    automation: Arc<Automation>,
    job: String,
    failure: String,
    /// The names of the sinks that have not taken it yet.
    sinks: Vec<String>,
}

/// Sends the failure to the notification sinks of `config.toml`, if it has any.
pub fn notify_owner(automation: &Automation, home: &Home, job: &str, failure: &str) -> Result<(), String> {
    let sinks = farhand_pack::Settings::load(&home.config_file())?.sinks;
    let mut alert = Alert {
        automation: automation.without_command_rules(),
        job: job.to_owned(),
        failure: failure.to_owned(),
        sinks: sinks.into_iter().map(|sink| sink.name).collect(),
    };
    let Err(reason) = alert.send(&alert.failure.clone()) else {
        return Ok(());
    };

    let waiting = automation.waiting_alerts.clone();
    if Arc::strong_count(&waiting.0) > MAX_WAITING_ALERTS {
        return Err(format!("{reason}; too many alerts are waiting for another try"));
    }
    log::warn!("the alert for job {job} will be sent again: {}", printable(&reason));
    let retrying = std::thread::Builder::new().spawn(move || {
        alert.retry();
        drop(waiting);
    });
    retrying.map(drop).map_err(|cause| cause.to_string())
}

impl Alert {
    fn retry(mut self) {
        let body = format!(
            "{}\n\nThis alert is late. The job failed at {:.0}.",
            self.failure,
            jiff::Timestamp::now()
        );
        for pause in PAUSES {
            std::thread::sleep(Duration::from_secs(pause));
            if self.send(&body).is_ok() {
                return;
            }
        }
        log::error!(
            "the alert for job {} has not reached {}; check those sinks",
            self.job,
            self.sinks.join(", ")
        );
    }

    /// Tries each remaining sink once.
    fn send(&mut self, body: &str) -> Result<(), String> {
        let mut result = Ok(());
        for sink in std::mem::take(&mut self.sinks) {
            if let Err(reason) = self.send_to(&sink, body) {
                self.sinks.push(sink);
                result = Err(reason);
            }
        }
        result
    }

    fn send_to(&self, sink: &str, body: &str) -> Result<(), String> {
        const PLAN: &str = r#"[["FA_notify_send", ["${subject}", "${body}", "error", "${sink}"]]]"#;

        let Self { automation, job, .. } = self;
        let caller = automation
            .new_caller(FileAccess::Anywhere)
            .with_origin(&format!("the job {job}"));
        let subject = format!("The job {job} has failed on {}", farhand_system::machine_name());
        let mut run = caller.new_run(Permissions::all());
        run.vars.extend(
            [("subject", &*subject), ("body", body), ("sink", sink)].map(|(name, text)| (name.to_owned(), json!(text))),
        );

        let plan = automation
            .parse(PLAN, Permissions::all())
            .map_err(|error| error.to_string())?;
        into_result(plan.run(run, &mut drop))
    }
}
