//! What the `run` subcommands of the host and the viewer have in common: their flags and their output.

mod printer;
mod prompter;

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

pub use printer::Printer;
pub use prompter::Prompter;
use serde_json::{Map, Value};

#[allow(deprecated)]
pub use crate::deprecated::{Exit, Failure, conclude, parse_list, parse_seconds, table};
pub use crate::error::hints::with_var_flag;
use crate::report::Outcome;

/// How long a front end waits for the last reports of a plan that it has cancelled.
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

    /// Names the plan's file in the error of `outcome`, and rewords its hint to mention `--var`.
    pub fn place(&self, mut outcome: Outcome) -> Outcome {
        if let Some(message) = &mut outcome.error {
            *message = format!("{}: {}", self.plan.display(), with_var_flag(message));
        }
        outcome
    }

    /// Makes the failure for a plan that was rejected. It names the plan's file.
    pub fn rejected(&self, exit: farhand_cli::Exit, reason: impl Display) -> farhand_cli::Failure {
        exit.because(format_args!("{}: {reason}", self.plan.display()))
    }
}

/// Parses `NAME=VALUE`. The value is JSON if it reads as JSON, and text otherwise.
pub fn parse_var(text: &str) -> Result<(String, Value), &'static str> {
    let (name, written) = text
        .split_once('=')
        .filter(|(name, _)| !name.is_empty())
        .ok_or("write it as NAME=VALUE")?;

    // An account number of twenty digits must not be rounded, so it stays text.
    let is_rounded = |json: &Value| json.is_f64() && !written.contains(['.', 'e', 'E']);
    let value = match serde_json::from_str(written) {
        Ok(json) if !is_rounded(&json) => json,
        _ => written.into(),
    };
    Ok((name.to_owned(), value))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_variable_is_json_unless_that_would_change_it() {
        for (text, value) in [
            ("a=[1.5]", json!([1.5])),
            ("a=b=c", json!("b=c")),
            ("a=99999999999999999999", json!("99999999999999999999")),
        ] {
            assert_eq!(parse_var(text), Ok(("a".to_owned(), value)));
        }
        assert!(parse_var("=1").is_err());
    }
}
