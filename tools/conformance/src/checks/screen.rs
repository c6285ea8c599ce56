use std::time::{Duration, Instant};

use farhand_codec::{Frame, Rect};
use farhand_desktop::{Key, Screen};
use farhand_protocol::message::Keysym;

use crate::rig::{PATIENCE, Rig, differences, eventually};
use crate::witness::CURSOR;

fn settled(rig: &Rig) -> Box<dyn Screen> {
    let mut screen = rig.desktop.screen().unwrap();
    eventually(
        || differences(screen.capture(&mut Vec::new()).unwrap(), rig.area, rig.seed),
        0,
    );
    screen
}

pub fn a_new_screen_has_the_exact_pixels(rig: &mut Rig) {
    for pause in [0, 0, 3] {
        rig.repaint();
        drop(settled(rig));

        // By the last time, the capture has been stopped, and the screen is still when it starts again.
        std::thread::sleep(Duration::from_secs(pause));

        let mut screen = rig.desktop.screen().unwrap();
        let mut damage = Vec::new();
        assert!(screen.is_damaged());

        let frame = screen.capture(&mut damage).unwrap();
        assert_eq!(
            (differences(frame, rig.area, rig.seed), damage),
            (0, vec![frame.bounds()])
        );

        assert_eq!(
            rig.controls.screen_size().unwrap(),
            (frame.bounds().width as u32, frame.bounds().height as u32)
        );
    }
}

pub fn each_screen_is_told_of_a_change_and_of_little_more(rig: &mut Rig) {
    let mut watchers = [settled(rig), settled(rig)].map(|mut screen| {
        let copy = screen.capture(&mut Vec::new()).unwrap().pixels().to_vec();
        (screen, copy)
    });
    for _ in 0..5 {
        rig.repaint();
        for (screen, copy) in &mut watchers {
            let deadline = Instant::now() + PATIENCE;
            let mut damage = Vec::new();
            loop {
                while !screen.is_damaged() {
                    screen
                        .wait(Some(
                            deadline.checked_duration_since(Instant::now()).expect("no damage came"),
                        ))
                        .unwrap();
                }

                let frame = screen.capture(&mut damage).unwrap();
                let Rect { width, height, .. } = frame.bounds();
                for &area in &damage {
                    let rows = copy.chunks_mut(width).skip(area.y).zip(frame.rows(area));
                    rows.for_each(|(row, new)| row[area.x..area.right()].copy_from_slice(new));
                }

                assert!(
                    damage.iter().map(|area| area.area()).sum::<usize>() < rig.area.area() / 2,
                    "{damage:?}"
                );

                if differences(Frame::new(copy, width, height), rig.area, rig.seed) == 0 {
                    break;
                }
            }
        }
    }
}

pub fn a_still_screen_sleeps_until_it_is_woken(rig: &mut Rig) {
    let mut screen = settled(rig);
    let mut stays_still = || {
        screen.capture(&mut Vec::new()).unwrap();
        std::thread::sleep(Duration::from_millis(300));
        screen
            .wait(Some(Duration::ZERO))
            .map(|()| !screen.is_damaged())
            .unwrap()
    };

    eventually(&mut stays_still, true);

    let waker = screen.waker();
    let start = Instant::now();
    std::thread::spawn(move || waker.wake());
    screen.wait(Some(2 * PATIENCE)).unwrap();
    assert!(start.elapsed() < PATIENCE);
}

pub fn one_monitor_can_be_shown(rig: &mut Rig) {
    let mut screen = settled(rig);
    let all = screen.poll_monitors().unwrap().unwrap().all;
    assert_eq!(screen.poll_monitors().unwrap(), None);

    let index = all
        .iter()
        .position(|it| it.origin == (rig.area.x as u16, rig.area.y as u16))
        .unwrap();
    screen.show(Some(all[index].name.clone()));
    assert_eq!(screen.poll_monitors().unwrap().unwrap().shown, Some(index));

    let frame = screen.capture(&mut Vec::new()).unwrap();
    assert_eq!(
        (frame.bounds(), differences(frame, frame.bounds(), rig.seed)),
        (Rect { x: 0, y: 0, ..rig.area }, 0)
    );
}

pub fn the_cursor_is_told_apart_from_the_pixels(rig: &mut Rig) {
    let mut screen = settled(rig);
    let toggle = Key::Symbol(Keysym(xkeysym::key::F9));
    if rig.lacks("cursor") {
        return assert_eq!(
            (
                screen.poll_cursor_shape().unwrap(),
                screen.poll_cursor_position().unwrap()
            ),
            (None, None)
        );
    }

    rig.tap(toggle);
    rig.hear("up F9");
    rig.move_to((300, 200));

    let (colour, side, hot) = CURSOR;
    let (x, y) = rig.at((300, 200));
    let mut shape = None;
    let mut position = None;
    let mut look = || {
        screen.wait(Some(Duration::from_millis(50))).unwrap();
        let told = screen
            .poll_cursor_shape()
            .unwrap()
            .map(|it| (it.size, it.hot, it.rgba == colour.repeat(it.rgba.len() / 4)));
        (shape, position) = (told.or(shape), screen.poll_cursor_position().unwrap().or(position));
        (shape, position)
    };

    eventually(
        &mut look,
        (
            Some(((side, side), hot, true)).filter(|_| !rig.lacks("cursor-shape")),
            Some((x as u16, y as u16)),
        ),
    );

    rig.repaint();
    drop(settled(rig));
    rig.tap(toggle);
}
