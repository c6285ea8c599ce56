//! What is the same on every system: the conformance suite, and a session from a viewer on X11.

mod gnome;
#[path = "../../../tools/conformance/src/pattern.rs"]
mod pattern;
mod sway;
mod virtual_desktop;
mod wine;

use std::process::Command;

use serde_json::json;

use crate::rig::*;

const LOOPBACK: [&str; 2] = ["--listen", "127.0.0.1:0"];

/// `suite` has limits of time of its own.
fn conforms(mut suite: Process) {
    while suite.is_running() {
        std::thread::sleep(std::time::Duration::from_millis(100));
    }

    assert!(
        suite
            .finish()
            .succeeded()
            .stdout
            .lines()
            .last()
            .unwrap()
            .starts_with("0 of ")
    );
}

/// What the witness shows on a screen of 800x600, after this many Returns.
fn picture(seed: u32) -> Image {
    Image {
        width: 800,
        pixels: (0..800 * 600)
            .map(|at| pattern::pattern(seed, at % 800, at / 800))
            .collect(),
    }
}

fn screenshot(user: &User, host: &Host) -> Image {
    user.run("viewer", &["screenshot", &host.target("tls"), "shot.png"])
        .succeeded();
    Image::from_png(&user.path("shot.png"))
}

/// A viewer's window, its screenshots and its plans all see the witness exactly, and type into it.
fn is_seen_and_typed_into(host: &Host, witness: &Process) {
    let near = Display::start(800, 600);
    let user = User::new();
    let typed = || {
        let lines = witness
            .stdout()
            .split("button Left Released")
            .nth(1)
            .unwrap()
            .to_owned();

        lines
            .lines()
            .filter_map(|line| line.strip_prefix("down "))
            .filter(|&key| key != "Shift")
            .collect::<String>()
    };

    let _viewer = user.open(&near, &[&host.target("webrtc"), "--fullscreen"]);
    near.wait_for_focus();

    let mut step = 0;
    let mut shows = |seed| {
        // The pointer is kept in hand, or the host's cursor would be drawn into the picture.
        let mut look = || {
            step += 1;
            near.xdotool(&["mousemove", &(400 + step % 2).to_string(), "400"]);
            near.capture().differences(&picture(seed))
        };
        eventually(&mut look, 0);
    };

    shows(0);
    near.click_at((321, 234));
    witness.wait_for_output("at 321 234\nbutton Left Pressed");
    witness.wait_for_output("button Left Released");
    near.type_line("Far-hand@42!");
    eventually(typed, "Far-hand@42!Enter");
    shows(1);
    user.run_plan(
        &host.target("tls"),
        json!([["AC_write", {"write_string": "(Plan)\n"}]]),
        &[],
    )
    .succeeded();

    eventually(typed, "Far-hand@42!Enter(Plan)Enter");
    shows(2);
    assert_eq!(screenshot(&user, host).differences(&picture(2)), 0);
}

#[test]
fn x11_conforms() {
    let display = Display::start(800, 600);
    let user = User::new();
    let _manager = display.manage();
    conforms(Process::start(
        user.command("conformance", &["check"]).env("DISPLAY", &display.name),
    ));
}

#[test]
fn no_program_needs_a_library_of_wayland_to_start() {
    for program in ["farhand-host", "farhand-viewer"] {
        let needed = Process::start(Command::new("ldd").arg(BINARIES.join(program)))
            .finish()
            .succeeded()
            .stdout;
        assert!(
            needed.contains("libc.so") && !["wayland", "pipewire", "xkb"].iter().any(|it| needed.contains(it)),
            "{needed}"
        );
    }
}

#[test]
fn a_compositor_that_is_not_there_is_named() {
    let user = User::new();
    let mut serve = user.command("host", &["serve", LOOPBACK[0], LOOPBACK[1]]);
    let failure = Process::start(
        serve
            .env("WAYLAND_DISPLAY", "gone-0")
            .env("XDG_RUNTIME_DIR", user.path("")),
    )
    .finish();

    failure.failed(1, &["cannot open the Wayland display gone-0", "check WAYLAND_DISPLAY"]);
}
