//! Hosts on the local network, by multicast DNS. What is heard this way is only a hint: anyone can say anything.

mod deprecated;

use std::io;
use std::net::{IpAddr, SocketAddr};

#[allow(deprecated)]
pub use deprecated::Sighting;
use mdns_sd::{IfKind, Receiver, ServiceDaemon, ServiceEvent, ServiceInfo};

use crate::HostId;

const SERVICE: &str = "_farhand._tcp.local.";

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

/// Tells the network of a host, until it is dropped.
pub struct Advertisement {
    _daemon: Daemon,
}

impl Advertisement {
    /// For a host that listens at `address`, which may be a wildcard, on the machine called `name`.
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

/// A host that has been heard of.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiscoveredHost {
    /// The ID that it claims.
    pub id: HostId,
    /// The name of its machine.
    pub name: String,
    /// Where it listens, IPv4 first. There is at least one.
    pub addresses: Vec<SocketAddr>,
}

/// Asks the network for hosts, until it is dropped.
pub struct Search {
    events: Receiver<ServiceEvent>,
    _daemon: Daemon,
}

impl Search {
    /// Starts asking.
    pub fn start() -> io::Result<Self> {
        let daemon = Daemon::start()?;
        Ok(Self {
            events: daemon.0.browse(SERVICE).map_err(io::Error::other)?,
            _daemon: daemon,
        })
    }

    /// Waits for the next answer. A host may answer more than once.
    pub async fn next(&self) -> Option<DiscoveredHost> {
        const MAX_ADDRESSES: usize = 8;
        loop {
            let ServiceEvent::ServiceResolved(service) = self.events.recv_async().await.ok()? else {
                continue;
            };

            let is_routable =
                |ip: &IpAddr| !ip.is_loopback() && !matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local());
            let ips = service
                .get_addresses()
                .iter()
                .map(|ip| ip.to_ip_addr())
                .filter(is_routable)
                .take(MAX_ADDRESSES);

            let mut addresses: Vec<SocketAddr> = ips.map(|ip| (ip, service.port).into()).collect();
            addresses.sort();
            if let (Some(Ok(id)), false) = (service.fullname.split('.').next().map(str::parse), addresses.is_empty()) {
                return Some(DiscoveredHost {
                    id,
                    name: service.get_property_val_str("name").unwrap_or_default().to_owned(),
                    addresses,
                });
            }
        }
    }
}
