//! Keeps the encrypted copies of the hosts' logs, by the day on which they arrive.
//!
//! A host can only add to its copy, and only so much a day. So a stolen one can neither change its past, nor push it out.

use std::sync::Arc;
use std::time::Duration;

use farhand_fleet::audit::{Batch, Position};
use farhand_fleet::time::{self, DAY};
use farhand_fleet::wire::Response;
use farhand_fleet::{Digest, Signed};
use farhand_protocol::{DeviceId, HostId};
use serde::{Deserialize, Serialize};

use super::client::Client;
use super::hosts::AttachedHost;
use super::storage::{Expect, Flush};
use super::{Failure, Fleets};
use crate::lock;

/// That is about 50,000 rows.
const MAX_BYTES_A_DAY: usize = 16_000_000;
/// On a public server a fleet may be a stranger's, so all its hosts together have a limit too.
const MAX_PUBLIC_BYTES_A_DAY: usize = 100_000_000;
const DELETE_INTERVAL: Duration = Duration::from_secs(6 * 3600);

/// Where a host's copy ends, and how much it has sent on one day.
#[derive(Serialize, Deserialize)]
struct LogEnd {
    last: Position,
    day: i64,
    bytes: usize,
}

fn end_key(host: &AttachedHost) -> String {
    format!("log-end.{}.{}", host.fleet.id, host.id)
}

fn day_prefix(fleet: Digest, day: i64) -> String {
    format!("log.{fleet}.{day}.")
}

impl Fleets {
    pub(super) async fn send_log_end(&self, client: &mut Client<'_>, host: &AttachedHost) -> Result<(), Failure> {
        match self.storage.get_json::<LogEnd>(end_key(host)).await? {
            Some((end, _)) => client.queue(&Response::LogEnd(end.last)).await,
            None => Ok(()),
        }
    }

    /// The batch is on the disk when this returns.
    pub(super) async fn append_log(&self, host: &AttachedHost, batch: Signed<Batch>) -> Result<(), Failure> {
        host.check_signer(batch.signer)?;
        let last = batch.open_unverified()?.last;
        let day = time::now() / DAY;

        let before = self.storage.get_json::<LogEnd>(end_key(host)).await?;
        let bytes_before = before.filter(|(end, _)| end.day == day).map_or(0, |(end, _)| end.bytes);
        let bytes = bytes_before + batch.size();
        if batch.size() > Batch::MAX_BYTES || bytes > MAX_BYTES_A_DAY || !self.count_for_fleet(host, day, batch.size())
        {
            return Err(Failure::refused(
                "this host or its fleet has sent its limit of log rows for today; the rest follows tomorrow",
            ));
        }

        let key = format!(
            "{}{}.{}",
            day_prefix(host.fleet.id, day),
            host.id,
            batch.digest().short()
        );
        self.storage.put_json(key, &batch, Expect::Absent, Flush::Now).await?;

        // If this is lost, the host sends the same rows again, and the reader drops the second copy.
        let end = LogEnd { last, day, bytes };
        self.storage
            .put_json(end_key(host), &end, Expect::Any, Flush::Later)
            .await?;
        Ok(())
    }

    /// Counts bytes against the fleet's limit for the day, and returns whether they are within it.
    fn count_for_fleet(&self, host: &AttachedHost, day: i64, bytes: usize) -> bool {
        let mut counted = lock(&host.fleet.log_bytes);
        let before = if counted.0 == day { counted.1 } else { 0 };
        *counted = (day, before.saturating_add(bytes));
        self.limits.is_private || counted.1 <= MAX_PUBLIC_BYTES_A_DAY
    }

    pub(super) async fn read_log(
        &self,
        client: &mut Client<'_>,
        fleet: Digest,
        key: DeviceId,
        since: i64,
        host: Option<HostId>,
    ) -> Result<(), Failure> {
        self.fleet(fleet).await?.check_administrator(key)?;

        // A host's clock may be ahead, and so its rows may have arrived on the day before.
        let today = time::now() / DAY;
        let first_day = (since / DAY - 1).max(today - i64::from(self.limits.log_days));
        for day in first_day..=today {
            let prefix = day_prefix(fleet, day) + &host.map(|host| format!("{host}.")).unwrap_or_default();
            let mut listing = self.storage.list(prefix).await?;
            while let Some(values) = listing.next_page().await? {
                for value in values {
                    client.queue(&Response::Batch(serde_json::from_slice(&value)?)).await?;
                }
            }
        }
        Ok(())
    }

    pub(super) async fn delete_old_logs(self: Arc<Self>) {
        loop {
            if let Err(failure) = self
                .delete_logs_before(time::now() / DAY - i64::from(self.limits.log_days))
                .await
            {
                log::warn!("the old copies of logs have not been deleted: {failure:?}");
            }
            tokio::time::sleep(DELETE_INTERVAL).await;
        }
    }

    async fn delete_logs_before(&self, first_kept_day: i64) -> Result<(), Failure> {
        for fleet in self.stored_fleets().await? {
            let key = format!("log-start.{fleet}");
            let start = self.storage.get_json::<i64>(key.clone()).await?;
            for day in start.map_or(first_kept_day, |(day, _)| day)..first_kept_day {
                self.storage.delete(day_prefix(fleet, day)).await?;
            }
            self.storage
                .put_json(key, &first_kept_day, Expect::Any, Flush::Later)
                .await?;
        }
        Ok(())
    }
}
