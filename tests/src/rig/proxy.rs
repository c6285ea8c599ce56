//! A TCP proxy that can hold back what the viewer sends, and cut its connections.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub struct Proxy {
    pub address: String,
    /// How many more bytes may go to the host.
    budget: Arc<AtomicI64>,
    connections: Arc<Mutex<Vec<TcpStream>>>,
}

impl Proxy {
    pub fn start(host: &str) -> Self {
        let (listener, host) = (TcpListener::bind("127.0.0.1:0").unwrap(), host.to_owned());
        let address = listener.local_addr().unwrap().to_string();
        let proxy = Self { address, budget: Arc::new(i64::MAX.into()), connections: Arc::default() };
        let (budget, connections) = (proxy.budget.clone(), proxy.connections.clone());
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = TcpStream::connect(&host) else { continue };
                let ends = || [&near, &far].map(|end| end.try_clone().unwrap());
                connections.lock().unwrap().extend(ends());
                let ([from, to], [back_to, back_from], budget) = (ends(), ends(), budget.clone());
                std::thread::spawn(move || pass(from, to, &budget));
                std::thread::spawn(move || pass(back_from, back_to, &i64::MAX.into()));
            }
        });
        proxy
    }

    /// Lets about this many more bytes through to the host, and then holds the rest.
    pub fn allow(&self, bytes: i64) {
        self.budget.store(bytes, SeqCst);
    }

    pub fn cut(&self) {
        self.connections.lock().unwrap().drain(..).for_each(|end| drop(end.shutdown(Shutdown::Both)));
        self.allow(i64::MAX);
    }
}

fn pass(mut from: TcpStream, mut to: TcpStream, budget: &AtomicI64) {
    let mut bytes = [0; 16 << 10];
    to.set_nodelay(true).unwrap();
    while let Ok(length @ 1..) = from.read(&mut bytes) {
        while budget.load(SeqCst) <= 0 {
            std::thread::sleep(Duration::from_millis(5));
        }
        budget.fetch_sub(length as i64, SeqCst);
        if to.write_all(&bytes[..length]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}
