//! What all of the host's servers have in common.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::thread::JoinHandle;
use std::time::Duration;

use farhand_actions::terminal::{CANCEL_TIME, Failure};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::oneshot;

pub fn runtime() -> io::Result<Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// A listener that any runtime can take over. `setting` is where the user has given the address.
pub fn listen(address: SocketAddr, setting: &str) -> Result<std::net::TcpListener, Failure> {
    let bound = std::net::TcpListener::bind(address).and_then(|it| it.set_nonblocking(true).map(|()| it));
    bound.map_err(|error| {
        let (cause, remedy) = match error.kind() {
            ErrorKind::AddrInUse => (
                "the port is in use".to_owned(),
                format!("stop what uses it, or choose another with {setting}"),
            ),
            ErrorKind::AddrNotAvailable => (
                "this machine has no such address".to_owned(),
                format!("give {setting} one of its own"),
            ),
            _ => (
                error.to_string(),
                format!("choose another address or port with {setting}"),
            ),
        };

        crate::failed(format_args!("cannot listen on {address} ({cause}); {remedy}"))
    })
}

/// The next connection. Safe to cancel.
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(accepted) => return accepted,
            Err(error) => log::warn!("cannot accept a connection: {error}"),
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

/// A server with a thread and a runtime of its own, so that it holds up no session. Dropping this stops it, and waits.
pub struct Server(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Server {
    /// `serve` must return once the receiver that it is given is ready.
    pub fn start(
        listener: std::net::TcpListener,
        serve: impl AsyncFnOnce(TcpListener, oneshot::Receiver<()>) + Send + 'static,
    ) -> io::Result<Self> {
        let runtime = runtime()?;
        let (stop, stopped) = oneshot::channel();
        let listener = (runtime.enter(), TcpListener::from_std(listener)).1?;
        let thread = std::thread::Builder::new().spawn(move || {
            runtime.block_on(serve(listener, stopped));
            runtime.shutdown_timeout(CANCEL_TIME);
        })?;
        Ok(Self(Some((stop, thread))))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
