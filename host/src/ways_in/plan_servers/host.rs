//! The plan commands that share this screen from within a plan, through a second host.

use std::net::IpAddr;
use std::sync::Arc;

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_protocol::{HostId, Permission, Permissions, Secret};
use farhand_system::Home;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::cropped_desktop::Region;
use super::loopback;
use crate::access::Admission;
use crate::automation::{Automation, CallerContext, PlanHost};
use crate::session::SessionContext;
use crate::state::host_key;
use crate::state::settings::{AccessPolicy, MAX_SESSIONS, Way};
use crate::support::server::{BackgroundServer, listen};
use crate::support::{Console, lock};
use crate::ways_in::listener;

pub fn register(registry: &mut Registry) {
    registry.add::<StartHost>().add::<StopHost>().add::<HostStatus>();
}

/// The host that a plan has started. It stops when this is dropped.
struct StartedHost {
    id: HostId,
    port: u16,
    admission: Arc<Admission>,
    _server: BackgroundServer,
    /// The host has a home folder of its own, so that the owner's paired devices cannot log in to it, and no device
    /// stays paired.
    _home: tempfile::TempDir,
}

impl PlanHost for StartedHost {
    fn status(&self) -> Value {
        json!({
            "running": true,
            "port": self.port,
            "connected_clients": self.admission.occupied_slots(),
            "host_id": self.id.to_string(),
        })
    }
}

fn status_when_stopped() -> Value {
    json!({"running": false, "port": 0, "connected_clients": 0, "host_id": null})
}

fn default_max_clients() -> usize {
    4
}

/// Start a host that lets viewers see and work this desktop, as far as the caller may, in place of any that a step has
/// started. It lasts until the plan ends. Returns `{running, port, connected_clients, host_id}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-needs" = "network"))]
struct StartHost {
    token: String,
    #[serde(default = "loopback")]
    bind: IpAddr,
    /// 0 takes any that is free.
    #[serde(default)]
    port: u16,
    /// Accepted for the sake of existing plans; the picture follows the link.
    #[serde(rename = "fps")]
    _fps: Option<f64>,
    /// The same; the picture ends up exact.
    #[serde(rename = "quality")]
    _quality: Option<f64>,
    /// `[x, y, width, height]`: the only part that viewers see and point at. Their keys go wherever the focus is.
    region: Option<[u16; 4]>,
    #[serde(default = "default_max_clients")]
    max_clients: usize,
}

impl Command for StartHost {
    const NAME: &str = "AC_start_remote_host";
    // This command lets others in without the owner's token, second factor or list of addresses.
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let policy = self.policy(context.permissions())?;
        let caller = context.resource::<CallerContext>()?;

        // Any earlier host stops first, as it may have the port.
        let mut slot = lock(&caller.servers.host);
        *slot = None;

        let host = self.start(policy, &caller.automation)?;
        let status = host.status();
        *slot = Some(Box::new(host));
        Ok(status)
    }
}

impl StartHost {
    /// Viewers may view and send input, as far as the plan's caller may.
    fn policy(&self, caller_permissions: Permissions) -> Result<AccessPolicy, Stop> {
        let token = Secret::new(&self.token).ok_or_else(|| Stop::because("the token is empty; give one"))?;
        let is_passed_on = |permission: &_| matches!(permission, Permission::View | Permission::Input);

        Ok(AccessPolicy {
            token: Some(token),
            permissions: caller_permissions.iter().filter(is_passed_on).collect(),
            allow_from: Vec::new(),
            pairs_by_code: false,
            needs_consent: false,
            max_sessions: self.max_clients.clamp(1, MAX_SESSIONS),
        })
    }

    fn start(&self, policy: AccessPolicy, automation: &Arc<Automation>) -> Result<StartedHost, Stop> {
        let socket = listen((self.bind, self.port).into(), "`port`").map_err(Stop::because)?;
        let port = socket.local_addr()?.port();
        let folder = tempfile::tempdir()?;
        let home = Home::at(folder.path().into());
        let key = Arc::new(host_key(automation.home.as_ref().unwrap_or(&home))?);
        let id = key.identity().id;

        let sessions = automation.sessions.clone();
        let console = Console::new(std::io::stderr());
        let admission = Arc::new(Admission::new(
            key,
            policy,
            &home,
            sessions,
            automation.audit.clone(),
            console,
        )?);

        let mut context = SessionContext::new(automation.for_way(Way::Viewers), &home, folder.path().into());
        if let Some(region) = self.region {
            context.desktop = Arc::new(Region::new(context.desktop, region)?);
        }

        let server_admission = admission.clone();
        let server = BackgroundServer::start(socket, async move |socket, stopped| {
            // This host is registered with no signaling server, so it gets no calls.
            let (_, calls) = tokio::sync::mpsc::channel(1);
            let _ = listener::serve(socket, calls, server_admission, Arc::new(context), stopped).await;
        })?;

        Ok(StartedHost {
            id,
            port,
            admission,
            _server: server,
            _home: folder,
        })
    }
}

/// Stop that host. Returns `{running, port, connected_clients, host_id}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct StopHost {}

impl Command for StopHost {
    const NAME: &str = "AC_stop_remote_host";
    const PERMISSION: Option<Permission> = Some(Permission::Network);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        *lock(&context.resource::<CallerContext>()?.servers.host) = None;
        Ok(status_when_stopped())
    }
}

/// Tell of that host. Returns `{running, port, connected_clients, host_id}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct HostStatus {}

impl Command for HostStatus {
    const NAME: &str = "AC_remote_host_status";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        match &*lock(&context.resource::<CallerContext>()?.servers.host) {
            Some(host) => Ok(host.status()),
            None => Ok(status_when_stopped()),
        }
    }
}
