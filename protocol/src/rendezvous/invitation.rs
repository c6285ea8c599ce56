//! A link that lets hosts enrol with a private signaling server until it expires.

use std::fmt;
use std::str::FromStr;
use std::time::SystemTime;

use hmac::{Hmac, Mac};
use sha2::Sha256;

use super::SignalUrl;
use crate::Secret;

const KEY_BYTES: usize = 16;
const MARKER: &str = "#invite=";

/// An invitation, written as `https://SERVER/#invite=EXPIRY-KEY`. The server stores nothing of it: it derives the key
/// from its secret and the expiry.
#[derive(Clone)]
pub struct Invitation {
    server: SignalUrl,
    /// In seconds since 1970.
    pub(super) expiry: u64,
    pub(super) key: [u8; KEY_BYTES],
}

impl Invitation {
    /// Invites hosts to `server`, whose enrolment secret is `secret`.
    pub fn new(server: SignalUrl, secret: &Secret, expiry: SystemTime) -> Self {
        let expiry = seconds(expiry);
        Self {
            server,
            expiry,
            key: key(secret, expiry),
        }
    }

    /// The server that hosts are invited to.
    pub fn server(&self) -> &SignalUrl {
        &self.server
    }
}

pub(super) fn seconds(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH)
        .unwrap_or_default()
        .as_secs()
}

pub(super) fn mac(key: &[u8], text: &[u8]) -> Hmac<Sha256> {
    Hmac::new_from_slice(key)
        .expect("HMAC takes a key of any length")
        .chain_update(text)
}

pub(super) fn key(secret: &Secret, expiry: u64) -> [u8; KEY_BYTES] {
    let text = format!("farhand invitation {expiry}");
    let digest = mac(secret.reveal().as_bytes(), text.as_bytes()).finalize().into_bytes();
    std::array::from_fn(|index| digest[index])
}

impl fmt::Display for Invitation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let prefix = self.server.link_prefix(MARKER);
        write!(f, "{prefix}{}-{}", self.expiry, hex::encode(self.key))
    }
}

impl FromStr for Invitation {
    type Err = String;

    /// An error never quotes the link, which is secret.
    fn from_str(text: &str) -> Result<Self, String> {
        let not_a_link = || format!("that is no invitation; it looks like https://signal.example/{MARKER}…");
        let (server, token) = SignalUrl::split_link(text, MARKER).ok_or_else(not_a_link)?;

        let parse_token = || {
            let (expiry, key) = token.split_once('-')?;
            Some((expiry.parse().ok()?, hex::decode(key).ok()?.try_into().ok()?))
        };
        let (expiry, key) = parse_token().ok_or("the invitation is cut short or damaged; copy the whole link again")?;
        Ok(Self { server, expiry, key })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_is_read_as_it_comes_out_of_a_message() {
        let secret = Secret::new("enrol").unwrap();
        let link = Invitation::new("wss://signal.example/at".parse().unwrap(), &secret, SystemTime::now()).to_string();
        let wrapped = format!("{}\r\n {}", &link[..40], &link[40..]);

        for text in [
            format!("<{link}>."),
            format!("“{link}”\n"),
            wrapped,
            link.replace('#', "?utm_source=chat#"),
            format!("farhand-host:{}", link.replace(":443", "")),
        ] {
            assert_eq!(text.parse::<Invitation>().unwrap().to_string(), link);
        }

        let error = |text: &str| text.parse::<Invitation>().err().unwrap();
        assert!(error(&link[..link.len() - 2]).contains("cut short"));
        assert!(error(&link.replace("//", "//trusted.example@")).contains("no invitation"));
        assert!(error("wss://signal.example").contains("no invitation"));

        let on_port_80: Invitation = link.replace("https", "http").replace(":443", "").parse().unwrap();
        assert_eq!(on_port_80.server().to_string(), "ws://signal.example:80/at");
    }
}
