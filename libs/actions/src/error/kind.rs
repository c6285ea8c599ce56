//! The kinds of failure that callers of a plan can match on.

use serde::{Deserialize, Serialize};

/// Why a plan did not succeed, in a form that a program can match on. In JSON it is `error_kind`, in snake case.
///
/// The code that detects a failure sets its kind. It is never derived from the message.
///
/// | You have | The kind is |
/// |---|---|
/// | An `Outcome`, from `Plan::run` or read from a host's JSON | `outcome.error_kind`; a host that is too old sends none |
/// | A `PlanError`, from `Plan::parse` | `error.kind()`; `Outcome::from(error)` keeps both kind and message |
/// | A `farhand_cli::Failure`, for a plan that gave no outcome | `Outcome::from(failure)`, which goes by the exit status |
/// | A reason of your own to end a plan | `Outcome::failed(kind, message)` |
///
/// A command chooses the kind of its own failure by returning `context.fail(kind, message)`. Any other error from a
/// command is [`ErrorKind::StepFailed`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The plan, or a plan nested in it, is wrong: its syntax, a command's name, an argument or a placeholder.
    InvalidPlan,
    /// The caller was refused, or lacks a permission that a step needs.
    PermissionDenied,
    /// A command failed, and no other kind applies.
    StepFailed,
    /// An assertion or an expectation did not hold.
    AssertionFailed,
    /// An image, text, colour, window or control was not on the screen, or did not appear while a step waited for it.
    NotFound,
    /// The plan or one of its steps ran past its time limit.
    Timeout,
    /// The plan was cancelled.
    Cancelled,
    /// The plan reached a limit of the engine: on memory, the size of a value, nesting, branches or macros.
    LimitExceeded,
    /// The host could not be reached, so no step ran.
    Unreachable,
    /// The cause is not known, as when the connection broke, or a newer host named a kind that this version lacks.
    #[serde(other)]
    Unknown,
}
