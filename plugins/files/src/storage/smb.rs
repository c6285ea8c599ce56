//! A share of Windows or Samba, by SMB 2 or 3.

use std::io::{Read, Write};

use farhand_actions::Stop;
use farhand_pack::Call;
use farhand_pack::types::{Seconds, Text};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use smb2::{ClientConfig, ErrorKind, RenameOptions, SmbClient, Tree};
use tokio::sync::Mutex;

use super::atomic_upload::{Access, Occupant, Renaming, SHORT_WAIT};
use super::{MAX_LISTING_BYTES, PATIENCE, Remote, address, login_failure, parents, pieces, too_long};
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
    in_place: bool,
}

fn log_in(it: Login, call: &Call, state: &State) -> Result<Value, Stop> {
    let server = address(&it.server, it.port.unwrap_or(445));
    let config = ClientConfig {
        addr: server.clone(),
        timeout: it.timeout.0,
        username: it.username.0,
        password: it.password.0,
        domain: it.domain,
        ..Default::default()
    };

    let connect = async {
        let mut client = SmbClient::connect(config).await?;
        let tree = client.connect_share(&it.share).await?;
        Ok(Share {
            connection: Mutex::new((client, tree)),
            in_place: it.in_place,
        })
    };

    state.logins.add_server(
        "smb",
        call.wait_for("it", it.timeout.0, connect)
            .map_err(login_failure(&server))?,
    )
}

fn within_share(path: &str) -> String {
    path.split(['/', '\\'])
        .filter(|part| !["", "."].contains(part))
        .collect::<Vec<_>>()
        .join("/")
}

impl Remote for Share {
    fn put(&self, call: &Call, path: &str, source: &mut dyn Read) -> Result<(), Stop> {
        let mut writer = call.wait(async {
            let (client, tree) = &mut *self.connection.lock().await;
            let path = within_share(path);
            for folder in parents(&path) {
                // Some are there already, and what else is wrong shows next.
                let _ = client.create_directory(tree, folder).await;
            }
            Ok(client.create_file_writer(tree, &path).await?)
        })?;

        for piece in pieces(source) {
            if let Err(stop) = piece.and_then(|piece| call.wait(async { Ok(writer.write_chunk(&piece).await?) })) {
                // A file that is still open could not be removed.
                let _ = call
                    .uncancellable()
                    .wait_for("the server", SHORT_WAIT, async { Ok(writer.abort().await?) });
                return Err(stop);
            }
        }

        call.wait(async { Ok(writer.finish().await.map(drop)?) })
    }

    fn renaming(&self) -> Option<&dyn Renaming> {
        if self.in_place { None } else { Some(self) }
    }

    fn get(&self, call: &Call, path: &str, target: &mut dyn Write) -> Result<(), Stop> {
        call.wait(async {
            let (client, tree) = &mut *self.connection.lock().await;
            let mut download = client.download(tree, &within_share(path)).await?;
            while let Some(piece) = download.next_chunk().await {
                target.write_all(&piece?)?;
            }
            Ok(())
        })
    }

    fn delete(&self, call: &Call, path: &str) -> Result<(), Stop> {
        call.wait(async {
            let (client, tree) = &mut *self.connection.lock().await;
            let path = within_share(path);
            let is_folder = client.stat(tree, &path).await?.is_directory;
            Ok(if is_folder {
                client.delete_directory(tree, &path).await
            } else {
                client.delete_file(tree, &path).await
            }?)
        })
    }

    fn list(&self, call: &Call, path: &str) -> Result<Vec<String>, Stop> {
        call.wait_for("the server", PATIENCE, async {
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
                    return Err(too_long());
                }

                names.extend(entries.into_iter().map(|entry| entry.name));
            }
            Ok(names)
        })
    }
}

impl Renaming for Share {
    fn resolve(&self, _: &Call, path: &str) -> Result<String, Stop> {
        Ok(within_share(path))
    }

    fn inspect(&self, call: &Call, path: &str) -> Result<Occupant, Stop> {
        call.wait(async {
            let (client, tree) = &mut *self.connection.lock().await;
            Ok(match client.stat(tree, path).await {
                Ok(found) if found.is_directory => Occupant::Folder,
                // Samba would rename onto a file that may not be written.
                Ok(_) => {
                    client.create_file_writer_at(tree, path, 0).await?.abort().await?;
                    Occupant::File(Access::default())
                }
                Err(error) if error.kind() == ErrorKind::NotFound => Occupant::Nothing,
                Err(_) => Occupant::Unknown,
            })
        })
    }

    fn rename(&self, call: &Call, from: &str, to: &str) -> Result<(), Stop> {
        call.wait_for("the server", PATIENCE, async {
            let (client, tree) = &mut *self.connection.lock().await;
            Ok(client
                .rename_with(tree, from, to, RenameOptions::new().replace_if_exists(true))
                .await?)
        })
    }

    fn remove_file(&self, call: &Call, path: &str) -> Result<(), Stop> {
        call.wait_for("the server", SHORT_WAIT, async {
            let (client, tree) = &mut *self.connection.lock().await;
            match client.delete_file(tree, path).await {
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
                removed => Ok(removed?),
            }
        })
    }
}
