//! The screen and its cursor, from host to viewer.

use serde::{Deserialize, Serialize};

use super::{Channel, Message};
use crate::{BitRate, Reason};

/// What a viewer says about the screen.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ScreenRequest {
    /// Send the screen, and then its changes. A session asks for this or a snapshot, once.
    Watch(Watch),
    /// Send the screen as it is now, losslessly, and nothing after it.
    Snapshot,
    /// This many pictures have been decoded, in all.
    Decoded(u64),
    /// Send a [`ScreenEvent::Path`], while watching.
    Measure,
}

/// How a viewer wants to watch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Watch {
    /// The most bits a second that the host may send.
    pub max_rate: Option<BitRate>,
}

impl Message for ScreenRequest {
    const CHANNEL: Channel = Channel::Screen;
}

/// What a host says about the screen, besides pictures.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ScreenEvent {
    /// The cursor has a new shape.
    CursorShape(CursorShape),
    /// The cursor's hot spot is at this pixel: x, then y.
    CursorAt(u16, u16),
    /// What the host has measured of the path.
    #[allow(missing_docs, reason = "the names say it all")]
    Path { round_trip_us: u32, lost_per_million: u32 },
}

impl Message for ScreenEvent {
    const CHANNEL: Channel = Channel::Screen;

    fn check(&self) -> Result<(), Reason> {
        match self {
            Self::CursorShape(shape) if !shape.is_valid() => {
                Err(Reason::malformed("a cursor that contradicts its size"))
            }
            _ => Ok(()),
        }
    }
}

/// The image of a cursor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CursorShape {
    /// Width and height, each from 1 to [`Self::MAX_SIDE`].
    pub size: (u16, u16),
    /// The pixel that points.
    pub hot: (u16, u16),
    /// Four bytes a pixel, row by row, with straight alpha.
    #[serde(with = "serde_bytes")]
    pub rgba: Vec<u8>,
}

impl CursorShape {
    /// The widest and tallest that a cursor can be.
    pub const MAX_SIDE: u16 = 256;

    fn is_valid(&self) -> bool {
        let (width, height) = self.size;
        width.max(height) <= Self::MAX_SIDE
            && self.hot.0 < width
            && self.hot.1 < height
            && self.rgba.len() == 4 * usize::from(width) * usize::from(height)
    }
}

/// Names the picture channel, whose messages are the codec's updates as they are, without CBOR.
#[derive(Debug)]
pub enum Picture {}
