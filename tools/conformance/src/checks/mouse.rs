//! Checks of the mouse.

use farhand_protocol::message::Button;

use crate::fixture::{Fixture, eventually};

pub fn the_pointer_goes_to_the_pixel(fixture: &mut Fixture) {
    let last = (fixture.area.width as i32 - 2, fixture.area.height as i32 - 2);
    for (x, y) in [(30, 40), last, (last.0, 10), (0, last.1), (334, 222)] {
        fixture.move_to((x, y));
        fixture.wait_for_line(&format!("at {x} {y}"));
        let expected = fixture.on_screen((x, y));
        eventually(|| fixture.controls.pointer().unwrap(), expected);
    }

    fixture
        .controls
        .move_to(1 << 20, fixture.on_screen((0, 100)).1)
        .unwrap();

    let (width, _) = fixture.controls.screen_size().unwrap();
    let (x, _) = fixture.controls.pointer().unwrap();
    assert!((width - 2..width).contains(&(x as u32)), "{x} of {width}");
}

/// The distance depends on the user's settings.
pub fn the_pointer_moves_as_a_mouse_would(fixture: &mut Fixture) {
    fixture.controls.move_by(20, -10).unwrap();
    let line = fixture.take_events("at ").pop().expect("the pointer has not moved");
    let [x, y] = line.split(' ').map(|word| word.parse().unwrap()).collect::<Vec<i32>>()[..] else {
        panic!("{line}")
    };
    assert!(x > 402 && y < 302, "{line}");
}

pub fn every_button_and_the_wheel_arrive(fixture: &mut Fixture) {
    for button in [
        Button::Left,
        Button::Middle,
        Button::Right,
        Button::Back,
        Button::Forward,
    ] {
        fixture.click(button);
        fixture.wait_for_line(&format!("button {button:?} Pressed"));
        fixture.wait_for_line(&format!("button {button:?} Released"));
    }

    for (right, down, direction) in [(0, 2, "down"), (0, -1, "up"), (1, 0, "right"), (-3, 0, "left")] {
        fixture.controls.wheel(right, down).unwrap();
        let mut turns = fixture.take_events("wheel ");
        turns.dedup();
        assert_eq!(turns, [direction]);
    }
}
