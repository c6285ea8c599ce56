//! The MCP servers, driven by the official Python client.

use std::process::Command;

use serde_json::{Value, json};

use super::*;

/// The client's modes: the handshake of earlier protocol versions, and whichever it prefers.
pub(super) const MODES: [&str; 2] = ["legacy", "auto"];

/// Describes `command` to the Python client, as a server to talk to over standard input and output.
pub(super) fn stdio(command: &Command) -> Value {
    let env: Value = command
        .get_envs()
        .map(|(name, value)| (name.to_str().unwrap(), value.unwrap().to_str()))
        .collect();
    let args: Value = command.get_args().map(|word| word.to_str()).collect();
    json!({"command": command.get_program().to_str(), "args": args, "env": env, "cwd": command.get_current_dir()})
}

/// Makes the tool calls with the Python client. Returns the server's `tools`, and the calls' `results`.
pub(super) fn call_tools(mut server: Value, mode: &str, calls: Value) -> Value {
    server["mode"] = mode.into();
    server["calls"] = calls;
    run_python_script("mcp_client", &server)
}

/// The last text of each result, after `error: ` if the call failed.
pub(super) fn texts(answer: &Value) -> Vec<Value> {
    let mut texts = Vec::new();

    for result in answer["results"].as_array().unwrap() {
        let last = result["content"].as_array().unwrap().last().unwrap();
        let prefix = if result["isError"] == true { "error: " } else { "" };
        texts.push(format!("{prefix}{}", last["text"].as_str().unwrap()).into());
    }
    texts
}

/// The three MCP servers for `display`: the host's, the viewer's and the API's. Also returns the hosts behind them.
fn start_servers(display: &Display, user: &User, is_read_only: bool) -> ([Value; 3], [Host; 2]) {
    let (flag, api_flag): (&[&str], &[&str]) = if is_read_only {
        (&["--read-only"], &["--api-read-only"])
    } else {
        (&[], &[])
    };
    let host = Host::start(display, &[]);
    let api = Host::start(display, &[&["--api", "127.0.0.1:0"], api_flag].concat());
    let servers = [
        stdio(user.command("host", &["mcp"]).args(flag).env("DISPLAY", &display.name)),
        stdio(user.command("viewer", &["mcp", &host.target("webrtc")]).args(flag)),
        json!({"url": format!("{}/mcp", api.printed("API:")), "token": TOKEN}),
    ];
    (servers, [host, api])
}

#[test]
fn an_mcp_client_controls_a_desktop_locally_remotely_and_over_http() {
    let display = Display::start(320, 240);
    let user = User::new();
    let terminal = display.terminal();
    let (servers, _hosts) = start_servers(&display, &user, false);
    let mut typed = String::new();

    for (server, mode) in servers
        .iter()
        .flat_map(|server| MODES.map(|mode| (server.clone(), mode)))
    {
        let calls = json!([
            ["AC_screenshot", {"screen_region": [0, 0, 30, 20]}], ["AC_mouse_left", {"x": 9, "y": 9}], ["AC_set_var", {"name": "m", "value": mode}],
            ["AC_press_keyboard_key", {"keycode": "shift"}], ["AC_type_keyboard", {"keycode": "a"}], ["AC_release_keyboard_key", {"keycode": "shift"}],
            ["AC_execute_action", {"action_list": [["AC_write", ["${m}\n"]]]}], ["AC_mouse_left", {"x": 999}], ["AC_wrte", {}],
        ]);
        let answer = call_tools(server, mode, calls);
        let phrases = [
            r#"{"width":30,"height":20}"#,
            "[1,9,9]",
            mode,
            "",
            "a",
            "",
            mode,
            "error: step 0 (AC_mouse_left) failed: (999, 9)",
            "did you mean `AC_write`?",
        ];

        assert_each_has(&texts(&answer), &phrases);

        let picture = &answer["results"][0]["content"][0];
        let tools = &answer["tools"];
        assert_eq!(picture["type"], "image");
        assert_eq!(picture["mimeType"], "image/png");
        assert!(picture["data"].as_str().unwrap().starts_with("iVBOR"));
        assert_eq!(tools["AC_write"]["inputSchema"]["required"], json!(["write_string"]));
        assert_eq!(
            ["AC_screen_size", "AC_write", "AC_if_pixel"]
                .map(|name| tools[name]["annotations"]["readOnlyHint"] == true),
            [true, false, false]
        );

        typed += &format!("A{mode}\n");
        eventually(|| terminal.typed(), typed.clone());
    }
}

#[test]
fn an_mcp_client_types_text_literally_and_errors_name_no_flag() {
    const TEXT: &str = "echo ${HOME} ${env:HOME} $${date} ${a:-${b}} {{c}}\n";

    let display = Display::start(320, 240);
    let user = User::new();
    let terminal = display.terminal();
    let (servers, _hosts) = start_servers(&display, &user, false);
    let mut typed = String::new();

    for server in servers {
        let calls = json!([
            ["AC_mouse_left", {"x": 9, "y": 9}],
            ["AC_write", {"write_string": TEXT}],
            ["AC_set_var", {"name": "who", "value": "${USER}"}],
            ["AC_write", {"write_string": "${who} $${_brace}who} ${whom}\n"}],
            ["AC_execute_action", {"action_list": [["AC_write", ["${HOME}"]]]}],
        ]);

        let results = texts(&call_tools(server, "auto", calls));
        assert_each_has(
            &results,
            &[
                "",
                TEXT,
                "${USER}",
                "`${whom}` names no variable",
                "write `$${_brace}HOME}`",
            ],
        );
        assert!(!results[4].as_str().unwrap().contains("--var"), "{results:?}");

        typed += &format!("{TEXT}${{USER}} ${{who}} ${{whom}}\n");
        eventually(|| terminal.typed(), typed.clone());
    }
}

#[test]
fn read_only_mode_refuses_direct_and_indirect_changes() {
    let display = Display::start(320, 240);
    let user = User::new();
    let (servers, _hosts) = start_servers(&display, &user, true);
    let before = display.pointer();

    for server in servers {
        let calls = json!([
            ["AC_screen_size", {}], ["AC_set_mouse_position", {"x": 1, "y": 1}], ["AC_screenshot", {"file_path": "a.png"}],
            ["AC_set_var", {"name": "p", "value": [["AC_set_mouse_position", [1, 1]]]}], ["AC_execute_action", {"action_list": "${p}"}],
        ]);
        let answer = call_tools(server, "auto", calls);
        assert_each_has(
            &texts(&answer),
            &[
                "[320,240]",
                "`input` permission; this server is read-only",
                "`files`",
                "AC_set_mouse_position",
                "`input`",
            ],
        );
        assert_eq!(
            ["AC_screenshot", "AC_write", "AC_shell_command"].map(|name| answer["tools"].get(name).is_some()),
            [true, false, false]
        );
    }

    assert_eq!(display.pointer(), before);
}

#[test]
fn a_plan_can_serve_mcp_itself() {
    let user = User::new();
    let calls = json!([["AC_inc_var", {"name": "n"}]]);
    user.write("stdio.json", json!([["AC_start_mcp_server", [true]]]).to_string());
    assert_eq!(
        texts(&call_tools(
            stdio(&user.command("host", &["-e", "stdio.json"])),
            "auto",
            calls.clone()
        )),
        ["1"]
    );

    user.write(
        "http.json",
        json!([["AC_start_mcp_http_server", {"port": 0, "auth_token": "own"}], ["AC_sleep", [600]]]).to_string(),
    );

    let plan = Process::start(&mut user.command("host", &["run", "http.json"]));
    let port: u16 = wait_for("the port", || {
        plan.stdout().split_once("\"port\":")?.1.split_once('}')?.0.parse().ok()
    });
    assert_eq!(
        texts(&call_tools(
            json!({"url": format!("http://127.0.0.1:{port}/mcp"), "token": "own"}),
            "auto",
            calls
        )),
        ["1"]
    );
    assert_eq!(
        http(&format!("127.0.0.1:{port}"), "POST /mcp", "Bearer other", "{}").status(),
        "401"
    );

    let host = Host::headless(&ALLOW_SHELL);
    user.run_plan(&host.address, json!([["AC_start_mcp_server"]]), &[])
        .failed(1, &["no standard input"]);
    Process::run(
        user.command("viewer", &["mcp", &host.address])
            .env_remove("FARHAND_TOKEN"),
    )
    .failed(3, &["FARHAND_TOKEN"]);
}
