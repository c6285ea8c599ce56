//! SFTP. OpenDAL's runs the system's `ssh`, which would lend any caller the owner's keys, takes no password, and is not
//! for Windows.

use std::fs::File;
use std::io::{Read, Write};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use farhand_actions::Stop;
use farhand_pack::types::{Seconds, Text};
use farhand_pack::{Call, fail, lock};
use russh::client::{self, Handle};
use russh::keys::{HashAlg, PrivateKeyWithHashAlg, PublicKey, PublicKeyOrCertificate, decode_secret_key, known_hosts};
use russh_sftp::client::error::Error as SftpError;
use russh_sftp::client::{RawSftpSession, SftpSession};
use russh_sftp::protocol::{FileAttributes, Packet, StatusCode};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{OnceCell, RwLock, watch};
use tokio_util::io::InspectReader;

use super::atomic_upload::{Access, Occupant, Renaming, SHORT_WAIT};
use super::{MAX_LISTING_BYTES, PATIENCE, Remote, address, login_failure, parents, pieces, too_long};
use crate::{NETWORK, Pack, State};

const MAX_FILE: usize = 16 << 20;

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

struct Doorman {
    known: Vec<PublicKey>,
    fingerprint: Option<String>,
    refused: Arc<Mutex<Option<String>>>,
}

impl client::Handler for Doorman {
    type Error = russh::Error;

    async fn check_server_key(&mut self, offered: &PublicKeyOrCertificate) -> Result<bool, Self::Error> {
        let PublicKeyOrCertificate::PublicKey { key, .. } = offered else {
            return Ok(false);
        };

        let own = key.fingerprint(HashAlg::Sha256).to_string();
        let is_listed = || self.known.iter().any(|it| it.key_data() == key.key_data());
        let is_known = self
            .fingerprint
            .as_ref()
            .map_or_else(is_listed, |given| given.trim() == own);
        *lock(&self.refused) = (!is_known).then_some(own);
        Ok(is_known)
    }
}

struct Sftp {
    session: SftpSession,
    /// How many bytes have come. The crate gathers a listing without limit, so that is measured by this. Downloads
    /// share the lock, and wait for a listing, to which they would otherwise count.
    received: RwLock<watch::Receiver<u64>>,
    /// A second session, as the first does not offer the extension that renames onto a name that is taken.
    extensions: OnceCell<RawSftpSession>,
    connection: Handle<Doorman>,
    in_place: bool,
}

fn known_keys(call: &Call, it: &Login, port: u16) -> Result<Vec<PublicKey>, Stop> {
    let found = match &it.known_hosts {
        Some(path) => {
            // The crate reads only by a path, which could be changed to lead out of the files root.
            let mut copy = tempfile::NamedTempFile::new()?;
            copy.write_all((call.disk()?.read_text(path, MAX_FILE)? + "\n").as_bytes())?;
            known_hosts::known_host_keys_path(&it.host, port, copy.path())?
        }
        None => known_hosts::known_host_keys(&it.host, port).unwrap_or_default(),
    };

    Ok(found.into_iter().map(|(_, key)| key).collect())
}

fn log_in(it: Login, call: &Call, state: &State) -> Result<Value, Stop> {
    let port = it.port.unwrap_or(22);
    let password = it.password.as_ref().map(|it| it.0.as_str());
    let read_key = |path: &PathBuf| {
        let text = call.disk()?.read_text(path, MAX_FILE)?;
        decode_secret_key(&text, None)
            .or_else(|_| decode_secret_key(&text, password))
            .map_err(|cause| {
                Stop::Failed(format!(
                    "{} is no private key that can be read ({cause}); check it and its `password`",
                    path.display()
                ))
            })
    };

    let key = it.key_filename.as_ref().map(read_key).transpose()?;
    let known = known_keys(call, &it, port)?;
    let refused = Arc::<Mutex<_>>::default();
    let mut config = client::Config::default();

    // A server has several keys, and is to show one that is known.
    let is_known = |kind: &russh::keys::Algorithm| {
        known
            .iter()
            .any(|it| it.algorithm() == *kind || it.algorithm().is_rsa() && kind.clone().is_rsa())
    };
    config.preferred.key.to_mut().sort_by_key(|kind| !is_known(kind));

    let doorman = Doorman {
        known,
        fingerprint: it.fingerprint.clone(),
        refused: refused.clone(),
    };
    let connect = async {
        let mut connection = client::connect(Arc::new(config), (it.host.as_str(), port), doorman).await?;
        let verdict = match key {
            Some(key) => {
                let hash = connection.best_supported_rsa_hash().await?.flatten();
                connection
                    .authenticate_publickey(&it.username.0, PrivateKeyWithHashAlg::new(Arc::new(key), hash))
                    .await?
            }
            None => {
                connection
                    .authenticate_password(&it.username.0, password.unwrap_or_default())
                    .await?
            }
        };

        if !verdict.success() {
            fail!("it was refused");
        }

        let channel = connection.channel_open_session().await?;
        channel.request_subsystem(true, "sftp").await?;

        let (count, received) = watch::channel(0);
        let add = move |bytes: &[u8]| count.send_modify(|total| *total += bytes.len() as u64);
        let session = SftpSession::new(InspectReader::new(channel.into_stream(), add)).await?;
        session.set_timeout(PATIENCE.as_secs());
        Ok(Sftp {
            session,
            received: received.into(),
            extensions: OnceCell::new(),
            connection,
            in_place: it.in_place,
        })
    };

    let connected = call.wait_for("it", it.timeout.0, connect);
    let server = address(&it.host, port);
    if let Some(key) = lock(&refused).take() {
        fail!(
            "{server} has the key {key}, which is not known as its own; if its owner confirms it, give it as `fingerprint`"
        );
    }

    state
        .logins
        .add_server("sftp", connected.map_err(login_failure(&server))?)
}

impl Sftp {
    fn write(&self, call: &Call, path: &str, source: &mut dyn Read, access: Access) -> Result<(), Stop> {
        let mut file = call.wait(async {
            if let Ok(file) = self.session.create(path).await {
                return Ok(file);
            }

            for folder in parents(path) {
                // Some are there already, and what else is wrong shows next.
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
            // Not every server has these, and few users may give a file away.
            let _ = call.wait(async { Ok(file.set_metadata(attributes).await) })?;
        }

        for piece in pieces(source) {
            let piece = piece?;
            call.wait(async { Ok(file.write_all(&piece).await?) })?;
        }

        call.wait(async { Ok(file.shutdown().await?) })
    }

    /// By OpenSSH's extension, in place of any file that has the new name.
    async fn rename_onto(&self, from: &str, to: &str) -> Result<(), Stop> {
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

fn is_absent(error: &SftpError) -> bool {
    matches!(error, SftpError::Status(status) if status.status_code == StatusCode::NoSuchFile)
}

impl Renaming for Sftp {
    fn resolve(&self, call: &Call, path: &str) -> Result<String, Stop> {
        call.wait(async {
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

    fn inspect(&self, call: &Call, path: &str) -> Result<Occupant, Stop> {
        call.wait(async {
            Ok(match self.session.metadata(path).await {
                Ok(found) if found.is_dir() => Occupant::Folder,
                Ok(found) => Occupant::File(Access {
                    mode: found.permissions.map(|mode| mode & 0o777),
                    owner_and_group: found.uid.zip(found.gid),
                }),
                Err(error) if is_absent(&error) => Occupant::Nothing,
                Err(_) => Occupant::Unknown,
            })
        })
    }

    fn put_with_access(&self, call: &Call, path: &str, source: &mut File, access: Access) -> Result<(), Stop> {
        self.write(call, path, source, access)
    }

    fn rename(&self, call: &Call, from: &str, to: &str) -> Result<(), Stop> {
        call.wait_for("the server", PATIENCE, async {
            let Err(refusal) = self.session.rename(from, to).await else {
                return Ok(());
            };
            self.rename_onto(from, to).await.map_err(|_| refusal.into())
        })
    }

    fn remove_file(&self, call: &Call, path: &str) -> Result<(), Stop> {
        call.wait_for("the server", SHORT_WAIT, async {
            match self.session.remove_file(path).await {
                Err(error) if is_absent(&error) => Ok(()),
                removed => Ok(removed?),
            }
        })
    }
}

impl Remote for Sftp {
    fn put(&self, call: &Call, path: &str, source: &mut dyn Read) -> Result<(), Stop> {
        self.write(call, path, source, Access::default())
    }

    fn renaming(&self) -> Option<&dyn Renaming> {
        if self.in_place { None } else { Some(self) }
    }

    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        call.wait(async {
            let _shared = self.received.read().await;
            let mut file = self.session.open(path).await?;
            let mut piece = vec![0; 256 << 10];
            while let length @ 1.. = file.read(&mut piece).await? {
                target.write_all(&piece[..length])?;
            }
            Ok(())
        })
    }

    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop> {
        call.wait(async {
            let is_folder = self.session.symlink_metadata(path).await?.is_dir();
            Ok(if is_folder {
                self.session.remove_dir(path).await
            } else {
                self.session.remove_file(path).await
            }?)
        })
    }

    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop> {
        let mut received = call.wait(async { Ok(self.received.write().await) })?;
        let limit = *received.borrow() + MAX_LISTING_BYTES as u64;
        call.wait_for("the server", PATIENCE, async {
            tokio::select! {
                entries = self.session.read_dir(path) => Ok(entries?.map(|entry| entry.file_name()).collect()),
                Ok(_) = received.wait_for(|total| *total > limit) => Err(too_long()),
            }
        })
    }
}
