use farhand_protocol::message::Button;

use crate::rig::{Rig, eventually};

pub fn the_pointer_goes_to_the_pixel(rig: &mut Rig) {
    let last = (rig.area.width as i32 - 2, rig.area.height as i32 - 2);
    for (x, y) in [(30, 40), last, (last.0, 10), (0, last.1), (334, 222)] {
        rig.move_to((x, y));
        rig.hear(&format!("at {x} {y}"));
        let at = rig.at((x, y));
        eventually(|| rig.controls.pointer().unwrap(), at);
    }

    rig.controls.move_to(1 << 20, rig.at((0, 100)).1).unwrap();

    let (width, _) = rig.controls.screen_size().unwrap();
    let (x, _) = rig.controls.pointer().unwrap();
    assert!((width - 2..width).contains(&(x as u32)), "{x} of {width}");
}

/// How far depends on the user's settings.
pub fn the_pointer_moves_as_a_mouse_would(rig: &mut Rig) {
    rig.controls.move_by(20, -10).unwrap();
    let line = rig.heard("at ").pop().expect("the pointer has not moved");
    let [x, y] = line.split(' ').map(|it| it.parse().unwrap()).collect::<Vec<i32>>()[..] else {
        panic!("{line}")
    };
    assert!(x > 402 && y < 302, "{line}");
}

pub fn every_button_and_the_wheel_arrive(rig: &mut Rig) {
    for button in [
        Button::Left,
        Button::Middle,
        Button::Right,
        Button::Back,
        Button::Forward,
    ] {
        [true, false]
            .into_iter()
            .for_each(|is_down| rig.controls.button(button, is_down).unwrap());
        rig.hear(&format!("button {button:?} Pressed"));
        rig.hear(&format!("button {button:?} Released"));
    }

    for (right, down, way) in [(0, 2, "down"), (0, -1, "up"), (1, 0, "right"), (-3, 0, "left")] {
        rig.controls.wheel(right, down).unwrap();
        let mut turns = rig.heard("wheel ");
        turns.dedup();
        assert_eq!(turns, [way]);
    }
}
