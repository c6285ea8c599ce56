//! One row of the audit log, and the proved identity in it.

use farhand_protocol::DeviceId;
use jiff::Timestamp;
use rusqlite::Row;
use serde::{Deserialize, Serialize};

#[derive(Serialize)]
pub struct Event {
    pub id: i64,
    pub ts: String,
    pub event_type: String,
    /// The caller's address, or `local`.
    pub host_id: String,
    pub viewer_id: Option<String>,
    pub detail: String,
    pub(super) row_hash: String,
    #[serde(flatten)]
    pub identity: Identity,
}

/// What a caller has proved. It is empty for one who has proved nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Identity {
    /// The name that the fleet or the list of paired devices has for the caller. A shared secret names nobody.
    pub who: Option<String>,
    /// The kind of proof, as in `token`, `code` or `paired-device`.
    pub credential: Option<String>,
    /// The start of the key that the caller has proved.
    pub key: Option<String>,
}

impl Identity {
    pub fn by_secret(credential: &str) -> Self {
        Self {
            credential: Some(credential.to_owned()),
            ..Self::default()
        }
    }

    pub fn by_key(credential: &str, who: &str, key: DeviceId) -> Self {
        Self {
            who: Some(who.to_owned()),
            credential: Some(credential.to_owned()),
            key: Some(key.to_string()),
        }
    }

    /// Describes it as in `ada (fleet-key)`, or `token`.
    pub fn describe(&self) -> Option<String> {
        let credential = self.credential.as_ref()?;
        Some(match &self.who {
            Some(who) => format!("{who} ({credential})"),
            None => credential.clone(),
        })
    }
}

impl Event {
    pub fn new(kind: &str, source: String, viewer: Option<u64>, detail: String) -> Self {
        Self {
            id: 0,
            ts: format_time(Timestamp::now()),
            event_type: kind.to_owned(),
            host_id: source,
            viewer_id: viewer.map(|number| number.to_string()),
            detail,
            row_hash: String::new(),
            identity: Identity::default(),
        }
    }

    pub(super) fn read(row: &Row<'_>) -> rusqlite::Result<Self> {
        let (id, ts, event_type, host_id, viewer_id, detail, row_hash, who, credential, key) = row.try_into()?;
        Ok(Self {
            id,
            ts,
            event_type,
            host_id,
            viewer_id,
            detail,
            row_hash,
            identity: Identity { who, credential, key },
        })
    }

    /// The row's time, in microseconds since 1970.
    pub fn microseconds(&self) -> i64 {
        self.ts.parse().map_or(0, Timestamp::as_microsecond)
    }
}

/// Times in this form sort as text.
pub(super) fn format_time(time: Timestamp) -> String {
    time.strftime("%Y-%m-%dT%H:%M:%S%.6f+00:00").to_string()
}
