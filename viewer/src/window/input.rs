//! The window's owner of the input channel. It sends the user's mouse and keyboard to the host.

use farhand_protocol::ChannelSender;
use farhand_protocol::message::{Button, Input, Keysym};
use winit::event::{KeyEvent, MouseButton, MouseScrollDelta};
use winit::keyboard::ModifiersState;

use super::cursor::Cursor;
use super::keyboard::{KeyMode, Keyboard, inputs_for_text, is_modifier, modifier_of};

/// How far a touchpad scrolls for one notch of a wheel.
const PIXELS_PER_NOTCH: f64 = 40.0;

pub struct InputSender {
    sender: ChannelSender<Input>,
    keyboard: Keyboard,
    /// The fractions of a notch that have not been sent yet.
    scroll_remainder: Remainder,
    /// The fractions of a pixel of relative motion that have not been sent yet.
    motion_remainder: Remainder,
    /// The modifiers that the user has chosen in the menu, to be held for the next key.
    latched: Vec<Keysym>,
}

impl InputSender {
    pub fn new(sender: ChannelSender<Input>, keyboard: Keyboard) -> Self {
        Self {
            sender,
            keyboard,
            scroll_remainder: Remainder::default(),
            motion_remainder: Remainder::default(),
            latched: Vec::new(),
        }
    }

    /// Moves the host's pointer to this pixel of the picture, unless it is there already.
    pub fn move_to(&self, (x, y): (u16, u16), cursor: &mut Cursor) {
        let x = x.saturating_add(cursor.origin.0);
        let y = y.saturating_add(cursor.origin.1);
        if !cursor.is_local_at((x, y)) {
            cursor.handle_move((x, y));
            send(&self.sender, Input::Move(x, y));
        }
    }

    pub fn move_by(&mut self, (right, down): (f64, f64)) {
        let (right, down) = self.motion_remainder.add(right, down);
        if right != 0.0 || down != 0.0 {
            send(&self.sender, Input::MoveBy(right as i16, down as i16));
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

        if is_down {
            send(&self.sender, Input::ButtonDown(button));
        } else {
            send(&self.sender, Input::ButtonUp(button));
        }
    }

    pub fn wheel(&mut self, delta: MouseScrollDelta) {
        let (left, up) = match delta {
            MouseScrollDelta::LineDelta(left, up) => (f64::from(left), f64::from(up)),
            MouseScrollDelta::PixelDelta(pixels) => (pixels.x / PIXELS_PER_NOTCH, pixels.y / PIXELS_PER_NOTCH),
        };

        let (right, down) = self.scroll_remainder.add(-left, -up);
        if right != 0.0 || down != 0.0 {
            send(&self.sender, Input::Wheel(right as i8, down as i8));
        }
    }

    pub fn key(&mut self, event: &KeyEvent, mut modifiers: ModifiersState, mode: KeyMode) {
        let mut latched = Vec::new();
        if event.state.is_pressed() && !is_modifier(event) {
            self.press_modifiers(modifiers, mode);
            latched = std::mem::take(&mut self.latched);
        }

        for &key in &latched {
            send(&self.sender, Input::KeyDown(key));
            modifiers |= modifier_of(key);
        }
        self.keyboard
            .handle(event, modifiers, mode, |input| send(&self.sender, input));
        for &key in latched.iter().rev() {
            send(&self.sender, Input::KeyUp(key));
        }
    }

    /// Presses those of `modifiers` that the host has not been told of. Call this before a key, a click or a notch.
    pub fn press_modifiers(&mut self, modifiers: ModifiersState, mode: KeyMode) {
        self.keyboard
            .press_modifiers(modifiers, mode, |input| send(&self.sender, input));
    }

    pub fn handle_modifiers(&mut self, modifiers: ModifiersState) {
        self.keyboard
            .handle_modifiers(modifiers, |input| send(&self.sender, input));
    }

    /// Types what an input method has composed.
    pub fn text(&self, text: &str) {
        for input in inputs_for_text(text) {
            send(&self.sender, input);
        }
    }

    /// Presses these keysyms in order, and releases them in reverse.
    pub fn chord(&self, keys: &[u32]) {
        for &key in keys {
            send(&self.sender, Input::KeyDown(Keysym(key)));
        }
        for &key in keys.iter().rev() {
            send(&self.sender, Input::KeyUp(Keysym(key)));
        }
    }

    /// Adds a modifier to the next key, or takes it off again.
    pub fn toggle_latch(&mut self, key: Keysym) {
        if self.latched.contains(&key) {
            self.latched.retain(|&latched| latched != key);
        } else {
            self.latched.push(key);
        }
    }

    pub fn latched(&self) -> &[Keysym] {
        &self.latched
    }

    pub fn release_all(&mut self) {
        send(&self.sender, self.keyboard.release_all());
    }
}

fn send(sender: &ChannelSender<Input>, input: Input) {
    // This fails only if the session has ended, which the window is about to be told.
    let _ = sender.send(&input);
}

/// Gathers fractional steps until they make whole ones.
#[derive(Default)]
struct Remainder {
    right: f64,
    down: f64,
}

impl Remainder {
    /// Adds a step, returns the whole part of the total, and keeps the fraction.
    fn add(&mut self, right: f64, down: f64) -> (f64, f64) {
        let right = self.right + right;
        let down = self.down + down;
        self.right = right.fract();
        self.down = down.fract();
        (right.trunc(), down.trunc())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fractions_add_up_to_whole_steps() {
        let mut remainder = Remainder::default();
        assert_eq!(remainder.add(0.75, -0.5), (0.0, 0.0));
        assert_eq!(remainder.add(0.75, -0.5), (1.0, -1.0));
        assert_eq!(remainder.add(0.5, 0.0), (1.0, 0.0));
    }
}
