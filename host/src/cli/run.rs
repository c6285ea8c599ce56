//! Plans on this machine, for its own user: `run`, `mcp`, `commands`, and AutoControl's flags.

use std::path::{Path, PathBuf};

use farhand_actions::terminal::{CANCEL_TIME, Exit, Failure, PlanArgs, Printer, Prompter, table};
use farhand_actions::{Cancel, MAX_PLAN_BYTES, Outcome, StepReport, Stop, mcp, reference};
use farhand_desktop::{Interruptions, read_text};
use farhand_plugins::FileAccess;
use farhand_protocol::Permissions;
use tokio::sync::mpsc;

use crate::automation::{Automation, Desk, LocalTools};
use crate::{failed, print};

pub fn own_desk() -> Desk {
    let mut desk = Automation::here(None).desk(FileAccess::Anywhere);
    desk.has_terminal = true;
    desk
}

pub fn read_plan(path: &Path) -> Result<String, Failure> {
    read_text(path, MAX_PLAN_BYTES).map_err(|error| Exit::Usage.because(error))
}

/// Does `work` on another thread. Ctrl-C cancels what it is given.
pub async fn interruptibly(work: impl FnOnce(Cancel) -> Result<(), Failure> + Send + 'static) -> Result<(), Failure> {
    let mut interruptions = Interruptions::catch()?;
    let cancel = Cancel::default();
    let guard = cancel.on_drop();
    let mut work = tokio::task::spawn_blocking(move || work(cancel));
    tokio::select! {
        result = &mut work => return result?,
        () = interruptions.next() => drop(guard),
    }

    tokio::time::timeout(CANCEL_TIME, work)
        .await
        .map_err(|_| failed("it was cancelled"))??
}

pub async fn run(args: PlanArgs) -> Result<(), Failure> {
    let mut interruptions = Interruptions::catch()?;
    let printer = Printer::start(args.json);
    let cancel = Cancel::default();
    let own = cancel.clone();
    let (steps, mut ended_steps) = mpsc::channel(64);
    let plan = tokio::task::spawn_blocking(move || run_file(&args, own, &steps));
    let print_all = async {
        while let Some(step) = ended_steps.recv().await
            && printer.step(step).await
        {}
    };
    let interrupted = async {
        interruptions.next().await;
        cancel.cancel();
        tokio::time::sleep(CANCEL_TIME).await;
    };
    tokio::select! {
        () = print_all => {}
        () = interrupted => {}
    }

    // The plan must end, and release its keys, even if nobody reads of it.
    drop(ended_steps);
    printer.finish(plan.await?, interruptions.next()).await
}

fn run_file(args: &PlanArgs, cancel: Cancel, steps: &mpsc::Sender<StepReport>) -> Result<Outcome, Failure> {
    let source = read_plan(&args.plan)?;
    let desk = own_desk();
    let plan = desk
        .automation
        .parse(&source, Permissions::all())
        .map_err(|error| args.rejected(Exit::Usage, error))?;
    let mut run = desk.run(Permissions::all());
    (run.vars, run.dry_run, run.keep_going) = (args.vars(), args.dry_run, args.keep_going);
    (run.timeout, run.cancel) = (args.timeout, cancel.clone());
    if args.step {
        let prompter = Prompter::start();
        let cancel = cancel.clone();
        run.stepper = Some(Box::new(move |step| prompter.ask(step, &cancel)));
    }

    let outcome = plan.run(run, &mut |step| {
        if step.is_large() {
            // This waits until the queue is empty.
            let _ = tokio::runtime::Handle::current().block_on(steps.reserve_many(steps.max_capacity()));
        }
        steps.blocking_send(step).unwrap_or_else(|_| cancel.cancel());
    });

    desk.automation.duties.stop();
    Ok(args.place(outcome))
}

pub async fn serve_mcp(allow: Option<Permissions>, is_read_only: bool) -> Result<(), Failure> {
    let allowed = allow.unwrap_or(Permissions::all());
    let mut interruptions = Interruptions::catch()?;
    let permissions = if is_read_only { mcp::read_only(allowed) } else { allowed };
    tokio::select! {
        result = mcp::serve_stdio(LocalTools::new(&Automation::here(None).desk(FileAccess::Anywhere).by("MCP"), permissions)) => result,
        () = interruptions.next() => Ok(()),
    }
}

#[derive(clap::Args)]
#[group(multiple = false)]
pub struct CommandsArgs {
    /// The command to explain
    name: Option<String>,
    /// Print the JSON Schema of plans, for an editor
    #[arg(long)]
    schema: bool,
    /// Print the whole reference, as Markdown
    #[arg(long)]
    markdown: bool,
}

pub fn describe(args: &CommandsArgs) -> Result<(), Failure> {
    let registry = &Automation::here(None).registry;
    match &args.name {
        Some(name) => {
            let command = registry
                .find(name)
                .ok_or_else(|| Exit::Usage.because(registry.complain_of(name)))?;
            print(reference::help(command.description()))
        }
        None if args.schema => print(format_args!(
            "{:#}\n",
            reference::plan_schema(&registry.describe(), "#")
        )),
        None if args.markdown => print(reference::manual(&registry.describe())),
        None => {
            let first_sentence = |help: &str| help.split_inclusive(". ").next().unwrap_or_default().to_owned();
            print(table(
                &registry
                    .describe()
                    .into_iter()
                    .map(|it| [it.name, first_sentence(&it.help)])
                    .collect::<Vec<_>>(),
            ))
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "AutoControl's flags, which go on after a failure and print each plan's record")]
pub struct LegacyArgs {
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

pub async fn run_legacy(args: LegacyArgs) -> Result<(), Failure> {
    if let Some(folder) = &args.project
        && let Err(Stop::Failed(why)) =
            farhand_plugins::create_project(&FileAccess::Anywhere, &folder.join("AutoControl"))
    {
        return Err(failed(why));
    }

    let mut files = Vec::from_iter(args.file);
    if let Some(folder) = &args.folder {
        let found = plans_in(folder).ok().filter(|found| !found.is_empty());
        files.extend(found.ok_or_else(|| {
            Exit::Usage.because(format_args!(
                "{} has no .json files, or cannot be read; check the path",
                folder.display()
            ))
        })?);
    }

    let read = |path: &PathBuf| Ok((path.display().to_string(), read_plan(path)?));
    let mut plans = files.iter().map(read).collect::<Result<Vec<_>, Failure>>()?;

    // Callers on Windows encode it twice.
    plans.extend(
        args.text
            .map(|text| ("--execute_str".to_owned(), serde_json::from_str(&text).unwrap_or(text))),
    );

    interruptibly(move |cancel| record_all(&plans, cancel)).await
}

/// All are checked before any runs, and each goes on from the last.
fn record_all(sources: &[(String, String)], cancel: Cancel) -> Result<(), Failure> {
    let desk = own_desk();
    let parse = |(name, source): &(String, String)| {
        desk.automation
            .parse(source, Permissions::all())
            .map_err(|why| Exit::Usage.because(format_args!("{name}: {why}")))
    };
    let plans = sources.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
    let mut run = desk.run(Permissions::all());
    let mut first_error = None;
    (run.keep_going, run.cancel) = (true, cancel);
    for (plan, (name, _)) in plans.iter().zip(sources) {
        let (outcome, record) = plan.record(&mut run);
        first_error = first_error.or(outcome.error.map(|why| failed(format_args!("{name}: {why}"))));
        print(format_args!("{record:#}\n"))?;
    }

    desk.automation.duties.stop();
    first_error.map_or(Ok(()), Err)
}

/// In the order of their paths. A link to a folder is not followed.
pub fn plans_in(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in folder.read_dir()? {
        let (kind, path) = entry.and_then(|entry| Ok((entry.file_type()?, entry.path())))?;
        let is_hidden = path
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        match path.extension() {
            _ if is_hidden => {}
            _ if kind.is_dir() => found.extend(plans_in(&path)?),
            ending => found.extend(
                ending
                    .is_some_and(|it| it.eq_ignore_ascii_case("json"))
                    .then(|| path.clone()),
            ),
        }
    }

    found.sort();
    Ok(found)
}
