//! What a viewer could go on doing after its session: through a watcher that it has left, or by connecting again.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::json;

use super::*;

/// A plan that has the host run `steps` whenever something changes in the folder `in`, and then waits.
fn watch_plan(steps: serde_json::Value, seconds: u32) -> serde_json::Value {
    json!([["FA_create_dir", ["in"]], ["FA_watch_start", {"name": "w", "path": "in", "action_list": steps}], ["AC_sleep", [seconds]]])
}

fn has_watcher(host: &Host) -> bool {
    host.order(&["job", "list"]).contains("watcher:w")
}

#[test]
fn a_viewer_s_watcher_ends_when_the_viewer_is_disconnected_or_revoked() {
    let host = Host::headless(&FEW);
    let user = User::new();
    let steps = json!([["FA_create_file", ["ran"]]]);
    let _running = user.start_plan(&host.address, watch_plan(steps.clone(), 600), &[]);
    eventually(|| has_watcher(&host), true);
    host.order(&["viewers", "disconnect", "1"]);
    eventually(|| has_watcher(&host), false);

    user.run_plan(&host.address, watch_plan(steps, 0), &["--remember"])
        .succeeded();
    std::fs::write(host.file("in/new"), "").unwrap();
    eventually(|| host.file("ran").exists(), true);
    host.order(&["devices", "revoke", &host.order(&["devices", "list"])[..12]]);
    eventually(|| has_watcher(&host), false);
}

#[test]
fn a_pause_cancels_the_running_steps_of_a_viewer_s_watcher_and_it_goes_on_afterwards() {
    let host = Host::headless(&FEW);
    let steps = json!([["FA_create_file", ["started"]], ["AC_sleep", [600]]]);
    User::new()
        .run_plan(&host.address, watch_plan(steps, 0), &[])
        .succeeded();

    std::fs::write(host.file("in/first"), "").unwrap();
    eventually(|| host.file("started").exists(), true);

    host.order(&["viewers", "pause"]);
    eventually(|| host.order(&["job", "history"]).contains("cancelled"), true);
    std::fs::remove_file(host.file("started")).unwrap();
    host.order(&["viewers", "resume"]);
    std::fs::write(host.file("in/second"), "").unwrap();
    eventually(|| host.file("started").exists(), true);
}

#[test]
fn an_assistant_that_has_been_disconnected_does_not_connect_again() {
    let host = Host::headless(&FEW);
    let user = User::new();
    let mut command = user.command("viewer", &["mcp", &host.address]);
    let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = server.stdin.take().unwrap();
    let mut output = BufReader::new(server.stdout.take().unwrap()).lines();
    let mut ask = |method: &str, params| {
        writeln!(
            input,
            "{}",
            json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        )
        .unwrap();
        output.next().unwrap().unwrap()
    };

    let client = json!({"name": "test", "version": "1"});
    ask(
        "initialize",
        json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": client}),
    );

    let create = |name| json!({"name": "FA_create_file", "arguments": {"file_path": name}});
    ask("tools/call", create("before"));

    host.order(&["viewers", "disconnect", "1"]);
    eventually(|| viewers(&host), "");

    // The first call may be the one that finds the session gone.
    ask("tools/call", create("after"));

    let answer = ask("tools/call", create("after"));
    assert!(answer.contains("has ended this session"), "{answer}");
    assert_eq!(
        [host.file("before").exists(), host.file("after").exists()],
        [true, false]
    );

    drop(input);
    server.wait().unwrap();
}
