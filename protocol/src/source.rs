//! Who is asking, as far as an address tells.

use std::net::{IpAddr, Ipv6Addr};

/// Where a connection comes from, as far as limits go. Anyone with one IPv6 address has its whole /64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Source(IpAddr);

impl From<IpAddr> for Source {
    fn from(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        })
    }
}

/// A range of addresses, written as in `192.0.2.0/24`, or one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Network(ipnet::IpNet);

impl Network {
    /// Whether `address` is in the range. An IPv4 address counts as one even if it came through an IPv6 socket.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }
}

impl std::str::FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let range = text
            .trim()
            .parse()
            .ok()
            .or_else(|| text.trim().parse::<IpAddr>().ok().map(Into::into));
        range
            .map(Self)
            .ok_or_else(|| format!("`{text}` is no address or range; write it as in 192.0.2.7 or 192.0.2.0/24"))
    }
}
