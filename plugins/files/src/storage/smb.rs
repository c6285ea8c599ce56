//! Implements [`Remote`] for a share of Windows or Samba, by SMB 2 or 3.

use std::fs::File;
use std::io::Write;
use std::sync::Arc;

use farhand_actions::Stop;
use farhand_pack::Call;
use farhand_pack::types::{Seconds, Text};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use smb2::{ClientConfig, ErrorKind, RenameOptions, SmbClient, Tree};
use tokio::sync::Mutex;

use super::atomic_upload::{Access, AtomicUpload, CLEANUP_TIMEOUT, ExistingEntry};
use super::{
    MAX_LISTING_BYTES, Remote, TRANSFER_TIMEOUT, address, chunks, listing_too_long, login_failure, parent_folders,
};
use crate::{NETWORK, Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("FA_smb_later_init", NETWORK, log_in);
}

/// Log in to a share of Windows or Samba.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Login {
    server: String,
    share: String,
    #[serde(default)]
    username: Text,
    #[serde(default)]
    password: Text,
    /// 445 if it is not given.
    port: Option<u16>,
    #[serde(default)]
    domain: String,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
    /// Upload straight to a file's name, for a server that allows no renaming. A failure then leaves part of the file.
    #[serde(default)]
    in_place: bool,
}

struct Share {
    connection: Mutex<(SmbClient, Tree)>,
    login: Arc<Login>,
}

fn log_in(login: Login, call: &Call, state: &State) -> Result<Value, Stop> {
    state.logins.add_server("smb", Share::connect(login.into(), call)?)
}

impl Share {
    fn connect(login: Arc<Login>, call: &Call) -> Result<Self, Stop> {
        let server = address(&login.server, login.port.unwrap_or(445));
        let config = ClientConfig {
            addr: server.clone(),
            timeout: login.timeout.0,
            username: login.username.0.clone(),
            password: login.password.0.clone(),
            domain: login.domain.clone(),
            ..Default::default()
        };

        let connect = async {
            let mut client = SmbClient::connect(config).await?;
            let tree = client.connect_share(&login.share).await?;
            Ok((client, tree))
        };
        let connection = call
            .wait_for("it", login.timeout.0, connect)
            .map_err(login_failure(&server))?;
        Ok(Self {
            connection: connection.into(),
            login,
        })
    }
}

/// Normalizes `path` to one with forward slashes, relative to the share's root.
fn within_share(path: &str) -> String {
    path.split(['/', '\\'])
        .filter(|part| !["", "."].contains(part))
        .collect::<Vec<_>>()
        .join("/")
}

impl Remote for Share {
    fn has_lost_connection(&self, call: &Call) -> bool {
        let probe = call.wait(async {
            let (client, tree) = &mut *self.connection.lock().await;
            Ok(client.stat(tree, "").await)
        });
        matches!(probe, Ok(Err(error)) if matches!(error.kind(), ErrorKind::ConnectionLost | ErrorKind::TimedOut | ErrorKind::SessionExpired | ErrorKind::Io))
    }

    fn reconnect(&self, call: &Call) -> Result<Arc<dyn Remote>, Stop> {
        Ok(Arc::new(Self::connect(self.login.clone(), call)?))
    }

    fn put(&self, call: &Call, path: &str, source: &mut File) -> Result<(), Stop> {
        let mut writer = call.wait(async {
            let (client, tree) = &mut *self.connection.lock().await;
            let path = within_share(path);
            for folder in parent_folders(&path) {
                // The folder may exist already. Any other problem makes the upload itself fail.
                let _ = client.create_directory(tree, folder).await;
            }
            Ok(client.create_file_writer(tree, &path).await?)
        })?;

        for chunk in chunks(source) {
            if let Err(stop) = chunk.and_then(|chunk| call.wait(async { Ok(writer.write_chunk(&chunk).await?) })) {
                // A file that is still open could not be removed.
                let _ = call
                    .uncancellable()
                    .wait_for("the server", CLEANUP_TIMEOUT, async { Ok(writer.abort().await?) });
                return Err(stop);
            }
        }

        call.wait(async { Ok(writer.finish().await.map(drop)?) })
    }

    fn atomic_upload(&self) -> Option<&dyn AtomicUpload> {
        if self.login.in_place { None } else { Some(self) }
    }

    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        call.wait(async {
            let (client, tree) = &mut *self.connection.lock().await;
            let mut download = client.download(tree, &within_share(path)).await?;
            while let Some(chunk) = download.next_chunk().await {
                target.write_all(&chunk?)?;
            }
            Ok(())
        })
    }

    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop> {
        call.wait(async {
            let (client, tree) = &mut *self.connection.lock().await;
            let path = within_share(path);
            let is_folder = client.stat(tree, &path).await?.is_directory;
            if is_folder {
                client.delete_directory(tree, &path).await?;
            } else {
                client.delete_file(tree, &path).await?;
            }
            Ok(())
        })
    }

    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop> {
        call.wait_for("the server", TRANSFER_TIMEOUT, async {
            let (client, tree) = &mut *self.connection.lock().await;
            let mut folder = client.open_directory_reader(tree, &within_share(path)).await?;
            let mut names = Vec::new();
            let mut size = 0;
            while let Some(entries) = folder.next_batch().await? {
                size += entries
                    .iter()
                    .map(|entry| size_of::<String>() + entry.name.len())
                    .sum::<usize>();

                if size > MAX_LISTING_BYTES {
                    return Err(listing_too_long());
                }

                names.extend(entries.into_iter().map(|entry| entry.name));
            }
            Ok(names)
        })
    }
}

impl AtomicUpload for Share {
    fn resolve(&self, _: &Call, path: &str) -> Result<String, Stop> {
        Ok(within_share(path))
    }

    fn inspect(&self, call: &Call, path: &str) -> Result<ExistingEntry, Stop> {
        call.wait(async {
            let (client, tree) = &mut *self.connection.lock().await;
            Ok(match client.stat(tree, path).await {
                Ok(found) if found.is_directory => ExistingEntry::Folder,
                // Samba would rename onto a file that may not be written, so this tries to open it for writing.
                Ok(_) => {
                    client.create_file_writer_at(tree, path, 0).await?.abort().await?;
                    ExistingEntry::File(Access::default())
                }
                Err(error) if error.kind() == ErrorKind::NotFound => ExistingEntry::Nothing,
                Err(_) => ExistingEntry::Unknown,
            })
        })
    }

    fn rename(&self, call: &Call, from: &str, to: &str) -> Result<(), Stop> {
        call.wait_for("the server", TRANSFER_TIMEOUT, async {
            let (client, tree) = &mut *self.connection.lock().await;
            Ok(client
                .rename_with(tree, from, to, RenameOptions::new().replace_if_exists(true))
                .await?)
        })
    }

    fn remove_file(&self, call: &Call, path: &str) -> Result<(), Stop> {
        call.wait_for("the server", CLEANUP_TIMEOUT, async {
            let (client, tree) = &mut *self.connection.lock().await;
            match client.delete_file(tree, path).await {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
                removed => Ok(removed?),
            }
        })
    }
}
