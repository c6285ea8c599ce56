//! The viewer's keyboard on the host: layouts, modifiers, locks, input methods and key repeat.

use std::time::Duration;

use crate::rig::*;

/// Starts a session to a host that shows a terminal. `layouts` are the viewer's keyboard layout and the host's.
fn start_terminal_session(layouts: [&str; 2], transport: &str, flags: &[&str]) -> (Terminal, Pair) {
    let [viewer_display, host_display] = layouts.map(|layout| {
        let display = Display::start(801, 603);
        display.run("setxkbmap", &[layout]);
        display
    });

    let terminal = host_display.terminal();
    let pair = Pair::on_displays(viewer_display, host_display, transport, &[], flags);
    (terminal, pair)
}

/// Covers the host's screen with xev, which prints the key events that it receives.
fn watch_keys(host_display: &Display) -> Process {
    let xev = Process::start(host_display.command("stdbuf").args([
        "-oL",
        "xev",
        "-geometry",
        "801x603",
        "-event",
        "keyboard",
        "-event",
        "expose",
    ]));

    xev.wait_for_output("Expose");
    xev
}

/// Each key press that xev has printed, as its keysym and its modifier mask: for example `Tab 0x8`.
fn pressed(xev: &Process) -> Vec<String> {
    let between = |text: &str, start: &str, end: char| Some(text.split_once(start)?.1.split_once(end)?.0.to_owned());
    let press = |event: &str| {
        Some(format!(
            "{} {}",
            between(event, "keysym 0x", ')')?.split_once(", ")?.1,
            between(event, "state ", ',')?
        ))
    };

    xev.stdout().split("KeyPress event").skip(1).filter_map(press).collect()
}

#[test]
fn typed_text_arrives_whatever_the_layouts_and_caps_lock_states() {
    // Key codes on a German keyboard: AltGr+Q, AltGr+E, acute and E, circumflex and space, circumflex and X, circumflex
    // and Backspace, and two umlauts, the second with Caps Lock.
    let keys = "keydown 108 key 24 key 26 keyup 108 key 21 key 26 key 49 key 65 key 49 key 53 key 49 key 22 key 48 key 66 key 47 key 66";

    for (transport, layout) in [("tls", "fr"), ("ws", "us"), ("webrtc", "ru")] {
        let (terminal, pair) = start_terminal_session(["de", layout], transport, &[]);
        let before = pair.host_display.keymap();
        pair.host_display.xdotool(&["key", "66"]);
        pair.viewer_display.xdotool(&["type", "gone"]);
        pair.viewer_display.xdotool(&["key", "ctrl+u", "x", "BackSpace"]);
        pair.viewer_display.xdotool_line(keys);
        pair.viewer_display.xdotool(&["type", "azyQ 19/;{ß\n"]);
        eventually(|| terminal.typed(), "@€é^^xäÖazyQ 19/;{ß\n");

        drop(pair.viewer);
        eventually(|| pair.host_display.keymap() == before, true);
    }
}

#[test]
fn shortcuts_work_from_a_layout_that_is_not_latin() {
    let (terminal, mut pair) = start_terminal_session(["ru", "us"], "tls", &[]);

    // This layout has no Latin letters, so the keys are given by code: 1, Ctrl+U, 2, a letter and Enter, and later
    // Ctrl+Alt+Q.
    pair.viewer_display
        .xdotool_line("key 1 keydown 37 key 30 keyup 37 key 2 key 38 key 36");

    eventually(|| terminal.typed(), "2ф\n");

    pair.viewer_display.xdotool_line("keydown 37 keydown 64 key 24");
    pair.viewer.finish().succeeded();
}

#[test]
fn a_stalled_program_receives_more_foreign_letters_than_there_are_spare_key_codes() {
    let viewer_display = Display::start(801, 603);
    let host_display = Display::start(801, 603);
    viewer_display.run("setxkbmap", &["ru"]);

    let _manager = host_display.start_window_manager();
    let mut dialog = Process::start(host_display.command("zenity").arg("--entry").env("NO_AT_BRIDGE", "1"));
    wait_until("the dialog", || !host_display.active_window_title().is_empty());

    let pair = Pair::on_displays(viewer_display, host_display, "tls", &[], &[]);
    pair.wait_for_same_picture();
    dialog.signal(rustix::process::Signal::STOP);

    // The two upper rows of letters, and Enter.
    let mut keys = "key".to_owned();

    for code in (24..=35).chain(38..=48).chain([36]) {
        keys += &format!(" {code}");
    }
    pair.viewer_display.xdotool_line(&keys);

    let_time_pass(
        Duration::from_millis(700),
        "the dialog is stalled while the keys arrive",
    );
    dialog.signal(rustix::process::Signal::CONT);
    assert_eq!(dialog.finish().stdout, "йцукенгшщзхъфывапролджэ\n");
}

#[test]
fn a_menu_click_uses_the_current_pointer_position() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.host_display);
    pair.viewer_display.open_menu();

    let (old_x, old_y) = pair.viewer_display.find_text("Alt+F4");
    let (new_x, new_y) = pair.viewer_display.find_text("Alt+Tab");

    // The pointer moves while the menu is closed.
    pair.viewer_display.xdotool_line(&format!(
        "mousemove {old_x} {old_y} key Escape mousemove {new_x} {new_y} key ctrl+alt+m"
    ));

    pair.viewer_display.find_text("Alt+Tab");
    pair.viewer_display.xdotool(&["click", "1"]);
    eventually(|| pressed(&xev).pop().unwrap_or_default(), "Tab 0x8");
}

#[test]
fn keypad_keys_arrive_correctly_when_num_lock_differs() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.host_display);
    pair.viewer_display.xdotool_line("key 77 87 86 104 77");
    eventually(|| pressed(&xev), ["KP_1 0x10", "KP_Add 0x0", "KP_Enter 0x0"]);

    pair.host_display.xdotool(&["key", "77"]);
    pair.viewer_display.xdotool(&["key", "87", "a"]);
    eventually(|| pressed(&xev).split_off(3), ["Num_Lock 0x0", "KP_End 0x0", "a 0x10"]);
}

#[test]
fn text_from_a_real_input_method_appears() {
    let viewer_display = Display::start(801, 603);
    let host_display = Display::start(801, 603);
    let home = User::new();

    // X connects a program to an input method only in a locale that both know.
    viewer_display.run(
        "localedef",
        &["-i", "ko_KR", "-f", "UTF-8", home.path("ko_KR.UTF-8").to_str().unwrap()],
    );

    let korean = [
        ("LOCPATH", home.path("")),
        ("LC_ALL", "ko_KR.UTF-8".into()),
        ("XMODIFIERS", "@im=uim".into()),
    ];
    let folders = ["HOME", "XDG_RUNTIME_DIR"].map(|name| (name, home.path("")));
    let _uim = Process::start(
        viewer_display
            .command("uim-xim")
            .arg("--engine=byeoru")
            .envs(folders)
            .envs(korean.clone()),
    );

    eventually(
        || viewer_display.run("xprop", &["-root", "XIM_SERVERS"]).contains("uim"),
        true,
    );

    let terminal = host_display.terminal();
    let pair = Pair::configured(
        viewer_display,
        host_display,
        "tls",
        |host| host,
        |viewer| viewer.envs(korean),
    );
    pair.wait_for_same_picture();
    pair.viewer_display
        .xdotool_line("key --delay 100 a shift+space g k s r m f shift+space b Return");

    eventually(|| terminal.typed(), "a한글b\n");
}

#[test]
fn a_delayed_key_release_causes_no_repeat_but_a_held_key_repeats() {
    for flags in [&[][..], &["--physical-keys"]] {
        let viewer_display = Display::start(801, 603);
        let host_display = Display::start(801, 603);
        let user = User::new();

        // The viewer's keyboard would repeat only after a minute, and the host's almost at once.
        viewer_display.run("xset", &["r", "rate", "60000", "25"]);
        host_display.run("xset", &["r", "rate", "100", "50"]);

        let xev = watch_keys(&host_display);
        let host = Host::start(&host_display, &[]);
        let proxy = Proxy::start(&host.address);
        let _viewer = user.open_viewer(
            &viewer_display,
            &[&[format!("tls://{}", proxy.address).as_str()], flags].concat(),
        );
        viewer_display.wait_for_focus();
        viewer_display.xdotool(&["keydown", "a"]);
        eventually(|| host_display.pressed_count(), 1);

        proxy.allow(0);
        viewer_display.xdotool(&["keyup", "a"]);
        let_time_pass(
            Duration::from_secs(1),
            "the release must be later than the host's repeat delay",
        );
        proxy.allow(i64::MAX);
        viewer_display.xdotool(&["key", "b"]);
        eventually(|| pressed(&xev), ["a 0x0", "b 0x0"]);

        viewer_display.run("xset", &["r", "rate", "200", "25"]);
        viewer_display.xdotool(&["keydown", "c"]);
        eventually(|| pressed(&xev).len() > 12, true);

        viewer_display.xdotool(&["keyup", "c"]);
        eventually(|| host_display.pressed_count(), 0);

        // The host's own keyboard still repeats.
        host_display.xdotool(&["keydown", "a"]);
        eventually(|| pressed(&xev).iter().filter(|key| *key == "a 0x0").count() > 5, true);
    }
}

#[test]
fn physical_keys_follow_the_hosts_layout() {
    let (terminal, pair) = start_terminal_session(["us", "fr"], "webrtc", &["--physical-keys"]);
    pair.viewer_display.xdotool_line("key q w a shift+1 Return");
    eventually(|| terminal.typed(), "azq1\n");

    pair.viewer_display.open_menu();
    pair.viewer_display.click_text("Physical keys");
    pair.viewer_display.click_text("Close");
    eventually(|| pair.viewer_display.capture().at(700, 300), 0xffffff);

    pair.viewer_display.xdotool(&["key", "q", "Return"]);
    eventually(|| terminal.typed(), "azq1\nq\n");
}

#[test]
fn the_menu_sends_keys_that_a_desktop_would_swallow() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.host_display);
    let last_keys = |count: usize| pressed(&xev).into_iter().rev().take(count).rev().collect::<Vec<_>>();

    for (label, expected) in [
        ("Ctrl+Alt+Del", ["Alt_L 0x4", "Delete 0xc"]),
        ("Alt+Tab", ["Alt_L 0x0", "Tab 0x8"]),
    ] {
        pair.viewer_display.open_menu();
        pair.viewer_display.click_text(label);
        wait_until(label, || {
            last_keys(2) == expected && pair.host_display.pressed_count() == 0
        });
    }

    pair.viewer_display.open_menu();
    pair.viewer_display.click_text("Shift");
    let shift_applies = || {
        pair.viewer_display.xdotool(&["key", "F5"]);
        pressed(&xev).contains(&"F5 0x1".to_owned())
    };
    eventually(shift_applies, true);

    pair.viewer_display.xdotool(&["key", "F6"]);
    eventually(|| last_keys(1), ["F6 0x0"]);
}

/// Presses and releases keys by their codes. Those that are joined by `+` are held together.
fn tap_codes(display: &Display, chords: &str) {
    let mut arguments = Vec::new();

    for chord in chords.split(' ') {
        arguments.extend(chord.split('+').flat_map(|code| ["keydown", code]));
        arguments.extend(chord.rsplit('+').flat_map(|code| ["keyup", code]));
    }
    display.xdotool(&arguments);
}

/// Like [`pressed`], without the modifier keys themselves.
fn pressed_under_modifiers(xev: &Process) -> Vec<String> {
    pressed(xev).into_iter().filter(|key| !key.contains("_L ")).collect()
}

#[test]
fn input_method_media_and_browser_keys_are_sent_but_power_keys_are_not() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.host_display);

    // The first three are Sleep, Power Off and Wi-Fi, which must not arrive.
    tap_codes(
        &pair.viewer_display,
        "150 124 246 130 131 100 102 101 98 172 171 173 174 166 167 181 148 139 146 84 192",
    );

    let expected = "Hangul Hangul_Hanja Henkan_Mode Muhenkan Hiragana_Katakana Katakana XF86AudioPlay XF86AudioNext \
                    XF86AudioPrev XF86AudioStop XF86Back XF86Forward XF86Reload XF86Calculator Undo Help KP_Begin XF86Launch5";
    eventually(|| pressed(&xev).join(" ").replace(" 0x0", ""), expected);
}

#[test]
fn with_physical_keys_the_hosts_locks_follow_the_viewers_for_the_session() {
    const CAPS_AND_NUM: &str = "66 77";

    let (terminal, mut pair) = start_terminal_session(["us", "us"], "tls", &["--physical-keys"]);

    // Types Shift+G, O and the keypad's 1. At first, Caps Lock is on only at the host.
    tap_codes(&pair.host_display, "66");
    tap_codes(&pair.viewer_display, "50+42 32 66 77 50+42 32 87 36");
    eventually(|| terminal.typed(), "GogO1\n");

    tap_codes(&pair.host_display, CAPS_AND_NUM);
    tap_codes(&pair.viewer_display, "50+42 32 87 36");
    eventually(|| terminal.typed(), "GogO1\ngO1\n");

    // The viewer's locks change while another window has the focus.
    let window = pair.viewer_display.wait_for_focus();
    pair.viewer_display.take_focus();
    tap_codes(&pair.viewer_display, CAPS_AND_NUM);
    pair.viewer_display
        .xdotool(&["windowfocus", "--sync", &window.to_string()]);
    tap_codes(&pair.viewer_display, "50+42 32 36");
    eventually(|| terminal.typed(), "GogO1\ngO1\nGo\n");

    pair.viewer_display.quit_session();
    pair.viewer.finish().succeeded();
    eventually(
        || pair.host_display.run("xset", &["q"]).contains("Caps Lock:   on"),
        true,
    );
}

#[test]
fn shortcuts_on_punctuation_keys_work_from_a_layout_that_is_not_latin() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.host_display);
    pair.viewer_display.run("setxkbmap", &["ru"]);
    tap_codes(&pair.viewer_display, "37+34 37+47 64+59 37+49 37+50+35 37+50+28");

    let russian = [
        "bracketleft 0x4",
        "semicolon 0x4",
        "comma 0x8",
        "grave 0x4",
        "braceright 0x5",
        "T 0x5",
    ];

    eventually(|| pressed_under_modifiers(&xev), russian);

    // Hebrew has a slash and an apostrophe where QWERTY has Q and W.
    pair.viewer_display.run("setxkbmap", &["il"]);
    tap_codes(&pair.viewer_display, "37+24 37+25");
    eventually(
        || pressed_under_modifiers(&xev).split_off(russian.len()),
        ["q 0x4", "w 0x4"],
    );
}

#[test]
fn a_shortcut_uses_the_real_key_when_the_hosts_latin_layout_is_inactive() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.host_display);
    pair.host_display.run("setxkbmap", &["ru,us"]);
    tap_codes(&pair.viewer_display, "37+54");
    xev.wait_for_output("state 0x2004, keycode 54 (keysym 0x63, c)");
    eventually(|| pair.host_display.pressed_count(), 0);

    tap_codes(&pair.host_display, "54");
    xev.wait_for_output("Cyrillic_es");
}

#[test]
fn shift_is_kept_in_a_shortcut_whose_letter_the_hosts_layout_lacks() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.host_display);
    pair.host_display.run("setxkbmap", &["ru"]);
    tap_codes(&pair.viewer_display, "37+50+28 37+28");
    eventually(|| pressed_under_modifiers(&xev), ["T 0x5", "t 0x4"]);
}

#[test]
fn a_modifier_applies_if_held_before_the_focus_came_or_pressed_after_shift() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.host_display);
    let window = pair.viewer_display.wait_for_focus();
    pair.viewer_display.take_focus();
    pair.viewer_display.xdotool(&[
        "keydown",
        "37",
        "windowfocus",
        "--sync",
        &window.to_string(),
        "key",
        "54",
        "keyup",
        "37",
    ]);

    // After Shift, the Alt key is Meta.
    tap_codes(&pair.viewer_display, "54 50+64+23");
    eventually(|| pressed_under_modifiers(&xev), ["c 0x4", "c 0x0", "ISO_Left_Tab 0x9"]);
    eventually(|| pair.host_display.pressed_count(), 0);
}
