//! What the viewer sees.

use farhand_protocol::message::{Channel, ScreenRequest, Watch};
use rustix::process::Signal;

use crate::rig::*;

/// The main job, on one transport.
fn see_and_control(transport: &str) {
    let far = Display::start(801, 603);
    let terminal = far.terminal();
    let mut pair = Pair::with(Display::start(801, 603), far, transport, &[], &[]);
    pair.host
        .process
        .wait_for_output(&format!("connected over {transport},"));

    pair.converge();

    pair.near.xdotool(&["type", "Hello, World! <1+2> \"$x\"\n"]);
    eventually(|| terminal.typed(), "Hello, World! <1+2> \"$x\"\n");
    pair.far.paint_photo((37, 101, 700, 450), 1);
    pair.converge();

    let plan = serde_json::json!([["AC_set_mouse_position", {"x": "${x}", "y": 222}]]);
    pair.user
        .run_plan(&pair.host.target(transport), plan, &["--var", "x=111"])
        .succeeded();

    assert_eq!(pair.far.pointer(), (111, 222));

    pair.user.try_secret(&pair.host.target(transport), TOKEN).succeeded();
    assert_eq!(
        Image::from_png(&pair.user.path("shot.png")).differences(&pair.far.capture()),
        0
    );

    pair.near.xdotool(&["key", "ctrl+alt+q"]);
    pair.viewer.finish().succeeded();
}

#[test]
fn the_main_job_over_tls() {
    see_and_control("tls");
}

#[test]
fn the_main_job_over_ws() {
    see_and_control("ws");
}

#[test]
fn the_main_job_over_wss() {
    see_and_control("wss");
}

#[test]
fn the_main_job_over_webrtc() {
    see_and_control("webrtc");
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
        (0..3).for_each(|band| display.paint_photo((0, band * 720, 4099, 721), 2));

        let host = Host::start(&display, &[]);
        let user = User::new();
        user.try_secret(&host.address, TOKEN).succeeded();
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
        user.try_secret(&host.target(transport), TOKEN).succeeded();
    }
}

#[test]
fn a_change_of_resolution_is_followed() {
    let pair = Pair::with(
        Display::start(801, 603),
        Display::start(801, 603),
        "tls",
        &[],
        &["--scale", "1:1"],
    );

    pair.converge();
    pair.far.resize(401, 303);
    pair.far.paint_photo((0, 0, 401, 303), 3);
    eventually(
        || {
            pair.near
                .capture()
                .crop(200, 150, 401, 303)
                .crop(30, 30, 371, 273)
                .differences(&pair.far.capture().crop(30, 30, 371, 273))
        },
        0,
    );

    assert_eq!(pair.near.capture().at(199, 300), 0);
}

#[test]
fn a_frozen_viewer_hinders_nobody_and_catches_up() {
    let pair = Pair::start("tls");
    let other = Display::start(801, 603);
    let frozen = pair.user.open(&other, &[&pair.host.target("webrtc"), "--fullscreen"]);
    other.wait_for_focus();
    other.xdotool(&["mousemove", "2", "2"]);
    eventually(|| pair.far.pointer(), (2, 2));
    frozen.signal(Signal::STOP);
    (0..10).for_each(|seed| pair.far.paint_photo((0, 0, 801, 603), seed));
    pair.converge();
    frozen.signal(Signal::CONT);
    eventually(|| other.capture().differences(&pair.far.capture()), 0);
}

#[test]
fn a_viewer_that_decodes_nothing_is_sent_only_a_few_updates() {
    let display = Display::start(320, 240);
    let host = Host::start(&display, &[]);
    let updates = block_on(async {
        let mut connection = log_in(&host.target("tls")).await;
        connection
            .outlet()
            .send(&ScreenRequest::Watch(Default::default()))
            .unwrap();

        let mut updates = 0;
        for seed in 0..200 {
            display.paint((0, 0, 20, 20), |_, _| seed);
            while let Ok(message) = tokio::time::timeout(std::time::Duration::from_millis(10), connection.recv()).await
            {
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
    pair.far.paint((0, 0, 801, 603), |_, _| 0x808080);
    pair.converge();
    pair.far.use_hand_cursor();
    eventually(|| pair.near.cursor(), Some(pair.far.cursor().unwrap()));

    pair.far.xdotool(&["mousemove", "500", "400"]);

    let drawn_near = |x: usize, y: usize| {
        let near = pair.near.capture();
        let far = pair.far.capture();
        let within = near
            .crop(x - 32, y - 32, 64, 64)
            .differences(&far.crop(x - 32, y - 32, 64, 64));
        within > 20 && within == near.differences(&far)
    };

    eventually(|| drawn_near(500, 400), true);
    pair.far.xdotool(&["mousemove", "100", "200"]);
    eventually(|| drawn_near(100, 200), true);
    pair.converge();
}

#[test]
fn under_a_window_manager_the_window_has_the_screens_size_and_goes_full_screen() {
    let near = Display::start(1000, 600);
    let far = Display::start(400, 300);
    let user = User::new();
    let _manager = near.manage();
    let host = Host::start(&far, &[]);
    far.paint((0, 0, 400, 300), |_, _| 0x2288cc);

    let _viewer = user.open(&near, &[&host.address]);
    let window = near.wait_for_focus();
    assert_eq!(near.size_of(window), (400, 300));

    let row = || [99, 100, 299, 300, 699, 700, 899, 900].map(|x| near.capture().at(x, 200) == 0x2288cc);

    near.xdotool(&["key", "ctrl+alt+f"]);
    eventually(row, [false, true, true, true, true, true, true, false]);
    near.xdotool(&["key", "ctrl+alt+z"]);
    eventually(row, [false, false, false, true, true, false, false, false]);
    near.xdotool(&["key", "ctrl+alt+f"]);
    eventually(|| near.size_of(window), (400, 300));
}

#[test]
fn a_virtual_desktop_has_a_terminal_and_ends_with_its_host() {
    let mut host = Host::with(User::new(), |command| {
        command.args(["--listen", "127.0.0.1:0", "--virtual", "641x481"])
    });
    let name = host.said("Display:", 0);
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
            .steps("value")[2],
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
fn a_film_and_a_scroll_end_exact_and_the_figures_come_and_go() {
    for transport in ["tls", "webrtc"] {
        let pair = Pair::with(
            Display::start(801, 603),
            Display::start(801, 603),
            transport,
            &[],
            &["--max-rate", "20M"],
        );

        pair.converge();
        for frame in 0..30 {
            pair.far.paint_photo((401, 303, 400, 300), frame);
            pair.far.paint((0, 0, 390, 603), |x, y| {
                fastrand::Rng::with_seed((x + 999 * (y + 7 * frame)).into()).u32(..2) * 0xffffff
            });
            std::thread::sleep(std::time::Duration::from_millis(20));
        }

        pair.converge();
        pair.near.xdotool(&["key", "ctrl+alt+s"]);
        eventually(
            || {
                pair.near
                    .capture()
                    .crop(8, 8, 150, 80)
                    .differences(&pair.far.capture().crop(8, 8, 150, 80))
                    > 5000
            },
            true,
        );

        pair.near.xdotool(&["key", "ctrl+alt+s"]);
        pair.converge();
    }
}

#[test]
fn the_lower_of_the_two_ends_rate_limits_holds() {
    let display = Display::start(200, 200);
    display.paint((0, 0, 200, 200), |x, y| {
        fastrand::Rng::with_seed((x + 999 * y).into()).u32(..1 << 24)
    });

    for (hosts, viewers) in [("400k", "1G"), ("1G", "400k")] {
        let host = Host::start(&display, &["--max-rate", hosts]);
        block_on(async {
            let mut connection = log_in(&host.target("webrtc")).await;
            let mut watch = Watch::default();
            watch.max_rate = viewers.parse().ok();

            let requests = connection.outlet();
            let start = std::time::Instant::now();
            let mut bytes = 0;
            let mut count = 0;
            requests.send(&ScreenRequest::Watch(watch)).unwrap();
            while bytes < 100_000 {
                let message = connection.recv().await.unwrap();
                if message.channel == Channel::Picture {
                    (bytes, count) = (bytes + message.body.len(), count + 1);
                    requests.send(&ScreenRequest::Decoded(count)).unwrap();
                }
            }

            // A slow machine can only make this longer.
            assert!(start.elapsed().as_secs_f64() > bytes as f64 / 50e3);
        });
    }
}
