//! Injects input through the RemoteDesktop portal.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ashpd::desktop::remote_desktop::{Axis, KeyState};
use async_io::block_on;
use farhand_protocol::message::Button;
use wayland_client::protocol::wl_seat::WlSeat;
use xkeysym::{Keysym, key};

use super::{Session, consent};
use crate::Error;
use crate::backend::linux::wayland::compositor::Compositor;
use crate::backend::linux::wayland::keymap::Keymap;
use crate::backend::linux::wayland::{CODE_OFFSET, SCROLL_DISTANCE_PER_NOTCH, evdev_button};
use crate::common::key_mapper::{InputDevice, KeyPurpose, KeyStroke, character, no_key_for};
use crate::common::lock;
use crate::common::shared_capture::{Layout, OutputPoint};

/// If two motions are closer than this, it is assumed that nobody else has moved the pointer between them.
const CONTINUOUS_MOTION_GAP: Duration = Duration::from_secs(1);

pub struct PortalInput {
    session: Arc<Session>,
    compositor: Compositor,
    seat: WlSeat,
    keymap: Keymap,
    steps_per_notch: i32,
    /// GNOME's compositor takes positions in a stream's pixels, where the others take points.
    uses_pixels: bool,
    /// When and where these controls last moved the pointer.
    last_motion: Option<(Instant, [f64; 2])>,
}

impl PortalInput {
    pub fn new(session: Arc<Session>) -> Result<Self, Error> {
        const SHIFT_PLACE: i32 = 42;

        let (remote, portal) = session.grant.input()?;
        let mut compositor = Compositor::connect()?;
        let seat = compositor.bind(3..=5)?;

        // GNOME creates its devices when they are first used.
        compositor.add_devices(|lacks_devices| {
            if !lacks_devices {
                return Ok(());
            }
            call(remote.notify_pointer_motion(portal, 0.0, 0.0, Default::default()))?;
            let shift = |is_down| {
                call(remote.notify_keyboard_keycode(portal, SHIFT_PLACE, key_state(is_down), Default::default()))
            };
            shift(true)?;
            shift(false)
        })?;

        let keymap = compositor.keymap_or_default(&seat)?;
        let protocols = compositor.protocols();
        let uses_pixels = protocols.iter().any(|name| name == "gtk_shell1");
        let steps_per_notch = steps_per_notch(&protocols);
        Ok(Self {
            session,
            compositor,
            seat,
            keymap,
            steps_per_notch,
            uses_pixels,
            last_motion: None,
        })
    }

    fn move_absolute(&self, output: usize, [x, y]: [f64; 2]) -> Result<(), Error> {
        let (remote, session) = self.session.grant.input()?;
        let (node, _) = &self.session.grant.streams[output];
        call(remote.notify_pointer_motion_absolute(session, *node, x, y, Default::default()))
    }

    /// Moves the pointer by this many points, with no acceleration.
    fn move_relative(&self, [right, down]: [f64; 2]) -> Result<(), Error> {
        let (remote, session) = self.session.grant.input()?;
        call(remote.notify_pointer_motion(session, right, down, Default::default()))
    }
}

/// KDE's portal hands the steps of a wheel to its compositor as a distance, where the others count them as notches.
fn steps_per_notch(protocols: &[String]) -> i32 {
    if protocols.iter().any(|name| name == "org_kde_plasma_shell") {
        SCROLL_DISTANCE_PER_NOTCH
    } else {
        1
    }
}

/// Waits for a call of the portal. Any failure means that the session has ended.
fn call(request: impl Future<Output = Result<(), ashpd::Error>>) -> Result<(), Error> {
    block_on(request)
        .inspect_err(|cause| log::debug!("{cause}"))
        .map_err(|_| consent::sharing_ended())
}

fn key_state(is_down: bool) -> KeyState {
    if is_down { KeyState::Pressed } else { KeyState::Released }
}

/// Replaces a keypad key that depends on Num Lock by its equivalent on the main keyboard, because Num Lock cannot be
/// read.
fn without_keypad(symbol: Keysym) -> Keysym {
    match symbol.raw() {
        raw @ key::KP_Home..=key::KP_End => Keysym::new(raw - key::KP_Home + key::Home),
        key::KP_Insert => Keysym::Insert,
        key::KP_Delete => Keysym::Delete,
        _ => match symbol.key_char() {
            Some(typed @ ('0'..='9' | '.' | ',')) if symbol.is_keypad_key() => Keysym::from_char(typed),
            _ => symbol,
        },
    }
}

impl InputDevice for PortalInput {
    const CODES: Range<u32> = CODE_OFFSET..0x300;

    fn layout(&mut self) -> Result<Arc<Layout>, Error> {
        self.session.layout().map(Arc::new)
    }

    fn move_to(&mut self, layout: &Layout, target: OutputPoint) -> Result<(), Error> {
        let area = layout.area(target.output);
        let (output, _) = lock(&self.session.streams)[target.output].clone();
        let scale = if self.uses_pixels {
            area.width as f64 / f64::from(output.extent[0])
        } else {
            1.0
        };
        let wanted = target.offset.map(|points| points * scale);
        let point = layout.point(target);

        // The portal refuses a position beyond the monitor's size in points, even where the compositor uses pixels.
        // Such a position is reached by a relative motion: from the last one if that is recent, or else from the limit.
        let allowed = [0, 1].map(|axis| wanted[axis].min(f64::from(output.extent[axis]) - 0.01));
        let from = match self.last_motion.take() {
            Some((time, from)) if allowed != wanted && time.elapsed() < CONTINUOUS_MOTION_GAP => from,
            _ => {
                self.move_absolute(target.output, allowed)?;
                [0, 1].map(|axis| point[axis] + (allowed[axis] - wanted[axis]) / scale)
            }
        };
        if from != point {
            self.move_relative([point[0] - from[0], point[1] - from[1]])?;
        }

        self.last_motion = Some((Instant::now(), point));
        *lock(&self.session.point) = point;
        Ok(())
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        let [x, y] = *lock(&self.session.point);
        let right = f64::from(right);
        let down = f64::from(down);
        self.move_relative([right, down])?;

        self.last_motion = None;
        *lock(&self.session.point) = [x + right, y + down];
        Ok(())
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        let (remote, session) = self.session.grant.input()?;
        call(remote.notify_pointer_button(
            session,
            evdev_button(button).into(),
            key_state(is_down),
            Default::default(),
        ))
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        let (remote, session) = self.session.grant.input()?;
        for (axis, notches) in [(Axis::Vertical, down), (Axis::Horizontal, right)] {
            if notches != 0 {
                let steps = notches.saturating_mul(self.steps_per_notch);
                call(remote.notify_pointer_axis_discrete(session, axis, steps, Default::default()))?;
            }
        }
        Ok(())
    }

    fn pointer(&mut self) -> Result<[f64; 2], Error> {
        Ok(*lock(&self.session.point))
    }

    /// Only the focused window learns which layout is active, so a character is sent as a keysym for the compositor to
    /// look up. The compositor reports no error if that fails, which is why the keymap is searched first.
    fn find_key(&mut self, symbol: Keysym, purpose: KeyPurpose) -> Option<KeyStroke> {
        let symbol = without_keypad(symbol);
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

    fn key(&mut self, stroke: KeyStroke, is_down: bool) -> Result<(), Error> {
        let (remote, session) = self.session.grant.input()?;
        let place = (stroke.code - CODE_OFFSET) as i32;
        match stroke.by_symbol.map(|symbol| symbol.raw() as i32) {
            Some(symbol) => {
                call(remote.notify_keyboard_keysym(session, symbol, key_state(is_down), Default::default()))
            }
            None => call(remote.notify_keyboard_keycode(session, place, key_state(is_down), Default::default())),
        }
    }

    fn type_symbol(&mut self, symbol: Keysym) -> Result<(), Error> {
        Err(no_key_for(symbol))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_keypad_keys_that_depend_on_num_lock_are_replaced() {
        assert_eq!(without_keypad(Keysym::KP_Left), Keysym::Left);
        assert_eq!(without_keypad(Keysym::KP_7), Keysym::_7);
        assert_eq!(without_keypad(Keysym::KP_Add), Keysym::KP_Add);
    }

    #[test]
    fn a_notch_is_fifteen_steps_on_kde_and_one_elsewhere() {
        let steps = |protocol: &str| steps_per_notch(&["wl_seat".to_owned(), protocol.to_owned()]);
        assert_eq!(steps("org_kde_plasma_shell"), 15);
        assert_eq!(steps("gtk_shell1"), 1);
        // Many compositors besides KDE's have this one.
        assert_eq!(steps("org_kde_kwin_server_decoration_manager"), 1);
    }
}
