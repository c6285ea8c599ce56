//! The fleets' key-value store: in SQLite for a single server, or in NATS for a cluster.
//!
//! A key is words with dots between them, and a prefix ends in a dot.

mod entry;
mod nats;
mod sqlite;

use std::path::Path;

pub use entry::{Entry, Expect, Flush};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::cluster::Cluster;

pub struct Storage(Backend);

enum Backend {
    Local(sqlite::Database),
    Shared(Box<nats::Stream>),
}

/// The values under one prefix, of which only a page is in memory.
pub enum Listing {
    Local(sqlite::Listing),
    Shared(Box<nats::Listing>),
}

impl Listing {
    pub async fn next_page(&mut self) -> Result<Option<Vec<Vec<u8>>>, Error> {
        let page = match self {
            Self::Local(listing) => listing.next_page().await?,
            Self::Shared(listing) => listing.next_page().await?,
        };
        Ok(Some(page).filter(|page| !page.is_empty()))
    }
}

impl Storage {
    /// Opens `fleets.sqlite` in `folder`.
    pub fn local(folder: &Path) -> Result<Self, Error> {
        Ok(Self(Backend::Local(sqlite::Database::open(
            &folder.join("fleets.sqlite"),
        )?)))
    }

    /// Opens the cluster's stream. If there is none yet, it is made, on `replicas` NATS servers.
    pub async fn shared(cluster: &Cluster, replicas: usize) -> Result<Self, Error> {
        Ok(Self(Backend::Shared(
            nats::Stream::open(cluster, replicas).await?.into(),
        )))
    }

    /// Whether other nodes write to it too.
    pub fn is_shared(&self) -> bool {
        matches!(self.0, Backend::Shared(_))
    }

    pub(super) async fn get(&self, key: String) -> Result<Option<Entry>, Error> {
        match &self.0 {
            Backend::Local(database) => database.get(key).await,
            Backend::Shared(stream) => Box::pin(stream.get(&key)).await,
        }
    }

    /// Returns the value and its revision.
    pub(super) async fn get_json<T: DeserializeOwned>(&self, key: String) -> Result<Option<(T, u64)>, Error> {
        match self.get(key).await? {
            Some(entry) => Ok(Some((serde_json::from_slice(&entry.value)?, entry.revision))),
            None => Ok(None),
        }
    }

    /// Returns the new revision, or `None` if the key did not hold what was expected.
    pub(super) async fn put_json(
        &self,
        key: String,
        value: &impl Serialize,
        expect: Expect,
        flush: Flush,
    ) -> Result<Option<u64>, Error> {
        let value = serde_json::to_vec(value)?;
        match &self.0 {
            Backend::Local(database) => database.put(key, value, expect, flush).await,
            Backend::Shared(stream) => Box::pin(stream.put(&key, value, expect)).await,
        }
    }

    pub(super) async fn list(&self, prefix: String) -> Result<Listing, Error> {
        match &self.0 {
            Backend::Local(database) => Ok(Listing::Local(database.list(prefix))),
            Backend::Shared(stream) => Ok(Listing::Shared(Box::pin(stream.list(&prefix)).await?.into())),
        }
    }

    /// Deletes every key under `prefix`.
    pub(super) async fn delete(&self, prefix: String) -> Result<(), Error> {
        match &self.0 {
            Backend::Local(database) => database.delete(prefix).await,
            Backend::Shared(stream) => Box::pin(stream.delete(&prefix)).await,
        }
    }
}
