//! The viewer's side of the plans channel: sends a plan to one host, and follows its events to the end.

use std::sync::Arc;

use farhand_actions::terminal::{CANCEL_TIME, PlanArgs, Prompter};
use farhand_actions::{Cancel, ErrorKind, MAX_PLAN_BYTES, Outcome, StepReport};
use farhand_cli::{Exit, Failure};
use farhand_client::Client;
use farhand_protocol::message::{Capability, Channel, PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::{Connection, Reason};
use farhand_system::read_text;

use super::pictures;

/// How the host has answered a plan.
pub enum Answer {
    /// It ran the plan, which may have failed.
    Ran(Outcome),
    /// It ran nothing, because the plan is invalid or is not permitted.
    Rejected(Failure),
}

/// Reads the plan and checks its syntax. The host validates the rest, since it alone knows which commands it has.
pub fn read_request(args: &PlanArgs) -> Result<PlanRun, Failure> {
    let source = read_text(&args.plan, MAX_PLAN_BYTES).map_err(|error| Exit::Usage.because(error))?;
    farhand_actions::check_syntax(&source).map_err(|error| args.rejected(Exit::Usage, error))?;

    let mut vars = args.vars();
    let folder = args.plan.parent().unwrap_or(&args.plan);
    let source = pictures::attach(source, folder, &mut vars).map_err(|error| args.rejected(Exit::Usage, error))?;

    let mut request = PlanRun::default();
    request.source = source;
    request.vars = serde_json::to_string(&vars)?;
    request.dry_run = args.dry_run;
    request.keep_going = args.keep_going;
    request.stepwise = args.step;
    if let Some(timeout) = args.timeout {
        request.timeout_ms = Some(timeout.as_millis().try_into().unwrap_or(u64::MAX));
    }
    Ok(request)
}

/// Opens a session for plans. With `needs_plan_tools`, it refuses an older host, which would ignore those options and
/// run the plan without them.
pub async fn connect(client: &Client, needs_plan_tools: bool) -> Result<Connection, Failure> {
    let mut session = crate::connect::open(client, Channel::Plans).await?;
    if needs_plan_tools && !session.capabilities.contains(&Capability::PLAN_TOOLS) {
        session.connection.close(Reason::Goodbye).await;
        return Err(Exit::Refused.because("the host is too old for MCP, --step and --timeout; update it"));
    }
    Ok(session.connection)
}

/// Runs a plan, and closes the session. The first interrupt cancels the plan, and a second stops waiting for it.
pub async fn run_plan(
    mut connection: Connection,
    request: PlanRun,
    on_rejected: impl FnOnce(Failure) -> Failure,
    on_step: impl AsyncFnMut(StepReport) -> bool,
    mut next_interrupt: impl AsyncFnMut(),
) -> Result<Outcome, Failure> {
    let requests = connection.sender();
    let prompter = request.stepwise.then(|| Arc::new(Prompter::start()));
    requests.send(&PlanRequest::Run(request))?;

    let give_up = async {
        next_interrupt().await;
        if requests.send(&PlanRequest::Cancel).is_ok() {
            let _ = tokio::time::timeout(CANCEL_TIME, next_interrupt()).await;
        }
    };
    let answer = tokio::select! {
        answer = receive_events(&mut connection, prompter, on_step) => answer,
        () = give_up => Ok(Answer::Ran(Outcome::failed(ErrorKind::Cancelled, "the plan was cancelled"))),
    };

    let close_reason = match &answer {
        Ok(_) => Reason::Goodbye,
        Err(reason) => reason.clone(),
    };
    let ended = connection.close(close_reason).await;

    match answer {
        Ok(Answer::Ran(outcome)) => Ok(outcome),
        Ok(Answer::Rejected(failure)) => Err(on_rejected(failure)),
        // Whatever broke, steps may have run. So the status is never "unreachable", which would invite a retry.
        Err(_) => Err(Exit::Failed.because(format_args!("the plan was cut short: {ended}"))),
    }
}

/// Passes each step's report to `on_step`, until the plan ends or `on_step` returns false.
/// The error is the reason to close the session with.
pub async fn receive_events(
    connection: &mut Connection,
    prompter: Option<Arc<Prompter>>,
    mut on_step: impl AsyncFnMut(StepReport) -> bool,
) -> Result<Answer, Reason> {
    let unexpected = || Reason::out_of_order("a plan event that was not asked for");
    let requests = connection.sender();
    let quit = Cancel::default();
    let _guard = quit.on_drop();

    while let Ok(message) = connection.recv().await {
        match message.decode()? {
            PlanEvent::Step(json) => {
                let step = serde_json::from_str(&json).map_err(Reason::malformed)?;
                if !on_step(step).await {
                    break;
                }
            }
            PlanEvent::Held(json) => {
                let prompter = prompter.clone().ok_or_else(unexpected)?;
                let request = ask_before_step(prompter, &json, &quit).await?;
                let _ = requests.send(&request);
            }
            PlanEvent::Done(json) => {
                let mut outcome: Outcome = serde_json::from_str(&json).map_err(Reason::malformed)?;
                pictures::detach(&mut outcome.vars);
                return Ok(Answer::Ran(outcome));
            }
            PlanEvent::Invalid(reason) => return Ok(Answer::Rejected(Exit::Usage.because(reason))),
            PlanEvent::Forbidden(reason) => return Ok(Answer::Rejected(Exit::Refused.because(reason))),
            _ => return Err(unexpected()),
        }
    }

    Err(Reason::Goodbye)
}

/// Asks the user about the step that the host is holding, and returns what to tell the host.
async fn ask_before_step(prompter: Arc<Prompter>, step_json: &str, quit: &Cancel) -> Result<PlanRequest, Reason> {
    let step = serde_json::from_str(step_json).map_err(Reason::malformed)?;
    let quit_flag = quit.clone();
    let asking = tokio::task::spawn_blocking(move || prompter.ask(&step, &quit_flag));
    let holds_next_step = asking.await.map_err(Reason::failed)?;

    if quit.is_cancelled() {
        Ok(PlanRequest::Cancel)
    } else {
        Ok(PlanRequest::Proceed(holds_next_step))
    }
}
