//! Ends of the protocol that the test itself plays, so that they can misbehave.

use farhand_protocol::message::Capability;
use farhand_protocol::transport::{self, Acceptor};
use farhand_protocol::{Connection, HostKey, Permissions, Secret, SecretKind, handshake};
use tokio::net::TcpListener;

use super::{PATIENCE, TOKEN};

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async { tokio::time::timeout(2 * PATIENCE, work).await.expect("the test is stuck") })
}

/// A viewer that has been admitted.
pub async fn log_in(target: &str) -> Connection {
    let connection = transport::connect(&target.parse().unwrap()).await.unwrap();
    let greeting = handshake::greet(connection, &Capability::all(false)).await.unwrap();
    greeting.prove(&Secret::new(TOKEN).unwrap()).await.unwrap().connection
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
        Acceptor::new().unwrap().accept(self.0.accept().await.unwrap().0).await.unwrap()
    }

    /// It knows the token too.
    pub async fn admit(&self) -> Connection {
        let (key, secret) = (HostKey::generate(), Secret::new(TOKEN).unwrap());
        let judge = |_| Ok(Permissions::all());
        handshake::admit(self.accept().await, &key, (SecretKind::Token, &secret), &Capability::all(false), judge)
            .await
            .unwrap()
            .connection
    }
}
