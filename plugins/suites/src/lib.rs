//! Test suites, for `farhand-host test` and `farhand-viewer test`. The suites are read on the machine where the command
//! is given, and compiled into one plan, which runs wherever plans do. The verdicts come back as its steps' values.
//!
//! This crate is not for use outside Farhand's workspace.

mod browser;
mod compile;
mod deprecated;
mod history;
mod locators;
mod model;
mod page_expectations;
mod placeholders;
mod reports;
mod results;
mod run;
mod sources;
mod translate;
mod typos;

use std::path::PathBuf;
use std::time::Duration;

use farhand_actions::terminal::parse_var;
use farhand_cli::parse_seconds;
use serde_json::Value;

#[allow(deprecated)]
pub use deprecated::Trial;
pub use run::TestRun;

/// The arguments of `test`.
#[derive(clap::Args)]
pub struct TestArgs {
    /// A suite, or a folder of them
    #[arg(default_value = "tests")]
    path: PathBuf,
    /// Only the suites of this name; a number in front of a file's name can be left out
    #[arg(long, value_name = "NAME")]
    suite: Vec<String>,
    /// Only the tests that have one of these tags
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    tag: Vec<String>,
    /// Not the tests that have one of these tags
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    skip_tag: Vec<String>,
    /// Only the tests that have this in their name
    #[arg(long, value_name = "TEXT")]
    name: Option<String>,
    /// What stands before a browser's URL that is not whole
    #[arg(long, value_name = "URL")]
    base_url: Option<String>,
    /// Set a variable; the value is JSON if it reads as JSON, and text otherwise
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = parse_var)]
    vars: Vec<(String, Value)>,
    /// How many browser tests run at once
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=16))]
    concurrency: u8,
    /// How often a test that fails is tried again, unless it says otherwise
    #[arg(long, value_name = "N", default_value_t = 0)]
    retries: u8,
    /// How long a test may take, unless it says otherwise
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = parse_seconds)]
    timeout: Duration,
    /// Write a JUnit report
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Write a report as one web page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write a report as Markdown
    #[arg(long, value_name = "FILE")]
    markdown: Option<PathBuf>,
    /// Where screenshots go
    #[arg(long, value_name = "DIR", default_value = "screenshots")]
    screenshots: PathBuf,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    /// Run nothing, and show how these tests have done lately
    #[arg(long)]
    history: bool,
    /// Accepted for the sake of e2e-runner's users; all of a folder's suites run anyway
    #[arg(long, hide = true)]
    all: bool,
}
