//! Which key each ID belongs to: the first that claimed it, for ever.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use async_nats::jetstream::{self, kv, stream};
use farhand_protocol::HostIdentity;
use rusqlite::Connection;

use crate::Error;
use crate::cluster::Cluster;
use crate::node::lock;

const VERSION: u32 = 1;
const BUCKET: &str = "farhand-ids";

pub enum Ids {
    Local(Arc<Mutex<Connection>>),
    Shared(Box<Bucket>),
}

pub struct Bucket {
    context: jetstream::Context,
    shape: stream::Config,
    store: kv::Store,
}

impl Bucket {
    async fn claim(&self, id: &str, key: &str) -> Result<bool, Error> {
        if let Some(owner) = self.store.get(id).await? {
            return Ok(owner == key);
        }

        // Of two nodes that get here together, one fails to create, and reads what the other wrote.
        match self.store.create(id, key.to_owned().into()).await {
            Ok(_) => Ok(true),
            Err(error) => Ok(self.store.get(id).await?.ok_or(error)? == key),
        }
    }
}

impl Ids {
    pub fn local() -> Result<Self, Error> {
        let home = std::env::var_os("FARHAND_HOME")
            .filter(|home| !home.is_empty())
            .map(PathBuf::from);
        let home = home
            .or_else(|| Some(std::env::home_dir()?.join(".local/share/farhand")))
            .ok_or("there is no home folder; set FARHAND_HOME")?;
        let path = home.join("signal.sqlite");
        let unusable = |cause| {
            format!(
                "cannot use {} ({cause}); restore it from a backup, or set FARHAND_HOME",
                path.display()
            )
        };

        Ok(Self::Local(Arc::new(open(&path).map_err(unusable)?.into())))
    }

    pub async fn shared(cluster: &Cluster, replicas: usize) -> Result<Self, Error> {
        let context = jetstream::new(cluster.client.clone());
        // A bucket is a stream of this shape. The library's own way to make one fails on NATS 2.9, which is Debian 12's.
        let shape = stream::Config {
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
            .get_or_create_stream(shape.clone())
            .await
            .map_err(|cause| unusable(cause.to_string()))?;

        let store = context
            .get_key_value(BUCKET)
            .await
            .map_err(|cause| unusable(cause.to_string()))?;
        Ok(Self::Shared(Box::new(Bucket { context, shape, store })))
    }

    /// Binds the ID to the key unless it is bound already. Returns whether it now is this key's.
    pub async fn claim(&self, host: HostIdentity) -> Result<bool, Error> {
        let id = host.id.to_string();
        let key = hex::encode(host.key);
        match self {
            Self::Local(database) => {
                let database = database.clone();
                Ok(tokio::task::spawn_blocking(move || claim_in(&lock(&database), &id, &key)).await??)
            }
            Self::Shared(bucket) => match bucket.claim(&id, &key).await {
                Ok(is_owner) => Ok(is_owner),
                Err(error) => {
                    log::warn!("NATS failed ({error}); if it has lost the IDs, hosts now claim them anew");
                    bucket.context.get_or_create_stream(bucket.shape.clone()).await?;
                    bucket.claim(&id, &key).await
                }
            },
        }
    }
}

fn open(path: &Path) -> Result<Connection, Error> {
    path.parent().map(std::fs::create_dir_all).transpose()?;

    let database = Connection::open(path)?;
    let version: u32 = database.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if version > VERSION {
        return Err(format!("it was written by a later release, in format {version}").into());
    }

    database.execute_batch(&format!(
        "PRAGMA journal_mode = WAL;
         CREATE TABLE IF NOT EXISTS hosts (id TEXT PRIMARY KEY, key TEXT NOT NULL) STRICT, WITHOUT ROWID;
         PRAGMA user_version = {VERSION};"
    ))?;
    Ok(database)
}

fn claim_in(database: &Connection, id: &str, key: &str) -> rusqlite::Result<bool> {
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
            claims.map(|(id, key)| claim_in(&open(&path).unwrap(), id, key).unwrap()),
            [false, true, true]
        );

        write("PRAGMA user_version = 2");
        assert!(open(&path).unwrap_err().to_string().contains("later release"));
    }
}
