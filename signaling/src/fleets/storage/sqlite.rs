//! The store of a single server.

use std::path::Path;
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension, params};
use tokio::sync::Mutex;

use super::entry::{Entry, Expect, Flush, PAGE_BYTES};
use crate::Error;

const MIGRATIONS: [&str; 1] =
    ["CREATE TABLE entries (key TEXT PRIMARY KEY, revision INTEGER NOT NULL, value BLOB NOT NULL)"];

#[derive(Clone)]
pub struct Database(Arc<Mutex<Connection>>);

impl Database {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let connection = farhand_store::sqlite::open(path, "PRAGMA journal_mode = WAL", &MIGRATIONS)?;
        Ok(Self(Arc::new(Mutex::new(connection))))
    }

    /// The lock is taken first, so that thousands of waiting hosts do not each take a thread.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Error> {
        let connection = self.0.clone().lock_owned().await;
        Ok(tokio::task::spawn_blocking(move || work(&connection)).await??)
    }

    pub async fn get(&self, key: String) -> Result<Option<Entry>, Error> {
        self.run(move |db| {
            let query = "SELECT value, revision FROM entries WHERE key = ?";
            let found = db.query_row(query, [key], |row| {
                Ok(Entry {
                    value: row.get(0)?,
                    revision: row.get::<_, i64>(1)? as u64,
                })
            });
            found.optional()
        })
        .await
    }

    pub async fn put(&self, key: String, value: Vec<u8>, expect: Expect, flush: Flush) -> Result<Option<u64>, Error> {
        // No entry has the revision 0.
        let expected = match expect {
            Expect::Any => None,
            Expect::Absent => Some(0),
            Expect::Revision(revision) => Some(revision as i64),
        };
        let statement = "INSERT INTO entries VALUES (?1, 1, ?2) ON CONFLICT DO UPDATE \
            SET revision = revision + 1, value = ?2 WHERE revision = coalesce(?3, revision) RETURNING revision";

        self.run(move |db| {
            db.pragma_update(None, "synchronous", if flush == Flush::Now { "FULL" } else { "NORMAL" })?;
            // A statement that returns rows would not report a commit that fails.
            let transaction = db.unchecked_transaction()?;
            let revision = transaction.query_row(statement, params![key, value, expected], |row| row.get::<_, i64>(0));
            let revision = revision.optional()?;
            transaction.commit()?;
            Ok(revision.map(|revision| revision as u64))
        })
        .await
    }

    pub fn list(&self, prefix: String) -> Listing {
        Listing {
            database: self.clone(),
            end: end_of(&prefix),
            last_key: prefix,
        }
    }

    pub async fn delete(&self, prefix: String) -> Result<(), Error> {
        let range = [prefix.clone(), end_of(&prefix)];
        self.run(move |db| {
            db.execute("DELETE FROM entries WHERE key > ? AND key < ?", range)
                .map(drop)
        })
        .await
    }
}

/// A key that comes after all that have this prefix.
fn end_of(prefix: &str) -> String {
    format!("{prefix}~")
}

pub struct Listing {
    database: Database,
    last_key: String,
    end: String,
}

impl Listing {
    pub async fn next_page(&mut self) -> Result<Vec<Vec<u8>>, Error> {
        let mut last_key = self.last_key.clone();
        let range = [last_key.clone(), self.end.clone()];
        let read = move |db: &Connection| {
            let mut query = db.prepare("SELECT key, value FROM entries WHERE key > ? AND key < ? ORDER BY key")?;
            let mut rows = query.query(range)?;
            let mut page = Vec::new();
            let mut bytes = 0;
            while bytes < PAGE_BYTES
                && let Some(row) = rows.next()?
            {
                let value: Vec<u8> = row.get(1)?;
                last_key = row.get(0)?;
                bytes += value.len();
                page.push(value);
            }
            Ok((page, last_key))
        };

        let (page, last_key) = self.database.run(read).await?;
        self.last_key = last_key;
        Ok(page)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_write_happens_only_as_expected_and_a_prefix_takes_only_its_own_keys() {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::open(&folder.path().join("db")).unwrap();
        let put = async |key: &str, expect| {
            let value = vec![0; PAGE_BYTES];
            database.put(key.into(), value, expect, Flush::Later).await.unwrap()
        };

        assert_eq!(put("log.1.a", Expect::Absent).await, Some(1));
        assert_eq!(put("log.1.a", Expect::Absent).await, None);
        assert_eq!(put("log.1.a", Expect::Revision(1)).await, Some(2));
        assert_eq!(put("log.1.a", Expect::Revision(1)).await, None);
        put("log.1.b", Expect::Any).await;
        put("log.10.a", Expect::Any).await;

        let mut listing = database.list("log.1.".into());
        for length in [1, 1, 0] {
            assert_eq!(listing.next_page().await.unwrap().len(), length);
        }

        database.delete("log.1.".into()).await.unwrap();
        assert!(database.get("log.1.b".into()).await.unwrap().is_none());
        assert!(database.get("log.10.a".into()).await.unwrap().is_some());
    }
}
