//! Serves commands as the tools of an MCP server. The host serves its own, and the viewer those of a remote host.
//!
//! A tool call that fails has its message as text. If the kind is known, the result also has the structured content
//! `{"error": …, "error_kind": …}`.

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

use crate::cancel::Cancel;
use crate::description::{Description, holds_steps};
use crate::error::ErrorKind;
use crate::error::hints::{ALLOW_PERMISSION_HINT, for_tool_call};
use crate::report::Outcome;
use crate::syntax::placeholder::PlaceholderSyntax;
use crate::template::spliced;

const INSTRUCTIONS: &str = "Each tool is a command on one machine's desktop. AC_screenshot shows the screen, and \
    coordinates are its pixels. Variables, macros and held keys last from call to call, and text is typed as it is, \
    except that `${name}` gives a variable that you have set, and `${secrets.NAME}` a secret. AC_execute_action runs a \
    list of steps, each [tool name, {arguments}]; in steps, every `${name}` must have a value. Anywhere, \
    `$${_brace}name}` gives the text `${name}`.";

/// The machine that an assistant controls.
pub trait Tools: Send + Sync + 'static {
    /// Whether it has been limited to the permissions of [`read_only`].
    fn is_read_only(&self) -> bool;

    /// The commands that the assistant may use.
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

/// Limits `permissions` to read-only mode, in which a caller sees the screen, changes nothing and reads no files.
pub fn read_only(permissions: Permissions) -> Permissions {
    permissions
        .iter()
        .filter(|permission| matches!(permission, Permission::View | Permission::Plans))
        .collect()
}

/// Serves `tools` on standard input and output, until the input ends.
pub async fn serve_stdio(tools: impl Tools) -> Result<(), Failure> {
    let started = server(Arc::new(tools)).serve(rmcp::transport::stdio()).await;
    let service = started.map_err(|cause| {
        Exit::Failed.because(format_args!(
            "no MCP session began ({cause}); let an MCP client start this command"
        ))
    })?;

    service.waiting().await?;
    Ok(())
}

/// Makes the server, for any transport of `rmcp`.
pub fn server<T: Tools>(tools: Arc<T>) -> impl ServerHandler + use<T> {
    Server { tools }
}

struct Server<T> {
    tools: Arc<T>,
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
        let listed = self.tools.list().await;
        let commands = listed.map_err(|message| ErrorData::internal_error(message, None))?;

        let tools = commands.into_iter().map(to_tool).collect();
        Ok(ListToolsResult::with_all_items(tools))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let mut arguments = request.arguments.unwrap_or_default();
        let note = match self.escape_text(&request.name, &mut arguments).await {
            Ok(note) => note,
            Err(message) => return Ok(self.error_result(&message, None).into()),
        };

        let source = json!([[request.name, arguments]]).to_string();
        let cancel = Cancel::default();
        let cancel_guard = cancel.on_drop();
        let mut run = std::pin::pin!(self.tools.run(source, cancel));
        let ended = tokio::select! {
            ended = &mut run => ended,
            () = context.ct.cancelled() => {
                drop(cancel_guard);
                run.await
            }
        };

        let result = match ended {
            Ok((outcome, value)) => match &outcome.error {
                Some(message) => self.error_result(message, outcome.error_kind),
                None => success_result(value, note),
            },
            Err(message) => self.error_result(&message, None),
        };
        Ok(result.into())
    }
}

impl<T: Tools> Server<T> {
    /// Escapes the `${…}` in a call's arguments that are meant as text. Returns a note for the caller, if one is due.
    async fn escape_text(&self, tool: &str, arguments: &mut Map<String, Value>) -> Result<Option<String>, String> {
        let syntax = PlaceholderSyntax::Dollars;
        if !arguments.values().any(|value| syntax.occurs_in(value)) {
            return Ok(None);
        }
        let Some(variables) = self.tools.variables().await else {
            return Ok(None);
        };

        let commands = self.tools.list().await?;
        let command = commands.iter().find(|command| command.name == tool);
        Ok(verbatim::escape_unknown_names(arguments, command, &variables))
    }

    fn error_result(&self, message: &str, kind: Option<ErrorKind>) -> CallToolResult {
        let mut message = for_tool_call(message);
        if self.tools.is_read_only() {
            message = message.replace(ALLOW_PERMISSION_HINT, "this server is read-only");
        }

        // Some clients show only the structured content, so it has the message too.
        let structured = kind.map(|kind| json!({"error": message, "error_kind": kind}));
        let mut result = CallToolResult::error(vec![ContentBlock::text(message)]);
        result.structured_content = structured;
        result
    }
}

fn to_tool(command: Description) -> Tool {
    // A client may call a read-only tool without asking, so one that can do more through its arguments is not marked.
    let can_do_more = command
        .parameters()
        .any(|(_, schema)| holds_steps(schema) || schema.get("x-permission").is_some());
    let is_read_only = command.needs == Permissions::from_iter([Permission::View]) && !can_do_more;

    let mut schema = command.schema;
    schema.entry("properties").or_insert(json!({}));
    Tool::new(command.name, command.help, Arc::new(schema)).annotate(ToolAnnotations::new().read_only(is_read_only))
}

/// Returns the PNGs in `value` as images, and the rest as text.
fn success_result(mut value: Value, note: Option<String>) -> CallToolResult {
    let mut blocks = Vec::new();
    extract_images(&mut value, &mut blocks);
    blocks.push(ContentBlock::text(spliced(&value)));
    if let Some(note) = note {
        blocks.push(ContentBlock::text(note));
    }
    CallToolResult::success(blocks)
}

fn extract_images(value: &mut Value, blocks: &mut Vec<ContentBlock>) {
    match value {
        Value::Object(fields) => {
            if let Some(png) = fields.get("png_base64").and_then(Value::as_str) {
                blocks.push(ContentBlock::image(png, "image/png"));
                fields.shift_remove("png_base64");
            }
            for item in fields.values_mut() {
                extract_images(item, blocks);
            }
        }
        Value::Array(items) => {
            for item in items {
                extract_images(item, blocks);
            }
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct ReadOnlyTools;

    impl Tools for ReadOnlyTools {
        fn is_read_only(&self) -> bool {
            true
        }

        async fn list(&self) -> Result<Vec<Description>, String> {
            Ok(Vec::new())
        }

        async fn run(&self, _: String, _: Cancel) -> Result<(Outcome, Value), String> {
            Err("unused".to_owned())
        }
    }

    #[test]
    fn an_error_has_structured_content_if_its_kind_is_known() {
        let tools = Arc::new(ReadOnlyTools);
        let server = Server { tools };

        let known = server.error_result(ALLOW_PERMISSION_HINT, Some(ErrorKind::PermissionDenied));

        let expected = json!({"error": "this server is read-only", "error_kind": "permission_denied"});
        assert_eq!(known.structured_content, Some(expected));
        assert_eq!(server.error_result("x", None).structured_content, None);
    }
}
