//! Keeps the packages that a fleet's policy names, in parts.

use farhand_fleet::wire::Response;
use farhand_fleet::{Digest, Fleet, Package};
use farhand_protocol::DeviceId;

use super::client::Client;
use super::storage::{Expect, Flush};
use super::{Failure, Fleets};

fn prefix(fleet: Digest, package: Digest) -> String {
    format!("package.{fleet}.{package}.")
}

fn packages(fleet: &Fleet) -> impl Iterator<Item = &Package> {
    fleet.policy.rollouts.iter().map(|rollout| &rollout.package)
}

impl Fleets {
    pub(super) async fn put_part(
        &self,
        fleet: Digest,
        key: DeviceId,
        package: Digest,
        index: u64,
        base64: String,
    ) -> Result<(), Failure> {
        let open = self.fleet(fleet).await?;
        open.check_administrator(key)?;
        let is_named = packages(&open.current().fleet).any(|it| it.digest == package && index < it.part_count());
        if !is_named || base64.len() > Package::PART_BYTES.div_ceil(3) * 4 {
            return Err(Failure::refused(
                "the policy has no such package; start the update again",
            ));
        }

        let key = format!("{}{index}", prefix(fleet, package));
        self.storage.put_json(key, &base64, Expect::Any, Flush::Now).await?;
        Ok(())
    }

    pub(super) async fn send_part(
        &self,
        client: &mut Client<'_>,
        fleet: Digest,
        package: Digest,
        index: u64,
    ) -> Result<(), Failure> {
        let key = format!("{}{index}", prefix(fleet, package));
        let part = self.storage.get_json(key).await?;
        let (base64, _) = part.ok_or(Failure::refused("it lacks the package; start the update again"))?;
        client.queue(&Response::Part(base64)).await
    }

    pub(super) async fn delete_unused_packages(&self, before: &Fleet, after: &Fleet) -> Result<(), Failure> {
        for package in packages(before) {
            if packages(after).all(|kept| kept.digest != package.digest) {
                self.storage.delete(prefix(before.id, package.digest)).await?;
            }
        }
        Ok(())
    }
}
