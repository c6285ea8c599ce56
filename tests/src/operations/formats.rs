//! Stored files from earlier and later releases.
//!
//! `format-1/` is a home with each store in its first format. Never edit those files: every release must read them
//! completely. A new format gets its own folder.

use super::*;

/// The name and content of each file in `format-1/`.
fn fixtures() -> impl Iterator<Item = (String, String)> {
    let entries = std::fs::read_dir(repository_path("tests/src/operations/format-1")).unwrap();
    entries.map(|entry| {
        let entry = entry.unwrap();
        let content = std::fs::read_to_string(entry.path()).unwrap();
        (entry.file_name().into_string().unwrap(), content)
    })
}

pub fn format_1_home() -> User {
    let user = User::new();

    for (name, text) in fixtures() {
        match name.strip_suffix(".sql") {
            Some(database) => sql(&user, database, &text),
            None => user.write(&name, &text),
        }
    }
    user
}

#[test]
fn every_store_is_read_whole_in_its_first_format() {
    let user = format_1_home();

    for (arguments, phrases) in [
        (&["id"][..], &["346931348"][..]),
        (&["devices", "list"], &["6f37dce6381e  laptop  (view, plans)"]),
        (&["usb", "list"], &["0781:5581", "0627:0001"]),
        (&["secret", "list"], &["db  needs files"]),
        (
            &["job", "list"],
            &[
                "30 8 * * 1-5",
                "Europe/Berlin",
                "90",
                "ctrl+alt+k",
                "Alert",
                "/srv/plans/seen",
                "pix",
            ],
        ),
        (&["job", "history"], &["tick", "report", "no loop around this step"]),
        (&["audit", "verify"], &["whole, with 4 rows"]),
        (&["doctor", "--allow", "plans"], &["every store can be read"]),
    ] {
        let output = user.host_cli(arguments);
        assert_contains_all(&output, phrases);
    }

    let finished = user.run("viewer", &["tag", "list"]).succeeded();
    assert!(
        finished.stdout.contains("office  123456789  tls://192.0.2.7:9950"),
        "{finished:?}"
    );

    user.run("host", &["totp", "enable"]).failed(1, &["on already"]);

    user.write("a.json", r#"[{"name": "t", "steps": [["AC_sleep", [0]]]}]"#);
    user.write(
        "test-history.json",
        user.read("test-history.json")
            .replace("/srv/tests/", user.path("").to_str().unwrap()),
    );

    user.host_cli(&["test", "a.json"]);
    assert!(user.host_cli(&["test", "a.json", "--history"]).contains("X.f.    3/4"));

    // A store that is read and saved again loses nothing.
    for arguments in [
        ["job", "pause", "win"],
        ["job", "resume", "win"],
        ["usb", "deny", "0627:0001"],
    ] {
        user.host_cli(&arguments);
    }

    for (name, text) in fixtures().filter(|(name, _)| ["jobs.json", "usb.json"].contains(&name.as_str())) {
        let [now, then] = [user.read(&name), text].map(|text| serde_json::from_str::<Value>(&text).unwrap());
        assert_eq!(now, then);
    }

    let host = Host::with(user, |command| {
        command.args(["--listen", "127.0.0.1:0", "--allow", "plans"])
    });
    let user = &host.owner;

    // Only the paired key gets past the time-based code, and only the pin lets the viewer use it.
    let plan = json!([["AC_history_list"]]);
    let runs = user
        .run_plan(&host.target("tls"), plan, &[])
        .succeeded()
        .step_values()
        .remove(0);
    assert!(
        runs.as_array().unwrap().iter().any(|run| run["source_id"] == "report"),
        "{runs}"
    );

    let secret =
        json!([["AC_if_var", {"name": "a", "op": "eq", "value": "${secrets.db}", "then": [["AC_inc_var", ["n"]]]}]]);
    assert_eq!(
        user.run_local_plan_with(secret, |command| command.args(["--var", "a=hunter2"]))
            .succeeded()
            .json()["vars"]["n"],
        1
    );

    user.host_cli(&["audit", "verify"]);
}

#[test]
fn a_store_from_a_later_release_is_refused_and_left_as_it_is() {
    let user = format_1_home();

    for (name, text) in fixtures() {
        match name.strip_suffix(".sql") {
            Some(name) => sql(&user, name, "PRAGMA user_version = 99"),
            None => user.write(&name, text.replacen("\"version\": 1", "\"version\": 99", 1)),
        }
    }

    user.run("host", &["id"])
        .failed(1, &["host-key.json", "later release (format 99)"]);
    user.write("host-key.json", user.read("host-key.json").replacen("99", "1", 1));
    user.write(".lock", "");

    let before = files(&user);

    for (program, arguments, name) in [
        ("host", &["devices", "revoke", "laptop"][..], "devices.json"),
        ("host", &["usb", "allow", "1234:5678"], "usb.json"),
        ("host", &["secret", "remove", "db"], "secrets.json"),
        ("host", &["totp", "disable"], "totp.json"),
        ("host", &["job", "remove", "tick"], "jobs.json"),
        ("host", &["audit", "verify"], "audit.db"),
        ("viewer", &["tag", "add", "a", "123456789"], "tags.json"),
        ("viewer", &["forget", "192.0.2.7"], "known-hosts.json"),
    ] {
        user.run(program, arguments)
            .failed(1, &[name, "later release (format 99); update Farhand"]);
    }

    assert!(files(&user) == before);

    std::fs::remove_file(user.path("jobs.json")).unwrap();
    user.run("host", &["job", "history"])
        .failed(1, &["run_history.sqlite", "later release (format 99)"]);
}
