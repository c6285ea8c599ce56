//! A host with two monitors, one of them lower than the other.

use crate::rig::*;

const RIGHT: (usize, usize, usize, usize) = (700, 150, 400, 300);

fn two_monitors() -> Display {
    let far = Display::start(1100, 500);
    far.run("xrandr", &["--setmonitor", "*Main", "700/1x500/1+0+0", "screen"]);
    far.run("xrandr", &["--setmonitor", "Side", "400/1x300/1+700+150", "none"]);
    far
}

fn crop(display: &Display, (x, y, width, height): (usize, usize, usize, usize)) -> Image {
    display.capture().crop(x, y, width, height)
}

#[test]
fn monitors_are_listed_and_saved_one_by_one() {
    let far = two_monitors();
    let user = User::new();
    far.paint_photo((0, 0, 1100, 500), 1);

    let host = Host::start(&far, &[]);
    for (transport, choice, area) in [
        ("tls", "2", RIGHT),
        ("ws", "side", RIGHT),
        ("webrtc", "Main", (0, 0, 700, 500)),
    ] {
        let target = host.target(transport);
        assert_eq!(
            user.run("viewer", &["monitors", &target]).succeeded().stdout,
            "1  Main  700x500+0+0  primary\n2  Side  400x300+700+150\n"
        );

        user.run("viewer", &["screenshot", &target, "one.png", "--monitor", choice])
            .succeeded();
        assert_eq!(Image::from_png(&user.path("one.png")).differences(&crop(&far, area)), 0);
    }

    user.run("viewer", &["screenshot", &host.address, "no.png", "--monitor", "3"])
        .failed(2, &["no monitor `3`", "1 (Main), 2 (Side)"]);
}

#[test]
fn clicks_land_right_on_a_monitor_at_scales_from_one_to_two() {
    for (transport, scale) in [("tls", 1.0), ("ws", 1.25), ("wss", 1.5), ("webrtc", 2.0)] {
        let near = Display::start((400.0 * scale) as u16, (300.0 * scale) as u16);
        let pair = Pair::arranged(
            near,
            two_monitors(),
            transport,
            |host| host,
            |viewer| {
                viewer
                    .args(["--monitor", "2"])
                    .env("WINIT_X11_SCALE_FACTOR", scale.to_string())
            },
        );

        pair.far.window(0, 0, 1100, 500);
        for (x, y) in [(0.0, 0.0), (200.0, 100.0), (399.9, 299.9)] {
            pair.near.click_at(((x * scale) as usize, (y * scale) as usize));
        }

        let mut clicks = Vec::new();
        eventually(
            || pair.far.collect_clicks(&mut clicks),
            [(1, 700, 150), (1, 900, 250), (1, 1099, 449)],
        );
    }
}

#[test]
fn the_menu_switches_monitors_and_one_that_moves_or_goes_is_followed() {
    let pair = Pair::with(
        Display::start(1100, 500),
        two_monitors(),
        "tls",
        &[],
        &["--scale", "1:1"],
    );

    pair.near.xdotool(&["key", "ctrl+alt+m"]);
    pair.near.click("Side");
    pair.near.xdotool(&["key", "Escape"]);

    let shows = |area: (usize, usize, usize, usize), seed| {
        pair.far.paint_photo((0, 0, 1100, 500), seed);

        let x = (1100 - area.2) / 2;
        let y = (500 - area.3) / 2;
        let probe = || {
            pair.near
                .xdotool(&["mousemove", "551", "251", "mousemove", "550", "250"]);
            (
                crop(&pair.near, (x, y, area.2, area.3)).differences(&crop(&pair.far, area)),
                pair.far.pointer(),
            )
        };

        eventually(probe, (0, ((area.0 + area.2 / 2) as i16, (area.1 + area.3 / 2) as i16)));
    };

    shows(RIGHT, 1);
    pair.far.run("xrandr", &["--delmonitor", "Side"]);
    shows((0, 0, 1100, 500), 2);
    pair.far
        .run("xrandr", &["--setmonitor", "Side", "300/1x200/1+750+20", "none"]);
    shows((750, 20, 300, 200), 3);
}
