//! What the host's and the viewer's command lines have in common: the flags of `run`, its output, and exit statuses.

mod printer;
mod stepping;

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

pub use printer::Printer;
use serde_json::{Map, Value};
pub use stepping::Prompter;

use crate::Outcome;
pub use crate::advice::with_var_flag;
#[allow(deprecated)]
pub use crate::deprecated::{Exit, Failure, conclude, parse_list, parse_seconds, table};

/// How long a cancelled plan's last reports are waited for.
pub const CANCEL_TIME: Duration = Duration::from_secs(3);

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
    #[arg(long, value_name = "SECONDS", value_parser = farhand_cli::parse_seconds)]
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
    pub fn rejected(&self, exit: farhand_cli::Exit, why: impl Display) -> farhand_cli::Failure {
        exit.because(format_args!("{}: {why}", self.plan.display()))
    }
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
