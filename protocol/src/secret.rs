//! The secret that a host and its viewer share, and random numbers.

use std::borrow::Cow;
use std::fmt;

use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};

/// A one-time code or a token. It never crosses the wire, and `Debug` does not show it.
#[derive(Clone)]
pub struct Secret(String);

/// The kind of secret that a host expects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SecretKind {
    /// Digits that the host shows, valid for one session. Spaces and dashes are ignored.
    Code,
    /// Text that the host's owner chose.
    #[serde(other)]
    Token,
}

impl Secret {
    /// Makes a secret from typed or stored text, without the white space around it. Returns `None` for blank text.
    pub fn new(text: &str) -> Option<Self> {
        match text.trim() {
            "" => None,
            trimmed => Some(Self(trimmed.to_owned())),
        }
    }

    /// Generates a code of twelve digits, in groups that are easy to read aloud.
    pub fn random_code() -> Self {
        let groups: [String; 3] = std::array::from_fn(|_| format!("{:04}", random_below(10_000)));
        Self(groups.join(" "))
    }

    /// Returns the text itself, so that the host can show its code.
    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// Returns the form of the secret that goes into the key exchange.
    pub(crate) fn canonical(&self, kind: SecretKind) -> Cow<'_, str> {
        match kind {
            SecretKind::Code => self
                .0
                .chars()
                .filter(|c| c.is_alphanumeric())
                .map(to_ascii_digit)
                .collect(),
            SecretKind::Token => Cow::Borrowed(&self.0),
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

/// Converts a full-width digit, as Chinese and Japanese input methods type them. Other characters stay as they are.
pub(crate) fn to_ascii_digit(c: char) -> char {
    match c {
        '０'..='９' => char::from(b'0' + (c as u32 - '０' as u32) as u8),
        other => other,
    }
}

pub(crate) fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .expect("the system has a source of randomness");
    bytes
}

/// Returns a random number below `limit`, uniform to within one part in 2^96.
pub(crate) fn random_below(limit: u32) -> u32 {
    (u128::from_le_bytes(random_bytes()) % u128::from(limit)) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_reads_the_same_however_it_is_typed() {
        for typed in [
            "0123 4567 8901",
            "012345678901\r\n",
            "0123-4567–8901",
            "０１２３\u{3000}4567\u{a0}8901",
        ] {
            assert_eq!(Secret::new(typed).unwrap().canonical(SecretKind::Code), "012345678901");
        }
    }

    #[test]
    fn a_token_keeps_its_punctuation() {
        assert_eq!(Secret::new(" a-b c\n").unwrap().canonical(SecretKind::Token), "a-b c");
    }
}
