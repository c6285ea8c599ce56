//! `farhand-host test` and `import`.

use std::path::PathBuf;

use farhand_actions::terminal::{Exit, Failure};
use farhand_protocol::Permissions;
use farhand_suites::{TestArgs, Trial};
use serde_json::json;

use crate::local::{interruptibly, own_desk};
use crate::print;

pub async fn run(args: TestArgs) -> Result<(), Failure> {
    let Some(mut trial) = Trial::prepare(args, "here")? else {
        return Ok(());
    };

    interruptibly(move |cancel| {
        let desk = own_desk();
        let plan = desk.automation.parse(trial.plan(), Permissions::all());
        let plan = plan.map_err(|error| trial.rejected(Exit::Usage, error))?;
        let mut run = desk.run(Permissions::all());
        (run.vars, run.cancel, run.keep_going) = (trial.vars(), cancel, true);

        let outcome = plan.run(run, &mut |step| trial.handle_step(step));
        desk.automation.duties.stop();
        trial.finish(outcome.error)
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
    let desk = own_desk();
    let mut ended = None;
    let plan = desk
        .automation
        .parse(r#"[["AT_import", ["${it.0}", "${it.1}"]]]"#, Permissions::all())?;
    let mut run = desk.run(Permissions::all());
    run.vars
        .insert("it".to_owned(), json!([args.file.to_string_lossy(), args.base_url]));
    run.observer = None;
    plan.run(run, &mut |step| ended = Some(step));

    let step = ended.ok_or_else(|| Exit::Failed.because("it was cancelled"))?;
    step.error.map_or(Ok(()), |why| Err(Exit::Usage.because(why)))?;

    let lines: Vec<_> = step
        .value
        .as_array()
        .into_iter()
        .flatten()
        .map(|step| format!("  {step}"))
        .collect();

    print(format_args!("[\n{}\n]\n", lines.join(",\n")))
}
