//! The viewer's owner of the input channel.

use farhand_protocol::Outlet;
use farhand_protocol::message::{Button, Input, Keysym};
use winit::event::{KeyEvent, MouseButton, MouseScrollDelta};
use winit::keyboard::ModifiersState;

use super::cursor::Cursor;
use super::keyboard::{Keyboard, Mode, is_modifier, modifier_of, taps};

/// How far a touchpad scrolls for one notch of a wheel.
const PIXELS_PER_NOTCH: f64 = 40.0;

pub struct Controls {
    outlet: Outlet<Input>,
    keyboard: Keyboard,
    /// Fractions of a notch that have not been sent: right, then down.
    scrolled: [f64; 2],
    /// The same for fractions of a pixel.
    moved: [f64; 2],
    /// The modifiers that the user has chosen for the next key.
    latched: Vec<Keysym>,
}

/// If the session has ended, the window is about to hear of it.
fn send(outlet: &Outlet<Input>, input: Input) {
    let _ = outlet.send(&input);
}

impl Controls {
    pub fn new(outlet: Outlet<Input>, keyboard: Keyboard) -> Self {
        Self {
            outlet,
            keyboard,
            scrolled: [0.0; 2],
            moved: [0.0; 2],
            latched: Vec::new(),
        }
    }

    /// At this pixel of the picture.
    pub fn point(&self, (x, y): (u16, u16), cursor: &mut Cursor) {
        let at = (x.saturating_add(cursor.origin.0), y.saturating_add(cursor.origin.1));
        if !cursor.is_ours_at(at) {
            cursor.handle_move(at);
            send(&self.outlet, Input::Move(at.0, at.1));
        }
    }

    pub fn button(&self, button: MouseButton, is_down: bool) {
        let button = match button {
            MouseButton::Left => Button::Left,
            MouseButton::Middle => Button::Middle,
            MouseButton::Right => Button::Right,
            MouseButton::Back => Button::Back,
            MouseButton::Forward => Button::Forward,
            MouseButton::Other(_) => return,
        };

        send(
            &self.outlet,
            if is_down {
                Input::ButtonDown(button)
            } else {
                Input::ButtonUp(button)
            },
        );
    }

    pub fn move_by(&mut self, (right, down): (f64, f64)) {
        let [right, down] = whole(&mut self.moved, [right, down]).map(|pixels| pixels as i16);
        if (right, down) != (0, 0) {
            send(&self.outlet, Input::MoveBy(right, down));
        }
    }

    pub fn wheel(&mut self, delta: MouseScrollDelta) {
        let notches = match delta {
            MouseScrollDelta::LineDelta(left, up) => [left, up].map(f64::from),
            MouseScrollDelta::PixelDelta(pixels) => [pixels.x, pixels.y].map(|pixels| pixels / PIXELS_PER_NOTCH),
        };
        let [right, down] = whole(&mut self.scrolled, notches.map(|notches| -notches)).map(|notches| notches as i8);
        if (right, down) != (0, 0) {
            send(&self.outlet, Input::Wheel(right, down));
        }
    }

    pub fn key(&mut self, event: &KeyEvent, modifiers: ModifiersState, mode: Mode) {
        let is_next = event.state.is_pressed() && !is_modifier(event);
        if is_next {
            self.press_modifiers(modifiers, mode);
        }

        let latched = if is_next {
            std::mem::take(&mut self.latched)
        } else {
            Vec::new()
        };
        latched.iter().for_each(|&key| send(&self.outlet, Input::KeyDown(key)));

        let modifiers = latched.iter().fold(modifiers, |all, key| all | modifier_of(*key));
        self.keyboard
            .handle(event, modifiers, mode, |input| send(&self.outlet, input));
        latched
            .iter()
            .rev()
            .for_each(|&key| send(&self.outlet, Input::KeyUp(key)));
    }

    /// Before a key, a click or a notch: presses the `modifiers` that are on here and that the host has not heard of.
    pub fn press_modifiers(&mut self, modifiers: ModifiersState, mode: Mode) {
        self.keyboard
            .press_modifiers(modifiers, mode, |input| send(&self.outlet, input));
    }

    pub fn handle_modifiers(&mut self, modifiers: ModifiersState) {
        self.keyboard
            .handle_modifiers(modifiers, |input| send(&self.outlet, input));
    }

    /// Types what an input method has composed.
    pub fn text(&self, text: &str) {
        taps(text).for_each(|input| send(&self.outlet, input));
    }

    /// Presses these keysyms in turn, and lets them go.
    pub fn chord(&self, keys: &[u32]) {
        keys.iter()
            .for_each(|&key| send(&self.outlet, Input::KeyDown(Keysym(key))));
        keys.iter()
            .rev()
            .for_each(|&key| send(&self.outlet, Input::KeyUp(Keysym(key))));
    }

    /// Adds a modifier to the next key, or takes it off again.
    pub fn latch(&mut self, key: Keysym) {
        if self.latched.extract_if(.., |latched| *latched == key).count() == 0 {
            self.latched.push(key);
        }
    }

    pub fn latched(&self) -> &[Keysym] {
        &self.latched
    }

    pub fn release_all(&mut self) {
        send(&self.outlet, self.keyboard.release_all());
    }
}

/// Adds `more` to `fractions`, and takes the whole part out.
fn whole(fractions: &mut [f64; 2], more: [f64; 2]) -> [f64; 2] {
    [0, 1].map(|axis| {
        let total = fractions[axis] + more[axis];
        fractions[axis] = total.fract();
        total.trunc()
    })
}
