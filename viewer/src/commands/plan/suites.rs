//! `farhand-viewer test`: the suites are read and reported here, and run on the host.

use std::cell::RefCell;

use farhand_actions::terminal::Failure;
use farhand_desktop::Interruptions;
use farhand_protocol::message::PlanRun;
use farhand_protocol::transport::Target;
use farhand_suites::Trial;

use super::{attend, connect};
use crate::client::Client;

#[derive(clap::Args)]
pub struct TestArgs {
    /// The host
    target: Target,
    #[command(flatten)]
    suites: farhand_suites::TestArgs,
}

pub async fn test(args: TestArgs, client: impl Fn(Target) -> Result<Client, Failure>) -> Result<(), Failure> {
    let Some(trial) = Trial::prepare(args.suites, &args.target.location().to_string())? else {
        return Ok(());
    };

    let mut request = PlanRun::default();
    (request.source, request.vars) = (trial.plan().to_owned(), serde_json::to_string(&trial.vars())?);
    request.keep_going = true;

    let connection = connect(&client(args.target)?, false).await?;
    let trial = RefCell::new(trial);
    let mut interruptions = Interruptions::catch()?;
    let mut has_begun = false;
    let on_step = async |step| {
        trial.borrow_mut().handle_step(step);
        has_begun = true;
        true
    };
    let rejected = |why: Failure| trial.borrow().rejected(why.exit(), why);
    match attend(connection, request, rejected, on_step, async || {
        interruptions.next().await
    })
    .await
    {
        Ok(outcome) => trial.into_inner().finish(outcome.error),
        Err(failure) if has_begun => trial.into_inner().finish(Some(failure.to_string())),
        Err(failure) => Err(failure),
    }
}
