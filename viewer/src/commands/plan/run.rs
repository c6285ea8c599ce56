//! `farhand-viewer run`: sends a plan, and prints its steps as the host reports them.

mod fleet;
mod mcp;
pub mod tags;
mod testing;

use std::path::PathBuf;
use std::sync::Arc;

use farhand_actions::terminal::{CANCEL_TIME, Exit, Failure, PlanArgs, Printer, Prompter};
use farhand_actions::{Cancel, MAX_PLAN_BYTES, Outcome, StepReport};
use farhand_desktop::{Interruptions, read_text};
use farhand_protocol::message::{Capability, Channel, PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::transport::Target;
use farhand_protocol::{Connection, Reason};
pub use mcp::serve as serve_mcp;
pub use tags::{TagCommand, execute as tag};
pub use testing::{TestArgs, test};

use crate::client::Client;

/// The last word is the plan, and those before it are hosts.
#[derive(clap::Args)]
#[command(
    override_usage = "farhand-viewer run [OPTIONS] <TARGET>... <PLAN>\n       farhand-viewer run [OPTIONS] --tag <TAG> <PLAN>",
    mut_arg("plan", |first| first.index(1).value_name("TARGET").help("The host, or several to run it on all at once"))
)]
pub struct RunArgs {
    #[command(flatten)]
    args: PlanArgs,
    /// The plan, a JSON file
    #[arg(index = 2, value_name = "PLAN")]
    rest: Vec<PathBuf>,
    /// Run it on the hosts that have this tag
    #[arg(long)]
    tag: Vec<String>,
    /// On how many hosts it may run at a time
    #[arg(long, value_name = "N", default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..=256))]
    parallel: u16,
}

fn parse_target(text: &str) -> Result<Target, Failure> {
    text.parse().map_err(|why| Exit::Usage.because(why))
}

pub async fn run(all: RunArgs, client: impl Fn(Target) -> Result<Client, Failure>) -> Result<(), Failure> {
    let RunArgs {
        mut args,
        mut rest,
        tag,
        parallel,
    } = all;

    rest.insert(0, args.plan);
    args.plan = rest.pop().unwrap_or_default();

    let mut names: Vec<String> = rest.iter().map(|word| word.to_string_lossy().into_owned()).collect();
    if let ([name], []) = (&names[..], &tag[..]) {
        let client = client(parse_target(name)?)?;
        let printer = Printer::start(args.json);
        let result = run_on_one(&client, &args, &printer).await;
        return printer.finish(result, Interruptions::catch()?.next()).await;
    }

    names.extend(tags::hosts_with(&tag)?);
    match (names.is_empty(), args.step) {
        (true, _) => Err(Exit::Usage.because("name a host and a plan, as in `farhand-viewer run HOST plan.json`")),
        (_, true) => Err(Exit::Usage.because("--step is for one host at a time; name only one")),
        _ => fleet::run(names, &args, parallel.into(), client).await,
    }
}

/// The host validates the plan: it alone knows which commands it has.
fn request(args: &PlanArgs) -> Result<PlanRun, Failure> {
    let mut request = PlanRun::default();
    request.source = read_text(&args.plan, MAX_PLAN_BYTES).map_err(|error| Exit::Usage.because(error))?;
    farhand_actions::check_syntax(&request.source).map_err(|error| args.rejected(Exit::Usage, error))?;
    request.vars = serde_json::to_string(&args.vars())?;
    (request.dry_run, request.keep_going, request.stepwise) = (args.dry_run, args.keep_going, args.step);
    request.timeout_ms = args
        .timeout
        .map(|timeout| timeout.as_millis().try_into().unwrap_or(u64::MAX));
    Ok(request)
}

/// An older host would ignore what `needs_tools`, and run the plan without it.
async fn connect(client: &Client, needs_tools: bool) -> Result<Connection, Failure> {
    let mut session = client.connect(Channel::Plans).await?;
    if needs_tools && !session.capabilities.contains(&Capability::PLAN_TOOLS) {
        session.connection.close(Reason::Goodbye).await;
        return Err(Exit::Refused.because("the host is too old for MCP, --step and --timeout; update it"));
    }
    Ok(session.connection)
}

async fn run_on_one(client: &Client, args: &PlanArgs, printer: &Printer) -> Result<Outcome, Failure> {
    let request = request(args)?;
    let connection = connect(client, args.step || args.timeout.is_some()).await?;
    let mut interruptions = Interruptions::catch()?;
    let outcome = attend(
        connection,
        request,
        |it| args.rejected(it.exit(), it),
        async |step| printer.step(step).await,
        async || interruptions.next().await,
    );

    outcome.await.map(|outcome| args.place(outcome))
}

/// Runs a plan, and closes the session. `interruption` cancels the plan, and a second one gives up on it.
async fn attend(
    mut connection: Connection,
    request: PlanRun,
    rejected: impl FnOnce(Failure) -> Failure,
    on_step: impl AsyncFnMut(StepReport) -> bool,
    mut interruption: impl AsyncFnMut(),
) -> Result<Outcome, Failure> {
    let requests = connection.outlet();
    let prompter = request.stepwise.then(|| Arc::new(Prompter::start()));
    requests.send(&PlanRequest::Run(request))?;

    let interrupted = async {
        interruption().await;
        if requests.send(&PlanRequest::Cancel).is_ok() {
            let _ = tokio::time::timeout(CANCEL_TIME, interruption()).await;
        }
    };

    let followed = tokio::select! {
        followed = follow(&mut connection, prompter, on_step) => followed,
        () = interrupted => Ok(Ok(Outcome::aborted("the plan was cancelled"))),
    };
    let ended = connection
        .close(followed.as_ref().err().cloned().unwrap_or(Reason::Goodbye))
        .await;

    // Whatever broke, steps may have run, so this is never the "unreachable" that invites a retry.
    let result = followed.map_err(|_| Exit::Failed.because(format_args!("the plan was cut short: {ended}")))?;
    result.map_err(rejected)
}

/// The plan's result, or else the reason to close the session with.
async fn follow(
    connection: &mut Connection,
    prompter: Option<Arc<Prompter>>,
    mut on_step: impl AsyncFnMut(StepReport) -> bool,
) -> Result<Result<Outcome, Failure>, Reason> {
    let requests = connection.outlet();
    let quit = Cancel::default();
    let _guard = quit.on_drop();
    while let Ok(message) = connection.recv().await {
        match (message.decode()?, prompter.clone()) {
            (PlanEvent::Step(step), _) => {
                if !on_step(serde_json::from_str(&step).map_err(Reason::malformed)?).await {
                    break;
                }
            }
            (PlanEvent::Held(step), Some(prompter)) => {
                let step = serde_json::from_str(&step).map_err(Reason::malformed)?;
                let own = quit.clone();
                let holds = tokio::task::spawn_blocking(move || prompter.ask(&step, &own))
                    .await
                    .map_err(Reason::failed)?;
                let _ = requests.send(&if quit.is_cancelled() {
                    PlanRequest::Cancel
                } else {
                    PlanRequest::Proceed(holds)
                });
            }
            (PlanEvent::Done(outcome), _) => return serde_json::from_str(&outcome).map(Ok).map_err(Reason::malformed),
            (PlanEvent::Invalid(why), _) => return Ok(Err(Exit::Usage.because(why))),
            (PlanEvent::Forbidden(why), _) => return Ok(Err(Exit::Refused.because(why))),
            _ => return Err(Reason::out_of_order("a plan event that was not asked for")),
        }
    }

    Err(Reason::Goodbye)
}
