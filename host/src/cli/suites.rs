//! `farhand-host test`, which runs test suites, and `farhand-host import`, which turns HTTP requests into a plan.

use std::path::PathBuf;

use farhand_cli::{Exit, Failure};
use farhand_protocol::Permissions;
use farhand_suites::{TestArgs, TestRun};
use serde_json::json;

use super::local::{local_caller, run_interruptibly};
use super::output::print;
use crate::support::{bad_usage, failed};

pub async fn test(args: TestArgs) -> Result<(), Failure> {
    let Some(mut test_run) = TestRun::prepare(args, "here")? else {
        return Ok(());
    };

    run_interruptibly(move |cancel| {
        let caller = local_caller();
        let plan = caller.automation.parse(test_run.plan(), Permissions::all());
        let plan = plan.map_err(|error| test_run.rejected(Exit::Usage, error))?;
        let mut run = caller.new_run(Permissions::all());
        run.vars = test_run.vars();
        run.cancel = cancel;
        run.keep_going = true;

        let outcome = plan.run(run, &mut |step| test_run.handle_step(step));
        caller.automation.tasks.stop_all();
        test_run.finish(outcome.error)
    })
    .await
}

#[derive(clap::Args)]
pub struct ImportArgs {
    /// The file; its kind is told by what is in it
    file: PathBuf,
    /// For OpenAPI: the server, in place of the document's
    #[arg(long, value_name = "URL")]
    base_url: Option<String>,
}

pub fn import(args: &ImportArgs) -> Result<(), Failure> {
    let caller = local_caller();
    let mut ended = None;
    let plan = caller
        .automation
        .parse(r#"[["AT_import", ["${it.0}", "${it.1}"]]]"#, Permissions::all())?;
    let mut run = caller.new_run(Permissions::all());
    run.vars
        .insert("it".to_owned(), json!([args.file.to_string_lossy(), args.base_url]));
    run.observer = None;
    plan.run(run, &mut |step| ended = Some(step));

    let step = ended.ok_or_else(|| failed("it was cancelled"))?;
    if let Some(error) = step.error {
        return Err(bad_usage(error));
    }

    let steps = step.value.as_array().map(Vec::as_slice).unwrap_or_default();
    let lines: Vec<String> = steps.iter().map(|step| format!("  {step}")).collect();

    print(format_args!("[\n{}\n]\n", lines.join(",\n")))
}
