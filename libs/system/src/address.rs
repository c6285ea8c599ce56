//! Where others on the local network find this machine.

use std::net::{IpAddr, UdpSocket};

/// Its address on the interface that leads to the router, or failing that on any other; IPv4 first.
pub fn own_address(may_be_v6: bool) -> Option<IpAddr> {
    let all = if_addrs::get_if_addrs().ok()?.into_iter();
    let routed = routed_address();
    let usable = all.filter(|it| !it.is_loopback() && !it.is_link_local() && (may_be_v6 || it.ip().is_ipv4()));
    usable
        .min_by_key(|it| {
            (
                !it.is_oper_up(),
                it.is_p2p(),
                Some(it.ip()) != routed,
                it.ip().is_ipv6(),
            )
        })
        .map(|it| it.ip())
}

/// Connecting a UDP socket looks up the route and sends nothing. The address is one that is kept for examples.
fn routed_address() -> Option<IpAddr> {
    let socket = UdpSocket::bind("0.0.0.0:0").ok()?;
    socket
        .connect("203.0.113.1:9")
        .and_then(|()| socket.local_addr())
        .ok()
        .map(|address| address.ip())
}
