//! The extra handshake message with which a viewer logs in as a member of the host's fleet.

use serde::{Deserialize, Serialize};

use crate::message::{Capability, Channel, Message};

impl Capability {
    /// The host is in a fleet, and the viewer may log in as a member of that.
    pub const FLEET: Self = Self::named("fleet");
}

/// What a viewer sends directly before its proof, if both ends have [`Capability::FLEET`].
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum MemberMessage {
    /// Whether the proof that follows is of a member's key.
    Fleet {
        is_member: bool,
        /// An OpenID Connect ID token that names the key.
        id_token: Option<String>,
    },
}

impl Message for MemberMessage {
    const CHANNEL: Channel = Channel::Control;
}
