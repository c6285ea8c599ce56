//! `farhand-viewer mcp`: offers a host's commands as the tools of a local MCP server.

use std::time::Duration;

use farhand_actions::mcp::{self, Tools};
use farhand_actions::{Cancel, Description, Outcome, StepReport};
use farhand_cli::Failure;
use farhand_client::Client;
use farhand_protocol::message::{PlanEvent, PlanRequest, PlanRun};
use farhand_protocol::{Connection, Ended, Permissions, Reason};
use farhand_system::ShutdownSignals;
use serde_json::Value;
use tokio::sync::{Mutex, mpsc, oneshot};

use super::session::{self, Answer};

const CANCEL_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Serves MCP on standard input and output. It connects before it answers any MCP client, so that a wrong secret shows
/// at once. It is the host that enforces `is_read_only`.
pub async fn serve(client: Client, is_read_only: bool, options: mcp::Options) -> Result<(), Failure> {
    let connection = session::connect(&client, true).await?;
    let mut worker = Worker {
        client,
        permission_limit: is_read_only.then(|| mcp::read_only(Permissions::all())),
        connection: Some(connection),
        last_end: None,
    };

    let (calls, queue) = mpsc::channel(1);
    let tools = RemoteTools {
        calls,
        is_read_only,
        variables: Mutex::default(),
    };

    let mut signals = ShutdownSignals::catch()?;
    let work = async {
        worker.run(queue).await;
        std::future::pending().await
    };
    let result = tokio::select! {
        result = mcp::serve_stdio_with(tools, options) => result,
        never = work => never,
        () = signals.next() => Ok(()),
    };

    if let Some(connection) = &mut worker.connection {
        connection.close(Reason::Goodbye).await;
    }
    result
}

type Reply<T> = oneshot::Sender<Result<T, String>>;

/// A request from the MCP server to the [`Worker`].
enum Call {
    List {
        reply: Reply<Vec<Description>>,
    },
    Run {
        source: String,
        cancel: Cancel,
        /// Gets the outcome, and the last step's value.
        reply: Reply<(Outcome, Value)>,
    },
}

impl Call {
    fn fail(self, message: String) {
        match self {
            Self::List { reply } => {
                let _ = reply.send(Err(message));
            }
            Self::Run { reply, .. } => {
                let _ = reply.send(Err(message));
            }
        }
    }
}

/// The MCP server's tools. They pass each call to the [`Worker`].
struct RemoteTools {
    calls: mpsc::Sender<Call>,
    is_read_only: bool,
    /// The names of the variables that the last plan left on the host.
    variables: Mutex<Vec<String>>,
}

impl RemoteTools {
    async fn call<T>(&self, make_call: impl FnOnce(Reply<T>) -> Call) -> Result<T, String> {
        const NO_REPLY: &str = "the session with the host ended meanwhile, so it is not known what has run; \
                                the next call connects again, if it may";

        let (reply, replied) = oneshot::channel();
        let _ = self.calls.send(make_call(reply)).await;
        replied.await.map_err(|_| NO_REPLY)?
    }
}

impl Tools for RemoteTools {
    fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    async fn list(&self) -> Result<Vec<Description>, String> {
        self.call(|reply| Call::List { reply }).await
    }

    async fn run(&self, source: String, cancel: Cancel) -> Result<(Outcome, Value), String> {
        let mut variables = self.variables.lock().await;
        let (outcome, value) = self.call(|reply| Call::Run { source, cancel, reply }).await?;
        *variables = outcome.vars.keys().cloned().collect();
        Ok((outcome, value))
    }

    async fn variables(&self) -> Option<Vec<String>> {
        Some(self.variables.lock().await.clone())
    }
}

/// Owns the session, and makes one call at a time. If the session has ended, the next call connects again.
struct Worker {
    client: Client,
    /// The most that a plan may do, if that is less than the session may.
    permission_limit: Option<Permissions>,
    connection: Option<Connection>,
    /// How the last session ended.
    last_end: Option<Ended>,
}

impl Worker {
    async fn run(&mut self, mut queue: mpsc::Receiver<Call>) {
        while let Some(call) = self.next_call(&mut queue).await {
            let connection = match self.take_connection().await {
                Ok(connection) => self.connection.insert(connection),
                Err(message) => {
                    call.fail(message);
                    continue;
                }
            };

            let result = match call {
                Call::List { reply } => list_commands(connection, self.permission_limit, reply).await,
                Call::Run { source, cancel, reply } => {
                    run_plan(connection, source, self.permission_limit, cancel, reply).await
                }
            };
            if let Err(reason) = result {
                self.last_end = Some(connection.close(reason).await);
                self.connection = None;
            }
        }
    }

    /// Waits for a call. A session that ends meanwhile, or sends anything unasked, is dropped.
    async fn next_call(&mut self, queue: &mut mpsc::Receiver<Call>) -> Option<Call> {
        if let Some(connection) = &mut self.connection {
            tokio::select! {
                biased;
                message = connection.recv() => {
                    self.last_end = message.err();
                    self.connection = None;
                }
                call = queue.recv() => return call,
            }
        }

        queue.recv().await
    }

    /// Takes the open connection, or makes a new one.
    async fn take_connection(&mut self) -> Result<Connection, String> {
        if let Some(connection) = self.connection.take() {
            return Ok(connection);
        }

        // The token would let this viewer straight back in, against the wish of the host's user.
        if self.last_end == Some(Ended::ByPeer(Reason::Dismissed)) {
            return Err(format!(
                "{}; ask them before you start this server again",
                Reason::Dismissed
            ));
        }

        let connected = session::connect(&self.client, true).await;
        connected.map_err(|failure| failure.to_string())
    }
}

async fn list_commands(
    connection: &mut Connection,
    permission_limit: Option<Permissions>,
    reply: Reply<Vec<Description>>,
) -> Result<(), Reason> {
    connection.sender().send(&PlanRequest::List).map_err(Reason::failed)?;
    let message = connection.recv().await.map_err(|_| Reason::Goodbye)?;
    let PlanEvent::Commands(json) = message.decode()? else {
        return Err(Reason::out_of_order("a plan event that was not asked for"));
    };

    let mut commands: Vec<Description> = serde_json::from_str(&json).map_err(Reason::malformed)?;
    if let Some(limit) = permission_limit {
        commands.retain(|command| command.is_allowed_by(limit));
    }
    let _ = reply.send(Ok(commands));
    Ok(())
}

async fn run_plan(
    connection: &mut Connection,
    source: String,
    permission_limit: Option<Permissions>,
    cancel: Cancel,
    reply: Reply<(Outcome, Value)>,
) -> Result<(), Reason> {
    if cancel.is_cancelled() {
        return Ok(());
    }

    let mut request = PlanRun::default();
    request.source = source;
    request.continues = true;
    request.only = permission_limit;
    let requests = connection.sender();
    requests.send(&PlanRequest::Run(request)).map_err(Reason::failed)?;

    let forward_cancel = async {
        while !cancel.is_cancelled() {
            tokio::time::sleep(CANCEL_POLL_INTERVAL).await;
        }
        let _ = requests.send(&PlanRequest::Cancel);
        std::future::pending().await
    };
    let mut last_value = Value::Null;
    let keep_value = async |step: StepReport| {
        last_value = step.value;
        true
    };
    let answer = tokio::select! {
        answer = session::receive_events(connection, None, keep_value) => answer?,
        never = forward_cancel => never,
    };

    let result = match answer {
        Answer::Ran(outcome) => Ok((outcome, last_value)),
        Answer::Rejected(failure) => Err(failure.to_string()),
    };
    let _ = reply.send(result);
    Ok(())
}
