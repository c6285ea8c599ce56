//! Connects a viewer to a host's address.

use std::io;
use std::time::{Duration, Instant};

use tokio::net::TcpStream;

use super::webrtc::{self, Addressing};
use super::{CONNECT_TIMEOUT, ConnectError, Route, Target, Transport, stream, with_timeout};
use crate::Connection;
use crate::mux::Role;
use crate::net::tls::{self, Purpose};
use crate::net::{Io, websocket};

/// How long a viewer that could use TCP instead waits for UDP, beyond the round trips that WebRTC needs.
const UDP_FALLBACK_TIMEOUT: Duration = Duration::from_millis(1500);

/// Connects to an address, by the transport that `target` names. If it names none, WebRTC is tried, and then TLS.
pub async fn connect(target: &Target) -> Result<Connection, ConnectError> {
    if let Some(id) = target.id() {
        return Err(ConnectError::NotFound { id });
    }

    if let Some(transport) = target.transport() {
        return connect_by(target, transport, CONNECT_TIMEOUT).await;
    }

    match connect_by(target, Transport::WebRtc, UDP_FALLBACK_TIMEOUT).await {
        Err(error @ ConnectError::NoUdp { .. }) => {
            log::debug!("{error}");
            connect_by(target, Transport::Tls, CONNECT_TIMEOUT).await
        }
        result => result,
    }
}

async fn connect_by(target: &Target, transport: Transport, udp_timeout: Duration) -> Result<Connection, ConnectError> {
    let address = target.address();
    if target.is_autocontrol() {
        let cause = io::Error::other("it is named as an AutoControl host");
        return Err(ConnectError::NotFarhand { address, cause });
    }

    let tcp = match with_timeout(CONNECT_TIMEOUT, TcpStream::connect(&address)).await {
        Ok(tcp) => tcp,
        Err(cause) if cause.kind() == io::ErrorKind::ConnectionRefused => {
            return Err(ConnectError::Refused { address });
        }
        Err(cause) => return Err(ConnectError::Unreachable { address, cause }),
    };

    let started = Instant::now();
    let (connection, addressing) = match with_timeout(CONNECT_TIMEOUT, start_tls(tcp, target, transport)).await {
        Ok(established) => established,
        Err(cause) => return Err(ConnectError::NotFarhand { address, cause }),
    };
    if transport != Transport::WebRtc {
        return Ok(connection);
    }

    // The TLS handshake took one round trip.
    let round_trip = started.elapsed();
    let connected = with_timeout(udp_timeout + 10 * round_trip, webrtc::offer(connection, addressing)).await;
    connected.map_err(|cause| ConnectError::NoUdp { address, cause })
}

/// Sets up the transport's layers on `tcp`. For WebRTC, the connection carries only the signaling, and the addresses
/// say where to send UDP.
async fn start_tls(tcp: TcpStream, target: &Target, transport: Transport) -> io::Result<(Connection, Addressing)> {
    tcp.set_nodelay(true)?;
    let addressing = Addressing::Direct {
        local: tcp.local_addr()?,
        host: tcp.peer_addr()?,
    };

    let io: Box<dyn Io> = match transport {
        Transport::Tls | Transport::WebRtc | Transport::AutoControl { .. } => Box::new(tcp),
        Transport::Ws => Box::new(websocket::connect(tcp, target).await?),
        Transport::Wss => {
            let outer = tls::connect(tcp, target.host(), Purpose::Web).await?;
            Box::new(websocket::connect(outer.io, target).await?)
        }
    };

    let purpose = if transport == Transport::WebRtc {
        Purpose::Signaling
    } else {
        Purpose::Session
    };
    let secured = tls::connect(io, target.host(), purpose).await?;

    let connection = stream::start(secured, Role::Viewer, transport, Route::Direct);
    Ok((connection, addressing))
}
