//! Crash safety. A program is killed at each `fsync`, which comes before and after every step of a write.

use std::process::Command;

use super::*;

/// A preloaded library that kills its process at the `fsync` whose number is in `KILL_AT`.
const KILLER: &str = r#"
#include <signal.h>
#include <stdlib.h>
static _Atomic int count;
int fsync(int file) { return ++count == atoi(getenv("KILL_AT")) ? raise(SIGKILL) : 0; }
int fdatasync(int file) { return fsync(file); }
"#;

/// Runs a command repeatedly, and kills it at its first `fsync`, then at its second, and so on until it completes. Each
/// run gets a new home from `home`, which `check` inspects after the kill.
fn kill_at_each_fsync(home: impl Fn() -> User, arguments: &[&str], mut check: impl FnMut(&User)) {
    let build = User::new();
    let mut compile = Command::new("cc");
    compile
        .args(["-shared", "-fPIC", "-x", "c", "-", "-o"])
        .arg(build.path("killer.so"));

    Process::with_input(&mut compile, KILLER).finish().succeeded();

    for point in 1.. {
        let user = home();
        let mut command = user.command("host", arguments);
        let ended = Process::run(
            command
                .env("LD_PRELOAD", build.path("killer.so"))
                .env("KILL_AT", point.to_string()),
        );

        if ended.status.is_some() {
            assert!(point > 4, "{point}: {ended:?}");
            assert_eq!(ended.status, Some(0), "{point}: {ended:?}");

            return;
        }
        check(&user);
    }
}

fn assert_no_temporary_files(user: &User) {
    let left: Vec<String> = files(user)
        .into_keys()
        .filter(|name| name.starts_with('.') && name != ".lock")
        .collect();
    assert_eq!(left, [""; 0]);
}

#[test]
fn a_killed_import_is_applied_completely_or_not_at_all() {
    let store = |content: Value| json!({"format": "json", "content": content});
    let bundle = json!({"manifest": {"version": 1}, "files": {
        "config.toml": {"format": "text", "content": "allow = \"view\"\n"},
        "tags.json": store(json!({"version": 1, "tags": {"new": []}})),
        "usb.json": store(json!({"version": 1, "rules": []})),
    }});
    let home = || {
        let user = User::new();
        user.write("bundle", bundle.to_string());
        user.write("config.toml", "allow = \"files\"\n");
        user.write(
            "usb.json",
            r#"{"version": 1, "rules": [{"model": "1234:5678", "allow": false}]}"#,
        );
        user
    };

    let old = home().run("host", &["config", "export"]).json()["files"].take();
    let mut seen = Vec::new();
    kill_at_each_fsync(home, &["config", "import", "bundle"], |user| {
        let was_mixed = user.read("config.toml").contains("view") && user.read("usb.json").contains("1234");
        let now = user.run("host", &["config", "export"]).succeeded().json()["files"].take();
        assert!(now == old || now == bundle["files"], "{now}");

        seen.push((was_mixed, now == old));
        assert_no_temporary_files(user);
    });

    seen.dedup();
    assert_eq!(seen, [(false, true), (true, true), (false, true), (false, false)]);
}

#[test]
fn the_audit_log_job_history_and_stores_stay_valid_after_a_kill() {
    let first = User::new();
    first.write("p.json", r#"[["AC_sleep", [0]]]"#);
    first.host_cli(&["job", "add", "tick", "p.json", "--every", "9000"]);

    let home = || {
        let user = User::new();
        user.write("jobs.json", first.read("jobs.json"));
        user
    };
    kill_at_each_fsync(home, &["job", "run", "tick"], |user| {
        user.host_cli(&["audit", "verify"]);
        user.host_cli(&["job", "run", "tick"]);
        assert!(!user.host_cli(&["audit", "verify"]).contains("empty"));
        assert!(user.host_cli(&["job", "history"]).contains(" ok"));
        assert_no_temporary_files(user);
    });

    kill_at_each_fsync(formats::format_1_home, &["usb", "allow", "1234:5678"], |user| {
        assert!(user.read("usb.json").contains("0627:0001"));

        user.host_cli(&["usb", "forget", "0781:5581"]);
        assert!(!user.host_cli(&["audit", "verify"]).contains("empty"));
        assert_no_temporary_files(user);
    });
}
