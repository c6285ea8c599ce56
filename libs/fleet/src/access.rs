//! Decides what the policy lets one caller do on one host.

use farhand_protocol::{DeviceId, Permissions};
use serde::{Deserialize, Serialize};

use crate::fleet::Fleet;
use crate::names;
use crate::policy::{Grant, Subject};
use crate::time;

/// Someone who has proved that they hold `key`.
#[derive(Clone, Debug)]
pub struct Caller {
    pub key: DeviceId,
    pub signed_in: Option<SignedIn>,
}

/// What a verified ID token says.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignedIn {
    pub issuer: String,
    pub client_id: String,
    /// The provider's own name for the person.
    pub subject: String,
    /// In lower case. A grant needs an address that the provider has verified, and a revocation does not.
    pub email: Option<String>,
    pub is_email_verified: bool,
    pub groups: Vec<String>,
    pub issued: i64,
}

impl SignedIn {
    pub fn name(&self) -> &str {
        self.verified_email().unwrap_or(&self.subject)
    }

    pub fn verified_email(&self) -> Option<&str> {
        self.email.as_deref().filter(|_| self.is_email_verified)
    }
}

/// How a caller has got their access.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Credential {
    Administrator,
    Key,
    SignIn,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Access {
    /// The caller's name in the policy, or at the identity provider.
    pub who: String,
    pub credential: Credential,
    pub permissions: Permissions,
    /// Those of `permissions` for which the host's user need not be asked.
    pub unasked: Permissions,
}

impl Access {
    pub fn needs_consent(&self) -> bool {
        self.permissions != self.unasked
    }
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Denial {
    #[error("the fleet's policy has expired; have an administrator run `farhand-viewer fleet renew`")]
    PolicyExpired,
    #[error("the grant has expired; ask an administrator of the fleet for a new one")]
    GrantExpired,
    #[error("the sign-in has ended; run `farhand-viewer login`")]
    SignInEnded,
    #[error("the fleet grants this device no access to the host; ask an administrator")]
    NoGrant,
}

impl Fleet {
    /// What `caller` may do on a host that has these `tags`. Several grants add up.
    pub fn access(&self, caller: &Caller, tags: &[String], now: i64) -> Result<Access, Denial> {
        if now >= self.policy.expires {
            return Err(Denial::PolicyExpired);
        }
        if let Some(administrator) = self.charter.administrator(caller.key) {
            return Ok(Access {
                who: administrator.name.clone(),
                credential: Credential::Administrator,
                permissions: Permissions::all(),
                unasked: Permissions::all(),
            });
        }

        let signed_in = caller.signed_in.as_ref().filter(|it| self.is_current(it, now));
        let mut denial = if signed_in.is_none() && caller.signed_in.is_some() {
            Denial::SignInEnded
        } else {
            Denial::NoGrant
        };

        let mut identity = None;
        let mut allowed = Vec::new();
        let mut unasked = Vec::new();
        let applies = |grant: &&Grant| grant.unknown_restrictions.is_empty() && names::selects(&grant.tags, tags);
        for grant in self.policy.grants.iter().filter(applies) {
            let Some(matched) = self.identify(&grant.subject, &grant.name, caller.key, signed_in) else {
                continue;
            };
            if grant.expires.is_some_and(|expires| now >= expires) {
                denial = Denial::GrantExpired;
                continue;
            }

            identity.get_or_insert(matched);
            allowed.extend(grant.allow.iter().cloned());
            if !grant.ask {
                unasked.extend(grant.allow.iter().cloned());
            }
        }

        let permissions = Permissions::from(allowed);
        match identity {
            Some((who, credential)) if permissions.iter().next().is_some() => Ok(Access {
                who,
                credential,
                permissions,
                unasked: unasked.into(),
            }),
            _ => Err(denial),
        }
    }

    /// The name of `key`, if it is an administrator's, or is in a grant or a team.
    pub fn name_of(&self, key: DeviceId) -> Option<&String> {
        let subject = Subject::Key(key).to_string();
        let named = self.policy.people().find(|(_, other)| **other == subject);
        let administrator = self.charter.administrator(key).map(|it| &it.name);
        administrator.or(named.map(|(name, _)| name))
    }

    /// The name that `key` has, or had until it was revoked.
    pub fn last_name_of(&self, key: DeviceId) -> Option<&String> {
        let revoked = self.policy.revoked.iter().find(|(other, _)| *other == key);
        self.name_of(key).or(revoked.map(|(_, name)| name))
    }

    /// Whether a sign-in is from the policy's provider, is recent enough, and has not been revoked.
    pub fn is_current(&self, signed_in: &SignedIn, now: i64) -> bool {
        let Some(provider) = &self.policy.provider else {
            return false;
        };
        let signed_out = signed_in.email.as_ref().and_then(|it| self.policy.signed_out.get(it));

        provider.issuer == signed_in.issuer
            && provider.client_id == signed_in.client_id
            && now < signed_in.issued.saturating_add(provider.session)
            && signed_in.issued < now.saturating_add(time::HOUR)
            && signed_out.is_none_or(|&time| signed_in.issued > time)
    }

    /// Returns the caller's name and credential, if `subject` means the caller. `name` is the policy's for `subject`.
    fn identify(
        &self,
        subject: &str,
        name: &str,
        key: DeviceId,
        signed_in: Option<&SignedIn>,
    ) -> Option<(String, Credential)> {
        let (kind, value) = subject.split_once(':')?;
        if kind == "team" {
            let members = self.policy.teams.get(value)?.iter();
            let mut people = members.filter(|member| !member.subject.starts_with("team:"));
            return people.find_map(|member| self.identify(&member.subject, &member.name, key, signed_in));
        }
        if kind == "key" {
            return (value == names::key_text(key)).then(|| (name.to_owned(), Credential::Key));
        }

        let signed_in = signed_in?;
        let is_match = match kind {
            "email" => signed_in.verified_email() == Some(value),
            "group" => signed_in.groups.iter().any(|group| group == value),
            _ => false,
        };
        is_match.then(|| (signed_in.name().to_owned(), Credential::SignIn))
    }
}
