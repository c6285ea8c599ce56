//! Tracks the cursor. XFIXES announces its shape. Its position has to be polled, because no event reports a pointer
//! that a program has warped.

use std::time::{Duration, Instant};

use farhand_protocol::message::CursorShape;
use x11rb::errors::ReplyError;
use x11rb::protocol::xfixes::{ConnectionExt as _, CursorNotifyMask, GetCursorImageReply};

use super::connection::Display;
use crate::Error;
use crate::common::shared_capture::{Format, Image};

/// How often the position is polled while it changes, and while it does not.
const MOVING_INTERVAL: Duration = Duration::from_millis(16);
const IDLE_INTERVAL: Duration = Duration::from_millis(100);

pub struct CursorTracker {
    has_new_shape: bool,
    position: Option<(u16, u16)>,
    next_poll_at: Instant,
}

impl CursorTracker {
    pub fn new(display: &Display) -> Result<Self, Error> {
        display
            .connection
            .xfixes_select_cursor_input(display.root, CursorNotifyMask::DISPLAY_CURSOR)?;

        Ok(Self {
            has_new_shape: true,
            position: None,
            next_poll_at: Instant::now(),
        })
    }

    pub fn handle_new_shape(&mut self) {
        self.has_new_shape = true;
    }

    /// How long the screen may sleep. If a poll is overdue, the caller is not following the cursor, and need not hurry.
    pub fn time_to_next_poll(&self, now: Instant) -> Duration {
        self.next_poll_at.checked_duration_since(now).unwrap_or(IDLE_INTERVAL)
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
        if now < self.next_poll_at {
            return Ok(None);
        }

        let (x, y) = display.pointer()?;
        let position = (x.max(0) as u16, y.max(0) as u16);
        let has_moved = self.position.replace(position) != Some(position);
        self.next_poll_at = now + if has_moved { MOVING_INTERVAL } else { IDLE_INTERVAL };
        Ok(has_moved.then_some(position))
    }
}

fn shape(image: &GetCursorImageReply) -> Option<CursorShape> {
    let size = [image.width, image.height].map(usize::from);
    let hotspot = [image.xhot, image.yhot].map(i32::from);
    let bytes: Vec<u8> = image
        .cursor_image
        .iter()
        .flat_map(|pixel| pixel.to_le_bytes())
        .collect();
    Some(Image::new(&bytes, size, 4 * size[0], Format::Bgrx)?.to_cursor(hotspot))
}
