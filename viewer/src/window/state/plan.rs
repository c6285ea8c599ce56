//! The progress of the plan that was last run from the window.

use std::collections::VecDeque;

use farhand_actions::{Status, StepReport};
use farhand_protocol::printable;
use serde_json::Value;

/// The panel shows this many steps. The earlier steps of a longer plan are only in the transcript.
const MAX_STEPS: usize = 200;
const MAX_LINES_PER_STEP: usize = 40;
/// The transcript must fit on the clipboard.
const MAX_TRANSCRIPT_BYTES: usize = 32 << 20;

#[derive(Default)]
pub struct PlanProgress {
    pub steps: VecDeque<StepSummary>,
    pub step_count: u64,
    /// `None` while the plan runs. The error is why it failed.
    pub outcome: Option<Result<(), String>>,
    /// Every step with its whole value, one on each line. If it reaches its limit, its last line says so.
    pub transcript: String,
    is_transcript_full: bool,
    /// Whether the transcript has more than `steps` and `outcome` show.
    pub is_abridged: bool,
}

/// One step, shortened and made safe to show.
pub struct StepSummary {
    pub status: Status,
    pub command: String,
    /// The step's value or its error.
    pub text: String,
}

impl PlanProgress {
    pub fn is_running(&self) -> bool {
        self.outcome.is_none()
    }

    pub fn add_step(&mut self, step: StepReport) {
        let status = step.status;
        let command = step.command;
        let text = match (step.error, step.value) {
            (Some(error), _) => error,
            (None, Value::Null) => String::new(),
            (None, Value::String(text)) => text,
            (None, other) => other.to_string(),
        };

        self.step_count += 1;
        self.add_to_transcript(&format!("{}\t{status:?}\t{command}\t{text}", self.step_count));

        if self.steps.len() == MAX_STEPS {
            self.steps.pop_front();
            self.is_abridged = true;
        }
        let text = self.abridge(&text);
        self.steps.push_back(StepSummary {
            status,
            command: printable(&format!("{command:.80}")).into_owned(),
            text,
        });
    }

    /// Sets the outcome, unless the plan has one already.
    pub fn finish(&mut self, outcome: Result<(), String>) {
        if self.outcome.is_some() {
            return;
        }

        if let Err(reason) = &outcome {
            self.add_to_transcript(reason);
        }
        self.outcome = Some(outcome.map_err(|reason| self.abridge(&reason)));
    }

    fn add_to_transcript(&mut self, line: &str) {
        if self.is_transcript_full {
            return;
        }

        let room = MAX_TRANSCRIPT_BYTES.saturating_sub(self.transcript.len());
        let kept = line.floor_char_boundary(room);
        self.transcript += &line[..kept];
        self.transcript += "\n";

        if kept < line.len() {
            let mebibytes = MAX_TRANSCRIPT_BYTES >> 20;
            self.is_transcript_full = true;
            self.transcript += &format!("(cut at {mebibytes} MiB; `farhand-viewer run --json` gives all)\n");
        }
    }

    /// Returns the start of `text`, made safe to show, and notes whether anything was cut.
    fn abridge(&mut self, text: &str) -> String {
        let start = format!("{text:.2000}");
        let is_cut = start.len() < text.trim_end().len() || start.lines().count() > MAX_LINES_PER_STEP;

        let lines: Vec<_> = start.lines().take(MAX_LINES_PER_STEP).map(printable).collect();
        let mut abridged = lines.join("\n");
        if is_cut {
            self.is_abridged = true;
            abridged.push('…');
        }
        abridged
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn after(values: impl IntoIterator<Item = Value>) -> PlanProgress {
        let mut progress = PlanProgress::default();
        for value in values {
            let step = json!({"path": "1", "command": "AC_it", "status": "ok", "value": value, "ms": 0});
            progress.add_step(serde_json::from_value(step).unwrap());
        }
        progress
    }

    #[test]
    fn what_the_panel_cuts_is_marked_and_is_whole_in_the_transcript() {
        let short = after([json!(1_234_567_890_123_456_789_u64)]);
        assert_eq!(short.steps[0].text, "1234567890123456789");
        assert!(!short.is_abridged);

        let long = after([json!("語".repeat(3000) + "end")]);
        assert!(long.is_abridged && long.steps[0].text.ends_with('…'));
        assert!(long.transcript.ends_with("語end\n"));

        let many = after((0..300).map(Value::from));
        assert!(many.is_abridged && many.transcript.starts_with("1\tOk\tAC_it\t0\n"));
        assert_eq!(many.transcript.lines().count(), 300);
    }
}
