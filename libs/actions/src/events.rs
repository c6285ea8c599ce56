//! The events that an audit log may record about a run. They name commands, and hold no arguments or results.

use std::fmt;

/// A callback that is told when a plan starts and when it has ended. A dry run has no events.
pub type Observer = dyn Fn(PlanEvent<'_>) + Send + Sync;

/// What an [`Observer`] is told. Each command's name appears once, in the order of first use.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the fields are described with their variant")]
pub enum PlanEvent<'a> {
    /// The plan is about to start. `commands` are those that are written in it.
    Starting { commands: &'a [String] },
    /// The plan has ended. `commands` are those that it ran, also through macros, other plans and plugins.
    Ended { commands: &'a [String], ending: PlanEnding },
}

/// How a plan ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub enum PlanEnding {
    Ok,
    Failed,
    Cancelled,
    TimedOut,
}

impl fmt::Display for PlanEnding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ok => "ok",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
            Self::TimedOut => "timed out",
        })
    }
}

/// Collects the distinct names of commands for a [`PlanEvent`].
#[derive(Default)]
pub struct CommandNames(Vec<String>);

impl CommandNames {
    /// This is far more commands than there are, but a plan can add its own.
    const MAX: usize = 256;

    pub fn add(&mut self, name: &str) {
        if self.0.len() < Self::MAX && !self.0.iter().any(|known| known == name) {
            self.0.push(name.to_owned());
        }
    }

    pub fn as_slice(&self) -> &[String] {
        &self.0
    }
}
