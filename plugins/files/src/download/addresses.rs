//! Decides which addresses a download may come from, so that a plan cannot reach the host's own network. No I/O.

use std::net::{IpAddr, Ipv4Addr};

use farhand_protocol::Network;

/// From IANA's registries of special-purpose addresses, with multicast and what is reserved.
const NOT_PUBLIC: [&str; 17] = [
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.0.0.0/24",
    "192.0.2.0/24",
    "192.88.99.0/24",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "198.51.100.0/24",
    "203.0.113.0/24",
    "224.0.0.0/3",
    "2001::/23",
    "2001:db8::/32",
    "3fff::/20",
];

/// Returns the IPv4 address that a mapped, NAT64 or 6to4 address stands for. Any other is returned as it is.
fn embedded_ipv4(address: IpAddr) -> IpAddr {
    let IpAddr::V6(ipv6) = address else { return address };
    match ipv6.segments() {
        [0, 0, 0, 0, 0, 0xffff, high, low] | [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)).into()
        }
        _ => address,
    }
}

/// Whether `address` is public, or in one of the private ranges that the host's owner has allowed.
pub fn is_allowed(address: IpAddr, allowed_private: &[Network]) -> bool {
    let address = embedded_ipv4(address);
    let is_in = |range: &str| range.parse::<Network>().is_ok_and(|network| network.contains(address));
    let is_public = (address.is_ipv4() || is_in("2000::/3")) && !NOT_PUBLIC.into_iter().any(is_in);
    is_public || allowed_private.iter().any(|range| range.contains(address))
}
