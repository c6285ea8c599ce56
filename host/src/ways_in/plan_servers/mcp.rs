//! This machine's commands as MCP tools, and the commands that start a server of them.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use farhand_actions::mcp::{self, Tools};
use farhand_actions::{Cancel, Command, Context, Description, Outcome, Registry, Run, Stop};
use farhand_protocol::{Permission, Permissions, Secret};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::task::spawn_blocking;

use super::hosting::loopback;
use super::{Automation, Desk};
use crate::audit::Witness;
use crate::listening::{listen, runtime};
use crate::{api, lock};

pub fn register(registry: &mut Registry) {
    registry.add::<ServeStdio>().add::<ServeHttp>();
}

/// Calls take their turn, and each goes on from the last.
pub struct LocalTools {
    automation: Arc<Automation>,
    permissions: Permissions,
    witness: Witness,
    run: Arc<tokio::sync::Mutex<Run>>,
}

impl LocalTools {
    pub fn new(desk: &Desk, permissions: Permissions) -> Self {
        let automation = desk.automation.clone();
        let witness = desk.witness.clone();
        Self {
            automation,
            permissions,
            witness,
            run: Arc::new(desk.run(permissions).into()),
        }
    }
}

impl Tools for LocalTools {
    fn is_read_only(&self) -> bool {
        self.permissions == mcp::read_only(self.permissions)
    }

    async fn list(&self) -> Result<Vec<Description>, String> {
        let automation = self.automation.clone();
        let permissions = self.permissions;
        spawn_blocking(move || automation.commands(permissions))
            .await
            .map_err(|panic| panic.to_string())
    }

    async fn variables(&self) -> Option<Vec<String>> {
        Some(self.run.lock().await.vars.keys().cloned().collect())
    }

    async fn run(&self, source: String, cancel: Cancel) -> Result<(Outcome, Value), String> {
        let automation = self.automation.clone();
        let permissions = self.permissions;
        let mut run = self.run.clone().lock_owned().await;
        let running = automation
            .roster
            .begin_plan(&cancel)
            .map_err(|reason| reason.to_string())?;
        let witness = self.witness.clone();
        let work = move || {
            let plan = automation
                .parse(&source, permissions)
                .inspect_err(|error| witness.note_refusal(error));
            let plan = plan.map_err(|error| error.to_string())?;
            let mut last = Value::Null;
            run.cancel = cancel;

            let outcome = plan.resume(&mut run, &mut |step| last = step.value);
            Ok((running.explain(outcome), last))
        };

        spawn_blocking(work).await.map_err(|panic| panic.to_string())?
    }
}

/// A desk of its own for an assistant, who gets no more than the plan's caller has.
fn lend(context: &mut Context<'_>, is_read_only: bool) -> Result<(Desk, Permissions), Stop> {
    let permissions = if is_read_only {
        mcp::read_only(context.permissions())
    } else {
        context.permissions()
    };
    let desk = context.resource::<Desk>()?;
    let witness = desk.witness.by("a plan's MCP server");
    Ok((
        Desk {
            witness,
            pass: desk.pass.clone(),
            ..desk.automation.desk(desk.files.clone())
        },
        permissions,
    ))
}

/// Serve MCP on standard input and output until the input ends, as `farhand-host mcp` does. Start such a plan with
/// `farhand-host -e`, which prints nothing before the end.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ServeStdio {
    read_only: Option<bool>,
    /// Accepted for the sake of existing plans; it has no effect.
    #[serde(rename = "tool_mode")]
    _tool_mode: Option<String>,
}

impl Command for ServeStdio {
    const NAME: &str = "AC_start_mcp_server";
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        if !context.resource::<Desk>()?.has_terminal {
            return Err(Stop::because(
                "this plan has no standard input of its own; use AC_start_mcp_http_server",
            ));
        }

        let (desk, permissions) = lend(context, self.read_only.unwrap_or(false))?;
        let runtime = runtime()?;
        let server = runtime.spawn(mcp::serve_stdio(LocalTools::new(&desk, permissions)));
        let result = runtime.block_on(async {
            while !server.is_finished() {
                context.check_cancelled()?;
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
            server.await?.map_err(Stop::because)
        });

        runtime.shutdown_background();
        result.map(|()| Value::Null)
    }
}

fn usual_port() -> u16 {
    9940
}

/// Serve MCP over HTTP at `/mcp`, with the caller's permissions, until the plan ends. Returns `{host, port}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-needs" = "network"))]
struct ServeHttp {
    #[serde(default = "loopback")]
    host: IpAddr,
    #[serde(default = "usual_port")]
    port: u16,
    /// Must be null, as JSON cannot hold it.
    #[serde(default, rename = "mcp")]
    _mcp: (),
    /// The bearer token; FARHAND_API_TOKEN if this is not given.
    auth_token: Option<String>,
    /// Must be null.
    #[serde(default, rename = "ssl_context")]
    _ssl_context: (),
    /// Must be null.
    #[serde(default, rename = "user_store")]
    _user_store: (),
    /// Accepted for the sake of existing plans; it has no effect.
    #[serde(rename = "tool_mode")]
    _tool_mode: Option<String>,
}

impl Command for ServeHttp {
    const NAME: &str = "AC_start_mcp_http_server";
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let token = self.auth_token.as_deref().and_then(Secret::new).or_else(api::own_token);
        let token =
            token.ok_or_else(|| Stop::because("it needs a token; give `auth_token`, or set FARHAND_API_TOKEN"))?;
        let (desk, permissions) = lend(context, false)?;
        let mut server = lock(&context.resource::<Desk>()?.servers.mcp);
        *server = None;

        let listener = listen((self.host, self.port).into(), "`port`").map_err(Stop::because)?;
        let port = listener.local_addr()?.port();
        *server = Some(api::serve_mcp(listener, desk, permissions, &token)?);
        Ok(json!({"host": self.host, "port": port}))
    }
}
