//! The viewer's mouse on the host, and the release of held keys and buttons when a session is interrupted.

use rustix::process::Signal;
use serde_json::json;

use crate::rig::*;

#[test]
fn clicks_land_on_the_right_pixel_under_scaling_and_letterboxing() {
    let pair = Pair::on_displays(Display::start(600, 600), Display::start(1200, 600), "tls", &[], &[]);
    pair.host_display.window(0, 0, 1200, 600);

    // The viewer shows the screen at half size, with 150 black rows above it and below it.
    for (x, y, button) in [
        ("100", "250", "1"),
        ("300", "20", "1"),
        ("599", "449", "3"),
        ("0", "150", "2"),
        ("10", "160", "8"),
        ("10", "160", "9"),
    ] {
        pair.viewer_display.xdotool(&["mousemove", x, y, "click", button]);
    }

    let mut clicks = Vec::new();
    eventually(
        || pair.host_display.collect_clicks(&mut clicks),
        [(1, 201, 201), (3, 1199, 599), (2, 0, 0), (8, 21, 21), (9, 21, 21)],
    );
}

#[test]
fn each_wheel_notch_arrives_as_one_notch() {
    let pair = Pair::start("tls");
    pair.host_display.window(0, 0, 801, 603);
    pair.viewer_display
        .xdotool_line("mousemove 9 9 click 4 click 5 click 5 click 6 click 7 click 1");

    let mut clicks = Vec::new();
    eventually(
        || pair.host_display.collect_clicks(&mut clicks),
        [4, 5, 5, 6, 7, 1].map(|button| (button, 9, 9)),
    );
}

#[test]
fn buttons_and_the_wheel_keep_their_meaning_on_a_left_handed_host() {
    let Pair {
        viewer_display,
        host_display,
        host,
        user,
        viewer: _viewer,
    } = &Pair::start("tls");

    host_display.run("xmodmap", &["-e", "pointer = 3 2 1 5 4"]);
    host_display.window(0, 0, 801, 603);

    let mut clicks = Vec::new();
    let mut buttons = || {
        host_display
            .collect_clicks(&mut clicks)
            .iter()
            .map(|click| click.0)
            .collect::<Vec<_>>()
    };

    viewer_display.xdotool_line("mousemove 9 9 click 1 click 3 click 4");
    eventually(&mut buttons, [1, 3, 4]);

    // The host's user clicks the physical right button. A plan records that, and the recording is replayed.
    let plan = json!([
        ["AC_click_mouse", ["mouse_right"]],
        ["AC_record"],
        ["AC_wait_pixel", [0, 0, [1, 2, 3], 0, 60, 0.02]],
        ["AC_stop_record"],
    ]);

    let mut recording = user.start_plan(&host.address, plan, &[]);
    recording.wait_for_output("AC_record");
    host_display.xdotool(&["click", "3"]);
    host_display.paint((0, 0, 1, 1), |_, _| 0x010203);

    let steps = recording.finish().succeeded().step_values().remove(3);
    user.run_plan(&host.address, steps, &[]).succeeded();
    eventually(&mut buttons, [1, 3, 4, 3, 1, 1]);
}

#[test]
fn the_hosts_pointer_stays_where_it_is_until_the_viewers_user_moves() {
    let viewer_display = Display::start(801, 603);
    let host_display = Display::start(801, 603);
    host_display.xdotool(&["mousemove", "70", "80"]);

    let pair = Pair::on_displays(viewer_display, host_display, "tls", &[], &[]);
    let window = pair.viewer_display.wait_for_focus();
    pair.viewer_display.take_focus();

    // Input arrives in order, so once the key has arrived, any motion would have too.
    pair.viewer_display
        .xdotool(&["windowfocus", "--sync", &window.to_string(), "keydown", "Shift_L"]);
    eventually(|| pair.host_display.pressed_count(), 1);
    assert_eq!(pair.host_display.pointer(), (70, 80));

    pair.viewer_display.xdotool(&["mousemove_relative", "1", "0"]);
    eventually(|| pair.host_display.pointer(), pair.viewer_display.pointer());
}

#[test]
fn at_actual_size_a_large_screen_pans_with_the_pointer() {
    let pair = Pair::on_displays(
        Display::start(400, 300),
        Display::start(801, 603),
        "tls",
        &[],
        &["--scale", "1:1"],
    );

    pair.host_display.paint_photo((0, 0, 801, 603), 4);
    pair.viewer_display.xdotool(&["mousemove", "390", "290"]);
    eventually(|| pair.host_display.pointer(), (791, 593));
    let differences = || {
        pair.viewer_display
            .capture()
            .differences(&pair.host_display.capture().crop(401, 303, 400, 300))
    };
    eventually(differences, 0);
}

#[test]
fn relative_motion_continues_from_where_the_host_has_warped_the_pointer() {
    let pair = Pair::start("webrtc");
    pair.viewer_display
        .xdotool(&["mousemove", "700", "300", "key", "ctrl+alt+g"]);
    pair.viewer_display.find_text("frees the mouse");

    // The host warps its pointer back, as a game does after each frame. The viewer's pointer soon reaches its window's
    // edge.
    for _ in 0..4 {
        pair.host_display.xdotool(&["mousemove", "100", "100"]);
        pair.viewer_display
            .xdotool_line("mousemove_relative -- 60 -7 mousedown 1");
        eventually(
            || (pair.host_display.pointer(), pair.host_display.pressed_count()),
            ((160, 93), 1),
        );

        pair.viewer_display.xdotool(&["mouseup", "1"]);
        eventually(|| pair.host_display.pressed_count(), 0);
    }

    pair.viewer_display
        .xdotool(&["key", "ctrl+alt+g", "mousemove", "20", "30"]);
    eventually(|| pair.host_display.pointer(), (20, 30));
}

fn hold_two_keys_and_a_button(pair: &Pair) {
    pair.viewer_display
        .xdotool_line("mousemove 50 50 keydown Shift_L keydown Left mousedown 1");

    eventually(|| pair.host_display.pressed_count(), 3);
}

#[test]
fn everything_is_released_when_the_window_loses_the_focus() {
    let pair = Pair::start("tls");
    hold_two_keys_and_a_button(&pair);
    pair.viewer_display.take_focus();
    eventually(|| pair.host_display.pressed_count(), 0);
}

#[test]
fn everything_is_released_when_the_viewer_dies() {
    for transport in TRANSPORTS {
        let pair = Pair::start(transport);
        hold_two_keys_and_a_button(&pair);
        pair.viewer.signal(Signal::KILL);
        eventually(|| pair.host_display.pressed_count(), 0);

        pair.host.process.wait_for_output("disconnected: the connection");
    }
}

#[test]
fn everything_is_released_when_the_viewer_goes_silent() {
    let pair = Pair::start("webrtc");
    hold_two_keys_and_a_button(&pair);
    pair.viewer.signal(Signal::STOP);
    eventually(|| pair.host_display.pressed_count(), 0);

    pair.host.process.wait_for_output("went silent");
}

#[test]
fn everything_is_released_when_the_host_is_stopped_and_the_viewer_is_told() {
    for transport in ["tls", "webrtc"] {
        let mut pair = Pair::start(transport);
        hold_two_keys_and_a_button(&pair);
        pair.host.process.signal(Signal::TERM);
        pair.host.process.finish().succeeded();
        assert_eq!(pair.host_display.pressed_count(), 0);

        pair.viewer.finish().failed(4, &["the host was stopped"]);
    }
}

#[test]
fn a_view_only_session_sends_no_input() {
    for (host_flags, viewer_flags) in [(&["--allow", "view"][..], &[][..]), (&[], &["--view-only"])] {
        let mut pair = Pair::with_size((200, 200), "tls", host_flags, viewer_flags);

        pair.viewer_display.xdotool_line("mousemove 10 10 click 1 key a");
        pair.host_display.paint((0, 0, 5, 5), |_, _| 0xff0000);
        eventually(|| pair.viewer_display.capture().at(1, 1), 0xff0000);

        pair.viewer_display.quit_session();
        pair.viewer.finish().succeeded();
        pair.host.process.wait_for_output("disconnected\n");
        assert_eq!(pair.host_display.pointer(), (100, 100));
    }
}
