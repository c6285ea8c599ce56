//! A fleet's charters and policy, verified, and the rule for taking a later version of them.

use farhand_protocol::{DeviceId, DeviceKey};
use serde::{Deserialize, Serialize};

use crate::charter::Charter;
use crate::error::Error;
use crate::link::Pin;
use crate::policy::{Grant, Invitation, Policy, Subject};
use crate::sealed::Keyring;
use crate::signed::{Digest, Signed};
use crate::time::{self, DAY};

/// With the charters, this stays within the megabyte that NATS takes by default.
pub const MAX_POLICY_BYTES: usize = 400_000;
pub const KEYRING_CONTEXT: &str = "keyring";

/// The charters and the policy, as they are sent and stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bundle {
    pub charters: Vec<Signed<Charter>>,
    pub policy: Signed<Policy>,
}

/// A bundle whose signatures have been verified. That shows nothing until it has been compared with a [`Pin`], or with
/// the version that was known before.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Bundle", into = "Bundle")]
pub struct Fleet {
    pub id: Digest,
    /// The policy's hash.
    pub revision: Digest,
    pub charter: Charter,
    pub policy: Policy,
    pub bundle: Bundle,
}

impl TryFrom<Bundle> for Fleet {
    type Error = Error;

    fn try_from(bundle: Bundle) -> Result<Self, Error> {
        let charter = Charter::verify_chain(&bundle.charters)?;
        let policy = bundle.policy.open()?;

        let is_current = Some(policy.charter) == bundle.charters.last().map(Signed::digest);
        if !is_current || charter.administrator(bundle.policy.signer).is_none() {
            return Err(Error::Forged("a policy that no administrator has signed"));
        }
        // A stolen key must not be able to use up the version numbers. This bound grows each second.
        let max_version = time::now().max(0).saturating_add(DAY) as u64;
        if policy.version > max_version || bundle.policy.size() > MAX_POLICY_BYTES {
            return Err(Error::Forged("a policy that is beyond the limits"));
        }

        Ok(Self {
            id: bundle.charters[0].digest(),
            revision: bundle.policy.digest(),
            charter,
            policy,
            bundle,
        })
    }
}

impl From<Fleet> for Bundle {
    fn from(fleet: Fleet) -> Self {
        fleet.bundle
    }
}

impl Fleet {
    pub fn pin(&self) -> Pin {
        Pin {
            fleet: self.id,
            charter: self.policy.charter,
        }
    }

    /// Checks that this is the pinned fleet, with the pinned administrators or those whom they have appointed.
    pub fn check_pin(&self, pin: Pin) -> Result<(), Error> {
        let has_charter = self.bundle.charters.iter().any(|signed| signed.digest() == pin.charter);
        if self.id != pin.fleet {
            return Err(Error::Forged("another fleet's policy"));
        }
        if !has_charter {
            return Err(Error::Forged("a policy of former administrators"));
        }
        Ok(())
    }

    /// Checks that this is `known`, descends from it, or comes from its recovery key.
    ///
    /// A higher version is not enough. A server could hide a revocation from a second administrator, whose next changes
    /// would then undo it.
    pub fn check_follows(&self, known: &Self) -> Result<(), Error> {
        // A thief may have given this machine a branch of their own, which the recovery has never seen.
        let is_new_recovery = |signed: &Signed<Charter>| {
            signed.signer == known.charter.recovery_key
                && known.bundle.charters.iter().all(|it| it.digest() != signed.digest())
        };
        if self.id == known.id && self.bundle.charters.iter().any(is_new_recovery) {
            return Ok(());
        }

        if self.id == known.id && self.policy.version < known.policy.version {
            return Err(Error::Older);
        }
        self.check_pin(known.pin())?;

        let is_descendant = match (self.policy.version - known.policy.version).checked_sub(1) {
            None => self.revision == known.revision,
            Some(distance) => {
                let ancestor = usize::try_from(distance)
                    .ok()
                    .and_then(|at| self.policy.ancestors.get(at));
                ancestor.is_none_or(|ancestor| *ancestor == known.revision.short())
            }
        };
        if is_descendant { Ok(()) } else { Err(Error::Forked) }
    }

    pub fn is_administrator(&self, key: DeviceId) -> bool {
        self.charter.administrator(key).is_some()
    }

    pub fn invitation(&self, key: DeviceId) -> Option<&Invitation> {
        self.policy.invitations.iter().find(|invitation| invitation.key == key)
    }

    /// A grant's name, with the key, the address or the team's members that it stands for.
    pub fn describe_subject(&self, grant: &Grant) -> String {
        let name = &grant.name;
        match grant.subject.parse() {
            Ok(Subject::Key(key)) => format!("{name} ({key})"),
            Ok(Subject::Team(team)) => {
                let members = self.policy.teams.get(&team).into_iter().flatten();
                let names: Vec<&str> = members.map(|member| member.name.as_str()).collect();
                format!("{name} ({})", names.join(", "))
            }
            _ if grant.subject.ends_with(name) => name.clone(),
            _ => format!("{name} ({})", grant.subject),
        }
    }

    /// The log keys, if `key` is an administrator's or the recovery key.
    pub fn log_keys(&self, key: &DeviceKey) -> Option<Keyring> {
        let own = Keyring::from([(key.id(), key.clone())]);
        let mut keyrings = self.policy.keyrings.iter();
        let keys: Vec<DeviceKey> = keyrings.find_map(|sealed| sealed.open(&own, KEYRING_CONTEXT))?;
        Some(keys.into_iter().map(|key| (key.id(), key)).collect())
    }

    /// A warning, from the time when only a third of the policy's lifetime is left.
    pub fn expiry_warning(&self, now: i64) -> Option<String> {
        let Policy { expires, lifetime, .. } = self.policy;
        let at = time::local(expires);
        let state = if now >= expires {
            format!("has expired at {at}, and admits nobody")
        } else if expires.saturating_sub(now) < lifetime / 3 {
            format!("expires at {at}, and then admits nobody")
        } else {
            return None;
        };
        Some(format!(
            "the fleet's policy {state}; an administrator renews it with `farhand-viewer fleet renew`"
        ))
    }
}
