//! Commands as the tools of an MCP server. The host serves its own, and the viewer those of a host afar.

mod verbatim;

use std::sync::Arc;

use farhand_cli::{Exit, Failure};
use farhand_protocol::{Permission, Permissions};
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, Implementation, ListToolsResult,
    PaginatedRequestParams, ServerCapabilities, ServerConfig, Tool, ToolAnnotations,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler, ServiceExt};
use serde_json::{Map, Value, json};

use crate::advice::for_tool_call;
use crate::interpolate::Syntax;
use crate::plan::ALLOW_PERMISSION_HINT;
use crate::{Cancel, Description, Outcome};

const INSTRUCTIONS: &str = "Each tool is a command on one machine's desktop. AC_screenshot shows the screen, and \
    coordinates are its pixels. Variables, macros and held keys last from call to call, and text is typed as it is, \
    except that `${name}` gives a variable that you have set, and `${secrets.NAME}` a secret. AC_execute_action runs a \
    list of steps, each [tool name, {arguments}]; in steps, every `${name}` must have a value. Anywhere, \
    `$${_brace}name}` gives the text `${name}`.";

/// The machine that an assistant drives.
pub trait Tools: Send + Sync + 'static {
    /// Whether it has been asked to keep to [`read_only`].
    fn is_read_only(&self) -> bool;
    /// The commands that it may use.
    fn list(&self) -> impl Future<Output = Result<Vec<Description>, String>> + Send;
    /// Runs a plan, going on from the last one. Returns its outcome and the value of the step that ended last, or why
    /// it did not run. The client sees an `error_kind` only for an outcome, so return a plan that was rejected as
    /// `Ok((Outcome::from(error), Value::Null))`.
    fn run(&self, source: String, cancel: Cancel) -> impl Future<Output = Result<(Outcome, Value), String>> + Send;
    /// The names of the variables that earlier calls have left. If they are not known, every `${name}` in a call is a
    /// placeholder.
    fn variables(&self) -> impl Future<Output = Option<Vec<String>>> + Send {
        std::future::ready(None)
    }
}

/// What is left of `permissions` in read-only mode: looking, and nothing that changes the machine or reads its files.
pub fn read_only(permissions: Permissions) -> Permissions {
    permissions
        .iter()
        .filter(|it| matches!(it, Permission::View | Permission::Plans))
        .collect()
}

/// Serves `tools` on standard input and output, until the input ends.
pub async fn serve_stdio(tools: impl Tools) -> Result<(), Failure> {
    let running = server(Arc::new(tools))
        .serve(rmcp::transport::stdio())
        .await
        .map_err(|cause| {
            Exit::Failed.because(format_args!(
                "no MCP session began ({cause}); let an MCP client start this command"
            ))
        })?;

    Ok(running.waiting().await.map(drop)?)
}

/// The server, for any transport of `rmcp`.
pub fn server<T: Tools>(tools: Arc<T>) -> impl ServerHandler + use<T> {
    Server(tools)
}

struct Server<T>(Arc<T>);

impl<T: Tools> Server<T> {
    /// Escapes the `${…}` in a call's arguments that are meant as text. Returns a note for the caller, if any is due.
    async fn keep_text(&self, tool: &str, arguments: &mut Map<String, Value>) -> Result<Option<String>, String> {
        if !arguments.values().any(|value| Syntax::Dollars.is_in(value)) {
            return Ok(None);
        }

        let Some(variables) = self.0.variables().await else {
            return Ok(None);
        };

        let commands = self.0.list().await?;
        Ok(verbatim::keep_text(
            arguments,
            commands.iter().find(|command| command.name == tool),
            &variables,
        ))
    }

    fn failure(&self, why: &str) -> CallToolResult {
        let remedy = if self.0.is_read_only() {
            "this server is read-only"
        } else {
            ALLOW_PERMISSION_HINT
        };
        CallToolResult::error(vec![ContentBlock::text(
            for_tool_call(why).replace(ALLOW_PERMISSION_HINT, remedy),
        )])
    }
}

impl<T: Tools> ServerHandler for Server<T> {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new("farhand", env!("CARGO_PKG_VERSION")))
            .with_instructions(INSTRUCTIONS)
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        let commands = self
            .0
            .list()
            .await
            .map_err(|why| ErrorData::internal_error(why, None))?;
        Ok(ListToolsResult::with_all_items(
            commands.into_iter().map(tool).collect(),
        ))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let mut arguments = request.arguments.unwrap_or_default();
        let note = match self.keep_text(&request.name, &mut arguments).await {
            Ok(note) => note,
            Err(why) => return Ok(self.failure(&why).into()),
        };
        let source = json!([[request.name, arguments]]).to_string();
        let cancel = Cancel::default();
        let guard = cancel.on_drop();
        let mut run = std::pin::pin!(self.0.run(source, cancel));
        let ended = tokio::select! {
            ended = &mut run => ended,
            () = context.ct.cancelled() => {
                drop(guard);
                run.await
            }
        };

        Ok(match ended {
            Ok((Outcome { error: Some(why), .. }, _)) | Err(why) => self.failure(&why),
            Ok((_, value)) => {
                CallToolResult::success(content(value).into_iter().chain(note.map(ContentBlock::text)).collect())
            }
        }
        .into())
    }
}

fn tool(command: Description) -> Tool {
    // A client may call a read-only tool without asking, so one that can do more by its arguments is not marked.
    let can_do_more = |(_, schema): (&String, &Value)| {
        crate::declaration::holds_steps(schema) || schema.get("x-permission").is_some()
    };
    let only_looks =
        command.needs == Permissions::from_iter([Permission::View]) && !command.parameters().any(can_do_more);
    let mut schema = command.schema;
    schema.entry("properties").or_insert(json!({}));
    Tool::new(command.name, command.help, Arc::new(schema)).annotate(ToolAnnotations::new().read_only(only_looks))
}

/// The pictures in `value` as images, and the rest as text.
fn content(mut value: Value) -> Vec<ContentBlock> {
    let mut blocks = Vec::new();
    take_pictures(&mut value, &mut blocks);
    blocks.push(ContentBlock::text(
        value.as_str().map_or_else(|| value.to_string(), str::to_owned),
    ));
    blocks
}

fn take_pictures(value: &mut Value, blocks: &mut Vec<ContentBlock>) {
    match value {
        Value::Object(fields) => {
            if let Some(png) = fields.get("png_base64").and_then(Value::as_str) {
                blocks.push(ContentBlock::image(png, "image/png"));
                fields.shift_remove("png_base64");
            }
            fields.values_mut().for_each(|item| take_pictures(item, blocks));
        }
        Value::Array(items) => items.iter_mut().for_each(|item| take_pictures(item, blocks)),
        _ => {}
    }
}
