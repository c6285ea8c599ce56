//! One call of a pack's command.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Duration;

use farhand_actions::{ALLOW_IT, Cancel, Share, Stop};
use farhand_protocol::{Permission, Permissions};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use crate::{Disk, Settings, fail, lock};

const CANCEL_CHECK: Duration = Duration::from_millis(50);

/// On whose behalf a command is called.
#[derive(Clone, Serialize, Deserialize)]
pub struct Caller {
    /// What it may do.
    pub permissions: Permissions,
    /// Where its relative paths start.
    pub folder: PathBuf,
    /// Whether no path may lead out of there.
    pub is_confined: bool,
    /// The host's `config.toml`.
    pub config: Option<PathBuf>,
    /// A number for the attempt at a test that is under way; 0 outside tests.
    pub test: u64,
}

impl Caller {
    /// Its key in a call's `_meta`.
    pub const KEY: &str = "farhand/caller";

    /// Whoever starts a pack with another MCP client is this machine's user.
    pub(crate) fn owner() -> Self {
        let config = farhand_desktop::Home::find().ok().map(|home| home.config_file());
        Self {
            permissions: Permissions::all(),
            folder: PathBuf::new(),
            is_confined: false,
            config,
            test: 0,
        }
    }
}

/// What a command has besides its arguments.
pub struct Call {
    /// Who calls.
    pub caller: Caller,
    pub(crate) cancel: Cancel,
    pub(crate) runtime: Handle,
    pub(crate) memory: Mutex<Share>,
}

impl Call {
    /// Fails unless the caller has a permission, which `what` needs.
    pub fn require(&self, permission: Permission, what: &str) -> Result<(), Stop> {
        if !self.caller.permissions.contains(permission) {
            fail!("{what} needs the `{permission}` permission; {ALLOW_IT}");
        }
        Ok(())
    }

    /// The files of a caller that has `files`.
    pub fn disk(&self) -> Result<Disk, Stop> {
        self.require(Permission::Files, "a file")?;
        Disk::new(&self.caller.folder, self.caller.is_confined)
    }

    /// Counts `bytes` against the pack's memory until the call ends. A command does so before it makes something far
    /// larger than its arguments, since many branches may be doing the same.
    pub fn reserve(&self, bytes: usize) -> Result<(), Stop> {
        lock(&self.memory).grow(bytes)
    }

    /// As they are now.
    pub fn settings(&self) -> Result<Settings, Stop> {
        self.caller
            .config
            .as_deref()
            .map_or(Ok(Settings::default()), Settings::load)
            .map_err(Stop::Failed)
    }

    /// Sleeps, unless the call is cancelled.
    pub fn sleep(&self, duration: Duration) -> Result<(), Stop> {
        if self.cancel.wait(duration) {
            Err(Stop::Cancelled)
        } else {
            Ok(())
        }
    }

    /// A command that can take long calls this often.
    pub fn check(&self) -> Result<(), Stop> {
        self.sleep(Duration::ZERO)
    }

    /// The same call, for tidying up: it goes on even if this one is cancelled.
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
                if let Ok(done) = tokio::time::timeout(CANCEL_CHECK, &mut work).await {
                    return done;
                }
            }
        })
    }

    /// The same, for no longer than `limit`. `what` names who is waited for.
    pub fn wait_for<T>(
        &self,
        what: &str,
        limit: Duration,
        work: impl Future<Output = Result<T, Stop>>,
    ) -> Result<T, Stop> {
        let late = |_| {
            format!(
                "{what} did not answer within {} s; check it, or allow more time",
                limit.as_secs_f64()
            )
        };

        self.wait(async {
            tokio::time::timeout(limit, work)
                .await
                .map_err(late)
                .map_err(Stop::Failed)?
        })
    }

    /// `source`, which fails once the call is cancelled.
    pub fn cancellable<R: Read>(&self, source: R) -> impl Read + use<R> {
        Watched(source, self.cancel.clone())
    }

    /// Copies to the end, unless the call is cancelled.
    pub fn copy(&self, source: &mut dyn Read, target: &mut dyn Write) -> io::Result<u64> {
        io::copy(
            &mut io::BufReader::with_capacity(256 << 10, self.cancellable(source)),
            target,
        )
    }
}

struct Watched<R>(R, Cancel);

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.1.is_cancelled() {
            Err(io::Error::other("it was cancelled"))
        } else {
            self.0.read(buffer)
        }
    }
}
