//! Reads what is typed or pasted into the box: a target, or the link that a host shows.

use farhand_protocol::Secret;
use farhand_protocol::rendezvous::SignalUrl;

use super::book::Entry;

/// The host, and the secret if a link has one. An error never quotes that.
pub fn read(text: &str) -> Result<(Entry, Option<Secret>), String> {
    let text = text.trim().trim_matches(['<', '>', '"']);
    let (before, fragment) = text.split_once('#').unwrap_or((text, ""));
    let (socket, usual_port, rest) = match before.split_once("://") {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => ("ws", 80, rest),
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("https") => ("wss", 443, rest),
        _ => return Ok((Entry::new(before)?, None)),
    };
    let (authority, path) = rest
        .trim_end_matches('/')
        .split_once('/')
        .unwrap_or((rest.trim_end_matches('/'), ""));
    let has_port = authority.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'));
    let address = if has_port {
        authority.to_owned()
    } else {
        format!("{authority}:{usual_port}")
    };
    let url = format!("{socket}://{address}/{path}");

    // As in the browser viewer, a plus in a token is no space.
    let fragment = fragment.replace('+', "%2B");
    let value = |name| {
        form_urlencoded::parse(fragment.as_bytes())
            .find(|pair| pair.0 == name)
            .map(|pair| pair.1)
    };
    let entry = match value("id") {
        Some(id) => {
            let mut entry = Entry::new(&id)?;
            entry.record.server = url.parse::<SignalUrl>()?.to_string();
            entry
        }
        // Anything but the host's own port is a proxy, which passes only WebSockets.
        None => Entry::new(if has_port && path.is_empty() {
            &address
        } else {
            url.trim_end_matches('/')
        })?,
    };

    Ok((
        entry,
        value("code")
            .or_else(|| value("token"))
            .and_then(|secret| Secret::new(&secret)),
    ))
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
            let (Entry { record, .. }, secret) = read(text).unwrap();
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
            assert!(read(text).is_err_and(|why| !why.contains("777")), "{text}");
        }
    }
}
