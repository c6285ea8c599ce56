//! What the viewer's keys do on the host.

use std::time::Duration;

use crate::rig::*;

/// A window onto a terminal, with these layouts at the viewer and the host.
fn typing(layouts: [&str; 2], transport: &str, flags: &[&str]) -> (Terminal, Pair) {
    let [near, far] = layouts.map(|layout| {
        let display = Display::start(801, 603);
        display.run("setxkbmap", &[layout]);
        display
    });
    (far.terminal(), Pair::with(near, far, transport, &[], flags))
}

/// xev on the host. It is given the keyboard.
fn watch_keys(far: &Display) -> Process {
    let xev = Process::start(far.command("stdbuf").args([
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

/// The keys that went down, each with the modifiers that were on.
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
fn what_is_typed_appears_whatever_the_two_layouts_and_caps_locks() {
    // By the codes of a German keyboard: AltGr-Q, AltGr-E, acute then E, circumflex then space, then X, then
    // Backspace; and two umlauts.
    let keys = "keydown 108 key 24 key 26 keyup 108 key 21 key 26 key 49 key 65 key 49 key 53 key 49 key 22 key 48 key 66 key 47 key 66";
    for (transport, layout) in [("tls", "fr"), ("ws", "us"), ("webrtc", "ru")] {
        let (terminal, pair) = typing(["de", layout], transport, &[]);
        let before = pair.far.keymap();
        pair.far.xdotool(&["key", "66"]);
        pair.near.xdotool(&["type", "gone"]);
        pair.near.xdotool(&["key", "ctrl+u", "x", "BackSpace"]);
        pair.near.xdotool(&keys.split(' ').collect::<Vec<_>>());
        pair.near.xdotool(&["type", "azyQ 19/;{ß\n"]);
        eventually(|| terminal.typed(), "@€é^^xäÖazyQ 19/;{ß\n");
        drop(pair.viewer);
        eventually(|| pair.far.keymap() == before, true);
    }
}

#[test]
fn shortcuts_work_from_a_layout_that_is_not_latin() {
    let (terminal, mut pair) = typing(["ru", "us"], "tls", &[]);
    // By their codes, since this layout has no Latin letters: 1, Ctrl-U, 2, a letter, Enter; then Ctrl-Alt-Q.
    pair.near.xdotool(&[
        "key", "1", "keydown", "37", "key", "30", "keyup", "37", "key", "2", "key", "38", "key", "36",
    ]);

    eventually(|| terminal.typed(), "2ф\n");
    pair.near.xdotool(&["keydown", "37", "keydown", "64", "key", "24"]);
    pair.viewer.finish().succeeded();
}

#[test]
fn more_foreign_letters_than_there_are_spare_keys_reach_a_program_that_has_stalled() {
    let near = Display::start(801, 603);
    let far = Display::start(801, 603);
    near.run("setxkbmap", &["ru"]);

    let _manager = far.manage();
    let mut dialog = Process::start(far.command("zenity").arg("--entry").env("NO_AT_BRIDGE", "1"));
    eventually(
        || {
            far.command("xdotool")
                .args(["getactivewindow", "getwindowname"])
                .output()
                .unwrap()
                .stdout
                .is_empty()
        },
        false,
    );

    let pair = Pair::with(near, far, "tls", &[], &[]);
    pair.converge();
    dialog.signal(rustix::process::Signal::STOP);

    let codes: Vec<String> = (24..=35)
        .chain(38..=48)
        .chain([36])
        .map(|code| code.to_string())
        .collect();
    pair.near.xdotool(
        &["key"]
            .into_iter()
            .chain(codes.iter().map(String::as_str))
            .collect::<Vec<_>>(),
    );

    std::thread::sleep(Duration::from_millis(700));
    dialog.signal(rustix::process::Signal::CONT);
    assert_eq!(dialog.finish().stdout, "йцукенгшщзхъфывапролджэ\n");
}

#[test]
fn a_click_in_the_menu_lands_where_the_pointer_is_and_not_where_it_was() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.far);
    pair.near.xdotool(&["key", "ctrl+alt+m"]);

    let [was, is] = ["Alt+F4", "Alt+Tab"]
        .map(|label| pair.near.find(label))
        .map(|(x, y)| [x, y].map(|it| it.to_string()));
    pair.near.xdotool(&[
        "mousemove",
        &was[0],
        &was[1],
        "key",
        "Escape",
        "mousemove",
        &is[0],
        &is[1],
        "key",
        "ctrl+alt+m",
    ]);

    pair.near.find("Alt+Tab");
    pair.near.xdotool(&["click", "1"]);
    eventually(|| pressed(&xev).pop().unwrap_or_default(), "Tab 0x8");
}

#[test]
fn the_keypad_stays_the_keypad_with_num_lock_out_of_step() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.far);
    pair.near.xdotool(&["key", "77", "87", "86", "104", "77"]);
    eventually(|| pressed(&xev), ["KP_1 0x10", "KP_Add 0x0", "KP_Enter 0x0"]);
    pair.far.xdotool(&["key", "77"]);
    pair.near.xdotool(&["key", "87", "a"]);
    eventually(|| pressed(&xev).split_off(3), ["Num_Lock 0x0", "KP_End 0x0", "a 0x10"]);
}

#[test]
fn text_from_a_real_input_method_appears() {
    let near = Display::start(801, 603);
    let far = Display::start(801, 603);
    let home = User::new();

    // X connects a program to an input method only in a locale that both know.
    near.run(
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
        near.command("uim-xim")
            .arg("--engine=byeoru")
            .envs(folders)
            .envs(korean.clone()),
    );

    eventually(|| near.run("xprop", &["-root", "XIM_SERVERS"]).contains("uim"), true);

    let terminal = far.terminal();
    let pair = Pair::arranged(near, far, "tls", |host| host, |viewer| viewer.envs(korean));
    pair.converge();
    pair.near.xdotool(&[
        "key",
        "--delay",
        "100",
        "a",
        "shift+space",
        "g",
        "k",
        "s",
        "r",
        "m",
        "f",
        "shift+space",
        "b",
        "Return",
    ]);

    eventually(|| terminal.typed(), "a한글b\n");
}

#[test]
fn a_tap_whose_release_is_held_up_types_once_and_a_real_hold_repeats() {
    for flags in [&[][..], &["--physical-keys"]] {
        let near = Display::start(801, 603);
        let far = Display::start(801, 603);
        let user = User::new();

        // Only the network is slow: the viewer's keyboard would not repeat for a minute, and the host's at once.
        near.run("xset", &["r", "rate", "60000", "25"]);
        far.run("xset", &["r", "rate", "100", "50"]);

        let xev = watch_keys(&far);
        let host = Host::start(&far, &[]);
        let proxy = Proxy::start(&host.address);
        let _viewer = user.open(&near, &[&[format!("tls://{}", proxy.address).as_str()], flags].concat());
        near.wait_for_focus();
        near.xdotool(&["keydown", "a"]);
        eventually(|| far.held(), 1);
        proxy.allow(0);
        near.xdotool(&["keyup", "a"]);
        std::thread::sleep(Duration::from_secs(1));
        proxy.allow(i64::MAX);
        near.xdotool(&["key", "b"]);
        eventually(|| pressed(&xev), ["a 0x0", "b 0x0"]);

        near.run("xset", &["r", "rate", "200", "25"]);
        near.xdotool(&["keydown", "c"]);
        eventually(|| pressed(&xev).len() > 12, true);
        near.xdotool(&["keyup", "c"]);
        eventually(|| far.held(), 0);

        // The host's own keyboard still repeats.
        far.xdotool(&["keydown", "a"]);
        eventually(|| pressed(&xev).iter().filter(|key| *key == "a 0x0").count() > 5, true);
    }
}

#[test]
fn physical_keys_mean_what_the_hosts_layout_says() {
    let (terminal, pair) = typing(["us", "fr"], "webrtc", &["--physical-keys"]);
    pair.near.xdotool(&["key", "q", "w", "a", "shift+1", "Return"]);
    eventually(|| terminal.typed(), "azq1\n");
    pair.near.xdotool(&["key", "ctrl+alt+m"]);
    pair.near.click("Physical keys");
    pair.near.click("Close");
    eventually(|| pair.near.capture().at(700, 300), 0xffffff);
    pair.near.xdotool(&["key", "q", "Return"]);
    eventually(|| terminal.typed(), "azq1\nq\n");
}

#[test]
fn the_menu_sends_keys_that_a_desktop_would_swallow() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.far);
    let since = |count: usize| pressed(&xev).into_iter().rev().take(count).rev().collect::<Vec<_>>();
    for (label, expected) in [
        ("Ctrl+Alt+Del", ["Alt_L 0x4", "Delete 0xc"]),
        ("Alt+Tab", ["Alt_L 0x0", "Tab 0x8"]),
    ] {
        pair.near.xdotool(&["key", "ctrl+alt+m"]);
        pair.near.click(label);
        eventually(
            || (since(2), pair.far.held()) == (expected.map(str::to_owned).into(), 0),
            true,
        );
    }

    pair.near.xdotool(&["key", "ctrl+alt+m"]);
    pair.near.click("Shift");
    eventually(
        || {
            pair.near.xdotool(&["key", "F5"]);
            pressed(&xev).contains(&"F5 0x1".to_owned())
        },
        true,
    );

    pair.near.xdotool(&["key", "F6"]);
    eventually(|| since(1), ["F6 0x0"]);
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

/// As [`pressed`], without the modifier keys themselves.
fn pressed_under_modifiers(xev: &Process) -> Vec<String> {
    pressed(xev).into_iter().filter(|key| !key.contains("_L ")).collect()
}

#[test]
fn the_keys_of_input_methods_media_and_browsers_arrive_and_those_for_power_stay() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.far);

    // Sleep, power off and Wi-Fi come first.
    tap_codes(
        &pair.near,
        "150 124 246 130 131 100 102 101 98 172 171 173 174 166 167 181 148 139 146 84 192",
    );

    let expected = "Hangul Hangul_Hanja Henkan_Mode Muhenkan Hiragana_Katakana Katakana XF86AudioPlay XF86AudioNext \
                    XF86AudioPrev XF86AudioStop XF86Back XF86Forward XF86Reload XF86Calculator Undo Help KP_Begin XF86Launch5";
    eventually(|| pressed(&xev).join(" ").replace(" 0x0", ""), expected);
}

#[test]
fn with_physical_keys_the_hosts_locks_follow_the_viewers_for_the_session() {
    const CAPS_AND_NUM: &str = "66 77";

    let (terminal, mut pair) = typing(["us", "us"], "tls", &["--physical-keys"]);

    // Shift+G, O and the keypad's 1, while Caps Lock starts out on at the host alone.
    tap_codes(&pair.far, "66");
    tap_codes(&pair.near, "50+42 32 66 77 50+42 32 87 36");
    eventually(|| terminal.typed(), "GogO1\n");
    tap_codes(&pair.far, CAPS_AND_NUM);
    tap_codes(&pair.near, "50+42 32 87 36");
    eventually(|| terminal.typed(), "GogO1\ngO1\n");

    // The viewer's change while another window has the focus.
    let window = pair.near.wait_for_focus();
    pair.near.take_focus();
    tap_codes(&pair.near, CAPS_AND_NUM);
    pair.near.xdotool(&["windowfocus", "--sync", &window.to_string()]);
    tap_codes(&pair.near, "50+42 32 36");
    eventually(|| terminal.typed(), "GogO1\ngO1\nGo\n");

    pair.near.xdotool(&["key", "ctrl+alt+q"]);
    pair.viewer.finish().succeeded();
    eventually(|| pair.far.run("xset", &["q"]).contains("Caps Lock:   on"), true);
}

#[test]
fn every_key_of_a_layout_that_is_not_latin_makes_its_shortcut() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.far);
    pair.near.run("setxkbmap", &["ru"]);
    tap_codes(&pair.near, "37+34 37+47 64+59 37+49 37+50+35 37+50+28");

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
    pair.near.run("setxkbmap", &["il"]);
    tap_codes(&pair.near, "37+24 37+25");
    eventually(
        || pressed_under_modifiers(&xev).split_off(russian.len()),
        ["q 0x4", "w 0x4"],
    );
}

#[test]
fn a_shortcut_presses_the_real_key_of_a_host_whose_latin_layout_is_not_in_use() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.far);
    pair.far.run("setxkbmap", &["ru,us"]);
    tap_codes(&pair.near, "37+54");
    xev.wait_for_output("state 0x2004, keycode 54 (keysym 0x63, c)");
    eventually(|| pair.far.held(), 0);
    tap_codes(&pair.far, "54");
    xev.wait_for_output("Cyrillic_es");
}

#[test]
fn shift_counts_in_a_shortcut_whose_letter_the_hosts_layout_lacks() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.far);
    pair.far.run("setxkbmap", &["ru"]);
    tap_codes(&pair.near, "37+50+28 37+28");
    eventually(|| pressed_under_modifiers(&xev), ["T 0x5", "t 0x4"]);
}

#[test]
fn a_modifier_counts_that_was_held_before_the_focus_came_or_after_shift() {
    let pair = Pair::start("tls");
    let xev = watch_keys(&pair.far);
    let window = pair.near.wait_for_focus();
    pair.near.take_focus();
    pair.near.xdotool(&[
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
    tap_codes(&pair.near, "54 50+64+23");
    eventually(|| pressed_under_modifiers(&xev), ["c 0x4", "c 0x0", "ISO_Left_Tab 0x9"]);
    eventually(|| pair.far.held(), 0);
}
