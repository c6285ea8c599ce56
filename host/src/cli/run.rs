//! `farhand-host run`: runs a plan on this machine, and prints each step as it ends.

use farhand_actions::terminal::{CANCEL_TIME, PlanArgs, Printer, Prompter};
use farhand_actions::{Cancel, Outcome, StepReport};
use farhand_cli::{Exit, Failure};
use farhand_protocol::Permissions;
use farhand_system::ShutdownSignals;
use tokio::sync::mpsc;

use super::local::{local_caller, read_plan};

pub async fn execute(args: PlanArgs) -> Result<(), Failure> {
    let mut signals = ShutdownSignals::catch()?;
    let printer = Printer::start(args.json);
    let cancel = Cancel::default();
    let plan_cancel = cancel.clone();
    let (steps, mut ended_steps) = mpsc::channel(64);
    let plan = tokio::task::spawn_blocking(move || run_file(&args, plan_cancel, &steps));

    let print_all = async {
        while let Some(step) = ended_steps.recv().await
            && printer.step(step).await
        {}
    };
    let interrupted = async {
        signals.next().await;
        cancel.cancel();
        tokio::time::sleep(CANCEL_TIME).await;
    };
    tokio::select! {
        () = print_all => {}
        () = interrupted => {}
    }

    // The plan must end and release its keys, even if nobody reads its steps.
    drop(ended_steps);
    printer.finish(plan.await?, signals.next()).await
}

fn run_file(args: &PlanArgs, cancel: Cancel, steps: &mpsc::Sender<StepReport>) -> Result<Outcome, Failure> {
    let source = read_plan(&args.plan)?;
    let caller = local_caller();
    let plan = caller
        .automation
        .parse(&source, Permissions::all())
        .map_err(|error| args.rejected(Exit::Usage, error))?;

    let mut run = caller.new_run(Permissions::all());
    run.vars = args.vars();
    run.dry_run = args.dry_run;
    run.keep_going = args.keep_going;
    run.timeout = args.timeout;
    run.cancel = cancel.clone();
    if args.step {
        let prompter = Prompter::start();
        let cancel = cancel.clone();
        run.stepper = Some(Box::new(move |step| prompter.ask(step, &cancel)));
    }

    let outcome = plan.run(run, &mut |step| {
        if step.is_large() {
            // A large step waits until the queue is empty, so that few of them are in memory at once.
            let _ = tokio::runtime::Handle::current().block_on(steps.reserve_many(steps.max_capacity()));
        }
        if steps.blocking_send(step).is_err() {
            cancel.cancel();
        }
    });

    caller.automation.tasks.stop_all();
    Ok(args.place(outcome))
}
