//! The policy, which an administrator signs: who may do what on which hosts.
//!
//! A release keeps the fields that it does not know, so that an older administrator's change loses nothing.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use farhand_protocol::{DeviceId, HostId};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::sealed::Sealed;
use crate::signed::{Digest, Statement};
use crate::{names, time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Policy {
    /// The charter whose administrator has signed this.
    pub charter: Digest,
    pub name: String,
    /// Each change adds one.
    pub version: u64,
    /// The short hashes of the versions before this one, the newest first.
    pub ancestors: Vec<String>,
    pub expires: i64,
    /// For how many seconds each new version is valid.
    pub lifetime: i64,
    pub grants: Vec<Grant>,
    /// The groups that the fleet itself keeps, by their names.
    pub teams: BTreeMap<String, Vec<TeamMember>>,
    /// An invitation stays after it has expired, because it gives its hosts their tags.
    pub invitations: Vec<Invitation>,
    /// What administrators have changed about single hosts, by the hosts' keys.
    pub hosts: BTreeMap<DeviceId, HostChanges>,
    pub provider: Option<Provider>,
    /// For each e-mail address that has been revoked: a sign-in from before this time does not count.
    pub signed_out: BTreeMap<String, i64>,
    /// The keys that were revoked last, with their names, so that a log can say whose attempt has been refused.
    #[serde(default)]
    pub revoked: Vec<(DeviceId, String)>,
    /// The key to which hosts encrypt their logs.
    pub log_key: DeviceId,
    /// Every log key that the fleet has had, encrypted to each administrator and to the recovery key.
    pub keyrings: Vec<Sealed>,
    /// The newest is last.
    pub rollouts: Vec<Rollout>,
    #[serde(flatten)]
    pub other: Map<String, Value>,
}

impl Policy {
    /// The first version, which lacks its charter, its expiry and its keyrings until it is signed.
    pub(crate) fn empty(name: String, log_key: DeviceId) -> Self {
        Self {
            charter: Digest::default(),
            name,
            version: 1,
            ancestors: Vec::new(),
            expires: 0,
            lifetime: 30 * time::DAY,
            grants: Vec::new(),
            teams: BTreeMap::new(),
            invitations: Vec::new(),
            hosts: BTreeMap::new(),
            provider: None,
            signed_out: BTreeMap::new(),
            revoked: Vec::new(),
            log_key,
            keyrings: Vec::new(),
            rollouts: Vec::new(),
            other: Map::new(),
        }
    }
    /// Every name in the grants and teams, with its subject.
    pub(crate) fn people(&self) -> impl Iterator<Item = (&String, &String)> {
        let granted = self.grants.iter().map(|grant| (&grant.name, &grant.subject));
        let members = self.teams.values().flatten();
        granted.chain(members.map(|member| (&member.name, &member.subject)))
    }
}

impl Statement for Policy {
    const KIND: &'static str = "policy";
}

/// Lets someone into the hosts that have one of `tags`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub name: String,
    /// A [`Subject`]. One of an unknown kind matches nobody.
    pub subject: String,
    pub tags: Vec<String>,
    /// The names of permissions. An unknown one gives nothing.
    pub allow: Vec<String>,
    pub expires: Option<i64>,
    /// Whether the host's user must accept each session.
    pub ask: bool,
    /// Any other field is a restriction of a later release. A host that cannot apply it does not apply the grant.
    #[serde(flatten)]
    pub unknown_restrictions: Map<String, Value>,
}

impl Grant {
    /// What it allows, until when, and whether the host's user is asked.
    pub fn describe_terms(&self) -> String {
        let mut terms = self.allow.join(", ");
        if let Some(expires) = self.expires {
            terms += &format!(", until {}", time::local(expires));
        }
        if self.ask {
            terms += ", if the host's user accepts";
        }
        terms
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TeamMember {
    pub name: String,
    /// A [`Subject`] that is a key or an e-mail address.
    pub subject: String,
}

/// Whom a grant is for.
#[derive(Clone, Debug, PartialEq)]
pub enum Subject {
    Key(DeviceId),
    /// An address that the identity provider has verified, in lower case.
    Email(String),
    /// A group at the identity provider.
    Group(String),
    Team(String),
    /// Whoever has this name in the policy. It is never stored.
    Named(String),
}

impl FromStr for Subject {
    type Err = String;

    /// A key and an e-mail address need no prefix.
    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        match text.split_once(':') {
            Some(("key", key)) => names::parse_key(key).map(Self::Key),
            Some(("email", address)) => names::parse_email(address).map(Self::Email),
            Some(("group", name)) => names::parse_person(name).map(Self::Group),
            Some(("team", name)) => names::parse_word(name).map(Self::Team),
            Some(_) => Err(format!(
                "`{text:.80}` is nobody; write a key, an e-mail address, group:NAME or team:NAME"
            )),
            None if text.contains('@') => names::parse_email(text).map(Self::Email),
            None if text.len() < 32 => names::parse_person(text).map(Self::Named),
            None => names::parse_key(text).map(Self::Key),
        }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(key) => write!(f, "key:{}", names::key_text(*key)),
            Self::Email(address) => write!(f, "email:{address}"),
            Self::Group(name) => write!(f, "group:{name}"),
            Self::Team(name) => write!(f, "team:{name}"),
            Self::Named(name) => f.write_str(name),
        }
    }
}

/// The public half of an invitation's link.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Invitation {
    pub key: DeviceId,
    pub tags: Vec<String>,
    pub expires: i64,
    pub uses: u32,
    pub is_closed: bool,
}

impl Invitation {
    /// Says why no more hosts can join by this invitation, if that is so.
    pub fn check_open(&self, now: i64) -> Result<(), &'static str> {
        if self.is_closed {
            return Err("the invitation has been closed; ask for a new link");
        }
        if now >= self.expires {
            return Err("the invitation has expired; ask for a new link");
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct HostChanges {
    pub name: Option<String>,
    pub tags: Option<Vec<String>>,
    pub is_removed: bool,
}

/// An OpenID Connect provider, and the client that is registered there for viewers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Provider {
    pub issuer: String,
    pub client_id: String,
    /// Some providers demand one even of a program that cannot keep it secret.
    pub client_secret: Option<String>,
    /// The scopes to ask for, besides `openid` and `email`.
    pub scopes: Vec<String>,
    /// For how many seconds a sign-in counts.
    pub session: i64,
}

/// An update that is on its way to the hosts that have one of `tags`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rollout {
    /// The version of the policy that has started it.
    pub id: u64,
    pub package: Package,
    pub tags: Vec<String>,
    pub started: i64,
    /// The current stage has the hosts up to this ID.
    pub last_host: Option<HostId>,
    pub state: RolloutState,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RolloutState {
    Running,
    /// Every stage has passed. Hosts that were offline still install the package when they return.
    Done,
    #[serde(other)]
    Stopped,
}

impl Rollout {
    pub fn is_released_to(&self, host: HostId) -> bool {
        match self.state {
            RolloutState::Running => Some(host) <= self.last_host,
            RolloutState::Done => true,
            RolloutState::Stopped => false,
        }
    }
}

/// The host's programs, as a tar archive that is compressed with Zstandard.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Package {
    pub digest: Digest,
    pub size: u64,
    pub version: String,
    pub system: String,
}

impl Package {
    pub const MAX_BYTES: u64 = 256 << 20;
    /// It is stored and sent in parts of this size.
    pub const PART_BYTES: usize = 256 << 10;

    pub fn part_count(&self) -> u64 {
        self.size.min(Self::MAX_BYTES).div_ceil(Self::PART_BYTES as u64)
    }
}
