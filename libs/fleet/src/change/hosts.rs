//! The changes to invitations, hosts and roll-outs.

use farhand_protocol::{DeviceId, HostId};

use super::Draft;
use crate::host::Host;
use crate::policy::{Invitation, Package, Rollout, RolloutState};
use crate::{names, time};

/// The server keeps the package of each roll-out in the policy.
const MAX_ROLLOUTS: usize = 8;

impl Draft<'_> {
    pub(super) fn invite(&mut self, key: DeviceId, tags: &[String], uses: u32, period: i64) -> Result<String, String> {
        if uses == 0 {
            return Err("an invitation needs at least one use; give a higher number".to_owned());
        }

        let expires = self.now.saturating_add(period);
        self.policy.invitations.push(Invitation {
            key,
            tags: names::parse_tags(tags)?,
            expires,
            uses,
            is_closed: false,
        });

        Ok(format!(
            "Up to {} can join by the invitation {key} until {}. Keep its link secret.",
            names::count(uses as usize, "host"),
            time::local(expires)
        ))
    }

    pub(super) fn close_invitation(&mut self, id: &str) -> Result<String, String> {
        let mut invitations = self.policy.invitations.iter_mut();
        let invitation = invitations.find(|invitation| invitation.key.to_string().eq_ignore_ascii_case(id.trim()));
        let invitation = invitation.ok_or(format!(
            "there is no invitation {id:.80}; see `farhand-viewer fleet show`"
        ))?;

        invitation.is_closed = true;
        Ok("No more hosts can join by that invitation. Those that have joined stay.".to_owned())
    }

    pub(super) fn edit_host(
        &mut self,
        mut host: Host,
        name: Option<String>,
        tags: Option<Vec<String>>,
    ) -> Result<String, String> {
        let changes = self.policy.hosts.entry(host.key()).or_default();
        if let Some(name) = name {
            host.name = names::parse_host(&name)?;
            changes.name = Some(host.name.clone());
        }
        if let Some(mut tags) = tags {
            tags.retain(|tag| !tag.is_empty());
            host.tags = names::parse_tags(&tags)?;
            changes.tags = Some(host.tags.clone());
        }
        Ok(format!(
            "The host {} is called {}, and has the tags [{}].",
            host.identity.id,
            host.name,
            host.tags.join(", ")
        ))
    }

    pub(super) fn remove_host(&mut self, host: &Host) -> String {
        self.policy.hosts.entry(host.key()).or_default().is_removed = true;
        format!(
            "{} ({}) has been removed, and its key cannot join again. Its log stays.",
            host.name, host.identity.id
        )
    }

    pub(super) fn start_rollout(&mut self, package: Package, tags: &[String]) -> Result<String, String> {
        let tags = names::parse_selection(tags)?;
        let mut summary = format!("Version {} goes to {} in stages.", package.version, tags.join(", "));

        let rollouts = &mut self.policy.rollouts;
        rollouts.retain(|rollout| rollout.tags != tags || rollout.package.system != package.system);
        if rollouts.len() >= MAX_ROLLOUTS {
            let oldest = rollouts.remove(0);
            summary += &format!(
                " Hosts that have missed version {} no longer get it.",
                oldest.package.version
            );
        }

        rollouts.push(Rollout {
            id: self.policy.version,
            package,
            tags,
            started: self.now,
            last_host: None,
            state: RolloutState::Running,
        });
        Ok(summary)
    }

    pub(super) fn advance_rollout(
        &mut self,
        id: u64,
        last_host: Option<HostId>,
        state: RolloutState,
    ) -> Result<String, String> {
        let mut rollouts = self.policy.rollouts.iter_mut();
        let rollout = rollouts.find(|rollout| rollout.id == id && rollout.state == RolloutState::Running);
        let rollout =
            rollout.ok_or("an administrator has stopped or replaced the roll-out; start it again if need be")?;

        rollout.last_host = last_host.or(rollout.last_host);
        rollout.state = state;
        Ok(String::new())
    }

    pub(super) fn stop_rollouts(&mut self) -> Result<String, String> {
        let rollouts = &mut self.policy.rollouts;
        if rollouts.iter().all(|rollout| rollout.state == RolloutState::Stopped) {
            return Err("no update is being rolled out; see `farhand-viewer fleet show`".to_owned());
        }

        for rollout in rollouts {
            rollout.state = RolloutState::Stopped;
        }
        Ok("No more hosts will start an update.".to_owned())
    }
}
