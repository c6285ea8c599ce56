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
    /// From now on, send only the monitor with this name or number; or with `None`, all of them.
    /// It is answered by [`ScreenEvent::Monitors`], which then follows every change.
    Show(Option<String>),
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
    /// The host's monitors.
    Monitors(Monitors),
}

/// A host's monitors, and what a viewer is shown of them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Monitors {
    /// From left to right. People number them from 1.
    pub all: Vec<Monitor>,
    /// The index of the one that pictures show; `None` for the whole screen, as when the chosen one is not there.
    pub shown: Option<usize>,
}

impl Monitors {
    /// The most that are listed.
    pub const MAX: usize = 64;

    /// `all`, showing the one that has `choice` as its name or number.
    pub fn choose(all: Vec<Monitor>, choice: Option<&str>) -> Self {
        let by_number = |choice: &str| {
            choice
                .parse::<usize>()
                .ok()?
                .checked_sub(1)
                .filter(|&index| index < all.len())
        };

        let by_name = |choice: &str| all.iter().position(|monitor| monitor.name.eq_ignore_ascii_case(choice));
        Self {
            shown: choice.and_then(|choice| by_name(choice).or_else(|| by_number(choice))),
            all,
        }
    }

    /// The one that pictures show, unless they show all.
    pub fn shown(&self) -> Option<&Monitor> {
        self.all.get(self.shown?)
    }
}

/// A part of the screen. Input and the cursor count from the corner of the whole screen, whatever is shown.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Monitor {
    /// What the system calls it.
    pub name: String,
    /// Its top left corner.
    pub origin: (u16, u16),
    /// Its width and height.
    pub size: (u16, u16),
    /// Whether it is the main one.
    pub primary: bool,
}

impl Message for ScreenEvent {
    const CHANNEL: Channel = Channel::Screen;

    fn check(&self) -> Result<(), Reason> {
        match self {
            Self::CursorShape(shape) if !shape.is_valid() => {
                Err(Reason::malformed("a cursor that contradicts its size"))
            }
            Self::Monitors(Monitors { all, .. })
                if all.len() > Monitors::MAX || all.iter().any(|it| it.name.len() > 1024) =>
            {
                Err(Reason::malformed("too many monitors, or too long a name"))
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
