//! The host's cursor.
//!
//! While the user moves it, it is the window's own pointer with the host's shape, and so has no lag. When someone or
//! something else has moved it, it is drawn into the picture.

use std::collections::VecDeque;

use farhand_protocol::message::CursorShape;

use super::canvas::Sprite;
use super::viewport::Viewport;

/// The host reports the user's own moves a round trip later. This many moves are half a second of a fast mouse.
const REMEMBERED_MOVES: usize = 512;

#[derive(Default)]
pub struct Cursor {
    pub shape: Option<CursorShape>,
    /// Where the picture lies on the host's whole screen. All positions are relative to the whole screen.
    pub origin: (u16, u16),
    position: Option<(u16, u16)>,
    /// Whether it was this user who last moved it.
    is_local: bool,
    /// The user's recent moves, from the last one that the host has reported.
    moves: VecDeque<(u16, u16)>,
}

impl Cursor {
    /// Records that the user has moved the pointer to `at`.
    pub fn handle_move(&mut self, at: (u16, u16)) {
        if self.moves.len() == REMEMBERED_MOVES {
            self.moves.pop_front();
        }
        self.moves.push_back(at);
        self.position = Some(at);
        self.is_local = true;
    }

    /// Whether the host has the pointer where the user last put it, as far as is known.
    pub fn is_local_at(&self, at: (u16, u16)) -> bool {
        self.is_local && self.position == Some(at)
    }

    /// Takes the host's report of where the pointer is.
    pub fn handle_report(&mut self, at: (u16, u16)) {
        match self.moves.iter().position(|&moved| moved == at) {
            Some(index) => {
                self.moves.drain(..index);
            }
            // The first report can cross the user's first move. The next report corrects that.
            None => {
                self.position = Some(at);
                self.is_local = false;
            }
        }

        if self.moves.iter().eq([&at]) {
            self.position = Some(at);
            self.is_local = true;
        }
    }

    /// Hands the pointer back to the host, as when the mouse switches to relative motion.
    pub fn forget_local_moves(&mut self) {
        self.moves.clear();
        self.is_local = false;
    }

    /// The cursor to draw into the picture, unless the window's own pointer shows it.
    pub fn sprite(&self, viewport: Viewport) -> Option<Sprite<'_>> {
        if self.is_local {
            return None;
        }
        sprite(self.shape.as_ref()?, self.position?, self.origin, viewport)
    }
}

/// Places `shape` in the window. Returns `None` if `at` is not in view.
pub fn sprite(shape: &CursorShape, at: (u16, u16), origin: (u16, u16), viewport: Viewport) -> Option<Sprite<'_>> {
    let in_picture = (at.0.checked_sub(origin.0)?, at.1.checked_sub(origin.1)?);
    let (x, y) = viewport.to_window(in_picture)?;
    let corner = (x as isize - shape.hot.0 as isize, y as isize - shape.hot.1 as isize);
    Some(Sprite {
        corner,
        width: shape.size.0.into(),
        rgba: &shape.rgba,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_late_report_of_the_users_own_move_changes_nothing_but_anothers_move_takes_over() {
        let mut cursor = Cursor::default();
        cursor.handle_move((1, 1));
        cursor.handle_move((2, 2));

        cursor.handle_report((1, 1));
        assert!(cursor.is_local_at((2, 2)));

        cursor.handle_report((9, 9));
        assert!(!cursor.is_local_at((2, 2)));
    }
}
