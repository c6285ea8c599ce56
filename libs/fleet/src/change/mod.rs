//! Makes the next version of a fleet from an administrator's change.

mod administrators;
mod hosts;
mod people;

use farhand_protocol::{DeviceId, DeviceKey, HostId, Permissions};

use crate::charter::{Administrator, Charter};
use crate::error::Error;
use crate::fleet::{Bundle, Fleet, KEYRING_CONTEXT, MAX_POLICY_BYTES};
use crate::host::Host;
use crate::names;
use crate::policy::{Package, Policy, Provider, RolloutState, Subject};
use crate::sealed::Sealed;
use crate::signed::Signed;
use crate::time;

/// A host that is further behind than this cannot tell whether a policy descends from its own.
const MAX_ANCESTORS: usize = 256;

/// What an administrator wants. If another's change comes first, this one is applied again on top of it.
/// Periods are in seconds.
#[derive(Clone)]
pub enum Change {
    Grant {
        subject: Subject,
        name: Option<String>,
        tags: Vec<String>,
        allow: Permissions,
        period: Option<i64>,
        ask: bool,
    },
    /// Without a tag, it takes away all that the name has.
    Revoke {
        name: String,
        tag: Option<String>,
    },
    AddToTeam {
        team: String,
        subject: Subject,
        name: Option<String>,
    },
    RemoveFromTeam {
        team: String,
        name: String,
    },
    SetProvider(Option<Provider>),
    Invite {
        key: DeviceId,
        tags: Vec<String>,
        uses: u32,
        period: i64,
    },
    CloseInvitation {
        id: String,
    },
    EditHost {
        host: Host,
        name: Option<String>,
        tags: Option<Vec<String>>,
    },
    RemoveHost {
        host: Host,
    },
    AddAdministrator {
        key: DeviceId,
        name: String,
    },
    RemoveAdministrator {
        name: String,
    },
    ReplaceAdministrator {
        name: String,
        key: DeviceId,
    },
    /// Makes this device the only administrator.
    Recover {
        name: String,
        recovery_key: DeviceKey,
        next_recovery_key: DeviceId,
    },
    Renew {
        lifetime: Option<i64>,
    },
    /// Makes a version that follows every version up to `above`, whatever those have said.
    Supersede {
        above: u64,
    },
    StartRollout {
        package: Package,
        tags: Vec<String>,
    },
    AdvanceRollout {
        id: u64,
        last_host: Option<HostId>,
        state: RolloutState,
    },
    StopRollouts,
}

/// The next version of a fleet, before it is signed.
struct Draft<'a> {
    key: &'a DeviceKey,
    now: i64,
    charters: Vec<Signed<Charter>>,
    charter: Charter,
    policy: Policy,
}

impl Fleet {
    /// Makes a fleet whose only administrator is `key`, under `own_name`.
    pub fn create(
        name: &str,
        key: &DeviceKey,
        own_name: &str,
        recovery_key: DeviceId,
        now: i64,
    ) -> Result<Self, Error> {
        let administrator = Administrator {
            name: names::parse_person(own_name).map_err(Error::Usage)?,
            key: key.id(),
        };
        let charter = Charter {
            previous: None,
            administrators: vec![administrator],
            recovery_key,
        };
        let policy = Policy::empty(names::parse_person(name).map_err(Error::Usage)?, key.id());

        let mut draft = Draft {
            key,
            now,
            charters: vec![Signed::new(&charter, key)],
            charter,
            policy,
        };
        draft.replace_log_key(Vec::new())?;
        draft.sign()
    }

    /// Returns the next version, which `key` has signed, and a sentence that says what has changed.
    pub fn apply(&self, change: &Change, key: &DeviceKey, now: i64) -> Result<(Self, String), Error> {
        if !self.is_administrator(key.id()) && !matches!(change, Change::Recover { .. }) {
            return Err(Error::NotAdministrator);
        }

        let mut policy = self.policy.clone();
        policy.version += 1;
        policy.ancestors.insert(0, self.revision.short());
        policy.ancestors.truncate(MAX_ANCESTORS);
        let mut draft = Draft {
            key,
            now,
            charters: self.bundle.charters.clone(),
            charter: self.charter.clone(),
            policy,
        };

        let summary = draft.apply(change.clone(), self).map_err(Error::Usage)?;
        Ok((draft.sign()?, summary))
    }
}

impl Draft<'_> {
    fn apply(&mut self, change: Change, before: &Fleet) -> Result<String, String> {
        match change {
            Change::Grant {
                subject,
                name,
                tags,
                allow,
                period,
                ask,
            } => self.grant(&subject, name, &tags, allow, period, ask),
            Change::Revoke { name, tag: None } => self.revoke(&name),
            Change::Revoke { name, tag: Some(tag) } => self.revoke_tag(&name, &tag),
            Change::AddToTeam { team, subject, name } => self.add_to_team(&team, &subject, name),
            Change::RemoveFromTeam { team, name } => self.remove_from_team(&team, &name),
            Change::SetProvider(provider) => Ok(self.set_provider(provider)),
            Change::Invite {
                key,
                tags,
                uses,
                period,
            } => self.invite(key, &tags, uses, period),
            Change::CloseInvitation { id } => self.close_invitation(&id),
            Change::EditHost { host, name, tags } => self.edit_host(host, name, tags),
            Change::RemoveHost { host } => Ok(self.remove_host(&host)),
            Change::AddAdministrator { key, name } => self.add_administrator(key, &name, before),
            Change::RemoveAdministrator { name } => self.remove_administrator(&name, None, before),
            Change::ReplaceAdministrator { name, key } => self.remove_administrator(&name, Some(key), before),
            Change::Recover {
                name,
                recovery_key,
                next_recovery_key,
            } => self.recover(&name, &recovery_key, next_recovery_key, before),
            Change::Renew { lifetime } => {
                self.policy.lifetime = lifetime.unwrap_or(self.policy.lifetime);
                Ok(format!("The policy is valid until {}.", time::local(self.expiry())))
            }
            Change::Supersede { above } => {
                self.policy.version = self.policy.version.max(above.saturating_add(1));
                self.policy.ancestors.clear();
                Ok("This policy now replaces any other version.".to_owned())
            }
            Change::StartRollout { package, tags } => self.start_rollout(package, &tags),
            Change::AdvanceRollout { id, last_host, state } => self.advance_rollout(id, last_host, state),
            Change::StopRollouts => self.stop_rollouts(),
        }
    }

    fn expiry(&self) -> i64 {
        self.now.saturating_add(self.policy.lifetime)
    }

    /// Has hosts encrypt to a new log key, and gives that and `former_keys` to the charter's keys.
    fn replace_log_key(&mut self, mut former_keys: Vec<DeviceKey>) -> Result<(), Error> {
        let log_key = DeviceKey::generate();
        self.policy.log_key = log_key.id();
        former_keys.push(log_key);

        let administrators = self
            .charter
            .administrators
            .iter()
            .map(|administrator| administrator.key);
        let keyrings: Option<_> = administrators
            .chain([self.charter.recovery_key])
            .map(|reader| Sealed::new(&former_keys, reader, KEYRING_CONTEXT))
            .collect();
        self.policy.keyrings = keyrings.ok_or(Error::usage("an administrator's key is damaged; copy it again"))?;
        Ok(())
    }

    fn sign(mut self) -> Result<Fleet, Error> {
        self.policy.expires = self.expiry();
        self.policy.charter = self.charters.last().map(Signed::digest).unwrap_or_default();

        let policy = Signed::new(&self.policy, self.key);
        if policy.size() > MAX_POLICY_BYTES {
            return Err(Error::usage(format_args!(
                "the policy would have more than {MAX_POLICY_BYTES} bytes; revoke some grants, and grant to groups"
            )));
        }
        Fleet::try_from(Bundle {
            charters: self.charters,
            policy,
        })
    }
}
