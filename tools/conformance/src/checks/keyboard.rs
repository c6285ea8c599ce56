//! Checks of the keyboard.

use farhand_desktop::{Error, Key};
use farhand_protocol::message::{Button, Keysym};
use xkeysym::key;

use crate::fixture::Fixture;

const fn symbol(raw: u32) -> Key {
    Key::Symbol(Keysym(raw))
}

const fn labelled(raw: u32) -> Key {
    Key::Labelled(Keysym(raw))
}

pub fn text_is_typed_as_it_is(fixture: &mut Fixture) {
    let text: String = ('!'..='~').collect();
    fixture.type_text(&text);
    assert_eq!(fixture.take_typed_keys().concat(), text);

    let named = [
        key::space,
        key::Tab,
        key::BackSpace,
        key::Escape,
        key::Delete,
        key::Home,
        key::Next,
        key::Left,
        key::F2,
        key::KP_7,
        key::KP_Add,
    ];
    for raw in named {
        fixture.tap(symbol(raw));
    }

    assert_eq!(
        fixture.take_typed_keys().join(" "),
        "Space Tab Backspace Escape Delete Home PageDown ArrowLeft F2 7 +"
    );
}

/// This happens when the viewer's layout needs Shift for what the host's does not.
pub fn text_is_the_same_under_shift_and_caps_lock(fixture: &mut Fixture) {
    fixture.controls.key(symbol(key::Shift_L), true).unwrap();
    fixture.type_text("a7A/?");
    assert_eq!(fixture.take_typed_keys().concat(), "a7A/?");

    fixture.tap(labelled(key::Caps_Lock));
    fixture.type_text("a7");
    fixture.tap(labelled(key::Caps_Lock));
    assert_eq!(
        fixture.take_typed_keys().concat(),
        if fixture.lacks("caps-lock") { "A7" } else { "a7" }
    );
}

pub fn symbols_that_the_layout_lacks_are_typed_or_refused(fixture: &mut Fixture) {
    if fixture.lacks("any-symbol") {
        return assert!(matches!(
            fixture.controls.key(symbol(0x100_4e2d), true),
            Err(Error::NoSuchKey(_))
        ));
    }

    // More of them than any back end has spare keys for.
    let text: String = "ǆЖaя中"
        .chars()
        .chain(('\u{3042}'..).take(60))
        .chain("b中".chars())
        .collect();
    fixture.type_text(&text);
    assert_eq!(fixture.take_typed_keys().concat(), text);
}

pub fn keys_go_by_label_code_and_place(fixture: &mut Fixture) {
    const PLACE_OF_G: u16 = 34;
    const PLACE_OF_DOWN: u16 = 108;

    let code = fixture.controls.key_code(labelled(key::k)).unwrap().unwrap();
    let keys = [
        labelled(key::d),
        labelled(key::E),
        Key::Code(code),
        Key::Place(PLACE_OF_G),
        Key::Place(PLACE_OF_DOWN),
    ];
    for key in keys {
        fixture.tap(key);
    }

    for (modifier, letter) in [(key::Shift_L, labelled(key::h)), (key::Control_L, symbol(key::j))] {
        fixture.controls.key(labelled(modifier), true).unwrap();
        fixture.tap(letter);
        fixture.controls.key(labelled(modifier), false).unwrap();
    }

    assert_eq!(
        fixture.take_typed_keys(),
        ["d", "E", "k", "g", "ArrowDown", "H", "ctrl+j"]
    );
    assert!(matches!(
        fixture.controls.key(Key::Code(70_000), true),
        Err(Error::NoSuchKey(_))
    ));

    assert!(matches!(
        fixture.controls.key(Key::Place(u16::MAX), true),
        Err(Error::NoSuchKey(_))
    ));
}

pub fn a_key_repeats_when_it_is_pressed_again(fixture: &mut Fixture) {
    let mut press = || fixture.controls.key(symbol(key::r), true).unwrap().unwrap();
    let code = press();
    press();
    press();

    assert!(fixture.controls.is_key_down(code).unwrap());
    assert_eq!(fixture.take_typed_keys().concat(), "rrr");
    assert!(!fixture.controls.is_key_down(code).unwrap());
}

pub fn dropped_controls_let_go(fixture: &mut Fixture) {
    let mut others = fixture.desktop.controls().unwrap();
    others.key(symbol(key::Shift_L), true).unwrap();
    others.button(Button::Right, true).unwrap();
    fixture.wait_for_line("button Right Pressed");
    drop(others);
    assert!(
        fixture
            .wait_for_line("button Right Released")
            .contains(&"up Shift".to_owned())
    );
}
