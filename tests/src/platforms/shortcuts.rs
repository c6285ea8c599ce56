//! In full screen, the shortcuts of the viewer's own desktop go to the host.

use std::time::Duration;

use super::*;

/// How long a test waits before it presses the keys again.
const PATIENCE: Duration = Duration::from_secs(3);

/// A host's desktop on which Alt+Tab goes from the window `two` to the window `one`.
fn desktop_with_two_windows() -> (Vec<Process>, Display) {
    let display = Display::start(640, 480);
    let mut programs = vec![display.start_window_manager()];
    for title in ["one", "two"] {
        programs.push(Process::start(
            display.command("xterm").args(["-T", title, "-e", "cat"]),
        ));
        eventually(|| display.active_window_title().trim().to_owned(), title);
    }
    (programs, display)
}

#[test]
fn alt_tab_and_super_reach_the_host_on_x11_only_in_full_screen() {
    let (_host_programs, host_display) = desktop_with_two_windows();
    let (_viewer_programs, viewer_display) = desktop_with_two_windows();
    let host = Host::start(&host_display, &[]);
    let user = User::new();
    let _viewer = user.open_viewer(&viewer_display, &[&host.address, "--fullscreen"]);
    viewer_display.wait_for_session();
    wait_for_same_picture(&viewer_display, &host_display);

    // The first key on a display makes Openbox grab its shortcuts again, so one press may be lost.
    let switch = |display: &Display, title: &str| {
        wait_until("the other window", || {
            viewer_display.xdotool_line("keydown alt sleep 0.2 key Tab sleep 0.2 keyup alt");
            let has_switched = || display.active_window_title().trim() == title;
            holds_within(PATIENCE, has_switched)
        })
    };
    viewer_display.xdotool_line("key shift");
    switch(&host_display, "one");

    // Openbox hides all windows on Super+D.
    viewer_display.xdotool_line("key super+d");
    eventually(|| host_display.capture().pixels.contains(&0xffffff), false);
    assert!(viewer_display.active_window_title().starts_with("Farhand"));

    viewer_display.xdotool_line("key ctrl+alt+f");
    switch(&viewer_display, "two");
}

#[test]
fn alt_tab_reaches_the_host_on_wayland_only_in_full_screen() {
    let (_programs, host_display) = desktop_with_two_windows();
    let host = Host::start(&host_display, &[]);
    let sway = Wayland::sway(&["resolution 640x480"]);
    let user = User::new();
    let taken = user.path("taken");
    sway.run(
        "swaymsg",
        &[&format!("bindsym Mod1+Tab exec touch {}", taken.display())],
    );

    // A second host is the keyboard of the viewer's desktop.
    let keyboard = Host::with(User::new(), |command| sway.attach(command).args(LOOPBACK));
    let press = |keys: &[&str]| {
        // Openbox misses the release of Alt if that comes before it has grabbed the keyboard.
        let presses = keys.iter().map(|key| json!(["AC_press_keyboard_key", [key]]));
        let releases = keys.iter().rev().map(|key| json!(["AC_release_keyboard_key", [key]]));
        let plan = presses
            .chain(releases)
            .flat_map(|step| [step, json!(["AC_sleep", [0.2]])])
            .collect();
        User::new().run_plan(&keyboard.address, plan, &[]).succeeded();
    };
    let wait_for_sways_shortcut = || {
        wait_until("sway's own shortcut", || {
            press(&["alt", "tab"]);
            holds_within(PATIENCE, || taken.exists())
        })
    };
    wait_for_sways_shortcut();

    let _viewer = Process::start(sway.attach(&mut user.command("viewer", &[&host.address, "--fullscreen"])));
    wait_until("the window", || {
        sway.run("swaymsg", &["-t", "get_tree"]).contains("Ctrl+Alt+M")
    });
    wait_until("the host's other window", || {
        let _ = std::fs::remove_file(&taken);
        press(&["alt", "tab"]);
        let has_switched = || host_display.active_window_title().trim() == "one";
        holds_within(PATIENCE, has_switched)
    });
    assert!(!taken.exists());

    press(&["ctrl", "alt", "f"]);
    wait_for_sways_shortcut();
}
