//! The plan commands that start an MCP server.

use std::net::IpAddr;
use std::time::Duration;

use farhand_actions::{Command, Context, Registry, Stop, mcp};
use farhand_protocol::{Permission, Permissions, Secret};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::loopback;
use crate::automation::CallerContext;
use crate::state::settings::api_token;
use crate::support::lock;
use crate::support::server::{listen, runtime};
use crate::ways_in::api;
use crate::ways_in::mcp::LocalTools;

pub fn register(registry: &mut Registry) {
    registry.add::<ServeStdio>().add::<ServeHttp>();
}

/// Makes the context of the server's clients. They get no more than the plan's caller has.
fn client_context(context: &mut Context<'_>, is_read_only: bool) -> Result<(CallerContext, Permissions), Stop> {
    let permissions = if is_read_only {
        mcp::read_only(context.permissions())
    } else {
        context.permissions()
    };
    let caller = context.resource::<CallerContext>()?;

    let mut client = caller.automation.new_caller(caller.files.clone());
    client.recorder = caller.recorder.with_origin("a plan's MCP server");
    client.grant = caller.grant.clone();
    Ok((client, permissions))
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
        if !context.resource::<CallerContext>()?.has_terminal {
            return Err(Stop::because(
                "this plan has no standard input of its own; use AC_start_mcp_http_server",
            ));
        }

        let (caller, permissions) = client_context(context, self.read_only.unwrap_or(false))?;
        let runtime = runtime()?;
        let server = runtime.spawn(mcp::serve_stdio(LocalTools::new(&caller, permissions)));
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

fn default_port() -> u16 {
    9940
}

/// Serve MCP over HTTP at `/mcp`, with the caller's permissions, until the plan ends. Returns `{host, port}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-needs" = "network"))]
struct ServeHttp {
    #[serde(default = "loopback")]
    host: IpAddr,
    #[serde(default = "default_port")]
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
        let token = self.auth_token.as_deref().and_then(Secret::new).or_else(api_token);
        let token =
            token.ok_or_else(|| Stop::because("it needs a token; give `auth_token`, or set FARHAND_API_TOKEN"))?;
        let (caller, permissions) = client_context(context, false)?;
        let mut server = lock(&context.resource::<CallerContext>()?.servers.mcp);
        *server = None;

        let listener = listen((self.host, self.port).into(), "`port`").map_err(Stop::because)?;
        let port = listener.local_addr()?.port();
        *server = Some(api::serve_mcp(listener, caller, permissions, &token)?);
        Ok(json!({"host": self.host, "port": port}))
    }
}
