//! The MCP client for a plugin that is a program, and serves MCP on its standard input and output.

use std::io;
use std::process::Command;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use farhand_actions::{Context, Stop};
use rmcp::model::{
    CallToolRequest, CallToolRequestParams, CallToolResult, CancelledNotificationParam, ClientJsonRpcMessage,
    ClientRequest, ContentBlock, MetaObject, RequestMetaObject, ServerJsonRpcMessage, ServerResult, Tool,
};
use rmcp::service::{PeerRequestOptions, RunningService};
use rmcp::transport::Transport;
use rmcp::{RoleClient, ServiceError, ServiceExt};
use serde_json::{Map, Value, json};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;

use super::json_lines::{JsonProcess, MessageSender, ReadError};
use crate::lock;

/// How long a program may take to start and list its tools.
const STARTUP_TIMEOUT: Duration = Duration::from_secs(20);
const CANCEL_POLL_INTERVAL: Duration = Duration::from_millis(10);
const MAX_TOOL_PAGES: usize = 20;

/// A callback that is polled during a wait. If it fails, the wait ends with that error.
pub type CancelCheck<'a> = &'a dyn Fn() -> Result<(), Stop>;

/// A program that is started on demand, and whose process is kept from call to call.
///
/// A call that comes while the process is busy gets another one, so that killing one that hangs fails no other step.
pub struct McpServer {
    make_command: Box<dyn Fn() -> Command + Send + Sync>,
    idle: Mutex<Option<McpProcess>>,
}

impl McpServer {
    pub fn new(make_command: impl Fn() -> Command + Send + Sync + 'static) -> Self {
        Self {
            make_command: Box::new(make_command),
            idle: Mutex::default(),
        }
    }

    pub fn list_tools(&self, check: CancelCheck<'_>) -> Result<Vec<Tool>, Stop> {
        let deadline = Instant::now() + STARTUP_TIMEOUT;
        let check_with_deadline = || {
            if Instant::now() >= deadline {
                let seconds = STARTUP_TIMEOUT.as_secs();
                return Err(Stop::Failed(format!(
                    "it did not list its tools within {seconds} s; check that it speaks MCP"
                )));
            }
            check()
        };

        let tools = self.request(&check_with_deadline, async |client| {
            client.list_all_tools_with_max_pages(MAX_TOOL_PAGES).await
        })?;
        Ok(tools.items)
    }

    pub fn call(&self, tool: &str, arguments: Map<String, Value>, context: &Context<'_>) -> Result<Value, Stop> {
        let parameters = CallToolRequestParams::new(tool.to_owned()).with_arguments(arguments);
        let check = || context.check_cancelled();
        let result = self.request(&check, async |client| client.call_tool(parameters).await)?;
        to_step_value(result)
    }

    /// Makes a request of the idle process, or of a new one. The process is killed unless it answers properly.
    fn request<T>(
        &self,
        check: CancelCheck<'_>,
        send: impl AsyncFnOnce(&RunningService<RoleClient, ()>) -> Result<T, ServiceError>,
    ) -> Result<T, Stop> {
        let idle = lock(&self.idle).take().filter(McpProcess::is_healthy);
        let process = match idle {
            Some(process) => process,
            None => McpProcess::start((self.make_command)(), check)?,
        };

        let result = match process.connection.wait(check, send(&process.client))? {
            Ok(answer) => Ok(answer),
            Err(ServiceError::McpError(refusal)) => Err(Stop::because(refusal.message)),
            Err(error) => return Err(process.connection.explain(error)),
        };
        lock(&self.idle).get_or_insert(process);
        result
    }
}

/// A running program with which an MCP session has begun. Dropping this kills it.
pub struct McpProcess {
    client: RunningService<RoleClient, ()>,
    connection: Connection,
}

struct Connection {
    process: JsonProcess,
    /// Why the process sends no more messages, once that is so.
    read_error: Arc<OnceLock<ReadError>>,
    /// It runs only during a call, on the caller's thread.
    runtime: Option<Runtime>,
}

impl McpProcess {
    pub fn start(command: Command, check: CancelCheck<'_>) -> Result<Self, Stop> {
        let (sender, messages) = mpsc::channel(4);
        let read_error = Arc::new(OnceLock::new());
        let shared_error = read_error.clone();
        let deliver = move |message| match message {
            Ok(message) => sender.blocking_send(message).is_ok(),
            Err(error) => shared_error.set(error).is_ok(),
        };
        let process = JsonProcess::start(command, deliver).map_err(Stop::Failed)?;

        let transport = LineTransport {
            input: process.input.clone(),
            messages,
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
        let connection = Connection {
            process,
            read_error,
            runtime: Some(runtime),
        };

        let handshake = connection.wait(check, async { ().serve(transport).await })?;
        let client = handshake.map_err(|error| connection.explain(error))?;
        Ok(Self { client, connection })
    }

    /// Calls a tool of a program that takes several calls at once, and can cancel one. `meta` is the call's `_meta`.
    pub fn call(
        &self,
        tool: &str,
        arguments: Map<String, Value>,
        meta: Map<String, Value>,
        check: CancelCheck<'_>,
    ) -> Result<Value, Stop> {
        let call = CallToolRequest::new(CallToolRequestParams::new(tool.to_owned()).with_arguments(arguments));
        let mut options = PeerRequestOptions::no_options();
        options.meta = Some(RequestMetaObject(MetaObject(meta)));

        let sending = self
            .client
            .send_cancellable_request(ClientRequest::CallToolRequest(call), options);
        let sent = self.connection.wait(check, sending)?;
        let handle = sent.map_err(|error| self.connection.explain(error))?;
        let request_id = handle.id.clone();

        let response = match self.connection.wait(check, handle.await_response()) {
            Ok(response) => response,
            Err(stop) => {
                let notice = CancelledNotificationParam::new(Some(request_id), None);
                let _ = self.connection.wait(&|| Ok(()), self.client.notify_cancelled(notice));
                return Err(stop);
            }
        };
        match response {
            Ok(ServerResult::CallToolResult(result)) => to_step_value(result),
            Ok(_) => Err(self.connection.explain(ServiceError::UnexpectedResponse)),
            Err(error) => Err(self.connection.explain(error)),
        }
    }

    /// Lets the program clean up before it is killed.
    pub fn shut_down(&self) {
        self.connection.process.shut_down();
    }

    pub fn is_healthy(&self) -> bool {
        self.connection.read_error.get().is_none() && self.connection.process.is_running()
    }
}

impl Connection {
    /// Runs `work` on this thread, unless `check` fails first.
    fn wait<T>(&self, check: CancelCheck<'_>, work: impl Future<Output = T>) -> Result<T, Stop> {
        let runtime = self.runtime.as_ref().ok_or(Stop::Cancelled)?;
        runtime.block_on(async {
            let mut work = std::pin::pin!(work);
            loop {
                match tokio::time::timeout(CANCEL_POLL_INTERVAL, &mut work).await {
                    Ok(output) => return Ok(output),
                    Err(_) => check()?,
                }
            }
        })
    }

    fn explain(&self, error: impl std::fmt::Display) -> Stop {
        Stop::Failed(match self.read_error.get() {
            Some(read_error) => self.process.explain(read_error),
            None if !self.process.is_running() => self.process.explain(&ReadError::Closed),
            None => format!("it does not speak MCP as it should ({error}); check it with an MCP client"),
        })
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // Simply dropping the runtime would panic if the last plan ends within another runtime.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// Unlike the transport that comes with `rmcp`, this ends at the first line that is no message.
struct LineTransport {
    input: MessageSender,
    messages: mpsc::Receiver<ServerJsonRpcMessage>,
}

impl Transport<RoleClient> for LineTransport {
    type Error = io::Error;

    fn send(&mut self, message: ClientJsonRpcMessage) -> impl Future<Output = io::Result<()>> + Send + 'static {
        std::future::ready(if self.input.send(&message) {
            Ok(())
        } else {
            Err(io::ErrorKind::BrokenPipe.into())
        })
    }

    async fn receive(&mut self) -> Option<ServerJsonRpcMessage> {
        self.messages.recv().await
    }

    async fn close(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Converts a tool's result to the value of a step.
///
/// That is the structured content if there is some, without the `result` that servers wrap a plain value in. Otherwise
/// it is the only content block, or a list of them.
fn to_step_value(result: CallToolResult) -> Result<Value, Stop> {
    let mut blocks: Vec<Value> = result.content.into_iter().map(block_to_value).collect();
    if result.is_error == Some(true) {
        let texts: Vec<&str> = blocks.iter().filter_map(Value::as_str).collect();
        let message = texts.join(" ");
        if message.is_empty() {
            return Err(Stop::because("it gave no cause"));
        }
        return Err(Stop::Failed(message));
    }

    Ok(match result.structured_content {
        Some(Value::Object(mut fields)) if fields.len() == 1 && fields.contains_key("result") => {
            fields["result"].take()
        }
        Some(value) => value,
        None if blocks.len() <= 1 => blocks.pop().unwrap_or_default(),
        None => blocks.into(),
    })
}

fn block_to_value(block: ContentBlock) -> Value {
    match block {
        ContentBlock::Text(text) => text.text.into(),
        ContentBlock::Image(image) if image.mime_type == "image/png" => json!({"png_base64": image.data}),
        other => json!(other),
    }
}
