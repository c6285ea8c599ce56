//! Where others on the local network find this machine.

use std::net::IpAddr;

/// Its address on the interface that leads to the router, or failing that on any other; IPv4 first.
pub fn own_address(may_be_v6: bool) -> Option<IpAddr> {
    let routes = std::fs::read_to_string("/proc/net/route").unwrap_or_default();
    let is_default = |name: &str| routes.lines().any(|line| line.split('\t').take(2).eq([name, "00000000"]));
    let all = if_addrs::get_if_addrs().ok()?.into_iter();
    let usable = all.filter(|it| !it.is_loopback() && !it.is_link_local() && (may_be_v6 || it.ip().is_ipv4()));
    usable.min_by_key(|it| (!it.is_oper_up(), it.is_p2p(), !is_default(&it.name), it.ip().is_ipv6())).map(|it| it.ip())
}
