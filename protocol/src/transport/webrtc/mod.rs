//! WebRTC, signaled over a TLS connection to the host's own port.
//!
//! The screen and input take the express lane, over SRTP. The other channels share one data channel.
//!
//! Neither end sends packets where the other tells it to: the viewer aims at the address that it dialled, and the
//! host only answers. So nobody can use either to probe a third machine.

mod media;
mod peer;

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use peer::Peer;
use tokio::time::sleep_until;

use super::Transport;
use crate::Reason;
use crate::connection::{Connection, Driver};
use crate::handshake::step;
use crate::message::control::Control;
use crate::mux::Role;

/// When the signaling connection closes, a reason may still be on its way over UDP.
const LAST_WORDS: Duration = Duration::from_millis(500);

/// The viewer's side. `local` and `host` are the two ends of `signaling`.
pub async fn offer(mut signaling: Connection, local: SocketAddr, host: SocketAddr) -> io::Result<Connection> {
    let mut peer = Peer::new(Role::Viewer, local.ip())?;
    signaling.outlet().send(&Control::Offer { sdp: peer.offer()? }).map_err(io::Error::other)?;
    let answer = step(&mut signaling, |message| match message.decode()? {
        Control::Answer { sdp, port } => Ok((sdp, port)),
        other => Err(other.instead_of("answer")),
    });
    let (sdp, port) = answer.await.map_err(io::Error::other)?;
    peer.handle_answer(&sdp, SocketAddr::new(host.ip().to_canonical(), port))?;
    establish(peer, signaling, Role::Viewer).await
}

/// The host's side.
pub async fn answer(mut signaling: Connection, local: SocketAddr) -> io::Result<Connection> {
    let answered = step(&mut signaling, |message| match message.decode()? {
        Control::Offer { sdp } => {
            let mut peer = Peer::new(Role::Host, local.ip()).map_err(Reason::failed)?;
            Ok((peer.answer(&sdp).map_err(Reason::malformed)?, peer))
        }
        other => Err(other.instead_of("offer")),
    });
    let (sdp, peer) = answered.await.map_err(io::Error::other)?;
    signaling.outlet().send(&Control::Answer { sdp, port: peer.port() }).map_err(io::Error::other)?;
    establish(peer, signaling, Role::Host).await
}

async fn establish(mut peer: Peer, mut signaling: Connection, role: Role) -> io::Result<Connection> {
    loop {
        peer.discard_express();
        peer.flush().await?;
        if peer.is_open() {
            break;
        }
        tokio::select! {
            progress = peer.receive() => progress?,
            _ = signaling.recv() => return Err(io::Error::other("the other end gave up")),
        }
    }
    signaling.relax_keepalive();
    Ok(Connection::spawn(role, Transport::WebRtc, peer.binding()?, |driver| async move {
        if let Err(error) = drive(&mut peer, &mut signaling, &driver).await {
            driver.lose(error);
        }
        peer.close().await;
    }))
}

/// The signaling connection stays open and idle: when the peer's process dies it closes at once, which UDP would not.
async fn drive(peer: &mut Peer, signaling: &mut Connection, driver: &Driver) -> io::Result<()> {
    let mut outgoing = Vec::new();
    let mut orphaned_at: Option<Instant> = None;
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
        let give_up = orphaned_at.map(|at| at + LAST_WORDS);
        if give_up.is_some_and(|at| at <= Instant::now()) || !peer.is_open() {
            driver.with(|mux, _| peer.deliver(mux));
            return Err(io::Error::other("the other end hung up"));
        }
        tokio::select! {
            progress = peer.receive() => progress?,
            () = driver.changed() => {}
            () = sleep_until(give_up.map_or(due, |at| at.min(due)).into()) => {}
            _ = signaling.recv(), if orphaned_at.is_none() => orphaned_at = Some(Instant::now()),
        }
    }
}
