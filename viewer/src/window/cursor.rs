//! The host's cursor.
//!
//! While the user steers it, it is the window's own pointer with the host's shape, and so has no lag. When someone or
//! something else has moved it, it is drawn into the picture.

use std::collections::VecDeque;

use farhand_protocol::message::CursorShape;

use super::canvas::Sprite;
use super::viewport::Viewport;

/// The host's reports of our own moves trail them by a round trip: half a second of a fast mouse.
const REMEMBERED_MOVES: usize = 512;

#[derive(Default)]
pub struct Cursor {
    pub shape: Option<CursorShape>,
    /// Where the picture lies on the whole screen, from whose corner all positions count.
    pub origin: (u16, u16),
    at: Option<(u16, u16)>,
    is_ours: bool,
    moves: VecDeque<(u16, u16)>,
}

impl Cursor {
    /// The user has put the pointer here.
    pub fn handle_move(&mut self, at: (u16, u16)) {
        if self.moves.len() == REMEMBERED_MOVES {
            self.moves.pop_front();
        }
        self.moves.push_back(at);
        (self.at, self.is_ours) = (Some(at), true);
    }

    /// Whether the host has the pointer where the user last put it, as far as is known.
    pub fn is_ours_at(&self, at: (u16, u16)) -> bool {
        self.is_ours && self.at == Some(at)
    }

    /// The host says that it is here.
    pub fn handle_report(&mut self, at: (u16, u16)) {
        match self.moves.iter().position(|&ours| ours == at) {
            Some(index) => drop(self.moves.drain(..index)),
            // A first report can cross our first move; the next one sets that right.
            None => (self.at, self.is_ours) = (Some(at), false),
        }

        if self.moves.iter().eq([&at]) {
            (self.at, self.is_ours) = (Some(at), true);
        }
    }

    /// The user no longer puts it anywhere.
    pub fn disown(&mut self) {
        self.moves.clear();
        self.is_ours = false;
    }

    pub fn sprite(&self, viewport: Viewport) -> Option<Sprite<'_>> {
        sprite(
            self.shape.as_ref()?,
            self.at.filter(|_| !self.is_ours)?,
            self.origin,
            viewport,
        )
    }
}

/// `None` if `at` is not in view.
pub fn sprite(shape: &CursorShape, at: (u16, u16), origin: (u16, u16), viewport: Viewport) -> Option<Sprite<'_>> {
    let (x, y) = viewport.to_window((at.0.checked_sub(origin.0)?, at.1.checked_sub(origin.1)?))?;
    let corner = (x as isize - shape.hot.0 as isize, y as isize - shape.hot.1 as isize);
    Some(Sprite {
        corner,
        width: shape.size.0.into(),
        rgba: &shape.rgba,
    })
}
