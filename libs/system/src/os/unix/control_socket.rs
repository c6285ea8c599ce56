//! The socket by which a running host is reached from its own machine, by its own user alone.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{UnixListener, UnixStream};

use crate::Home;

/// Listens for the host's own commands. One host in each home can have it.
pub struct Door {
    listener: UnixListener,
    _lock: File,
}

/// A socket's path must be short, and the home's need not be.
fn socket_in(folder: &File, home: &Home) -> PathBuf {
    crate::system::short_path(folder, &home.run_folder()).join("host.socket")
}

impl Door {
    /// Call it within a Tokio runtime.
    pub fn open(home: &Home) -> io::Result<Self> {
        super::files::private_folder()
            .recursive(true)
            .create(home.run_folder())?;

        let folder = File::open(home.run_folder())?;
        folder
            .try_lock()
            .map_err(|_| io::Error::other("another host is running with the same FARHAND_HOME"))?;

        let _ = std::fs::remove_file(socket_in(&folder, home));
        Ok(Self {
            listener: UnixListener::bind(socket_in(&folder, home))?,
            _lock: folder,
        })
    }

    /// The next caller. Safe to cancel.
    pub async fn accept(&self) -> io::Result<impl AsyncRead + AsyncWrite + Unpin + Send + use<>> {
        loop {
            let (stream, _) = self.listener.accept().await?;
            if [0, rustix::process::geteuid().as_raw()].contains(&stream.peer_cred()?.uid()) {
                return Ok(stream);
            }
        }
    }

    /// Calls the host that is running in `home`.
    pub async fn knock(home: &Home) -> io::Result<impl AsyncRead + AsyncWrite + Unpin + use<>> {
        let folder = File::open(home.run_folder())?;
        UnixStream::connect(socket_in(&folder, home)).await
    }
}
