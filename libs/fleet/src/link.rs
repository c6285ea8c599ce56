//! The links by which hosts and people find a fleet, and pin its administrators.

use std::fmt;
use std::str::FromStr;

use farhand_protocol::DeviceKey;
use farhand_protocol::rendezvous::SignalUrl;
use serde::{Deserialize, Serialize};

use crate::signed::Digest;

const MARKER: &str = "#fleet=";

/// Names a fleet, and its administrators at one time.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pin {
    pub fleet: Digest,
    pub charter: Digest,
}

/// A link, written as `https://SERVER/#fleet=FLEET-CHARTER`. An invitation for hosts has `-KEY` after that.
#[derive(Clone)]
pub struct Link {
    pub server: SignalUrl,
    pub pin: Pin,
    pub invitation: Option<DeviceKey>,
}

impl Link {
    /// Whether `text` is meant as a fleet's link, even if it is damaged.
    pub fn is_meant(text: &str) -> bool {
        text.split_whitespace().collect::<String>().contains(MARKER)
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Pin { fleet, charter } = self.pin;
        write!(f, "{}{fleet}-{charter}", self.server.link_prefix(MARKER))?;
        match &self.invitation {
            Some(key) => write!(f, "-{}", hex::encode(key.to_bytes())),
            None => Ok(()),
        }
    }
}

impl FromStr for Link {
    type Err = String;

    /// An error never quotes the link, which may be secret.
    fn from_str(text: &str) -> Result<Self, String> {
        let (server, token) = SignalUrl::split_link(text, MARKER)
            .ok_or("that is no link to a fleet; it looks like https://signal.example/#fleet=…")?;

        let parts: Result<Vec<[u8; 32]>, _> = token.split('-').map(hex::FromHex::from_hex).collect();
        let (fleet, charter, key) = match parts.as_deref() {
            Ok(&[fleet, charter]) => (fleet, charter, None),
            Ok(&[fleet, charter, key]) => (fleet, charter, Some(key)),
            _ => return Err("the link is cut short or damaged; copy the whole of it again".to_owned()),
        };
        Ok(Self {
            server,
            pin: Pin {
                fleet: Digest(fleet),
                charter: Digest(charter),
            },
            invitation: key.map(DeviceKey::from_bytes),
        })
    }
}
