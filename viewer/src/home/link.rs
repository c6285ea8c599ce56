//! Parses what is typed or pasted into the address box: a target, or the link that a host shows.

use farhand_protocol::Secret;
use farhand_protocol::rendezvous::SignalUrl;

use crate::address_book::Entry;

/// Returns the host, and the secret if a link has one. An error never quotes the secret.
pub fn parse(text: &str) -> Result<(Entry, Option<Secret>), String> {
    let text = text.trim().trim_matches(['<', '>', '"']);
    let (location, fragment) = text.split_once('#').unwrap_or((text, ""));
    let Some(page) = PageUrl::parse(location) else {
        return Ok((Entry::new(location)?, None));
    };

    let entry = match fragment_value(fragment, "id") {
        // With an ID, the page is served by a signaling server.
        Some(id) => {
            let mut entry = Entry::new(&id)?;
            entry.record.server = page.websocket_url.parse::<SignalUrl>()?.to_string();
            entry
        }
        None if page.is_hosts_own_port => Entry::new(&page.address)?,
        // Anything else is a proxy, which passes only WebSockets.
        None => Entry::new(page.websocket_url.trim_end_matches('/'))?,
    };

    let secret = fragment_value(fragment, "code").or_else(|| fragment_value(fragment, "token"));
    Ok((entry, secret.and_then(|secret| Secret::new(&secret))))
}

/// The `http` or `https` address of the browser viewer.
struct PageUrl {
    /// The host and the port.
    address: String,
    /// The same place, with `ws` or `wss`.
    websocket_url: String,
    /// Whether it has an explicit port and no path, as a host's own link does.
    is_hosts_own_port: bool,
}

impl PageUrl {
    fn parse(url: &str) -> Option<Self> {
        let (scheme, rest) = url.split_once("://")?;
        let (websocket_scheme, default_port) = match scheme.to_ascii_lowercase().as_str() {
            "http" => ("ws", 80),
            "https" => ("wss", 443),
            _ => return None,
        };

        let rest = rest.trim_end_matches('/');
        let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
        let has_port = authority.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'));
        let address = if has_port {
            authority.to_owned()
        } else {
            format!("{authority}:{default_port}")
        };

        Some(Self {
            websocket_url: format!("{websocket_scheme}://{address}/{path}"),
            address,
            is_hosts_own_port: has_port && path.is_empty(),
        })
    }
}

fn fragment_value(fragment: &str, name: &str) -> Option<String> {
    // As in the browser viewer, a plus sign in a token does not stand for a space.
    let fragment = fragment.replace('+', "%2B");
    let (_, value) = form_urlencoded::parse(fragment.as_bytes()).find(|(key, _)| key == name)?;
    Some(value.into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_and_links_are_read() {
        for (text, expected) in [
            (" 123 456 789\n", ["123 456 789", "", ""]),
            (
                "http://192.0.2.7:9950/#code=012345678901",
                ["192.0.2.7:9950", "", "012345678901"],
            ),
            ("<HTTPS://[::1]:7/#token=a%20b%26c+>", ["[::1]:7", "", "a b&c+"]),
            ("https://proxy.example/desk/", ["wss://proxy.example:443/desk", "", ""]),
            (
                "https://signal.example/at/#id=123456789&code=1",
                ["123456789", "wss://signal.example:443/at", "1"],
            ),
            ("http://[::1]/#id=123456789", ["123456789", "ws://[::1]:80", ""]),
        ] {
            let (Entry { record, .. }, secret) = parse(text).unwrap();
            assert_eq!(
                [
                    &*record.target,
                    &*record.server,
                    secret.as_ref().map_or("", Secret::reveal)
                ],
                expected
            );
        }

        for text in [
            "",
            "12345",
            "http://a b/#code=777",
            "ftp://a/#code=777",
            "http://a/#id=1&code=777",
        ] {
            assert!(parse(text).is_err_and(|error| !error.contains("777")), "{text}");
        }
    }
}
