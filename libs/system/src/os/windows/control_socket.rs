//! The pipe by which a running host is reached from its own machine, by its own user alone.
//!
//! Windows lets only a pipe's owner and administrators write to it. Its name is random and kept in the home, so that
//! nobody else can have taken it first.

use std::fs::{self, File};
use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::windows::named_pipe::{ClientOptions, NamedPipeServer, ServerOptions};
use tokio::sync::Mutex;
use windows::Win32::Foundation::ERROR_PIPE_BUSY;

use crate::Home;

const NAME_FILE: &str = "host.pipe";
const LOCK_FILE: &str = "host.lock";

/// Listens for the host's own commands. One host in each home can have it.
pub struct Door {
    name: String,
    /// The instance that waits for the next caller.
    waiting: Mutex<NamedPipeServer>,
    _lock: File,
}

impl Door {
    /// Call it within a Tokio runtime.
    pub fn open(home: &Home) -> io::Result<Self> {
        fs::create_dir_all(home.run_folder())?;

        let lock = File::options()
            .write(true)
            .create(true)
            .truncate(false)
            .open(home.run_folder().join(LOCK_FILE))?;
        lock.try_lock()
            .map_err(|_| io::Error::other("another host is running with the same FARHAND_HOME"))?;

        let [first, second] = [getrandom::u64()?, getrandom::u64()?];
        let name = format!(r"\\.\pipe\farhand-{first:016x}{second:016x}");
        let waiting = ServerOptions::new().first_pipe_instance(true).create(&name)?.into();
        crate::write_private(&home.run_folder().join(NAME_FILE), name.as_bytes())?;
        Ok(Self {
            name,
            waiting,
            _lock: lock,
        })
    }

    /// The next caller. Safe to cancel.
    pub async fn accept(&self) -> io::Result<impl AsyncRead + AsyncWrite + Unpin + Send + use<>> {
        let mut waiting = self.waiting.lock().await;
        let connected = waiting.connect().await;
        let pipe = std::mem::replace(&mut *waiting, ServerOptions::new().create(&self.name)?);
        connected.map(|()| pipe)
    }

    /// Calls the host that is running in `home`.
    pub async fn knock(home: &Home) -> io::Result<impl AsyncRead + AsyncWrite + Unpin + use<>> {
        // Once its host has gone, anybody who saw the name could take it.
        if File::open(home.run_folder().join(LOCK_FILE))?.try_lock_shared().is_ok() {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }

        let name = fs::read_to_string(home.run_folder().join(NAME_FILE))?;
        for _ in 0..500 {
            match ClientOptions::new().open(&name) {
                Err(error) if error.raw_os_error() == Some(ERROR_PIPE_BUSY.0 as i32) => {}
                opened => return opened,
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }

        Err(io::ErrorKind::TimedOut.into())
    }
}
