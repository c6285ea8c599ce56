//! Finds the addresses at which we can be reached from beyond our router, and carries packets through TURN. No I/O.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::BytesMut;
use rtc::sansio::Protocol;
use rtc::shared::{TaggedBytesMut, TransportContext};
use rtc::stun::message::{CLASS_INDICATION, METHOD_SEND, Message, MessageType, TransactionId};
use rtc::turn::client::{Client, ClientConfig, Event};
use rtc::turn::proto::data::Data;
use rtc::turn::proto::peeraddr::PeerAddress;

use crate::message::control::{Candidate, CandidateKind};
use crate::rendezvous::TurnServer;

/// The library does not repeat a refresh that met a stale nonce, so the next must come well before the relay lapses.
const REFRESH: Duration = Duration::from_secs(60);

pub enum Found {
    Candidate(Candidate),
    /// A packet that came through the relay.
    Packet(TaggedBytesMut),
}

pub struct Traversal {
    client: Client,
    servers: Vec<SocketAddr>,
    turn: Option<SocketAddr>,
    relayed: Option<SocketAddr>,
    indications: VecDeque<(BytesMut, SocketAddr)>,
    /// The other end's addresses, which the relay must be told to let in.
    peers: Vec<SocketAddr>,
    pub found: VecDeque<Found>,
}

impl Traversal {
    pub fn start(
        now: Instant,
        local: SocketAddr,
        stun: Option<SocketAddr>,
        turn: Option<(SocketAddr, TurnServer)>,
    ) -> io::Result<Self> {
        let mut config = ClientConfig {
            local_addr: local,
            allocation_refresh_interval_cap: Some(REFRESH),
            ..ClientConfig::default()
        };
        let turn_address = turn.as_ref().map(|(address, _)| *address);
        let servers: Vec<SocketAddr> = stun.into_iter().chain(turn_address).collect();
        if let Some((address, server)) = turn {
            (config.turn_serv_addr, config.username, config.password) =
                (address.to_string(), server.username, server.password);
        }

        let mut client = Client::new(config, rtc::crypto::default_provider().map_err(io::Error::other)?)
            .map_err(io::Error::other)?;
        for &server in &servers {
            client.send_binding_request_to(now, server).map_err(io::Error::other)?;
        }

        if turn_address.is_some() {
            client.allocate(now).map_err(io::Error::other)?;
        }

        Ok(Self {
            client,
            servers,
            turn: turn_address,
            relayed: None,
            indications: VecDeque::new(),
            peers: Vec::new(),
            found: VecDeque::new(),
        })
    }

    pub fn is_server(&self, address: SocketAddr) -> bool {
        self.servers.contains(&address)
    }

    pub fn is_relayed(&self, local: SocketAddr) -> bool {
        self.relayed == Some(local)
    }

    pub fn handle_datagram(&mut self, datagram: TaggedBytesMut) {
        let now = datagram.now;
        if let Err(error) = self.client.handle_read(datagram) {
            log::debug!("STUN or TURN: {error}");
        }
        self.handle_events(now);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if self.poll_timeout().is_some_and(|due| due <= now) && self.client.handle_timeout(now).is_ok() {
            self.handle_events(now);
        }
    }

    fn handle_events(&mut self, now: Instant) {
        while let Some(event) = self.client.poll_event() {
            match (event, self.relayed) {
                (Event::BindingResponse(_, address), _) => self.found.push_back(Found::Candidate(Candidate {
                    kind: CandidateKind::Reflexive,
                    address,
                })),
                (Event::AllocateResponse(_, address), _) => {
                    self.relayed = Some(address);
                    self.found.push_back(Found::Candidate(Candidate {
                        kind: CandidateKind::Relay,
                        address,
                    }));

                    std::mem::take(&mut self.peers)
                        .into_iter()
                        .for_each(|peer| self.permit(now, peer));
                }
                (Event::AllocateError(_, error), _) => {
                    log::warn!("the TURN server refused ({error}); try `farhand-turn check` on it")
                }
                (Event::DataIndicationOrChannelData(_, peer_addr, message), Some(local_addr)) => {
                    let transport = TransportContext {
                        local_addr,
                        peer_addr,
                        ..TransportContext::default()
                    };
                    self.found.push_back(Found::Packet(TaggedBytesMut {
                        now,
                        transport,
                        message,
                    }));
                }
                _ => {}
            }
        }
    }

    /// Lets `peer` through the relay, now or as soon as there is one.
    pub fn permit(&mut self, now: Instant, peer: SocketAddr) {
        const MAX_PEERS: usize = 32;
        if !self.peers.contains(&peer) && self.peers.len() < MAX_PEERS {
            self.peers.push(peer);
            if let Some(mut relay) = self.relayed.and_then(|relayed| self.client.relay(relayed).ok()) {
                let _ = relay.create_permission(now, peer);
            }
        }
    }

    /// Until the relay has permitted `peer`, the packet is lost, and ICE repeats it.
    ///
    /// It goes as a Send indication. A channel would save 32 bytes, but the library loses its channel for good when a
    /// refresh meets a stale nonce, which coturn brings about every ten minutes.
    pub fn relay(&mut self, now: Instant, packet: &[u8], peer: SocketAddr) {
        self.permit(now, peer);

        let mut indication = Message::new();
        let built = indication.build(&[
            Box::new(TransactionId::new()),
            Box::new(MessageType::new(METHOD_SEND, CLASS_INDICATION)),
            Box::new(PeerAddress {
                ip: peer.ip(),
                port: peer.port(),
            }),
            Box::new(Data(packet.to_vec())),
        ]);

        if let (Ok(()), Some(server), Some(_)) = (built, self.turn, self.relayed) {
            self.indications.push_back((indication.raw.as_slice().into(), server));
        }
    }

    /// Gives the relay's port back.
    pub fn release(&mut self, now: Instant) {
        if let Some(mut relay) = self.relayed.take().and_then(|relayed| self.client.relay(relayed).ok()) {
            let _ = relay.close(now);
        }
    }

    pub fn poll_datagram(&mut self) -> Option<(BytesMut, SocketAddr)> {
        let request = self
            .client
            .poll_write()
            .map(|datagram| (datagram.message, datagram.transport.peer_addr));
        request.or_else(|| self.indications.pop_front())
    }

    pub fn poll_timeout(&mut self) -> Option<Instant> {
        self.client.poll_timeout()
    }
}
