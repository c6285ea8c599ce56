//! A plugin that is a program: an MCP server on its standard input and output.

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

use super::lines::{Break, Input, Lines};
use crate::lock;

/// How long a program may take to start and list its tools.
const START_TIME: Duration = Duration::from_secs(20);
const MAX_TOOL_PAGES: usize = 20;

/// Its process is kept from call to call. A call that comes while it is busy gets another, so that killing one that
/// hangs fails no other step.
pub struct Server {
    command: Box<dyn Fn() -> Command + Send + Sync>,
    idle: Mutex<Option<Process>>,
}

impl Server {
    pub fn new(command: impl Fn() -> Command + Send + Sync + 'static) -> Self {
        Self {
            command: Box::new(command),
            idle: Mutex::default(),
        }
    }

    /// `check` is called all the while; if it fails, so does this.
    pub fn tools(&self, check: &dyn Fn() -> Result<(), Stop>) -> Result<Vec<Tool>, Stop> {
        let deadline = Instant::now() + START_TIME;
        let check = || match Instant::now() < deadline {
            true => check(),
            false => Err(Stop::Failed(format!(
                "it did not list its tools within {} s; check that it speaks MCP",
                START_TIME.as_secs()
            ))),
        };

        self.with(&check, async |client| {
            client.list_all_tools_with_max_pages(MAX_TOOL_PAGES).await
        })
        .map(|all| all.items)
    }

    pub fn call(&self, tool: &str, arguments: Map<String, Value>, context: &Context<'_>) -> Result<Value, Stop> {
        let request = CallToolRequestParams::new(tool.to_owned()).with_arguments(arguments);
        value_of(self.with(&|| context.check_cancelled(), async |client| {
            client.call_tool(request).await
        })?)
    }

    fn with<T>(
        &self,
        check: &dyn Fn() -> Result<(), Stop>,
        work: impl AsyncFnOnce(&RunningService<RoleClient, ()>) -> Result<T, ServiceError>,
    ) -> Result<T, Stop> {
        let kept = lock(&self.idle).take().filter(Process::is_sound);
        let process = kept.map_or_else(|| Process::start((self.command)(), check), Ok)?;
        let result = match process.pipe.wait(check, work(&process.client))? {
            Err(ServiceError::McpError(refusal)) => Err(Stop::because(refusal.message)),
            other => Ok(other.map_err(|error| process.pipe.explain(error))?),
        };
        lock(&self.idle).get_or_insert(process);
        result
    }
}

pub struct Process {
    client: RunningService<RoleClient, ()>,
    pipe: Pipe,
}

struct Pipe {
    lines: Lines,
    end: Arc<OnceLock<Break>>,
    /// It runs only during a call, on the caller's thread.
    runtime: Option<Runtime>,
}

impl Process {
    pub fn start(command: Command, check: &dyn Fn() -> Result<(), Stop>) -> Result<Self, Stop> {
        let (deliver, messages) = mpsc::channel(4);
        let end = Arc::new(OnceLock::new());
        let ending = end.clone();
        let lines = Lines::start(command, move |message| match message {
            Ok(message) => deliver.blocking_send(message).is_ok(),
            Err(end) => ending.set(end).is_ok(),
        });
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
        let pipe = Pipe {
            lines: lines.map_err(Stop::Failed)?,
            end,
            runtime: Some(runtime),
        };
        let wire = Wire {
            input: pipe.lines.input.clone(),
            messages,
        };
        let client = pipe
            .wait(check, async { ().serve(wire).await })?
            .map_err(|error| pipe.explain(error))?;
        Ok(Self { client, pipe })
    }

    /// For a program that takes several calls at once, and ends one that is cancelled. `meta` is the call's `_meta`.
    pub fn call(
        &self,
        tool: &str,
        arguments: Map<String, Value>,
        meta: Map<String, Value>,
        check: &dyn Fn() -> Result<(), Stop>,
    ) -> Result<Value, Stop> {
        let call = CallToolRequest::new(CallToolRequestParams::new(tool.to_owned()).with_arguments(arguments));
        let mut options = PeerRequestOptions::no_options();
        options.meta = Some(RequestMetaObject(MetaObject(meta)));

        let sent = self
            .client
            .send_cancellable_request(ClientRequest::CallToolRequest(call), options);
        let handle = self.pipe.wait(check, sent)?.map_err(|error| self.pipe.explain(error))?;
        let notice = CancelledNotificationParam::new(Some(handle.id.clone()), None);
        let cancel = |_: &Stop| drop(self.pipe.wait(&|| Ok(()), self.client.notify_cancelled(notice)));
        match self.pipe.wait(check, handle.await_response()).inspect_err(cancel)? {
            Ok(ServerResult::CallToolResult(result)) => value_of(result),
            Ok(_) => Err(self.pipe.explain(ServiceError::UnexpectedResponse)),
            Err(error) => Err(self.pipe.explain(error)),
        }
    }

    /// Lets it tidy up before it is killed.
    pub fn dismiss(&self) {
        self.pipe.lines.dismiss();
    }

    pub fn is_sound(&self) -> bool {
        self.pipe.end.get().is_none() && self.pipe.lines.is_running()
    }
}

impl Pipe {
    fn wait<T>(&self, check: &dyn Fn() -> Result<(), Stop>, work: impl Future<Output = T>) -> Result<T, Stop> {
        self.runtime.as_ref().ok_or(Stop::Cancelled)?.block_on(async {
            let mut work = std::pin::pin!(work);
            loop {
                match tokio::time::timeout(Duration::from_millis(10), &mut work).await {
                    Ok(done) => return Ok(done),
                    Err(_) => check()?,
                }
            }
        })
    }

    fn explain(&self, error: impl std::fmt::Display) -> Stop {
        Stop::Failed(match self.end.get() {
            Some(end) => self.lines.explain(end),
            None if !self.lines.is_running() => self.lines.explain(&Break::Closed),
            None => format!("it does not speak MCP as it should ({error}); check it with an MCP client"),
        })
    }
}

impl Drop for Pipe {
    fn drop(&mut self) {
        // The plain way would panic where the last plan ends within another runtime.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// Unlike the transport that comes with `rmcp`, this ends at the first line that is no message.
struct Wire {
    input: Input,
    messages: mpsc::Receiver<ServerJsonRpcMessage>,
}

impl Transport<RoleClient> for Wire {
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

/// Structured content if there is some, out of the `result` that servers wrap a plain value in; or else the one block,
/// or a list of them.
fn value_of(result: CallToolResult) -> Result<Value, Stop> {
    let block = |block| match block {
        ContentBlock::Text(text) => text.text.into(),
        ContentBlock::Image(image) if image.mime_type == "image/png" => json!({"png_base64": image.data}),
        other => json!(other),
    };
    let mut blocks: Vec<Value> = result.content.into_iter().map(block).collect();
    if result.is_error == Some(true) {
        let why = blocks.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(" ");
        return Err(Stop::Failed(if why.is_empty() {
            "it gave no cause".to_owned()
        } else {
            why
        }));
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
