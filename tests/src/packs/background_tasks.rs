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

    eventually(
        || {
            host.order(&["job", "history", "monitor:guard"])
                .contains("in has changed: missing [\"kept\"]")
        },
        true,
    );

    eventually(|| host.file("ticks").read_dir().map_or(0, Iterator::count) >= 2, true);
    assert!(host.order(&["job", "list"]).contains("schedule:tick"));
    host.order(&["job", "remove", "schedule:tick"]);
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
fn a_watcher_whose_folder_is_gone_says_so_and_goes_on_when_it_is_back() {
    let host = Host::headless(&["--allow", "plans,files"]);
    let user = User::new();
    let archive = json!([["FA_rename_dir", ["in", "done-${uuid}"]]]);
    user.check_on(
        &host,
        json!([
            ["FA_create_dir", ["in"]],
            true,
            ["FA_watch_start", ["inbox", "in", archive]],
            "*"
        ]),
    );

    let status = || {
        let status = &user.run_plan(&host.address, json!([["FA_watch_list"]]), &[]).values()[0][0];
        let is_told = status["last_error"]
            .as_str()
            .is_some_and(|why| why.contains("has been moved or deleted"));
        json!([status["runs"], status["running"], is_told])
    };

    for runs in 1..=2 {
        host.owner.write("files/in/new", "1");
        eventually(status, json!([runs, false, true]));
    }

    assert!(host.order(&["job", "list"]).contains("not running"));
    assert!(
        host.order(&["job", "history", "watcher:inbox"])
            .contains("has been moved or deleted")
    );

    host.owner.sh("mkdir files/in");
    eventually(status, json!([2, true, false]));
}
