//! Jobs: plans that the host starts on a schedule or on a trigger.

use serde_json::{Value, json};

use super::*;

/// Adds a job that appends its name, as a line, to the file `run_count`.
fn add_logging_job(owner: &User, name: &str, flags: &[&str]) {
    owner.write(
        "note.json",
        json!([["FA_run_shell", [["sh", "-c", "echo $0 >> runs", "${name}"]]]]).to_string(),
    );

    let variable = format!("name={name}");
    owner.host_cli(&[&["job", "add", name, "note.json", "--var", &variable], flags].concat());
}

fn run_count(owner: &User, name: &str) -> usize {
    owner.read("runs").lines().filter(|line| *line == name).count()
}

fn history(owner: &User, name: &str) -> Vec<Value> {
    owner
        .run("host", &["job", "history", name, "--json"])
        .succeeded()
        .json()
        .as_array()
        .unwrap()
        .clone()
}

#[test]
fn scheduled_jobs_survive_a_crash_and_never_overlap() {
    let Host { mut process, owner, .. } = Host::headless(&ALLOW_FILES);
    owner.write("slow.json", r#"[["AC_sleep", [0.3]]]"#);
    owner.write("stuck.json", r#"[["AC_sleep", [600]]]"#);
    owner.host_cli(&["job", "add", "slow", "slow.json", "--every", "0.05"]);

    owner.host_cli(&["job", "add", "stuck", "stuck.json", "--every", "0.05"]);

    add_logging_job(&owner, "cron", &["--cron", "* * * * * *", "--timezone", "Asia/Taipei"]);
    add_logging_job(&owner, "once", &["--every", "0.05", "--once"]);
    add_logging_job(&owner, "daily", &["--every", "86400"]);
    wait_until("some runs", || {
        run_count(&owner, "cron") >= 2 && history(&owner, "slow").len() >= 3 && history(&owner, "stuck").len() == 1
    });

    eventually(
        || owner.run("host", &["job", "list"]).stdout.matches("paused").count(),
        1,
    );

    owner
        .run("host", &["job", "run", "stuck"])
        .failed(1, &["running already"]);

    for pair in history(&owner, "slow").windows(2) {
        assert!(pair[1]["finished_at"].as_f64().unwrap() <= pair[0]["started_at"].as_f64().unwrap());
    }

    process.signal(rustix::process::Signal::KILL);
    process.finish();

    let before = run_count(&owner, "cron");
    let host = Host::with(owner, |command| {
        command
            .args(["--listen", "127.0.0.1:0"])
            .args(ALLOW_FILES)
            .current_dir("/")
    });
    wait_until("more runs", || {
        run_count(&host.owner, "cron") >= before + 2 && history(&host.owner, "stuck").len() == 2
    });

    host.cli(&["job", "pause", "stuck"]);

    let cause = |run: &Value| {
        let error = run["error_text"].as_str().unwrap_or("");
        error.rsplit(": ").next().unwrap().to_owned()
    };
    let errors = || history(&host.owner, "stuck").iter().map(cause).collect::<Vec<_>>();

    eventually(errors, ["the plan was cancelled", "the host stopped while it ran"]);

    host.cli(&["job", "run", "daily"]);
    assert_eq!(run_count(&host.owner, "once"), 1);
    assert_eq!(run_count(&host.owner, "daily"), 1);
}

#[test]
fn each_trigger_starts_its_job_once_per_event() {
    let display = Display::start(640, 480);
    let host = Host::start(&display, &[]);
    let owner = &host.owner;
    display.paint_photo((0, 0, 50, 50), 3);
    owner
        .run_local_plan_with(json!([["AC_screenshot", ["icon.png", [0, 0, 50, 50]]]]), |command| {
            command.env("DISPLAY", &display.name)
        })
        .succeeded();

    display.paint((0, 0, 50, 50), |_, _| 0);
    owner.write("watched/old", "");
    add_logging_job(owner, "hotkey", &["--hotkey", "Ctrl+Alt+K"]);
    add_logging_job(owner, "image", &["--image", "icon.png", "--threshold", "0.99"]);
    add_logging_job(owner, "window", &["--window", "${odd} title"]);
    add_logging_job(owner, "pixel", &["--pixel", "600,400,#ff8000", "--tolerance", "2"]);
    add_logging_job(owner, "file", &["--file", "watched"]);
    host.process.wait_for_output("hotkey Ctrl+Alt+K is ready");
    host.process.wait_for_output("is being watched");

    let counts = || ["hotkey", "image", "window", "pixel", "file"].map(|name| run_count(owner, name));
    display.xdotool(&["key", "ctrl+k", "Num_Lock", "ctrl+alt+k"]);
    display.paint_photo((300, 300, 50, 50), 3);
    display.paint((600, 400, 1, 1), |_, _| 0xfe_8100);

    let _window = Process::start(
        display
            .command("xterm")
            .args(["-T", "an ${odd} title", "-geometry", "5x2+0+0"]),
    );
    owner.write("watched/new", "1");
    eventually(counts, [1; 5]);

    for round in 2..=3 {
        owner.write("watched/new", "2");
        eventually(|| run_count(owner, "file"), round);
    }

    assert_eq!(counts(), [1, 1, 1, 1, 3]);
    assert_eq!(history(owner, "hotkey")[0]["source_type"], "hotkey");
}

#[test]
fn a_failed_run_leaves_a_screenshot_and_a_job_gains_no_permission() {
    let display = Display::start(320, 240);
    let user = User::new();
    let host = Host::start(&display, &[]);
    display.paint_photo((0, 0, 320, 240), 5);

    let needs_shell = r#"[["AC_shell_command", ["touch gained"]]]"#;
    let harmless = r#"[["AC_sleep", [0]]]"#;

    for (name, plan, flags) in [
        ("narrow", "narrow.json", &["--allow", "view"][..]),
        ("shared", "files/shared.json", &[]),
    ] {
        host.owner.write(plan, harmless);
        host.cli(&[&["job", "add", name, plan, "--every", "0.1"], flags].concat());
        host.owner.write(plan, needs_shell);

        let is_refused = |run: &Value| {
            run["error_text"]
                .as_str()
                .is_some_and(|reason| reason.contains("needs the `shell` permission"))
        };
        let failed = wait_for("a failure", || history(&host.owner, name).into_iter().find(is_refused));
        host.cli(&["job", "remove", name]);
        host.cli(&["job", "screenshot", &failed["id"].to_string(), "then.png"]);
        assert_eq!(
            Image::from_png(&host.owner.path("then.png")).differences(&display.capture()),
            0
        );
    }

    assert!(!host.owner.path("gained").exists());

    let listed = user
        .run_plan(
            &host.address,
            json!([
                ["AC_history_list", [1, "scheduler"]],
                ["AC_history_list", [9, "hotkey"]]
            ]),
            &[],
        )
        .step_values();

    assert_eq!(listed[0][0]["source_id"], "shared");
    assert_eq!(listed[1], json!([]));

    user.run_plan(&host.address, json!([["AC_history_clear"]]), &[])
        .failed(3, &["`shell`"]);

    let cleared = host.owner.run_local_plan(json!([["AC_history_clear"]])).step_values();
    assert!(cleared[0].as_u64() >= Some(2));
}

#[test]
fn a_job_that_could_never_run_is_not_added() {
    let host = Host::headless(&ALLOW_SHELL);
    host.owner.write("plan.json", r#"[["AC_write", ["a"]]]"#);

    for (flags, phrase) in [
        (&["--cron", "61 * * * *"][..], "no cron expression"),
        (&["--cron", "0 0 31 2 *"], "never comes"),
        (&["--cron", "* * * * *", "--timezone", "Mars/Base"], "no time zone"),
        (&["--hotkey", "ctrl+hyper"], "is no key"),
        (&["--image", "none.png"], "no file"),
        (&["--file", "no/such"], "no folder"),
        (&["--every", "1", "--timezone", "UTC"], "--cron"),
        (&["--every", "1", "--threshold", "0.8"], "--image"),
        (&["--window", "a", "--tolerance", "0"], "--pixel"),
        (&["--every", "1e30"], "seconds"),
        (&["--every", "1", "--allow", "view"], "`input`"),
    ] {
        let run = host
            .owner
            .run("host", &[&["job", "add", "a", "plan.json"], flags].concat());
        assert_eq!(run.status, Some(2), "{run:?}");
        assert!(run.stderr.contains(phrase), "{run:?}");
    }

    assert_eq!(host.cli(&["job", "list"]).lines().count(), 1);
}

#[test]
fn a_job_sees_what_a_viewer_sends_but_does_not_run_it() {
    let host = Host::headless(&ALLOW_FILES);
    let user = User::new();
    host.owner.write("files/inbox/old", "");

    let plan = json!([
        ["FA_run_shell", [["sh", "-c", "echo \"$0\" >> runs", "got ${changed}"]]],
        ["AC_execute_files", [["files/inbox/task.json"]]]
    ]);
    host.owner.write("outer.json", plan.to_string());
    host.cli(&["job", "add", "outer", "outer.json", "--file", "files/inbox"]);
    host.process.wait_for_output("is being watched");
    user.write("task.json", r#"[["FA_run_shell", ["touch gained"]]]"#);
    user.run("viewer", &["send", &host.address, "task.json", "--to", "inbox"])
        .succeeded();
    host.process.wait_for_output("viewers can change");

    let seen = host.owner.read("runs");
    assert!(seen.contains("task.json"), "{seen}");
    assert!(!seen.contains(".farhand-"), "{seen}");
    assert!(!host.owner.path("gained").exists(), "{seen}");
}

#[test]
fn a_viewers_plan_adds_a_job_that_outlasts_it_and_another_removes_it() {
    let host = Host::headless(&ALLOW_SHELL);
    host.owner
        .write("files/note.json", json!([["FA_run_shell", [["true"]]]]).to_string());
    let user = User::new();
    let run = |plan| user.run_plan(&host.address, plan, &["--keep-going"]).step_values();

    let values = run(json!([
        ["AC_job_add", {"name": "note", "plan": "note.json"}],
        ["AC_job_add", {"name": "note", "plan": "note.json", "every": 1, "allow": "files"}],
        ["AC_job_add", {"name": "note", "plan": "note.json", "every": 1, "allow": "shell,usb"}],
        ["AC_job_add", {"name": "note", "plan": "note.json", "every": 0.1}],
        ["AC_job_add", {"name": "note", "plan": "note.json", "cron": "0 8 * * *"}],
        ["AC_job_list"],
    ]));

    assert_each_has(
        &values,
        &[
            "not clear when",
            "`shell`",
            "`usb`",
            r#""host_running":true"#,
            "already",
            r#""name":"note""#,
        ],
    );
    eventually(
        || history(&host.owner, "note").iter().any(|run| run["status"] == "ok"),
        true,
    );
    assert_eq!(
        run(json!([["AC_job_remove", ["note"]], ["AC_job_remove", ["note"]]])),
        [true, false]
    );
    assert!(!host.cli(&["job", "list"]).contains("note"));
}
