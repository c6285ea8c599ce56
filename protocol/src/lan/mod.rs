//! Advertises and finds hosts on the local network, by multicast DNS. An answer is only a hint, because anyone on the
//! network can send one.

mod deprecated;

use std::io;
use std::net::{IpAddr, SocketAddr};

#[allow(deprecated)]
pub use deprecated::Sighting;
use mdns_sd::{IfKind, Receiver, ResolvedService, ServiceDaemon, ServiceEvent, ServiceInfo};

use crate::HostId;

const SERVICE: &str = "_farhand._tcp.local.";
/// The most addresses that are taken from one answer.
const MAX_ADDRESSES: usize = 8;

/// The mDNS thread, which stops when this is dropped.
struct Daemon(ServiceDaemon);

impl Daemon {
    fn start() -> io::Result<Self> {
        let daemon = Self(ServiceDaemon::new().map_err(io::Error::other)?);
        daemon
            .0
            .disable_interface(vec![IfKind::LoopbackV4, IfKind::LoopbackV6])
            .map_err(io::Error::other)?;
        Ok(daemon)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.shutdown();
    }
}

/// Advertises a host on the local network, until it is dropped.
pub struct Advertisement {
    _daemon: Daemon,
}

impl Advertisement {
    /// Starts advertising a host that listens at `address`, which may be a wildcard, on the machine called `name`.
    pub fn start(id: HostId, name: &str, address: SocketAddr) -> io::Result<Self> {
        let daemon = Daemon::start()?;
        let label = format!("farhand-{id}.local.");
        let properties = [("name", format!("{name:.60}"))];
        let service = ServiceInfo::new(SERVICE, &id.to_string(), &label, (), address.port(), &properties[..]);
        let mut service = service.map_err(io::Error::other)?.enable_addr_auto();

        service.set_interfaces(vec![match address.ip() {
            IpAddr::V4(ip) if ip.is_unspecified() => IfKind::IPv4,
            IpAddr::V6(ip) if ip.is_unspecified() => IfKind::All,
            ip => IfKind::Addr(ip),
        }]);

        // The ID makes the name unique, so there is no need to wait and see whether someone else has it.
        service.set_requires_probe(false);
        daemon.0.register(service).map_err(io::Error::other)?;
        Ok(Self { _daemon: daemon })
    }
}

/// A host that has answered a search.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiscoveredHost {
    /// The ID that the host claims.
    pub id: HostId,
    /// The name of the host's machine.
    pub name: String,
    /// The addresses at which the host listens, IPv4 first. There is at least one.
    pub addresses: Vec<SocketAddr>,
}

/// Searches the local network for hosts, until it is dropped.
pub struct Search {
    events: Receiver<ServiceEvent>,
    _daemon: Daemon,
}

impl Search {
    /// Starts the search.
    pub fn start() -> io::Result<Self> {
        let daemon = Daemon::start()?;
        Ok(Self {
            events: daemon.0.browse(SERVICE).map_err(io::Error::other)?,
            _daemon: daemon,
        })
    }

    /// Waits for the next answer. A host may answer more than once.
    pub async fn next(&self) -> Option<DiscoveredHost> {
        loop {
            let event = self.events.recv_async().await.ok()?;
            if let ServiceEvent::ServiceResolved(service) = event
                && let Some(host) = read_answer(&service)
            {
                return Some(host);
            }
        }
    }
}

/// Returns `None` if the answer has no valid ID, or no address that can be dialled.
fn read_answer(service: &ResolvedService) -> Option<DiscoveredHost> {
    let id = service.fullname.split('.').next()?.parse().ok()?;
    let name = service.get_property_val_str("name").unwrap_or_default().to_owned();

    let mut addresses: Vec<SocketAddr> = service
        .get_addresses()
        .iter()
        .map(|ip| ip.to_ip_addr())
        .filter(is_routable)
        .take(MAX_ADDRESSES)
        .map(|ip| SocketAddr::new(ip, service.port))
        .collect();
    if addresses.is_empty() {
        return None;
    }

    addresses.sort();
    Some(DiscoveredHost { id, name, addresses })
}

fn is_routable(ip: &IpAddr) -> bool {
    let is_link_local = matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local());
    !ip.is_loopback() && !is_link_local
}
