//! Implements [`Remote`] for SFTP, through `russh`. OpenDAL's SFTP runs the system's `ssh`, which would lend any caller
//! the owner's keys, takes no password, and is not for Windows.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use farhand_actions::Stop;
use farhand_pack::types::{Seconds, Text};
use farhand_pack::{Call, fail, lock};
use russh::client::{self, Handle};
use russh::keys::{
    HashAlg, PrivateKey, PrivateKeyWithHashAlg, PublicKey, PublicKeyOrCertificate, decode_secret_key, known_hosts,
};
use russh_sftp::client::error::Error as SftpError;
use russh_sftp::client::{RawSftpSession, SftpSession};
use russh_sftp::protocol::{FileAttributes, Packet, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{OnceCell, RwLock, watch};
use tokio_util::io::InspectReader;

use super::atomic_upload::{Access, AtomicUpload, CLEANUP_TIMEOUT, ExistingEntry};
use super::{
    MAX_LISTING_BYTES, Remote, TRANSFER_TIMEOUT, address, chunks, listing_too_long, login_failure, parent_folders,
};
use crate::{NETWORK, Pack, State};

const MAX_KEY_FILE_BYTES: usize = 16 << 20;
/// The connection counts as lost once three of these probes have gone unanswered.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(30);

pub fn register(pack: &mut Pack) {
    pack.add("FA_sftp_later_init", NETWORK, log_in);
}

/// Log in to an SFTP server, whose key must be known.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Login {
    host: String,
    username: Text,
    /// The user's, or that of the key.
    password: Option<Text>,
    /// A private key. It needs files.
    key_filename: Option<PathBuf>,
    /// 22 if it is not given.
    port: Option<u16>,
    /// In place of `~/.ssh/known_hosts`. It needs files.
    known_hosts: Option<PathBuf>,
    #[serde(default = "Seconds::millis::<15_000>")]
    timeout: Seconds,
    /// The server's key, as in `SHA256:…`, in place of such a file.
    fingerprint: Option<String>,
    /// Upload straight to a file's name, for a server that allows no renaming. A failure then leaves part of the file.
    #[serde(default)]
    in_place: bool,
}

/// Accepts a server's key only if it has the given fingerprint, or else is among the known keys.
struct HostKeyVerifier {
    known: Vec<PublicKey>,
    fingerprint: Option<String>,
    /// Is set to the fingerprint of a key that was rejected, for the error message.
    rejected_fingerprint: Arc<Mutex<Option<String>>>,
}

impl client::Handler for HostKeyVerifier {
    type Error = russh::Error;

    async fn check_server_key(&mut self, offered: &PublicKeyOrCertificate) -> Result<bool, Self::Error> {
        let PublicKeyOrCertificate::PublicKey { key, .. } = offered else {
            return Ok(false);
        };

        let fingerprint = key.fingerprint(HashAlg::Sha256).to_string();
        let is_known = match &self.fingerprint {
            Some(expected) => expected.trim() == fingerprint,
            None => self.known.iter().any(|known| known.key_data() == key.key_data()),
        };
        *lock(&self.rejected_fingerprint) = (!is_known).then_some(fingerprint);
        Ok(is_known)
    }
}

struct Sftp {
    session: SftpSession,
    /// How many bytes have been received. `russh_sftp` collects a listing without limit, so this count limits it. A
    /// listing locks it exclusively, and downloads share the lock, so that their bytes never count towards a listing.
    received: RwLock<watch::Receiver<u64>>,
    /// A second session, as the first does not offer the extension that renames onto a name that is taken.
    extensions: OnceCell<RawSftpSession>,
    connection: Handle<HostKeyVerifier>,
    /// Its sender is dropped when the session ends.
    session_end: watch::Receiver<u64>,
    credentials: Arc<Credentials>,
}

/// All that a login needs, with its files read.
struct Credentials {
    login: Login,
    port: u16,
    private_key: Option<PrivateKey>,
    known_keys: Vec<PublicKey>,
}

fn known_keys(call: &Call, login: &Login, port: u16) -> Result<Vec<PublicKey>, Stop> {
    let found = match &login.known_hosts {
        Some(path) => {
            // The crate reads only by a path, which could be changed to lead out of the files root.
            let mut copy = tempfile::NamedTempFile::new()?;
            copy.write_all((call.disk()?.read_text(path, MAX_KEY_FILE_BYTES)? + "\n").as_bytes())?;
            known_hosts::known_host_keys_path(&login.host, port, copy.path())?
        }
        None => known_hosts::known_host_keys(&login.host, port).unwrap_or_default(),
    };

    Ok(found.into_iter().map(|(_, key)| key).collect())
}

fn log_in(login: Login, call: &Call, state: &State) -> Result<Value, Stop> {
    let port = login.port.unwrap_or(22);
    let private_key = match &login.key_filename {
        Some(path) => Some(read_private_key(call, path, login.password())?),
        None => None,
    };
    let credentials = Credentials {
        known_keys: known_keys(call, &login, port)?,
        login,
        port,
        private_key,
    };
    state.logins.add_server("sftp", Arc::new(credentials).log_in(call)?)
}

fn read_private_key(call: &Call, path: &Path, password: Option<&str>) -> Result<PrivateKey, Stop> {
    let text = call.disk()?.read_text(path, MAX_KEY_FILE_BYTES)?;
    match decode_secret_key(&text, None).or_else(|_| decode_secret_key(&text, password)) {
        Ok(key) => Ok(key),
        Err(cause) => fail!(
            "{} is no private key that can be read ({cause}); check it and its `password`",
            path.display()
        ),
    }
}

/// A server has keys of several algorithms. This configuration prefers the algorithms of those that are `known`.
fn config_preferring(known: &[PublicKey]) -> client::Config {
    let is_known = |algorithm: &russh::keys::Algorithm| {
        known
            .iter()
            .any(|key| key.algorithm() == *algorithm || key.algorithm().is_rsa() && algorithm.clone().is_rsa())
    };

    let mut config = client::Config::default();
    config
        .preferred
        .key
        .to_mut()
        .sort_by_key(|algorithm| !is_known(algorithm));
    config
}

impl Login {
    fn password(&self) -> Option<&str> {
        self.password.as_ref().map(|password| password.0.as_str())
    }
}

impl Credentials {
    fn log_in(self: &Arc<Self>, call: &Call) -> Result<Sftp, Stop> {
        let rejected_fingerprint = Arc::<Mutex<_>>::default();
        let verifier = HostKeyVerifier {
            known: self.known_keys.clone(),
            fingerprint: self.login.fingerprint.clone(),
            rejected_fingerprint: rejected_fingerprint.clone(),
        };

        let connected = call.wait_for("it", self.login.timeout.0, self.connect(verifier));
        let server = address(&self.login.host, self.port);
        if let Some(key) = lock(&rejected_fingerprint).take() {
            fail!(
                "{server} has the key {key}, which is not known as its own; if its owner confirms it, give it as `fingerprint`"
            );
        }
        connected.map_err(login_failure(&server))
    }

    async fn connect(self: &Arc<Self>, verifier: HostKeyVerifier) -> Result<Sftp, Stop> {
        let mut config = config_preferring(&verifier.known);
        config.keepalive_interval = Some(KEEPALIVE_INTERVAL);
        let mut connection = client::connect(config.into(), (self.login.host.as_str(), self.port), verifier).await?;

        let user = &self.login.username.0;
        let authentication = match self.private_key.clone() {
            Some(key) => {
                let hash = connection.best_supported_rsa_hash().await?.flatten();
                let key = PrivateKeyWithHashAlg::new(Arc::new(key), hash);
                connection.authenticate_publickey(user, key).await?
            }
            None => {
                let password = self.login.password().unwrap_or_default();
                connection.authenticate_password(user, password).await?
            }
        };
        if !authentication.success() {
            fail!("it was refused");
        }

        let channel = connection.channel_open_session().await?;
        channel.request_subsystem(true, "sftp").await?;
        let (counter, received) = watch::channel(0);
        let count_bytes = move |bytes: &[u8]| counter.send_modify(|total| *total += bytes.len() as u64);
        let session = SftpSession::new(InspectReader::new(channel.into_stream(), count_bytes)).await?;
        session.set_timeout(TRANSFER_TIMEOUT.as_secs());

        Ok(Sftp {
            session,
            session_end: received.clone(),
            received: received.into(),
            extensions: OnceCell::new(),
            connection,
            credentials: self.clone(),
        })
    }
}

impl Sftp {
    /// Waits for `work`, and fails as soon as the session ends.
    fn wait<T>(&self, call: &Call, work: impl Future<Output = Result<T, Stop>>) -> Result<T, Stop> {
        call.wait(self.unless_ended(work))
    }

    fn wait_within<T>(
        &self,
        call: &Call,
        limit: Duration,
        work: impl Future<Output = Result<T, Stop>>,
    ) -> Result<T, Stop> {
        call.wait_for("the server", limit, self.unless_ended(work))
    }

    async fn unless_ended<T>(&self, work: impl Future<Output = Result<T, Stop>>) -> Result<T, Stop> {
        let mut session_end = self.session_end.clone();
        tokio::select! {
            biased;
            result = work => result,
            _ = session_end.wait_for(|_| false) => fail!("the connection was lost"),
        }
    }

    fn write(&self, call: &Call, path: &str, source: &mut dyn Read, access: Access) -> Result<(), Stop> {
        let mut file = self.wait(call, async {
            if let Ok(file) = self.session.create(path).await {
                return Ok(file);
            }

            for folder in parent_folders(path) {
                // The folder may exist already. Any other problem makes the upload itself fail.
                let _ = self.session.create_dir(folder).await;
            }

            Ok(self.session.create(path).await?)
        })?;

        let (uid, gid) = access.owner_and_group.unzip();
        let owner = uid.map(|_| FileAttributes {
            uid,
            gid,
            ..FileAttributes::empty()
        });
        let mode = access.mode.map(|_| FileAttributes {
            permissions: access.mode,
            ..FileAttributes::empty()
        });
        for attributes in [mode, owner].into_iter().flatten() {
            // Not every server has modes and owners, and few users may change a file's owner.
            let _ = self.wait(call, async { Ok(file.set_metadata(attributes).await) })?;
        }

        for chunk in chunks(source) {
            let chunk = chunk?;
            self.wait(call, async { Ok(file.write_all(&chunk).await?) })?;
        }

        self.wait(call, async { Ok(file.shutdown().await?) })
    }

    /// Renames through OpenSSH's extension, which replaces any file that has the new name.
    async fn posix_rename(&self, from: &str, to: &str) -> Result<(), Stop> {
        let start = async || {
            let channel = self.connection.channel_open_session().await?;
            channel.request_subsystem(true, "sftp").await?;
            let session = RawSftpSession::new(channel.into_stream());
            session.init().await?;
            Ok::<_, Stop>(session)
        };

        let session = self.extensions.get_or_try_init(start).await?;
        let names = [from, to].map(|name| [&(name.len() as u32).to_be_bytes(), name.as_bytes()].concat());
        match session.extended("posix-rename@openssh.com", names.concat()).await? {
            Packet::Status(status) if status.status_code == StatusCode::Ok => Ok(()),
            _ => fail!("it was refused"),
        }
    }
}

fn is_not_found(error: &SftpError) -> bool {
    matches!(error, SftpError::Status(status) if status.status_code == StatusCode::NoSuchFile)
}

impl AtomicUpload for Sftp {
    fn resolve(&self, call: &Call, path: &str) -> Result<String, Stop> {
        self.wait(call, async {
            let is_link = self
                .session
                .symlink_metadata(path)
                .await
                .is_ok_and(|found| found.is_symlink());
            Ok(if is_link {
                self.session.canonicalize(path).await?
            } else {
                path.to_owned()
            })
        })
    }

    fn inspect(&self, call: &Call, path: &str) -> Result<ExistingEntry, Stop> {
        self.wait(call, async {
            Ok(match self.session.metadata(path).await {
                Ok(found) if found.is_dir() => ExistingEntry::Folder,
                Ok(found) => ExistingEntry::File(Access {
                    mode: found.permissions.map(|mode| mode & 0o777),
                    owner_and_group: found.uid.zip(found.gid),
                }),
                Err(error) if is_not_found(&error) => ExistingEntry::Nothing,
                Err(_) => ExistingEntry::Unknown,
            })
        })
    }

    fn put_with_access(&self, call: &Call, path: &str, source: &mut File, access: Access) -> Result<(), Stop> {
        self.write(call, path, source, access)
    }

    fn rename(&self, call: &Call, from: &str, to: &str) -> Result<(), Stop> {
        self.wait_within(call, TRANSFER_TIMEOUT, async {
            let Err(refusal) = self.session.rename(from, to).await else {
                return Ok(());
            };
            self.posix_rename(from, to).await.map_err(|_| refusal.into())
        })
    }

    fn remove_file(&self, call: &Call, path: &str) -> Result<(), Stop> {
        self.wait_within(call, CLEANUP_TIMEOUT, async {
            match self.session.remove_file(path).await {
                Err(error) if is_not_found(&error) => Ok(()),
                removed => Ok(removed?),
            }
        })
    }
}

impl Remote for Sftp {
    fn has_lost_connection(&self, call: &Call) -> bool {
        // A write may fail a moment before the session has noticed its end.
        let _ = call.sleep(Duration::from_millis(100));
        self.connection.is_closed() || self.session_end.has_changed().is_err()
    }

    fn reconnect(&self, call: &Call) -> Result<Arc<dyn Remote>, Stop> {
        Ok(Arc::new(self.credentials.log_in(call)?))
    }

    fn put(&self, call: &Call, path: &str, source: &mut File) -> Result<(), Stop> {
        self.write(call, path, source, Access::default())
    }

    fn atomic_upload(&self) -> Option<&dyn AtomicUpload> {
        if self.credentials.login.in_place {
            None
        } else {
            Some(self)
        }
    }

    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        self.wait(call, async {
            let _shared = self.received.read().await;
            let mut file = self.session.open(path).await?;
            let mut chunk = vec![0; 256 << 10];
            while let length @ 1.. = file.read(&mut chunk).await? {
                target.write_all(&chunk[..length])?;
            }
            Ok(())
        })
    }

    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop> {
        self.wait(call, async {
            let is_folder = self.session.symlink_metadata(path).await?.is_dir();
            if is_folder {
                self.session.remove_dir(path).await?;
            } else {
                self.session.remove_file(path).await?;
            }
            Ok(())
        })
    }

    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop> {
        let mut received = self.wait(call, async { Ok(self.received.write().await) })?;
        let limit = *received.borrow() + MAX_LISTING_BYTES as u64;
        self.wait_within(call, TRANSFER_TIMEOUT, async {
            tokio::select! {
                entries = self.session.read_dir(path) => Ok(entries?.map(|entry| entry.file_name()).collect()),
                Ok(_) = received.wait_for(|total| *total > limit) => Err(listing_too_long()),
            }
        })
    }
}
