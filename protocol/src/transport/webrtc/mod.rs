//! WebRTC, signaled over a TLS connection: to the host's own port, or through a signaling server.
//!
//! The screen, input, pipes and sound take the express lane, over SRTP. The other channels share one data channel.
//! A browser cannot send SRTP of our own kind, so for it all channels do, paced by receipts as they are over TCP.

mod dtls_budget;
mod media;
mod peer;
mod traversal;

use std::io;
use std::net::SocketAddr;
use std::time::Instant;

use peer::Peer;
use tokio::time::sleep_until;
use traversal::Traversal;

use super::Transport;
use crate::Reason;
use crate::connection::{Connection, Driver};
use crate::handshake::step;
use crate::message::control::Control;
use crate::mux::{Mux, Role};
use crate::rendezvous::IceServers;

/// How the two ends find each other. `local` is our end of the signaling connection.
pub enum Way {
    /// The viewer aims at the address that it dialled, and the host only answers. So neither sends packets where the
    /// other tells it to.
    Dialled { local: SocketAddr, host: SocketAddr },
    /// Each tells the other where it may be reached, as it finds out.
    Ice {
        local: SocketAddr,
        server: SocketAddr,
        servers: IceServers,
    },
}

/// What kind of viewer it is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Guest {
    Native,
    Browser,
}

impl Way {
    async fn start(&self, role: Role) -> io::Result<Peer> {
        let (Self::Dialled { local, .. } | Self::Ice { local, .. }) = self;
        let mut peer = Peer::new(role, local.ip())?;
        if let Self::Ice { server, servers, .. } = self {
            let local = peer.address();
            let stun = servers
                .stun_port
                .map(|port| SocketAddr::new(server.ip().to_canonical(), port));
            let mut turn = None;
            if let Some(relay) = &servers.turn {
                let mut addresses = tokio::net::lookup_host(&relay.address).await.into_iter().flatten();
                turn = addresses
                    .find(|address| address.is_ipv4() == local.is_ipv4())
                    .map(|address| (address, relay.clone()));
            }

            peer.traverse(Traversal::start(Instant::now(), local, stun, turn)?);

            // The servers' answers are on their way while the two ends talk.
            peer.flush().await?;
        }
        Ok(peer)
    }
}

/// The viewer's side.
pub async fn offer(mut signaling: Connection, way: Way) -> io::Result<Connection> {
    let mut peer = way.start(Role::Viewer).await?;
    signaling
        .sender()
        .send(&Control::Offer { sdp: peer.offer()? })
        .map_err(io::Error::other)?;

    let answer = step(&mut signaling, |message| match message.decode()? {
        Control::Answer { sdp, port } => Ok((sdp, port)),
        other => Err(other.instead_of("answer")),
    });
    let (sdp, port) = answer.await.map_err(io::Error::other)?;
    let dialled = if let Way::Dialled { host, .. } = way {
        Some(SocketAddr::new(host.ip().to_canonical(), port))
    } else {
        None
    };
    peer.handle_answer(&sdp, dialled)?;
    establish(peer, signaling, Role::Viewer, Guest::Native).await
}

/// The host's side.
pub async fn answer(mut signaling: Connection, way: Way, guest: Guest) -> io::Result<Connection> {
    let mut peer = way.start(Role::Host).await?;
    // A page that was opened by a name cannot know what address that stands for.
    if guest == Guest::Browser && matches!(way, Way::Dialled { .. }) {
        peer.tell_address();
    }

    let answered = step(&mut signaling, |message| match message.decode()? {
        Control::Offer { sdp } => peer.answer(&sdp).map_err(Reason::malformed),
        other => Err(other.instead_of("offer")),
    });
    let sdp = answered.await.map_err(io::Error::other)?;
    signaling
        .sender()
        .send(&Control::Answer {
            sdp,
            port: peer.address().port(),
        })
        .map_err(io::Error::other)?;

    establish(peer, signaling, Role::Host, guest).await
}

async fn establish(mut peer: Peer, mut signaling: Connection, role: Role, guest: Guest) -> io::Result<Connection> {
    loop {
        peer.discard_express();
        peer.flush().await?;
        if peer.is_open() {
            break;
        }

        while let Some(candidate) = peer.poll_candidate() {
            signaling
                .sender()
                .send(&Control::Candidate(candidate))
                .map_err(io::Error::other)?;
        }

        tokio::select! {
            progress = peer.receive() => progress?,
            message = signaling.recv() => match message.map_err(io::Error::other)?.decode().map_err(io::Error::other)? {
                Control::Candidate(candidate) => peer.handle_candidate(candidate)?,
                other => return Err(io::Error::other(other.instead_of("candidate"))),
            },
        }
    }

    signaling.relax_keepalive();
    Ok(Connection::spawn(
        role,
        (Transport::WebRtc, peer.settle()),
        peer.binding()?,
        |driver| {
            if guest == Guest::Native {
                driver.with(Mux::add_express);
            }

            async move {
                if let Err(error) = drive(&mut peer, &mut signaling, &driver).await {
                    driver.lose(error);
                }
                peer.close().await;
            }
        },
    ))
}

/// The signaling connection stays open and idle: when the peer's process dies it closes at once, which UDP would not.
/// But so it does when a server between them stops, and so the peer is asked before it is given up.
async fn drive(peer: &mut Peer, signaling: &mut Connection, driver: &Driver) -> io::Result<()> {
    let mut outgoing = Vec::new();
    let mut is_signaling_open = true;
    loop {
        let next = driver.with(|mux, now| -> io::Result<_> {
            peer.deliver(mux);
            mux.handle_timeout(now);
            loop {
                outgoing.clear();
                mux.poll_datagram(now, &mut outgoing);
                if outgoing.is_empty() {
                    break;
                }
                peer.send_express(now, &outgoing)?;
            }

            while peer.has_room() {
                outgoing.clear();
                mux.poll_stream(now, &mut outgoing);
                if outgoing.is_empty() {
                    break;
                }
                peer.send(now, &outgoing)?;
            }

            let is_done = mux.is_over(now) || (mux.has_said_all() && peer.is_acknowledged());
            Ok((!is_done).then(|| mux.poll_timeout(peer.has_room())))
        })?;

        let Some(due) = next else { return Ok(()) };
        peer.flush().await?;
        if !peer.is_open() {
            driver.with(|mux, _| peer.deliver(mux));
            return Err(io::Error::other("the other end hung up"));
        }

        tokio::select! {
            progress = peer.receive() => progress?,
            () = driver.changed() => {}
            () = sleep_until(due.into()) => {}
            // A late candidate is of no more use.
            message = signaling.recv(), if is_signaling_open => if message.is_err() {
                is_signaling_open = false;
                driver.with(|mux, now| mux.suspect(now));
            },
        }
    }
}
