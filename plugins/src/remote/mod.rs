//! Commands that control another host's mouse and keyboard from this one.

mod actions;
mod session;

use std::sync::{Arc, Mutex};

use actions::Action;
use farhand_actions::{Command, Context, Registry, Stop};
use farhand_protocol::transport::Target;
use farhand_protocol::{Permission, Secret};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
pub use session::RemoteSession;

use crate::environment::Environment;
use crate::lock;
use crate::types::{Seconds, Text};

/// Holds a caller's connection to another host, if there is one. It is one of the resources of a plan.
pub type RemoteSlot = Arc<Mutex<Option<RemoteSession>>>;

pub fn register(registry: &mut Registry) {
    registry
        .add::<Connect>()
        .add::<Disconnect>()
        .add::<Status>()
        .add::<SendInput>();
}

/// What the commands return about the connection.
pub fn status(session: Option<&RemoteSession>) -> Value {
    let session = session.filter(|session| session.is_open());
    let host_id = session.map(|session| session.host.to_string());
    json!({"connected": session.is_some(), "host_id": host_id})
}

/// Connect to another Farhand host, in place of any connection so far. It lasts until the plan ends. Returns
/// `{connected, host_id}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Connect {
    host: String,
    port: u16,
    token: Text,
    #[serde(default = "Seconds::millis::<5000>")]
    timeout: Seconds,
}

impl Command for Connect {
    const NAME: &str = "AC_remote_connect";
    const PERMISSION: Option<Permission> = Some(Permission::Network);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let token = Secret::new(&self.token.0).ok_or_else(|| Stop::because("the token is empty; give the host's"))?;
        let remote = context.resource::<RemoteSlot>()?.clone();
        let target = self.target()?;
        drop(lock(&remote).take());

        let home = Environment::of(context)?.home;
        let session = context.within(self.timeout.0, |context| {
            RemoteSession::open(target, token, home, context)
        })?;

        let status = status(Some(&session));
        *lock(&remote) = Some(session);
        Ok(status)
    }
}

impl Connect {
    fn target(&self) -> Result<Target, Stop> {
        let Self { host, port, .. } = self;
        let is_bare_ipv6 = host.parse::<std::net::Ipv6Addr>().is_ok();
        let address = if is_bare_ipv6 {
            format!("tls://[{host}]:{port}")
        } else {
            format!("tls://{host}:{port}")
        };
        address.parse().map_err(Stop::because)
    }
}

/// End that connection. Returns `{connected, host_id}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Disconnect {}

impl Command for Disconnect {
    const NAME: &str = "AC_remote_disconnect";
    const PERMISSION: Option<Permission> = Some(Permission::Network);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        drop(lock(context.resource::<RemoteSlot>()?).take());
        Ok(status(None))
    }
}

/// Tell of that connection. Returns `{connected, host_id}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Status {}

impl Command for Status {
    const NAME: &str = "AC_remote_viewer_status";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(status(lock(context.resource::<RemoteSlot>()?).as_ref()))
    }
}

/// Send input to the host that AC_remote_connect has reached. Returns `{sent: true}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SendInput {
    /// Such as `{"action": "mouse_move", "x": 1, "y": 2}`. The others are `mouse_move_relative` (`dx`, `dy`),
    /// `mouse_click` (`button`, `x`, `y`), `mouse_press` and `mouse_release` (`button`), `mouse_scroll` (`amount`, `x`,
    /// `y`), `key_press` and `key_release` (`keycode`), `type` (`text`) and `ping`.
    action: Action,
}

impl Command for SendInput {
    const NAME: &str = "AC_remote_send_input";
    const PERMISSION: Option<Permission> = Some(Permission::Network);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let remote = context.resource::<RemoteSlot>()?.clone();
        let slot = lock(&remote);
        let Some(session) = slot.as_ref().filter(|session| session.is_open()) else {
            return Err(Stop::because("no host is connected; use AC_remote_connect first"));
        };

        session.send(self.action.inputs()?, context)?;
        Ok(json!({"sent": true}))
    }
}
