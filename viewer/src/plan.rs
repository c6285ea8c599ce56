//! `farhand-viewer run`: sends a plan, and prints its steps as the host reports them.

use farhand_actions::terminal::{CANCEL_TIME, Exit, Failure, PlanArgs, Printer};
use farhand_actions::{MAX_PLAN_BYTES, Outcome};
use farhand_desktop::{Interruptions, read_text};
use farhand_protocol::message::{Channel, PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::{Connection, Reason};

use crate::client::Client;

pub async fn run(client: &Client, args: &PlanArgs) -> Result<(), Failure> {
    let printer = Printer::start(args.json);
    let result = run_file(client, args, &printer).await;
    printer.finish(result, Interruptions::catch()?.next()).await
}

/// The host validates the plan: it alone knows which commands it has.
async fn run_file(client: &Client, args: &PlanArgs, printer: &Printer) -> Result<Outcome, Failure> {
    let mut request = PlanRun::default();
    request.source = read_text(&args.plan, MAX_PLAN_BYTES).map_err(|error| Exit::Usage.because(error))?;
    farhand_actions::check_syntax(&request.source).map_err(|error| args.rejected(Exit::Usage, error))?;
    request.vars = serde_json::to_string(&args.vars())?;
    (request.dry_run, request.keep_going) = (args.dry_run, args.keep_going);
    let mut connection = client.connect(Channel::Plans).await?.connection;
    let (requests, mut interruptions) = (connection.outlet(), Interruptions::catch()?);
    requests.send(&PlanRequest::Run(request))?;
    let interrupted = async {
        interruptions.next().await;
        if requests.send(&PlanRequest::Cancel).is_ok() {
            let _ = tokio::time::timeout(CANCEL_TIME, interruptions.next()).await;
        }
    };
    let followed = tokio::select! {
        followed = follow(&mut connection, args, printer) => followed,
        () = interrupted => Ok(Ok(Outcome::aborted("the plan was cancelled"))),
    };
    let ended = connection.close(followed.as_ref().err().cloned().unwrap_or(Reason::Goodbye)).await;
    // Whatever broke, steps may have run, so this is never the "unreachable" that invites a retry.
    followed.unwrap_or_else(|_| Err(Exit::Failed.because(format_args!("the plan was cut short: {ended}"))))
}

/// The plan's result, or else the reason to close the session with.
async fn follow(
    connection: &mut Connection,
    args: &PlanArgs,
    printer: &Printer,
) -> Result<Result<Outcome, Failure>, Reason> {
    while let Ok(message) = connection.recv().await {
        match message.decode()? {
            PlanEvent::Step(step) => {
                let step = serde_json::from_str(&step).map_err(Reason::malformed)?;
                if !printer.step(step).await {
                    break;
                }
            }
            PlanEvent::Done(outcome) => return serde_json::from_str(&outcome).map(Ok).map_err(Reason::malformed),
            PlanEvent::Invalid(why) => return Ok(Err(args.rejected(Exit::Usage, why))),
            PlanEvent::Forbidden(why) => return Ok(Err(args.rejected(Exit::Refused, why))),
            _ => return Err(Reason::out_of_order("a plan event that was not asked for")),
        }
    }
    Err(Reason::Goodbye)
}
