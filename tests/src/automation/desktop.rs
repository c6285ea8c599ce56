//! Plan commands for windows, accessibility, the clipboard, recording and remote control.

use serde_json::json;

use super::*;

#[test]
fn windows_are_listed_focused_and_closed_with_a_manager_and_without() {
    for is_managed in [true, false] {
        let display = Display::start(800, 600);
        let user = User::new();
        let _manager = is_managed.then(|| display.start_window_manager());
        let host = Host::start(&display, &ALLOW_ALL);
        let open = |title: &str, file: &str| {
            json!([
                "AC_shell_command",
                [["xterm", "-T", title, "-e", "sh", "-c", format!("cat > {file}")]]
            ])
        };

        let plan = json!([
            open("Größe one", "one.txt"), ["AC_wait_window", ["GRÖßE", 60, 0.05]], open("two", "two.txt"), ["AC_wait_window", ["two", 60, 0.05]],
            ["AC_list_windows", [true]], ["AC_focus_window", ["one"]], ["AC_write", ["here\n"]], ["AC_close_window", ["TWO", true]],
            ["AC_close_window", ["two"]], ["AC_if_window", {"title_substring": "one", "then": [["AC_set_var", ["r", "open"]]]}],
            ["AC_focus_window", ["three"]], ["AC_close_window", [""]], ["AC_wait_window", ["three", 0.1]],
        ]);

        let values = user.run_plan(&host.address, plan, &["--keep-going"]).step_values();
        assert_eq!(values[4], json!([[values[3], "two"], [values[1], "Größe one"]]));
        assert_eq!(values[5], values[1]);
        assert_eq!(values[7], false);
        assert_eq!(values[8], true);
        assert_each_has(&values[9..], &["open", "no window has", "any window", "did not appear"]);
        eventually(|| host.owner.read("one.txt"), "here\n");

        let remaining_windows = || {
            user.run_plan(&host.address, json!([["AC_list_windows"]]), &[])
                .step_values()
                .remove(0)
        };
        eventually(remaining_windows, json!([[values[1], "Größe one"]]));
    }
}

#[test]
fn a_dialog_is_operated_through_its_accessibility_interface() {
    let desktop = AccessibleDesktop::start();
    let user = User::new();
    let host = Host::start(&desktop.display, &[]);
    let mut dialog = desktop.dialog("Sign up", &["--entry", "--entry-text=typed", "--ok-label=Send it"]);
    let find = json!([["AC_a11y_find", {"name": "SEND", "role": "Button", "contains": true}]]);
    let button = wait_for("the button", || {
        user.run_plan(&host.address, find.clone(), &[])
            .step_values()
            .pop()
            .filter(|element| element["bounds"][2].as_u64() > Some(1))
    });

    assert_eq!(button["name"], "Send it");
    assert_eq!(button["role"], "push button");
    assert_eq!(button["app_name"], "zenity");
    assert_eq!(button["process_id"], dialog.id());
    assert_eq!(button["enabled"], true);

    let plan = json!([
        ["AC_a11y_list", ["zenity", 2]], ["AC_a11y_list", {"window_title": "another"}], ["AC_a11y_find", ["Send"]],
        ["AC_a11y_click", ["Send it", "check box"]], ["AC_a11y_click", {"name": "Send it", "window_title": "sign"}],
    ]);
    let values = user.run_plan(&host.address, plan, &[]).succeeded().step_values();
    assert_eq!(values[0].as_array().unwrap().len(), 2);
    assert_eq!(values[0][0]["name"], "Sign up");
    assert_eq!(json!(values[1..]), json!([[], null, false, true]));
    assert_eq!(dialog.finish().succeeded().stdout, "typed\n");

    let bare = Display::start(100, 100);
    let no_bus = format!("unix:path={}", user.path("no-bus").display());
    user.run_local_plan_with(json!([["AC_a11y_list"]]), |command| {
        command
            .env("DISPLAY", &bare.name)
            .env("DBUS_SESSION_BUS_ADDRESS", &no_bus)
    })
    .failed(1, &["at-spi2-core"]);
}

#[test]
fn the_example_plugin_fills_in_a_real_form() {
    let desktop = AccessibleDesktop::start();
    let user = User::new();
    let host = Host::start(&desktop.display, &[]);
    host.cli(&["plugin", "install", &repository_path("plugins/examples/forms")]);

    let mut dialog = desktop.dialog("Form", &["--forms", "--add-entry=Name", "--add-entry=Town"]);
    let shown = json!([["AC_wait_text", {"target": "Town", "timeout": 60}], ["AC_a11y_find", ["Town"]]]);
    wait_for("the form", || {
        user.run_plan(&host.address, shown.clone(), &[]).step_values()[1]
            .get("name")
            .cloned()
    });

    let fill = json!([["fill_form", {"fields": {"town": "Lübeck", "Name": 7}, "submit": "OK"}]]);
    assert_eq!(user.run_plan(&host.address, fill, &[]).succeeded().step_values(), [2]);
    assert_eq!(dialog.finish().succeeded().stdout, "7|Lübeck\n");
}

#[test]
fn the_clipboard_is_shared_with_other_programs() {
    let display = Display::start(100, 100);
    let user = User::new();
    let host = Host::start(&display, &[]);
    assert_eq!(
        user.run_plan(
            &host.address,
            json!([["AC_clipboard_get"], ["AC_clipboard_set", ["語\nb"]]]),
            &[]
        )
        .step_values(),
        [json!(""), json!(null)]
    );
    assert_eq!(display.run("xclip", &["-o", "-selection", "clipboard"]), "語\nb");

    let _owner = Process::with_input(
        display.command("xclip").args(["-quiet", "-selection", "clipboard"]),
        "from xclip",
    );
    let read_clipboard = || {
        user.run_plan(&host.address, json!([["AC_clipboard_get"]]), &[])
            .step_values()
    };
    eventually(read_clipboard, ["from xclip"]);
}

#[test]
fn what_a_user_does_is_recorded_and_replayed() {
    let display = Display::start(640, 480);
    let user = User::new();
    let host = Host::start(&display, &[]);
    let terminal = display.terminal();
    display.window(500, 400, 140, 80);

    let plan = json!([
        ["AC_record"],
        ["AC_record"],
        ["AC_wait_pixel", [0, 479, [1, 2, 3], 0, 60, 0.02]],
        ["AC_stop_record"]
    ]);

    let mut recording = user.start_plan(&host.address, plan, &[]);
    recording.wait_for_output("\"value\":false");
    display.xdotool_line("mousemove 510 420 click 1 click 5 mousedown 3 mousemove 20 30 mouseup 3");

    display.xdotool(&["type", "Hi there!\n"]);
    display.paint((0, 479, 1, 1), |_, _| 0x01_0203);

    let steps = recording.finish().succeeded().step_values().remove(3);
    user.run_plan(
        &host.address,
        json!([["AC_execute_action", ["${steps}"]]]),
        &["--var", &format!("steps={steps}")],
    )
    .succeeded();

    eventually(|| terminal.typed(), "Hi there!\nHi there!\n");

    let mut clicks = Vec::new();
    eventually(
        || display.collect_clicks(&mut clicks),
        [(1, 510, 420), (5, 510, 420), (3, 510, 420)].repeat(2),
    );

    user.run_plan(&host.address, json!([["AC_stop_record"]]), &[])
        .failed(1, &["use AC_record first"]);
}

#[test]
fn a_screen_recording_is_saved_even_if_the_plan_fails() {
    let display = Display::start(321, 241);
    let user = User::new();
    let host = Host::start(&display, &[]);
    display.paint((0, 0, 321, 241), |_, _| 0xff_0000);

    let plan = json!([
        ["AC_start_screen_record", ["a.mp4", 20]],
        ["AC_sleep", [0.3]],
        ["AC_stop_screen_record"],
        ["AC_start_screen_record", ["b.mp4"]],
        ["AC_start_screen_record", ["c.mp4"]],
    ]);

    assert_eq!(
        user.run_plan(&host.address, plan, &[])
            .failed(1, &["already"])
            .step_values()[2]["file_path"],
        "a.mp4"
    );

    for video in ["a.mp4", "b.mp4"] {
        let still = host.file(format!("{video}.png"));
        display.run(
            "ffmpeg",
            &[
                "-xerror",
                "-i",
                host.file(video).to_str().unwrap(),
                "-update",
                "1",
                still.to_str().unwrap(),
            ],
        );

        let [_, red, green, blue] = Image::from_png(&still).at(160, 120).to_be_bytes();
        assert!(red > 230, "{video}: {red} {green} {blue}");
        assert!(green < 30, "{video}: {red} {green} {blue}");
        assert!(blue < 30, "{video}: {red} {green} {blue}");
    }
}

#[test]
fn the_survey_example_leaves_a_screenshot_and_a_report() {
    let display = Display::start(320, 240);
    let user = User::new();
    let host = Host::start(&display, &[]);
    let run = user
        .run(
            "viewer",
            &["run", &host.address, &repository_path("examples/survey.json"), "--json"],
        )
        .succeeded();

    assert_eq!(run.json()["vars"]["summary"], "320x240");
    assert_eq!(host.file("survey").read_dir().unwrap().count(), 2);
}

#[test]
fn one_plan_shares_a_desktop_and_another_controls_it() {
    let host_display = Display::start(640, 480);
    let owner = User::new();
    let user = User::new();
    let terminal = host_display.terminal();
    let hosting = json!([
        ["AC_start_remote_host", {"token": "for a while", "max_clients": 3}], ["AC_wait_pixel", [0, 479, [1, 2, 3], 0, 60, 0.02]],
        ["AC_remote_host_status"], ["AC_stop_remote_host"],
    ]);
    owner.write("host.json", hosting.to_string());

    let mut host = Process::start(
        owner
            .command("host", &["run", "host.json", "--json"])
            .env("DISPLAY", &host_display.name),
    );
    let port = wait_for_port(&host);
    let send = |action| json!(["AC_remote_send_input", {"action": action}]);
    let plan = json!([
        send(json!({"action": "ping"})),
        ["AC_remote_connect", ["127.0.0.1", port, "for a while", 60]],
        send(json!({"action": "mouse_click", "x": 30, "y": 40})),
        send(json!({"action": "mouse_move_relative", "dx": 5})),
        send(json!({"action": "type", "text": "Grüße".repeat(100)})),
        send(json!({"action": "key_press", "keycode": "return"})),
        send(json!({"action": "key_release", "keycode": "return"})),
        ["AC_remote_viewer_status"],
        ["AC_remote_disconnect"],
        ["AC_remote_connect", ["127.0.0.1", port, "wrong", 60]],
    ]);

    let values = user.run_local_plan(json!({"auto_control": plan})).step_values();
    let id = owner.run("host", &["id"]).stdout;
    assert_each_has(
        &[values[0].clone(), values[9].clone()],
        &["AC_remote_connect first", "wrong"],
    );
    assert_eq!(
        json!(values[6..9]),
        json!([{"sent": true}, {"connected": true, "host_id": id.trim()}, {"connected": false, "host_id": null}])
    );
    eventually(|| terminal.typed(), "Grüße".repeat(100) + "\n");
    eventually(|| host_display.pointer(), (35, 40));

    // Its viewers get the screen and input, but none of the plan's other permissions.
    let guest = Process::run(
        user.command("viewer", &["get", &format!("127.0.0.1:{port}"), ".", "."])
            .env("FARHAND_TOKEN", "for a while"),
    );
    guest.failed(3, &["files"]);
    host_display.paint((0, 479, 1, 1), |_, _| 0x01_0203);

    let values = host.finish().succeeded().step_values();
    assert_eq!(values[2]["running"], true);
    assert_eq!(values[2]["host_id"], id.trim());
    assert_eq!(values[3]["running"], false);
}

#[test]
fn a_plan_can_share_just_a_region() {
    let host_display = Display::start(640, 480);
    let owner = User::new();
    let user = User::new();
    host_display.paint_photo((0, 0, 640, 480), 2);

    let start = |region| json!(["AC_start_remote_host", {"token": TOKEN, "region": region}]);
    owner
        .run_local_plan_with(json!([start([600, 0, 41, 1])]), |command| {
            command.env("DISPLAY", &host_display.name)
        })
        .failed(1, &["no region"]);

    owner.write(
        "host.json",
        json!([start([100, 50, 201, 103]), ["AC_sleep", [600]]]).to_string(),
    );

    let host = Process::start(
        owner
            .command("host", &["run", "host.json"])
            .env("DISPLAY", &host_display.name),
    );
    let port = wait_for_port(&host);
    user.screenshot_with_secret(&format!("127.0.0.1:{port}"), TOKEN)
        .succeeded();
    assert_eq!(
        Image::from_png(&user.path("shot.png")).differences(&host_display.capture().crop(100, 50, 201, 103)),
        0
    );

    let move_pointer = json!({"action": {"action": "mouse_move", "x": 7, "y": 400}});
    user.run_local_plan(json!([
        ["AC_remote_connect", ["127.0.0.1", port, TOKEN, 60]],
        ["AC_remote_send_input", move_pointer]
    ]))
    .succeeded();

    eventually(|| host_display.pointer(), (107, 152));
}

/// Waits until a plan has printed the result of `AC_start_remote_host`, and returns the port in it.
fn wait_for_port(plan: &Process) -> u16 {
    wait_for("the port", || {
        let output = plan.stdout();
        let (_, rest) = output.split_once("\"port\":")?;
        rest.split_once(',')?.0.parse().ok()
    })
}

#[test]
fn a_window_is_placed_dragged_and_typed_into_by_its_name() {
    let display = Display::start(900, 700);
    let _manager = display.start_window_manager();
    let host = Host::start(&display, &ALLOW_ALL);
    let user = User::new();
    let open = |title: &str| {
        json!([
            "AC_shell_command",
            [["xterm", "-T", title, "-e", "sh", "-c", format!("cat > {title}.txt")]]
        ])
    };
    let opening = json!([
        open("one"),
        ["AC_wait_window", ["one", 60, 0.05]],
        open("two"),
        ["AC_wait_window", ["two", 60, 0.05]]
    ]);
    user.run_plan(&host.address, opening, &[]).succeeded();

    let plan = json!([
        ["AC_maximize_window", ["one"]],
        ["AC_move_window", ["one", 100, 50]],
        ["AC_resize_window", ["one", 400, 300]],
        ["AC_minimize_window", ["one"]],
        ["AC_restore_window", ["one"]],
        ["AC_sleep", [1]],
        ["AC_write_in_window", ["one", "here\n"]],
        ["AC_write_in_window", ["two", "there"]],
        ["AC_hotkey_in_window", ["two", ["ctrl", "d"]]],
        ["AC_click_in_window", ["one", 20, 100]],
        ["AC_drag", [[300, 58], [500, 258], "left", 2]],
        ["AC_list_monitors"],
        ["AC_click_in_window", ["one", 20, 900]],
        ["AC_drag", [[1, 1], [900, 1]]],
        ["AC_resize_window", ["one", 0, 0]],
    ]);
    let values = user.run_plan(&host.address, plan, &["--keep-going"]).step_values();

    let fields =
        |value: &serde_json::Value, names: &[&str]| json!(names.iter().map(|name| &value[name]).collect::<Vec<_>>());
    assert_eq!(
        fields(&values[0], &["width", "height", "state"]),
        json!([900, 700, "maximized"])
    );
    assert_eq!(fields(&values[1], &["x", "y", "state"]), json!([100, 50, "normal"]));
    assert!(
        (390..=400).contains(&values[2]["width"].as_i64().unwrap()),
        "{}",
        values[2]
    );
    assert_eq!(values[3]["state"], "minimized");
    assert_eq!(values[9], json!([120, 150]));
    let place = || {
        user.run_plan(&host.address, json!([["AC_get_window", ["one"]]]), &[])
            .step_values()
            .remove(0)
    };
    eventually(|| fields(&place(), &["x", "y"]), json!([300, 250]));
    assert_eq!(fields(&values[11][0], &["x", "width", "height"]), json!([0, 900, 700]));
    assert_each_has(&values[12..], &["outside the window", "off the screen", "no size"]);
    eventually(
        || host.owner.read("one.txt") + &host.owner.read("two.txt"),
        "here\nthere",
    );
    assert_eq!(display.pressed_count(), 0);
}

#[test]
fn a_picture_goes_through_the_clipboard() {
    let display = Display::start(100, 80);
    display.paint_photo((0, 0, 100, 80), 1);
    let host = Host::start(&display, &[]);
    let plan = json!([
        ["AC_clipboard_get_image"], ["AC_screenshot", ["a.png"]], ["AC_clipboard_set_image", ["a.png"]],
        ["AC_clipboard_get_image", {}, {"save_as": "copy"}], ["AC_locate_image_center", ["${copy}"]],
        ["AC_clipboard_set_image", [{"png_base64": "AAAA"}]],
    ]);

    let values = User::new().run_plan(&host.address, plan, &[]).step_values();

    assert_eq!(values[0], json!(null));
    assert_each_has(&values[4..], &["[50,40]", "cannot be read"]);
    assert!(
        display
            .run("sh", &["-c", "xclip -o -selection clipboard -t image/png | file -"])
            .contains("100 x 80")
    );
}
