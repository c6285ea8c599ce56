//! Makes short-lived credentials for a TURN server that shares a secret with us, as coturn's `use-auth-secret` expects,
//! and checks that such a server works.

mod check;

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use base64::Engine;
pub use check::{Fault, check};
use farhand_protocol::Secret;
use farhand_protocol::rendezvous::TurnServer;
use farhand_protocol::transport::Target;
use ring::hmac;

const DEFAULT_PORT: u16 = 3478;

/// A TURN server's URL for UDP: `turn:HOST[:PORT]`. The port defaults to 3478.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TurnUrl(String);

impl TurnUrl {
    /// Makes credentials with which `user` can open an allocation until `expiry`. An allocation that is open lasts as
    /// long as it is used.
    pub fn credentials(&self, secret: &Secret, user: &str, expiry: SystemTime) -> TurnServer {
        let since_epoch = expiry.duration_since(SystemTime::UNIX_EPOCH).unwrap_or(Duration::ZERO);
        let username = format!("{}:{user}", since_epoch.as_secs());

        let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, secret.reveal().as_bytes());
        let password = base64::engine::general_purpose::STANDARD.encode(hmac::sign(&key, username.as_bytes()));

        TurnServer {
            address: self.0.clone(),
            username,
            password,
        }
    }
}

impl FromStr for TurnUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.starts_with("turns:") || text.ends_with("?transport=tcp") {
            return Err("Farhand uses TURN over UDP; give the server's turn: URL".to_owned());
        }

        let address = text
            .trim_start_matches("turn:")
            .trim_start_matches("//")
            .trim_end_matches("?transport=udp");
        match Target::parse(address, DEFAULT_PORT) {
            Ok(target) if target.id().is_none() && target.transport().is_none() => Ok(Self(target.address())),
            _ => Err(format!(
                "`{text}` is no TURN server; write it as in turn:turn.example:3478"
            )),
        }
    }
}

impl fmt::Display for TurnUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "turn:{}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_read_as_people_write_them() {
        for text in [
            "turn:relay.example",
            "turn://Relay.example:3478",
            "relay.example:3478",
            "turn:relay.example?transport=udp",
        ] {
            assert_eq!(text.parse::<TurnUrl>().unwrap().to_string(), "turn:relay.example:3478");
        }

        assert!(
            "turns:relay.example"
                .parse::<TurnUrl>()
                .unwrap_err()
                .contains("over UDP")
        );
    }
}
