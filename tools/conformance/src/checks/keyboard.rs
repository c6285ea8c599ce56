use farhand_desktop::{Error, Key};
use farhand_protocol::message::{Button, Keysym};
use xkeysym::key;

use crate::rig::Rig;

const fn symbol(raw: u32) -> Key {
    Key::Symbol(Keysym(raw))
}

const fn labelled(raw: u32) -> Key {
    Key::Labelled(Keysym(raw))
}

pub fn text_is_typed_as_it_is(rig: &mut Rig) {
    let text: String = ('!'..='~').collect();
    rig.write(&text);
    assert_eq!(rig.typed().concat(), text);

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
    ];

    named
        .into_iter()
        .chain([key::KP_7, key::KP_Add])
        .for_each(|it| rig.tap(symbol(it)));

    assert_eq!(
        rig.typed().join(" "),
        "Space Tab Backspace Escape Delete Home PageDown ArrowLeft F2 7 +"
    );
}

/// As when the viewer's layout needs Shift for what the host's does not.
pub fn text_is_the_same_under_shift_and_caps_lock(rig: &mut Rig) {
    rig.controls.key(symbol(key::Shift_L), true).unwrap();
    rig.write("a7A/?");
    assert_eq!(rig.typed().concat(), "a7A/?");
    rig.tap(labelled(key::Caps_Lock));
    rig.write("a7");
    rig.tap(labelled(key::Caps_Lock));
    assert_eq!(rig.typed().concat(), if rig.lacks("caps-lock") { "A7" } else { "a7" });
}

pub fn symbols_that_the_layout_lacks_are_typed_or_refused(rig: &mut Rig) {
    if rig.lacks("any-symbol") {
        return assert!(matches!(
            rig.controls.key(symbol(0x100_4e2d), true),
            Err(Error::NoSuchKey(_))
        ));
    }

    // More of them than any back end has spare keys for.
    let text: String = "ǆЖaя中"
        .chars()
        .chain(('\u{3042}'..).take(60))
        .chain("b中".chars())
        .collect();
    rig.write(&text);
    assert_eq!(rig.typed().concat(), text);
}

pub fn keys_go_by_label_code_and_place(rig: &mut Rig) {
    const PLACE_OF_G: u16 = 34;

    let code = rig.controls.key_code(labelled(key::k)).unwrap().unwrap();
    [
        labelled(key::d),
        labelled(key::E),
        Key::Code(code),
        Key::Place(PLACE_OF_G),
        Key::Place(108),
    ]
    .into_iter()
    .for_each(|it| rig.tap(it));

    for (modifier, letter) in [(key::Shift_L, labelled(key::h)), (key::Control_L, symbol(key::j))] {
        rig.controls.key(labelled(modifier), true).unwrap();
        rig.tap(letter);
        rig.controls.key(labelled(modifier), false).unwrap();
    }

    assert_eq!(rig.typed(), ["d", "E", "k", "g", "ArrowDown", "H", "ctrl+j"]);
    assert!(matches!(
        rig.controls.key(Key::Code(70_000), true),
        Err(Error::NoSuchKey(_))
    ));

    assert!(matches!(
        rig.controls.key(Key::Place(u16::MAX), true),
        Err(Error::NoSuchKey(_))
    ));
}

pub fn a_key_repeats_when_it_is_pressed_again(rig: &mut Rig) {
    let [code, ..] = [(); 3].map(|()| rig.controls.key(symbol(key::r), true).unwrap().unwrap());
    assert!(rig.controls.is_key_down(code).unwrap());
    assert_eq!(rig.typed().concat(), "rrr");
    assert!(!rig.controls.is_key_down(code).unwrap());
}

pub fn dropped_controls_let_go(rig: &mut Rig) {
    let mut others = rig.desktop.controls().unwrap();
    others.key(symbol(key::Shift_L), true).unwrap();
    others.button(Button::Right, true).unwrap();
    rig.hear("button Right Pressed");
    drop(others);
    assert!(rig.hear("button Right Released").contains(&"up Shift".to_owned()));
}
