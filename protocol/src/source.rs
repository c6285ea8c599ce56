//! Client addresses, as rate limits and allow lists see them.

use std::net::{IpAddr, Ipv6Addr};

/// The key under which a client's address is rate limited. An IPv6 address counts as its whole /64, because whoever has
/// one address usually has all of them.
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
    /// Whether `address` is in the range. An IPv4 address that came through an IPv6 socket counts as IPv4.
    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }
}

impl std::str::FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let trimmed = text.trim();
        if let Ok(range) = trimmed.parse() {
            return Ok(Self(range));
        }

        match trimmed.parse::<IpAddr>() {
            Ok(address) => Ok(Self(address.into())),
            Err(_) => Err(format!(
                "`{text}` is no address or range; write it as in 192.0.2.7 or 192.0.2.0/24"
            )),
        }
    }
}
