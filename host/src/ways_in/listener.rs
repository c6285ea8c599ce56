//! The way in for viewers: accepts connections at the host's port and calls from the signaling server.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use farhand_protocol::rendezvous::{Call, SignalUrl};
use tokio::net::TcpListener;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

use crate::access::{Admission, IncomingConnection};
use crate::session::{self, SessionContext};
use crate::support::server::{accept, join_all_within};

/// How long sessions get to say goodbye and release their keys when the host stops.
pub const STOP_TIMEOUT: Duration = Duration::from_secs(4);

/// Admits and serves viewers until `stop` is ready. Then it ends their sessions, and returns the output of `stop`.
pub async fn serve<T>(
    listener: TcpListener,
    mut calls: mpsc::Receiver<(SignalUrl, Call)>,
    admission: Arc<Admission>,
    context: Arc<SessionContext>,
    stop: impl Future<Output = T>,
) -> T {
    let (running, stopped) = watch::channel(());
    let mut connections = JoinSet::new();
    let mut stop = std::pin::pin!(stop);
    let mut expiry = std::pin::pin!(admission.expire_away_sessions());

    let result = loop {
        let (incoming, peer) = tokio::select! {
            (tcp, peer) = accept(&listener) => (IncomingConnection::Direct(tcp), peer),
            Some((url, call)) = calls.recv() => (IncomingConnection::Signaled(url, call.clone()), call.from),
            Some(_) = connections.join_next() => continue,
            () = &mut expiry => continue,
            result = &mut stop => break result,
        };
        connections.spawn(serve_connection(
            incoming,
            peer,
            admission.clone(),
            context.clone(),
            stopped.clone(),
        ));

        // The new task joins the pending connections, which may free a descriptor, before the next is accepted.
        tokio::task::yield_now().await;
    };

    drop(running);
    join_all_within(&mut connections, STOP_TIMEOUT).await;
    result
}

async fn serve_connection(
    incoming: IncomingConnection,
    peer: SocketAddr,
    admission: Arc<Admission>,
    context: Arc<SessionContext>,
    mut stopped: watch::Receiver<()>,
) {
    let admitted = tokio::select! {
        admitted = admission.admit(incoming, peer) => admitted,
        _ = stopped.changed() => None,
    };
    let Some((admitted, code)) = admitted else { return };

    let restore_code = || {
        if let Some(code) = code {
            admission.restore_code(code);
        }
    };
    session::serve(admitted, context, stopped, restore_code).await;
}
