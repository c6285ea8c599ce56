//! The context of one call of a pack's command: the caller, cancellation and the memory budget.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use farhand_actions::{ALLOW_PERMISSION_HINT, Cancel, MemoryShare, Stop};
use farhand_protocol::{Permission, Permissions};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use crate::disk::Disk;
use crate::settings::Settings;
use crate::{fail, lock};

const CANCEL_POLL_INTERVAL: Duration = Duration::from_millis(50);
const COPY_BUFFER_BYTES: usize = 256 << 10;

/// The party on whose behalf the host calls a command.
#[derive(Clone, Serialize, Deserialize)]
pub struct Caller {
    /// The permissions that the host has granted to the caller.
    pub permissions: Permissions,
    /// The folder in which the caller's relative paths start.
    pub folder: PathBuf,
    /// Whether every path must stay within `folder`.
    pub is_confined: bool,
    /// The host's `config.toml`.
    pub config: Option<PathBuf>,
    /// Identifies the running attempt at a test. It is 0 outside tests.
    pub test: u64,
}

impl Caller {
    /// The key under which the host sends the caller in a call's `_meta`.
    pub const KEY: &str = "farhand/caller";

    /// The caller when the request names none. Another MCP client has then started the pack, as this machine's user.
    pub(crate) fn owner() -> Self {
        let config = farhand_system::Home::find().ok().map(|home| home.config_file());
        Self {
            permissions: Permissions::all(),
            folder: PathBuf::new(),
            is_confined: false,
            config,
            test: 0,
        }
    }
}

/// The context that a command gets besides its arguments.
pub struct Call {
    /// The party on whose behalf the command runs.
    pub caller: Caller,
    pub(crate) cancel: Cancel,
    pub(crate) runtime: Handle,
    pub(crate) memory: Mutex<MemoryShare>,
}

impl Call {
    /// Fails unless the caller has `permission`. The message names `what` as needing it.
    pub fn require(&self, permission: Permission, what: &str) -> Result<(), Stop> {
        if !self.caller.permissions.contains(permission) {
            fail!("{what} needs the `{permission}` permission; {ALLOW_PERMISSION_HINT}");
        }
        Ok(())
    }

    /// Returns the files that the caller may use. Fails unless the caller has the `files` permission.
    pub fn disk(&self) -> Result<Disk, Stop> {
        self.require(Permission::Files, "a file")?;
        Disk::new(&self.caller.folder, self.caller.is_confined)
    }

    /// Counts `bytes` against the pack's memory until the call ends. A command does so before it makes something far
    /// larger than its arguments, since many branches may be doing the same.
    pub fn reserve(&self, bytes: usize) -> Result<(), Stop> {
        lock(&self.memory).grow(bytes)
    }

    /// Reads the current settings from the host's `config.toml`.
    pub fn settings(&self) -> Result<Settings, Stop> {
        match &self.caller.config {
            Some(path) => Settings::load(path).map_err(Stop::Failed),
            None => Ok(Settings::default()),
        }
    }

    /// Sleeps, unless the call is cancelled.
    pub fn sleep(&self, duration: Duration) -> Result<(), Stop> {
        if self.cancel.wait(duration) {
            Err(Stop::Cancelled)
        } else {
            Ok(())
        }
    }

    /// Fails if the call has been cancelled. A command that can take long calls this often.
    pub fn check(&self) -> Result<(), Stop> {
        self.sleep(Duration::ZERO)
    }

    /// Returns a copy of this call that ignores cancellation, for cleaning up.
    pub fn uncancellable(&self) -> Self {
        let memory = lock(&self.memory).sibling().into();
        Self {
            caller: self.caller.clone(),
            cancel: Cancel::default(),
            runtime: self.runtime.clone(),
            memory,
        }
    }

    /// Waits for `work`, unless the call is cancelled.
    pub fn wait<T>(&self, work: impl Future<Output = Result<T, Stop>>) -> Result<T, Stop> {
        self.runtime.block_on(async {
            let mut work = std::pin::pin!(work);
            loop {
                self.check()?;
                if let Ok(result) = tokio::time::timeout(CANCEL_POLL_INTERVAL, &mut work).await {
                    return result;
                }
            }
        })
    }

    /// Waits for `work` for at most `limit`, unless the call is cancelled. `what` names the peer in the message.
    pub fn wait_for<T>(
        &self,
        what: &str,
        limit: Duration,
        work: impl Future<Output = Result<T, Stop>>,
    ) -> Result<T, Stop> {
        self.wait(async {
            match tokio::time::timeout(limit, work).await {
                Ok(result) => result,
                Err(_) => fail!(
                    "{what} did not answer within {} s; check it, or allow more time",
                    limit.as_secs_f64()
                ),
            }
        })
    }

    /// Wraps `source` in a reader that fails once the call is cancelled.
    pub fn cancellable<R: Read>(&self, source: R) -> impl Read + use<R> {
        CancellableReader {
            source,
            cancel: self.cancel.clone(),
        }
    }

    /// Copies all of `source` to `target`, unless the call is cancelled.
    pub fn copy(&self, source: &mut dyn Read, target: &mut dyn Write) -> io::Result<u64> {
        let mut source = io::BufReader::with_capacity(COPY_BUFFER_BYTES, self.cancellable(source));
        io::copy(&mut source, target)
    }
}

struct CancellableReader<R> {
    source: R,
    cancel: Cancel,
}

impl<R: Read> Read for CancellableReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.cancel.is_cancelled() {
            Err(io::Error::other("it was cancelled"))
        } else {
            self.source.read(buffer)
        }
    }
}
