//! A pack's commands as the tools of an MCP server. Calls run beside one another, each on a thread.

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::terminal::{Exit, conclude};
use farhand_actions::{Cancel, Description, Share, Stop, weigh};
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

use crate::{Call, Caller, fail};

/// The key in a tool's `_meta` of the permissions that it needs.
pub const PERMISSIONS_KEY: &str = "farhand/needs";
/// A message to the host has at most 16 MiB.
const MAX_VALUE: usize = 15 << 20;

type Runner<S> = Box<dyn Fn(Value, &Call, &S) -> Result<Value, Stop> + Send + Sync>;

/// Commands, and the `S` that they keep from call to call. A host starts a pack anew for each plan.
pub struct Pack<S> {
    commands: BTreeMap<String, (Description, Runner<S>)>,
    state: S,
}

impl<S: Default + Send + Sync + 'static> Pack<S> {
    /// Serves the commands that `register` adds, until standard input ends.
    pub fn main(name: &'static str, register: &[fn(&mut Self)]) -> ExitCode {
        if std::env::args_os().len() > 1 || std::io::IsTerminal::is_terminal(&std::io::stdin()) {
            return conclude(
                name,
                Err(Exit::Usage.because("farhand-host starts this; see `farhand-host commands`")),
            );
        }

        let mut pack = Self {
            commands: BTreeMap::new(),
            state: S::default(),
        };
        register.iter().for_each(|register| register(&mut pack));
        conclude(
            name,
            serve(name, Arc::new(pack)).map_err(|why| Exit::Failed.because(why)),
        )
    }

    /// Adds a command whose parameters are the fields of `A`, and whose help is its doc comment.
    pub fn add<A: DeserializeOwned + JsonSchema>(
        &mut self,
        name: &str,
        needs: &[Permission],
        run: impl Fn(A, &Call, &S) -> Result<Value, Stop> + Send + Sync + 'static,
    ) -> &mut Self {
        let run: Runner<S> = Box::new(move |arguments, call, state| run(read(&arguments)?, call, state));
        self.commands.insert(
            name.to_owned(),
            (Description::of::<A>(name, needs.iter().copied()), run),
        );
        self
    }

    /// Has the help of one command say only that it is another name for another.
    pub fn same_as(&mut self, name: &str, other: &str) {
        let Some((description, _)) = self.commands.get_mut(name) else {
            return;
        };

        description.help = format!("Another name for {other}.");
        description.schema.insert("x-same-as".into(), other.into());

        let parameters = description.schema.get_mut("properties").and_then(Value::as_object_mut);
        for parameter in parameters
            .into_iter()
            .flat_map(|all| all.values_mut())
            .filter_map(Value::as_object_mut)
        {
            parameter.shift_remove("description");
        }
    }
}

fn read<A: DeserializeOwned>(arguments: &Value) -> Result<A, Stop> {
    let parse = |arguments: &Value| serde_path_to_error::deserialize::<_, A>(arguments);
    parse(arguments).map_err(|error| {
        let problem = error.inner().to_string();
        // Serde does not name a field of a flattened struct. It is the one without which the problem is gone.
        let is_at_fault = |name: &&String| {
            let mut others = arguments.clone();
            others.as_object_mut().map(|all| all.shift_remove(*name));
            let left = parse(&others).err().map(|error| error.inner().to_string());
            left.is_none_or(|left| left != problem && !left.starts_with("missing field"))
        };

        let name = match error.path().iter().next() {
            Some(_) => Some(error.path().to_string()),
            None => arguments
                .as_object()
                .and_then(|all| all.keys().take(64).find(is_at_fault).cloned()),
        };

        Stop::Failed(name.map_or(problem.clone(), |name| format!("argument `{name}`: {problem}")))
    })
}

/// A pack, whatever its state. So the server is compiled only once.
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

        description
            .needs
            .iter()
            .try_for_each(|permission| call.require(permission, name))?;

        let value = run(arguments, call, &self.state)?;

        // The host would refuse a heavier value too, but only after it has read all of it into memory.
        weigh(&value)?;
        if value.to_string().len() > MAX_VALUE {
            fail!("its value exceeds the limit of {} MiB; ask for less", MAX_VALUE >> 20);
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
        Server {
            name,
            pack: pack.clone(),
            budget: Share::default(),
        }
        .serve(rmcp::transport::stdio())
        .await?
        .waiting()
        .await?;

        // Calls that have been cancelled still tidy up.
        for _ in (0..100).take_while(|_| Arc::strong_count(&pack) > 1) {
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
    /// For all calls together.
    budget: Share,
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
        let given = context.meta.get(Caller::KEY).cloned();
        let caller = given.map_or_else(|| Ok(Caller::owner()), serde_json::from_value);
        let caller = caller.map_err(|cause| ErrorData::invalid_params(cause.to_string(), None))?;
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

        let mut answer = CallToolResult::success(Vec::new());
        match result {
            Ok(value) => answer.structured_content = Some(Value::from_iter([("result", value)])),
            Err(Stop::Failed(why)) => answer = CallToolResult::error(vec![ContentBlock::text(format!("{why:.4000}"))]),
            Err(_) => answer = CallToolResult::error(vec![ContentBlock::text("it was cancelled")]),
        }

        Ok(answer.into())
    }
}
