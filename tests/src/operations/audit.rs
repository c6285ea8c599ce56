//! What the audit log records, what it must never record, and what `audit verify` detects.

use std::io::Write;
use std::net::TcpStream;

use farhand_protocol::message::Usb;
use rustix::process::Signal;

use super::*;

const PASSWORD: &str = "hunter2";

/// Waits until the log has a row that begins with each of `starts`.
#[track_caller]
fn wait_for_rows(user: &User, starts: &[&str]) {
    let first_missing = || {
        let rows = rows(user);
        let missing = starts
            .iter()
            .find(|start| !rows.iter().any(|row| row.starts_with(**start)))?;

        // The rows are included for the failure's message.
        Some((missing.to_string(), rows))
    };

    eventually(first_missing, None);
}

#[test]
fn plans_from_every_interface_are_logged_without_their_arguments() {
    let display = Display::start(320, 240);
    let host = Host::start(&display, &["--api", "127.0.0.1:0", "--api-socket", "127.0.0.1:0"]);
    let owner = &host.owner;
    let user = User::new();
    let bearer = format!("Bearer {TOKEN}");

    // The last step's error quotes the variable.
    let plan = json!([
        ["AC_write", [PASSWORD]],
        ["AC_loop", [2, [["AC_type_keyboard", ["${word}"]]]]],
        ["AC_screen_size"]
    ]);
    let failed = user.run_plan(&host.address, plan, &["--var", &format!("word={PASSWORD}")]);
    assert_eq!(failed.status, Some(1), "{failed:?}");
    assert!(failed.stderr.contains(PASSWORD), "{failed:?}");

    user.run_plan(&host.address, json!([["AC_shell_command", [PASSWORD]]]), &[])
        .failed(3, &["`shell`"]);
    assert_eq!(
        user.run_plan(&host.address, json!([["AC_sleep", [600]]]), &["--timeout", "0.1"])
            .status,
        Some(1)
    );

    user.run_plan(&host.address, json!([["AC_get_mouse_position"]]), &["--dry-run"])
        .succeeded();

    let set = json!([["AC_set_var", ["a", PASSWORD]]]);
    owner.run_local_plan(set.clone()).succeeded();
    assert!(rows(owner).contains(&"plan_end local by the command line, ok: AC_set_var".to_owned()));

    owner.host_cli(&["--execute_str", &json!([["AC_inc_var", [PASSWORD]]]).to_string()]);
    owner.host_cli(&[
        "job",
        "add",
        "tick",
        "here.json",
        "--every",
        "0.05",
        "--once",
        "--var",
        &format!("b={PASSWORD}"),
    ]);

    api(&host, "POST /execute", &bearer, &json!({"actions": set}).to_string());
    api(&host, "GET /usb/devices", &bearer, "");
    api(&host, "GET /status", &format!("Bearer {PASSWORD}"), "");

    let mut socket = TcpStream::connect(host.printed("API socket:")).unwrap();
    writeln!(socket, "{set}").unwrap();

    let program = owner.command("host", &[]).get_program().to_str().unwrap().to_owned();

    for mut server in [
        json!({"url": format!("{}/mcp", host.printed("API:")), "token": TOKEN}),
        json!({"command": program, "args": ["mcp"], "env": {"FARHAND_HOME": owner.path("")}, "cwd": owner.path("")}),
    ] {
        server["mode"] = "auto".into();
        server["calls"] = json!([["AC_set_var", {"name": "a", "value": PASSWORD}]]);
        run_python_script("mcp_client", &server);
    }

    wait_for_rows(
        owner,
        &[
            "plan_start 127.0.0.1 by a session: AC_write, AC_loop, AC_type_keyboard, AC_screen_size",
            "plan_end 127.0.0.1 by a session, failed: AC_write, AC_loop, AC_type_keyboard",
            "refused 127.0.0.1 a plan by a session needs `shell`",
            "plan_end 127.0.0.1 by a session, timed out: AC_sleep",
            "plan_end local by the command line, ok: AC_inc_var",
            "plan_end local by the job tick, ok: AC_set_var",
            "plan_end 127.0.0.1 by the API, ok: AC_set_var",
            "refused 127.0.0.1 a request to the API needs `usb`",
            "auth_fail 127.0.0.1 a wrong token for the API",
            "plan_end 127.0.0.1 by the API's socket, ok: AC_set_var",
            "plan_end local by the API's MCP, ok: AC_set_var",
            "plan_end local by MCP, ok: AC_set_var",
        ],
    );

    assert!(!rows(owner).concat().contains("AC_get_mouse_position"));
    assert!(!String::from_utf8_lossy(&files(owner)["audit.db"]).contains(PASSWORD));
}

#[test]
fn sessions_files_and_devices_are_logged_and_tampering_is_detected() {
    let mut host = Host::headless(&["--allow", "files,usb"]);
    let user = User::new();
    let owner = &host.owner;
    let target = host.target("tls");
    user.write("docs/a b.txt", "12345");
    user.write("big", random_bytes(6_000_000, 1));

    for _ in 0..2 {
        user.run("viewer", &["send", &target, "docs"]).succeeded();
    }

    user.run("viewer", &["get", &target, "docs/a b.txt", "back"])
        .succeeded();
    user.run("viewer", &["get", &target, "../host-key.json", "back"])
        .failed(1, &["outside"]);
    user.screenshot_with_secret(&target, "wrong");

    let proxy = Proxy::start(&host.address);
    proxy.allow(2_000_000);

    let _stuck = Process::start(&mut user.command("viewer", &["send", &proxy.address, "big"]));
    eventually(|| host.file("").read_dir().unwrap().count(), 2);

    owner.host_cli(&["viewers", "allow", "5", "usb"]);
    owner.host_cli(&["usb", "allow", "1234:0001"]);
    assert!(matches!(lend_usb_device(&host, 1), Usb::Offered(_)));
    assert!(matches!(lend_usb_device(&host, 2), Usb::Refused(_)));

    wait_for_rows(
        owner,
        &[
            "auth_ok 127.0.0.1 over tls, direct, with permission for files, usb",
            r#"file_in 127.0.0.1 done, 1 file, 5 bytes into ".": "docs/a b.txt" (5 bytes)"#,
            r#"file_in 127.0.0.1 done, 0 files, 0 bytes into ".""#,
            r#"file_out 127.0.0.1 done, 1 file, 5 bytes from "docs/a b.txt": "a b.txt" (5 bytes)"#,
            "file_out 127.0.0.1 failed (../host-key.json is outside the files root",
            "auth_fail 127.0.0.1 the secret is wrong",
            "permissions 127.0.0.1 usb",
            "file_in 127.0.0.1 cut short, 1 file, ",
            "settings local usb allow 1234:0001",
            r#"usb_start 127.0.0.1 1234:0001 from the viewer: "Stick\n", serial "", at 1-2"#,
            "usb_end 127.0.0.1 1234:0001 from the viewer",
            "refused 127.0.0.1 the USB device 1234:0002 from the viewer",
            "session_end 127.0.0.1",
        ],
    );

    host.process.signal(Signal::TERM);
    host.process.finish().succeeded();

    let listed = owner.host_cli(&[
        "audit",
        "list",
        "--kind",
        "file_out",
        "--from",
        "127.0.0.1",
        "--limit",
        "1",
    ]);

    assert_eq!(listed.lines().count(), 2, "{listed}");
    assert!(listed.contains("failed (../host-key.json"), "{listed}");

    check_tampering(owner);
}

/// Damages a stopped host's audit log in several ways, each of which `audit verify` must report.
fn check_tampering(owner: &User) {
    let last = rows(owner).len();
    let intact = files(owner);
    assert!(
        owner
            .host_cli(&["audit", "verify"])
            .contains(&format!("is whole, with {last} rows"))
    );

    for (damage, phrase) in [
        (
            "UPDATE events SET host_id = '192.0.2.1' WHERE id = 3",
            "row 3 of the audit log has been changed",
        ),
        ("DELETE FROM events WHERE id = 4", "row 4 is missing"),
        (
            &format!("DELETE FROM events WHERE id = {last}"),
            &format!("has been cut: row {last} is missing"),
        ),
        ("DROP TABLE events", "no such table"),
    ] {
        owner.write("audit.db", &intact["audit.db"]);
        sql(owner, "audit.db", damage);
        owner
            .run("host", &["audit", "verify"])
            .failed(1, &[phrase, "start afresh"]);
    }

    std::fs::remove_file(owner.path("audit.db")).unwrap();

    let verdict = owner
        .run("host", &["audit", "verify", "--json"])
        .failed(1, &["has been cut: rows 1 to"])
        .json();
    assert_eq!(verdict["ok"], false);
    assert_eq!(verdict["broken_at_id"], 1);

    std::fs::remove_file(owner.path("audit-key.json")).unwrap();
    assert!(owner.host_cli(&["audit", "verify"]).contains("is empty"));
}
