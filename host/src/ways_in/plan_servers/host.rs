//! Commands that share this screen from within a plan.

use std::net::IpAddr;
use std::sync::Arc;

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_desktop::Home;
use farhand_protocol::{HostId, Permission, Secret};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Desk;
use super::cutout::Cutout;
use crate::admission::{Admission, MAX_SESSIONS, Policy};
use crate::console::Console;
use crate::listening::{Server, listen};
use crate::session::Machine;
use crate::{host_key, lock, serve};

pub fn register(registry: &mut Registry) {
    registry.add::<Start>().add::<Finish>().add::<Status>();
}

pub struct Hosting {
    id: HostId,
    port: u16,
    admission: Arc<Admission>,
    _server: Server,
    /// Its own, so that the owner's paired devices do not come in by it, and none is paired for good.
    _home: tempfile::TempDir,
}

fn status(hosting: Option<&Hosting>) -> Value {
    let (port, clients) = hosting.map_or((0, 0), |it| (it.port, it.admission.seated()));
    json!({"running": hosting.is_some(), "port": port, "connected_clients": clients, "host_id": hosting.map(|it| it.id.to_string())})
}

pub fn loopback() -> IpAddr {
    std::net::Ipv4Addr::LOCALHOST.into()
}

fn four() -> usize {
    4
}

/// Start a host that lets viewers see and work this desktop, as far as the caller may, in place of any that a step has
/// started. It lasts until the plan ends. Returns `{running, port, connected_clients, host_id}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-needs" = "network"))]
struct Start {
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
    #[serde(default = "four")]
    max_clients: usize,
}

impl Command for Start {
    const NAME: &str = "AC_start_remote_host";
    // It lets others in, past the owner's token, second factor and list of addresses.
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let policy = Policy {
            token: Some(Secret::new(&self.token).ok_or_else(|| Stop::because("the token is empty; give one"))?),
            permissions: context
                .permissions()
                .iter()
                .filter(|it| matches!(it, Permission::View | Permission::Input))
                .collect(),
            allow_from: Vec::new(),
            pairs_by_code: false,
            asks: false,
            max_sessions: self.max_clients.clamp(1, MAX_SESSIONS),
        };

        let desk = context.resource::<Desk>()?;
        let mut hosting = lock(&desk.servers.host);
        *hosting = None;

        let listener = listen((self.bind, self.port).into(), "`port`").map_err(Stop::because)?;
        let folder = tempfile::tempdir()?;
        let home = Home::at(folder.path().into());
        let key = Arc::new(host_key(desk.automation.home.as_ref().unwrap_or(&home))?);
        let id = key.identity().id;
        let port = listener.local_addr()?.port();
        let admission = Arc::new(Admission::new(
            key,
            policy,
            &home,
            Console::new(std::io::stderr()),
            &desk.automation,
        )?);

        let mut machine = Machine::new(&desk.automation, &home, folder.path().into());
        if let Some(region) = self.region {
            machine.desktop = Arc::new(Cutout::of(machine.desktop, region)?);
        }

        let own = admission.clone();
        let machine = Arc::new(machine);
        let _server = Server::start(listener, async move |listener, stopped| {
            let _ = serve::receive(listener, tokio::sync::mpsc::channel(1).1, own, machine, stopped).await;
        })?;
        Ok(status(Some(hosting.insert(Hosting {
            id,
            port,
            admission,
            _server,
            _home: folder,
        }))))
    }
}

/// Stop that host. Returns `{running, port, connected_clients, host_id}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Finish {}

impl Command for Finish {
    const NAME: &str = "AC_stop_remote_host";
    const PERMISSION: Option<Permission> = Some(Permission::Network);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        *lock(&context.resource::<Desk>()?.servers.host) = None;
        Ok(status(None))
    }
}

/// Tell of that host. Returns `{running, port, connected_clients, host_id}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Status {}

impl Command for Status {
    const NAME: &str = "AC_remote_host_status";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(status(lock(&context.resource::<Desk>()?.servers.host).as_ref()))
    }
}
