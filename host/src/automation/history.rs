//! Records the runs of jobs and background tasks in the history, and notifies the machine's owner of failures.

use std::sync::Arc;

use farhand_actions::Cancel;
use farhand_desktop::Desktop;
use farhand_plugins::History;

use super::{Automation, alerts};

/// The source of a run that the user has started by hand.
pub const MANUAL_SOURCE: &str = "manual";

/// Describes one run for the history.
pub struct HistoryEntry<'a> {
    /// What has started the run, such as `scheduler` or `hotkey`.
    pub source: &'a str,
    pub name: &'a str,
    pub plan: &'a str,
    /// Whether a screenshot is saved if the run fails.
    pub saves_screenshot: bool,
}

impl HistoryEntry<'_> {
    /// Does `work`, and records it as one run. The work is done even if the history cannot be written.
    pub fn record(
        &self,
        automation: &Arc<Automation>,
        cancel: &Cancel,
        work: impl FnOnce() -> Result<(), String>,
    ) -> Result<(), String> {
        let Some(home) = &automation.home else { return work() };
        let name = self.name;

        let history = History::open(home);
        let was_failing = history.as_ref().is_ok_and(|history| self.has_last_run_failed(history));
        let begun = history.and_then(|history| Ok((history.begin(self.source, name, self.plan)?, history)));

        let result = work();
        let error = result.as_ref().err().map(String::as_str);
        let failure = error.filter(|_| !cancel.is_cancelled());

        let png = if failure.is_some() && self.saves_screenshot {
            screenshot(&*automation.desktop)
        } else {
            None
        };
        if let Err(reason) = begun.and_then(|(id, history)| history.end(id, error, png.as_deref())) {
            log::warn!("a run of job {name} is not in the history: {reason}");
        }

        // The owner is notified once for a series of failures. Whoever runs a job by hand sees it fail.
        if let Some(failure) = failure
            && self.source != MANUAL_SOURCE
            && !was_failing
            && let Err(reason) = alerts::notify_owner(automation, home, name, failure)
        {
            log::warn!("nobody was told of job {name}: {reason}");
        }
        result
    }

    fn has_last_run_failed(&self, history: &History) -> bool {
        let runs = history.list(1, Some(self.source), Some(self.name)).unwrap_or_default();
        runs.first().is_some_and(|run| run.status == "error")
    }
}

fn screenshot(desktop: &dyn Desktop) -> Option<Vec<u8>> {
    let mut screen = desktop.screen().ok()?;
    let frame = screen.capture(&mut Vec::new()).ok()?;
    frame.to_png(frame.bounds()).ok()
}
