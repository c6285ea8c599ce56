//! Checks a TURN server by using it as two clients would, and reports the first step that fails.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

use farhand_protocol::rendezvous::TurnServer;
use rtc::sansio::Protocol;
use rtc::shared::{TaggedBytesMut, TransportContext};
use rtc::turn::client::{Client, ClientConfig, Event};

/// How long each step waits for the server.
const STEP_TIMEOUT: Duration = Duration::from_secs(3);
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

/// Makes two allocations with `account`, and sends packets through them. `report` is called for each step, with `true`
/// if it passed and `false` if it was skipped. This blocks for some seconds at most.
pub fn check(account: &TurnServer, mut report: impl FnMut(bool, &str)) -> Result<(), Fault> {
    let server = resolve(&account.address)?;
    let mut first = TestClient::new(server, account)?;
    let mut second = TestClient::new(server, account)?;

    let own_address = first.find_own_address()?;
    report(
        true,
        &format!("{server} answers, and sees this machine as {own_address}"),
    );

    let relayed = first.allocate()?;
    let other = second.allocate()?;
    report(true, &format!("the credentials open an allocation at {relayed}"));

    let wrong_address = Fault::ExternalAddress {
        given: relayed.ip(),
        real: server.ip(),
    };

    // Nothing is sent to a private address that the relay names unless we reached it at a private one.
    if is_private(relayed.ip()) && !is_private(server.ip()) {
        return Err(wrong_address);
    }

    if first.permit(own_address)? {
        let outside_socket = bind_for(server)?;
        if !first.receives(PROBE, || drop(outside_socket.send_to(PROBE, relayed)))? {
            return Err(if relayed.ip() == server.ip() {
                Fault::RelayPorts(relayed)
            } else {
                wrong_address
            });
        }

        report(true, "a packet from here reaches the relayed address");
    } else {
        report(
            false,
            "the relay denies this machine's address; run the check from outside to try its ports",
        );
    }

    let are_permitted = first.permit(other)? && second.permit(relayed)?;
    if !are_permitted || !first.receives(PEER_PROBE, || second.send(relayed))? {
        return Err(Fault::RelayToRelay);
    }

    report(true, "one allocation reaches another");
    Ok(())
}

fn resolve(address: &str) -> Result<SocketAddr, Fault> {
    let first = address.to_socket_addrs().ok().and_then(|mut all| all.next());
    first.ok_or_else(|| Fault::Name(address.to_owned()))
}

fn is_private(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(ip) => ip.is_private() || ip.is_loopback() || ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unique_local() || ip.is_loopback() || ip.is_unicast_link_local(),
    }
}

/// Binds a UDP socket in the same IP family as `server`.
fn bind_for(server: SocketAddr) -> io::Result<UdpSocket> {
    let any_address = match server {
        SocketAddr::V4(_) => IpAddr::V4(Ipv4Addr::UNSPECIFIED),
        SocketAddr::V6(_) => IpAddr::V6(Ipv6Addr::UNSPECIFIED),
    };
    UdpSocket::bind((any_address, 0))
}

/// A blocking TURN client with at most one allocation, which is released when this is dropped.
struct TestClient {
    client: Client,
    socket: UdpSocket,
    server: SocketAddr,
    relayed: Option<SocketAddr>,
}

impl TestClient {
    fn new(server: SocketAddr, account: &TurnServer) -> io::Result<Self> {
        let socket = bind_for(server)?;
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

        let crypto = rtc::crypto::default_provider().map_err(io::Error::other)?;
        let client = Client::new(config, crypto).map_err(io::Error::other)?;

        Ok(Self {
            client,
            socket,
            server,
            relayed: None,
        })
    }

    fn flush(&mut self) {
        while let Some(datagram) = self.client.poll_write() {
            // A datagram that cannot be sent goes unanswered, and that is what gets reported.
            let _ = self.socket.send_to(&datagram.message, self.server);
        }
    }

    /// Waits until `select` accepts an event, or for [`STEP_TIMEOUT`]. Meanwhile it calls `send_probe` now and then.
    fn wait<T>(&mut self, mut send_probe: impl FnMut(), select: impl Fn(Event) -> Option<T>) -> io::Result<Option<T>> {
        let deadline = Instant::now() + STEP_TIMEOUT;

        while Instant::now() < deadline {
            send_probe();
            self.flush();
            self.receive();
            self.client.handle_timeout(Instant::now()).map_err(io::Error::other)?;

            while let Some(event) = self.client.poll_event() {
                if let Some(selected) = select(event) {
                    return Ok(Some(selected));
                }
            }
        }

        Ok(None)
    }

    /// Gives the client the next datagram, if one comes within the socket's timeout.
    fn receive(&mut self) {
        let mut buffer = [0; 2048];
        let Ok((length, peer_addr)) = self.socket.recv_from(&mut buffer) else {
            return;
        };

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

    /// Asks the server by STUN at which address it sees this client.
    fn find_own_address(&mut self) -> Result<SocketAddr, Fault> {
        self.client
            .send_binding_request_to(Instant::now(), self.server)
            .map_err(io::Error::other)?;

        let select = |event| match event {
            Event::BindingResponse(_, address) => Some(address),
            _ => None,
        };
        self.wait(|| (), select)?.ok_or(Fault::ListeningPort(self.server))
    }

    /// Opens an allocation, and returns its relayed address.
    fn allocate(&mut self) -> Result<SocketAddr, Fault> {
        self.client.allocate(Instant::now()).map_err(io::Error::other)?;

        let select = |event| match event {
            Event::AllocateResponse(_, address) => Some(Ok(address)),
            Event::AllocateError(_, error) if error.to_string().contains("401") => Some(Err(Fault::Credentials)),
            Event::AllocateError(_, error) => Some(Err(Fault::Allocation(error.to_string()))),
            _ => None,
        };

        let Some(answer) = self.wait(|| (), select)? else {
            return Err(Fault::Allocation("it does not answer".to_owned()));
        };

        let relayed = answer?;
        self.relayed = Some(relayed);
        Ok(relayed)
    }

    /// Asks the relay to let `peer` in, and returns whether it agrees.
    fn permit(&mut self, peer: SocketAddr) -> io::Result<bool> {
        let mut relay = self
            .client
            .relay(self.relayed.unwrap_or(self.server))
            .map_err(io::Error::other)?;
        relay
            .create_permission(Instant::now(), peer)
            .map_err(io::Error::other)?;

        let select = |event| match event {
            Event::CreatePermissionResponse(..) => Some(true),
            Event::CreatePermissionError(..) => Some(false),
            _ => None,
        };
        Ok(self.wait(|| (), select)?.unwrap_or(false))
    }

    /// Sends a probe to `peer` through the relay.
    fn send(&mut self, peer: SocketAddr) {
        if let Some(relayed) = self.relayed
            && let Ok(mut relay) = self.client.relay(relayed)
        {
            let _ = relay.send_to(Instant::now(), PEER_PROBE, peer);
        }
        self.flush();
    }

    /// Returns whether `probe` arrives through the relay while `send` is called.
    fn receives(&mut self, probe: &[u8], send: impl FnMut()) -> io::Result<bool> {
        let select =
            |event| matches!(event, Event::DataIndicationOrChannelData(.., data) if data == probe).then_some(());
        Ok(self.wait(send, select)?.is_some())
    }
}

impl Drop for TestClient {
    fn drop(&mut self) {
        if let Some(relayed) = self.relayed
            && let Ok(mut relay) = self.client.relay(relayed)
        {
            let _ = relay.close(Instant::now());
        }
        self.flush();
    }
}
