//! Where a signaling server is.

use std::fmt;
use std::str::FromStr;

use crate::transport::{Target, Transport};

/// `ws://HOST[:PORT][/PATH]` or `wss://…`. The ports default to 9951 and 443.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignalUrl(pub(crate) Target);

impl SignalUrl {
    pub(crate) fn is_secure(&self) -> bool {
        self.0.transport() == Some(Transport::Wss)
    }
}

impl FromStr for SignalUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let port = if text.trim().to_ascii_lowercase().starts_with("wss:") {
            443
        } else {
            9951
        };
        let target = Target::parse(text.trim().trim_end_matches('/'), port).ok();
        let target =
            target.filter(|it| matches!(it.transport(), Some(Transport::Ws | Transport::Wss)) && it.id().is_none());
        target.map(Self).ok_or_else(|| {
            format!("`{text}` is no signaling server; write it as in wss://signal.example or ws://192.0.2.7:9951")
        })
    }
}

impl fmt::Display for SignalUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}://{}",
            if self.is_secure() { "wss" } else { "ws" },
            self.0.location()
        )
    }
}
