//! Which web pages may open a WebSocket. Any page can try, and would then spend a host's guesses.

use std::net::{Ipv4Addr, Ipv6Addr};

/// Gives the whole HTTP response for a path, if that is a file of the browser viewer.
pub type Pages = fn(&str) -> Option<String>;

/// Who has sent a request, by its `Origin` and `Host` headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestOrigin {
    /// No browser: those always name the page.
    Program,
    /// A page that this very server has served.
    OwnPage,
    /// A page under the name that leads here, with no certificate to show for it. The name may be a stranger's, who
    /// has served the page and then pointed the name at us.
    NamedPage,
    /// Any other page.
    ForeignPage,
}

impl RequestOrigin {
    /// Judges a request with these headers.
    pub fn of(origin: Option<&str>, host: &str) -> Self {
        let Some(origin) = origin else { return Self::Program };
        match origin
            .split_once("://")
            .filter(|(_, authority)| authority.eq_ignore_ascii_case(host))
        {
            Some(("https", _)) => Self::OwnPage,
            Some(("http", _)) if is_address(host) => Self::OwnPage,
            Some(("http", _)) => Self::NamedPage,
            _ => Self::ForeignPage,
        }
    }

    /// A `Host` header without its port.
    pub fn name(host: &str) -> &str {
        host.rsplit_once(':')
            .filter(|(_, port)| port.parse::<u16>().is_ok())
            .map_or(host, |(name, _)| name)
    }
}

/// Whether a `Host` header means the same whatever DNS says.
pub fn is_address(host: &str) -> bool {
    let name = RequestOrigin::name(host);
    let bracketed = name.strip_prefix('[').and_then(|name| name.strip_suffix(']'));
    name.eq_ignore_ascii_case("localhost")
        || name.parse::<Ipv4Addr>().is_ok()
        || bracketed.is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_address_or_a_certificate_makes_a_page_our_own() {
        for (origin, host, sender) in [
            ("http://192.0.2.7:9950", "192.0.2.7:9950", RequestOrigin::OwnPage),
            ("http://[::1]:9950", "[::1]:9950", RequestOrigin::OwnPage),
            ("http://[2001:db8::1]", "[2001:db8::1]", RequestOrigin::OwnPage),
            ("http://localhost:9950", "LocalHost:9950", RequestOrigin::OwnPage),
            ("https://desk.example", "desk.example", RequestOrigin::OwnPage),
            (
                "http://desk.example:9950",
                "desk.example:9950",
                RequestOrigin::NamedPage,
            ),
            (
                "http://127.0.0.1.example:9950",
                "127.0.0.1.example:9950",
                RequestOrigin::NamedPage,
            ),
            ("http://localhost:8080", "localhost:9950", RequestOrigin::ForeignPage),
            ("https://page.example", "127.0.0.1:9950", RequestOrigin::ForeignPage),
            ("null", "null", RequestOrigin::ForeignPage),
            ("", "", RequestOrigin::ForeignPage),
        ] {
            assert_eq!(RequestOrigin::of(Some(origin), host), sender, "{origin} at {host}");
        }

        assert_eq!(RequestOrigin::of(None, "desk.example"), RequestOrigin::Program);
    }
}
