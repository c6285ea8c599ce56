//! `farhand-viewer mcp`: a host's commands as the tools of an MCP server here.

use std::time::Duration;

use farhand_actions::mcp::{self, Tools};
use farhand_actions::terminal::Failure;
use farhand_actions::{Cancel, Description, Outcome, StepReport};
use farhand_desktop::Interruptions;
use farhand_protocol::message::{PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::{Connection, Ended, Permissions, Reason};
use serde_json::Value;
use tokio::sync::{Mutex, mpsc, oneshot};

use super::{connect, follow};
use crate::client::Client;

const CANCEL_CHECK: Duration = Duration::from_millis(50);

type Answer<T> = oneshot::Sender<Result<T, String>>;

enum Order {
    List(Answer<Vec<Description>>),
    Run(String, Cancel, Answer<(Outcome, Value)>),
}

/// Hands each call to the one task that has the session.
struct RemoteTools {
    orders: mpsc::Sender<Order>,
    is_read_only: bool,
    /// The names of the variables that the last plan left on the host.
    variables: Mutex<Vec<String>>,
}

impl RemoteTools {
    async fn ask<T>(&self, order: impl FnOnce(Answer<T>) -> Order) -> Result<T, String> {
        let (answer, answered) = oneshot::channel();
        let _ = self.orders.send(order(answer)).await;
        answered.await.map_err(|_| "the session with the host ended meanwhile, so it is not known what has run; the next call connects again, if it may")?
    }
}

impl Tools for RemoteTools {
    fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    async fn list(&self) -> Result<Vec<Description>, String> {
        self.ask(Order::List).await
    }

    async fn run(&self, source: String, cancel: Cancel) -> Result<(Outcome, Value), String> {
        let mut variables = self.variables.lock().await;
        let (outcome, value) = self.ask(|answer| Order::Run(source, cancel, answer)).await?;
        *variables = outcome.vars.keys().cloned().collect();
        Ok((outcome, value))
    }

    async fn variables(&self) -> Option<Vec<String>> {
        Some(self.variables.lock().await.clone())
    }
}

/// The host is reached before any client is answered, so that a wrong secret shows at once. It is the host that keeps
/// to `is_read_only`.
pub async fn serve(client: Client, is_read_only: bool) -> Result<(), Failure> {
    let client = client.unattended();
    let only = is_read_only.then(|| mcp::read_only(Permissions::all()));
    let mut session = Some(connect(&client, true).await?);
    let (orders, mut queue) = mpsc::channel(1);
    let mut interruptions = Interruptions::catch()?;
    let obey_all = async {
        let mut last_end = None;
        while let Some(order) = next_order(&mut queue, &mut session, &mut last_end).await {
            let connection = match session.take() {
                Some(connection) => Ok(connection),
                // The token would let it straight back in.
                None if last_end == Some(Ended::ByPeer(Reason::Dismissed)) => Err(format!(
                    "{}; ask them before you start this server again",
                    Reason::Dismissed
                )),
                None => connect(&client, true).await.map_err(|failure| failure.to_string()),
            };

            let obeyed = match (connection, order) {
                (Ok(connection), order) => obey(session.insert(connection), order, only).await,
                (Err(why), Order::List(answer)) => Ok(_ = answer.send(Err(why))),
                (Err(why), Order::Run(.., answer)) => Ok(_ = answer.send(Err(why))),
            };
            if let (Err(reason), Some(connection)) = (obeyed, &mut session) {
                last_end = Some(connection.close(reason).await);
                session = None;
            }
        }

        std::future::pending().await
    };

    let result = tokio::select! {
        result = mcp::serve_stdio(RemoteTools { orders, is_read_only, variables: Mutex::default() }) => result,
        never = obey_all => never,
        () = interruptions.next() => Ok(()),
    };
    if let Some(connection) = &mut session {
        connection.close(Reason::Goodbye).await;
    }
    result
}

/// A session that ends meanwhile is let go, and `last_end` is set to how it ended.
async fn next_order(
    queue: &mut mpsc::Receiver<Order>,
    session: &mut Option<Connection>,
    last_end: &mut Option<Ended>,
) -> Option<Order> {
    if let Some(connection) = session {
        tokio::select! {
            biased;
            message = connection.recv() => {
                *last_end = message.err();
                *session = None;
            }
            order = queue.recv() => return order,
        }
    }

    queue.recv().await
}

async fn obey(connection: &mut Connection, order: Order, only: Option<Permissions>) -> Result<(), Reason> {
    let requests = connection.outlet();
    match order {
        Order::List(answer) => {
            requests.send(&PlanRequest::List).map_err(Reason::failed)?;
            let PlanEvent::Commands(list) = connection.recv().await.map_err(|_| Reason::Goodbye)?.decode()? else {
                return Err(Reason::out_of_order("a plan event that was not asked for"));
            };
            let mut commands: Vec<Description> = serde_json::from_str(&list).map_err(Reason::malformed)?;
            commands.retain(|command| only.is_none_or(|only| command.is_allowed_by(only)));
            let _ = answer.send(Ok(commands));
        }
        Order::Run(source, cancel, answer) if !cancel.is_cancelled() => {
            let mut request = PlanRun::default();
            let mut last = Value::Null;
            (request.source, request.continues, request.only) = (source, true, only);
            requests.send(&PlanRequest::Run(request)).map_err(Reason::failed)?;

            let pass_on_cancel = async {
                while !cancel.is_cancelled() {
                    tokio::time::sleep(CANCEL_CHECK).await;
                }
                let _ = requests.send(&PlanRequest::Cancel);
                std::future::pending().await
            };

            let keep_last = async |step: StepReport| {
                last = step.value;
                true
            };
            let result = tokio::select! {
                followed = follow(connection, None, keep_last) => followed?,
                never = pass_on_cancel => never,
            };
            let _ = answer.send(
                result
                    .map(|outcome| (outcome, last))
                    .map_err(|failure| failure.to_string()),
            );
        }
        Order::Run(..) => {}
    }
    Ok(())
}
