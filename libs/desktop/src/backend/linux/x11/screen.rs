//! Capture driven by the DAMAGE extension: the server says what was drawn, and only that is fetched.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use farhand_codec::{Frame, Rect};
use farhand_protocol::message::{CursorShape, Monitors};
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};
use rustix::io::Errno;
use x11rb::NONE;
use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::damage::{ConnectionExt as _, Damage, ReportLevel};
use x11rb::protocol::xfixes::{ConnectionExt as _, Region};
use x11rb::protocol::xproto::{ChangeWindowAttributesAux, ConnectionExt as _, EventMask};

use super::cursor::Cursor;
use super::pixels::{self, Pixels};
use super::{Display, monitors};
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
    has_monitors: bool,
    choice: Option<String>,
    /// `None` when they have to be looked up again.
    monitors: Option<Monitors>,
    told: Option<Monitors>,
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

        let damage = x.generate_id()?;
        let region = x.generate_id()?;
        x.xfixes_create_region(region, &[])?;
        x.change_window_attributes(
            display.root,
            &ChangeWindowAttributesAux::new().event_mask(EventMask::STRUCTURE_NOTIFY),
        )?;

        // One event until the damage is next collected, however much is drawn meanwhile.
        x.damage_create(damage, display.root, ReportLevel::NON_EMPTY)?.check()?;

        let bell = Arc::new(Bell(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?));
        let cursor = Cursor::new(&display)?;
        let has_monitors = monitors::subscribe(&display)?;
        let (pixels, choice, monitors, told) = Default::default();
        Ok(Self {
            display,
            damage,
            region,
            is_damaged: true,
            pixels,
            has_monitors,
            choice,
            monitors,
            told,
            cursor,
            bell,
        })
    }

    fn monitors(&mut self) -> Result<&Monitors, Error> {
        let monitors = match self.monitors.take() {
            Some(known) => known,
            None => Monitors::choose(
                monitors::list(&self.display, self.has_monitors)?,
                self.choice.as_deref(),
            ),
        };

        Ok(self.monitors.insert(monitors))
    }

    /// Returns whether there were any.
    fn handle_events(&mut self) -> Result<bool, Error> {
        let mut any = false;
        while let Some(event) = self.display.connection.poll_for_event()? {
            any = true;
            match event {
                Event::DamageNotify(_) => self.is_damaged = true,
                Event::ConfigureNotify(_) | Event::RandrNotify(_) | Event::RandrScreenChangeNotify(_) => {
                    (self.is_damaged, self.monitors) = (true, None);
                }
                Event::XfixesCursorNotify(_) => self.cursor.handle_new_shape(),
                _ => {}
            }
        }
        Ok(any)
    }

    /// Returns the pixels, or `None` if the screen changed its size under our hands.
    fn try_capture(&mut self, damage: &mut Vec<Rect>) -> Result<Option<Pixels>, Error> {
        let monitor = self.monitors()?.shown().map(monitors::area);
        let x = &self.display.connection;
        x.damage_subtract(self.damage, NONE, self.region)?;

        let region = x.xfixes_fetch_region(self.region)?;
        let geometry = x.get_geometry(self.display.root)?;
        let region = region.reply()?;
        let geometry = geometry.reply()?;
        let screen = Rect::new(0, 0, geometry.width.into(), geometry.height.into());
        let source = monitor.filter(|&monitor| screen.contains(monitor)).unwrap_or(screen);
        let from_corner = |area: Rect| Rect {
            x: area.x - source.x,
            y: area.y - source.y,
            ..area
        };
        damage.clear();
        if let Some(outgrown) = self.pixels.take_if(|pixels| pixels.source != source) {
            outgrown.release(&self.display)?;
        }

        let mut pixels = match self.pixels.take() {
            Some(pixels) => {
                let rectangles = if region.rectangles.len() > MAX_RECTANGLES {
                    &[region.extents]
                } else {
                    &region.rectangles[..]
                };
                let areas = rectangles.iter().map(|r| {
                    Rect::new(
                        r.x.max(0) as usize,
                        r.y.max(0) as usize,
                        r.width.into(),
                        r.height.into(),
                    )
                });

                damage.extend(
                    areas
                        .map(|area| area.intersection(source))
                        .filter(|area| !area.is_empty())
                        .map(from_corner),
                );
                pixels
            }
            None => {
                damage.push(from_corner(source));
                Pixels::new(&self.display, source)?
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

        let timeout = timeout
            .unwrap_or(Duration::MAX)
            .min(self.cursor.patience(Instant::now()));
        let timeout = Timespec::try_from(timeout).ok();
        let mut sources = [
            PollFd::new(self.display.connection.stream(), PollFlags::IN),
            PollFd::new(&self.bell.0, PollFlags::IN),
        ];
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

    fn show(&mut self, monitor: Option<String>) {
        (self.choice, self.monitors, self.told, self.is_damaged) = (monitor, None, None, true);
    }

    fn poll_monitors(&mut self) -> Result<Option<Monitors>, Error> {
        self.monitors()?;
        let news = (self.told != self.monitors).then(|| self.monitors.clone()).flatten();
        Ok(news.inspect(|news| self.told = Some(news.clone())))
    }

    fn poll_cursor_shape(&mut self) -> Result<Option<CursorShape>, Error> {
        self.cursor.poll_shape(&self.display)
    }

    fn poll_cursor_position(&mut self) -> Result<Option<(u16, u16)>, Error> {
        self.cursor.poll_position(&self.display, Instant::now())
    }
}
