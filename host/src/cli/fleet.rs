//! `farhand-host join` with a fleet's link, and `farhand-host fleet`: shows the fleet's policy, and leaves the fleet.

use farhand_cli::{Exit, Failure, table};
use farhand_fleet::wire::{Request, Response};
use farhand_fleet::{Connection, Error, Grant, Link, Membership, Signed, names, time};
use farhand_protocol::printable;
use farhand_system::Home;

use super::output::{print, print_json};
use crate::state::audit::{Audit, AuditDatabase};
use crate::state::enrolment::EnrolmentStore;
use crate::state::fleet::{FleetMember, FleetStore};
use crate::state::host_key;
use crate::state::settings::{Settings, save_signal};
use crate::support::{bad_usage, failed};
use crate::ways_in::control_socket::{ControlRequest, UNKNOWN_REQUEST, client};

#[derive(clap::Subcommand)]
pub enum FleetCommand {
    /// Show who administers the fleet, and whom its policy lets into this host
    Show {
        /// Print the whole policy as JSON
        #[arg(long)]
        json: bool,
    },
    /// Leave the fleet, and end its members' sessions
    Leave,
}

pub async fn execute(command: FleetCommand, home: &Home) -> Result<(), Failure> {
    let member = FleetStore::new(home).load()?;
    let member = member.ok_or(failed(
        "this host is in no fleet; join one with `farhand-host join LINK`",
    ))?;
    match command {
        FleetCommand::Show { json: true } => print_json(serde_json::json!({
            "id": member.fleet.id,
            "server": member.server,
            "host": member.host(),
            "charter": member.fleet.charter,
            "policy": member.fleet.policy,
        })),
        FleetCommand::Show { json: false } => show(&member),
        FleetCommand::Leave => leave(&member, home).await,
    }
}

/// Nothing is saved unless the server has taken the invitation.
pub async fn join(link: Link, name: Option<String>, home: &Home) -> Result<(), Failure> {
    let invitation = link.invitation.ok_or(bad_usage(
        "that link is for people, or is cut short; get one from `farhand-viewer fleet invite`",
    ))?;
    let store = FleetStore::new(home);
    let before = store.load()?;
    if let Some(before) = before.as_ref().filter(|before| before.fleet.id != link.pin.fleet) {
        return Err(failed(format_args!(
            "this host is in the fleet {}; run `farhand-host fleet leave` first",
            before.fleet.policy.name
        )));
    }

    let key = host_key(home)?;
    let settings = Settings::load(home)?;
    let server = link.server.through(settings.proxy);
    let mut connection = Connection::open(std::slice::from_ref(&server), key.device_key())
        .await
        .map_err(failure)?;
    let fleet = connection.fetch(link.pin).await.map_err(failure)?;
    if let Some(before) = &before {
        fleet.check_follows(&before.fleet).map_err(failure)?;
    }

    let unknown = "the fleet does not know this invitation; copy the whole link again, or ask for a new one";
    let open = fleet.invitation(invitation.id()).ok_or(unknown);
    open.and_then(|invitation| invitation.check_open(time::now()))
        .map_err(|reason| Exit::Refused.because(reason))?;

    let former_name = before.as_ref().and_then(|before| Some(before.host()?.name));
    let membership = Membership {
        fleet: fleet.id,
        host: key.identity(),
        name: name
            .or(former_name)
            .unwrap_or_else(|| names::host_from(&farhand_system::machine_name())),
        joined: time::now(),
    };
    let membership = Signed::new(&membership, &invitation);
    for response in connection
        .call(&Request::Join(membership.clone()))
        .await
        .map_err(failure)?
    {
        if let Response::Pass(pass) = response {
            EnrolmentStore::new(home).save_pass(&server, &format!("{pass:.256}"))?;
        }
    }

    let member = FleetMember {
        server: server.to_string(),
        membership,
        fleet,
        log_start: match before {
            Some(before) => before.log_start,
            None => AuditDatabase::end(home)?,
        },
    };
    let has_server = settings.signal.iter().any(|node| node.to_string() == member.server);
    if !has_server {
        save_signal(home, &member.server)?;
    }
    store.save(Some(member.clone()))?;
    record(home, "fleet_join", &member);

    let changes = member.fleet.policy.hosts.get(&key.device_key().id());
    if changes.is_some_and(|changes| changes.name.is_some() || changes.tags.is_some()) {
        log::warn!("the name or the tags that an administrator has given this host come before the invitation's");
    }
    if tell_running_host(home).await? && !has_server && !settings.signal.is_empty() {
        log::warn!("the host that is running can be reached by ID only through its former server; restart it");
    }
    print(format_args!(
        "Joined:     {server}\nHost ID:    {:#}\n",
        key.identity().id
    ))?;
    show(&member)
}

async fn leave(member: &FleetMember, home: &Home) -> Result<(), Failure> {
    FleetStore::new(home).save(None)?;
    record(home, "fleet_leave", member);
    tell_running_host(home).await?;

    let key = host_key(home)?;
    let server: farhand_protocol::rendezvous::SignalUrl = member.server.parse().map_err(failed)?;
    let nodes = [server.through(Settings::load(home)?.proxy)];
    let request = Request::Leave {
        fleet: member.fleet.id,
        host: key.identity().id,
    };
    let told = async { Connection::open(&nodes, key.device_key()).await?.call(&request).await };
    if let Err(error) = told.await {
        log::warn!("the fleet will list this host as offline until an administrator removes it: {error}");
    }

    print(format_args!(
        "This host has left the fleet {}. It keeps {} as its signaling server.\n",
        printable(&member.fleet.policy.name),
        member.server
    ))
}

fn record(home: &Home, kind: &str, member: &FleetMember) {
    let detail = format!("{} ({})", member.fleet.policy.name, member.fleet.id.short());
    Audit::start(Some(home.clone())).local_recorder().record(kind, detail);
}

/// Returns whether a host is running.
async fn tell_running_host(home: &Home) -> Result<bool, Failure> {
    match client::send(home, ControlRequest::ReloadFleet).await {
        Ok(_) => Ok(true),
        Err(failure) if failure.exit() == Exit::Unreachable => Ok(false),
        Err(failure) if failure.to_string() == UNKNOWN_REQUEST => {
            log::warn!("the host that is running is an older release, which knows no fleets; restart it");
            Ok(false)
        }
        Err(failure) => Err(failure),
    }
}

fn show(member: &FleetMember) -> Result<(), Failure> {
    let fleet = &member.fleet;
    let policy = &fleet.policy;
    let mut rows = vec![
        ("Fleet:", format!("{} ({})", policy.name, fleet.id.short())),
        (
            "Policy:",
            format!("version {}, until {}", policy.version, time::local(policy.expires)),
        ),
    ];

    if let Some(host) = member.host() {
        rows.push(("Name:", host.name.clone()));
        rows.push(("Tags:", host.tags.join(", ")));
        for administrator in &fleet.charter.administrators {
            let farhand_fleet::Administrator { name, key } = administrator;
            rows.push((
                "Admits:",
                format!("{name} ({key}), an administrator: everything, and updates"),
            ));
        }

        let is_current = |grant: &&Grant| grant.expires.is_none_or(|expires| time::now() < expires);
        let applies = |grant: &&Grant| names::selects(&grant.tags, &host.tags);
        for grant in policy.grants.iter().filter(is_current).filter(applies) {
            rows.push((
                "Admits:",
                format!("{}: {}", fleet.describe_subject(grant), grant.describe_terms()),
            ));
        }
    } else {
        rows.push((
            "Admits:",
            "nobody, as an administrator has removed this host".to_owned(),
        ));
    }

    if let Some(warning) = fleet.expiry_warning(time::now()) {
        log::warn!("{warning}");
    }
    let rows: Vec<_> = rows
        .into_iter()
        .map(|(label, value)| [format!("{label:10}"), value])
        .collect();
    print(table(&rows))
}

fn failure(error: Error) -> Failure {
    match error {
        Error::Unreachable(_) | Error::Lost(_) => Exit::Unreachable.because(error),
        _ => Exit::Refused.because(error),
    }
}
