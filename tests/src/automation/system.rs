//! Plan commands that run programs, include other plans, and write reports.

use std::process::Command;

use serde_json::{Value, json};

use super::*;

#[test]
fn programs_get_literal_arguments_and_none_of_the_hosts_secrets() {
    let user = User::new();
    user.write("tool", "#!/bin/sh\necho started > tool.txt");
    Command::new("chmod").arg("+x").arg(user.path("tool")).status().unwrap();

    let plan = json!([
        ["AC_shell_command", ["touch 'a b' $HOME;"]], ["AC_shell_command", {"command": ["touch", 12]}], ["AC_execute_process", ["tool"]],
        ["FA_run_shell", {"argv": ["sh", "-c", "echo $A$FARHAND_TOKEN; echo e >&2; exit 3"], "env": {"A": 1}, "check": false}],
        ["FA_run_shell", [["sh", "-c", "echo why >&2; false"]]], ["FA_run_shell", {"command": "yes"}],
        ["FA_run_shell", [["sh", "-c", "sleep 600 & echo $! > child; wait"], 2]], ["AC_shell_command", ["no-such-program"]],
    ]);

    let values = user.run_local_plan(json!({"auto_control": plan})).step_values();
    assert_eq!(
        json!(values[..4]),
        json!([null, null, null, {"returncode": 3, "stdout": "1\n", "stderr": "e\n"}])
    );
    assert_each_has(
        &values[4..],
        &[
            "exited with 1 (why)",
            "limit of 4 MiB",
            "limit of 2 s",
            "cannot start no-such-program",
        ],
    );
    eventually(
        || ["a b", "$HOME;", "12", "tool.txt"].map(|name| user.path(name).exists()),
        [true; 4],
    );
    eventually(|| is_running(&user.read("child")), false);

    let host = Host::headless(&ALLOW_FILES);
    user.run_plan(&host.address, json!([["AC_shell_command", ["true"]]]), &[])
        .failed(3, &["`shell`"]);
}

#[test]
fn an_included_plan_has_only_its_callers_permissions() {
    let host = Host::headless(&ALLOW_FILES);
    let user = User::new();
    host.owner
        .write("files/count.json", "\u{feff}// Counts\r\n[[\"AC_inc_var\", [\"n\"]],]");
    host.owner
        .write("files/bold.json", "[\n[\"AC_shell_command\", [\"touch gained\"]]]");
    host.owner.write("outside.json", "[[\"AC_inc_var\", [\"n\"]]]");

    let files = |names: &[&str]| json!(["AC_execute_files", [names]]);
    let plan = json!([
        files(&["count.json", "count.json"]),
        files(&["bold.json"]),
        files(&["../outside.json"])
    ]);
    let values = user.run_plan(&host.address, plan, &["--keep-going"]).step_values();
    assert_eq!(
        values[0],
        json!([{"execute: ['AC_inc_var', ['n']]": 1}, {"execute: ['AC_inc_var', ['n']]": 2}])
    );
    assert_each_has(
        &values[1..],
        &[
            "bold.json: line 2, step 1.file0.0 needs the `shell` permission",
            "within the host's files root",
        ],
    );
}

#[test]
fn reports_escape_special_characters() {
    const TEXT: &str = "<script>alert(1)</script> & \"quoted\" ]]> \u{1b}語";

    let user = User::new();
    let plan = json!({"auto_control": [
        ["AC_generate_json"], ["AC_set_record_enable"], ["AC_set_var", ["t", TEXT]], ["AC_inc_var", ["t"]], ["AC_set_record_enable", [false]],
        ["AC_generate_html_report"], ["AC_generate_json_report", ["j"]], ["AC_generate_xml_report", ["x"]], ["AC_generate_junit_report", ["u"]],
    ]});
    assert_each_has(&user.run_local_plan(plan).step_values()[..1], &["nothing to report"]);

    let successes = user.read("j_success.json").parse::<Value>().unwrap();
    let failures = user.read("j_failure.json").parse::<Value>().unwrap();
    let param = successes["Success_Test1"]["param"].as_str().unwrap();
    let exception = failures["Failure_Test1"]["exception"].as_str().unwrap();
    assert_eq!(param.parse::<Value>().unwrap()["value"].as_str(), Some(TEXT));
    assert_eq!(failures["Failure_Test1"]["function_name"], "AC_inc_var");

    let xpath = |file: &str, path: &str| {
        let mut xmllint = Command::new("xmllint");
        if file.ends_with("html") {
            xmllint.arg("--html");
        }
        xmllint
            .args(["--xpath", &format!("string({path})")])
            .arg(user.path(file));

        Process::run(&mut xmllint).succeeded().stdout.trim_end().to_owned()
    };

    assert_eq!(xpath("x_success.xml", "/xml_data/Success_Test1/param"), param);
    assert_eq!(xpath("x_failure.xml", "/xml_data/Failure_Test1/exception"), exception);
    assert_eq!(xpath("u.xml", "//testcase[2]/failure/@message"), exception);
    assert_eq!(xpath("u.xml", "//testsuite/@failures"), "1");
    assert_eq!(xpath("default_name.html", "//tr[2]/td[3]"), param);
    assert_eq!(xpath("default_name.html", "count(//script)"), "0");
}

#[test]
fn a_new_project_runs_and_is_never_overwritten() {
    let display = Display::start(100, 100);
    let user = User::new();
    user.host_cli(&["-c", "work"]);
    Process::run(user.command("host", &["-d", "work"]).env("DISPLAY", &display.name)).succeeded();

    assert!(user.read("work/AutoControl/report.html").contains("AC_screen_size"));

    user.write("work/Mine/keyword/keyword1.json", "mine");
    user.run_local_plan(json!([["AC_create_project", ["work", "Mine"]]]))
        .succeeded();
    assert_eq!(user.read("work/Mine/keyword/keyword1.json"), "mine");
    assert!(user.path("work/Mine/executor/run_all.json").exists());
}
