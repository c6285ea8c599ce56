//! `farhand-viewer fleet show` and `fleet hosts`.

use std::io::{self, Write};

use farhand_cli::{Exit, Failure, table};
use farhand_fleet::{Invitation, Rollout, RolloutState, names, time};
use farhand_protocol::Permissions;
use serde_json::{Value, json};

use super::setup::link;
use crate::fleet::{ListedHost, Member};

pub async fn hosts(member: &mut Member, tags: &[String], is_json: bool) -> Result<(), Failure> {
    let selection = if tags.is_empty() {
        vec![names::EVERY_HOST.to_owned()]
    } else {
        names::parse_selection(tags).map_err(|reason| Exit::Usage.because(reason))?
    };
    let inventory = member.list_hosts().await?;
    for warning in &inventory.warnings {
        log::warn!("{warning}");
    }

    if !is_json {
        advise(&inventory.current().collect::<Vec<_>>(), member);
    }

    let hosts = inventory
        .current()
        .filter(|it| names::selects(&selection, &it.host.tags));
    let text = if is_json {
        format!("{}\n", Value::from_iter(hosts.map(ListedHost::to_json)))
    } else {
        let heading = [
            "NAME",
            "ID",
            "TAGS",
            "STATE",
            "LAST SEEN",
            "SYSTEM",
            "VERSION",
            "CONNECTED",
        ];
        let rows: Vec<_> = [heading.map(String::from)]
            .into_iter()
            .chain(hosts.map(host_row))
            .collect();
        table(&rows)
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}

/// Tells a person why the list is empty, or that a name cannot be used. `hosts` are in the order of their names.
fn advise(hosts: &[&ListedHost], member: &Member) {
    if let Some(pair) = hosts.windows(2).find(|pair| pair[0].host.has_name(&pair[1].host.name)) {
        let name = &pair[0].host.name;
        log::warn!("several hosts are called {name}; rename them with `farhand-viewer fleet edit ID --name NAME`");
    } else if hosts.is_empty() && member.check_administrator().is_ok() {
        log::warn!("the fleet has no hosts; get a link for some from `farhand-viewer fleet invite`");
    } else if hosts.is_empty() {
        log::warn!("this device may reach no host; ask an administrator for a grant, or run `farhand-viewer login`");
    }
}

fn host_row(listed: &ListedHost) -> [String; 8] {
    let report = listed.report.as_ref();
    let cells = [
        listed.host.name.clone(),
        listed.host.identity.id.to_string(),
        listed.host.tags.join(","),
        if listed.is_online { "online" } else { "offline" }.to_owned(),
        listed.last_seen.map(time::local).unwrap_or_default(),
        report
            .map(|report| format!("{:.40}", report.system))
            .unwrap_or_default(),
        report
            .map(|report| format!("{:.40}", report.version))
            .unwrap_or_default(),
        format!("{:.300}", listed.viewers.join(", ")),
    ];
    cells.map(|cell| if cell.is_empty() { "-".to_owned() } else { cell })
}

/// It shows the stored policy if the server's cannot be had, because that is when an administrator needs it most.
pub async fn policy(member: &mut Member, is_json: bool) -> Result<(), Failure> {
    let synced = member.sync().await;
    let text = if is_json {
        format!("{}\n", policy_json(member)?)
    } else {
        table(&policy_rows(member)?)
    };
    io::stdout().write_all(text.as_bytes())?;

    synced.map_err(|failure| {
        let exit = failure.exit();
        exit.because(format_args!("that is the stored policy, since {failure}"))
    })
}

fn policy_rows(member: &Member) -> Result<Vec<[String; 2]>, Failure> {
    let fleet = member.fleet();
    let policy = &fleet.policy;
    let mut rows = Vec::new();
    let mut add = |label: &str, value: String| rows.push([format!("{label}:"), value]);

    add("Fleet", format!("{} ({})", policy.name, fleet.id.short()));
    add(
        "Policy",
        format!("version {}, until {}", policy.version, time::local(policy.expires)),
    );
    add(
        "Colleagues",
        format!("farhand-viewer fleet join '{}'", link(member, None)?),
    );
    if let Some(provider) = &policy.provider {
        add(
            "Provider",
            format!("{}, client {}", provider.issuer, provider.client_id),
        );
    }
    for administrator in &fleet.charter.administrators {
        add(
            "Administrator",
            format!("{} ({})", administrator.name, administrator.key),
        );
    }
    for (team, members) in &policy.teams {
        let names: Vec<&str> = members.iter().map(|member| member.name.as_str()).collect();
        add("Team", format!("{team}: {}", names.join(", ")));
    }
    for grant in &policy.grants {
        let has_expired = grant.expires.is_some_and(|expires| time::now() >= expires);
        let subject = fleet.describe_subject(grant);
        add(
            if has_expired { "Expired grant" } else { "Grant" },
            format!("{subject} on {}: {}", grant.tags.join(", "), grant.describe_terms()),
        );
    }
    for invitation in policy
        .invitations
        .iter()
        .filter(|it| it.check_open(time::now()).is_ok())
    {
        let Invitation { key, uses, expires, .. } = invitation;
        let tags = invitation.tags.join(", ");
        add(
            "Invitation",
            format!(
                "{key}, for {uses} with the tags [{tags}], until {}",
                time::local(*expires)
            ),
        );
    }
    for Rollout {
        package, tags, state, ..
    } in &policy.rollouts
    {
        let state = match state {
            RolloutState::Running => "in stages",
            RolloutState::Done => "done",
            RolloutState::Stopped => "stopped",
        };
        add(
            "Update",
            format!(
                "{} for {} on {}: {state}",
                package.version,
                package.system,
                tags.join(", ")
            ),
        );
    }
    Ok(rows)
}

pub fn policy_json(member: &Member) -> Result<Value, Failure> {
    let fleet = member.fleet();
    let policy = &fleet.policy;
    let teams = policy
        .teams
        .iter()
        .map(|(name, members)| json!({"name": name, "members": members}));
    let grants = policy.grants.iter().map(|grant| {
        let mut fields = json!(grant);
        fields["expires"] = json!(grant.expires.map(time::rfc3339));
        fields
    });
    let invitations = policy.invitations.iter().map(|invitation| {
        json!({
            "id": invitation.key.to_string(),
            "tags": invitation.tags,
            "expires": time::rfc3339(invitation.expires),
            "uses": invitation.uses,
            "is_closed": invitation.is_closed,
        })
    });
    let rollouts = policy.rollouts.iter().map(|rollout| {
        json!({
            "id": rollout.id,
            "version": rollout.package.version,
            "system": rollout.package.system,
            "tags": rollout.tags,
            "started": time::rfc3339(rollout.started),
            "state": rollout.state,
        })
    });

    Ok(json!({
        "name": policy.name,
        "id": fleet.id,
        "server": member.membership.server,
        "version": policy.version,
        "expires": time::rfc3339(policy.expires),
        "expires_soon": fleet.expiry_warning(time::now()).is_some(),
        "me": member.key.id(),
        "member_link": link(member, None)?.to_string(),
        "permissions": Permissions::all(),
        "admins": fleet.charter.administrators,
        "grants": Value::from_iter(grants),
        "teams": Value::from_iter(teams),
        "invitations": Value::from_iter(invitations),
        "provider": policy.provider.as_ref().map(|it| json!({"issuer": it.issuer, "client_id": it.client_id})),
        "rollouts": Value::from_iter(rollouts),
    }))
}
