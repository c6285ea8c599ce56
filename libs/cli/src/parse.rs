//! Parsers for the values of flags and environment variables.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;
use std::time::{Duration, SystemTime};

/// Parses values that are separated by commas. Blank text is an empty list, as an unset variable would be.
pub fn parse_list<T: FromStr>(text: &str) -> Result<Vec<T>, T::Err> {
    text.split(',')
        .map(str::trim)
        .filter(|item| !item.is_empty())
        .map(str::parse)
        .collect()
}

/// Parses a duration in seconds, which must be greater than zero.
pub fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    const HINT: &str = "write a number of seconds, as in 30 or 0.5";

    let seconds = text.trim().parse().map_err(|_| HINT)?;
    match Duration::try_from_secs_f64(seconds) {
        Ok(duration) if !duration.is_zero() => Ok(duration),
        _ => Err(HINT),
    }
}

/// Parses the start of a span of time: a period that ends now, or a date with or without a time. A date that names no
/// offset is in this machine's time zone.
pub fn parse_since(text: &str) -> Result<SystemTime, &'static str> {
    let text = text.trim();
    if let Ok(period) = parse_period(text) {
        let start = SystemTime::now().checked_sub(period);
        return Ok(start.map_or(SystemTime::UNIX_EPOCH, |start| start.max(SystemTime::UNIX_EPOCH)));
    }

    let local = || {
        let time: jiff::civil::DateTime = text.parse()?;
        time.to_zoned_datetime(jiff::tz::TimeZone::system())
            .map(|zoned| zoned.timestamp())
    };
    let time = text.parse::<jiff::Timestamp>().or_else(|_| local());
    time.and_then(SystemTime::try_from)
        .map_err(|_| "write a period as in 8h or 1d, or a date as in 2030-01-31 or 2030-01-31T08:00")
}

/// Parses a period that is longer than zero, as in `90s`, `30m`, `8h`, `1d` or `2w`.
pub fn parse_period(text: &str) -> Result<Duration, &'static str> {
    const UNITS: [(char, u64); 5] = [('s', 1), ('m', 60), ('h', 3600), ('d', 86_400), ('w', 604_800)];

    let text = text.trim().to_ascii_lowercase();
    let seconds = UNITS.into_iter().find_map(|(unit, seconds)| {
        let count: u32 = text.strip_suffix(unit)?.trim().parse().ok()?;
        Some(u64::from(count) * seconds).filter(|&total| total > 0)
    });
    seconds
        .map(Duration::from_secs)
        .ok_or("write a number and a unit, as in 30m, 8h or 1d")
}

/// Parses where to listen: `ADDRESS:PORT`, or `ADDRESS` if there is a `default_port`.
///
/// The address is a name, an IPv4 address or an IPv6 address, which may have a zone. As for ssh, `*` and nothing at all
/// mean every IPv4 address, and a port alone means loopback.
pub fn parse_listen_address(text: &str, default_port: Option<u16>) -> Result<SocketAddr, String> {
    let text = text.trim();
    let invalid = || format!("`{text}` is no address and port; write it as in 0.0.0.0:9950 or [::]:9950");
    if text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Ok((Ipv4Addr::LOCALHOST, text.parse().map_err(|_| invalid())?).into());
    }

    // The colons of an IPv6 address start a port only after its bracket.
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) if host.ends_with(']') || !host.contains(':') => (host, port.parse().ok()),
        _ => (text, default_port),
    };
    let port = port.ok_or_else(invalid)?;

    match host.trim_start_matches('[').trim_end_matches(']') {
        "" | "*" => Ok((Ipv4Addr::UNSPECIFIED, port).into()),
        host => {
            let addresses = (host, port).to_socket_addrs().ok();
            addresses.and_then(|mut addresses| addresses.next()).ok_or_else(invalid)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_ignores_spaces_and_empty_items() {
        assert_eq!(parse_list::<u8>(" 1, 2,,"), Ok(vec![1, 2]));
        assert_eq!(parse_list::<u8>(" "), Ok(vec![]));
        assert!(parse_list::<u8>("1,x").is_err());
    }

    #[test]
    fn a_period_needs_a_unit() {
        assert_eq!(parse_period(" 2 D"), Ok(Duration::from_secs(172_800)));
        assert!(
            ["8", "0h", "h", "-1d", "1y"]
                .iter()
                .all(|text| parse_period(text).is_err())
        );
    }

    #[test]
    fn an_address_to_listen_on_may_be_written_as_for_ssh() {
        for (text, expected) in [
            ("7", "127.0.0.1:7"),
            ("*:7", "0.0.0.0:7"),
            (":7", "0.0.0.0:7"),
            ("*", "0.0.0.0:9"),
            ("192.0.2.7", "192.0.2.7:9"),
            ("::", "[::]:9"),
            ("[::1]", "[::1]:9"),
            ("[fe80::1%1]:7", "[fe80::1%1]:7"),
            ("fe80::1%1", "[fe80::1%1]:9"),
        ] {
            assert_eq!(parse_listen_address(text, Some(9)).unwrap().to_string(), expected);
        }

        for text in ["", "70000", "::1", "192.0.2.7", "192.0.2.7:x", "[::1]:"] {
            assert!(parse_listen_address(text, None).is_err(), "{text}");
        }
    }

    #[test]
    fn seconds_must_be_positive_and_finite() {
        assert_eq!(parse_seconds(" 0.5 "), Ok(Duration::from_millis(500)));
        for text in ["0", "-1", "inf", "NaN", "soon"] {
            assert!(parse_seconds(text).is_err(), "{text}");
        }
    }
}
