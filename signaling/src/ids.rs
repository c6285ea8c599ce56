//! Stores which key each host ID belongs to. The first key that claims an ID owns it for ever.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use async_nats::jetstream::{self, kv, stream};
use farhand_protocol::HostIdentity;
use rusqlite::Connection;

use crate::cluster::Cluster;
use crate::{Error, lock};

const FORMAT_VERSION: u32 = 1;
const BUCKET: &str = "farhand-ids";

/// The owners of IDs: in SQLite for a single server, or in NATS for a cluster.
pub enum IdStore {
    Local(Arc<Mutex<Connection>>),
    Shared(Box<Bucket>),
}

/// A key-value bucket in NATS JetStream.
pub struct Bucket {
    context: jetstream::Context,
    config: stream::Config,
    store: kv::Store,
}

impl Bucket {
    async fn claim(&self, id: &str, key: &str) -> Result<bool, Error> {
        if let Some(owner) = self.store.get(id).await? {
            return Ok(owner == key);
        }

        // If two nodes get here together, one fails to create the entry, and reads what the other has written.
        match self.store.create(id, key.to_owned().into()).await {
            Ok(_) => Ok(true),
            Err(error) => Ok(self.store.get(id).await?.ok_or(error)? == key),
        }
    }
}

impl IdStore {
    /// Opens `signal.sqlite` in Farhand's home folder.
    pub fn local() -> Result<Self, Error> {
        let path = home_folder()?.join("signal.sqlite");
        let database = open_database(&path).map_err(|cause| {
            format!(
                "cannot use {} ({cause}); restore it from a backup, or set FARHAND_HOME",
                path.display()
            )
        })?;

        Ok(Self::Local(Arc::new(Mutex::new(database))))
    }

    /// Opens the cluster's bucket. If there is none yet, it is made, on `replicas` NATS servers.
    pub async fn shared(cluster: &Cluster, replicas: usize) -> Result<Self, Error> {
        let context = jetstream::new(cluster.client.clone());
        // A bucket is a stream with this configuration. The library's own way to make one fails on NATS 2.9, which
        // Debian 12 has.
        let config = stream::Config {
            name: format!("KV_{BUCKET}"),
            subjects: vec![format!("$KV.{BUCKET}.>")],
            max_messages_per_subject: 1,
            discard: stream::DiscardPolicy::New,
            allow_rollup: true,
            deny_delete: true,
            num_replicas: replicas,
            ..Default::default()
        };

        let unusable = |cause| format!("NATS cannot keep the IDs ({cause}); start nats-server with -js");
        context
            .get_or_create_stream(config.clone())
            .await
            .map_err(|cause| unusable(cause.to_string()))?;

        let store = context
            .get_key_value(BUCKET)
            .await
            .map_err(|cause| unusable(cause.to_string()))?;
        Ok(Self::Shared(Box::new(Bucket { context, config, store })))
    }

    /// Binds the ID to the host's key, unless it is bound already. Returns whether the ID belongs to that key.
    pub async fn claim(&self, host: HostIdentity) -> Result<bool, Error> {
        let id = host.id.to_string();
        let key = hex::encode(host.key);

        match self {
            Self::Local(database) => {
                let database = database.clone();
                let task = tokio::task::spawn_blocking(move || claim_in_database(&lock(&database), &id, &key));
                Ok(task.await??)
            }
            Self::Shared(bucket) => match bucket.claim(&id, &key).await {
                Ok(is_owner) => Ok(is_owner),
                Err(error) => {
                    log::warn!("NATS failed ({error}); if it has lost the IDs, hosts now claim them anew");
                    bucket.context.get_or_create_stream(bucket.config.clone()).await?;
                    bucket.claim(&id, &key).await
                }
            },
        }
    }
}

pub fn home_folder() -> Result<PathBuf, Error> {
    if let Some(home) = std::env::var_os("FARHAND_HOME")
        && !home.is_empty()
    {
        return Ok(home.into());
    }

    let user_home = std::env::home_dir().ok_or("there is no home folder; set FARHAND_HOME")?;
    Ok(user_home.join(".local/share/farhand"))
}

fn open_database(path: &Path) -> Result<Connection, Error> {
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)?;
    }

    let database = Connection::open(path)?;
    let version: u32 = database.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if version > FORMAT_VERSION {
        return Err(format!("it was written by a later release, in format {version}").into());
    }

    database.execute_batch(&format!(
        "PRAGMA journal_mode = WAL;
         CREATE TABLE IF NOT EXISTS hosts (id TEXT PRIMARY KEY, key TEXT NOT NULL) STRICT, WITHOUT ROWID;
         PRAGMA user_version = {FORMAT_VERSION};"
    ))?;
    Ok(database)
}

fn claim_in_database(database: &Connection, id: &str, key: &str) -> rusqlite::Result<bool> {
    database.execute("INSERT OR IGNORE INTO hosts VALUES (?1, ?2)", [id, key])?;
    database.query_row("SELECT key = ?2 FROM hosts WHERE id = ?1", [id, key], |row| row.get(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// This is format 1, which every later release must go on reading.
    #[test]
    fn a_stored_id_stays_its_keys_and_a_later_format_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("signal.sqlite");
        let write = |sql| Connection::open(&path).unwrap().execute_batch(sql).unwrap();
        write(
            "CREATE TABLE hosts (id TEXT PRIMARY KEY, key TEXT NOT NULL); INSERT INTO hosts VALUES ('123456789', 'aa'); PRAGMA user_version = 1",
        );

        let claims = [("123456789", "bb"), ("123456789", "aa"), ("987654321", "bb")];
        assert_eq!(
            claims.map(|(id, key)| claim_in_database(&open_database(&path).unwrap(), id, key).unwrap()),
            [false, true, true]
        );

        write("PRAGMA user_version = 2");
        assert!(open_database(&path).unwrap_err().to_string().contains("later release"));
    }
}
