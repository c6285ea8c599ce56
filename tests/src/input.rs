//! What the viewer's mouse does on the host, and what is let go of when.

use rustix::process::Signal;
use serde_json::json;

use crate::rig::*;

#[test]
fn clicks_land_right_under_scaling_and_letterboxing() {
    let pair = Pair::with(Display::start(600, 600), Display::start(1200, 600), "tls", &[], &[]);
    pair.far.window(0, 0, 1200, 600);

    // The screen is at half its size, with 150 black rows above and below.
    for (x, y, button) in [
        ("100", "250", "1"),
        ("300", "20", "1"),
        ("599", "449", "3"),
        ("0", "150", "2"),
        ("10", "160", "8"),
        ("10", "160", "9"),
    ] {
        pair.near.xdotool(&["mousemove", x, y, "click", button]);
    }

    let mut clicks = Vec::new();
    eventually(
        || pair.far.collect_clicks(&mut clicks),
        [(1, 201, 201), (3, 1199, 599), (2, 0, 0), (8, 21, 21), (9, 21, 21)],
    );
}

#[test]
fn each_notch_of_the_wheel_is_one_notch() {
    let pair = Pair::start("tls");
    pair.far.window(0, 0, 801, 603);
    pair.near.xdotool(&[
        "mousemove",
        "9",
        "9",
        "click",
        "4",
        "click",
        "5",
        "click",
        "5",
        "click",
        "6",
        "click",
        "7",
        "click",
        "1",
    ]);

    let mut clicks = Vec::new();
    eventually(
        || pair.far.collect_clicks(&mut clicks),
        [4, 5, 5, 6, 7, 1].map(|button| (button, 9, 9)),
    );
}

#[test]
fn buttons_and_the_wheel_keep_their_meaning_on_a_left_handed_host() {
    let Pair {
        near,
        far,
        host,
        user,
        viewer: _viewer,
    } = &Pair::start("tls");

    far.run("xmodmap", &["-e", "pointer = 3 2 1 5 4"]);
    far.window(0, 0, 801, 603);

    let mut clicks = Vec::new();
    let mut buttons = || {
        far.collect_clicks(&mut clicks)
            .iter()
            .map(|click| click.0)
            .collect::<Vec<_>>()
    };

    near.xdotool(&["mousemove", "9", "9", "click", "1", "click", "3", "click", "4"]);
    eventually(&mut buttons, [1, 3, 4]);

    // The host's user clicks with the physical right button, and a plan then does the same again.
    let plan = json!([
        ["AC_click_mouse", ["mouse_right"]],
        ["AC_record"],
        ["AC_wait_pixel", [0, 0, [1, 2, 3], 0, 60, 0.02]],
        ["AC_stop_record"],
    ]);

    let mut recording = user.start_plan(&host.address, plan, &[]);
    recording.wait_for_output("AC_record");
    far.xdotool(&["click", "3"]);
    far.paint((0, 0, 1, 1), |_, _| 0x010203);

    let steps = recording.finish().succeeded().values().remove(3);
    user.run_plan(&host.address, steps, &[]).succeeded();
    eventually(&mut buttons, [1, 3, 4, 3, 1, 1]);
}

#[test]
fn the_hosts_pointer_stays_where_it_is_until_the_viewers_user_moves() {
    let near = Display::start(801, 603);
    let far = Display::start(801, 603);
    far.xdotool(&["mousemove", "70", "80"]);

    let pair = Pair::with(near, far, "tls", &[], &[]);
    let window = pair.near.wait_for_focus();
    pair.near.take_focus();

    // Input arrives in order, so any motion has come once the key has.
    pair.near
        .xdotool(&["windowfocus", "--sync", &window.to_string(), "keydown", "Shift_L"]);
    eventually(|| pair.far.held(), 1);
    assert_eq!(pair.far.pointer(), (70, 80));
    pair.near.xdotool(&["mousemove_relative", "1", "0"]);
    eventually(|| pair.far.pointer(), pair.near.pointer());
}

#[test]
fn at_actual_size_a_large_screen_pans_with_the_pointer() {
    let pair = Pair::with(
        Display::start(400, 300),
        Display::start(801, 603),
        "tls",
        &[],
        &["--scale", "1:1"],
    );

    pair.far.paint_photo((0, 0, 801, 603), 4);
    pair.near.xdotool(&["mousemove", "390", "290"]);
    eventually(|| pair.far.pointer(), (791, 593));
    eventually(
        || {
            pair.near
                .capture()
                .differences(&pair.far.capture().crop(401, 303, 400, 300))
        },
        0,
    );
}

#[test]
fn a_relative_mouse_moves_on_from_wherever_the_host_puts_the_pointer() {
    let pair = Pair::start("webrtc");
    pair.near.xdotool(&["mousemove", "700", "300", "key", "ctrl+alt+g"]);
    pair.near.find("frees the mouse");

    // As a game does after each frame. The viewer's own pointer is soon at the window's edge.
    for _ in 0..4 {
        pair.far.xdotool(&["mousemove", "100", "100"]);
        pair.near
            .xdotool(&["mousemove_relative", "--", "60", "-7", "mousedown", "1"]);
        eventually(|| (pair.far.pointer(), pair.far.held()), ((160, 93), 1));
        pair.near.xdotool(&["mouseup", "1"]);
        eventually(|| pair.far.held(), 0);
    }

    pair.near.xdotool(&["key", "ctrl+alt+g", "mousemove", "20", "30"]);
    eventually(|| pair.far.pointer(), (20, 30));
}

fn hold_things(pair: &Pair) {
    pair.near.xdotool(&[
        "mousemove",
        "50",
        "50",
        "keydown",
        "Shift_L",
        "keydown",
        "Left",
        "mousedown",
        "1",
    ]);

    eventually(|| pair.far.held(), 3);
}

#[test]
fn everything_is_released_when_the_window_loses_the_focus() {
    let pair = Pair::start("tls");
    hold_things(&pair);
    pair.near.take_focus();
    eventually(|| pair.far.held(), 0);
}

#[test]
fn everything_is_released_when_the_viewer_dies() {
    for transport in TRANSPORTS {
        let pair = Pair::start(transport);
        hold_things(&pair);
        pair.viewer.signal(Signal::KILL);
        eventually(|| pair.far.held(), 0);
        pair.host.process.wait_for_output("disconnected: the connection");
    }
}

#[test]
fn everything_is_released_when_the_viewer_goes_silent() {
    let pair = Pair::start("webrtc");
    hold_things(&pair);
    pair.viewer.signal(Signal::STOP);
    eventually(|| pair.far.held(), 0);
    pair.host.process.wait_for_output("went silent");
}

#[test]
fn everything_is_released_when_the_host_is_stopped_and_the_viewer_is_told() {
    for transport in ["tls", "webrtc"] {
        let mut pair = Pair::start(transport);
        hold_things(&pair);
        pair.host.process.signal(Signal::TERM);
        pair.host.process.finish().succeeded();
        assert_eq!(pair.far.held(), 0);
        pair.viewer.finish().failed(4, &["the host was stopped"]);
    }
}

#[test]
fn a_viewer_who_only_watches_changes_nothing() {
    for (host_flags, viewer_flags) in [(&["--allow", "view"][..], &[][..]), (&[], &["--view-only"])] {
        let mut pair = Pair::with(
            Display::start(200, 200),
            Display::start(200, 200),
            "tls",
            host_flags,
            viewer_flags,
        );

        pair.near.xdotool(&["mousemove", "10", "10", "click", "1", "key", "a"]);
        pair.far.paint((0, 0, 5, 5), |_, _| 0xff0000);
        eventually(|| pair.near.capture().at(1, 1), 0xff0000);
        pair.near.xdotool(&["key", "ctrl+alt+q"]);
        pair.viewer.finish().succeeded();
        pair.host.process.wait_for_output("disconnected\n");
        assert_eq!(pair.far.pointer(), (100, 100));
    }
}
