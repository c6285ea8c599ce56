//! Tests of the key mapper, on a device that records what it is told.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use farhand_protocol::message;

use super::*;
use crate::common::lock;
use crate::common::shared_capture::{Layout, OutputPoint};

/// Has the keys Shift (1), Control (2), Caps Lock (3) and A (4).
#[derive(Clone, Default)]
struct FakeDevice(Arc<Mutex<Vec<String>>>);

impl FakeDevice {
    fn record(&self, event: impl std::fmt::Debug, is_down: bool) -> Result<(), Error> {
        let sign = if is_down { '+' } else { '-' };
        lock(&self.0).push(format!("{sign}{event:?}"));
        Ok(())
    }
}

impl InputDevice for FakeDevice {
    const CODES: Range<u32> = 1..5;

    fn layout(&mut self) -> Result<Arc<Layout>, Error> {
        Ok(Arc::default())
    }

    fn move_to(&mut self, _: &Layout, _: OutputPoint) -> Result<(), Error> {
        Ok(())
    }

    fn move_by(&mut self, _: i16, _: i16) -> Result<(), Error> {
        Ok(())
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        self.record(button, is_down)
    }

    fn wheel(&mut self, _: i32, _: i32) -> Result<(), Error> {
        Ok(())
    }

    fn pointer(&mut self) -> Result<[f64; 2], Error> {
        Ok([0.0; 2])
    }

    fn find_key(&mut self, symbol: Keysym, _: KeyPurpose) -> Option<KeyStroke> {
        let code = match symbol {
            Keysym::Shift_L => 1,
            Keysym::Control_L => 2,
            Keysym::Caps_Lock => 3,
            Keysym::a | Keysym::A => 4,
            _ => return None,
        };

        Some(KeyStroke {
            shift: symbol == Keysym::A,
            ..KeyStroke::of(code)
        })
    }

    fn code_at(&mut self, _: u16) -> Option<u32> {
        None
    }

    fn key(&mut self, stroke: KeyStroke, is_down: bool) -> Result<(), Error> {
        self.record(stroke.code, is_down)
    }

    fn type_symbol(&mut self, symbol: Keysym) -> Result<(), Error> {
        Err(no_key_for(symbol))
    }
}

/// The device's events from running `act` and then dropping the mapper.
fn events(act: impl FnOnce(&mut KeyMapper<FakeDevice>)) -> String {
    let device = FakeDevice::default();
    act(&mut KeyMapper::new(device.clone()));
    lock(&device.0).join(" ")
}

fn press(symbols: &[Keysym]) -> String {
    events(|mapper| {
        for symbol in symbols {
            mapper.key(Key::Symbol(message::Keysym(symbol.raw())), true).unwrap();
        }
    })
}

#[test]
fn shift_is_added_or_lifted_for_a_symbol_and_then_restored() {
    assert_eq!(press(&[Keysym::A]), "+1 +4 -4 -1");
    assert_eq!(press(&[Keysym::Shift_L, Keysym::a]), "+1 -1 +4 -4 +1 -1");
}

#[test]
fn a_shortcut_keeps_its_modifiers_as_they_are() {
    assert_eq!(press(&[Keysym::Control_L, Keysym::A]), "+2 +4 -4 -2");
    assert_eq!(
        press(&[Keysym::Control_L, Keysym::Shift_L, Keysym::a]),
        "+2 +1 +4 -4 -1 -2"
    );
}

#[test]
fn a_letter_repeats_and_a_modifier_does_not() {
    assert_eq!(press(&[Keysym::a, Keysym::a]), "+4 -4 +4 -4");
    assert_eq!(press(&[Keysym::Shift_L, Keysym::Shift_L]), "+1 -1");
}

#[test]
fn a_button_is_pressed_once_and_released_on_drop() {
    let press_twice = |mapper: &mut KeyMapper<FakeDevice>| {
        mapper.button(Button::Left, true).unwrap();
        mapper.button(Button::Left, true).unwrap();
    };
    assert_eq!(events(press_twice), "+Left -Left");
}

#[test]
fn a_lock_that_cannot_be_read_is_toggled_only_when_the_wanted_state_changes() {
    let set_caps_lock = |mapper: &mut KeyMapper<FakeDevice>| {
        for is_on in [true, true, false] {
            mapper.key(Key::Lock(Lock::Caps), is_on).unwrap();
        }
    };
    assert_eq!(events(set_caps_lock), "+3 -3");
}
