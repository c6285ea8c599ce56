//! `farhand-host run`: a plan on this machine, with every permission.

use farhand_actions::terminal::{Exit, Failure, PlanArgs, Printer};
use farhand_actions::{MAX_PLAN_BYTES, Outcome, Plan, Run};
use farhand_desktop::{Interruptions, read_text};
use farhand_plugins::FileAccess;
use farhand_protocol::Permissions;

pub async fn run(args: PlanArgs) -> Result<(), Failure> {
    let mut interruptions = Interruptions::catch()?;
    let run = Run::default();
    let cancel = run.cancel.clone();
    tokio::spawn(async move {
        interruptions.next().await;
        cancel.cancel();
    });
    let work = move || {
        let mut printer = Printer::new(std::io::stdout(), args.json);
        let result = run_file(&args, run, &mut printer);
        printer.finish(result)
    };
    tokio::task::spawn_blocking(work).await?
}

fn run_file(args: &PlanArgs, mut run: Run, printer: &mut Printer<std::io::Stdout>) -> Result<Outcome, Failure> {
    let source = read_text(&args.plan, MAX_PLAN_BYTES).map_err(|error| Exit::Usage.because(error))?;
    let registry = farhand_plugins::registry();
    let plan =
        Plan::parse(&source, &registry, Permissions::all()).map_err(|error| args.rejected(Exit::Usage, error))?;
    (run.vars, run.dry_run, run.keep_going) = (args.vars(), args.dry_run, args.keep_going);
    run.resources = farhand_plugins::resources(farhand_desktop::current(), FileAccess::Anywhere);
    let cancel = run.cancel.clone();
    Ok(plan.run(run, &mut |step| printer.step(&step).unwrap_or_else(|_| cancel.cancel())))
}
