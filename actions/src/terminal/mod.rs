//! What the host's and the viewer's command lines have in common: the flags of `run`, its output, and exit statuses.

mod printer;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use farhand_protocol::printable;
pub use printer::Printer;
use serde_json::{Map, Value};

/// How long a cancelled plan's last reports are waited for.
pub const CANCEL_TIME: Duration = Duration::from_secs(3);

/// The exit statuses of a command that did not succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// The job failed.
    Failed = 1,
    /// Bad usage, or an invalid plan.
    Usage = 2,
    /// Refused: secret, identity or permission.
    Refused = 3,
    /// The host cannot be reached.
    Unreachable = 4,
}

impl Exit {
    /// The failure with this status and this one line of cause and remedy.
    pub fn because(self, why: impl Display) -> Failure {
        Failure { exit: self, why: why.to_string() }
    }
}

/// How a command ends badly. Any error converts to one, as [`Exit::Failed`].
#[derive(Debug)]
pub struct Failure {
    exit: Exit,
    why: String,
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Exit::Failed.because(error)
    }
}

/// Tells the user of a failure, on one line of standard error, and gives the process its status.
pub fn conclude(program: &str, result: Result<(), Failure>) -> ExitCode {
    let Err(Failure { exit, why }) = result else { return ExitCode::SUCCESS };
    let _ = writeln!(io::stderr(), "{program}: {}", printable(&why));
    ExitCode::from(exit as u8)
}

/// Reads values that are separated by commas. Blank text is an empty list, as an unset variable would be.
pub fn parse_list<T: std::str::FromStr>(text: &str) -> Result<Vec<T>, T::Err> {
    text.split(',').map(str::trim).filter(|item| !item.is_empty()).map(str::parse).collect()
}

/// The arguments of `run`.
#[derive(Debug, clap::Args)]
#[non_exhaustive]
pub struct PlanArgs {
    /// The plan, a JSON file
    pub plan: PathBuf,
    /// Set a variable; the value is JSON if it reads as JSON, and text otherwise
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = parse_var)]
    vars: Vec<(String, Value)>,
    /// Check the plan and list its steps, but run none
    #[arg(long)]
    pub dry_run: bool,
    /// Go on after a step has failed
    #[arg(long)]
    pub keep_going: bool,
    /// Print the result as one JSON object
    #[arg(long)]
    pub json: bool,
}

impl PlanArgs {
    /// The variables that were set.
    pub fn vars(&self) -> Map<String, Value> {
        self.vars.iter().cloned().collect()
    }

    /// The failure for a plan that was turned down because of `why`.
    pub fn rejected(&self, exit: Exit, why: impl Display) -> Failure {
        exit.because(format_args!("{}: {why}", self.plan.display()))
    }
}

fn parse_var(text: &str) -> Result<(String, Value), &'static str> {
    let (name, value) = text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("write it as NAME=VALUE")?;
    // An account number of twenty digits is not to be rounded.
    let is_rounded = |json: &Value| json.is_f64() && !value.contains(['.', 'e', 'E']);
    Ok((
        name.to_owned(),
        serde_json::from_str(value).ok().filter(|json| !is_rounded(json)).unwrap_or_else(|| value.into()),
    ))
}
