//! Plan commands that find images, pixels and text on the screen.

use serde_json::{Value, json};

use super::*;

#[test]
fn a_button_is_found_by_its_image_and_clicked_and_the_result_is_read_over_webrtc() {
    let desktop = AccessibleDesktop::start();
    let user = User::new();
    let host = Host::start(&desktop.display, &[]);
    let mut question = desktop.dialog(
        "Shop",
        &[
            "--question",
            "--text=Place the order?",
            "--ok-label=Buy now",
            "--default-cancel",
        ],
    );

    let find = json!([["AC_wait_text", ["Place the order"], {"timeout": 60}], ["AC_a11y_find", ["Buy now"]]]);
    let bounds = wait_for("the button", || {
        user.run_plan(&host.address, find.clone(), &[]).step_values()[1]
            .get("bounds")
            .cloned()
    });
    let [x, y, width, height] = serde_json::from_value::<[i32; 4]>(bounds).unwrap();
    let save_button = json!([[
        "AC_screenshot",
        ["button.png", [x + 4, y + 4, x + width - 4, y + height - 4]]
    ]]);
    desktop.display.xdotool(&["mousemove", "0", "0", "sleep", "0.5"]);
    user.run_plan(&host.address, save_button, &[]).succeeded();

    // The dialog moves, so the plan cannot rely on where the button was.
    desktop
        .display
        .xdotool(&["getactivewindow", "windowmove", "--sync", "37", "351"]);

    let arguments = [
        "run",
        &host.target("webrtc"),
        &repository_path("examples/press-the-button.json"),
        "--json",
    ];

    let mut plan = Process::start(user.command("viewer", &arguments).env("FARHAND_LOG", "info"));
    question.finish().succeeded();

    let _answer = desktop.dialog("Receipt", &["--info", "--text=Order 90417 is confirmed"]);
    let run = plan.finish().succeeded();
    assert!(run.stderr.contains("over webrtc"), "{run:?}");
    assert_eq!(run.json()["vars"]["order"], "90417");
}

#[test]
fn text_is_read_found_and_clicked_through_tesseract() {
    let desktop = AccessibleDesktop::start();
    let user = User::new();
    let host = Host::start(&desktop.display, &[]);
    let mut dialog = desktop.dialog(
        "Note",
        &[
            "--question",
            "--text=Continue with invoice 2048 today",
            "--ok-label=Continue",
        ],
    );

    let plan = json!([
        ["AC_wait_text", {"target": "INVOICE 2048", "timeout": 60}], ["AC_locate_text", ["invoice 2048"]],
        ["AC_find_text_regex", {"pattern": "INVOICE \\d+", "flags": 2}], ["AC_read_text_in_region", [[200, 200, 600, 250]]],
        ["AC_locate_text", {"target": "INVOICE", "case_sensitive": true}], ["AC_wait_text", {"target": "absent", "timeout": 0}],
        ["AC_locate_text", ["a", "klingon"]], ["AC_read_text_in_region", [[1000, 0, 100, 10]]], ["AC_find_text_regex", ["("]],
        ["AC_click_text", ["continue"]],
    ]);

    let values = user.run_plan(&host.address, plan, &["--keep-going"]).step_values();
    let found = &values[2][0];
    let words = values[3].as_array().unwrap();
    let centre = |start: &str, size: &str| found[start].as_u64().unwrap() + found[size].as_u64().unwrap() / 2;
    assert_eq!(found["text"], "invoice 2048");
    assert_eq!(values[1], json!([centre("x", "width"), centre("y", "height")]));

    let word = words.iter().find(|word| word["text"] == "invoice").unwrap();
    assert!(word["x"].as_u64().unwrap().abs_diff(found["x"].as_u64().unwrap()) <= 1);
    assert!(word["confidence"].as_f64() > Some(60.0));

    let phrases = [
        "not on the screen",
        "did not appear",
        "cannot read `klingon`",
        "no region",
        "cannot be used",
    ];

    assert_each_has(&values[4..9], &phrases);

    // The click has hit the button labelled "Continue", and not that word in the sentence.
    dialog.finish().succeeded();
}

#[test]
fn light_text_on_a_dark_background_is_read() {
    let display = Display::start(1280, 720);
    let user = User::new();
    let terminal = |place, background, foreground, text| {
        let script = format!("echo {text}; exec sleep 600");
        Process::start(display.command("xterm").args([
            "-fa",
            "Monospace",
            "-fs",
            "10",
            "-geometry",
            place,
            "-bg",
            background,
            "-fg",
            foreground,
            "-e",
            "sh",
            "-c",
            &script,
        ]))
    };

    let _both = (
        terminal("50x8+0+0", "black", "white", "backup finished"),
        terminal("50x8+500+300", "white", "black", "seven warnings"),
    );
    let wait = |text| json!(["AC_wait_text", {"target": text, "timeout": 40}]);
    let values = user
        .run_local_plan_with(json!([wait("backup finished"), wait("seven warnings")]), |command| {
            command.env("DISPLAY", &display.name)
        })
        .succeeded()
        .step_values();

    assert!(values[0][0].as_u64() < Some(200), "{values:?}");
    assert!(values[1][0].as_u64() > Some(500), "{values:?}");
}

#[test]
fn images_and_pixels_are_located() {
    let display = Display::start(640, 480);
    let user = User::new();
    let host = Host::start(&display, &[]);
    display.window(0, 0, 640, 480);

    for (x, y) in [(600, 450), (0, 0), (301, 77)] {
        display.paint((x, y, 40, 30), |x, y| {
            (x * 7 % 32 * 8) << 16 | (y * y % 256) << 8 | 0x40
        });
    }

    display.paint((100, 300, 5, 5), |_, _| 0x10_80f0);
    user.run_plan(
        &host.address,
        json!([["AC_screenshot", ["icon.png", [0, 0, 40, 30]]]]),
        &[],
    )
    .succeeded();

    display.paint_photo((200, 200, 60, 60), 1);
    user.run_plan(
        &host.address,
        json!([["AC_screenshot", ["gone.png", [200, 200, 260, 260]]]]),
        &[],
    )
    .succeeded();

    display.paint((200, 200, 60, 60), |_, _| 0);

    for name in ["icon.jpg", "icon.bmp"] {
        display.run(
            "ffmpeg",
            &[
                "-i",
                host.file("icon.png").to_str().unwrap(),
                "-q:v",
                "2",
                host.file(name).to_str().unwrap(),
            ],
        );
    }

    host.owner.write("files/text.png", "no picture");

    let mark = |value: Value| json!([["AC_set_var", ["r", value]]]);
    let plan = json!([
        ["AC_locate_all_image", ["icon.png"]], ["AC_locate_all_image", ["icon.jpg", 0.95]], ["AC_locate_image_center", ["icon.bmp"]],
        ["AC_screenshot", {"screen_region": [95, 295, 115, 315]}, {"save_as": "dot"}], ["AC_locate_and_click", ["${dot}", "mouse_right"]],
        ["AC_wait_image", ["icon.png"]], ["AC_while_image", ["icon.png", 0.9, 2]], ["AC_while_image", ["gone.png"]],
        ["AC_get_pixel", [100, 300]], ["AC_wait_pixel", [100, 300, [18, 126, 240], 2]],
        ["AC_if_image_found", {"image": "gone.png", "then": mark("seen".into()), "else": mark("unseen".into())}],
        ["AC_if_pixel", [100, 300, [18, 126, 240], 1, mark("near".into()), mark("far".into())]],
        ["AC_locate_image_center", ["gone.png"]], ["AC_wait_image", ["gone.png", 0.8, 0.1]], ["AC_wait_pixel", [0, 0, [1, 2, 3], 0, 0]],
        ["AC_get_pixel", [640, 0]], ["AC_locate_all_image", ["text.png"]], ["AC_locate_all_image", ["../host-key.json"]],
    ]);

    let values = user.run_plan(&host.address, plan, &["--keep-going"]).step_values();
    let places = json!([[0, 0, 40, 30], [301, 77, 341, 107], [600, 450, 640, 480]]);
    assert_eq!(values[..3], [places.clone(), places, json!([20, 15])]);
    assert_eq!(
        json!(values[4..10]),
        json!([[105, 305], true, 2, 0, [16, 128, 240], true])
    );

    let phrases = [
        "unseen",
        "far",
        "not on the screen",
        "did not appear",
        "did not appear",
        "off the screen",
        "cannot be read",
        "files root",
    ];

    assert_each_has(&values[10..], &phrases);

    let mut clicks = Vec::new();
    eventually(|| display.collect_clicks(&mut clicks), [(3, 105, 305)]);
}

#[test]
fn a_templates_transparent_pixels_match_anything_and_its_colours_must_match() {
    let display = Display::start(200, 100);
    let user = User::new();
    display.window(0, 0, 200, 100);

    let is_label = |x: u32, y: u32| (10..30).contains(&x) && (x + y).is_multiple_of(4);

    // The button's corners are transparent.
    let is_shown = |x: u32, y: u32| x.min(39 - x) + y.min(19 - y) >= 6;
    let green = 0x2e_a043;

    for (left, colour) in [(10, 0xda_3633), (60, 0xa0_a0a0), (110, green)] {
        display.paint((left, 30, 40, 20), |x, y| match (is_shown(x, y), is_label(x, y)) {
            (false, _) => 0xe0_e0ff,
            (true, true) => 0xff_ffff,
            (true, false) => colour,
        });
    }

    let pixel = |index: u32| match (is_shown(index % 40, index / 40), is_label(index % 40, index / 40)) {
        (false, _) => [0; 4],
        (true, true) => [0xff; 4],
        (true, false) => (green << 8 | 0xff).to_be_bytes(),
    };

    for (name, rgba) in [
        ("deploy.png", (0..800).flat_map(pixel).collect()),
        ("nothing.png", vec![0; 3200]),
    ] {
        let mut encoder = png::Encoder::new(std::fs::File::create(user.path(name)).unwrap(), 40, 20);
        encoder.set_color(png::ColorType::Rgba);
        encoder.write_header().unwrap().write_image_data(&rgba).unwrap();
    }

    let plan = json!([
        ["AC_locate_all_image", ["deploy.png"]],
        ["AC_locate_all_image", ["deploy.png", 0.8]],
        ["AC_wait_image", ["nothing.png"]],
    ]);
    let values = user
        .run_local_plan_with(plan, |command| {
            command.env("DISPLAY", &display.name).arg("--keep-going")
        })
        .step_values();
    assert_eq!(json!(values[..2]), json!([[[110, 30, 150, 50]], [[110, 30, 150, 50]]]));
    assert_each_has(&values[2..], &["wholly transparent"]);
}

#[test]
fn a_dialogs_title_and_buttons_are_read() {
    let desktop = AccessibleDesktop::start();
    let user = User::new();
    let mut dialog = desktop.dialog("Login", &["--entry"]);
    let plan = json!([["AC_wait_text", {"target": "Cancel", "timeout": 40}], ["AC_locate_text", ["Login"]], ["AC_screenshot", ["a.jpg"]], ["AC_click_text", ["OK"]]]);
    user.run_local_plan_with(plan, |command| command.env("DISPLAY", &desktop.display.name))
        .succeeded();
    dialog.finish().succeeded();
    assert!(std::fs::read(user.path("a.jpg")).unwrap().starts_with(&[0xff, 0xd8]));
}

#[test]
fn pictures_beside_a_plan_travel_with_it_to_a_host_that_allows_no_files() {
    let display = Display::start(200, 100);
    display.paint_photo((0, 0, 200, 100), 1);
    let host = Host::start(&display, &["--allow", "view,plans"]);
    let user = User::new();
    user.write("plans/art/other.png", "");
    let cut_out = |name: &str| {
        user.run_local_plan_with(json!([["AC_screenshot", [name, [20, 10, 60, 50]]]]), |command| {
            command.env("DISPLAY", &display.name)
        })
    };
    cut_out("plans/art/other.png").succeeded();
    display.paint_noise((0, 0, 200, 100));
    cut_out("plans/art/語.png").succeeded();
    cut_out("outside.png").succeeded();
    user.write("plans/key.png", "a secret");
    let run = |text: &str| {
        user.write("plans/plan.json", text);
        user.run("viewer", &["run", &host.address, "plans/plan.json", "--json"])
    };

    let finished = run(
        "```json\n[ // 語\n[\"AC_locate_image_center\", [\"art/語.png\"]],\n[\"AC_loop\", [1, [[\"AC_locate_all_image\", {\"image\": \"art/other.png\"}]]]]]\n```",
    );

    assert_eq!(finished.step_values()[0], json!([40, 30]));
    assert_eq!(finished.json()["vars"], json!({}));
    finished.failed(1, &["art/other.png is not on the screen", "line 4"]);
    run(r#"[["AC_wait_image", ["key.png"]]]"#).failed(2, &["key.png is no picture"]);
    run(r#"[["AC_wait_image", ["../outside.png"]]]"#).failed(3, &["`files`"]);
    run(r#"[["AC_set_var", ["made", "art/語.png"]], ["AC_wait_image", ["art/語.png"]]]"#).failed(3, &["`files`"]);
}
