//! The typed messages of each channel.
//!
//! A message is one CBOR item. A reader skips fields that it does not know, so a later release may add some; it sends
//! a new kind of message only to a peer that has announced the [`Capability`] for it.

pub(crate) mod control;
mod input;
mod plan;
mod screen;

pub use input::{Button, Input, Keysym};
pub use plan::{PlanEvent, PlanRequest, PlanRun};
pub use screen::{CursorShape, Picture, ScreenEvent, ScreenRequest, Watch};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Permission, Reason};

/// A stream of messages with one owner on each side. Messages keep their order within a channel, not across channels.
///
/// The discriminant is the channel's number on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Channel {
    /// The connection's own housekeeping, which is never delivered.
    Link = 0,
    /// Signaling and the handshake.
    Control = 1,
    /// [`Input`].
    Input = 2,
    /// [`ScreenRequest`] and [`ScreenEvent`].
    Screen = 3,
    /// [`Picture`].
    Picture = 4,
    /// [`PlanRequest`] and [`PlanEvent`].
    Plans = 5,
}

impl Channel {
    /// By number, which is also the order of priority.
    pub(crate) const ALL: [Self; 6] =
        [Self::Link, Self::Control, Self::Input, Self::Screen, Self::Picture, Self::Plans];

    /// The most bytes in one message.
    pub const fn limit(self) -> usize {
        match self {
            Self::Link | Self::Input => 4 << 10,
            Self::Control => 16 << 10,
            Self::Screen => 512 << 10,
            Self::Picture | Self::Plans => 32 << 20,
        }
    }

    /// What both ends must have announced for this channel to be used.
    pub fn capability(self) -> Option<Capability> {
        match self {
            Self::Link | Self::Control => None,
            Self::Input => Some(Capability::INPUT),
            Self::Screen | Self::Picture => Some(Capability::SCREEN),
            Self::Plans => Some(Capability::PLANS),
        }
    }

    /// What a viewer needs in order to send on this channel; `None` if, once admitted, it has no business to.
    pub fn permission(self) -> Option<Permission> {
        match self {
            Self::Link | Self::Control | Self::Picture => None,
            Self::Input => Some(Permission::Input),
            Self::Screen => Some(Permission::View),
            Self::Plans => Some(Permission::Plans),
        }
    }
}

/// Something that an end can do. A session has the capabilities that both its ends announce.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Capability(std::borrow::Cow<'static, str>);

impl Capability {
    /// The screen and picture channels.
    pub const SCREEN: Self = Self::named("screen");
    /// H.264 in pictures.
    pub const H264: Self = Self::named("h264");
    /// The input channel.
    pub const INPUT: Self = Self::named("input");
    /// The plans channel.
    pub const PLANS: Self = Self::named("plans");

    /// Those of this release, of which H.264 is optional.
    pub fn all(has_h264: bool) -> Vec<Self> {
        [Self::SCREEN, Self::INPUT, Self::PLANS].into_iter().chain(has_h264.then_some(Self::H264)).collect()
    }

    /// The capability that goes by `name` on the wire.
    pub const fn named(name: &'static str) -> Self {
        Self(std::borrow::Cow::Borrowed(name))
    }
}

/// A type that travels as CBOR on one channel.
pub trait Message: Serialize + DeserializeOwned {
    /// The channel that it travels on.
    const CHANNEL: Channel;

    /// Checks what the type alone cannot.
    fn check(&self) -> Result<(), Reason> {
        Ok(())
    }
}

/// A whole message as it arrived, within its channel's limit but not yet decoded.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Envelope {
    /// The channel that it came on.
    pub channel: Channel,
    /// Its bytes.
    pub body: Vec<u8>,
}

impl Envelope {
    /// Reads the message, or gives the reason to close the connection.
    pub fn decode<M: Message>(&self) -> Result<M, Reason> {
        if self.channel != M::CHANNEL {
            return Err(Reason::out_of_order(format_args!("{:?} where {:?} was due", self.channel, M::CHANNEL)));
        }
        let malformed = |why: &str| Reason::malformed(format_args!("on the {:?} channel: {why}", self.channel));
        let mut rest = self.body.as_slice();
        let message: M = ciborium::de::from_reader_with_recursion_limit(&mut rest, MAX_DEPTH).map_err(|error| {
            use ciborium::de::Error;
            match error {
                Error::Io(_) => malformed("it is cut short"),
                Error::Syntax(_) => malformed("it is not CBOR"),
                Error::Semantic(_, why) => malformed(&why),
                Error::RecursionLimitExceeded => malformed("it is nested too deeply"),
            }
        })?;
        if !rest.is_empty() {
            return Err(malformed("bytes follow its end"));
        }
        message.check().map(|()| message)
    }
}

const MAX_DEPTH: usize = 16;

pub(crate) fn encode(message: &impl Message) -> Vec<u8> {
    let mut body = Vec::with_capacity(64);
    ciborium::into_writer(message, &mut body).expect("messages are plain data, and a Vec accepts any write");
    body
}

#[cfg(test)]
mod tests;
