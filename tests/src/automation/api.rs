//! The REST API and AutoControl's socket.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use serde_json::{Value, json};

use super::*;

const API: [&str; 2] = ["--api", "127.0.0.1:0"];

/// Sends a request with the token, and repeats it while the rate limit refuses it.
fn call_api(host: &Host, request: &str, body: Value) -> HttpMessage {
    let body = if body.is_null() {
        String::new()
    } else {
        body.to_string()
    };
    wait_for("the rate limit", || {
        Some(http(&host.api_address(), request, &format!("Bearer {TOKEN}"), &body))
            .filter(|response| response.status() != "429")
    })
}

#[track_caller]
fn get(host: &Host, path: &str) -> Value {
    let answer = call_api(host, &format!("GET {path}"), Value::Null);
    assert_eq!(answer.status(), "200", "{}", answer.text());

    answer.json()
}

#[test]
fn the_rest_api_runs_plans_as_autocontrols_clients_expect() {
    let display = Display::start(320, 240);
    let host = Host::start(&display, &API);
    let execute = |body| call_api(&host, "POST /execute", body);
    let actions = json!([["AC_set_mouse_position", [10, 20]], ["AC_break"], ["AC_inc_var", ["n"]]]);

    for _ in 0..2 {
        let result = execute(json!({"actions": actions})).json()["result"].take();
        assert_eq!(result["execute: ['AC_set_mouse_position', [10, 20]]"], json!([10, 20]));
        assert_eq!(result["execute: ['AC_inc_var', ['n']]"], 1);
    }

    let stopped = execute(json!({"actions": {"auto_control": actions}, "raise_on_error": true})).json();
    assert_eq!(stopped["ok"], false);
    assert!(stopped.get("result").is_none());
    assert!(stopped["error"].as_str().unwrap().contains("step 1"));

    let unknown = execute(json!({"actions": [["AC_x"], ["AC_loop", [1, [["AC_y"], ["AC_x"]]]]]}));
    assert_eq!(unknown.status(), "400");
    assert_eq!(unknown.json()["unknown_commands"], json!(["AC_x", "AC_y"]));

    host.owner.write("files/p.json", r#"[["AC_inc_var", ["n", 5]]]"#);
    host.owner.write(
        "files/ac.json",
        r#"{"auto_control": [["AC_break"], ["AC_set_mouse_position", [1, 1]]]}"#,
    );

    for (request, body, status, phrase) in [
        (
            "POST /execute",
            json!({"actions": [["AC_shell_command", ["true"]]]}),
            "403",
            "`shell`",
        ),
        ("POST /execute", json!({}), "400", "no `actions`"),
        ("POST /execute", Value::Null, "400", "empty"),
        (
            "POST /execute",
            json!({"actions": "x".repeat(1_000_000)}),
            "400",
            "at most 1000000 bytes",
        ),
        ("GET /execute", Value::Null, "405", "use POST"),
        ("GET /nothing", Value::Null, "404", "unknown path"),
        ("GET /usb/devices", Value::Null, "403", "`usb`"),
        ("GET /history?limit=many", Value::Null, "400", "whole number"),
        ("POST /execute_file", json!({"path": "p.json"}), "200", "]\":5}"),
        (
            "POST /execute_file",
            json!({"path": "../host-key.json"}),
            "400",
            "files root",
        ),
        (
            "POST /commands/AC_get_pixel",
            json!({"x": 1, "y": 1}),
            "200",
            "\"value\":[0,0,0]",
        ),
        (
            "POST /execute_file",
            json!({"path": "ac.json", "raise_on_error": true}),
            "200",
            "no loop",
        ),
        ("POST /commands/AC_screen_size", Value::Null, "200", "[320,240]"),
        ("POST /config/import", json!({}), "403", "`shell`"),
    ] {
        let answer = call_api(&host, request, body);
        assert_eq!(answer.status(), status, "{request}: {} {}", answer.head, answer.text());
        assert!(
            answer.text().contains(phrase),
            "{request}: {} {}",
            answer.head,
            answer.text()
        );
    }

    assert_eq!(get(&host, "/screen_size"), json!({"width": 320, "height": 240}));
    assert_eq!(get(&host, "/mouse_position"), json!({"x": 10, "y": 20}));
    assert!(get(&host, "/screenshot")["data"].as_str().unwrap().starts_with("iVBOR"));
    assert_eq!(get(&host, "/windows"), json!({"windows": []}));

    // The plan is cancelled when its caller disconnects.
    let hold = json!({"actions": [["AC_press_keyboard_key", ["a"]], ["AC_sleep", [600]]]});
    let caller = send_request(
        &host.api_address(),
        "POST /execute",
        &format!("Bearer {TOKEN}"),
        &hold.to_string(),
    );

    eventually(|| display.pressed_count(), 1);

    drop(caller);
    eventually(|| display.pressed_count(), 0);
}

#[test]
fn the_token_is_needed_and_guessing_and_flooding_are_stopped() {
    let host = Host::with(User::new(), |command| {
        command
            .args(["--listen", "127.0.0.1:0"])
            .args(API)
            .args(ALLOW_FILES)
            .env_remove("FARHAND_TOKEN")
    });

    let address = host.api_address();
    let valid_bearer = format!("Bearer {}", host.printed("API token:"));
    let status = |path: &str, authorization: &str| {
        http(&address, &format!("GET {path}"), authorization, "")
            .status()
            .to_owned()
    };
    assert_eq!(
        [
            "/health",
            "/docs",
            "/dashboard",
            "/jobs",
            "/dashboard/live",
            "/openapi.json"
        ]
        .map(|path| status(path, "")),
        ["200", "200", "200", "401", "401", "401"]
    );
    assert_eq!(
        http(&address, "POST /mcp", "", "{}").json(),
        json!({"error": "unauthorized"})
    );

    let limited = wait_for("the limit", || {
        (0..40)
            .map(|_| http(&address, "GET /sessions", &valid_bearer, ""))
            .find(|response| response.status() != "200")
    });
    assert_eq!(limited.json(), json!({"error": "rate limited"}));
    assert_eq!(limited.header("retry-after"), Some("1"));

    for _ in 0..8 {
        eventually(|| status("/sessions", "Bearer wrong"), "401");
    }
    assert_eq!(
        http(&address, "GET /sessions", &valid_bearer, "").json(),
        json!({"error": "too many failed auth attempts"})
    );
}

#[test]
fn the_api_reports_sessions_jobs_history_and_metrics() {
    let pair = Pair::with_size((320, 240), "tls", &[API, ALLOW_ALL].concat(), &[]);

    let host = &pair.host;
    let stranger = User::new();
    pair.wait_for_same_picture();
    stranger.screenshot_with_secret(&host.address, "wrong");
    host.owner.write("p.json", r#"[["AC_sleep", [0]]]"#);
    host.cli(&["job", "add", "tick", "p.json", "--every", "9000"]);
    host.cli(&["job", "run", "tick"]);

    let sessions = get(host, "/sessions");
    let job = get(host, "/jobs")["jobs"][0].take();
    assert_eq!(sessions["host"]["connected_clients"], 1);
    assert_eq!(sessions["viewer"], json!({"connected": false, "host_id": null}));
    assert_eq!(job["job_id"], "tick");
    assert_eq!(job["interval_seconds"], json!(9000.0));
    assert_eq!(job["is_cron"], false);
    assert_eq!(job["runs"], 1);
    assert_eq!(job["enabled"], true);
    assert_eq!(get(host, "/history")["runs"][0]["status"], "ok");

    let has_pictures =
        |sample: &Value| sample["fps"].as_f64() > Some(0.0) && sample["bitrate_kbps"].as_f64() > Some(0.0);
    wait_until("a sample", || {
        get(host, "/inspector/recent?n=600")["samples"]
            .as_array()
            .unwrap()
            .iter()
            .any(has_pictures)
    });

    assert!(get(host, "/inspector/summary")["metrics"]["rtt_ms"]["p95"].is_number());

    let count = |kind: &str| get(host, &format!("/audit/list?event_type={kind}&host_id=127.0.0.1"))["count"].take();
    eventually(|| ["auth_ok", "auth_fail", "rest_api"].map(count), [1, 1, 1]);
    assert_eq!(get(host, "/audit/verify")["ok"].take(), true);
    assert_eq!(get(host, "/diagnose")["failed"].take(), 0);
    assert_eq!(get(host, "/usb/devices")["backend"].take(), "nusb");
    assert_eq!(get(host, "/usb/events")["watcher_running"].take(), true);

    let metrics = call_api(host, "GET /metrics", Value::Null).text();

    for line in [
        "active_sessions 1",
        "scheduler_jobs 1",
        "rest_requests_total{method=\"GET\",path=\"/jobs\",status=\"200\"} 1",
    ] {
        assert!(metrics.contains(&format!("\nautocontrol_{line}\n")), "{metrics}");
    }

    // `x:` and the token, in base 64.
    let password = "Basic eDphIHRva2VuIGZvciB0ZXN0cw==";
    wait_until("the dashboard", || {
        http(&host.api_address(), "GET /dashboard/live", password, "")
            .text()
            .contains("127.0.0.1:")
    });

    assert_eq!(http(&host.api_address(), "GET /sessions", password, "").status(), "401");

    let document = get(host, "/openapi.json");
    assert_eq!(run_python_script("check_schemas", &document), true);
    assert!(document["paths"].get("/commands/AC_write").is_some());
}

#[test]
fn config_export_omits_secrets_and_import_is_all_or_nothing() {
    let from = Host::headless(&[API, ALLOW_SHELL].concat());
    let to = Host::headless(&[API, ALLOW_SHELL].concat());
    from.owner
        .write("config.toml", "token = \"theirs\"\nallow = \"view\" # was theirs too");
    to.owner.write("config.toml", "token = \"ours\"");
    from.cli(&["usb", "allow", "1234:5678"]);

    let mut bundle = call_api(&from, "POST /config/export", json!({})).json();
    assert!(!bundle.to_string().contains("theirs"));

    bundle["files"]["../host-key.json"] = json!({"format": "json", "content": {}});

    let mut damaged = bundle.clone();
    damaged["files"]["usb.json"]["content"] = json!({"version": 99});
    assert_eq!(call_api(&to, "POST /config/import", damaged).status(), "400");
    assert_eq!(to.owner.read("config.toml"), "token = \"ours\"");

    let report = call_api(&to, "POST /config/import", bundle).json();
    assert_eq!(report["written"], json!(["config.toml", "usb.json"]));
    assert_eq!(report["skipped"], json!(["../host-key.json"]));
    assert_eq!(
        to.owner.read(report["backups"]["config.toml"].as_str().unwrap()),
        "token = \"ours\""
    );
    assert_eq!(to.owner.read("config.toml"), "token = \"ours\"\nallow = \"view\"\n");
    assert!(to.owner.read("usb.json").contains("1234"));
}

#[test]
fn the_socket_speaks_autocontrols_protocol_on_loopback_only() {
    let display = Display::start(320, 240);
    let host = Host::start(&display, &["--api-socket", "127.0.0.1:0"]);
    let address = host.printed("API socket:");
    let exchange = |request: &str| {
        let mut stream = TcpStream::connect(&address).unwrap();
        let mut answer = String::new();
        stream.write_all(request.as_bytes()).unwrap();
        if !request.ends_with('\n') {
            stream.shutdown(Shutdown::Write).unwrap();
        }
        stream.read_to_string(&mut answer).map(|_| answer).unwrap()
    };

    let plan = "[[\"AC_set_mouse_position\", [10, 20]],\n[\"AC_sleep\", [0]], [\"AC_set_var\", [\"a\", [true]]]]";

    for request in [plan.to_owned(), format!("{plan}\n")] {
        assert_eq!(exchange(&request), "(10, 20)\nNone\n[True]\nReturn_Data_Over_JE\n");
    }

    for (request, phrase) in [
        ("[[\"AC_shell_command\", [\"true\"]]]\n", "`shell`"),
        (&format!("POST / HTTP/1.1\r\n\r\n{plan}\n"), "must be JSON"),
    ] {
        let answer = exchange(request);
        assert!(answer.contains(phrase), "{answer}");
        assert_eq!(answer.lines().count(), 2, "{answer}");
    }

    assert_eq!(exchange("quit_server"), "");
    eventually(|| TcpStream::connect(&address).is_err(), true);

    let open = User::new().run("host", &["serve", "--api-socket", "0.0.0.0:0"]);
    assert_eq!(open.status, Some(2));
    assert!(open.stderr.contains("loopback only"));
}

#[test]
fn file_automations_routes_answer_and_each_command_has_metrics() {
    let host = Host::headless(&[&API[..], &ALLOW_FILES].concat());
    let without_token = |request| http(&host.api_address(), request, "", "");
    assert_eq!(without_token("GET /healthz").json(), json!({"status": "ok"}));
    assert_eq!(without_token("GET /readyz").json()["status"], "ready");
    assert_eq!(without_token("POST /actions").status(), "401");

    let record = call_api(
        &host,
        "POST /actions",
        json!([["FA_remove_file", ["absent"]], ["AC_inc_var", ["n"]]]),
    )
    .json();

    assert_eq!(record["execute: ['AC_inc_var', ['n']]"], 1);
    let metrics = [
        r#"automation_file_actions_total{action="FA_remove_file",status="error"} 1"#,
        r#"automation_file_actions_total{action="AC_inc_var",status="ok"} 1"#,
        r#"automation_file_action_duration_seconds_bucket{action="AC_inc_var",le="600.0"} 1"#,
        r#"automation_file_action_duration_seconds_count{action="AC_inc_var"} 1"#,
    ];
    assert_contains_all(&call_api(&host, "GET /metrics", Value::Null).text(), &metrics);

    host.cli(&["viewers", "pause"]);
    assert_eq!(without_token("GET /readyz").status(), "503");
}
