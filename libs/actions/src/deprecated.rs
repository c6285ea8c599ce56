//! The old names of released items. Nothing in this workspace uses them.

#![allow(missing_docs, reason = "each note names the item to use instead")]

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

#[deprecated(note = "use `farhand_cli::Exit`")]
#[doc(hidden)]
pub use farhand_cli::Exit;
use serde_json::Value;

#[deprecated(note = "use `IterationEnd`")]
#[doc(hidden)]
pub use crate::IterationEnd as Pass;
#[deprecated(note = "use `PlanEvent`")]
#[doc(hidden)]
pub use crate::PlanEvent as PlanNews;
use crate::{Body, Branch, CommandMock, Context, DetachedSteps, IterationEnd, MemoryShare, Registry, Stop};

#[deprecated(note = "use `CommandMock`")]
pub type StandIn = CommandMock;

#[deprecated(note = "use `DetachedSteps`")]
pub type Routine = DetachedSteps;

#[deprecated(note = "use `MemoryShare`")]
pub type Share = MemoryShare;

#[deprecated(note = "use `SET_VARIABLE_HINT`")]
pub const SET_IT: &str = crate::SET_VARIABLE_HINT;

#[deprecated(note = "use `ALLOW_PERMISSION_HINT`")]
pub const ALLOW_IT: &str = crate::ALLOW_PERMISSION_HINT;

#[deprecated(note = "use `json_size`")]
pub fn weigh(value: &Value) -> Result<usize, Stop> {
    crate::json_size(value)
}

#[deprecated(note = "use `farhand_cli::Failure`")]
pub type Failure = farhand_cli::Failure;

#[deprecated(note = "use `farhand_cli::report_result`")]
pub fn conclude(program: &str, result: Result<(), farhand_cli::Failure>) -> ExitCode {
    farhand_cli::report_result(program, result)
}

#[deprecated(note = "use `farhand_cli::table`")]
pub fn table<const N: usize>(rows: &[[String; N]]) -> String {
    farhand_cli::table(rows)
}

#[deprecated(note = "use `farhand_cli::parse_list`")]
pub fn parse_list<T: std::str::FromStr>(text: &str) -> Result<Vec<T>, T::Err> {
    farhand_cli::parse_list(text)
}

#[deprecated(note = "use `farhand_cli::parse_seconds`")]
pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    farhand_cli::parse_seconds(text)
}

impl Context<'_> {
    #[deprecated(note = "use `stop_on_failure`")]
    pub fn insist(&mut self) {
        self.stop_on_failure();
    }

    #[deprecated(note = "use `isolated`")]
    pub fn apart<T>(&mut self, mock: Arc<CommandMock>, work: impl FnOnce(&mut Self) -> T) -> T {
        self.isolated(mock, work)
    }

    #[deprecated(note = "use `detach`")]
    pub fn routine(&self, body: Body) -> Result<DetachedSteps, Stop> {
        self.detach(body)
    }

    #[deprecated(note = "use `sandboxed`")]
    pub fn fenced<T>(&mut self, allowed: Arc<[String]>, work: impl FnOnce(&mut Self) -> T) -> T {
        self.sandboxed(allowed, work)
    }

    #[deprecated(note = "use `add_secret`")]
    pub fn conceal(&self, secret: &str) {
        self.add_secret(secret);
    }

    #[deprecated(note = "use `acquire_work_permit`")]
    pub fn take_turn(&self) -> Result<impl Sized + use<>, Stop> {
        self.acquire_work_permit()
    }

    #[deprecated(note = "use `run_iteration`")]
    pub fn run_pass(&mut self, body: Body) -> Result<IterationEnd, Stop> {
        self.run_iteration(body)
    }
}

impl Registry {
    #[deprecated(note = "use `unknown_command_message`")]
    pub fn complain_of(&self, name: &str) -> String {
        self.unknown_command_message(name)
    }
}

impl Branch {
    #[deprecated(note = "use `find_blocked`")]
    pub fn stuck(branches: &[Self]) -> Option<usize> {
        Self::find_blocked(branches)
    }
}
