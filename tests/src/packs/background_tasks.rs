//! Watchers, schedules and integrity monitors, which a plan starts and which outlast it.

use super::*;

#[test]
fn a_viewers_watcher_schedule_and_monitor_outlast_its_plan_and_the_owner_can_end_them() {
    let host = Host::headless(&["--allow", "plans,files,clipboard"]);
    let user = User::new();
    let note = json!([["FA_create_file", ["${note}", "${changed} "]]]);
    user.check_on(&host, json!([
        ["FA_create_file", ["in/kept", "1"]], null,
        ["FA_write_manifest", ["in", "in.json"]], "*",
        ["AC_set_var", ["note", "seen.txt"]], "*",
        ["FA_watch_start", ["inbox", "in", note]], {"name": "inbox", "running": true, "events": ["created", "modified"], "actions": 1},
        ["FA_watch_start", ["inbox", "in", note]], fails("there is a watcher `inbox` already"),
        ["FA_watch_start", ["gone", "in", [["FA_create_file", ["gone.txt", "${changed} "]]], "deleted"]], "*",
        ["FA_schedule_add", ["tick", "* * * * * *", [["FA_create_file", ["ticks/${uuid}"]]]]], {"cron": "* * * * * *"},
        ["FA_schedule_add", ["never", "0 0 31 2 *", note]], fails("never comes"),
        ["FA_schedule_add", ["spy", "* * * * *", [["AC_try", {"body": [["AC_clipboard_get"]]}]]]], fails("only for a caller with `shell`"),
        ["FA_integrity_watch_start", ["guard", "in", "in.json", 0.2, [["FA_create_file", ["drift.txt", "${drift.missing.0} "]]]]], "*",
    ]));

    host.owner.write("files/in/new", "2");
    eventually(|| host.owner.read("files/seen.txt"), "['in/new'] ");

    host.owner.sh("rm files/in/kept");
    eventually(
        || host.owner.read("files/gone.txt") + &host.owner.read("files/drift.txt"),
        "['in/kept'] kept ",
    );
    let is_drift_logged = || {
        host.cli(&["job", "history", "monitor:guard"])
            .contains("in has changed: missing [\"kept\"]")
    };
    eventually(is_drift_logged, true);
    eventually(|| host.file("ticks").read_dir().map_or(0, Iterator::count) >= 2, true);
    assert!(host.cli(&["job", "list"]).contains("schedule:tick"));

    host.cli(&["job", "remove", "schedule:tick"]);
    user.check_on(
        &host,
        json!([
            ["FA_schedule_list"], [],
            ["FA_schedule_remove", ["tick"]], fails("there is no schedule `tick`"),
            ["FA_schedule_add", ["later", "0 0 1 1 *", note]], "*",
            ["FA_schedule_remove_all"], [{"name": "later"}],
            ["FA_integrity_status"], [{"name": "guard", "running": true}],
            ["FA_integrity_watch_stop", ["guard"]], {"drift": {"missing": ["kept"], "extra": ["new"]}},
            ["FA_watch_stop", ["inbox"]], {"running": false, "runs": 1},
            ["FA_watch_stop_all"], [{"name": "gone"}],
            ["FA_watch_list"], [],
        ]),
    );
}

#[test]
fn a_watcher_reports_a_missing_folder_and_continues_when_it_is_back() {
    let host = Host::headless(&["--allow", "plans,files"]);
    let user = User::new();
    let archive = json!([["FA_rename_dir", ["in", "done-${uuid}"]]]);
    #[rustfmt::skip]
    user.check_on(
        &host,
        json!([
            ["FA_create_dir", ["in"]], true,
            ["FA_watch_start", ["inbox", "in", archive]], "*",
        ]),
    );

    let status = || {
        let status = &user
            .run_plan(&host.address, json!([["FA_watch_list"]]), &[])
            .step_values()[0][0];
        let is_reported = status["last_error"]
            .as_str()
            .is_some_and(|reason| reason.contains("has been moved or deleted"));
        json!([status["runs"], status["running"], is_reported])
    };

    for runs in 1..=2 {
        host.owner.write("files/in/new", "1");
        eventually(status, json!([runs, false, true]));
    }

    assert!(host.cli(&["job", "list"]).contains("not running"));
    assert!(
        host.cli(&["job", "history", "watcher:inbox"])
            .contains("has been moved or deleted")
    );

    host.owner.sh("mkdir files/in");
    eventually(status, json!([2, true, false]));
}
