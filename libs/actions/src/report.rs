//! The reports of steps, and the outcome of a plan. These types are the JSON of `--json` and of the plans channel.

use farhand_cli::{Exit, Failure};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::error::{ErrorKind, PlanError};
use crate::value::size::heap_size;

/// The report of a step that has ended.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StepReport {
    /// Its position in the plan: `2.body.0` is the first step in the body of the third.
    pub path: String,
    /// The name of its command.
    pub command: String,
    /// How it ended.
    pub status: Status,
    /// What it returned. A step that has failed has none, unless it is a block that kept going after the failure.
    #[serde(default)]
    pub value: Value,
    /// Why it failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// How long it took, in milliseconds.
    pub ms: f64,
}

impl StepReport {
    /// Whether its value takes so much memory that no other report should wait in a queue with it.
    pub fn is_large(&self) -> bool {
        heap_size(&self.value) > 256 << 10
    }
}

/// A step that is about to start, in a plan that is run one step at a time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NextStep {
    /// Its position in the plan.
    pub path: String,
    /// The line of the file on which it starts.
    pub line: usize,
    /// The name of its command.
    pub command: String,
    /// Its arguments, with placeholders replaced and without the steps that it holds.
    pub arguments: Value,
}

/// How a step ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// It ran.
    Ok,
    /// It ran and failed, holds a step that did, or was cancelled while it ran.
    Failed,
    /// It did not run: this is a dry run, or the plan had stopped.
    Skipped,
}

/// The result of a plan that has ended.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Whether it ran to its end with no step failing.
    pub ok: bool,
    /// The variables as it left them.
    pub vars: Map<String, Value>,
    /// The message of the first failure, if it is not ok.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The kind of that failure. It is `None` if the plan succeeded, or if the host is too old to send one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error_kind: Option<ErrorKind>,
}

impl Outcome {
    /// The outcome of a plan that never started, or whose end is not known. It has no kind; prefer [`Self::failed`].
    pub fn aborted(message: impl ToString) -> Self {
        Self {
            error: Some(message.to_string()),
            ..Self::default()
        }
    }

    /// The outcome of a plan that failed in this way and left no variables.
    pub fn failed(kind: ErrorKind, message: impl ToString) -> Self {
        Self {
            error_kind: Some(kind),
            ..Self::aborted(message)
        }
    }
}

impl From<PlanError> for Outcome {
    fn from(error: PlanError) -> Self {
        Self::failed(error.kind(), error)
    }
}

impl From<Failure> for Outcome {
    /// The outcome of a plan that a subcommand could not start or follow. The exit status decides the kind.
    fn from(failure: Failure) -> Self {
        let kind = match failure.exit() {
            Exit::Usage => ErrorKind::InvalidPlan,
            Exit::Refused => ErrorKind::PermissionDenied,
            Exit::Unreachable => ErrorKind::Unreachable,
            Exit::Failed => ErrorKind::Unknown,
        };
        Self::failed(kind, failure)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn read_kind(outcome: Value) -> Option<ErrorKind> {
        serde_json::from_value::<Outcome>(outcome).unwrap().error_kind
    }

    #[test]
    fn the_kind_is_written_in_snake_case() {
        let outcome = json!(Outcome::failed(ErrorKind::LimitExceeded, "full"));

        let expected = json!({"ok": false, "vars": {}, "error": "full", "error_kind": "limit_exceeded"});
        assert_eq!(outcome, expected);
        assert_eq!(read_kind(outcome), Some(ErrorKind::LimitExceeded));
    }

    #[test]
    fn the_outcomes_of_older_and_newer_hosts_can_be_read() {
        let older = json!({"ok": false, "vars": {}, "error": "x"});
        let newer = json!({"ok": false, "vars": {}, "error": "x", "error_kind": "out_of_paper"});

        assert_eq!(read_kind(older), None);
        assert_eq!(read_kind(newer), Some(ErrorKind::Unknown));
    }

    #[test]
    fn an_exit_status_decides_the_kind() {
        for (exit, kind) in [
            (Exit::Usage, ErrorKind::InvalidPlan),
            (Exit::Refused, ErrorKind::PermissionDenied),
            (Exit::Unreachable, ErrorKind::Unreachable),
            (Exit::Failed, ErrorKind::Unknown),
        ] {
            assert_eq!(Outcome::from(exit.because("x")), Outcome::failed(kind, "x"));
        }
    }
}
