//! Serves one admitted viewer. A session does not know its transport, nor how the viewer came in.
//!
//! [`serve`] reads the viewer's messages. The `router` checks each message's permission, and hands it to the owner of
//! its channel in `channels`. In the system service, `delegation` takes some channels to the user's helper.

mod channels;
mod context;
mod delegation;
mod deliveries;
mod feed;
mod fitting;
mod marks;
mod programs;
mod router;

use std::sync::Arc;

use context::ConnectedViewer;
pub use context::{SeatAccess, SessionContext};
pub use delegation::serve_in_helper;
pub use deliveries::{Deliveries, Delivery, DeliveryState};
use farhand_protocol::{Connection, Ended, NetworkPath, PathChanges, Permissions, Reason, Session};
pub use fitting::Fitter;
pub use marks::Marks;
use router::Router;
use tokio::sync::watch;

use crate::access::{AdmittedSession, SessionHandle, describe_path};

/// Serves a viewer. It returns when the connection has ended, and all that the session held has been released.
///
/// `host_stopped` changes or closes when the host stops. `on_unused` is called if the viewer leaves after it has
/// sent nothing but plans that were rejected.
pub async fn serve(
    admitted: AdmittedSession,
    context: Arc<SessionContext>,
    mut host_stopped: watch::Receiver<()>,
    on_unused: impl FnOnce(),
) {
    let AdmittedSession {
        session,
        peer,
        handle,
        end_request,
    } = admitted;
    let number = handle.number();
    let viewer = ConnectedViewer {
        number,
        name: format!("viewer {number} at {peer}"),
        grant: handle.grant.clone(),
        recorder: context
            .audit
            .recorder(peer.ip(), Some(number))
            .with_identity(handle.grant.identity().clone()),
    };
    log_start(&viewer, &session);

    // The task's result lives until its handle is dropped.
    let desktop = context.automation.desktop.clone();
    let _awake = tokio::task::spawn_blocking(move || desktop.keep_awake());

    let Session {
        mut connection,
        capabilities,
        permissions,
        ..
    } = session;
    let mut router = Router::new(&context, &connection, &capabilities, permissions, &viewer);
    let updates = router.update_counter();
    let pictures = connection.picture_sender();
    let moves = connection.path_changes();

    // An error is the reason for which the host closes the connection.
    let closed: Result<Ended, Reason> = tokio::select! {
        biased;
        Ok(reason) = end_request => Err(reason),
        reason = handle.revoked() => Err(reason),
        _ = host_stopped.changed() => Err(Reason::HostStopped),
        never = context.sessions.stats.sample(number, &updates, || pictures.link()) => never,
        never = record_moves(moves, &handle, &context, &viewer) => never,
        result = route_messages(&mut router, &mut connection, &context, &viewer) => result,
    };

    match &closed {
        Ok(Ended::ByPeer(Reason::Goodbye)) if router.has_done_nothing() => on_unused(),
        // The viewer has left, or may still resume.
        Ok(_) | Err(Reason::Resumed | Reason::Stalled) => {}
        Err(reason) => handle.end(reason),
    }

    let reason = closed.err().unwrap_or(Reason::Goodbye);
    close(router, connection, handle, &viewer, reason).await;
    context.deliveries.remove_recipient(number);
    if context.sessions.connected_count() == 0 {
        farhand_system::release_memory();
    }
}

/// Routes messages and applies the decisions of the host's user, until the connection ends or must be closed.
async fn route_messages(
    router: &mut Router,
    connection: &mut Connection,
    context: &SessionContext,
    viewer: &ConnectedViewer,
) -> Result<Ended, Reason> {
    // Either may have changed since the viewer was admitted.
    let mut permission_changes = viewer.grant.permission_changes();
    let mut pause_changes = context.sessions.pause_changes();
    permission_changes.mark_changed();
    pause_changes.mark_changed();

    loop {
        tokio::select! {
            biased;
            Ok(()) = permission_changes.changed() => {
                let permissions = *permission_changes.borrow_and_update();
                if permissions != router.permissions() {
                    log_permissions(viewer, permissions);
                    context.sessions.notify_change();
                    router.set_permissions(permissions).await?;
                }
            }
            Ok(()) = pause_changes.changed() => router.set_paused(*pause_changes.borrow_and_update()),
            message = connection.recv() => match message {
                Ok(message) => router.route(message).await?,
                Err(ended) => return Ok(ended),
            },
            () = router.release_keys_if_silent() => {}
        }
    }
}

/// Closes the connection, stops the channels, and leaves the session registry.
async fn close(
    mut router: Router,
    mut connection: Connection,
    handle: SessionHandle,
    viewer: &ConnectedViewer,
    reason: Reason,
) {
    if let Reason::NotPermitted { permission } = &reason {
        viewer
            .recorder
            .record("refused", format_args!("a message needs `{permission}`"));
    }

    let viewer_has_left = reason == Reason::Goodbye;
    let (ended, ()) = tokio::join!(connection.close(reason), router.stop_channels(viewer_has_left));
    router.leave_machine(ended == Ended::ByPeer(Reason::Goodbye)).await;
    router.wait_for_plan().await;

    viewer.recorder.record("session_end", &ended);
    match &ended {
        Ended::ByPeer(Reason::Goodbye) | Ended::Here(Reason::HostStopped) => log::info!("{viewer} disconnected"),
        ended => log::warn!("{viewer} disconnected: {ended}"),
    }

    drop(router);
    drop(connection);
    handle.close(&ended);
}

fn log_start(viewer: &ConnectedViewer, session: &Session) {
    let path = describe_path(session);
    let permissions = session.permissions;
    log::info!("{viewer} connected over {path}, with permission for {permissions}");

    let mut detail = format!("over {path}, with permission for {permissions}");
    if !session.name.is_empty() {
        let name = format!("{:.60}", session.name);
        detail += &format!(", calling itself {name:?}");
    }
    viewer.recorder.record("auth_ok", detail);
}

/// Logs each move of the connection to another transport. It never returns.
async fn record_moves<T>(
    mut moves: PathChanges,
    handle: &SessionHandle,
    context: &SessionContext,
    viewer: &ConnectedViewer,
) -> T {
    loop {
        let NetworkPath {
            transport,
            route,
            viewer: peer,
            ..
        } = moves.next().await;
        let Some(peer) = peer else { continue };

        let path = format!("{transport}, {route}");
        log::info!("{viewer} has moved to {peer}, over {path}");
        let recorder = context.audit.recorder(peer.ip(), Some(viewer.number));
        recorder
            .with_identity(viewer.grant.identity().clone())
            .record("moved", format_args!("over {path}"));
        handle.set_path(peer, path);
    }
}

fn log_permissions(viewer: &ConnectedViewer, permissions: Permissions) {
    log::info!("{viewer} now has permission for {permissions}");
    viewer.recorder.record("permissions", permissions);
}
