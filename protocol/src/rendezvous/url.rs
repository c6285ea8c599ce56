//! The URL of a signaling server.

use std::fmt;
use std::str::FromStr;

use crate::route::Transport;
use crate::target::Target;

const DEFAULT_WS_PORT: u16 = 9951;
const DEFAULT_WSS_PORT: u16 = 443;

/// A signaling server's URL: `ws://HOST[:PORT][/PATH]` or `wss://…`. The ports default to 9951 and 443.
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
        let trimmed = text.trim();
        let is_secure = trimmed.to_ascii_lowercase().starts_with("wss:");
        let default_port = if is_secure { DEFAULT_WSS_PORT } else { DEFAULT_WS_PORT };

        if let Ok(target) = Target::parse(trimmed.trim_end_matches('/'), default_port)
            && matches!(target.transport(), Some(Transport::Ws | Transport::Wss))
            && target.id().is_none()
        {
            return Ok(Self(target));
        }

        Err(format!(
            "`{text}` is no signaling server; write it as in wss://signal.example or ws://192.0.2.7:9951"
        ))
    }
}

impl fmt::Display for SignalUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_secure() { "wss" } else { "ws" };
        write!(f, "{scheme}://{}", self.0.location())
    }
}
