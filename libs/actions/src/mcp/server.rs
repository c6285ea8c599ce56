//! Answers an MCP client's requests.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, GetPromptRequestParams, GetPromptResponse,
    Implementation, ListPromptsResult, ListResourceTemplatesResult, ListResourcesResult, ListToolsResult,
    PaginatedRequestParams, ProgressNotificationParam, ReadResourceRequestParams, ReadResourceResponse,
    ServerCapabilities, ServerConfig,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler};
use serde_json::{Map, Value};

use super::compact::{self, Compact};
use super::confirm::{Answer, Confirmations};
use super::results::{error_result, to_blocks, to_tool};
use super::tools::{Caller, Effect, ToolError, Tools};
use super::{prompts, resources};
use crate::cancel::Cancel;

const INSTRUCTIONS: &str = "Each tool is a command on one machine's desktop. AC_screenshot shows the screen, and \
    coordinates are its pixels. Variables, macros and held keys last from call to call, and text is typed as it is, \
    except that `${name}` gives a variable that you have set, and `${secrets.NAME}` a secret. AC_execute_action runs a \
    list of steps, each [tool name, {arguments}]; in steps, every `${name}` must have a value. Anywhere, \
    `$${_brace}name}` gives the text `${name}`.";

const PROGRESS_INTERVAL: Duration = Duration::from_secs(1);

/// How an MCP server offers its commands. The default is a tool for each, with no confirmation.
#[derive(Clone, Copy, Default, clap::Args)]
#[group(id = "mcp")]
pub struct Options {
    /// Which tools to offer
    #[arg(long, value_enum, value_name = "SET", default_value_t)]
    tools: ToolSet,
    /// Have the client ask its user before each call that could destroy something
    #[arg(long)]
    confirm: bool,
}

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
enum ToolSet {
    /// A few tools for seeing and working the desktop, through which every command can be found and run
    Compact,
    /// One tool for each command
    #[default]
    All,
}

pub struct Server<T> {
    tools: Arc<T>,
    compact: Option<Compact>,
    confirmations: Option<Confirmations>,
}

impl<T: Tools> Server<T> {
    pub fn new(tools: Arc<T>, options: Options) -> Self {
        Self {
            tools,
            compact: (options.tools == ToolSet::Compact).then(Compact::default),
            confirmations: options.confirm.then(Confirmations::default),
        }
    }

    fn caller(&self) -> Caller<T> {
        Caller {
            tools: self.tools.clone(),
            cancel: Cancel::default(),
        }
    }

    async fn effect_of(&self, name: &str, arguments: &Map<String, Value>) -> Result<Effect, ToolError> {
        let no_arguments = Map::new();
        let mut command = (name, arguments);
        if self.compact.is_some() {
            match arguments.get("name").and_then(Value::as_str) {
                Some(inner) if name == compact::RUN_COMMAND => {
                    let inner_arguments = arguments.get("arguments").and_then(Value::as_object);
                    command = (inner, inner_arguments.unwrap_or(&no_arguments));
                }
                _ => return Ok(compact::effect_of(name)),
            }
        }

        let (name, arguments) = command;
        let commands = self.tools.list().await?;
        let command = commands.iter().find(|command| command.name == name);
        Ok(command.map_or(Effect::Destructive, |command| Effect::of_call(command, arguments)))
    }

    async fn answer_call(
        &self,
        request: CallToolRequestParams,
        context: &RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ToolError> {
        let arguments = request.arguments.clone().unwrap_or_default();
        if let Some(confirmations) = &self.confirmations
            && self.effect_of(&request.name, &arguments).await? == Effect::Destructive
            && let Answer::Pending(question) = confirmations.ask(&request, context).await?
        {
            return Ok(CallToolResponse::InputRequired(question));
        }

        let caller = self.caller();
        let cancel_guard = caller.cancel.on_drop();
        let mut call = Box::pin(self.call(&caller, &request.name, arguments));
        let blocks = tokio::select! {
            blocks = &mut call => blocks?,
            never = report_progress(&request.name, context) => match never {},
            () = context.ct.cancelled() => {
                drop(cancel_guard);
                call.await?
            }
        };
        Ok(CallToolResult::success(blocks).into())
    }

    async fn call(
        &self,
        caller: &Caller<T>,
        name: &str,
        arguments: Map<String, Value>,
    ) -> Result<Vec<ContentBlock>, ToolError> {
        if let Some(compact) = &self.compact {
            return compact.call(caller, name, arguments).await;
        }
        let (value, note) = caller.command(name, arguments).await?;
        Ok(to_blocks(value, note))
    }
}

/// Tells a client that has asked for progress, each second, that its call still runs.
async fn report_progress(name: &str, context: &RequestContext<RoleServer>) -> Infallible {
    if let Some(token) = context.meta.get_progress_token() {
        for seconds in 1..=u32::MAX {
            tokio::time::sleep(PROGRESS_INTERVAL).await;
            let mut progress = ProgressNotificationParam::new(token.clone(), seconds.into());
            progress.message = Some(format!("{name:.100} has been running for {seconds} s"));
            let _ = context.peer.notify_progress(progress).await;
        }
    }
    std::future::pending().await
}

type Page = Option<PaginatedRequestParams>;
type Context = RequestContext<RoleServer>;

impl<T: Tools> ServerHandler for Server<T> {
    fn get_info(&self) -> ServerConfig {
        let capabilities = ServerCapabilities::builder()
            .enable_prompts()
            .enable_resources()
            .enable_tools();
        let instructions = if self.compact.is_some() {
            compact::INSTRUCTIONS
        } else {
            INSTRUCTIONS
        };
        ServerConfig::new(capabilities.build())
            .with_server_info(Implementation::new("farhand", env!("CARGO_PKG_VERSION")))
            .with_instructions(instructions)
    }

    async fn list_tools(&self, _: Page, _: Context) -> Result<ListToolsResult, ErrorData> {
        let listed = self.tools.list().await;
        let commands = listed.map_err(|message| ErrorData::internal_error(message, None))?;

        let as_tool = |command| {
            let effect = Effect::of(&command);
            to_tool(command, effect)
        };
        let tools = match &self.compact {
            Some(_) => compact::list(&commands, self.tools.is_read_only()),
            None => commands.into_iter().map(as_tool).collect(),
        };
        Ok(ListToolsResult::with_all_items(tools))
    }

    async fn call_tool(&self, request: CallToolRequestParams, context: Context) -> Result<CallToolResponse, ErrorData> {
        if self.compact.is_some() && !compact::has_tool(&request.name) {
            let message = format!("there is no tool {:.100}; run a command with run_command", request.name);
            return Err(ErrorData::invalid_params(message, None));
        }

        let answer = self.answer_call(request, &context).await;
        Ok(answer.unwrap_or_else(|error| error_result(&error, self.tools.is_read_only()).into()))
    }

    async fn list_resources(&self, _: Page, _: Context) -> Result<ListResourcesResult, ErrorData> {
        Ok(ListResourcesResult::with_all_items(resources::list()))
    }

    async fn list_resource_templates(&self, _: Page, _: Context) -> Result<ListResourceTemplatesResult, ErrorData> {
        Ok(ListResourceTemplatesResult::with_all_items(resources::templates()))
    }

    async fn read_resource(
        &self,
        request: ReadResourceRequestParams,
        _: Context,
    ) -> Result<ReadResourceResponse, ErrorData> {
        Ok(resources::read(&self.caller(), &request.uri).await?.into())
    }

    async fn list_prompts(&self, _: Page, _: Context) -> Result<ListPromptsResult, ErrorData> {
        Ok(ListPromptsResult::with_all_items(prompts::list()))
    }

    async fn get_prompt(&self, request: GetPromptRequestParams, _: Context) -> Result<GetPromptResponse, ErrorData> {
        Ok(prompts::get(&request.name, &request.arguments.unwrap_or_default())?.into())
    }
}
