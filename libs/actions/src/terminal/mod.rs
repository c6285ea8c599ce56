//! What the host's and the viewer's command lines have in common: the flags of `run`, its output, and exit statuses.

mod printer;
mod stepping;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use farhand_protocol::printable;
pub use printer::Printer;
use serde_json::{Map, Value};
pub use stepping::Prompter;

use crate::Outcome;
pub use crate::advice::with_var_flag;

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
        Failure {
            exit: self,
            why: why.to_string(),
        }
    }
}

/// How a command ends badly. Any error converts to one, as [`Exit::Failed`].
#[derive(Debug)]
pub struct Failure {
    exit: Exit,
    why: String,
}

impl Failure {
    /// The status that it gives the process.
    pub fn exit(&self) -> Exit {
        self.exit
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.why.fmt(f)
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Exit::Failed.because(error)
    }
}

/// Tells the user of a failure, on one line of standard error, and gives the process its status.
pub fn conclude(program: &str, result: Result<(), Failure>) -> ExitCode {
    let Err(Failure { exit, why }) = result else {
        return ExitCode::SUCCESS;
    };
    let _ = writeln!(io::stderr(), "{program}: {}", printable(&why));
    ExitCode::from(exit as u8)
}

/// Rows as lines, with each column as wide as its widest cell.
pub fn table<const N: usize>(rows: &[[String; N]]) -> String {
    let rows: Vec<_> = rows
        .iter()
        .map(|row| row.each_ref().map(|cell| printable(cell).to_string()))
        .collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        row.iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect::<String>()
    };

    rows.iter().map(|row| line(row).trim_end().to_owned() + "\n").collect()
}

/// Reads values that are separated by commas. Blank text is an empty list, as an unset variable would be.
pub fn parse_list<T: std::str::FromStr>(text: &str) -> Result<Vec<T>, T::Err> {
    text.split(',')
        .map(str::trim)
        .filter(|item| !item.is_empty())
        .map(str::parse)
        .collect()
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
    /// Fail if the plan takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    pub timeout: Option<Duration>,
    /// Ask before each step
    #[arg(long)]
    pub step: bool,
}

impl PlanArgs {
    /// The variables that were set.
    pub fn vars(&self) -> Map<String, Value> {
        self.vars.iter().cloned().collect()
    }

    /// `outcome`, with the plan's file named in its error, and with the advice that fits `run`.
    pub fn place(&self, mut outcome: Outcome) -> Outcome {
        outcome.error = outcome
            .error
            .map(|why| format!("{}: {}", self.plan.display(), with_var_flag(&why)));
        outcome
    }

    /// The failure for a plan that was turned down because of `why`.
    pub fn rejected(&self, exit: Exit, why: impl Display) -> Failure {
        exit.because(format_args!("{}: {why}", self.plan.display()))
    }
}

/// Reads a time in seconds, which must be more than none.
pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text
        .trim()
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration
        .filter(|it| !it.is_zero())
        .ok_or("write a number of seconds, as in 30 or 0.5")
}

/// Reads `NAME=VALUE`. The value is JSON if it reads as JSON, and text otherwise.
pub fn parse_var(text: &str) -> Result<(String, Value), &'static str> {
    let (name, value) = text
        .split_once('=')
        .filter(|(name, _)| !name.is_empty())
        .ok_or("write it as NAME=VALUE")?;
    // An account number of twenty digits is not to be rounded.
    let is_rounded = |json: &Value| json.is_f64() && !value.contains(['.', 'e', 'E']);
    Ok((
        name.to_owned(),
        serde_json::from_str(value)
            .ok()
            .filter(|json| !is_rounded(json))
            .unwrap_or_else(|| value.into()),
    ))
}
