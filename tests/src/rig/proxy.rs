//! A TCP proxy that can hold back what the viewer sends, drop what the host sends, and cut its connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

const BUDGET_POLL_INTERVAL: Duration = Duration::from_millis(5);

pub struct Proxy {
    pub address: String,
    shared: Arc<Shared>,
}

struct Shared {
    /// How many more bytes may go to the host.
    budget: AtomicI64,
    refuses_connections: AtomicBool,
    connections: Mutex<Vec<Arc<Connection>>>,
}

struct Connection {
    viewer: TcpStream,
    host: TcpStream,
    drops_host_traffic: AtomicBool,
    /// Whether the host's side stays open after the viewer's side has closed.
    keeps_host: AtomicBool,
}

impl Proxy {
    pub fn start(host: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let shared = Shared {
            budget: i64::MAX.into(),
            refuses_connections: false.into(),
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
                if shared.refuses_connections.load(SeqCst) {
                    continue;
                }

                let Ok(host) = TcpStream::connect(&host) else { continue };
                connections.push(Connection::start(viewer, host, shared.clone()));
            }
        });
        proxy
    }

    /// Lets about this many more bytes through to the host, and then holds the rest.
    pub fn allow(&self, bytes: i64) {
        self.shared.budget.store(bytes, SeqCst);
    }

    /// Sets whether new connections are closed at once.
    pub fn refuse_connections(&self, refuses_connections: bool) {
        self.shared.refuses_connections.store(refuses_connections, SeqCst);
    }

    /// Drops all that the host sends from now on, on the connections that are open.
    pub fn drop_host_traffic(&self) {
        for connection in self.shared.connections.lock().unwrap().iter() {
            connection.drops_host_traffic.store(true, SeqCst);
        }
    }

    /// Cuts the viewer's side of each connection, and leaves the host's open.
    pub fn cut_viewer_side(&self) {
        for connection in self.shared.connections.lock().unwrap().iter() {
            connection.keeps_host.store(true, SeqCst);
            let _ = connection.viewer.shutdown(Shutdown::Both);
        }
    }

    /// Closes both sides of every connection, and removes the byte limit.
    pub fn cut(&self) {
        for connection in self.shared.connections.lock().unwrap().drain(..) {
            let _ = connection.viewer.shutdown(Shutdown::Both);
            let _ = connection.host.shutdown(Shutdown::Both);
        }
        self.allow(i64::MAX);
    }
}

impl Connection {
    /// Starts one thread for each direction.
    fn start(viewer: TcpStream, host: TcpStream, shared: Arc<Shared>) -> Arc<Self> {
        let connection = Arc::new(Self {
            viewer,
            host,
            drops_host_traffic: false.into(),
            keeps_host: false.into(),
        });

        let upstream = connection.clone();
        let downstream = connection.clone();
        std::thread::spawn(move || upstream.forward_to_host(&shared.budget));
        std::thread::spawn(move || downstream.forward_to_viewer());
        connection
    }
    fn forward_to_host(&self, budget: &AtomicI64) {
        forward(&self.viewer, &self.host, |length| {
            while budget.load(SeqCst) <= 0 {
                std::thread::sleep(BUDGET_POLL_INTERVAL);
            }
            budget.fetch_sub(length as i64, SeqCst);
            true
        });

        if !self.keeps_host.load(SeqCst) {
            let _ = self.host.shutdown(Shutdown::Both);
        }
    }

    fn forward_to_viewer(&self) {
        forward(&self.host, &self.viewer, |_| !self.drops_host_traffic.load(SeqCst));
        let _ = self.viewer.shutdown(Shutdown::Both);
    }
}

/// Copies from one stream to the other until either closes. `may_pass` is given the length of each read, and may drop
/// it.
fn forward(mut from: &TcpStream, mut to: &TcpStream, may_pass: impl Fn(usize) -> bool) {
    let mut bytes = [0; 16 << 10];
    to.set_nodelay(true).unwrap();
    while let Ok(length @ 1..) = from.read(&mut bytes) {
        if may_pass(length) && to.write_all(&bytes[..length]).is_err() {
            break;
        }
    }
}
