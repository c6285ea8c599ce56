//! Checks of screen capture and the cursor.

use std::time::{Duration, Instant};

use farhand_codec::{Frame, Rect};
use farhand_desktop::{Key, Screen};
use farhand_protocol::message::Keysym;

use crate::fixture::{Fixture, TIMEOUT, differences, eventually};
use crate::test_window::{CURSOR_COLOUR, CURSOR_HOTSPOT, CURSOR_SIDE};

/// A new screen, once it shows the current pattern.
fn settled_screen(fixture: &Fixture) -> Box<dyn Screen> {
    let mut screen = fixture.desktop.screen().unwrap();
    eventually(
        || differences(screen.capture(&mut Vec::new()).unwrap(), fixture.area, fixture.seed),
        0,
    );
    screen
}

pub fn a_new_screen_has_the_exact_pixels(fixture: &mut Fixture) {
    for pause in [0, 0, 3] {
        fixture.repaint();
        drop(settled_screen(fixture));

        // The long pause lets a shared capture stop, so that it has to start again on a screen that is not changing.
        std::thread::sleep(Duration::from_secs(pause));

        let mut screen = fixture.desktop.screen().unwrap();
        let mut damage = Vec::new();
        assert!(screen.is_damaged());

        let frame = screen.capture(&mut damage).unwrap();
        assert_eq!(
            (differences(frame, fixture.area, fixture.seed), damage),
            (0, vec![frame.bounds()])
        );

        assert_eq!(
            fixture.controls.screen_size().unwrap(),
            (frame.bounds().width as u32, frame.bounds().height as u32)
        );
    }
}

pub fn each_screen_is_told_of_a_change_and_of_little_more(fixture: &mut Fixture) {
    let mut screens = [settled_screen(fixture), settled_screen(fixture)].map(|mut screen| {
        let copy = screen.capture(&mut Vec::new()).unwrap().pixels().to_vec();
        (screen, copy)
    });
    for _ in 0..5 {
        fixture.repaint();
        for (screen, copy) in &mut screens {
            let deadline = Instant::now() + TIMEOUT;
            let mut damage = Vec::new();
            loop {
                while !screen.is_damaged() {
                    let remaining = deadline.checked_duration_since(Instant::now()).expect("no damage came");
                    screen.wait(Some(remaining)).unwrap();
                }

                let frame = screen.capture(&mut damage).unwrap();
                let Rect { width, height, .. } = frame.bounds();
                for &area in &damage {
                    let rows = copy.chunks_mut(width).skip(area.y).zip(frame.rows(area));
                    for (row, new) in rows {
                        row[area.x..area.right()].copy_from_slice(new);
                    }
                }

                assert!(
                    damage.iter().map(|area| area.area()).sum::<usize>() < fixture.area.area() / 2,
                    "{damage:?}"
                );

                if differences(Frame::new(copy, width, height), fixture.area, fixture.seed) == 0 {
                    break;
                }
            }
        }
    }
}

pub fn a_still_screen_sleeps_until_it_is_woken(fixture: &mut Fixture) {
    let mut screen = settled_screen(fixture);
    let mut stays_still = || {
        screen.capture(&mut Vec::new()).unwrap();

        // The check is that nothing happens during this time.
        std::thread::sleep(Duration::from_millis(300));
        screen.wait(Some(Duration::ZERO)).unwrap();
        !screen.is_damaged()
    };

    eventually(&mut stays_still, true);

    let waker = screen.waker();
    let start = Instant::now();
    std::thread::spawn(move || waker.wake());
    screen.wait(Some(2 * TIMEOUT)).unwrap();
    assert!(start.elapsed() < TIMEOUT);
}

pub fn one_monitor_can_be_shown(fixture: &mut Fixture) {
    let mut screen = settled_screen(fixture);
    let all = screen.poll_monitors().unwrap().unwrap().all;
    assert_eq!(screen.poll_monitors().unwrap(), None);

    let index = all
        .iter()
        .position(|monitor| monitor.origin == (fixture.area.x as u16, fixture.area.y as u16))
        .unwrap();
    screen.show(Some(all[index].name.clone()));
    assert_eq!(screen.poll_monitors().unwrap().unwrap().shown, Some(index));

    let frame = screen.capture(&mut Vec::new()).unwrap();
    assert_eq!(
        (frame.bounds(), differences(frame, frame.bounds(), fixture.seed)),
        (
            Rect {
                x: 0,
                y: 0,
                ..fixture.area
            },
            0
        )
    );
}

pub fn the_cursor_is_told_apart_from_the_pixels(fixture: &mut Fixture) {
    let mut screen = settled_screen(fixture);
    let toggle = Key::Symbol(Keysym(xkeysym::key::F9));
    if fixture.lacks("cursor") {
        assert_eq!(screen.poll_cursor_shape().unwrap(), None);
        assert_eq!(screen.poll_cursor_position().unwrap(), None);
        return;
    }

    fixture.tap(toggle);
    fixture.wait_for_line("up F9");
    fixture.move_to((300, 200));

    let mut shape = None;
    let mut position = None;
    let latest_cursor = || {
        screen.wait(Some(Duration::from_millis(50))).unwrap();
        if let Some(new) = screen.poll_cursor_shape().unwrap() {
            let has_colour = new.rgba == CURSOR_COLOUR.repeat(new.rgba.len() / 4);
            shape = Some((new.size, new.hot, has_colour));
        }
        position = screen.poll_cursor_position().unwrap().or(position);
        (shape, position)
    };

    let (x, y) = fixture.on_screen((300, 200));
    let expected_shape = if fixture.lacks("cursor-shape") {
        None
    } else {
        Some(((CURSOR_SIDE, CURSOR_SIDE), CURSOR_HOTSPOT, true))
    };
    eventually(latest_cursor, (expected_shape, Some((x as u16, y as u16))));

    fixture.repaint();
    drop(settled_screen(fixture));
    fixture.tap(toggle);
}
