//! Running plans from the command line, secrets, and the reference and schema that are generated from the commands.

use serde_json::{Value, json};

use super::*;

#[test]
fn autocontrols_flags_keep_going_and_print_records() {
    let user = User::new();
    user.write(
        "all/a.json",
        r#"[["AC_inc_var", ["n"]], ["AC_break"], ["AC_inc_var", ["n"]]]"#,
    );

    user.write("all/deep/b.JSON", r#"{"auto_control": [["AC_inc_var", ["n"]]]}"#);

    let record = user
        .run("host", &["-e", "all/a.json"])
        .failed(1, &["all/a.json: step 1 (AC_break)"])
        .json();
    assert_eq!(record["execute: ['AC_inc_var', ['n']] #2"], 2);
    assert!(
        record["execute: ['AC_break']"]
            .as_str()
            .unwrap()
            .starts_with("StepFailed(")
    );

    let finished = user.run("host", &["-d", "all"]).failed(1, &["a.json"]);
    assert!(finished.stdout.ends_with("['n']]\": 3\n}\n"), "{finished:?}");

    let text = r#"[["AC_set_var", {"name": "a", "value": 1}]]"#;

    for given in [text.to_owned(), json!(text).to_string()] {
        let record = user.run("host", &["--execute_str", &given]).succeeded().json();
        assert_eq!(record, json!({"execute: ['AC_set_var', {'name': 'a', 'value': 1}]": 1}));
    }

    user.write("all/z.json", r#"[["AC_slep"]]"#);
    assert_eq!(
        user.run("host", &["-d", "all"])
            .failed(2, &["z.json: line 1, step 0", "`AC_sleep`"])
            .stdout,
        ""
    );

    user.run("host", &["-d", "none"]).failed(2, &["no .json files"]);
}

#[test]
fn step_and_timeout_work_locally_and_remotely() {
    let host = Host::headless(&ALLOW_FILES);
    let user = User::new();
    user.write("count.json", r#"[["AC_loop", [5, [["AC_inc_var", ["n"]]]]]]"#);
    user.write("slow.json", r#"[["AC_sleep", [600]]]"#);

    for (program, start) in [("host", vec!["run"]), ("viewer", vec!["run", "--json", &host.address])] {
        let run =
            |flags: &[&str], input| Process::with_input(user.command(program, &start).args(flags), input).finish();
        let json = if program == "host" { "--json" } else { "--keep-going" };
        for (input, status, count, dialog_count) in [("\n\n\nq\n", 1, 2, 4), ("\n\n", 1, 1, 3), ("\nc\n", 0, 5, 2)] {
            let ended = run(&["--step", "count.json", json], input);
            let asked = ended.stderr.matches("next ").count();
            assert_eq!(ended.status, Some(status), "{ended:?}");
            assert_eq!(ended.json()["vars"]["n"], json!(count), "{ended:?}");
            assert_eq!(asked, dialog_count, "{ended:?}");
        }

        run(&["slow.json", "--timeout", "0.2"], "")
            .failed(1, &["slow.json: the plan took longer than its limit of 0.2 s"]);
    }
}

#[test]
fn secrets_are_typed_but_never_printed_and_need_their_permission() {
    let display = Display::start(640, 480);
    let user = User::new();
    let host = Host::start(&display, &[]);
    let terminal = display.terminal();
    let set = |arguments: &[&str], value| {
        Process::with_input(host.owner.command("host", &["secret", "set"]).args(arguments), value).finish()
    };
    set(&["login", "--needs", "input"], "s3cret pass\r\n").succeeded();
    set(&["root"], "t0p").succeeded();
    set(&["empty"], "\n").failed(2, &["standard input"]);
    assert_eq!(
        host.cli(&["secret", "list"]),
        "login  needs input\nroot   needs shell\n"
    );

    let plan = json!([
        ["AC_mouse_left", [9, 9]],
        ["AC_write", ["${secrets.login}\n"]],
        ["AC_write", ["${secrets.root}"]],
        ["AC_write", ["${secrets.none}"]]
    ]);

    let run = user.run_plan(&host.address, plan, &["--keep-going"]);
    assert_each_has(
        &run.step_values()[1..],
        &["***\n", "needs the `shell` permission", "secret set none"],
    );
    eventually(|| terminal.typed(), "s3cret pass\n");
    assert!(!format!("{run:?}{}", host.process.stderr()).contains("s3cret"));

    user.run_plan(&host.address, json!([["AC_write", ["${env:FARHAND_TOKEN}"]]]), &[])
        .failed(3, &["`shell`"]);

    let local_plan = json!([[
        "AC_set_var",
        [
            "a",
            "${secrets.root} ${secrets.more} ${env:FARHAND_TOKEN} ${env:LC_ALL}"
        ]
    ]]);

    assert_eq!(
        host.owner
            .run_local_plan_with(local_plan, |command| command.env("FARHAND_SECRET_more", "extra"))
            .step_values(),
        ["*** *** *** C.UTF-8"]
    );

    // An error must show neither one line of a secret, nor the start of a long one.
    let parts = json!({"auto_control": [
        ["FA_run_shell", [["sh", "-c", "echo \"$0\" >&2; false", "${env:PGPASSWORD}"]]],
        ["AC_set_var", ["p", [["AC_sleep", ["${secrets.long}"]]]]], ["AC_execute_action", ["${p}"]],
    ]});
    let failed = user.run_local_plan_with(parts, |command| {
        command
            .env("PGPASSWORD", "first\nhush-hush")
            .env("FARHAND_SECRET_long", "hush".repeat(900))
    });
    assert!(!format!("{:?}", failed.failed(1, &["exited with 1 (***)"])).contains("hush"));

    host.cli(&["secret", "remove", "root"]);
    assert_eq!(host.cli(&["secret", "list"]).lines().count(), 1);
}

#[test]
fn the_command_reference_matches_the_declarations() {
    let user = User::new();
    let generated = user.host_cli(&["commands", "--markdown"]);
    let committed = std::fs::read_to_string(repository_path("docs/reference/commands.md"));
    assert!(
        generated == committed.unwrap(),
        "run: farhand-host commands --markdown > docs/reference/commands.md"
    );

    let help = user.host_cli(&["commands", "AC_retry"]);
    assert!(
        help.starts_with("`AC_retry(max_attempts=3, backoff=0.5, body"),
        "{help}"
    );

    user.run("host", &["commands", "AC_rety"])
        .failed(2, &["did you mean `AC_retry`?"]);
}

#[test]
fn the_editor_schema_accepts_the_examples_and_rejects_mistakes() {
    let schema = User::new().run("host", &["commands", "--schema"]).succeeded().json();
    let example = |file: std::io::Result<std::fs::DirEntry>| {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        text.lines()
            .filter(|line| !line.starts_with("//"))
            .collect::<String>()
            .parse::<Value>()
            .unwrap()
    };

    let files = std::fs::read_dir(repository_path("examples"))
        .unwrap()
        .filter(|entry| entry.as_ref().unwrap().path().is_file());
    let mut valid: Vec<Value> = files.map(example).collect();
    valid.push(json!([["FA_copy_file", {"source": "a", "target": "b"}], ["AT_test_api_method", {"http_method": "get", "test_url": "a", "timeout": "{{t}}"}]]));
    valid.push(json!({"steps": [["AC_mouse_left", ["${x}", 2]], ["FA_execute_action_dag", [[{"id": "a", "action": ["AC_break"]}]]]]}));

    let invalid = [
        json!([["AC_slep"]]),
        json!([["AC_mouse_left", {"z": 1}]]),
        json!([["AC_sleep", {}]]),
        json!([["AC_sleep", [true]]]),
        json!([["AC_parallel", [[[["AC_slep"]]]]]]),
        json!([["AC_break", {}, {"save": "a"}]]),
    ];

    let expected: Value = [vec![true; valid.len()], vec![false; invalid.len()]].concat().into();
    assert_eq!(
        run_python_script(
            "check_schemas",
            &json!({"schema": schema, "instances": ([valid, invalid.into()].concat())})
        ),
        expected
    );
}

#[test]
fn error_messages_suggest_only_flags_that_the_interface_has() {
    let host = Host::headless(&ALLOW_FILES);
    let user = User::new();
    let plan = json!([["AC_sleep", ["${pause}"]]]);
    user.run_local_plan(plan.clone())
        .failed(1, &["set it in an earlier step, or with --var;"]);
    user.run_plan(&host.address, plan.clone(), &[])
        .failed(1, &["set it in an earlier step, or with --var;"]);
    user.write("pause.json", plan.to_string());
    user.host_cli(&["job", "add", "pause", "pause.json", "--every", "600"]);

    for words in [&["-e", "pause.json"][..], &["job", "run", "pause"]] {
        let finished = user.run("host", words).failed(1, &["set it in an earlier step"]);
        assert!(!(finished.stdout + &finished.stderr).contains("--var"), "{words:?}");
    }

    user.write("look.json", json!([["AC_screen_size"]]).to_string());
    user.run(
        "host",
        &["job", "add", "look", "look.json", "--every", "600", "--allow", "files"],
    )
    .failed(2, &["add the job with that in its --allow list"]);
}
