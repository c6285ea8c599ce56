//! Capture driven by the DAMAGE extension: the server says what was drawn, and only that is fetched.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use farhand_codec::{Frame, Rect};
use farhand_protocol::message::CursorShape;
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};
use rustix::io::Errno;
use x11rb::NONE;
use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::damage::{ConnectionExt as _, Damage, ReportLevel};
use x11rb::protocol::xfixes::{ConnectionExt as _, Region};
use x11rb::protocol::xproto::{ChangeWindowAttributesAux, ConnectionExt as _, EventMask};

use super::Display;
use super::cursor::Cursor;
use super::pixels::{self, Pixels};
use crate::{Error, Screen};

/// Beyond this many rectangles, one request for the area around them all is cheaper.
const MAX_RECTANGLES: usize = 64;

pub struct X11Screen {
    display: Display,
    damage: Damage,
    /// Where the server puts the damage when it is collected.
    region: Region,
    is_damaged: bool,
    pixels: Option<Pixels>,
    cursor: Cursor,
    bell: Arc<Bell>,
}

struct Bell(OwnedFd);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        // This fails only if the counter is full, and then the sleeper has been woken already.
        let _ = rustix::io::write(&self.0, &1u64.to_ne_bytes());
    }
}

impl X11Screen {
    pub fn new(display: Display) -> Result<Self, Error> {
        pixels::check_format(&display)?;
        let x = &display.connection;
        x.xfixes_query_version(2, 0)?.reply()?;
        x.damage_query_version(1, 1)?.reply()?;
        let (damage, region) = (x.generate_id()?, x.generate_id()?);
        x.xfixes_create_region(region, &[])?;
        x.change_window_attributes(
            display.root,
            &ChangeWindowAttributesAux::new().event_mask(EventMask::STRUCTURE_NOTIFY),
        )?;
        // One event until the damage is next collected, however much is drawn meanwhile.
        x.damage_create(damage, display.root, ReportLevel::NON_EMPTY)?.check()?;
        let bell = Arc::new(Bell(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?));
        Ok(Self { cursor: Cursor::new(&display)?, display, damage, region, is_damaged: true, pixels: None, bell })
    }

    /// Returns whether there were any.
    fn handle_events(&mut self) -> Result<bool, Error> {
        let mut any = false;
        while let Some(event) = self.display.connection.poll_for_event()? {
            any = true;
            match event {
                Event::DamageNotify(_) | Event::ConfigureNotify(_) => self.is_damaged = true,
                Event::XfixesCursorNotify(_) => self.cursor.handle_new_shape(),
                _ => {}
            }
        }
        Ok(any)
    }

    /// Returns the pixels, or `None` if the screen changed its size under our hands.
    fn try_capture(&mut self, damage: &mut Vec<Rect>) -> Result<Option<Pixels>, Error> {
        let x = &self.display.connection;
        x.damage_subtract(self.damage, NONE, self.region)?;
        let (region, geometry) = (x.xfixes_fetch_region(self.region)?, x.get_geometry(self.display.root)?);
        let (region, geometry) = (region.reply()?, geometry.reply()?);
        let bounds = Rect::new(0, 0, geometry.width.into(), geometry.height.into());
        damage.clear();
        if let Some(outgrown) = self.pixels.take_if(|pixels| pixels.frame().bounds() != bounds) {
            outgrown.release(&self.display)?;
        }
        let mut pixels = match self.pixels.take() {
            Some(pixels) => {
                let rectangles =
                    if region.rectangles.len() > MAX_RECTANGLES { &[region.extents] } else { &region.rectangles[..] };
                let areas = rectangles
                    .iter()
                    .map(|r| Rect::new(r.x.max(0) as usize, r.y.max(0) as usize, r.width.into(), r.height.into()));
                damage.extend(areas.map(|area| area.intersection(bounds)).filter(|area| !area.is_empty()));
                pixels
            }
            None => {
                damage.push(bounds);
                Pixels::new(&self.display, bounds)?
            }
        };
        if pixels.fetch(&self.display, damage)? {
            return Ok(Some(pixels));
        }
        pixels.release(&self.display)?;
        Ok(None)
    }
}

impl Screen for X11Screen {
    fn wait(&mut self, timeout: Option<Duration>) -> Result<(), Error> {
        self.display.connection.flush()?;
        if self.handle_events()? {
            return Ok(());
        }
        let timeout = timeout.unwrap_or(Duration::MAX).min(self.cursor.patience(Instant::now()));
        let timeout = Timespec::try_from(timeout).ok();
        let mut sources =
            [PollFd::new(self.display.connection.stream(), PollFlags::IN), PollFd::new(&self.bell.0, PollFlags::IN)];
        match poll(&mut sources, timeout.as_ref()) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        if !sources[1].revents().is_empty() {
            rustix::io::read(&self.bell.0, &mut [0; 8])?;
        }
        self.handle_events().map(drop)
    }

    fn waker(&self) -> Waker {
        self.bell.clone().into()
    }

    fn is_damaged(&self) -> bool {
        self.is_damaged
    }

    fn capture(&mut self, damage: &mut Vec<Rect>) -> Result<Frame<'_>, Error> {
        self.is_damaged = false;
        for _ in 0..10 {
            if let Some(pixels) = self.try_capture(damage)? {
                return Ok(self.pixels.insert(pixels).frame());
            }
        }
        Err(Error::Lost("it refuses to be read".to_owned()))
    }

    fn poll_cursor_shape(&mut self) -> Result<Option<CursorShape>, Error> {
        self.cursor.poll_shape(&self.display)
    }

    fn poll_cursor_position(&mut self) -> Result<Option<(u16, u16)>, Error> {
        self.cursor.poll_position(&self.display, Instant::now())
    }
}
