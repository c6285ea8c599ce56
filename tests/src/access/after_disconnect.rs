//! A viewer must not keep acting after it is disconnected, whether through a watcher that it started or by connecting
//! again.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::json;

use super::*;

/// A plan that starts a watcher on the folder `in`, which runs `steps` at each change. The plan then sleeps.
fn watch_plan(steps: serde_json::Value, seconds: u32) -> serde_json::Value {
    json!([["FA_create_dir", ["in"]], ["FA_watch_start", {"name": "w", "path": "in", "action_list": steps}], ["AC_sleep", [seconds]]])
}

fn has_watcher(host: &Host) -> bool {
    host.cli(&["job", "list"]).contains("watcher:w")
}

#[test]
fn a_viewers_watcher_ends_when_the_viewer_is_disconnected_or_revoked() {
    let host = Host::headless(&ALLOW_FILES);
    let user = User::new();
    let steps = json!([["FA_create_file", ["ran"]]]);
    let _running = user.start_plan(&host.address, watch_plan(steps.clone(), 600), &[]);
    eventually(|| has_watcher(&host), true);

    host.cli(&["viewers", "disconnect", "1"]);
    eventually(|| has_watcher(&host), false);

    user.run_plan(&host.address, watch_plan(steps, 0), &["--remember"])
        .succeeded();
    std::fs::write(host.file("in/new"), "").unwrap();
    eventually(|| host.file("ran").exists(), true);

    host.cli(&["devices", "revoke", &host.cli(&["devices", "list"])[..12]]);
    eventually(|| has_watcher(&host), false);
}

#[test]
fn a_pause_cancels_a_watchers_steps_and_the_watcher_continues_afterwards() {
    let host = Host::headless(&ALLOW_FILES);
    let steps = json!([["FA_create_file", ["started"]], ["AC_sleep", [600]]]);
    User::new()
        .run_plan(&host.address, watch_plan(steps, 0), &[])
        .succeeded();

    std::fs::write(host.file("in/first"), "").unwrap();
    eventually(|| host.file("started").exists(), true);

    host.cli(&["viewers", "pause"]);
    eventually(|| host.cli(&["job", "history"]).contains("cancelled"), true);

    std::fs::remove_file(host.file("started")).unwrap();
    host.cli(&["viewers", "resume"]);
    std::fs::write(host.file("in/second"), "").unwrap();
    eventually(|| host.file("started").exists(), true);
}

#[test]
fn an_mcp_server_that_was_disconnected_does_not_reconnect() {
    let host = Host::headless(&ALLOW_FILES);
    let user = User::new();
    let mut command = user.command("viewer", &["mcp", &host.address]);
    let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = server.stdin.take().unwrap();
    let mut output = BufReader::new(server.stdout.take().unwrap()).lines();
    let mut call = |method: &str, params| {
        writeln!(
            input,
            "{}",
            json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        )
        .unwrap();
        output.next().unwrap().unwrap()
    };

    let client = json!({"name": "test", "version": "1"});
    call(
        "initialize",
        json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": client}),
    );

    let create = |name| json!({"name": "FA_create_file", "arguments": {"file_path": name}});
    call("tools/call", create("before"));

    host.cli(&["viewers", "disconnect", "1"]);
    eventually(|| viewers(&host), "");

    // The first call may be the one that finds the session gone.
    call("tools/call", create("after"));

    let answer = call("tools/call", create("after"));
    assert!(answer.contains("has ended this session"), "{answer}");
    assert!(host.file("before").exists());
    assert!(!host.file("after").exists());

    drop(input);
    server.wait().unwrap();
}
