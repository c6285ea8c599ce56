//! The control socket as a Unix socket, which only its owner and root may use.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use tokio::net::{UnixListener, UnixStream};

use super::files::private_folder_builder;
use super::variant::short_path;
use crate::os::host_already_running;

const ROOT_UID: u32 = 0;

pub struct Listener {
    listener: UnixListener,
    _locked_folder: File,
}

impl Listener {
    /// Listens in `run_folder`. The socket has a fixed name, so no file is needed to record it.
    pub fn bind(run_folder: &Path, _write_file: fn(&Path, &[u8]) -> io::Result<()>) -> io::Result<Self> {
        private_folder_builder().recursive(true).create(run_folder)?;
        let folder = File::open(run_folder)?;
        folder.try_lock().map_err(|_| host_already_running())?;

        let path = socket_path(&folder, run_folder);
        let _ = std::fs::remove_file(&path);
        Ok(Self {
            listener: UnixListener::bind(path)?,
            _locked_folder: folder,
        })
    }

    pub async fn accept(&self) -> io::Result<UnixStream> {
        loop {
            let (stream, _) = self.listener.accept().await?;
            let peer = stream.peer_cred()?.uid();
            if peer == ROOT_UID || peer == rustix::process::geteuid().as_raw() {
                return Ok(stream);
            }
        }
    }
}

pub async fn connect(run_folder: &Path) -> io::Result<UnixStream> {
    let folder = File::open(run_folder)?;
    UnixStream::connect(socket_path(&folder, run_folder)).await
}

/// A socket's path must be short, while the home's may be long. The result is valid as long as `folder` is open.
fn socket_path(folder: &File, run_folder: &Path) -> PathBuf {
    short_path(folder, run_folder).join("host.socket")
}
