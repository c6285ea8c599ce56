//! Records which nodes are running, so that the hosts of one that has died count as offline.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use farhand_fleet::{HostRecord, time};

use super::storage::{Expect, Flush};
use super::{Failure, Fleets};

const INTERVAL: Duration = Duration::from_secs(5);
/// A node that has not written for this many seconds has died.
const TIMEOUT: i64 = 15;

/// When each node was last known to run.
pub struct Liveness {
    last_written: HashMap<String, i64>,
    own_name: String,
    is_cluster: bool,
}

impl Liveness {
    /// Sets whether a host that was last connected to `node` is online, and when it was last seen.
    pub fn fill_in(&self, record: &mut HostRecord, node: Option<&str>, now: i64) {
        let last_written = node.and_then(|node| self.last_written.get(node)).copied();
        let is_at_other_node = self.is_cluster && last_written.is_some_and(|time| now - time <= TIMEOUT);

        record.is_online = node == Some(&self.own_name) || is_at_other_node;
        record.last_seen = if record.is_online {
            Some(now)
        } else {
            record.last_seen.max(last_written)
        };
    }
}

impl Fleets {
    pub(super) async fn record_liveness(self: Arc<Self>) {
        loop {
            tokio::time::sleep(INTERVAL).await;
            if !self.fleets_with_hosts().is_empty() {
                self.write_liveness().await;
            }
        }
    }

    pub(super) async fn write_liveness(&self) {
        let key = format!("node.{}", self.node_name);
        let value = (&self.node_name, time::now());
        if let Err(error) = self.storage.put_json(key, &value, Expect::Any, Flush::Later).await {
            log::warn!("the hosts at this node may be listed as offline: {error}");
        }
    }

    pub(super) async fn liveness(&self) -> Result<Liveness, Failure> {
        let mut last_written = HashMap::new();
        let mut listing = self.storage.list("node.".to_owned()).await?;
        while let Some(values) = listing.next_page().await? {
            for value in values {
                let (name, time) = serde_json::from_slice(&value)?;
                last_written.insert(name, time);
            }
        }

        Ok(Liveness {
            last_written,
            own_name: self.node_name.clone(),
            is_cluster: self.storage.is_shared(),
        })
    }
}
