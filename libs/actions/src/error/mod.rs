//! The errors of steps and of plans.

pub mod hints;
mod kind;

use std::fmt::Display;

use farhand_protocol::Permission;
use hints::ALLOW_PERMISSION_HINT;
pub use kind::ErrorKind;

/// Why a step ended without a value. Any error converts to [`Stop::Failed`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stop {
    /// The step failed. The message gives the cause and the remedy.
    Failed(String),
    /// The plan was cancelled, or its time is up.
    Cancelled,
    /// The innermost loop must end.
    Break,
    /// The innermost loop must start its next iteration.
    Continue,
}

impl Stop {
    /// Makes a failure whose message gives the cause and the remedy. To set its kind too, use `Context::fail`.
    pub fn because(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub(crate) fn into_message(self) -> String {
        match self {
            Self::Failed(message) => message,
            Self::Cancelled | Self::Break | Self::Continue => "it was cancelled".to_owned(),
        }
    }
}

impl<E: std::error::Error> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Failed(error.to_string())
    }
}

/// Why a plan will not be run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PlanError {
    /// The plan is invalid. The message says where and how.
    #[error("{0}")]
    Invalid(String),
    /// A step needs a permission that the caller lacks.
    #[error("{place} needs the `{permission}` permission; {ALLOW_PERMISSION_HINT}")]
    Forbidden {
        /// The first such step.
        place: String,
        /// The permission that it needs.
        permission: Permission,
    },
    /// A step has a command that the host's owner does not allow.
    #[error("{place}: the host's owner does not allow `{command}`; see `[commands]` in the host's config.toml")]
    Denied {
        /// The first such step.
        place: String,
        /// Its command.
        command: String,
    },
}

impl PlanError {
    /// The kind that callers can match on.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::Invalid(_) => ErrorKind::InvalidPlan,
            Self::Forbidden { .. } | Self::Denied { .. } => ErrorKind::PermissionDenied,
        }
    }
}

/// A failure's message together with its kind.
#[derive(Clone, Debug)]
pub struct RunError {
    pub kind: ErrorKind,
    pub message: String,
}

impl RunError {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
        }
    }

    /// Wraps the failure of a check on sizes or memory.
    pub fn limit_exceeded(stop: Stop) -> Self {
        Self::new(ErrorKind::LimitExceeded, stop.into_message())
    }
}
