//! Uses a relay as two clients would, and names the first thing that fails.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

use farhand_protocol::rendezvous::TurnServer;
use rtc::sansio::Protocol;
use rtc::shared::{TaggedBytesMut, TransportContext};
use rtc::turn::client::{Client, ClientConfig, Event};

const PATIENCE: Duration = Duration::from_secs(3);
const PROBE: &[u8] = b"from outside";
const PEER_PROBE: &[u8] = b"from the relay";

/// What is wrong with a relay.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant is described by its message")]
pub enum Fault {
    #[error("the name of turn:{0} does not resolve; check it")]
    Name(String),
    #[error("no answer from {0}, so its port is closed; check that coturn is running, and open UDP {port}", port = .0.port())]
    ListeningPort(SocketAddr),
    #[error(
        "the relay refuses the credentials; FARHAND_TURN_SECRET must equal its static-auth-secret, and both clocks be right"
    )]
    Credentials,
    #[error("the relay refuses an allocation ({0}); check its quotas and its port range")]
    Allocation(String),
    #[error(
        "the relay gives {given} as its external address, but is reached at {real}; set --external-ip in the bundle"
    )]
    ExternalAddress { given: IpAddr, real: IpAddr },
    #[error("nothing reaches {0}, so the relay's ports are closed; open UDP from its min-port to its max-port")]
    RelayPorts(SocketAddr),
    #[error("one allocation cannot reach another; give the bundle --external-ip, as PUBLIC/PRIVATE behind a NAT")]
    RelayToRelay,
    #[error("the check itself failed ({0}); check this machine's network")]
    Local(#[from] io::Error),
}

/// Makes two allocations with `account`, and sends packets through them. `tell` hears of each step, and whether it
/// passed or was skipped. It blocks for some seconds at most.
pub fn check(account: &TurnServer, mut tell: impl FnMut(bool, &str)) -> Result<(), Fault> {
    let server = account.address.to_socket_addrs().ok().and_then(|mut all| all.next());
    let server = server.ok_or_else(|| Fault::Name(account.address.clone()))?;
    let mut first = Allocation::new(server, account)?;
    let mut second = Allocation::new(server, account)?;
    let seen_as = first.bind()?;
    tell(true, &format!("{server} answers, and sees this machine as {seen_as}"));

    let relayed = first.allocate()?;
    let other = second.allocate()?;
    tell(true, &format!("the credentials open an allocation at {relayed}"));

    let misplaced = Fault::ExternalAddress {
        given: relayed.ip(),
        real: server.ip(),
    };

    // Nothing is sent to a private address that the relay names unless we reached it at a private one.
    if is_private(relayed.ip()) && !is_private(server.ip()) {
        return Err(misplaced);
    }

    if first.permit(seen_as)? {
        let stranger = unconnected(server)?;
        if !first.hears(PROBE, || drop(stranger.send_to(PROBE, relayed)))? {
            return Err(if relayed.ip() == server.ip() {
                Fault::RelayPorts(relayed)
            } else {
                misplaced
            });
        }

        tell(true, "a packet from here reaches the relayed address");
    } else {
        tell(
            false,
            "the relay denies this machine's address; run the check from outside to try its ports",
        );
    }

    if !(first.permit(other)? && second.permit(relayed)? && first.hears(PEER_PROBE, || second.send(relayed))?) {
        return Err(Fault::RelayToRelay);
    }

    tell(true, "one allocation reaches another");
    Ok(())
}

fn is_private(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(ip) => ip.is_private() || ip.is_loopback() || ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unique_local() || ip.is_loopback() || ip.is_unicast_link_local(),
    }
}

fn unconnected(server: SocketAddr) -> io::Result<UdpSocket> {
    UdpSocket::bind((
        if server.is_ipv4() {
            IpAddr::from(Ipv4Addr::UNSPECIFIED)
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        },
        0,
    ))
}

struct Allocation {
    client: Client,
    socket: UdpSocket,
    server: SocketAddr,
    relayed: Option<SocketAddr>,
}

impl Allocation {
    fn new(server: SocketAddr, account: &TurnServer) -> io::Result<Self> {
        let socket = unconnected(server)?;
        socket.set_read_timeout(Some(Duration::from_millis(100)))?;

        let local_addr = socket.local_addr()?;
        let username = account.username.clone();
        let password = account.password.clone();
        let config = ClientConfig {
            turn_serv_addr: server.to_string(),
            local_addr,
            username,
            password,
            ..ClientConfig::default()
        };

        let client = Client::new(config, rtc::crypto::default_provider().map_err(io::Error::other)?)
            .map_err(io::Error::other)?;
        Ok(Self {
            client,
            socket,
            server,
            relayed: None,
        })
    }

    fn flush(&mut self) {
        while let Some(datagram) = self.client.poll_write() {
            // What cannot be sent goes unanswered, which is what gets reported.
            let _ = self.socket.send_to(&datagram.message, self.server);
        }
    }

    /// Calls `prod` now and then, until `pick` accepts an event or patience runs out.
    fn wait<T>(&mut self, mut prod: impl FnMut(), pick: impl Fn(Event) -> Option<T>) -> io::Result<Option<T>> {
        let deadline = Instant::now() + PATIENCE;
        let mut buffer = [0; 2048];
        while Instant::now() < deadline {
            prod();
            self.flush();
            if let Ok((length, peer_addr)) = self.socket.recv_from(&mut buffer) {
                let transport = TransportContext {
                    peer_addr,
                    ..TransportContext::default()
                };
                let _ = self.client.handle_read(TaggedBytesMut {
                    now: Instant::now(),
                    transport,
                    message: buffer[..length].into(),
                });
            }

            self.client.handle_timeout(Instant::now()).map_err(io::Error::other)?;
            if let Some(found) = std::iter::from_fn(|| self.client.poll_event()).find_map(&pick) {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    fn bind(&mut self) -> Result<SocketAddr, Fault> {
        self.client
            .send_binding_request_to(Instant::now(), self.server)
            .map_err(io::Error::other)?;

        let seen_as = self.wait(
            || (),
            |event| {
                if let Event::BindingResponse(_, address) = event {
                    Some(address)
                } else {
                    None
                }
            },
        )?;

        seen_as.ok_or(Fault::ListeningPort(self.server))
    }

    fn allocate(&mut self) -> Result<SocketAddr, Fault> {
        self.client.allocate(Instant::now()).map_err(io::Error::other)?;

        let pick = |event| match event {
            Event::AllocateResponse(_, address) => Some(Ok(address)),
            Event::AllocateError(_, error) if error.to_string().contains("401") => Some(Err(Fault::Credentials)),
            Event::AllocateError(_, error) => Some(Err(Fault::Allocation(error.to_string()))),
            _ => None,
        };

        let relayed = self
            .wait(|| (), pick)?
            .unwrap_or_else(|| Err(Fault::Allocation("it does not answer".to_owned())))?;
        Ok(*self.relayed.insert(relayed))
    }

    /// Returns whether the relay agrees.
    fn permit(&mut self, peer: SocketAddr) -> io::Result<bool> {
        let mut relay = self
            .client
            .relay(self.relayed.unwrap_or(self.server))
            .map_err(io::Error::other)?;
        relay
            .create_permission(Instant::now(), peer)
            .map_err(io::Error::other)?;

        let pick = |event| match event {
            Event::CreatePermissionResponse(..) => Some(true),
            Event::CreatePermissionError(..) => Some(false),
            _ => None,
        };
        Ok(self.wait(|| (), pick)?.unwrap_or(false))
    }

    fn send(&mut self, peer: SocketAddr) {
        if let Some(mut relay) = self.relayed.and_then(|relayed| self.client.relay(relayed).ok()) {
            let _ = relay.send_to(Instant::now(), PEER_PROBE, peer);
        }
        self.flush();
    }

    fn hears(&mut self, probe: &[u8], send: impl FnMut()) -> io::Result<bool> {
        let pick = |event| matches!(event, Event::DataIndicationOrChannelData(.., data) if data == probe).then_some(());
        Ok(self.wait(send, pick)?.is_some())
    }
}

impl Drop for Allocation {
    fn drop(&mut self) {
        if let Some(mut relay) = self.relayed.and_then(|relayed| self.client.relay(relayed).ok()) {
            let _ = relay.close(Instant::now());
        }
        self.flush();
    }
}
