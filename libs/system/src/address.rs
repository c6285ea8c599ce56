//! Finds the address at which others on the local network can reach this machine.

use std::net::{IpAddr, UdpSocket};

use if_addrs::Interface;

/// This machine's address on the interface of the default route, or else on any other. IPv4 is preferred.
pub fn own_address(may_be_v6: bool) -> Option<IpAddr> {
    let interfaces = if_addrs::get_if_addrs().ok()?;
    let routed = default_route_address();

    let is_usable = |interface: &&Interface| {
        !interface.is_loopback() && !interface.is_link_local() && (may_be_v6 || interface.ip().is_ipv4())
    };
    // The worst drawback comes first.
    let drawbacks = |interface: &&Interface| {
        [
            !interface.is_oper_up(),
            interface.is_p2p(),
            Some(interface.ip()) != routed,
            interface.ip().is_ipv6(),
        ]
    };

    let best = interfaces.iter().filter(is_usable).min_by_key(drawbacks)?;
    Some(best.ip())
}

/// The source address of the default route.
fn default_route_address() -> Option<IpAddr> {
    // Connecting a UDP socket looks up the route and sends nothing. This address is reserved for documentation.
    let socket = UdpSocket::bind("0.0.0.0:0").ok()?;
    socket.connect("203.0.113.1:9").ok()?;

    Some(socket.local_addr().ok()?.ip())
}
