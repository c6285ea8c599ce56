//! AutoControl's flags, such as `-e FILE`, which the host takes in place of a subcommand.

use std::path::PathBuf;

use farhand_actions::{Cancel, Stop};
use farhand_cli::Failure;
use farhand_plugins::FileAccess;
use farhand_protocol::Permissions;

use super::local::{local_caller, plans_in, read_plan, run_interruptibly};
use super::output::print;
use crate::support::{bad_usage, failed};

#[derive(clap::Args)]
#[command(next_help_heading = "AutoControl's flags, which go on after a failure and print each plan's record")]
pub struct AutoControlArgs {
    /// Run this plan
    #[arg(short = 'e', long = "execute_file", value_name = "FILE")]
    file: Option<PathBuf>,
    /// Run each .json file in this folder and below it
    #[arg(short = 'd', long = "execute_dir", value_name = "DIR")]
    folder: Option<PathBuf>,
    /// Run the plan that is given here
    #[arg(long = "execute_str", value_name = "JSON")]
    text: Option<String>,
    /// Make a project to start from in this folder
    #[arg(short = 'c', long = "create_project", value_name = "DIR")]
    project: Option<PathBuf>,
}

struct PlanSource {
    /// What error messages call the plan.
    name: String,
    text: String,
}

pub async fn execute(args: AutoControlArgs) -> Result<(), Failure> {
    if let Some(folder) = &args.project
        && let Err(Stop::Failed(reason)) =
            farhand_plugins::create_project(&FileAccess::Anywhere, &folder.join("AutoControl"))
    {
        return Err(failed(reason));
    }

    let sources = read_sources(args)?;
    run_interruptibly(move |cancel| run_all(&sources, cancel)).await
}

fn read_sources(args: AutoControlArgs) -> Result<Vec<PlanSource>, Failure> {
    let mut files = Vec::from_iter(args.file);
    if let Some(folder) = &args.folder {
        let found = plans_in(folder).unwrap_or_default();
        if found.is_empty() {
            return Err(bad_usage(format_args!(
                "{} has no .json files, or cannot be read; check the path",
                folder.display()
            )));
        }
        files.extend(found);
    }

    let mut sources = Vec::new();
    for path in files {
        sources.push(PlanSource {
            name: path.display().to_string(),
            text: read_plan(&path)?,
        });
    }

    if let Some(text) = args.text {
        // Callers on Windows encode the plan twice, so that it arrives as a JSON string.
        let text = serde_json::from_str(&text).unwrap_or(text);
        sources.push(PlanSource {
            name: "--execute_str".to_owned(),
            text,
        });
    }
    Ok(sources)
}

/// Checks all plans before it runs any. Each plan continues with the variables of the last.
fn run_all(sources: &[PlanSource], cancel: Cancel) -> Result<(), Failure> {
    let caller = local_caller();
    let mut plans = Vec::new();
    for PlanSource { name, text } in sources {
        let plan = caller.automation.parse(text, Permissions::all());
        plans.push((name, plan.map_err(|error| bad_usage(format_args!("{name}: {error}")))?));
    }

    let mut run = caller.new_run(Permissions::all());
    run.keep_going = true;
    run.cancel = cancel;

    let mut result = Ok(());
    for (name, plan) in &plans {
        let (outcome, record) = plan.record(&mut run);
        if let Some(error) = outcome.error
            && result.is_ok()
        {
            result = Err(failed(format_args!("{name}: {error}")));
        }
        print(format_args!("{record:#}\n"))?;
    }

    caller.automation.tasks.stop_all();
    result
}
