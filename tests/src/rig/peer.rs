//! Ends of the protocol that the test itself plays, so that they can misbehave.

use farhand_protocol::handshake::{self, Demand, Grant, Introduction};
use farhand_protocol::message::{Capability, Channel, Usb, UsbDevice};
use farhand_protocol::transport::{self, Acceptor};
use farhand_protocol::{Connection, Ended, HostKey, Permissions, Pipes, Secret, SecretKind};
use tokio::net::TcpListener;

use super::{Host, PATIENCE, TOKEN};

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    runtime.block_on(async {
        tokio::time::timeout(2 * PATIENCE, work)
            .await
            .expect("the test is stuck")
    })
}

/// A viewer that has been admitted.
pub async fn log_in(target: &str) -> Connection {
    let connection = transport::connect(&target.parse().unwrap()).await.unwrap();
    let greeting = handshake::greet(connection, Introduction::new(Capability::all(false)))
        .await
        .unwrap();
    greeting
        .prove(&Secret::new(TOKEN).unwrap(), None)
        .await
        .unwrap()
        .connection
}

/// Something that listens like a host, with a certificate of its own.
pub struct Impostor(TcpListener);

pub async fn impostor() -> Impostor {
    Impostor(TcpListener::bind("127.0.0.1:0").await.unwrap())
}

impl Impostor {
    pub fn target(&self, transport: &str) -> String {
        format!("{transport}://{}", self.0.local_addr().unwrap())
    }

    pub async fn accept(&self) -> Connection {
        Acceptor::new()
            .unwrap()
            .accept(self.0.accept().await.unwrap().0)
            .await
            .unwrap()
    }

    /// It knows the token too.
    pub async fn admit(&self) -> Connection {
        let demand = Demand::new(SecretKind::Token, Secret::new(TOKEN).unwrap(), Capability::all(false));
        let judge = |_| Ok(Grant::new(Permissions::all()));
        handshake::admit(self.accept().await, &HostKey::generate(), &demand, judge)
            .await
            .unwrap()
            .connection
    }
}

/// Relays everything, and returns the channels that it saw and how the host ended.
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

/// Lends a made-up device, which the host asks about before anything passes.
pub fn lend(host: &Host, product: u16) -> Usb {
    let mut device = UsbDevice::default();
    (device.place, device.vendor, device.product, device.name) = ("1-2".into(), 0x1234, product, "Stick\n".into());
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
