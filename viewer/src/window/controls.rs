//! The viewer's owner of the input channel.

use farhand_protocol::Outlet;
use farhand_protocol::message::{Button, Input};
use winit::event::{DeviceEvent, ElementState, KeyEvent, MouseButton, MouseScrollDelta};
use winit::keyboard::ModifiersState;

use super::cursor::Cursor;
use super::keyboard::Keyboard;

/// How far a touchpad scrolls for one notch of a wheel.
const PIXELS_PER_NOTCH: f64 = 40.0;

pub struct Controls {
    outlet: Outlet<Input>,
    keyboard: Keyboard,
    /// Fractions of a notch that have not been sent: right, then down.
    scrolled: [f64; 2],
    is_wheel_echo: bool,
}

/// If the session has ended, the window is about to hear of it.
fn send(outlet: &Outlet<Input>, input: Input) {
    let _ = outlet.send(&input);
}

impl Controls {
    pub fn new(outlet: Outlet<Input>) -> Self {
        Self { outlet, keyboard: Keyboard::default(), scrolled: [0.0; 2], is_wheel_echo: false }
    }

    pub fn point(&self, at: (u16, u16), cursor: &mut Cursor) {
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
        send(&self.outlet, if is_down { Input::ButtonDown(button) } else { Input::ButtonUp(button) });
    }

    /// Where a wheel is buttons 4 to 7, as in X11 under a virtual machine or a test, winit reports a notch on the press
    /// and another on the release. The device's raw event, which comes just before each, tells them apart.
    pub fn handle_raw(&mut self, event: &DeviceEvent) {
        self.is_wheel_echo = matches!(event, DeviceEvent::Button { button: 4..=7, state: ElementState::Released });
    }

    pub fn wheel(&mut self, delta: MouseScrollDelta) {
        if std::mem::take(&mut self.is_wheel_echo) {
            return;
        }
        let notches = match delta {
            MouseScrollDelta::LineDelta(left, up) => [left, up].map(f64::from),
            MouseScrollDelta::PixelDelta(pixels) => [pixels.x, pixels.y].map(|pixels| pixels / PIXELS_PER_NOTCH),
        };
        let [right, down] = [0, 1].map(|axis| {
            let total = self.scrolled[axis] - notches[axis];
            self.scrolled[axis] = total.fract();
            total as i8
        });
        if (right, down) != (0, 0) {
            send(&self.outlet, Input::Wheel(right, down));
        }
    }

    pub fn key(&mut self, event: &KeyEvent, modifiers: ModifiersState) {
        self.keyboard.handle(event, modifiers, |input| send(&self.outlet, input));
    }

    pub fn release_all(&mut self) {
        send(&self.outlet, self.keyboard.release_all());
    }
}
