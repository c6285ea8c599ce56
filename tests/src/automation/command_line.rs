//! Flags, secrets, and what is generated from the commands' declarations.

use serde_json::{Value, json};

use super::*;

#[test]
fn autocontrol_s_flags_keep_going_and_print_records() {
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

    assert!(
        user.run("host", &["-d", "all"])
            .failed(1, &["a.json"])
            .stdout
            .ends_with("['n']]\": 3\n}\n")
    );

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
fn steps_are_taken_one_at_a_time_and_within_a_time_limit_here_and_afar() {
    let host = Host::headless(&FEW);
    let user = User::new();
    user.write("count.json", r#"[["AC_loop", [5, [["AC_inc_var", ["n"]]]]]]"#);
    user.write("slow.json", r#"[["AC_sleep", [600]]]"#);
    for (program, start) in [("host", vec!["run"]), ("viewer", vec!["run", "--json", &host.address])] {
        let run =
            |flags: &[&str], input| Process::with_input(user.command(program, &start).args(flags), input).finish();
        let json = if program == "host" { "--json" } else { "--keep-going" };
        for (input, status, count, questions) in [("\n\n\nq\n", 1, 2, 4), ("\n\n", 1, 1, 3), ("\nc\n", 0, 5, 2)] {
            let ended = run(&["--step", "count.json", json], input);
            let asked = ended.stderr.matches("next ").count();
            assert_eq!(
                (ended.status, &ended.json()["vars"]["n"], asked),
                (Some(status), &json!(count), questions),
                "{ended:?}"
            );
        }

        run(&["slow.json", "--timeout", "0.2"], "")
            .failed(1, &["slow.json: the plan took longer than its limit of 0.2 s"]);
    }
}

#[test]
fn secrets_are_typed_but_never_shown_and_only_for_those_who_may() {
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
        host.order(&["secret", "list"]),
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
        &run.values()[1..],
        &["***\n", "needs the `shell` permission", "secret set none"],
    );

    eventually(|| terminal.typed(), "s3cret pass\n");
    assert!(!format!("{run:?}{}", host.process.stderr()).contains("s3cret"));
    user.run_plan(&host.address, json!([["AC_write", ["${env:FARHAND_TOKEN}"]]]), &[])
        .failed(3, &["`shell`"]);

    let here = json!([[
        "AC_set_var",
        [
            "a",
            "${secrets.root} ${secrets.more} ${env:FARHAND_TOKEN} ${env:LC_ALL}"
        ]
    ]]);

    assert_eq!(
        host.owner
            .run_here(here, |it| it.env("FARHAND_SECRET_more", "extra"))
            .values(),
        ["*** *** *** C.UTF-8"]
    );

    // Neither a line of one, nor the start of a long one.
    let parts = json!({"auto_control": [
        ["FA_run_shell", [["sh", "-c", "echo \"$0\" >&2; false", "${env:PGPASSWORD}"]]],
        ["AC_set_var", ["p", [["AC_sleep", ["${secrets.long}"]]]]], ["AC_execute_action", ["${p}"]],
    ]});
    let told = user.run_here(parts, |it| {
        it.env("PGPASSWORD", "first\nhush-hush")
            .env("FARHAND_SECRET_long", "hush".repeat(900))
    });
    assert!(!format!("{:?}", told.failed(1, &["exited with 1 (***)"])).contains("hush"));
    host.order(&["secret", "remove", "root"]);
    assert_eq!(host.order(&["secret", "list"]).lines().count(), 1);
}

#[test]
fn the_reference_is_what_the_declarations_give() {
    let user = User::new();
    let made = user.run("host", &["commands", "--markdown"]).succeeded().stdout;
    let kept = std::fs::read_to_string(repository("docs/commands.md"));
    assert!(
        made == kept.unwrap(),
        "run: farhand-host commands --markdown > docs/commands.md"
    );

    assert!(
        user.run("host", &["commands", "AC_retry"])
            .succeeded()
            .stdout
            .starts_with("`AC_retry(max_attempts=3, backoff=0.5, body")
    );

    user.run("host", &["commands", "AC_rety"])
        .failed(2, &["did you mean `AC_retry`?"]);
}

#[test]
fn the_schema_for_editors_takes_the_examples_and_finds_mistakes() {
    let schema = User::new().run("host", &["commands", "--schema"]).succeeded().json();
    let example = |file: std::io::Result<std::fs::DirEntry>| {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        text.lines()
            .filter(|line| !line.starts_with("//"))
            .collect::<String>()
            .parse::<Value>()
            .unwrap()
    };

    let files = std::fs::read_dir(repository("examples"))
        .unwrap()
        .filter(|it| it.as_ref().unwrap().path().is_file());
    let mut right: Vec<Value> = files.map(example).collect();
    right.push(json!([["FA_copy_file", {"source": "a", "target": "b"}], ["AT_test_api_method", {"http_method": "get", "test_url": "a", "timeout": "{{t}}"}]]));
    right.push(json!({"steps": [["AC_mouse_left", ["${x}", 2]], ["FA_execute_action_dag", [[{"id": "a", "action": ["AC_break"]}]]]]}));

    let wrong = [
        json!([["AC_slep"]]),
        json!([["AC_mouse_left", {"z": 1}]]),
        json!([["AC_sleep", {}]]),
        json!([["AC_sleep", [true]]]),
        json!([["AC_parallel", [[[["AC_slep"]]]]]]),
        json!([["AC_break", {}, {"save": "a"}]]),
    ];

    let expected: Value = right.iter().map(|_| true).chain(wrong.iter().map(|_| false)).collect();
    assert_eq!(
        script(
            "check_schemas",
            &json!({"schema": schema, "instances": ([right, wrong.into()].concat())})
        ),
        expected
    );
}

#[test]
fn advice_names_only_the_flags_that_a_way_in_has() {
    let host = Host::headless(&FEW);
    let user = User::new();
    let plan = json!([["AC_sleep", ["${pause}"]]]);
    user.run_here(plan.clone(), |it| it)
        .failed(1, &["set it in an earlier step, or with --var;"]);
    user.run_plan(&host.address, plan.clone(), &[])
        .failed(1, &["set it in an earlier step, or with --var;"]);
    user.write("pause.json", plan.to_string());
    user.run("host", &["job", "add", "pause", "pause.json", "--every", "600"])
        .succeeded();
    for words in [&["-e", "pause.json"][..], &["job", "run", "pause"]] {
        let ran = user.run("host", words).failed(1, &["set it in an earlier step"]);
        assert!(!(ran.stdout + &ran.stderr).contains("--var"), "{words:?}");
    }

    user.write("look.json", json!([["AC_screen_size"]]).to_string());
    user.run(
        "host",
        &["job", "add", "look", "look.json", "--every", "600", "--allow", "files"],
    )
    .failed(2, &["add the job with that in its --allow list"]);
}
