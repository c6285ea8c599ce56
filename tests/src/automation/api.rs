//! The REST API and AutoControl's socket.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use serde_json::{Value, json};

use super::*;

const API: [&str; 2] = ["--api", "127.0.0.1:0"];

fn address(host: &Host) -> String {
    host.said("API:", 0).replace("http://", "")
}

/// With the token, and as slowly as the limit asks.
fn ask(host: &Host, request: &str, body: Value) -> Message {
    let body = if body.is_null() {
        String::new()
    } else {
        body.to_string()
    };
    wait_for("the rate limit", || {
        Some(http(&address(host), request, &format!("Bearer {TOKEN}"), &body)).filter(|it| it.subject() != "429")
    })
}

#[track_caller]
fn get(host: &Host, path: &str) -> Value {
    let answer = ask(host, &format!("GET {path}"), Value::Null);
    assert_eq!(answer.subject(), "200", "{}", answer.text());
    answer.json()
}

#[test]
fn plans_are_run_as_autocontrol_s_clients_expect() {
    let display = Display::start(320, 240);
    let host = Host::start(&display, &API);
    let execute = |body| ask(&host, "POST /execute", body);
    let actions = json!([["AC_set_mouse_position", [10, 20]], ["AC_break"], ["AC_inc_var", ["n"]]]);
    for _ in 0..2 {
        let result = execute(json!({"actions": actions})).json()["result"].take();
        assert_eq!(
            (
                &result["execute: ['AC_set_mouse_position', [10, 20]]"],
                &result["execute: ['AC_inc_var', ['n']]"]
            ),
            (&json!([10, 20]), &json!(1))
        );
    }

    let stopped = execute(json!({"actions": {"auto_control": actions}, "raise_on_error": true})).json();
    assert!(
        stopped["ok"] == false
            && stopped.get("result").is_none()
            && stopped["error"].as_str().unwrap().contains("step 1")
    );

    let unknown = execute(json!({"actions": [["AC_x"], ["AC_loop", [1, [["AC_y"], ["AC_x"]]]]]}));
    assert_eq!(
        (unknown.subject(), &unknown.json()["unknown_commands"]),
        ("400", &json!(["AC_x", "AC_y"]))
    );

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
        let answer = ask(&host, request, body);
        assert!(
            answer.subject() == status && answer.text().contains(phrase),
            "{request}: {} {}",
            answer.head,
            answer.text()
        );
    }

    assert_eq!(
        [get(&host, "/screen_size"), get(&host, "/mouse_position")],
        [json!({"width": 320, "height": 240}), json!({"x": 10, "y": 20})]
    );

    assert!(get(&host, "/screenshot")["data"].as_str().unwrap().starts_with("iVBOR"));
    assert_eq!(get(&host, "/windows"), json!({"windows": []}));

    // A caller who hangs up takes the plan along.
    let hold = json!({"actions": [["AC_press_keyboard_key", ["a"]], ["AC_sleep", [600]]]});
    let caller = send_request(
        &address(&host),
        "POST /execute",
        &format!("Bearer {TOKEN}"),
        &hold.to_string(),
    );

    eventually(|| display.held(), 1);
    drop(caller);
    eventually(|| display.held(), 0);
}

#[test]
fn the_token_is_needed_and_guessing_and_flooding_are_stopped() {
    let host = Host::with(User::new(), |command| {
        command
            .args(["--listen", "127.0.0.1:0"])
            .args(API)
            .args(FEW)
            .env_remove("FARHAND_TOKEN")
    });

    let address = address(&host);
    let right = format!("Bearer {}", host.said("API token:", 0));
    let status = |path: &str, authorization: &str| {
        http(&address, &format!("GET {path}"), authorization, "")
            .subject()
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
            .map(|_| http(&address, "GET /sessions", &right, ""))
            .find(|it| it.subject() != "200")
    });
    assert_eq!(
        (limited.json(), limited.header("retry-after")),
        (json!({"error": "rate limited"}), Some("1"))
    );

    (0..8).for_each(|_| eventually(|| status("/sessions", "Bearer wrong"), "401"));
    assert_eq!(
        http(&address, "GET /sessions", &right, "").json(),
        json!({"error": "too many failed auth attempts"})
    );
}

#[test]
fn the_host_tells_of_its_sessions_jobs_and_past() {
    let pair = Pair::with(
        Display::start(320, 240),
        Display::start(320, 240),
        "tls",
        &[API, ALL].concat(),
        &[],
    );

    let host = &pair.host;
    let stranger = User::new();
    pair.converge();
    stranger.try_secret(&host.address, "wrong");
    host.owner.write("p.json", r#"[["AC_sleep", [0]]]"#);
    host.order(&["job", "add", "tick", "p.json", "--every", "9000"]);
    host.order(&["job", "run", "tick"]);

    let sessions = get(host, "/sessions");
    let job = get(host, "/jobs")["jobs"][0].take();
    assert_eq!(
        (&sessions["host"]["connected_clients"], &sessions["viewer"]),
        (&json!(1), &json!({"connected": false, "host_id": null}))
    );

    assert_eq!(
        json!([
            job["job_id"],
            job["interval_seconds"],
            job["is_cron"],
            job["runs"],
            job["enabled"]
        ]),
        json!(["tick", 9000.0, false, 1, true])
    );

    assert_eq!(get(host, "/history")["runs"][0]["status"], "ok");

    let has_pictures =
        |sample: &Value| sample["fps"].as_f64() > Some(0.0) && sample["bitrate_kbps"].as_f64() > Some(0.0);
    wait_for("a sample", || {
        get(host, "/inspector/recent?n=600")["samples"]
            .as_array()
            .unwrap()
            .iter()
            .any(has_pictures)
            .then_some(())
    });

    assert!(get(host, "/inspector/summary")["metrics"]["rtt_ms"]["p95"].is_number());

    let count = |kind: &str| get(host, &format!("/audit/list?event_type={kind}&host_id=127.0.0.1"))["count"].take();
    eventually(|| ["auth_ok", "auth_fail", "rest_api"].map(count), [1, 1, 1]);
    assert_eq!(
        (
            get(host, "/audit/verify")["ok"].take(),
            get(host, "/diagnose")["failed"].take()
        ),
        (json!(true), json!(0))
    );

    assert_eq!(
        (
            get(host, "/usb/devices")["backend"].take(),
            get(host, "/usb/events")["watcher_running"].take()
        ),
        (json!("nusb"), json!(true))
    );

    let metrics = ask(host, "GET /metrics", Value::Null).text();
    for line in [
        "active_sessions 1",
        "scheduler_jobs 1",
        "rest_requests_total{method=\"GET\",path=\"/jobs\",status=\"200\"} 1",
    ] {
        assert!(metrics.contains(&format!("\nautocontrol_{line}\n")), "{metrics}");
    }

    // `x:` and the token, in base 64.
    let password = "Basic eDphIHRva2VuIGZvciB0ZXN0cw==";
    wait_for("the dashboard", || {
        http(&address(host), "GET /dashboard/live", password, "")
            .text()
            .contains("127.0.0.1:")
            .then_some(())
    });

    assert_eq!(http(&address(host), "GET /sessions", password, "").subject(), "401");

    let document = get(host, "/openapi.json");
    assert_eq!(
        (
            script("check_schemas", &document),
            document["paths"].get("/commands/AC_write").is_some()
        ),
        (json!(true), true)
    );
}

#[test]
fn settings_move_to_another_host_without_secrets_and_whole_or_not_at_all() {
    let [from, to] = [
        Host::headless(&[API, MANY].concat()),
        Host::headless(&[API, MANY].concat()),
    ];
    from.owner
        .write("config.toml", "token = \"theirs\"\nallow = \"view\" # was theirs too");
    to.owner.write("config.toml", "token = \"ours\"");
    from.order(&["usb", "allow", "1234:5678"]);

    let mut bundle = ask(&from, "POST /config/export", json!({})).json();
    assert!(!bundle.to_string().contains("theirs"));
    bundle["files"]["../host-key.json"] = json!({"format": "json", "content": {}});

    let mut damaged = bundle.clone();
    damaged["files"]["usb.json"]["content"] = json!({"version": 99});
    assert_eq!(
        (
            ask(&to, "POST /config/import", damaged).subject(),
            to.owner.read("config.toml").as_str()
        ),
        ("400", "token = \"ours\"")
    );

    let report = ask(&to, "POST /config/import", bundle).json();
    assert_eq!(
        (&report["written"], &report["skipped"]),
        (&json!(["config.toml", "usb.json"]), &json!(["../host-key.json"]))
    );

    assert_eq!(
        to.owner.read(report["backups"]["config.toml"].as_str().unwrap()),
        "token = \"ours\""
    );

    assert_eq!(
        (
            to.owner.read("config.toml").as_str(),
            to.owner.read("usb.json").contains("1234")
        ),
        ("token = \"ours\"\nallow = \"view\"\n", true)
    );
}

#[test]
fn the_socket_speaks_autocontrol_s_protocol_on_loopback_only() {
    let display = Display::start(320, 240);
    let host = Host::start(&display, &["--api-socket", "127.0.0.1:0"]);
    let address = host.said("API socket:", 0);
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

    for (request, complaint) in [
        ("[[\"AC_shell_command\", [\"true\"]]]\n", "`shell`"),
        (&format!("POST / HTTP/1.1\r\n\r\n{plan}\n"), "must be JSON"),
    ] {
        let answer = exchange(request);
        assert!(answer.contains(complaint) && answer.lines().count() == 2, "{answer}");
    }

    assert_eq!(exchange("quit_server"), "");
    eventually(|| TcpStream::connect(&address).is_err(), true);

    let open = User::new().run("host", &["serve", "--api-socket", "0.0.0.0:0"]);
    assert!(open.status == Some(2) && open.stderr.contains("loopback only"));
}
