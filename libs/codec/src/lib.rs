//! Pixels in, screen updates out, and back. No I/O, no OS, no clock.
//!
//! The idea is to send what changed, in the cheapest form that ends up exact. An [`Encoder`] compares each [`Frame`]
//! with what its viewer has, and reuses what has only moved or is cached. It sends new text losslessly, photographs as
//! JPEG and films as H.264, and refines the last two when they rest. A [`Decoder`] must be given every update, in order.

mod compress;
mod decoder;
mod encoder;
mod format;
mod jpeg;
mod moves;
mod movie;
mod photo;
mod picture;
mod rect;
mod search;
mod simd;
mod text;
mod video;

pub use decoder::Decoder;
pub use encoder::{Budget, Encoder};
pub use movie::Movie;
pub use picture::{Frame, MAX_PIXELS, MAX_SIDE};
pub use rect::Rect;
pub use search::{Hit, search, search_masked};
pub use video::HAS_H264;

/// Why an update could not be made or read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The screen is empty, or beyond [`MAX_SIDE`] or [`MAX_PIXELS`].
    #[error("a screen of {0}x{1} is beyond the limit of {MAX_SIDE} pixels a side and {MAX_PIXELS} in all")]
    Size(usize, usize),
    /// The update contradicts the format.
    #[error("a screen update {0}")]
    Malformed(&'static str),
    /// A compression library objected.
    #[error("a screen update could not be processed: {0}")]
    Library(String),
}

impl Error {
    fn library(error: impl ToString) -> Self {
        Self::Library(error.to_string())
    }
}

#[cfg(test)]
mod tests;
