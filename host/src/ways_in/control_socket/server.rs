//! The host's end of the control socket.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use farhand_protocol::message::MAX_CHAT;
use farhand_system::ControlSocket;
use serde_json::json;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::{ControlRequest, Reply, TIMEOUT, UNKNOWN_REQUEST, ViewersRequest};
use crate::access::SessionRegistry;
use crate::session::SessionContext;
use crate::support::json_lines;
use crate::ways_in::running_host::RunningHost;
use crate::ways_in::ui::{Authority, HostUi};

/// Serves requests until the future is dropped. If the socket could not be opened, it only warns, and the host
/// still serves viewers.
pub async fn serve(socket: io::Result<ControlSocket>, host: RunningHost, ui: Arc<HostUi>) {
    let socket = match socket {
        Ok(socket) => socket,
        Err(cause) => {
            log::warn!("this host runs no jobs, and commands such as `farhand-host status` will not reach it: {cause}");
            return;
        }
    };

    let mut connections = JoinSet::new();
    loop {
        let Ok(stream) = socket.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };

        // Forget the connections that have ended.
        while connections.try_join_next().is_some() {}
        connections.spawn(serve_connection(stream, host.clone(), ui.clone(), Authority::Owner));
    }
}

pub(super) async fn serve_connection(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    host: RunningHost,
    ui: Arc<HostUi>,
    authority: Authority,
) {
    let reply = match timeout(TIMEOUT, json_lines::read::<ControlRequest>(&mut stream)).await {
        Ok(Ok(request)) if authority == Authority::SeatUser && !request.is_for_seat_user() => {
            Err(Authority::NEEDS_OWNER.to_owned())
        }
        Ok(Ok(ControlRequest::AttachWindow)) => return ui.serve_window(stream, authority).await,
        Ok(Ok(ControlRequest::AttachTray)) => return ui.serve_tray(stream, authority).await,
        Ok(Ok(ControlRequest::Viewers(request))) => handle_viewers(&host.context, &ui, authority, request),
        Ok(Ok(ControlRequest::Offer { path, viewer })) => tokio::select! {
            reply = offer(&host.context, path.into(), viewer) => reply,
            _ = stream.read_u8() => return,
        },
        Ok(Ok(request)) => handle(&host, request).await,
        _ => Err(UNKNOWN_REQUEST.to_owned()),
    };
    let _ = timeout(TIMEOUT, json_lines::write(&mut stream, &reply)).await;
}

async fn handle(host: &RunningHost, request: ControlRequest) -> Reply {
    let context = &host.context;
    let tasks = &context.automation.tasks;
    let warn = |warning: &String| log::warn!("{warning}");

    match request {
        ControlRequest::Status => return Ok(json!(host.status()).to_string()),
        ControlRequest::Diagnose => return Ok(json!(host.check_desktop().await).to_string()),
        ControlRequest::ListBackgroundTasks => return Ok(json!(tasks.list()).to_string()),
        ControlRequest::RemoveBackgroundTask(name) => {
            if !tasks.remove(&name) {
                return Err(format!("there is no `{name}`; `farhand-host job list` shows them"));
            }
        }
        ControlRequest::Say(text) => say(&context.sessions, &text)?,
        ControlRequest::ChangeDevice(change) => host.admission.devices.enforce(change).inspect_err(warn)?,
        ControlRequest::ChangeUsbRule(change) => context.usb.rules.enforce(change).inspect_err(warn)?,
        ControlRequest::ReloadJobs => host.reload_jobs()?,
        ControlRequest::ReloadFleet => host.fleet.reload().map_err(|error| error.to_string())?,
        // `serve_connection` handles these.
        ControlRequest::AttachWindow
        | ControlRequest::AttachTray
        | ControlRequest::Viewers(_)
        | ControlRequest::Offer { .. } => {}
    }
    Ok(String::new())
}

async fn offer(context: &SessionContext, path: PathBuf, viewer: Option<u64>) -> Reply {
    context.deliveries.offer(path, viewer)?.await?;
    Ok("The viewer has taken it\n".to_owned())
}

fn handle_viewers(context: &SessionContext, ui: &HostUi, authority: Authority, request: ViewersRequest) -> Reply {
    let sessions = &context.sessions;
    match request {
        ViewersRequest::List => return Ok(sessions.list()),
        ViewersRequest::Allow { viewer, permissions } => ui.set_permissions(authority, viewer, permissions)?,
        ViewersRequest::Disconnect { viewer } => sessions.dismiss(viewer)?,
        ViewersRequest::Pause => ui.set_paused(authority, true)?,
        ViewersRequest::Resume => ui.set_paused(authority, false)?,
        ViewersRequest::ClearMarks => context.marks.clear(),
    }
    Ok(String::new())
}

fn say(sessions: &SessionRegistry, text: &str) -> Result<(), String> {
    if text.len() > MAX_CHAT {
        return Err(format!("a line of chat has at most {MAX_CHAT} bytes; split it"));
    }
    if sessions.say(None, text) == 0 {
        return Err("no viewer has a window open to read it".to_owned());
    }
    Ok(())
}
