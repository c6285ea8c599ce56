//! What may be logged of a run: the names of commands, and nothing that they were given or gave.

use std::fmt;

use crate::plan::Steps;

/// Far more than there are, but a plan can add commands of its own.
const MAX_NAMES: usize = 256;

/// Hears when a plan starts and when it has ended. A dry run is no news.
pub type Observer = dyn Fn(PlanEvent<'_>) + Send + Sync;

/// What an [`Observer`] hears. Each name comes once, in the order in which they were first met.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "the fields are described with their variant")]
pub enum PlanEvent<'a> {
    /// With the commands that are written in it.
    Starting { commands: &'a [String] },
    /// With the commands that it came to, through macros, other plans and plugins too.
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

#[derive(Default)]
pub(crate) struct Names(pub Vec<String>);

impl Names {
    pub fn add(&mut self, name: &str) {
        if self.0.len() < MAX_NAMES && !self.0.iter().any(|known| known == name) {
            self.0.push(name.to_owned());
        }
    }

    pub fn with_all_in(self, steps: &Steps) -> Self {
        steps.iter().fold(self, |mut names, step| {
            names.add(step.command.name());
            step.bodies.iter().fold(names, Self::with_all_in)
        })
    }
}
