//! A TCP proxy that can hold back what the viewer sends, drop what the host sends, and cut its connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub struct Proxy {
    pub address: String,
    shared: Arc<Shared>,
}

struct Shared {
    /// How many more bytes may go to the host.
    budget: AtomicI64,
    turns_away: AtomicBool,
    connections: Mutex<Vec<Arc<Connection>>>,
}

struct Connection {
    viewer: TcpStream,
    host: TcpStream,
    drops_answers: AtomicBool,
    /// Whether the host is left to think that the viewer is still there.
    keeps_host: AtomicBool,
}

impl Proxy {
    pub fn start(host: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let shared = Shared {
            budget: i64::MAX.into(),
            turns_away: false.into(),
            connections: Mutex::default(),
        };
        let proxy = Self {
            address,
            shared: shared.into(),
        };
        let shared = proxy.shared.clone();
        let host = host.to_owned();
        std::thread::spawn(move || {
            for viewer in listener.incoming().flatten() {
                let mut connections = shared.connections.lock().unwrap();
                if shared.turns_away.load(SeqCst) {
                    continue;
                }

                let Ok(host) = TcpStream::connect(&host) else { continue };
                let connection = Arc::new(Connection {
                    viewer,
                    host,
                    drops_answers: false.into(),
                    keeps_host: false.into(),
                });

                connections.push(connection.clone());

                let answers = connection.clone();
                let shared = shared.clone();
                std::thread::spawn(move || connection.pass_requests(&shared.budget));
                std::thread::spawn(move || answers.pass_answers());
            }
        });
        proxy
    }

    /// Lets about this many more bytes through to the host, and then holds the rest.
    pub fn allow(&self, bytes: i64) {
        self.shared.budget.store(bytes, SeqCst);
    }

    /// Closes each new connection at once, or stops doing so.
    pub fn turn_away(&self, turns_away: bool) {
        self.shared.turns_away.store(turns_away, SeqCst);
    }

    /// Drops all that the host sends from now on, on the connections that are open.
    pub fn drop_answers(&self) {
        for connection in self.shared.connections.lock().unwrap().iter() {
            connection.drops_answers.store(true, SeqCst);
        }
    }

    /// Cuts the viewer's side of each connection, and leaves the host's open.
    pub fn cut_off_viewers(&self) {
        for connection in self.shared.connections.lock().unwrap().iter() {
            connection.keeps_host.store(true, SeqCst);
            let _ = connection.viewer.shutdown(Shutdown::Both);
        }
    }

    pub fn cut(&self) {
        for connection in self.shared.connections.lock().unwrap().drain(..) {
            let _ = connection.viewer.shutdown(Shutdown::Both);
            let _ = connection.host.shutdown(Shutdown::Both);
        }
        self.allow(i64::MAX);
    }
}

impl Connection {
    fn pass_requests(&self, budget: &AtomicI64) {
        pass(&self.viewer, &self.host, |length| {
            while budget.load(SeqCst) <= 0 {
                std::thread::sleep(Duration::from_millis(5));
            }
            budget.fetch_sub(length as i64, SeqCst);
            true
        });

        if !self.keeps_host.load(SeqCst) {
            let _ = self.host.shutdown(Shutdown::Both);
        }
    }

    fn pass_answers(&self) {
        pass(&self.host, &self.viewer, |_| !self.drops_answers.load(SeqCst));
        let _ = self.viewer.shutdown(Shutdown::Both);
    }
}

/// Copies each piece that `may_pass`, which is given its length, until either end closes.
fn pass(mut from: &TcpStream, mut to: &TcpStream, may_pass: impl Fn(usize) -> bool) {
    let mut bytes = [0; 16 << 10];
    to.set_nodelay(true).unwrap();
    while let Ok(length @ 1..) = from.read(&mut bytes) {
        if may_pass(length) && to.write_all(&bytes[..length]).is_err() {
            break;
        }
    }
}
