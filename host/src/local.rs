//! `farhand-host run`: a plan on this machine, with every permission.

use farhand_actions::terminal::{CANCEL_TIME, Exit, Failure, PlanArgs, Printer};
use farhand_actions::{MAX_PLAN_BYTES, Outcome, Plan, Run, StepReport};
use farhand_desktop::{Interruptions, read_text};
use farhand_plugins::FileAccess;
use farhand_protocol::Permissions;
use tokio::sync::mpsc;

pub async fn run(args: PlanArgs) -> Result<(), Failure> {
    let (mut interruptions, printer, run) = (Interruptions::catch()?, Printer::start(args.json), Run::default());
    let (cancel, (steps, mut ended_steps)) = (run.cancel.clone(), mpsc::channel(64));
    let plan = tokio::task::spawn_blocking(move || run_file(&args, run, &steps));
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

fn run_file(args: &PlanArgs, mut run: Run, steps: &mpsc::Sender<StepReport>) -> Result<Outcome, Failure> {
    let source = read_text(&args.plan, MAX_PLAN_BYTES).map_err(|error| Exit::Usage.because(error))?;
    let registry = farhand_plugins::registry();
    let plan =
        Plan::parse(&source, &registry, Permissions::all()).map_err(|error| args.rejected(Exit::Usage, error))?;
    (run.vars, run.dry_run, run.keep_going) = (args.vars(), args.dry_run, args.keep_going);
    run.resources = farhand_plugins::resources(farhand_desktop::current(), FileAccess::Anywhere);
    let cancel = run.cancel.clone();
    Ok(plan.run(run, &mut |step| steps.blocking_send(step).unwrap_or_else(|_| cancel.cancel())))
}
