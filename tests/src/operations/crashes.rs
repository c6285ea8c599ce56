//! `kill -9` at each point where a program waits for the disk, which is before and after every step of a write.

use std::process::Command;

use super::*;

const KILLER: &str = r#"
#include <signal.h>
#include <stdlib.h>
static _Atomic int count;
int fsync(int file) { return ++count == atoi(getenv("KILL_AT")) ? raise(SIGKILL) : 0; }
int fdatasync(int file) { return fsync(file); }
"#;

/// Kills a command at the first such point, then at the second, and so on until it gets through. Each time it has a new
/// home, which is then shown to `check`.
fn at_each_point(home: impl Fn() -> User, arguments: &[&str], mut check: impl FnMut(&User)) {
    let workshop = User::new();
    let mut compile = Command::new("cc");
    compile
        .args(["-shared", "-fPIC", "-x", "c", "-", "-o"])
        .arg(workshop.path("killer.so"));

    Process::with_input(&mut compile, KILLER).finish().succeeded();
    for point in 1.. {
        let user = home();
        let mut command = user.command("host", arguments);
        let ended = Process::start(
            command
                .env("LD_PRELOAD", workshop.path("killer.so"))
                .env("KILL_AT", point.to_string()),
        )
        .finish();

        if ended.status.is_some() {
            return assert!(point > 4 && ended.status == Some(0), "{point}: {ended:?}");
        }
        check(&user);
    }
}

fn assert_tidy(user: &User) {
    let left: Vec<String> = files(user)
        .into_keys()
        .filter(|name| name.starts_with('.') && name != ".lock")
        .collect();
    assert_eq!(left, [""; 0]);
}

#[test]
fn an_import_is_there_whole_or_not_at_all() {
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
    at_each_point(home, &["config", "import", "bundle"], |user| {
        let was_mixed = user.read("config.toml").contains("view") && user.read("usb.json").contains("1234");
        let now = user.run("host", &["config", "export"]).succeeded().json()["files"].take();
        assert!(now == old || now == bundle["files"], "{now}");
        seen.push((was_mixed, now == old));
        assert_tidy(user);
    });

    seen.dedup();
    assert_eq!(seen, [(false, true), (true, true), (false, true), (false, false)]);
}

#[test]
fn the_audit_log_the_history_and_a_store_go_on_with_no_false_alarm() {
    let first = User::new();
    first.write("p.json", r#"[["AC_sleep", [0]]]"#);
    say(&first, &["job", "add", "tick", "p.json", "--every", "9000"]);

    let home = || {
        let user = User::new();
        user.write("jobs.json", first.read("jobs.json"));
        user
    };
    at_each_point(home, &["job", "run", "tick"], |user| {
        say(user, &["audit", "verify"]);
        say(user, &["job", "run", "tick"]);
        assert!(!say(user, &["audit", "verify"]).contains("empty") && say(user, &["job", "history"]).contains(" ok"));
        assert_tidy(user);
    });

    at_each_point(formats::first_home, &["usb", "allow", "1234:5678"], |user| {
        assert!(user.read("usb.json").contains("0627:0001"));
        say(user, &["usb", "forget", "0781:5581"]);
        assert!(!say(user, &["audit", "verify"]).contains("empty"));
        assert_tidy(user);
    });
}
