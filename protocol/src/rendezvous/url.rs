//! The URL of a signaling server.

use std::fmt;
use std::str::FromStr;

use crate::net::proxy::Proxy;
use crate::route::Transport;
use crate::target::Target;

const DEFAULT_WS_PORT: u16 = 9951;
const DEFAULT_WSS_PORT: u16 = 443;
/// The scheme with which the server's page hands a link to the installed host.
const APP_PREFIX: &str = "farhand-host:";

/// A signaling server's URL: `ws://HOST[:PORT][/PATH]` or `wss://…`. The ports default to 9951 and 443.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignalUrl {
    pub(crate) target: Target,
    pub(crate) proxy: Option<Box<Proxy>>,
}

impl SignalUrl {
    /// The same server, reached through `proxy` unless the environment names another or makes an exception.
    pub fn through(self, proxy: Option<Proxy>) -> Self {
        Self {
            proxy: proxy.map(Box::new),
            ..self
        }
    }

    /// The start of a link to this server's page, up to and with `marker`, which is like `#invite=`.
    #[doc(hidden)]
    pub fn link_prefix(&self, marker: &str) -> String {
        format!("{}/{marker}", self.to_string().replacen("ws", "http", 1))
    }

    /// Splits such a link into its server and what follows `marker`. It takes the link as it comes out of a mail or a
    /// chat: in brackets or quotes, before a full stop, or wrapped.
    #[doc(hidden)]
    pub fn split_link(text: &str, marker: &str) -> Option<(Self, String)> {
        let text: String = text.split_whitespace().collect();
        let text = text.trim_matches(|character: char| !character.is_ascii_alphanumeric());
        let text = text.strip_prefix(APP_PREFIX).unwrap_or(text);

        let (page, token) = text.split_once(marker)?;
        // Messengers add a query. A user before an @ could make one server's link look like another's.
        let page = page.split('?').next().filter(|page| !page.contains('@'))?;
        let (scheme, rest) = page.split_once("://")?;
        let server = match scheme.to_ascii_lowercase().as_str() {
            "http" => Self::with_default_port(&format!("ws://{rest}"), 80),
            "https" => format!("wss://{rest}").parse(),
            _ => return None,
        };
        Some((server.ok()?, token.to_owned()))
    }

    pub(crate) fn is_secure(&self) -> bool {
        self.target.transport() == Some(Transport::Wss)
    }

    fn with_default_port(text: &str, default_port: u16) -> Result<Self, String> {
        if let Ok(target) = Target::parse(text.trim().trim_end_matches('/'), default_port)
            && matches!(target.transport(), Some(Transport::Ws | Transport::Wss))
            && target.id().is_none()
        {
            return Ok(Self { target, proxy: None });
        }

        Err(format!(
            "`{text}` is no signaling server; write it as in wss://signal.example or ws://192.0.2.7:9951"
        ))
    }
}

impl FromStr for SignalUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_secure = text.trim().to_ascii_lowercase().starts_with("wss:");
        Self::with_default_port(text, if is_secure { DEFAULT_WSS_PORT } else { DEFAULT_WS_PORT })
    }
}

impl fmt::Display for SignalUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_secure() { "wss" } else { "ws" };
        write!(f, "{scheme}://{}", self.target.location())
    }
}
