//! The cursor's shape, which XFIXES announces, and its position, which has to be asked for: no event tells of a
//! pointer that a program has warped.

use std::time::{Duration, Instant};

use farhand_protocol::message::CursorShape;
use x11rb::errors::ReplyError;
use x11rb::protocol::xfixes::{ConnectionExt as _, CursorNotifyMask, GetCursorImageReply};

use super::Display;
use crate::Error;
use crate::stage::{Format, Image};

/// How often the position is asked for while it changes, and while it does not.
const MOVING: Duration = Duration::from_millis(16);
const STILL: Duration = Duration::from_millis(100);

pub struct Cursor {
    has_new_shape: bool,
    position: Option<(u16, u16)>,
    ask_at: Instant,
}

impl Cursor {
    pub fn new(display: &Display) -> Result<Self, Error> {
        display
            .connection
            .xfixes_select_cursor_input(display.root, CursorNotifyMask::DISPLAY_CURSOR)?;

        Ok(Self {
            has_new_shape: true,
            position: None,
            ask_at: Instant::now(),
        })
    }

    pub fn handle_new_shape(&mut self) {
        self.has_new_shape = true;
    }

    /// How long its owner may sleep. One who has let the time pass is not interested just now.
    pub fn patience(&self, now: Instant) -> Duration {
        self.ask_at.checked_duration_since(now).unwrap_or(STILL)
    }

    pub fn poll_shape(&mut self, display: &Display) -> Result<Option<CursorShape>, Error> {
        if !std::mem::take(&mut self.has_new_shape) {
            return Ok(None);
        }

        match display.connection.xfixes_get_cursor_image()?.reply() {
            // The server refuses when the program that set the cursor has gone.
            Err(ReplyError::X11Error(_)) => Ok(None),
            image => Ok(shape(&image?)),
        }
    }

    pub fn poll_position(&mut self, display: &Display, now: Instant) -> Result<Option<(u16, u16)>, Error> {
        if now < self.ask_at {
            return Ok(None);
        }

        let (x, y) = display.pointer()?;
        let position = (x.max(0) as u16, y.max(0) as u16);
        let has_moved = self.position.replace(position) != Some(position);
        self.ask_at = now + if has_moved { MOVING } else { STILL };
        Ok(has_moved.then_some(position))
    }
}

fn shape(image: &GetCursorImageReply) -> Option<CursorShape> {
    let size = [image.width, image.height].map(usize::from);
    let hot = [image.xhot, image.yhot].map(i32::from);
    let bytes: Vec<u8> = image
        .cursor_image
        .iter()
        .flat_map(|pixel| pixel.to_le_bytes())
        .collect();
    Some(Image::new(&bytes, size, 4 * size[0], Format::Bgrx)?.cursor(hot))
}
