//! What the server needs to know of an HTTP request.

use std::net::{IpAddr, SocketAddr};

use farhand_http::{Request, header, header_text, websocket};
use farhand_protocol::Network;
use farhand_protocol::transport::RequestOrigin;

/// The parts of a request that decide how it is served. The request itself is not kept, because it would hold on to the
/// HTTP server's read buffer for as long as a host is connected.
pub struct RequestInfo {
    pub path: String,
    /// The name by which the client has reached this server, in lower case and without the port.
    pub server_name: String,
    pub origin: RequestOrigin,
    pub websocket_key: Option<Vec<u8>>,
    /// The entries of every `X-Forwarded-For` header, in order. An entry that is no address is `None`.
    forwarded_for: Vec<Option<IpAddr>>,
}

impl RequestInfo {
    pub fn new(request: &Request<()>) -> Self {
        let host = header_text(request, header::HOST).unwrap_or_default();

        let mut forwarded_for = Vec::new();
        for list in request.headers().get_all("x-forwarded-for") {
            let entries = list.as_bytes().split(|&byte| byte == b',');
            forwarded_for.extend(entries.map(parse_address));
        }

        Self {
            path: request.uri().path().to_owned(),
            server_name: format!("{:.255}", RequestOrigin::name(host)).to_ascii_lowercase(),
            origin: RequestOrigin::of(header_text(request, header::ORIGIN), host),
            websocket_key: websocket::key(request).map(<[u8]>::to_vec),
            forwarded_for,
        }
    }

    /// Returns the address of the client behind any trusted `proxies`. Each proxy adds its own client at the end of
    /// `X-Forwarded-For`, so only the entries that trusted proxies have added are believed.
    pub fn client_address(&self, peer: SocketAddr, proxies: &[Network]) -> SocketAddr {
        let mut address = peer.ip().to_canonical();

        for &entry in self.forwarded_for.iter().rev() {
            let is_trusted = proxies.iter().any(|proxy| proxy.contains(address));
            match entry {
                Some(client) if is_trusted => address = client,
                _ => break,
            }
        }

        SocketAddr::new(address, peer.port())
    }

    /// Returns what a WebSocket at this path is for. A reverse proxy may put any prefix before `/v1/`.
    pub fn endpoint(&self) -> Option<Endpoint<'_>> {
        let (_, route) = self.path.rsplit_once("/v1/")?;
        let mut segments = route.split('/');

        match (segments.next()?, segments.next()) {
            ("host", None) => Some(Endpoint::Host),
            (farhand_fleet::wire::PATH, None) => Some(Endpoint::Fleet),
            ("call", Some(id)) => Some(Endpoint::Call { id }),
            ("answer", Some(ticket)) => Some(Endpoint::Answer { ticket }),
            _ => None,
        }
    }
}

/// What a client opens a WebSocket for.
#[derive(Debug, PartialEq)]
pub enum Endpoint<'a> {
    /// A host registers, and waits for calls.
    Host,
    /// A host or a viewer uses its fleet.
    Fleet,
    /// A viewer calls the host with this ID.
    Call { id: &'a str },
    /// A host answers the call with this ticket.
    Answer { ticket: &'a str },
}

/// Some proxies write the client's port too, or put an IPv6 address in brackets.
fn parse_address(entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry).ok()?.trim();
    let address = match text.parse::<SocketAddr>() {
        Ok(with_port) => with_port.ip(),
        Err(_) => text.trim_matches(['[', ']']).parse().ok()?,
    };
    Some(address.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
        let client = |peer: &str, list: &str| {
            let request = Request::get("/").header("X-Forwarded-For", list).body(()).unwrap();
            let proxies = ["10.0.0.0/8".parse().unwrap()];
            let address = RequestInfo::new(&request).client_address(peer.parse().unwrap(), &proxies);
            address.ip().to_string()
        };

        assert_eq!(client("192.0.2.1:1", "192.0.2.9"), "192.0.2.1");
        assert_eq!(client("10.0.0.1:1", "192.0.2.8, 192.0.2.9"), "192.0.2.9");
        assert_eq!(
            client("[::ffff:10.0.0.1]:1", "192.0.2.8, 192.0.2.9, 10.0.0.2"),
            "192.0.2.9"
        );
        assert_eq!(client("10.0.0.1:1", "192.0.2.8, rubbish"), "10.0.0.1");
        assert_eq!(client("10.0.0.1:1", "192.0.2.8:4711, 10.0.0.2:1"), "192.0.2.8");
        assert_eq!(client("10.0.0.1:1", "[2001:db8::1]:4711"), "2001:db8::1");
        assert_eq!(client("10.0.0.1:1", "[2001:db8::1]"), "2001:db8::1");
    }

    #[test]
    fn an_endpoint_is_found_behind_any_prefix() {
        for (path, expected) in [
            ("/v1/host", Some(Endpoint::Host)),
            ("/proxy/v1/call/123456789?a", Some(Endpoint::Call { id: "123456789" })),
            ("/v1/answer/ab", Some(Endpoint::Answer { ticket: "ab" })),
            ("/v1/host/more", None),
            ("/v1/call", None),
            ("/host", None),
        ] {
            let request = Request::get(path).body(()).unwrap();
            assert_eq!(RequestInfo::new(&request).endpoint(), expected, "{path}");
        }
    }
}
