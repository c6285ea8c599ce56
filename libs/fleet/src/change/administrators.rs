//! The changes that need a new charter.

use farhand_protocol::{DeviceId, DeviceKey};

use super::Draft;
use crate::charter::{Administrator, MAX_ADMINISTRATORS, MAX_CHARTERS_BY_ADMINISTRATORS};
use crate::fleet::{Fleet, MAX_POLICY_BYTES};
use crate::names;
use crate::policy::{Policy, RolloutState, Subject};
use crate::signed::Signed;

/// That is enough for two keyrings with a log key for each charter.
const ROOM_FOR_KEYRINGS: usize = 25_000;

impl Draft<'_> {
    pub(super) fn add_administrator(&mut self, key: DeviceId, name: &str, before: &Fleet) -> Result<String, String> {
        let name = self.appoint(key, name)?;
        let remark = self.sign_charter(self.key, before)?;
        Ok(format!("{name} is an administrator.{remark}"))
    }

    /// With `new_key`, the administrator stays under that key.
    pub(super) fn remove_administrator(
        &mut self,
        name: &str,
        new_key: Option<DeviceId>,
        before: &Fleet,
    ) -> Result<String, String> {
        let mut administrators = self.charter.administrators.iter();
        let index = administrators.position(|administrator| administrator.name == name.trim());
        let index = index.ok_or(format!(
            "no administrator is called {name:.80}; see `farhand-viewer fleet show`"
        ))?;

        let removed = self.charter.administrators.remove(index);
        if removed.key == self.key.id() {
            return Err("a device cannot remove itself; add another administrator, and do this from there".to_owned());
        }
        let mut summary = match new_key {
            Some(key) => format!("{} has a new key.", self.appoint(key, name)?),
            None => format!("{name} is no longer an administrator."),
        };

        summary += self.forget(&[removed]);
        summary += self.sign_charter(self.key, before)?;
        Ok(summary)
    }

    pub(super) fn recover(
        &mut self,
        name: &str,
        recovery_key: &DeviceKey,
        next_recovery_key: DeviceId,
        before: &Fleet,
    ) -> Result<String, String> {
        if recovery_key.id() != self.charter.recovery_key {
            return Err("that is not this fleet's recovery key; use the one that was printed last".to_owned());
        }

        let former = std::mem::take(&mut self.charter.administrators);
        self.appoint(self.key.id(), name)?;
        self.charter.recovery_key = next_recovery_key;
        // Hosts may hold versions that a thief has signed.
        self.policy.ancestors.clear();

        let mut summary =
            "This device is the only administrator. Check the grants with `farhand-viewer fleet show`.".to_owned();
        summary += self.make_room(recovery_key);
        summary += self.forget(&former);
        summary += self.sign_charter(recovery_key, before)?;
        Ok(summary)
    }

    /// A thief may have filled the policy, so that the new keyrings would not fit. Returns a remark.
    fn make_room(&mut self, key: &DeviceKey) -> &'static str {
        self.policy.keyrings.clear();
        if Signed::new(&self.policy, key).size() + ROOM_FOR_KEYRINGS <= MAX_POLICY_BYTES {
            return "";
        }

        self.policy = Policy {
            version: self.policy.version,
            ..Policy::empty(format!("{:.25}", self.policy.name), self.policy.log_key)
        };
        " The policy was full, and is now empty. Its hosts must join again."
    }

    /// Returns the name as it is stored.
    fn appoint(&mut self, key: DeviceId, name: &str) -> Result<String, String> {
        let name = names::parse_person(name)?;
        let administrators = &mut self.charter.administrators;
        if let Some(known) = administrators.iter().find(|it| it.key == key || it.name == name) {
            return Err(format!(
                "{} is an administrator already; give another key and another name",
                known.name
            ));
        }
        if administrators.len() >= MAX_ADMINISTRATORS {
            return Err(format!(
                "a fleet has at most {MAX_ADMINISTRATORS} administrators; remove one"
            ));
        }

        administrators.push(Administrator {
            name: name.clone(),
            key,
        });
        Ok(name)
    }

    /// Ends what former administrators could still use, and returns a remark on that.
    fn forget(&mut self, former: &[Administrator]) -> &'static str {
        let subjects: Vec<_> = former.iter().map(|it| Subject::Key(it.key).to_string()).collect();
        self.policy.grants.retain(|grant| !subjects.contains(&grant.subject));
        for members in self.policy.teams.values_mut() {
            members.retain(|member| !subjects.contains(&member.subject));
        }
        for invitation in &mut self.policy.invitations {
            invitation.is_closed = true;
        }
        for rollout in &mut self.policy.rollouts {
            rollout.state = RolloutState::Stopped;
        }
        " The old key's grants are gone, all invitations are closed, and all roll-outs are stopped."
    }

    /// Adds the charter to the chain, and changes the log key. Returns a remark, which is empty if all is well.
    fn sign_charter(&mut self, key: &DeviceKey, before: &Fleet) -> Result<&'static str, String> {
        if key.id() != before.charter.recovery_key && self.charters.len() >= MAX_CHARTERS_BY_ADMINISTRATORS {
            return Err(format!(
                "the administrators have changed {MAX_CHARTERS_BY_ADMINISTRATORS} times, which is the limit; start a \
                 new fleet"
            ));
        }
        self.charter.previous = Some(before.policy.charter);
        self.charters.push(Signed::new(&self.charter, key));

        let former_keys = before.log_keys(key).filter(|keys| keys.len() <= self.charters.len());
        let remark = match former_keys {
            Some(_) => "",
            None => " The policy had no usable log keys, so older rows of the log cannot be read.",
        };
        self.replace_log_key(former_keys.unwrap_or_default().into_values().collect())
            .map_err(|error| error.to_string())?;
        Ok(remark)
    }
}
