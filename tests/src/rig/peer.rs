//! A viewer and a host that the test itself implements, so that they can break the protocol.

use farhand_protocol::handshake::{self, AuthRequirements, Grant, LoginOptions};
use farhand_protocol::message::{Capability, Channel, Usb, UsbDevice};
use farhand_protocol::transport::{self, Acceptor};
use farhand_protocol::{Connection, Ended, HostKey, Permissions, Pipes, Secret, SecretKind};
use tokio::net::TcpListener;

use super::{Host, TIMEOUT, TOKEN};

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    runtime.block_on(async {
        tokio::time::timeout(2 * TIMEOUT, work)
            .await
            .expect("the test is stuck")
    })
}

/// Connects as a viewer, and logs in with the token.
pub async fn log_in(target: &str) -> Connection {
    let connection = transport::connect(&target.parse().unwrap()).await.unwrap();
    let pending_login = handshake::greet(connection, LoginOptions::new(Capability::all(false)))
        .await
        .unwrap();
    pending_login
        .prove(&Secret::new(TOKEN).unwrap(), None)
        .await
        .unwrap()
        .connection
}

/// A listener that accepts connections as a host does, with its own certificate.
pub struct FakeHost(TcpListener);

impl FakeHost {
    pub async fn listen() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").await.unwrap())
    }
    pub fn target(&self, transport: &str) -> String {
        format!("{transport}://{}", self.0.local_addr().unwrap())
    }

    /// Accepts a connection, and leaves the handshake to the caller.
    pub async fn accept(&self) -> Connection {
        let acceptor = Acceptor::new().unwrap();
        let (stream, _) = self.0.accept().await.unwrap();
        acceptor.accept(stream).await.unwrap()
    }

    /// Accepts a viewer that has the token, and grants it every permission.
    pub async fn admit(&self) -> Connection {
        let requirements =
            AuthRequirements::new(SecretKind::Token, Secret::new(TOKEN).unwrap(), Capability::all(false));
        let grant_all = |_| Ok(Grant::new(Permissions::all()));
        handshake::admit(self.accept().await, &HostKey::generate(), &requirements, grant_all)
            .await
            .unwrap()
            .connection
    }
}

/// Relays messages between a viewer and a host. Returns the channel of each message, and how the host ended the
/// session.
pub async fn relay(mut viewer: Connection, mut host: Connection) -> (Vec<Channel>, Ended) {
    let mut seen = Vec::new();
    let ended = loop {
        let (message, to) = tokio::select! {
            Ok(message) = viewer.recv() => (message, &host),
            message = host.recv() => match message {
                Ok(message) => (message, &viewer),
                Err(ended) => break ended,
            },
        };

        seen.push(message.channel);
        to.send_raw(message.channel, &message.body).unwrap();
    };

    viewer.close(ended.reason().unwrap().clone()).await;
    (seen, ended)
}

/// Offers a fake USB device to the host, and returns the host's answer. The host decides before any USB traffic passes.
pub fn lend_usb_device(host: &Host, product: u16) -> Usb {
    let mut device = UsbDevice::default();
    device.place = "1-2".into();
    device.vendor = 0x1234;
    device.product = product;
    device.name = "Stick\n".into();

    block_on(async {
        let mut connection = log_in(&host.target("tls")).await;
        let pipes = Pipes::<Usb>::new(&connection);
        let pipe = pipes.open();
        pipe.send(&Usb::Lend(device)).await.unwrap();
        loop {
            tokio::select! {
                biased;
                answer = pipe.recv() => break answer.unwrap(),
                message = connection.recv() => drop(pipes.handle(message.unwrap())),
            }
        }
    })
}
