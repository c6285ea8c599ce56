//! Works out the address and the link by which others can connect to this host.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use farhand_protocol::HostId;
use farhand_protocol::rendezvous::SignalUrl;
use serde::{Deserialize, Serialize};

/// The ways in which this host can be reached.
#[derive(Clone)]
pub struct Reachability {
    pub listen: SocketAddr,
    pub signal: Option<SignalUrl>,
    /// Whether the host advertises its ID on the local network.
    pub is_advertised: bool,
    /// Whether the last attempt to register with the signaling server has failed.
    pub is_server_unreachable: Arc<AtomicBool>,
}

/// From where viewers can connect.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Range {
    ThisMachine,
    /// The host listens for other machines, but this one is on no network.
    Offline,
    Network,
    Anywhere,
    /// The host has a signaling server, but cannot reach it.
    #[serde(rename = "cut-off")]
    ServerUnreachable,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Invitation {
    pub range: Range,
    /// Where to connect, if the ID does not lead here.
    pub address: Option<SocketAddr>,
    /// The address of the browser viewer. It holds no secret.
    pub page: String,
}

impl Reachability {
    /// Works the invitation out anew at each call, because the machine may have changed its network.
    pub fn invitation(&self, id: HostId) -> Invitation {
        self.invitation_at(id, || farhand_system::own_address(self.listen.is_ipv6()))
    }

    fn invitation_at(&self, id: HostId, own_address: impl FnOnce() -> Option<IpAddr>) -> Invitation {
        if let Some(signal) = &self.signal {
            let page = format!("{}/#id={id}", signal.to_string().replacen("ws", "http", 1));
            let range = if self.is_server_unreachable.load(Relaxed) {
                Range::ServerUnreachable
            } else {
                Range::Anywhere
            };
            return Invitation {
                range,
                address: None,
                page,
            };
        }

        let (range, ip) = match self.listen.ip() {
            ip if ip.is_loopback() => (Range::ThisMachine, ip),
            ip if !ip.is_unspecified() => (Range::Network, ip),
            _ => match own_address() {
                Some(ip) => (Range::Network, ip),
                None => (Range::Offline, Ipv4Addr::LOCALHOST.into()),
            },
        };
        let address = SocketAddr::new(ip, self.listen.port());
        Invitation {
            range,
            address: Some(address).filter(|_| !self.is_advertised),
            page: format!("http://{address}/"),
        }
    }
}

impl Invitation {
    /// The link to send to a helper. The code is in the fragment, which a browser sends to no server.
    pub fn link(&self, code: Option<&str>) -> String {
        let Some(code) = code else { return self.page.clone() };

        let separator = if self.page.contains('#') { '&' } else { '#' };
        format!("{}{separator}code={}", self.page, code.replace(' ', ""))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_leads_as_far_as_the_host_can_be_reached() {
        let id = "123456789".parse().unwrap();
        let own = "192.0.2.7".parse().ok();
        for (listen, signal, own, range, link) in [
            (
                "127.0.0.1:1",
                "",
                own,
                Range::ThisMachine,
                "http://127.0.0.1:1/#code=00112233",
            ),
            (
                "0.0.0.0:1",
                "",
                own,
                Range::Network,
                "http://192.0.2.7:1/#code=00112233",
            ),
            (
                "0.0.0.0:1",
                "",
                None,
                Range::Offline,
                "http://127.0.0.1:1/#code=00112233",
            ),
            (
                "[2001:db8::1]:1",
                "",
                own,
                Range::Network,
                "http://[2001:db8::1]:1/#code=00112233",
            ),
            (
                "127.0.0.1:1",
                "wss://ws.example/a",
                own,
                Range::Anywhere,
                "https://ws.example:443/a/#id=123456789&code=00112233",
            ),
        ] {
            let listen = listen.parse().unwrap();
            let signal = signal.parse().ok();
            let reachability = Reachability {
                listen,
                signal,
                is_advertised: false,
                is_server_unreachable: Arc::default(),
            };

            let invitation = reachability.invitation_at(id, || own);
            assert_eq!(
                (invitation.range, invitation.link(Some("0011 2233")).as_str()),
                (range, link)
            );
        }
    }
}
