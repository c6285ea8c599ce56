//! From an accepted socket to a session, at a cost that strangers cannot raise.

mod gate;
mod guesses;
mod lobby;

use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use farhand_protocol::message::Capability;
use farhand_protocol::transport::Acceptor;
use farhand_protocol::{Ended, HostKey, Permissions, Reason, Secret, Session, handshake};
use gate::Gate;
use lobby::Lobby;
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use crate::console::Console;

/// From the first byte to the end of the handshake.
const DEADLINE: Duration = Duration::from_secs(15);
const MAX_SESSIONS: usize = 32;

/// Where a connection comes from, as far as limits go. Anyone with one IPv6 address has its whole /64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Source(IpAddr);

impl From<IpAddr> for Source {
    fn from(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        })
    }
}

pub struct Admission {
    acceptor: Acceptor,
    key: HostKey,
    permissions: Permissions,
    gate: Mutex<Gate>,
    lobby: Mutex<Lobby<oneshot::Sender<()>>>,
    seats: Arc<Semaphore>,
    out: Console,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Admission {
    pub fn new(key: HostKey, token: Option<Secret>, permissions: Permissions) -> io::Result<Self> {
        let (out, mut gate) = (Console::new(io::stdout()), Gate::new(token, Instant::now()));
        show_new_code(&mut gate, &out);
        let seats = Arc::new(Semaphore::new(MAX_SESSIONS));
        Ok(Self {
            acceptor: Acceptor::new()?,
            key,
            permissions,
            gate: gate.into(),
            lobby: Mutex::default(),
            seats,
            out,
        })
    }

    /// The session, and its claim to be one of the few; `None` for a visitor who is not let in.
    pub async fn admit(&self, tcp: TcpStream, peer: SocketAddr) -> Option<(Session, OwnedSemaphorePermit)> {
        let (place, evicted) = oneshot::channel();
        lock(&self.lobby).enter(peer.ip().into(), place, oneshot::Sender::is_closed);
        let ended = tokio::select! {
            result = self.handshake(tcp, peer.ip().into()) => match result {
                Ok(admitted) => return Some(admitted),
                Err(ended) => ended,
            },
            _ = evicted => Ended::Lost("too many others were waiting".to_owned()),
            () = tokio::time::sleep(DEADLINE) => Ended::Lost("it took too long".to_owned()),
        };
        // Port scans, and whatever else can come without limit, are not worth a line.
        let is_noise = matches!(ended.reason(), None | Some(Reason::Goodbye | Reason::TooManyGuesses { .. }));
        log::log!(if is_noise { log::Level::Debug } else { log::Level::Warn }, "{peer} was not admitted: {ended}");
        None
    }

    async fn handshake(&self, tcp: TcpStream, source: Source) -> Result<(Session, OwnedSemaphorePermit), Ended> {
        let connection = self.acceptor.accept(tcp).await.map_err(|error| Ended::Lost(error.to_string()))?;
        let challenge = lock(&self.gate).challenge();
        let mut seat = None;
        let judge = |is_right| {
            seat = Some(self.seats.clone().try_acquire_owned().map_err(|_| Reason::Full)?);
            let mut gate = lock(&self.gate);
            let verdict = gate.judge(Instant::now(), source, &challenge, is_right);
            show_new_code(&mut gate, &self.out);
            verdict.map(|()| self.permissions)
        };
        let session = handshake::admit(
            connection,
            &self.key,
            (challenge.kind, &challenge.secret),
            &Capability::all(farhand_codec::HAS_H264),
            judge,
        )
        .await?;
        Ok((session, seat.ok_or(Ended::Here(Reason::Full))?))
    }
}

fn show_new_code(gate: &mut Gate, out: &Console) {
    if let Some((code, why)) = gate.poll_new_code() {
        out.print(format!("Code:       {}  ({why})\n", code.reveal()));
    }
}
