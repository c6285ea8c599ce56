//! One admitted viewer: checks each message's permission, and hands it to the owner of its channel.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use farhand_actions::Registry;
use farhand_desktop::Desktop;
use farhand_protocol::message::{Channel, Envelope};
use farhand_protocol::{BitRate, Ended, Permissions, Reason, Session};

use crate::channels::{InputOwner, PlanOwner, ScreenOwner};

/// What all sessions work on.
pub struct Machine {
    pub desktop: Arc<dyn Desktop>,
    pub files_root: PathBuf,
    pub registry: Registry,
    /// For each viewer.
    pub max_rate: Option<BitRate>,
}

struct Owners {
    input: InputOwner,
    screen: ScreenOwner,
    plans: PlanOwner,
}

/// Returns when the session has ended and all that it held has been let go.
pub async fn serve(
    session: Session,
    peer: SocketAddr,
    machine: Arc<Machine>,
    dismissal: impl Future<Output = Reason>,
) -> Ended {
    let Session { mut connection, permissions, capabilities, .. } = session;
    log::info!(
        "{peer} connected over {}, {}, with permission for {permissions}",
        connection.transport(),
        connection.route()
    );
    let mut owners = Owners {
        input: InputOwner::new(&machine, &connection),
        screen: ScreenOwner::new(&machine, &connection, &capabilities),
        plans: PlanOwner::new(machine, &connection, permissions),
    };
    let route_all = async {
        loop {
            tokio::select! {
                message = connection.recv() => match message {
                    Ok(message) => route(&mut owners, permissions, message).await?,
                    Err(_) => return Ok(()),
                },
                () = owners.input.guard() => {}
            }
        }
    };
    let reason = tokio::select! {
        result = route_all => result.err().unwrap_or(Reason::Goodbye),
        reason = dismissal => reason,
    };
    let (ended, ..) =
        tokio::join!(connection.close(reason), owners.plans.finish(), owners.input.finish(), owners.screen.finish());
    match &ended {
        Ended::ByPeer(Reason::Goodbye) | Ended::Here(Reason::HostStopped) => log::info!("{peer} disconnected"),
        ended => log::warn!("{peer} disconnected: {ended}"),
    }
    ended
}

/// The one place where a message's permission is checked.
async fn route(owners: &mut Owners, permissions: Permissions, message: Envelope) -> Result<(), Reason> {
    if let Some(needed) = message.channel.permission().filter(|&needed| !permissions.contains(needed)) {
        return Err(Reason::NotPermitted { permission: needed.to_string() });
    }
    match message.channel {
        Channel::Input => owners.input.handle(message.decode()?).await,
        Channel::Screen => owners.screen.handle(message.decode()?).await,
        Channel::Plans => owners.plans.handle(message.decode()?).await,
        other => Err(Reason::out_of_order(format_args!("the {other:?} channel, after the handshake"))),
    }
}
