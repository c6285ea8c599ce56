//! The commands that make, join, leave and recover a fleet, and that make its links.

use std::collections::BTreeSet;
use std::io::{self, Write};

use farhand_cli::{Exit, Failure};
use farhand_fleet::wire::{Request, Response};
use farhand_fleet::{Change, Connection, Error, Fleet, Link, names, time};
use farhand_protocol::rendezvous::Claim;
use farhand_protocol::{DeviceKey, HostKey, Secret, printable};
use farhand_system::{Home, machine_name};

use crate::connect::ConnectOptions;
use crate::fleet::{FleetStore, Member, Membership, device_key, failure, nodes};

const RECOVERY_VARIABLE: &str = "FARHAND_RECOVERY_SECRET";
/// A forced renewal skips this many versions, since hosts may have ones that neither this device nor the server has.
const SUPERSEDED_VERSIONS: u64 = 1000;

pub fn load_member(options: &ConnectOptions) -> Result<Member, Failure> {
    Member::load(&Home::find()?, options.signal_override())?.ok_or(Exit::Refused.because(
        "this device is in no fleet; run `farhand-viewer fleet join LINK`, or make one with `farhand-viewer fleet init`",
    ))
}

pub fn print_key() -> Result<(), Failure> {
    let home = Home::find()?;
    let key = device_key(&home)?;
    FleetStore(home).note_key_shown()?;
    Ok(writeln!(io::stdout(), "{}", names::key_text(key.id()))?)
}

/// The link for colleagues, or with the key of an `invitation` the one for hosts.
pub fn link(member: &Member, invitation: Option<DeviceKey>) -> Result<Link, Failure> {
    let first_node = nodes(&member.membership.server, &member.store.0)?.into_iter().next();
    Ok(Link {
        server: first_node.ok_or(Exit::Failed.because("fleet.json names no server; join the fleet again"))?,
        pin: member.fleet().pin(),
        invitation,
    })
}

/// Returns a sentence that describes the invitation, and its link.
pub async fn invite(member: &mut Member, tags: Vec<String>, uses: u32, period: i64) -> Result<(String, Link), Failure> {
    let key = DeviceKey::generate();
    let change = Change::Invite {
        key: key.id(),
        tags,
        uses,
        period,
    };
    let summary = member.change(&change).await?;
    Ok((summary, link(member, Some(key))?))
}

pub async fn init(name: &str, own_name: Option<String>, options: &ConnectOptions) -> Result<(), Failure> {
    let home = Home::find()?;
    let store = FleetStore(home.clone());
    if let Some(known) = store.load()? {
        return Err(already_in(&known));
    }

    let key = device_key(&home)?;
    let recovery_key = DeviceKey::generate();
    let own_name = own_name.unwrap_or_else(machine_name);
    let fleet = Fleet::create(name, &key, &own_name, recovery_key.id(), time::now()).map_err(failure)?;

    let server = options.server(&home);
    let mut connection = Connection::open(&nodes(&server, &home)?, &key).await.map_err(failure)?;
    create_on_server(&mut connection, &fleet).await.map_err(failure)?;

    let membership = Membership {
        server,
        fleet,
        is_confirmed: true,
        id_token: None,
    };
    store.save(Some(membership.clone()))?;
    let member = Member::new(&home, membership, None)?;

    let mut out = io::stdout();
    writeln!(out, "Fleet:         {}", describe(member.fleet()))?;
    writeln!(
        out,
        "Colleagues:    farhand-viewer fleet join '{}'",
        link(&member, None)?
    )?;
    print_recovery_key(&recovery_key)
}

async fn create_on_server(connection: &mut Connection, fleet: &Fleet) -> Result<(), Error> {
    let secret = std::env::var("FARHAND_ENROL_SECRET")
        .ok()
        .and_then(|it| Secret::new(&it));
    let request = Request::Create {
        bundle: fleet.bundle.clone(),
        claim: Claim::new(&connection.nonce, &HostKey::generate(), secret.as_ref()).into(),
    };
    connection.call(&request).await.map(drop)
}

/// Brings a server that is empty, or that comes from an old backup, up to what this device knows.
pub async fn restore(member: &mut Member) -> Result<(), Failure> {
    const HOSTS_IN_REQUEST: usize = 1000;

    member.check_administrator()?;
    let mut connection = member.connect().await?;
    match create_on_server(&mut connection, member.fleet()).await {
        Ok(()) | Err(Error::Conflict) => {}
        Err(error) => return Err(failure(error)),
    }

    let inventory = member.list_hosts().await?;
    let listed: BTreeSet<_> = inventory.hosts.iter().map(|listed| listed.host.key()).collect();
    let known = member.store.load_hosts(member.fleet().id)?.hosts;
    let known = known
        .iter()
        .filter_map(|known| Some(known.under(member.fleet())?.key()));
    let lost: Vec<_> = known.filter(|key| !listed.contains(key)).collect();
    for hosts in lost.chunks(HOSTS_IN_REQUEST) {
        let request = Request::Readmit {
            fleet: member.fleet().id,
            hosts: hosts.to_vec(),
        };
        connection.call(&request).await.map_err(failure)?;
    }

    let lost = names::count(lost.len(), "host");
    Ok(writeln!(
        io::stdout(),
        "The server has the policy. It had lost {lost}, which can now return with their logs."
    )?)
}

fn print_recovery_key(key: &DeviceKey) -> Result<(), Failure> {
    writeln!(io::stdout(), "Recovery key:  {}", hex::encode(key.to_bytes()))?;
    Ok(writeln!(
        io::stderr(),
        "Keep the recovery key offline. It is shown only now, and whoever has it can take the fleet over."
    )?)
}

fn describe(fleet: &Fleet) -> String {
    format!("{:.100} ({})", printable(&fleet.policy.name), fleet.id.short())
}

fn already_in(known: &Membership) -> Failure {
    Exit::Failed.because(format_args!(
        "this device is in the fleet {}; run `farhand-viewer fleet leave` first, or set FARHAND_HOME to another folder",
        describe(&known.fleet)
    ))
}

/// Pins the fleet of a link. It takes the place of one that was taken up on a server's word.
pub async fn pin(link: &str) -> Result<Member, Failure> {
    let link: Link = link.parse().map_err(|reason| Exit::Usage.because(reason))?;
    if link.invitation.is_some() {
        log::warn!(
            "that link is an invitation for hosts, and this enrols none; for that, run `farhand-host join LINK`"
        );
    }
    let home = Home::find()?;
    let store = FleetStore(home.clone());
    let known = store.load()?.filter(|known| known.is_confirmed);
    if let Some(other) = known.as_ref().filter(|known| known.fleet.id != link.pin.fleet) {
        return Err(already_in(other));
    }

    let server = link.server.to_string();
    let connection = Connection::open(&nodes(&server, &home)?, &device_key(&home)?).await;
    let fleet = connection.map_err(failure)?.fetch(link.pin).await.map_err(failure)?;
    if let Some(known) = &known {
        fleet.check_follows(&known.fleet).map_err(failure)?;
    }

    let membership = Membership {
        server,
        fleet,
        is_confirmed: true,
        id_token: known.and_then(|known| known.id_token),
    };
    store.save(Some(membership.clone()))?;
    Member::new(&home, membership, None)
}

pub async fn join(link: &str) -> Result<(), Failure> {
    let member = pin(link).await?;
    writeln!(
        io::stderr(),
        "This device knows the fleet {}. Give an administrator its key:",
        describe(member.fleet())
    )?;
    Ok(writeln!(io::stdout(), "{}", names::key_text(member.key.id()))?)
}

pub fn leave() -> Result<(), Failure> {
    let member = Member::load(&Home::find()?, None)?;
    let member = member.ok_or(Exit::Failed.because("this device is in no fleet, so there is nothing to leave"))?;
    let link = link(&member, None)?;
    member.store.save(None)?;

    Ok(writeln!(
        io::stdout(),
        "This device has forgotten the fleet {}. Its key keeps its rights, so it can return with:\n\
         farhand-viewer fleet join '{link}'",
        describe(member.fleet())
    )?)
}

pub async fn recover(link: Option<String>, own_name: Option<String>, options: &ConnectOptions) -> Result<(), Failure> {
    let recovery_key = read_recovery_key()?;
    let mut member = match link {
        Some(link) => pin(&link).await?,
        None => load_member(options)?,
    };
    member.sync().await?;

    if recovery_key.id() != member.fleet().charter.recovery_key {
        return Err(Exit::Refused.because("that is not this fleet's recovery key; use the one that was printed last"));
    }

    let next_key = DeviceKey::generate();
    let change = Change::Recover {
        name: own_name.unwrap_or_else(machine_name),
        recovery_key,
        next_recovery_key: next_key.id(),
    };
    member
        .fleet()
        .apply(&change, &member.key, time::now())
        .map_err(failure)?;

    // The new key is shown first, as the server's answer could be lost after the old key has stopped counting.
    print_recovery_key(&next_key)?;
    let summary = member.change(&change).await.map_err(|failure| {
        let remedy = "keep both recovery keys, and try again with each";
        failure.exit().because(format_args!("{failure}; {remedy}"))
    })?;
    Ok(writeln!(io::stdout(), "{summary}")?)
}

fn read_recovery_key() -> Result<DeviceKey, Failure> {
    let text = std::env::var(RECOVERY_VARIABLE).or_else(|_| rpassword::prompt_password("Recovery key: "));
    let text = text.map_err(|_| Exit::Usage.because(format_args!("there is no terminal; set {RECOVERY_VARIABLE}")))?;

    let digits: String = text.split(|it: char| it.is_whitespace() || it == '-').collect();
    let seed = hex::FromHex::from_hex(digits);
    seed.map(DeviceKey::from_bytes)
        .map_err(|_| Exit::Usage.because("that is no recovery key; give all of its 64 digits"))
}

/// Publishes this device's policy in the place of one that does not descend from it.
pub async fn supersede(member: &mut Member) -> Result<(), Failure> {
    let request = Request::Policy {
        fleet: member.fleet().id,
        known: None,
    };
    let mut version = member.fleet().policy.version;
    if let Some(Response::Policy(bundle)) = member.connect().await?.call(&request).await.map_err(failure)?.pop() {
        let on_server = Fleet::try_from(bundle).map_err(failure)?;
        if on_server.check_follows(member.fleet()).is_ok() {
            member.sync().await?;
        }
        if on_server.id == member.fleet().id {
            version = version.max(on_server.policy.version);
        }
    }

    let above = version + SUPERSEDED_VERSIONS;
    let summary = member.publish(&Change::Supersede { above }).await?;
    Ok(writeln!(io::stdout(), "{}", summary.ok_or(failure(Error::Conflict))?)?)
}
