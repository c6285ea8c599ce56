//! Running plans, on a remote host and locally.

use std::io::PipeWriter;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::Signal;
use serde_json::json;

use crate::rig::*;

fn start_host(flags: &[&str]) -> (Host, User, Display) {
    let display = Display::start(640, 480);
    let host = Host::start(&display, flags);
    (host, User::new(), display)
}

/// Whether a write to the pipe would block.
fn is_full(pipe: &PipeWriter) -> bool {
    let mut watched = [PollFd::new(pipe, PollFlags::OUT)];
    let no_wait = Timespec { tv_sec: 0, tv_nsec: 0 };
    poll(&mut watched, Some(&no_wait)) == Ok(0)
}

#[test]
fn mouse_commands_act_and_return_their_positions() {
    let (host, user, display) = start_host(&[]);
    display.window(0, 0, 640, 480);

    let plan = json!([
        ["AC_set_mouse_position", [10, 20.9]], ["AC_get_mouse_position"], ["AC_mouse_left"], ["AC_mouse_right", {"y": 30}],
        ["AC_mouse_middle", [1, 2]], ["AC_click_mouse", {"mouse_keycode": "mouse_left", "x": 5, "y": 6, "clicks": 2, "interval": 0.01}],
        ["AC_press_mouse", ["mouse_right"]], ["AC_release_mouse", [3]], ["AC_mouse_scroll", [2]],
        ["AC_mouse_scroll", {"scroll_value": -1, "scroll_direction": "scroll_left"}], ["AC_get_mouse_table"], ["AC_screen_size"],
        ["AC_mouse_left", [640, 0]],
    ]);

    let run = user
        .run_plan(&host.address, plan, &[])
        .failed(1, &["step 12", "(640, 0) is off the screen"]);
    let table = json!({"mouse_left": 1, "mouse_middle": 2, "mouse_right": 3, "mouse_x1": 8, "mouse_x2": 9});
    let values = json!([
        [10, 20],
        [10, 20],
        [1, 10, 20],
        [3, 10, 30],
        [2, 1, 2],
        [1, 5, 6],
        [3, 5, 6],
        [3, 5, 6],
        [2, 4],
        [-1, 6],
        table,
        [640, 480],
        null
    ]);

    assert_eq!(run.step_fields("value"), values);

    let mut clicks = Vec::new();
    let expected = [
        (1, 10, 20),
        (3, 10, 30),
        (2, 1, 2),
        (1, 5, 6),
        (1, 5, 6),
        (3, 5, 6),
        (4, 5, 6),
        (4, 5, 6),
        (7, 5, 6),
    ];

    eventually(|| display.collect_clicks(&mut clicks), expected);
}

#[test]
fn keyboard_commands_type_into_a_real_terminal() {
    let (host, user, display) = start_host(&[]);
    let terminal = display.terminal();
    let plan = json!([
        ["AC_write", ["gone"]], ["AC_hotkey", [["ctrl_l", "u"]]], ["AC_type_keyboard", ["a"]], ["AC_type_keyboard", ["b", true]],
        ["AC_press_keyboard_key", ["shift"]], ["AC_check_key_is_press", ["shift"]], ["AC_type_keyboard", [54]],
        ["AC_release_keyboard_key", {"keycode": "shift"}], ["AC_check_key_is_press", ["shift"]], ["AC_check_key_is_press", ["nokey"]],
        ["AC_write", {"write_string": "${n}"}], ["AC_type_keyboard", ["!"]], ["AC_type_keyboard", ["num7"]],
        ["AC_write", [" Q?\r\n"]], ["AC_get_keyboard_keys_table"],
    ]);

    let mut values = user
        .run_plan(&host.address, plan, &["--var", "n=42"])
        .succeeded()
        .step_fields("value");
    let table = values.as_array_mut().unwrap().pop().unwrap();
    assert_eq!(table["a"], 38);
    assert_eq!(table["enter"], 36);
    assert_eq!(table["f12"], 96);
    assert_eq!(
        values,
        json!([
            "gone",
            ["37,30", "30,37"],
            "a",
            "b",
            "50",
            true,
            "54",
            "50",
            false,
            null,
            "42",
            "!",
            "num7",
            " Q?\r\n"
        ])
    );
    eventually(|| terminal.typed(), "aBC42!7 Q?\n");
}

#[test]
fn characters_that_the_layout_lacks_are_typed_and_the_layout_is_restored() {
    let (host, user, display) = start_host(&[]);
    let terminal = display.terminal();
    let keymap = display.keymap();
    let mut run = user.start_plan(
        &host.address,
        json!([["AC_write", ["Éé 日本 Жж\n"]], ["AC_sleep", [600]]]),
        &[],
    );
    eventually(|| terminal.typed(), "Éé 日本 Жж\n");

    run.signal(Signal::INT);
    run.finish();
    eventually(|| display.keymap() == keymap, true);
}

#[test]
fn screenshots_are_exact_and_stay_under_the_files_root() {
    let (host, user, display) = start_host(&[]);
    display.paint_photo((0, 0, 640, 480), 5);

    let plan = json!([
        ["AC_screenshot", ["shots/a.png", [10, 20, 110, 71]]],
        ["AC_screenshot"],
        ["AC_screenshot", ["../out.png"]]
    ]);
    let run = user
        .run_plan(&host.address, plan, &[])
        .failed(1, &["step 2", "within the host's files root"]);
    assert_eq!(
        Image::from_png(&host.file("shots/a.png")).differences(&display.capture().crop(10, 20, 100, 51)),
        0
    );
    assert!(
        run.step_fields("value")[1]["png_base64"]
            .as_str()
            .unwrap()
            .starts_with("iVBORw0KGgo")
    );
    assert!(!host.owner.path("out.png").exists());
}

#[test]
fn a_bad_or_forbidden_plan_runs_no_step() {
    let (host, user, display) = start_host(&["--allow", "plans,input"]);
    let run = |last| user.run_plan(&host.address, json!([["AC_set_mouse_position", [1, 1]], last]), &[]);
    let invalid = run(json!(["AC_loop", [1, [["AC_wrte", ["a"]]]]]))
        .failed(2, &["plan.json: line 1, step 1.body.0", "`AC_write`"]);
    assert_eq!(invalid.json()["ok"], false);
    assert_eq!(invalid.step_fields("path"), json!([]));

    run(json!(["AC_screenshot"])).failed(3, &["step 1 needs the `view` permission"]);
    assert_eq!(
        user.run_plan(&host.address, json!([["AC_mouse_left", [1, 1]]]), &["--dry-run"])
            .succeeded()
            .step_fields("status"),
        json!(["skipped"])
    );
    assert_eq!(display.pointer(), (320, 240));

    user.screenshot_with_secret(&host.address, TOKEN)
        .failed(3, &["`view` permission"]);

    let host = Host::start(&display, &["--allow", "view,input"]);
    User::new()
        .run_plan(&host.address, json!([["AC_sleep", [0]]]), &[])
        .failed(3, &["`plans` permission"]);
}

#[test]
fn each_failure_has_its_error_kind_in_the_json_output() {
    let (mut host, user, _display) = start_host(&[]);
    let endless_macro = json!([
        ["AC_define_macro", ["m", [], [["AC_call_macro", ["m"]]]]],
        ["AC_call_macro", ["m"]]
    ]);
    let cases = [
        (json!([["AC_wrte", ["a"]]]), "invalid_plan"),
        (json!([["AC_shell_command", ["true"]]]), "permission_denied"),
        (json!([["AC_mouse_left", [640, 0]]]), "step_failed"),
        (
            json!([["AC_set_var", ["n", 1]], ["AC_assert_var", ["n", "eq", 2]]]),
            "assertion_failed",
        ),
        (json!([["AC_wait_window", ["no such title", 0.1]]]), "not_found"),
        (json!([["AC_sleep", [600], {"timeout": 0.1}]]), "timeout"),
        (endless_macro, "limit_exceeded"),
    ];

    for (plan, kind) in cases {
        let result = user.run_plan(&host.address, plan, &[]).json();
        assert_eq!(result["error_kind"], kind, "{result}");
    }

    host.process.signal(Signal::TERM);
    host.process.finish().succeeded();

    let result = user.run_plan(&host.address, json!([["AC_sleep", [0]]]), &[]).json();
    assert_eq!(result["error_kind"], "unreachable", "{result}");
}

#[test]
fn steps_are_reported_as_they_end_and_ctrl_c_or_a_lost_viewer_cancels() {
    let plan = json!([
        ["AC_press_keyboard_key", ["shift"]],
        ["AC_sleep", [600]],
        ["AC_set_mouse_position", [1, 1]]
    ]);

    for transport in TRANSPORTS {
        for signal in [Signal::INT, Signal::KILL] {
            let (host, user, display) = start_host(&[]);
            let mut run = user.start_plan(&host.target(transport), plan.clone(), &["--keep-going"]);
            run.wait_for_output("AC_press_keyboard_key");
            assert_eq!(display.pressed_count(), 1);

            run.signal(signal);
            if signal == Signal::INT {
                let cancelled = run.finish().failed(1, &["cancelled"]);
                assert_eq!(cancelled.step_fields("status")[2], "skipped");
                assert_eq!(cancelled.json()["error_kind"], "cancelled");
            }

            host.process.wait_for_output("disconnected");
            assert_eq!(display.pressed_count(), 0);
            assert_eq!(display.pointer(), (320, 240));
        }
    }
}

#[test]
fn a_large_plan_with_many_steps_runs_on_every_transport() {
    let (host, user, _display) = start_host(&[]);
    let text = "é".repeat(1 << 20);
    let plan = json!([
        ["AC_set_var", ["text", text]],
        ["AC_loop", [5000, [["AC_inc_var", ["i"]]]]]
    ]);

    for transport in TRANSPORTS {
        let run = user.run_plan(&host.target(transport), plan.clone(), &[]).succeeded();
        assert_eq!(run.json()["vars"], json!({"text": text, "i": 5000}));
        assert_eq!(run.step_fields("path").as_array().unwrap().len(), 5002);
    }
}

#[test]
fn a_local_run_has_the_same_flags_and_output() {
    let user = User::new();
    let display = Display::start(640, 480);
    let text = "\u{feff}// As Notepad saves it.\r\n[[\"AC_get_var\", [\"${no}\"]],\r\n [\"AC_set_mouse_position\", [\"${x}\", 2]],]";
    std::fs::write(user.path("plan.json"), utf16(text)).unwrap();

    let mut command = user.command(
        "host",
        &[
            "run",
            "plan.json",
            "--json",
            "--keep-going",
            "--var",
            "x=7",
            "--var",
            "s=007",
        ],
    );

    let run = Process::run(command.env("DISPLAY", &display.name)).failed(1, &["step 0 (AC_get_var) failed"]);
    assert_eq!(run.step_fields("status"), json!(["failed", "ok"]));
    assert_eq!(run.json()["vars"], json!({"x": 7, "s": "007"}));
    assert_eq!(display.pointer(), (7, 2));

    std::fs::write(
        user.path("plan.json"),
        r#"[["AC_inc_var", ["n"]], ["AC_sleep", [600]]]"#,
    )
    .unwrap();

    let mut run = Process::start(&mut user.command("host", &["run", "plan.json"]));
    run.wait_for_output("ok      0          AC_inc_var  1\n");
    run.signal(Signal::INT);
    run.finish().failed(1, &["cancelled"]);
    user.run("host", &["run", "none.json"])
        .failed(2, &["cannot read none.json"]);
}

#[test]
fn the_example_plan_runs() {
    let (host, user, display) = start_host(&[]);
    let terminal = display.terminal();
    user.run(
        "viewer",
        &[
            "run",
            &host.address,
            &repository_path("examples/hello.json"),
            "--var",
            "name=Ada",
        ],
    )
    .succeeded();

    eventually(
        || terminal.typed(),
        "echo Hello, Ada: 1\necho Hello, Ada: 2\necho Hello, Ada: 3\n",
    );
    assert!(host.file("hello.png").exists());
}

#[test]
fn one_plan_does_not_use_up_the_spare_key_codes() {
    let (host, user, _display) = start_host(&[]);
    let many: String = ('а'..='я').collect();
    let first = user.start_plan(&host.address, json!([["AC_write", [many]], ["AC_sleep", [600]]]), &[]);
    first.wait_for_output("AC_write");
    User::new()
        .run_plan(&host.address, json!([["AC_write", ["café"]]]), &[])
        .succeeded();
}

#[test]
fn a_closed_terminal_or_ctrl_c_releases_keys_even_when_nobody_reads_the_output() {
    let (host, _, display) = start_host(&[]);

    // Whatever started the tests may ignore these signals, and its child processes would inherit that.
    let user = User::with_prefix(vec!["env".into(), "--default-signal".into()]);
    let plan = json!([
        ["AC_press_keyboard_key", ["shift"]],
        ["AC_loop", [1e9, [["AC_inc_var", ["i"]]]]]
    ]);
    std::fs::write(user.path("plan.json"), plan.to_string()).unwrap();

    for (program, arguments) in [
        ("host", &["run", "plan.json"][..]),
        ("viewer", &["run", &host.address, "plan.json"]),
    ] {
        for signal in [Signal::HUP, Signal::INT] {
            let (_unread, output) = std::io::pipe().unwrap();
            let mut command = user.command(program, arguments);
            let run = Process::with_output(command.env("DISPLAY", &display.name), output.try_clone().unwrap());
            wait_until("a full pipe", || is_full(&output));
            eventually(|| display.pressed_count(), 1);

            run.signal(signal);
            eventually(|| display.pressed_count(), 0);

            run.signal(Signal::KILL);
        }
    }
}

#[test]
fn under_nohup_a_plan_outlives_its_terminal() {
    let user = User::with_prefix(vec!["nohup".into()]);
    let plan = json!([
        ["AC_set_var", ["begun", 1]],
        ["AC_sleep", [2]],
        ["AC_set_var", ["ended", 1]]
    ]);
    std::fs::write(user.path("plan.json"), plan.to_string()).unwrap();

    let mut run = Process::start(&mut user.command("host", &["run", "plan.json"]));
    run.wait_for_output("AC_set_var");
    run.signal(Signal::HUP);
    assert_eq!(run.finish().succeeded().stdout.matches("AC_set_var").count(), 2);
}

#[test]
fn a_key_that_a_killed_plan_left_down_can_be_released() {
    let (host, user, display) = start_host(&[]);
    display.xdotool(&["keydown", "Shift_L"]);
    user.run_plan(&host.address, json!([["AC_release_keyboard_key", ["shift"]]]), &[])
        .succeeded();
    assert_eq!(display.pressed_count(), 0);
}

#[test]
fn keys_wait_for_a_window_manager_that_is_slow_to_pass_a_click_on() {
    let (host, user, display) = start_host(&[]);
    let manager = display.start_window_manager();
    let terminal = display.terminal();
    let _other = Process::start(
        display
            .command("xterm")
            .args(["-T", "other", "-geometry", "9x3+500+400"]),
    );
    user.run_plan(
        &host.address,
        json!([["AC_wait_window", ["other", 60]], ["AC_focus_window", ["other"]]]),
        &[],
    )
    .succeeded();

    manager.signal(Signal::STOP);

    let mut plan = user.start_plan(
        &host.address,
        json!([["AC_mouse_left", [100, 100]], ["AC_write", ["here\n"]]]),
        &[],
    );
    plan.wait_for_output("AC_mouse_left");
    let_time_pass(
        Duration::from_millis(500),
        "the window manager is slow to pass the click on",
    );
    manager.signal(Signal::CONT);
    plan.finish().succeeded();
    eventually(|| terminal.typed(), "here\n");
}
