//! Serves a pack's commands as the tools of an MCP server. Calls run concurrently, each on a thread of its own.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::{Cancel, Description, MemoryShare, Stop, json_size};
use farhand_cli::{Exit, report_result};
use farhand_protocol::Permission;
use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, Implementation, ListToolsResult, MetaObject,
    PaginatedRequestParams, ServerCapabilities, ServerConfig, Tool,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler, ServiceExt};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::call::{Call, Caller};
use crate::fail;

/// The key in a tool's `_meta` of the permissions that it needs.
pub const PERMISSIONS_KEY: &str = "farhand/needs";
/// The limit on a command's value, since a message to the host has at most 16 MiB.
const MAX_VALUE_BYTES: usize = 15 << 20;

type Handler<S> = Box<dyn Fn(Value, &Call, &S) -> Result<Value, Stop> + Send + Sync>;

/// A set of commands, and the state `S` that they keep between calls. A host starts a pack anew for each plan.
pub struct Pack<S> {
    commands: BTreeMap<String, (Description, Handler<S>)>,
    state: S,
}

impl<S: Default + Send + Sync + 'static> Pack<S> {
    /// Serves the commands that `register` adds, until standard input ends.
    pub fn main(name: &'static str, register: &[fn(&mut Self)]) -> ExitCode {
        if std::env::args_os().len() > 1 || std::io::IsTerminal::is_terminal(&std::io::stdin()) {
            return report_result(
                name,
                Err(Exit::Usage.because("farhand-host starts this; see `farhand-host commands`")),
            );
        }

        let mut pack = Self {
            commands: BTreeMap::new(),
            state: S::default(),
        };
        for add_commands in register {
            add_commands(&mut pack);
        }

        let result = serve(name, Arc::new(pack)).map_err(|reason| Exit::Failed.because(reason));
        report_result(name, result)
    }

    /// Adds a command whose parameters are the fields of `A`, and whose help is its doc comment.
    pub fn add<A: DeserializeOwned + JsonSchema>(
        &mut self,
        name: &str,
        needs: &[Permission],
        run: impl Fn(A, &Call, &S) -> Result<Value, Stop> + Send + Sync + 'static,
    ) -> &mut Self {
        let run: Handler<S> = Box::new(move |arguments, call, state| run(parse_arguments(&arguments)?, call, state));
        let description = Description::of::<A>(name, needs.iter().copied());
        self.commands.insert(name.to_owned(), (description, run));
        self
    }

    /// Marks the command `name` as an alias of `other`, so that its help only refers to that.
    pub fn same_as(&mut self, name: &str, other: &str) {
        let Some((description, _)) = self.commands.get_mut(name) else {
            return;
        };

        description.help = format!("Another name for {other}.");
        description.schema.insert("x-same-as".into(), other.into());

        if let Some(Value::Object(parameters)) = description.schema.get_mut("properties") {
            for parameter in parameters.values_mut().filter_map(Value::as_object_mut) {
                parameter.shift_remove("description");
            }
        }
    }
}

/// Deserializes a command's arguments. An error names the argument at fault, if that can be found.
fn parse_arguments<A: DeserializeOwned>(arguments: &Value) -> Result<A, Stop> {
    let error = match serde_path_to_error::deserialize::<_, A>(arguments) {
        Ok(parsed) => return Ok(parsed),
        Err(error) => error,
    };

    let problem = error.inner().to_string();
    let argument = match error.path().iter().next() {
        Some(_) => Some(error.path().to_string()),
        None => find_faulty_argument::<A>(arguments, &problem),
    };
    match argument {
        Some(name) => fail!("argument `{name}`: {problem}"),
        None => Err(Stop::Failed(problem)),
    }
}

/// Serde does not name a field of a flattened struct. This finds the argument without which `problem` is gone.
fn find_faulty_argument<A: DeserializeOwned>(arguments: &Value, problem: &str) -> Option<String> {
    let fields = arguments.as_object()?;
    for name in fields.keys().take(64) {
        let mut others = fields.clone();
        others.shift_remove(name);

        let Err(error) = serde_path_to_error::deserialize::<_, A>(&Value::Object(others)) else {
            return Some(name.clone());
        };
        let remaining_problem = error.inner().to_string();
        if remaining_problem != problem && !remaining_problem.starts_with("missing field") {
            return Some(name.clone());
        }
    }
    None
}

/// A [`Pack`] with the type of its state erased, so that the server is compiled only once.
trait Commands: Send + Sync {
    fn describe(&self) -> Vec<&Description>;
    fn run(&self, name: &str, arguments: Value, call: &Call) -> Result<Value, Stop>;
}

impl<S: Send + Sync> Commands for Pack<S> {
    fn describe(&self) -> Vec<&Description> {
        self.commands.values().map(|(description, _)| description).collect()
    }

    fn run(&self, name: &str, arguments: Value, call: &Call) -> Result<Value, Stop> {
        let Some((description, run)) = self.commands.get(name) else {
            fail!("there is no command `{name:.80}`")
        };

        for permission in description.needs.iter() {
            call.require(permission, name)?;
        }

        let value = run(arguments, call, &self.state)?;

        // The host would refuse a heavier value too, but only after it has read all of it into memory.
        json_size(&value)?;
        if value.to_string().len() > MAX_VALUE_BYTES {
            fail!(
                "its value exceeds the limit of {} MiB; ask for less",
                MAX_VALUE_BYTES >> 20
            );
        }
        Ok(value)
    }
}

fn serve(name: &'static str, pack: Arc<dyn Commands>) -> Result<(), Box<dyn std::error::Error>> {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, and is the one provider that is built"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let served = runtime.block_on(async {
        let server = Server {
            name,
            pack: pack.clone(),
            budget: MemoryShare::default(),
        };
        let running = server.serve(rmcp::transport::stdio()).await?;
        running.waiting().await?;

        // Cancelled calls get up to a second to clean up. Each holds a reference to the pack.
        for _ in 0..100 {
            if Arc::strong_count(&pack) == 1 {
                break;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }

        drop(pack);
        Ok(())
    });

    runtime.shutdown_background();
    served
}

struct Server {
    name: &'static str,
    pack: Arc<dyn Commands>,
    /// The memory budget of all calls together.
    budget: MemoryShare,
}

impl ServerHandler for Server {
    fn get_info(&self) -> ServerConfig {
        ServerConfig::new(ServerCapabilities::builder().enable_tools().build())
            .with_server_info(Implementation::new(self.name, env!("CARGO_PKG_VERSION")))
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        let tool = |command: &Description| {
            let meta = MetaObject(
                [(PERMISSIONS_KEY.to_owned(), json!(command.needs))]
                    .into_iter()
                    .collect(),
            );
            Tool::new(
                command.name.clone(),
                command.help.clone(),
                Arc::new(command.schema.clone()),
            )
            .with_meta(meta)
        };

        Ok(ListToolsResult::with_all_items(
            self.pack.describe().into_iter().map(tool).collect(),
        ))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        let caller = match context.meta.get(Caller::KEY) {
            Some(sent) => serde_json::from_value(sent.clone())
                .map_err(|cause| ErrorData::invalid_params(cause.to_string(), None))?,
            None => Caller::owner(),
        };
        let memory = self.budget.sibling().into();
        let call = Call {
            caller,
            cancel: Cancel::default(),
            runtime: tokio::runtime::Handle::current(),
            memory,
        };

        let _guard = call.cancel.on_drop();
        let pack = self.pack.clone();
        let work = move || pack.run(&request.name, request.arguments.unwrap_or_default().into(), &call);
        let result = tokio::select! {
            ended = tokio::task::spawn_blocking(work) => {
                ended.unwrap_or_else(|_| Err(Stop::because("it met a bug in Farhand; please report it")))
            }
            () = context.ct.cancelled() => Err(Stop::Cancelled),
        };

        Ok(tool_result(result).into())
    }
}

fn tool_result(result: Result<Value, Stop>) -> CallToolResult {
    match result {
        Ok(value) => {
            let mut success = CallToolResult::success(Vec::new());
            success.structured_content = Some(Value::from_iter([("result", value)]));
            success
        }
        Err(Stop::Failed(reason)) => CallToolResult::error(vec![ContentBlock::text(format!("{reason:.4000}"))]),
        Err(_) => CallToolResult::error(vec![ContentBlock::text("it was cancelled")]),
    }
}
