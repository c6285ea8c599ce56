//! Lets the fleet's names, tags and IDs stand as targets. While the server is out of reach, the stored hosts do.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use farhand_cli::{Exit, Failure};
use farhand_client::{FleetHosts, FleetLookup};
use farhand_fleet::wire::{Request, Response};
use farhand_fleet::{Connection, Fleet, Host, names, time};
use farhand_protocol::{HostId, HostIdentity, printable};
use farhand_system::Home;

use super::member::{self, Member, device_key};
use super::store::{FleetStore, Membership};

/// How long a command waits for the fleet's server, if it can do without.
const TIMEOUT: Duration = Duration::from_secs(5);
/// How long what has been read from the disk or the server is used for further hosts.
const SNAPSHOT_LIFETIME: Duration = Duration::from_secs(5);

/// Tells the clients of one process which hosts are in the fleet.
#[derive(Default)]
pub struct FleetDirectory {
    snapshot: Mutex<Option<(Instant, Option<Arc<Snapshot>>)>>,
    /// When the hosts were last listed because one was unknown.
    listed_at: tokio::sync::Mutex<Option<Instant>>,
    warned: OnceLock<()>,
}

struct Snapshot {
    membership: Membership,
    hosts: BTreeMap<HostId, HostIdentity>,
}

impl FleetDirectory {
    /// Whether a client should log in through the fleet. A secret proves a host better than a server's word does, so
    /// it comes before a fleet that no link has confirmed.
    pub fn applies(&self, has_secret: bool, is_address: bool) -> bool {
        match self.snapshot() {
            Some(snapshot) => snapshot.membership.is_confirmed || !has_secret,
            None => is_address && !has_secret && Home::find().is_ok_and(|home| FleetStore(home).awaits_fleet()),
        }
    }

    /// The fleet's server, and whether the fleet is known to have this host.
    pub fn server_for(&self, id: HostId) -> Option<(String, bool)> {
        let snapshot = self.snapshot()?;
        Some((snapshot.membership.server.clone(), snapshot.hosts.contains_key(&id)))
    }

    fn snapshot(&self) -> Option<Arc<Snapshot>> {
        let mut cached = self.snapshot.lock().unwrap_or_else(PoisonError::into_inner);
        cached.take_if(|(read_at, _)| read_at.elapsed() > SNAPSHOT_LIFETIME);
        let (_, snapshot) = cached.get_or_insert_with(|| (Instant::now(), or_warn(Snapshot::load()).flatten()));
        snapshot.clone()
    }

    async fn list_again(&self) {
        let mut listed_at = self.listed_at.lock().await;
        if listed_at.is_some_and(|time| time.elapsed() < SNAPSHOT_LIFETIME) {
            return;
        }

        if let Some(mut member) = load_member() {
            or_warn(in_time(member.list_hosts()).await);
        }
        *listed_at = Some(Instant::now());
        *self.snapshot.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }

    fn look_up_stored(&self, host: HostIdentity) -> FleetLookup {
        let Some(snapshot) = self.snapshot() else {
            // The user has dialled an address, and awaits a grant. The host's key is pinned at first use, as with ssh.
            return FleetLookup::Known { id_token: None };
        };
        match snapshot.hosts.get(&host.id) {
            None => FleetLookup::Unknown,
            Some(known) if *known != host => FleetLookup::Impostor,
            Some(_) => FleetLookup::Known {
                id_token: snapshot.membership.id_token.clone(),
            },
        }
    }
}

impl FleetHosts for FleetDirectory {
    fn look_up(
        &self,
        host: HostIdentity,
        says_it_is_in_fleet: bool,
    ) -> Pin<Box<dyn Future<Output = FleetLookup> + Send + '_>> {
        Box::pin(async move {
            if !says_it_is_in_fleet {
                return self.look_up_stored(host);
            }

            // A policy that seems about to expire may have been renewed.
            let expiry_warning = || self.snapshot()?.membership.fleet.expiry_warning(time::now());
            if expiry_warning().is_some() || matches!(self.look_up_stored(host), FleetLookup::Unknown) {
                self.list_again().await;
            }
            if let Some(warning) = expiry_warning() {
                self.warned.get_or_init(|| log::warn!("{warning}"));
            }
            self.look_up_stored(host)
        })
    }
}

impl Snapshot {
    fn load() -> Result<Option<Arc<Self>>, Failure> {
        let store = FleetStore(Home::find()?);
        let Some(membership) = store.load()? else {
            return Ok(None);
        };

        let known = store.load_hosts(membership.fleet.id)?.hosts;
        let hosts = known.iter().filter_map(|known| known.under(&membership.fleet));
        let hosts = hosts.map(|host| (host.identity.id, host.identity)).collect();
        Ok(Some(Arc::new(Self { membership, hosts })))
    }
}

/// Finds the host that has this name in the fleet. The hosts are listed again only if the stored ones may be outdated.
pub fn find_by_name(name: &str) -> Result<Option<HostId>, String> {
    let Some(mut member) = names::parse_host(name).ok().and_then(|_| load_member()) else {
        return Ok(None);
    };
    let stored = |member: &Member| or_warn(member.store.load_hosts(member.fleet().id).map_err(Failure::from));
    let named = |member: &Member, is_reachable: bool| -> Vec<HostId> {
        let known = stored(member).unwrap_or_default().hosts.into_iter();
        let known = known.filter(|known| known.is_reachable == is_reachable);
        let hosts = known.filter_map(|known| known.under(member.fleet()));
        hosts
            .filter(|host| host.has_name(name))
            .map(|host| host.identity.id)
            .collect()
    };

    or_warn(block_on(async {
        in_time(member.sync()).await?;
        let is_current = stored(&member).is_some_and(|known| known.revision == member.fleet().revision);
        if !is_current || named(&member, true).len() != 1 {
            in_time(member.list_hosts()).await?;
        }
        Ok(())
    }));

    let reachable = named(&member, true);
    let found = if reachable.is_empty() {
        named(&member, false)
    } else {
        reachable
    };
    match found[..] {
        [] => Ok(None),
        [id] => Ok(Some(id)),
        _ => Err(format!(
            "several of the fleet's hosts are called {name}; see `farhand-viewer fleet hosts`, and name one by its ID"
        )),
    }
}

/// The hosts with this tag that this device may reach.
pub fn hosts_with_tag(tag: &str) -> Vec<Host> {
    let selection = [tag.trim().to_lowercase()];
    let mut hosts = reachable_hosts(true).unwrap_or_default();
    hosts.retain(|host| names::selects(&selection, &host.tags));
    hosts
}

/// The hosts that this device may reach, or `None` if it has no fleet.
pub fn reachable_hosts(asks_server: bool) -> Option<Vec<Host>> {
    let mut member = load_member()?;
    if asks_server && let Some(inventory) = or_warn(block_on(in_time(member.list_hosts()))) {
        for warning in inventory.warnings {
            log::warn!("{warning}");
        }
    }

    let known = or_warn(member.store.load_hosts(member.fleet().id).map_err(Failure::from))?;
    let reachable = known.hosts.iter().filter(|known| known.is_reachable);
    Some(reachable.filter_map(|known| known.under(member.fleet())).collect())
}

/// Takes up the fleet that names this device's key at `server`, if the user waits for one. Returns whether it has.
pub fn adopt_if_awaited(home: &Home, server: impl FnOnce() -> String) -> bool {
    let store = FleetStore(home.clone());
    let Some(server) = store.awaits_fleet().then(server).filter(|it| !it.trim().is_empty()) else {
        return false;
    };

    // The command itself says so if the server is out of reach.
    let found = block_on(in_time(find_fleets(home, &server))).inspect_err(|failure| log::debug!("{failure}"));
    let mut fleets = found.unwrap_or_default();
    let Some(fleet) = fleets.pop() else { return false };
    if !fleets.is_empty() {
        log::warn!("several fleets name this device; choose one with `farhand-viewer fleet join LINK`");
        return false;
    }

    log::warn!(
        "this device is now in the fleet {:.100} ({}), on the server's word; `farhand-viewer fleet join LINK` confirms it",
        printable(&fleet.policy.name),
        fleet.id.short()
    );
    let membership = Membership {
        server,
        fleet,
        is_confirmed: false,
        id_token: None,
    };
    or_warn(store.save(Some(membership)).map_err(Failure::from)).is_some()
}

async fn find_fleets(home: &Home, server: &str) -> Result<Vec<Fleet>, Failure> {
    let key = device_key(home)?;
    let mut connection = Connection::open(&member::nodes(server, home)?, &key).await?;

    let mut fleets = Vec::new();
    for response in connection.call(&Request::Find).await? {
        if let Response::Policy(bundle) = response {
            fleets.push(Fleet::try_from(bundle)?);
        }
    }
    fleets.retain(|fleet| fleet.name_of(key.id()).is_some());
    Ok(fleets)
}

pub fn is_member() -> bool {
    Home::find().is_ok_and(|home| matches!(FleetStore(home).load(), Ok(Some(_))))
}

fn load_member() -> Option<Member> {
    let signal = std::env::var("FARHAND_SIGNAL").ok();
    or_warn(Member::load(&Home::find().ok()?, signal.as_deref()))?
}

fn or_warn<T>(result: Result<T, Failure>) -> Option<T> {
    result
        .inspect_err(|failure| log::warn!("what is known of the fleet may be out of date: {failure}"))
        .ok()
}

async fn in_time<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let late = |_| Exit::Unreachable.because("its server is slow to answer");
    tokio::time::timeout(TIMEOUT, Box::pin(work)).await.map_err(late)?
}

/// Targets are read both before the program's runtime starts and within it, so this has a thread of its own.
fn block_on<T: Send>(work: impl Future<Output = Result<T, Failure>> + Send) -> Result<T, Failure> {
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let result = runtime.block_on(work);
        // A lookup of the server's name may still be running.
        runtime.shutdown_background();
        result
    };
    std::thread::scope(|scope| {
        scope
            .spawn(run)
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
