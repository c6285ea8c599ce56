//! The changes to grants, teams and the identity provider.

use farhand_protocol::Permissions;

use super::Draft;
use crate::policy::{Grant, Provider, Subject, TeamMember};
use crate::{names, time};

const MAX_REMEMBERED_NAMES: usize = 50;

fn is_same_name(one: &str, other: &str) -> bool {
    one.trim().to_lowercase() == other.trim().to_lowercase()
}

impl Draft<'_> {
    /// A grant replaces what the same subject had on those tags.
    pub(super) fn grant(
        &mut self,
        subject: &Subject,
        name: Option<String>,
        tags: &[String],
        allow: Permissions,
        period: Option<i64>,
        ask: bool,
    ) -> Result<String, String> {
        let subject = &self.resolve(subject)?;
        let name = self.name_for(subject, name)?;
        let tags = names::parse_selection(tags)?;
        self.check_can_match(subject)?;
        if allow.iter().next().is_none() {
            return Err(format!("no permission is named; choose from {}", Permissions::all()));
        }

        let subject = subject.to_string();
        self.take_tags(|grant| grant.subject == subject, &tags);

        let expires = period.map(|period| self.now.saturating_add(period));
        let mut summary = format!("{name} has {allow} on {}", tags.join(", "));
        if let Some(expires) = expires {
            summary += &format!(" until {}", time::local(expires));
        }
        if ask {
            summary += ", if the host's user accepts";
        }
        summary.push('.');
        if let Some(unused) = tags.iter().find(|tag| !self.is_tag_used(tag)) {
            summary += &format!(" No host or invitation has the tag {unused} yet.");
        }

        self.policy.grants.push(Grant {
            name,
            subject,
            tags,
            allow: allow.into(),
            expires,
            ask,
            unknown_restrictions: Default::default(),
        });
        Ok(summary)
    }

    pub(super) fn revoke(&mut self, name: &str) -> Result<String, String> {
        let subjects = self.subjects_of(name);
        let written = name.parse::<Subject>().ok();
        let may_be_in_group = matches!(written, Some(Subject::Email(_))) && self.policy.provider.is_some();
        if subjects.is_empty() && !may_be_in_group {
            return Err(self.unknown_name(name));
        }

        self.remember_names(&subjects);
        self.policy.grants.retain(|grant| !subjects.contains(&grant.subject));
        for members in self.policy.teams.values_mut() {
            members.retain(|member| !subjects.contains(&member.subject));
        }

        let mut summary = if subjects.is_empty() {
            format!(
                "No grant names {}. Any sign-in with that address has ended.",
                name.trim()
            )
        } else {
            format!("{} has been revoked.", name.trim())
        };
        let subjects = subjects.iter().filter_map(|subject| subject.parse().ok());
        for subject in subjects.chain(written).collect::<Vec<_>>() {
            match subject {
                Subject::Email(address) if self.policy.signed_out.get(&address) != Some(&self.now) => {
                    self.policy.signed_out.insert(address, self.now);
                    if self
                        .policy
                        .grants
                        .iter()
                        .any(|grant| grant.subject.starts_with("group:"))
                    {
                        summary +=
                            " Remove them from their groups at the identity provider too, or they can sign in again.";
                    }
                }
                Subject::Key(key) if self.charter.administrator(key).is_some() => {
                    summary += " That device is still an administrator, and so can reach every host.";
                }
                _ => {}
            }
        }
        Ok(summary)
    }

    pub(super) fn revoke_tag(&mut self, name: &str, tag: &str) -> Result<String, String> {
        let subjects = self.subjects_of(name);
        let tags = names::parse_selection(&[tag.to_owned()])?;
        if !self.take_tags(|grant| subjects.contains(&grant.subject), &tags) {
            return Err(format!(
                "{name:.80} has no grant on {tag}; see `farhand-viewer fleet show`"
            ));
        }
        let is_in_team = |grant: &Grant| {
            let team = grant
                .subject
                .strip_prefix("team:")
                .and_then(|team| self.policy.teams.get(team));
            team.is_some_and(|members| members.iter().any(|member| subjects.contains(&member.subject)))
        };
        let mut summary = format!("{name} no longer has a grant on {tag}.");
        for grant in &self.policy.grants {
            if subjects.contains(&grant.subject) || is_in_team(grant) {
                summary += &format!(" The grant to {} on {} still holds.", grant.name, grant.tags.join(", "));
            }
        }
        Ok(summary)
    }

    pub(super) fn add_to_team(
        &mut self,
        team: &str,
        subject: &Subject,
        name: Option<String>,
    ) -> Result<String, String> {
        let subject = &self.resolve(subject)?;
        if !matches!(subject, Subject::Key(_) | Subject::Email(_)) {
            return Err("a team has only people; name a key or an e-mail address".to_owned());
        }
        let team = names::parse_word(team)?;
        let name = self.name_for(subject, name)?;
        self.check_can_match(subject)?;

        let summary = format!("{name} is in the team {team}.");
        let subject = subject.to_string();
        let members = self.policy.teams.entry(team).or_default();
        members.retain(|member| member.subject != subject);
        members.push(TeamMember { name, subject });
        Ok(summary)
    }

    pub(super) fn remove_from_team(&mut self, team: &str, name: &str) -> Result<String, String> {
        let subjects = self.subjects_of(name);
        let is_named = |member: &TeamMember| subjects.contains(&member.subject);
        let members = self.policy.teams.get_mut(team.trim());
        let Some(members) = members.filter(|members| members.iter().any(is_named)) else {
            return Err(format!(
                "{name:.80} is not in a team {team:.80}; see `farhand-viewer fleet show`"
            ));
        };

        members.retain(|member| !is_named(member));
        Ok(format!("{name} has left the team {team}."))
    }

    pub(super) fn set_provider(&mut self, provider: Option<Provider>) -> String {
        self.policy.provider = provider;
        match &self.policy.provider {
            Some(provider) => format!("People sign in at {}, with `farhand-viewer login`.", provider.issuer),
            None => "Nobody can sign in any more. Grants to keys still hold.".to_owned(),
        }
    }

    fn remember_names(&mut self, subjects: &[String]) {
        for subject in subjects {
            let name = self
                .policy
                .people()
                .find(|(_, other)| *other == subject)
                .map(|(name, _)| name.clone());
            if let (Ok(Subject::Key(key)), Some(name)) = (subject.parse(), name) {
                self.policy.revoked.insert(0, (key, name));
            }
        }
        self.policy.revoked.truncate(MAX_REMEMBERED_NAMES);
    }

    /// Turns a name that the policy knows into its subject.
    fn resolve(&self, subject: &Subject) -> Result<Subject, String> {
        let Subject::Named(name) = subject else {
            return Ok(subject.clone());
        };
        match &self.subjects_of(name)[..] {
            [only] => only.parse(),
            [] => Err(format!(
                "nobody is called {name}; give the key that `farhand-viewer key` prints on their device"
            )),
            _ => Err(format!("{name} has several devices; give the key of one")),
        }
    }

    /// The subjects that have this name, or that are written in this way.
    fn subjects_of(&self, name: &str) -> Vec<String> {
        let written = name.parse::<Subject>().ok().map(|subject| subject.to_string());
        let named = self
            .policy
            .people()
            .filter(|&(known, subject)| is_same_name(known, name) || Some(subject) == written.as_ref());

        let mut subjects: Vec<String> = named.map(|(_, subject)| subject.clone()).collect();
        subjects.sort();
        subjects.dedup();
        subjects
    }

    /// A subject has only one name, so that revoking that name leaves it nothing.
    fn name_for(&self, subject: &Subject, given: Option<String>) -> Result<String, String> {
        let text = subject.to_string();
        let known = self
            .policy
            .people()
            .find(|(_, other)| **other == text)
            .map(|(name, _)| name);
        let given = given.as_deref().map(names::parse_person).transpose()?;

        match (known, given, subject) {
            (Some(known), Some(given), _) if !is_same_name(known, &given) => Err(format!(
                "the fleet knows them as {known}; use that name, or revoke it first"
            )),
            (Some(known), ..) => Ok(known.clone()),
            (None, Some(given), _) => Ok(given),
            (None, None, Subject::Key(_)) => Err("a key needs a name; add one, as in --name ada".to_owned()),
            (None, None, Subject::Email(address)) => Ok(address.clone()),
            (None, None, _) => Ok(text),
        }
    }

    fn check_can_match(&self, subject: &Subject) -> Result<(), String> {
        match subject {
            Subject::Email(_) | Subject::Group(_) if self.policy.provider.is_none() => {
                Err("nobody can sign in yet; name an identity provider with `farhand-viewer fleet provider`".to_owned())
            }
            Subject::Team(team) if !self.policy.teams.contains_key(team) => Err(format!(
                "there is no team {team}; make it with `farhand-viewer fleet team add`"
            )),
            _ => Ok(()),
        }
    }

    fn unknown_name(&self, name: &str) -> String {
        let mut administrators = self.charter.administrators.iter();
        if administrators.any(|administrator| is_same_name(&administrator.name, name)) {
            return format!("{name} is an administrator; use `farhand-viewer fleet admin remove`");
        }
        format!("nobody is called {name:.80}; see `farhand-viewer fleet show`")
    }

    /// Takes `tags` from the selected grants, and returns whether any had one.
    fn take_tags(&mut self, is_selected: impl Fn(&Grant) -> bool, tags: &[String]) -> bool {
        let mut has_changed = false;
        for grant in self.policy.grants.iter_mut().filter(|grant| is_selected(grant)) {
            has_changed |= grant.tags.iter().any(|tag| tags.contains(tag));
            grant.tags.retain(|tag| !tags.contains(tag));
        }
        self.policy.grants.retain(|grant| !grant.tags.is_empty());
        has_changed
    }

    fn is_tag_used(&self, tag: &String) -> bool {
        let mut invited = self.policy.invitations.iter().map(|invitation| &invitation.tags);
        let mut edited = self.policy.hosts.values().filter_map(|host| host.tags.as_ref());
        tag == names::EVERY_HOST || invited.any(|tags| tags.contains(tag)) || edited.any(|tags| tags.contains(tag))
    }
}
