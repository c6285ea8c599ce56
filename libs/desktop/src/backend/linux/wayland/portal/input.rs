//! The mouse and keyboard of the RemoteDesktop portal.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ashpd::desktop::remote_desktop::{Axis, KeyState};
use async_io::block_on;
use farhand_protocol::message::Button;
use wayland_client::protocol::wl_seat::WlSeat;
use xkeysym::Keysym;

use super::super::compositor::Compositor;
use super::super::keymap::Keymap;
use super::super::{CODE_OFFSET, NOTCH, button_place};
use super::{Session, consent};
use crate::hands::{Device, Purpose, Stroke, character, no_key_for};
use crate::stage::{Layout, Spot};
use crate::{Error, lock};

/// Motions that follow each other this closely are one stroke, which nobody else has had a hand in.
const STROKE_TIME: Duration = Duration::from_secs(1);

pub struct Input {
    session: Arc<Session>,
    compositor: Compositor,
    seat: WlSeat,
    keymap: Keymap,
    steps_per_notch: i32,
    /// GNOME's compositor takes positions in a stream's pixels, where the others take points.
    counts_pixels: bool,
    /// When and where these controls last put the pointer.
    put: Option<(Instant, [f64; 2])>,
}

impl Input {
    pub fn new(session: Arc<Session>) -> Result<Self, Error> {
        const SHIFT_PLACE: i32 = 42;

        let (remote, portal) = session.grant.input()?;
        let mut compositor = Compositor::connect()?;
        let seat = compositor.bind(3..=5)?;

        // GNOME makes its devices when they are first used.
        compositor.plug_in(|is_lacking| {
            if !is_lacking {
                return Ok(());
            }
            call(remote.notify_pointer_motion(portal, 0.0, 0.0, Default::default()))?;
            let shift =
                |is_down| call(remote.notify_keyboard_keycode(portal, SHIFT_PLACE, state(is_down), Default::default()));
            shift(true).and_then(|()| shift(false))
        })?;

        let keymap = compositor.keymap(&seat)?.map_or_else(Keymap::usual, Ok)?;
        let protocols = compositor.protocols();
        let counts_pixels = protocols.iter().any(|name| name == "gtk_shell1");
        let steps_per_notch = steps_per_notch(&protocols);
        Ok(Self {
            session,
            compositor,
            seat,
            keymap,
            steps_per_notch,
            counts_pixels,
            put: None,
        })
    }

    fn jump(&self, output: usize, [x, y]: [f64; 2]) -> Result<(), Error> {
        let (remote, session) = self.session.grant.input()?;
        let (node, _) = &self.session.grant.streams[output];
        call(remote.notify_pointer_motion_absolute(session, *node, x, y, Default::default()))
    }

    /// In points, and with no acceleration.
    fn slide(&self, [right, down]: [f64; 2]) -> Result<(), Error> {
        let (remote, session) = self.session.grant.input()?;
        call(remote.notify_pointer_motion(session, right, down, Default::default()))
    }
}

/// KDE's portal hands the steps of a wheel to its compositor as a distance, where the others count them as notches.
fn steps_per_notch(protocols: &[String]) -> i32 {
    if protocols.iter().any(|name| name == "org_kde_plasma_shell") {
        NOTCH
    } else {
        1
    }
}

fn call(call: impl Future<Output = Result<(), ashpd::Error>>) -> Result<(), Error> {
    block_on(call)
        .inspect_err(|cause| log::debug!("{cause}"))
        .map_err(|_| consent::ended())
}

fn state(is_down: bool) -> KeyState {
    if is_down { KeyState::Pressed } else { KeyState::Released }
}

/// Num Lock cannot be known, so the keys that depend on it give way to their like in the rest of the keyboard.
fn off_keypad(symbol: Keysym) -> Keysym {
    match symbol.raw() {
        raw if (Keysym::KP_Home.raw()..=Keysym::KP_End.raw()).contains(&raw) => {
            Keysym::new(raw - Keysym::KP_Home.raw() + Keysym::Home.raw())
        }
        _ if symbol == Keysym::KP_Insert => Keysym::Insert,
        _ if symbol == Keysym::KP_Delete => Keysym::Delete,
        _ => symbol
            .key_char()
            .filter(|it| symbol.is_keypad_key() && matches!(it, '0'..='9' | '.' | ','))
            .map_or(symbol, Keysym::from_char),
    }
}

impl Device for Input {
    const CODES: Range<u32> = CODE_OFFSET..0x300;

    fn layout(&mut self) -> Result<Arc<Layout>, Error> {
        self.session.layout().map(Arc::new)
    }

    fn move_to(&mut self, layout: &Layout, spot: Spot) -> Result<(), Error> {
        let area = layout.area(spot.output);
        let (output, _) = lock(&self.session.streams)[spot.output].clone();
        let scale = if self.counts_pixels {
            area.width as f64 / f64::from(output.extent[0])
        } else {
            1.0
        };
        let wanted = spot.offset.map(|points| points * scale);
        let point = layout.point(spot);

        // The portal refuses what is beyond the monitor's size in points, even where the compositor counts pixels.
        let allowed = [0, 1].map(|axis| wanted[axis].min(f64::from(output.extent[axis]) - 0.01));
        let recent = self
            .put
            .take()
            .filter(|(at, _)| at.elapsed() < STROKE_TIME && allowed != wanted);
        let from = match recent {
            Some((_, from)) => from,
            None => {
                self.jump(spot.output, allowed)?;
                [0, 1].map(|axis| point[axis] + (allowed[axis] - wanted[axis]) / scale)
            }
        };

        if from != point {
            self.slide([point[0] - from[0], point[1] - from[1]])?;
        }

        (self.put, *lock(&self.session.point)) = (Some((Instant::now(), point)), point);
        Ok(())
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        let before = *lock(&self.session.point);
        let by = [right, down].map(f64::from);
        self.slide(by)?;
        (self.put, *lock(&self.session.point)) = (None, [before[0] + by[0], before[1] + by[1]]);
        Ok(())
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        let (remote, session) = self.session.grant.input()?;
        call(remote.notify_pointer_button(session, button_place(button).into(), state(is_down), Default::default()))
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        let (remote, session) = self.session.grant.input()?;
        let mut turns = [(Axis::Vertical, down), (Axis::Horizontal, right)]
            .into_iter()
            .filter(|&(_, notches)| notches != 0);
        turns.try_for_each(|(axis, notches)| {
            let steps = notches.saturating_mul(self.steps_per_notch);
            call(remote.notify_pointer_axis_discrete(session, axis, steps, Default::default()))
        })
    }

    fn pointer(&mut self) -> Result<[f64; 2], Error> {
        Ok(*lock(&self.session.point))
    }

    /// Which of the user's layouts is in use is told only to the window with the keyboard, so a character goes as a
    /// symbol for the compositor to find. It says nothing if it finds none, which is why the keymap is searched first.
    fn find(&mut self, symbol: Keysym, purpose: Purpose) -> Option<Stroke> {
        let symbol = off_keypad(symbol);
        let found = self.keymap.find_for_compositor(symbol, purpose);
        if found.is_some() || character(symbol).is_none() {
            return found;
        }

        // The user may have added a layout meanwhile.
        self.keymap = self.compositor.keymap(&self.seat).ok()??;
        self.keymap.find_for_compositor(symbol, purpose)
    }

    fn code_at(&mut self, place: u16) -> Option<u32> {
        Some(u32::from(place) + CODE_OFFSET).filter(|code| Self::CODES.contains(code))
    }

    fn key(&mut self, stroke: Stroke, is_down: bool) -> Result<(), Error> {
        let (remote, session) = self.session.grant.input()?;
        let place = (stroke.code - CODE_OFFSET) as i32;
        match stroke.by_symbol.map(|symbol| symbol.raw() as i32) {
            Some(symbol) => call(remote.notify_keyboard_keysym(session, symbol, state(is_down), Default::default())),
            None => call(remote.notify_keyboard_keycode(session, place, state(is_down), Default::default())),
        }
    }

    fn write(&mut self, symbol: Keysym) -> Result<(), Error> {
        Err(no_key_for(symbol))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_notch_is_fifteen_steps_on_kde_and_one_elsewhere() {
        let steps = |protocol: &str| steps_per_notch(&["wl_seat".to_owned(), protocol.to_owned()]);
        assert_eq!(steps("org_kde_plasma_shell"), 15);
        assert_eq!(steps("gtk_shell1"), 1);
        // Many compositors besides KDE's have this one.
        assert_eq!(steps("org_kde_kwin_server_decoration_manager"), 1);
    }
}
