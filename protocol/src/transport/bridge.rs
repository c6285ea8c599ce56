//! A session with both its ends in this process, one of which stands in for a peer that speaks another protocol.

use std::io;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio_rustls::TlsStream;

use super::tls::{self, Purpose};
use super::{Route, Transport, stream};
use crate::message::Capability;
use crate::mux::Role;
use crate::{Connection, Ended, HostId, HostIdentity, Permissions, Session};

const BUFFER: usize = 256 << 10;
/// How long one end's `close` waits for the other end to be dropped.
const FAREWELL: Duration = Duration::from_secs(2);

/// The host's end and the viewer's, with no handshake. Nobody has proved anything: their `host` has `id`, or else the
/// lowest that there is, and a key of zeroes, which must not be pinned.
///
/// Closing the end that is used by a real host or viewer waits a moment for the stand-in to drop its own, so that the
/// stand-in can take leave of its peer first.
pub fn bridge(
    transport: Transport,
    id: Option<HostId>,
    capabilities: &[Capability],
    permissions: Permissions,
) -> [Session; 2] {
    let id = id.unwrap_or_else(|| HostId::try_from(100_000_000).expect("it has nine digits"));
    let (near, far) = tokio::io::duplex(BUFFER);
    [(Role::Host, near), (Role::Viewer, far)].map(|(role, mut io)| {
        let connection = Connection::spawn(role, (transport, Route::Direct), Vec::new(), |driver| async move {
            if let Err(error) = stream::drive(&mut io, &driver).await {
                driver.lose(error);
            } else if driver.with(|mux, _| matches!(mux.ended(), Some(Ended::ByPeer(_)))) {
                tokio::time::sleep(FAREWELL).await;
            }
        });

        connection.open_channels();
        connection.relax_keepalive();

        let host = HostIdentity { id, key: [0; 32] };
        Session {
            connection,
            host,
            capabilities: capabilities.to_vec(),
            permissions,
            is_paired: false,
            name: String::new(),
        }
    })
}

/// TLS 1.3 to such a peer. Any certificate is accepted: the caller must check it before it sends anything.
pub async fn unverified_tls(tcp: TcpStream, host: &str) -> io::Result<TlsStream<TcpStream>> {
    Ok(tls::connect(tcp, host, Purpose::Web).await?.io)
}
