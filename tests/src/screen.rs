//! The host's screen and cursor, as the viewer shows them.

use std::time::{Duration, Instant};

use farhand_protocol::message::{Channel, ScreenRequest, Watch};
use rustix::process::Signal;

use crate::rig::*;

/// Checks the picture, typing, a plan and a screenshot over one transport.
fn check_viewing_and_control(transport: &str) {
    let host_display = Display::start(801, 603);
    let terminal = host_display.terminal();
    let mut pair = Pair::on_displays(Display::start(801, 603), host_display, transport, &[], &[]);
    pair.host
        .process
        .wait_for_output(&format!("connected over {transport},"));

    pair.wait_for_same_picture();

    pair.viewer_display.xdotool(&["type", "Hello, World! <1+2> \"$x\"\n"]);
    eventually(|| terminal.typed(), "Hello, World! <1+2> \"$x\"\n");

    pair.host_display.paint_photo((37, 101, 700, 450), 1);
    pair.wait_for_same_picture();

    let plan = serde_json::json!([["AC_set_mouse_position", {"x": "${x}", "y": 222}]]);
    pair.user
        .run_plan(&pair.host.target(transport), plan, &["--var", "x=111"])
        .succeeded();

    assert_eq!(pair.host_display.pointer(), (111, 222));

    pair.user
        .screenshot_with_secret(&pair.host.target(transport), TOKEN)
        .succeeded();
    assert_eq!(
        Image::from_png(&pair.user.path("shot.png")).differences(&pair.host_display.capture()),
        0
    );

    pair.viewer_display.quit_session();
    pair.viewer.finish().succeeded();
}

#[test]
fn viewing_and_control_work_over_tls() {
    check_viewing_and_control("tls");
}

#[test]
fn viewing_and_control_work_over_ws() {
    check_viewing_and_control("ws");
}

#[test]
fn viewing_and_control_work_over_wss() {
    check_viewing_and_control("wss");
}

#[test]
fn viewing_and_control_work_over_webrtc() {
    check_viewing_and_control("webrtc");
}

#[test]
fn screenshots_are_exact_at_any_size_and_without_shared_memory() {
    for flags in [
        &["1x1x24"][..],
        &["63x129x24"],
        &["4099x2161x24"],
        &["333x77x24", "-extension", "MIT-SHM"],
    ] {
        let display = Display::with(&[&["-screen", "0"], flags].concat());
        for band in 0..3 {
            display.paint_photo((0, band * 720, 4099, 721), 2);
        }

        let host = Host::start(&display, &[]);
        let user = User::new();
        user.screenshot_with_secret(&host.address, TOKEN).succeeded();
        assert_eq!(
            Image::from_png(&user.path("shot.png")).differences(&display.capture()),
            0,
            "{flags:?}"
        );

        host.process.wait_for_output("connected over webrtc");
    }
}

#[test]
fn ipv6_works_on_every_transport() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = Host::with(User::new(), |command| {
        command.args(["--listen", "[::1]:0"]).env("DISPLAY", &display.name)
    });

    for transport in TRANSPORTS {
        user.screenshot_with_secret(&host.target(transport), TOKEN).succeeded();
    }
}

#[test]
fn a_change_of_resolution_is_followed() {
    let pair = Pair::with_flags("tls", &[], &["--scale", "1:1"]);

    pair.wait_for_same_picture();
    pair.host_display.resize(401, 303);
    pair.host_display.paint_photo((0, 0, 401, 303), 3);

    // The viewer centres the smaller screen. The corner is left out, because the cursor may be drawn there.
    let differences = || {
        let shown = pair.viewer_display.capture().crop(200, 150, 401, 303);
        shown
            .crop(30, 30, 371, 273)
            .differences(&pair.host_display.capture().crop(30, 30, 371, 273))
    };
    eventually(differences, 0);
    assert_eq!(pair.viewer_display.capture().at(199, 300), 0);
}

#[test]
fn a_frozen_viewer_does_not_block_others_and_catches_up() {
    let pair = Pair::start("tls");
    let second_display = Display::start(801, 603);
    let frozen = pair
        .user
        .open_viewer(&second_display, &[&pair.host.target("webrtc"), "--fullscreen"]);
    second_display.wait_for_focus();
    second_display.xdotool(&["mousemove", "2", "2"]);
    eventually(|| pair.host_display.pointer(), (2, 2));

    frozen.signal(Signal::STOP);

    for seed in 0..10 {
        pair.host_display.paint_photo((0, 0, 801, 603), seed);
    }
    pair.wait_for_same_picture();
    frozen.signal(Signal::CONT);
    eventually(|| second_display.capture().differences(&pair.host_display.capture()), 0);
}

#[test]
fn a_viewer_that_decodes_nothing_is_sent_only_a_few_updates() {
    let display = Display::start(320, 240);
    let host = Host::start(&display, &[]);
    let updates = block_on(async {
        let mut connection = log_in(&host.target("tls")).await;
        connection
            .sender()
            .send(&ScreenRequest::Watch(Default::default()))
            .unwrap();

        let mut updates = 0;
        for seed in 0..200 {
            display.paint((0, 0, 20, 20), |_, _| seed);
            while let Ok(message) = tokio::time::timeout(Duration::from_millis(10), connection.recv()).await {
                updates += usize::from(message.unwrap().channel == Channel::Picture);
            }
        }
        updates
    });

    assert!((1..=64).contains(&updates), "{updates}");
}

#[test]
fn the_cursor_has_the_hosts_shape_and_is_drawn_where_others_put_it() {
    let pair = Pair::start("tls");
    pair.host_display.paint((0, 0, 801, 603), |_, _| 0x808080);
    pair.wait_for_same_picture();
    pair.host_display.use_hand_cursor();
    eventually(
        || pair.viewer_display.cursor(),
        Some(pair.host_display.cursor().unwrap()),
    );

    pair.host_display.xdotool(&["mousemove", "500", "400"]);

    let is_cursor_drawn_at = |x: usize, y: usize| {
        let shown = pair.viewer_display.capture();
        let original = pair.host_display.capture();
        let around = |image: &Image| image.crop(x - 32, y - 32, 64, 64);

        let differences_nearby = around(&shown).differences(&around(&original));
        differences_nearby > 20 && differences_nearby == shown.differences(&original)
    };

    eventually(|| is_cursor_drawn_at(500, 400), true);

    pair.host_display.xdotool(&["mousemove", "100", "200"]);
    eventually(|| is_cursor_drawn_at(100, 200), true);

    pair.wait_for_same_picture();
}

#[test]
fn under_a_window_manager_the_window_has_the_screens_size_and_goes_full_screen() {
    let viewer_display = Display::start(1000, 600);
    let host_display = Display::start(400, 300);
    let user = User::new();
    let _manager = viewer_display.start_window_manager();
    let host = Host::start(&host_display, &[]);
    host_display.paint((0, 0, 400, 300), |_, _| 0x2288cc);

    let _viewer = user.open_viewer(&viewer_display, &[&host.address]);
    let window = viewer_display.wait_for_focus();
    assert_eq!(viewer_display.size_of(window), (400, 300));

    let row = || [99, 100, 299, 300, 699, 700, 899, 900].map(|x| viewer_display.capture().at(x, 200) == 0x2288cc);

    viewer_display.xdotool(&["key", "ctrl+alt+f"]);
    eventually(row, [false, true, true, true, true, true, true, false]);

    viewer_display.xdotool(&["key", "ctrl+alt+z"]);
    eventually(row, [false, false, false, true, true, false, false, false]);

    viewer_display.xdotool(&["key", "ctrl+alt+f"]);
    eventually(|| viewer_display.size_of(window), (400, 300));
}

#[test]
fn a_virtual_desktop_has_a_terminal_and_ends_with_its_host() {
    let mut host = Host::with(User::new(), |command| {
        command.args(["--listen", "127.0.0.1:0", "--virtual", "641x481"])
    });
    let name = host.printed("Display:");
    let display = Display::open(&name);
    let terminal = display.xdotool(&["search", "--sync", "--onlyvisible", "--class", "xterm"]);
    let plan = serde_json::json!([
        ["AC_mouse_left", [200, 200]],
        ["AC_write", ["echo \"[$FARHAND_TOKEN]\" > typed\n"]],
        ["AC_screen_size"]
    ]);
    assert_eq!(
        User::new()
            .run_plan(&host.address, plan, &[])
            .succeeded()
            .step_fields("value")[2],
        serde_json::json!([641, 481])
    );
    eventually(
        || std::fs::read_to_string(host.owner.path("typed")).unwrap_or_default(),
        "[]\n",
    );

    let mut watcher = Process::start(display.command("xprop").args(["-spy", "-id", terminal.trim()]));
    watcher.wait_for_output("WM_NAME");
    host.process.signal(Signal::KILL);
    host.process.finish();
    watcher.finish();
}

#[test]
fn video_and_scrolling_end_pixel_exact_and_the_stats_overlay_toggles() {
    for transport in ["tls", "webrtc"] {
        let pair = Pair::with_flags(transport, &[], &["--max-rate", "20M"]);

        pair.wait_for_same_picture();
        for frame in 0..30 {
            pair.host_display.paint_photo((401, 303, 400, 300), frame);
            pair.host_display.paint((0, 0, 390, 603), |x, y| {
                fastrand::Rng::with_seed((x + 999 * (y + 7 * frame)).into()).u32(..2) * 0xffffff
            });
            let_time_pass(Duration::from_millis(20), "the frames must come at a video's rate");
        }

        pair.wait_for_same_picture();
        pair.viewer_display.xdotool(&["key", "ctrl+alt+s"]);
        let corner = |display: &Display| display.capture().crop(8, 8, 150, 80);
        wait_until("the stats overlay", || {
            corner(&pair.viewer_display).differences(&corner(&pair.host_display)) > 5000
        });

        pair.viewer_display.xdotool(&["key", "ctrl+alt+s"]);
        pair.wait_for_same_picture();
    }
}

#[test]
fn the_lower_of_the_hosts_and_the_viewers_rate_limits_applies() {
    let display = Display::start(200, 200);
    display.paint_noise((0, 0, 200, 200));

    for (host_limit, viewer_limit) in [("400k", "1G"), ("1G", "400k")] {
        let host = Host::start(&display, &["--max-rate", host_limit]);
        block_on(async {
            let mut connection = log_in(&host.target("webrtc")).await;
            let mut watch = Watch::default();
            watch.max_rate = viewer_limit.parse().ok();

            let requests = connection.sender();
            let start = Instant::now();
            let mut bytes = 0;
            let mut count = 0;
            requests.send(&ScreenRequest::Watch(watch)).unwrap();
            while bytes < 100_000 {
                let message = connection.recv().await.unwrap();
                if message.channel == Channel::Picture {
                    bytes += message.body.len();
                    count += 1;
                    requests.send(&ScreenRequest::Decoded(count)).unwrap();
                }
            }

            // 400 kbit/s is 50 kB/s. A slow machine can only make this take longer.
            assert!(start.elapsed().as_secs_f64() > bytes as f64 / 50e3);
        });
    }
}
