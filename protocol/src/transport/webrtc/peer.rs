//! One WebRTC peer connection on one UDP socket.
//!
//! This drives `rtc`, the core of the `webrtc` crate, directly: that crate's own driver adds a task and a queue to
//! every packet's way, and buffers without bound.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use bytes::BytesMut;
use rtc::crypto::SignatureScheme;
use rtc::data_channel::{RTCDataChannelId, RTCDataChannelInit};
use rtc::ice::mdns::MulticastDnsMode;
use rtc::peer_connection::certificate::RTCCertificate;
use rtc::peer_connection::configuration::RTCConfigurationBuilder;
use rtc::peer_connection::configuration::setting_engine::SettingEngineBuilder;
use rtc::peer_connection::event::{RTCDataChannelEvent, RTCPeerConnectionEvent};
use rtc::peer_connection::message::{RTCMessage, TaggedRTCMessage};
use rtc::peer_connection::sdp::RTCSessionDescription;
use rtc::peer_connection::state::RTCPeerConnectionState;
use rtc::peer_connection::transport::RTCIceCandidateInit;
use rtc::peer_connection::{RTCPeerConnection, RTCPeerConnectionBuilder};
use rtc::sansio::Protocol;
use rtc::shared::{TaggedBytesMut, TransportContext, TransportProtocol};
use sha2::{Digest, Sha256};
use tokio::net::UdpSocket;
use tokio::time::sleep_until;

use super::dtls_budget::DtlsBudget;
use super::media::{self, Media};
use super::traversal::{Found, Traversal};
use crate::message::control::{Candidate, CandidateKind};
use crate::mux::{Mux, Role};
use crate::transport::Route;

/// The most that the data channel is given before it has been acknowledged.
const MAX_OUTSTANDING: usize = 512 << 10;
/// A whole update can arrive while the receiver is busy. The system may grant less.
const SOCKET_BUFFER: usize = 4 << 20;
/// How many datagrams are read before anything is sent in reply.
const BATCH: usize = 32;
/// Each is an address that a stranger can make us send checks to.
const MAX_CANDIDATES: usize = 8;
/// How long a direct path has to show itself before a relayed one is taken.
const TURN_DELAY: Duration = Duration::from_millis(700);

pub struct Peer {
    rtc: RTCPeerConnection,
    role: Role,
    socket: UdpSocket,
    local: SocketAddr,
    fingerprint: [u8; 32],
    channel: RTCDataChannelId,
    media: Media,
    is_open: bool,
    dtls_budget: DtlsBudget,
    traversal: Option<Traversal>,
    /// Our candidates that the other end has yet to hear of, and its own.
    untold: Vec<Candidate>,
    theirs: Vec<Candidate>,
    /// Where the last packet that was not a check went.
    path: TransportContext,
    outgoing: Vec<TaggedBytesMut>,
}

fn failure(error: impl ToString) -> io::Error {
    io::Error::other(error.to_string())
}

impl Peer {
    pub fn new(role: Role, address: IpAddr) -> io::Result<Self> {
        let socket = bind(address.to_canonical())?;
        let local = socket.local_addr()?;
        let crypto = rtc::crypto::default_provider().map_err(failure)?;
        let certificate =
            RTCCertificate::generate(crypto.crypto(), SignatureScheme::EcdsaP256Sha256, Default::default());
        let certificate = certificate.map_err(failure)?;
        let fingerprint = Sha256::digest(&certificate.dtls_certificate.certificate[0]).into();

        // The session has a keepalive of its own, which also keeps the path open.
        let never = Some(Duration::from_secs(3600));
        let settings = SettingEngineBuilder::new()
            .with_multicast_dns_mode(MulticastDnsMode::Disabled)
            .with_include_loopback_candidate(true)
            .with_srtp_replay_protection_window(2048)
            .with_ice_timeouts(never, never, never)
            .with_ice_connection_attempts(Some(Duration::from_millis(40)), Some(200))
            .with_srflx_acceptance_min_wait(Some(Duration::ZERO))
            .with_relay_acceptance_min_wait(Some(TURN_DELAY))
            .with_host_acceptance_min_wait(Some(Duration::ZERO))
            .with_prflx_acceptance_min_wait(Some(Duration::ZERO));

        let mut rtc = RTCPeerConnectionBuilder::new()
            .with_configuration(
                RTCConfigurationBuilder::new()
                    .with_certificates(vec![certificate])
                    .build(),
            )
            .with_media_engine(media::engine().map_err(failure)?)
            .with_setting_engine(settings.build())
            .build(Instant::now())
            .map_err(failure)?;

        let options = RTCDataChannelInit {
            negotiated: Some(0),
            ..Default::default()
        };
        let channel = rtc.create_data_channel("farhand", Some(options)).map_err(failure)?.id();
        rtc.add_local_candidate(describe(CandidateKind::Host, local, local))
            .map_err(failure)?;

        let media = Media::new(role);
        rtc.add_track(media.track()).map_err(failure)?;
        Ok(Self {
            rtc,
            role,
            socket,
            local,
            fingerprint,
            channel,
            media,
            is_open: false,
            dtls_budget: DtlsBudget::new(),
            traversal: None,
            untold: Vec::new(),
            theirs: Vec::new(),
            path: TransportContext::default(),
            outgoing: Vec::new(),
        })
    }

    pub fn address(&self) -> SocketAddr {
        self.local
    }

    /// Turns on the exchange of candidates.
    pub fn traverse(&mut self, traversal: Traversal) {
        self.traversal = Some(traversal);
        self.tell_address();
    }

    pub fn tell_address(&mut self) {
        self.untold.push(Candidate {
            kind: CandidateKind::Host,
            address: self.local,
        });
    }

    pub fn poll_candidate(&mut self) -> Option<Candidate> {
        self.untold.pop()
    }

    pub fn handle_candidate(&mut self, candidate: Candidate) -> io::Result<()> {
        let ip = candidate.address.ip().to_canonical();
        let Candidate { kind, address } = candidate;
        let is_sane =
            !ip.is_multicast() && !ip.is_unspecified() && (!ip.is_loopback() || self.local.ip().is_loopback());
        let Some(traversal) = self
            .traversal
            .as_mut()
            .filter(|_| is_sane && self.theirs.len() < MAX_CANDIDATES)
        else {
            return Ok(());
        };

        self.theirs.push(candidate);
        traversal.permit(Instant::now(), address);
        self.rtc
            .add_remote_candidate(describe(kind, address, address))
            .map_err(failure)
    }

    /// Tells which way ICE has chosen, and gives back a relay that it does not use.
    pub fn settle(&mut self) -> Route {
        let Some(traversal) = &mut self.traversal else {
            return Route::Direct;
        };

        if traversal.is_relayed(self.path.local_addr) {
            return Route::Turn;
        }

        traversal.release(Instant::now());

        let is_their_relay = self.theirs.contains(&Candidate {
            kind: CandidateKind::Relay,
            address: self.path.peer_addr,
        });
        if is_their_relay { Route::Turn } else { Route::Direct }
    }

    pub fn offer(&mut self) -> io::Result<String> {
        let offer = self.rtc.create_offer(None).map_err(failure)?;
        self.describe_self(offer)
    }

    pub fn answer(&mut self, offer: &str) -> io::Result<String> {
        let offer = RTCSessionDescription::offer(without_candidates(offer)).map_err(failure)?;
        self.rtc
            .set_remote_description(Instant::now(), offer)
            .map_err(failure)?;
        let answer = self.rtc.create_answer(None).map_err(failure)?;
        self.describe_self(answer)
    }

    pub fn handle_answer(&mut self, answer: &str, dialled: Option<SocketAddr>) -> io::Result<()> {
        let answer = RTCSessionDescription::answer(without_candidates(answer)).map_err(failure)?;
        self.rtc
            .set_remote_description(Instant::now(), answer)
            .map_err(failure)?;

        dialled.map_or(Ok(()), |host| {
            self.rtc
                .add_remote_candidate(describe(CandidateKind::Host, host, host))
                .map_err(failure)
        })
    }

    fn describe_self(&mut self, description: RTCSessionDescription) -> io::Result<String> {
        let sdp = without_candidates(&description.sdp);
        self.rtc
            .set_local_description(Instant::now(), description)
            .map_err(failure)?;
        Ok(sdp)
    }

    /// The fingerprints of the certificates that DTLS really used: the host's, then the viewer's.
    pub fn binding(&self) -> io::Result<Vec<u8>> {
        let certificates = self.rtc.sctp().map(|sctp| sctp.transport().get_remote_certificates());
        let theirs = certificates
            .and_then(<[_]>::first)
            .ok_or_else(|| failure("the other end showed no certificate"))?;
        let mut both = [self.fingerprint, Sha256::digest(theirs).into()];
        if self.role == Role::Viewer {
            both.reverse();
        }

        Ok(both.concat())
    }

    pub fn is_open(&self) -> bool {
        self.is_open
    }

    pub fn has_room(&mut self) -> bool {
        self.outstanding() < MAX_OUTSTANDING
    }

    pub fn is_acknowledged(&mut self) -> bool {
        self.outstanding() == 0
    }

    fn outstanding(&mut self) -> usize {
        self.rtc
            .data_channel(self.channel)
            .map_or(0, |channel| channel.outstanding_bytes())
    }

    pub fn send(&mut self, now: Instant, bytes: &[u8]) -> io::Result<()> {
        let mut channel = self
            .rtc
            .data_channel(self.channel)
            .ok_or_else(|| failure("the other end hung up"))?;
        channel.send(now, bytes.into()).map_err(failure)
    }

    pub fn send_express(&mut self, now: Instant, packet: &[u8]) -> io::Result<()> {
        let message = RTCMessage::RtpPacket(String::new(), self.media.wrap(packet));
        self.rtc
            .handle_write(TaggedRTCMessage { now, message })
            .map_err(failure)
    }

    /// Hands over what has arrived. What `mux` does not want of the data channel stays behind, and closes SCTP's
    /// receive window; the express lane has a window of its own.
    pub fn deliver(&mut self, mux: &mut Mux) {
        while let Some(arrival) = self.rtc.poll_media_read() {
            if let RTCMessage::RtpPacket(_, packet) = arrival.message {
                mux.handle_datagram(arrival.now, &packet.payload);
            }
        }

        while mux.wants_input()
            && let Some(arrival) = self.rtc.poll_read()
        {
            if let RTCMessage::DataChannelMessage(_, message) = arrival.message {
                mux.handle_stream(arrival.now, &message.data);
            }
        }
    }

    /// Drops the express lane's packets, before there is anyone to give them to.
    pub fn discard_express(&mut self) {
        while self.rtc.poll_media_read().is_some() {}
    }

    /// Waits for datagrams or for a timer of the peer connection, and processes them. Safe to cancel.
    pub async fn receive(&mut self) -> io::Result<()> {
        let due = self
            .rtc
            .poll_timeout()
            .unwrap_or_else(|| Instant::now() + Duration::from_secs(60));
        let soonest = self
            .traversal
            .as_mut()
            .and_then(Traversal::poll_timeout)
            .map_or(due, |other| other.min(due));
        tokio::select! {
            readable = self.socket.readable() => readable?,
            () = sleep_until(soonest.into()) => {}
        }

        let mut buffer = [0; 2048];
        for _ in 0..BATCH {
            // Some systems report here that an earlier datagram was refused, which is no reason to stop.
            let Ok((length, peer_addr)) = self.socket.try_recv_from(&mut buffer) else {
                break;
            };

            let transport = TransportContext {
                local_addr: self.local,
                peer_addr,
                ecn: None,
                transport_protocol: TransportProtocol::UDP,
            };

            let datagram = TaggedBytesMut {
                now: Instant::now(),
                transport,
                message: BytesMut::from(&buffer[..length]),
            };
            match self
                .traversal
                .as_mut()
                .filter(|traversal| traversal.is_server(peer_addr))
            {
                Some(traversal) => traversal.handle_datagram(datagram),
                None => self.handle_packet(datagram)?,
            }

            while let Some(found) = self
                .traversal
                .as_mut()
                .and_then(|traversal| traversal.found.pop_front())
            {
                match found {
                    Found::Packet(packet) => self.handle_packet(packet)?,
                    Found::Candidate(candidate) => self.add_own(candidate)?,
                }
            }
        }

        let now = Instant::now();
        if due <= now {
            self.rtc.handle_timeout(now).map_err(failure)?;
        }

        self.traversal
            .iter_mut()
            .for_each(|traversal| traversal.handle_timeout(now));

        self.handle_events()
    }

    fn handle_packet(&mut self, packet: TaggedBytesMut) -> io::Result<()> {
        if !self.dtls_budget.allows(&packet.message, self.is_open) {
            // Anyone who knows the port can send such records, so they must not end an open connection.
            return if self.is_open {
                Ok(())
            } else {
                Err(failure("the DTLS handshake is too large"))
            };
        }

        if !self.media.is_stray(&packet.message) {
            self.rtc.handle_read(packet).map_err(failure)?;
        }

        // The data channel opens only when events are polled, and until then drops what arrives for it.
        if self.is_open { Ok(()) } else { self.handle_events() }
    }

    /// A reflexive address is only for the other end to aim at: our own checks leave from the socket that it stands for.
    fn add_own(&mut self, candidate: Candidate) -> io::Result<()> {
        if candidate.kind == CandidateKind::Relay {
            self.rtc
                .add_local_candidate(describe(candidate.kind, candidate.address, self.local))
                .map_err(failure)?;
        }

        self.untold
            .extend((candidate.address != self.local).then_some(candidate));
        Ok(())
    }

    fn handle_events(&mut self) -> io::Result<()> {
        use RTCPeerConnectionEvent::{OnConnectionStateChangeEvent, OnDataChannel};
        while let Some(event) = self.rtc.poll_event() {
            match event {
                OnDataChannel(RTCDataChannelEvent::OnOpen(id)) if id == self.channel => self.is_open = true,
                OnDataChannel(RTCDataChannelEvent::OnOpen(_)) => {
                    return Err(failure("a second data channel was opened"));
                }
                OnDataChannel(RTCDataChannelEvent::OnClose(_))
                | OnConnectionStateChangeEvent(RTCPeerConnectionState::Closed) => self.is_open = false,
                OnConnectionStateChangeEvent(RTCPeerConnectionState::Failed) => {
                    return Err(failure("no path was found"));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Sends all that the peer connection has to send.
    pub async fn flush(&mut self) -> io::Result<()> {
        self.handle_events()?;

        let mut outgoing = std::mem::take(&mut self.outgoing);
        outgoing.extend(std::iter::from_fn(|| self.rtc.poll_write()));

        // The library puts DTLS's first packet before the check that lets the other end accept it, which costs a second.
        outgoing.sort_by_key(|datagram| !is_check(&datagram.message));
        for TaggedBytesMut {
            now,
            transport,
            message,
        } in outgoing.drain(..)
        {
            if !is_check(&message) {
                self.path = transport;
            }

            // A datagram that cannot leave is a lost one: it is repeated, or the keepalive gives up.
            match self.traversal.as_mut().filter(|_| transport.local_addr != self.local) {
                Some(traversal) => traversal.relay(now, &message, transport.peer_addr),
                None => drop(self.socket.send_to(&message, transport.peer_addr).await),
            }
        }

        self.outgoing = outgoing;
        while let Some((message, server)) = self.traversal.as_mut().and_then(Traversal::poll_datagram) {
            let _ = self.socket.send_to(&message, server).await;
        }
        Ok(())
    }

    pub async fn close(mut self) {
        if self.rtc.close().is_ok() {
            let _ = self.flush().await;
        }
    }
}

impl Drop for Peer {
    /// Gives the relay back, also when setting up has failed. The TURN server would otherwise keep it for ten minutes.
    fn drop(&mut self) {
        let Some(traversal) = &mut self.traversal else { return };
        traversal.release(Instant::now());
        while let Some((message, server)) = traversal.poll_datagram() {
            let _ = socket2::SockRef::from(&self.socket).send_to(&message, &server.into());
        }
    }
}

/// Whether a datagram is STUN (RFC 7983).
fn is_check(datagram: &[u8]) -> bool {
    matches!(datagram, [0..=3, ..])
}

fn bind(address: IpAddr) -> io::Result<UdpSocket> {
    let socket = std::net::UdpSocket::bind((address, 0))?;
    socket.set_nonblocking(true)?;

    let options = socket2::SockRef::from(&socket);
    if let Err(error) = options
        .set_recv_buffer_size(SOCKET_BUFFER)
        .and(options.set_send_buffer_size(SOCKET_BUFFER))
    {
        log::debug!("keeping the default UDP buffers: {error}");
    }

    UdpSocket::from_std(socket)
}

fn describe(kind: CandidateKind, address: SocketAddr, base: SocketAddr) -> RTCIceCandidateInit {
    let related = format!("raddr {} rport {}", base.ip(), base.port());
    let (preference, kind): (u32, _) = match kind {
        CandidateKind::Host => (126, "host".to_owned()),
        CandidateKind::Reflexive => (100, format!("srflx {related}")),
        CandidateKind::Relay => (0, format!("relay {related}")),
    };
    let candidate = format!(
        "candidate:{preference} 1 udp {} {} {} typ {kind}",
        preference << 24 | 0xff_ffff,
        address.ip(),
        address.port()
    );

    RTCIceCandidateInit {
        candidate,
        ..Default::default()
    }
}

fn without_candidates(sdp: &str) -> String {
    let lines = sdp
        .split(['\r', '\n'])
        .filter(|line| !line.is_empty() && !line.contains("candidate"));
    lines.flat_map(|line| [line, "\r\n"]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_records_before_the_handshake_has_ended_fails_the_connection() {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let _context = runtime.enter();
        let mut peer = Peer::new(Role::Host, [127, 0, 0, 1].into()).unwrap();
        let record = || TaggedBytesMut {
            now: Instant::now(),
            transport: TransportContext::default(),
            message: BytesMut::from(&[23; 1024][..]),
        };
        let error = (0..1000).find_map(|_| peer.handle_packet(record()).err());
        assert_eq!(error.unwrap().to_string(), "the DTLS handshake is too large");
    }
}
