//! `mcp --tools compact` and `--confirm`, driven by the official Python client.

use serde_json::{Value, json};

use super::mcp::{MODES, call_tools, stdio, texts};
use super::*;

const COMPACT: [&str; 3] = ["mcp", "--tools", "compact"];

fn local_server(user: &User, display: &Display, flags: &[&str]) -> Value {
    stdio(user.command("host", &COMPACT).args(flags).env("DISPLAY", &display.name))
}

fn play(mut server: Value, mode: &str, scene: &str) -> Value {
    server["mode"] = mode.into();
    server["scene"] = scene.into();
    run_python_script("mcp_assistant", &server)
}

#[test]
fn an_assistant_fills_in_a_real_dialog_on_a_remote_host_with_the_compact_tools_alone() {
    let desktop = AccessibleDesktop::start();
    let host = Host::start(&desktop.display, &[]);
    let mut dialog = desktop.dialog("Sign up", &["--entry", "--ok-label=Send it"]);
    desktop.display.find_text("Send it");
    let _cover = Process::start(desktop.display.command("xterm").args(["-T", "cover", "-maximized"]));
    eventually(|| desktop.display.active_window_title(), "cover\n");
    let user = User::new();

    let seen = play(
        stdio(user.command("viewer", &COMPACT).arg(&host.address)),
        "auto",
        "form",
    );

    assert_eq!(seen["click"], "Done.", "{seen}");
    assert_eq!(seen["moved"], -200);
    assert!(
        seen["stale"].as_str().unwrap().contains("not in the last list"),
        "{seen}"
    );
    assert_eq!(dialog.finish().succeeded().stdout, "Lübeck ${HOME}\n");
}

#[test]
fn a_word_is_clicked_by_reference_where_there_is_no_accessibility() {
    let display = Display::start(640, 300);
    let script = r"printf '\n  Marmalade\n\n'; read line; echo Finished; sleep 600";
    let mut xterm = display.command("xterm");
    let _terminal = Process::start(xterm.args(["-fa", "DejaVu Sans Mono", "-fs", "16", "-e", "sh", "-c", script]));
    let (x, y) = display.find_text("Marmalade");
    let user = User::new();

    let seen = play(local_server(&user, &display, &[]), "auto", "words");

    let [clicked_x, clicked_y]: [usize; 2] = serde_json::from_str(seen["pointer"].as_str().unwrap()).unwrap();
    assert!(clicked_x.abs_diff(x) < 8 && clicked_y.abs_diff(y) < 8, "{seen}");
}

#[test]
fn the_list_and_the_screenshots_are_small_and_points_are_the_screenshots() {
    let display = Display::start(1920, 1080);
    display.paint_photo((0, 0, 1920, 1080), 3);
    let user = User::new();
    user.write("note.txt", "abc");
    let calls = json!([
        ["screenshot", {}],
        ["screenshot", {"zoom": [100, 100, 200, 100]}],
        ["run_command", {"name": "AC_screenshot"}],
        ["click", {"x": 640, "y": 360, "button": "right"}],
        ["scroll", {"x": 640, "y": 360, "direction": "down"}],
        ["run_plan", {"steps": [["AC_get_mouse_position"], ["AC_screen_size"]]}],
        ["click", {"x": 1280, "y": 0}],
        ["click", {"ref": "e1"}],
        ["screenshot", {"zoom": [1200, 0, 100, 100]}],
        ["find_commands", {"query": "checksum of a file"}],
        ["run_command", {"name": "FA_file_checksum", "arguments": {"path": "note.txt"}}],
    ]);

    let answer = call_tools(local_server(&user, &display, &[]), "auto", calls);

    let tools = answer["tools"].as_object().unwrap();
    assert!(
        tools.len() <= 20 && answer["tools"].to_string().len() <= 12_000,
        "{}",
        answer["tools"]
    );
    let hints = |name: &str| ["readOnlyHint", "destructiveHint"].map(|hint| tools[name]["annotations"][hint] == true);
    assert_eq!(
        ["screenshot", "scroll", "click"].map(hints),
        [[true, false], [false, false], [false, true]]
    );
    for result in &answer["results"].as_array().unwrap()[..3] {
        assert_eq!(result["content"][0]["type"], "image");
        assert!(result.to_string().len() < 300_000);
    }
    assert_each_has(
        &texts(&answer),
        &[
            "is 1280x720",
            "as 1200x600",
            "scaled down to 1280x720",
            "Done.",
            "Done.",
            "[960,540]",
            "error: [1280, 0] is outside",
            "call read_screen",
            "no part of the screenshot",
            r#"{"name":"FA_file_checksum""#,
            "ba7816bf",
        ],
    );

    let read_only = call_tools(
        local_server(&user, &display, &["--read-only"]),
        "legacy",
        json!([["click", {"x": 1, "y": 1}]]),
    );
    assert!(read_only["tools"].get("click").is_none());
    assert_each_has(&texts(&read_only), &["this server is read-only"]);
}

#[test]
fn with_confirm_only_a_destructive_call_that_the_user_allows_runs() {
    let display = Display::start(320, 200);
    let user = User::new();
    let server = local_server(&user, &display, &["--confirm"]);

    for mode in MODES {
        let seen = play(server.clone(), mode, "confirmation");
        assert_each_has(
            seen["questions"].as_array().unwrap(),
            &[r#"{"text":"yes"}"#, r#"{"text":"no"}"#],
        );
        let results = ["read", "yes", "no", "clipboard"].map(|name| seen[name].clone());
        assert_each_has(&results, &["[320,200]", "Done.", "has not allowed it", "yes"]);

        let all_tools = stdio(
            user.command("host", &["mcp", "--confirm"])
                .env("DISPLAY", &display.name),
        );
        let answer = call_tools(
            all_tools,
            mode,
            json!([["AC_screenshot", {}], ["AC_write", {"write_string": "a"}]]),
        );
        assert_each_has(&texts(&answer), &["320", "cannot ask its user"]);
    }
}

#[test]
fn a_client_gets_progress_cancels_a_call_and_reads_resources_and_prompts() {
    let display = Display::start(320, 200);
    let _manager = display.start_window_manager();
    let host = Host::start(&display, &[]);
    let user = User::new();
    let remote_server = stdio(user.command("viewer", &COMPACT).arg(&host.address));

    for (server, mode) in [local_server(&user, &display, &[]), remote_server]
        .into_iter()
        .zip(MODES)
    {
        let seen = play(server, mode, "extras");

        assert_eq!(seen["progress"].as_array().unwrap()[..2], [1.0, 2.0]);
        assert_eq!(seen["after"], "[320,200]");
        assert_eq!(seen["farhand://screen"]["mimeType"], "image/png");
        let others = [
            "farhand://windows",
            "farhand://commands",
            "farhand://commands/AC_write",
            "do_task",
            "write_plan",
        ];
        assert_each_has(
            &others.map(|name| seen[name].clone()),
            &["[]", "AC_write: Type text", "write_string", "Tidy up", "Tidy up"],
        );
    }
}
