//! Test suites: their formats, hooks, mocks, validation and reports.

use super::*;

/// Each test's result, as `VERDICT NAME`.
pub fn verdicts(finished: &Finished) -> Vec<String> {
    let describe = |test: &Value| {
        let verdict = test["verdict"].as_str().unwrap();
        let name = test["name"].as_str().unwrap();
        format!("{verdict} {name}")
    };

    finished.json()["tests"]
        .as_array()
        .unwrap()
        .iter()
        .map(describe)
        .collect()
}

fn test(user: &User, flags: &[&str]) -> Finished {
    user.run("host", &[&["test", "tests", "--json"], flags].concat())
}

#[test]
fn a_metabuilder_suite_has_rows_fixtures_mocks_and_expectations() {
    let user = User::new();
    let call = |target: &str, input: Value| json!({"type": "function_call", "target": target, "input": input});
    let echo = call("AC_set_var", json!(["x", "{{input}}"]));
    let equals = json!({"expectations": [{"type": "equals", "actual": "result", "expected": "{{expected}}"}]});
    let value = json!({"list": [1, "a"], "n": 2, "none": null});
    let true_expectations = json!([
        {"type": "deepEquals", "expected": value}, {"type": "strictEquals", "actual": "result.n", "expected": "2", "negate": true},
        {"type": "notEquals", "expected": 1}, {"type": "greaterThan", "actual": "result.n", "expected": 1},
        {"type": "lessThan", "actual": "result.list.length", "expected": 3}, {"type": "greaterThanOrEqual", "actual": "result.n", "expected": 2},
        {"type": "lessThanOrEqual", "actual": "result.n", "expected": 2}, {"type": "contains", "actual": "result.list", "expected": "a"},
        {"type": "matches", "actual": "result.list[1]", "expected": "^a$"}, {"type": "notThrows"}, {"type": "truthy"},
        {"type": "falsy", "actual": "result.none"}, {"type": "null", "actual": "result.none"}, {"type": "notNull"},
        {"type": "undefined", "actual": "result.absent"}, {"type": "notUndefined", "actual": "result.none"},
        {"type": "instanceOf", "actual": "result.list", "expected": "Array"}, {"type": "hasProperty", "expected": "none"},
        {"type": "hasLength", "actual": "result.list", "expected": 2},
    ]);

    let case_with = |expectations: Value| json!({"name": "all", "arrange": {"fixtures": {"input": value}}, "act": echo, "assert": {"expectations": expectations}});
    let negated = true_expectations.as_array().unwrap().iter().map(|expectation| {
        let mut expectation = expectation.clone();
        expectation["negate"] = (expectation["negate"] != true).into();
        case_with(json!([expectation]))
    });
    let mock = |behavior: Value| json!({"mocks": [{"target": "FA_remove_file", "behavior": behavior}]});
    let remove = call("FA_remove_file", "tests/rows.csv".into());
    let tests = json!([
        case_with(true_expectations.clone()),
        {"id": "inline", "parameterized": true, "parameters": [{"case": "list", "input": [1], "expected": [1]}, {"input": 1, "expected": 2}], "act": echo, "assert": equals},
        {"name": "set", "parameters": "pairs", "act": echo, "assert": equals},
        {"name": "csv", "parameters": "rows.csv", "act": call("AC_inc_var", json!(["n", 7])), "assert": equals},
        {"name": "returns", "fixtures": {"expected": 5}, "arrange": mock(json!({"returnValue": 5})), "act": remove, "assert": equals},
        {"name": "in turn", "fixtures": {"expected": 2}, "arrange": mock(json!({"calls": [1, {"returnValue": 2}]})), "steps": [remove], "act": remove, "assert": equals},
        {"name": "throws", "arrange": mock(json!({"throwError": "full"})), "act": remove, "assert": {"expectations": [{"type": "throws", "expected": "full"}]}},
        {"name": "slip", "mocks": [{"target": "FA_remove_fiel"}], "act": remove},
        {"name": "later", "skip": true, "act": call("not_written_yet", Value::Null)},
    ]);

    let suites =
        json!([{"id": "a", "tags": ["sound"], "tests": tests}, {"id": "b", "tests": negated.collect::<Value>()}]);
    user.write(
        "tests/a.json",
        json!({"schemaVersion": "2.0.0", "package": "p", "testSuites": suites}).to_string(),
    );

    user.write(
        "tests/sets.json",
        r#"{"parameterSets": [{"id": "pairs", "cases": [{"input": "${env:PATH}", "expected": "${env:PATH}"}]}]}"#,
    );

    user.write("tests/rows.csv", "\u{feff}case;expected\r\nseven;7\r\n");

    let expected = [
        "passed all",
        "passed inline [list]",
        "failed inline [2]",
        "passed set [1]",
        "passed csv [seven]",
        "passed returns",
        "passed in turn",
        "passed throws",
        "failed slip",
        "skipped later",
    ];

    let finished = test(&user, &["--tag", "sound"]);
    assert_eq!(verdicts(&finished), expected, "{}", finished.stdout);
    assert_eq!(verdicts(&test(&user, &["--skip-tag", "sound"])), ["failed all"; 19]);
    assert!(user.path("tests/rows.csv").exists());
}

#[test]
fn a_missing_value_fails_a_check_and_a_mock_covers_every_alias() {
    let user = User::new();
    let expect = |name: &str, what: Value| json!({"name": name, "steps": [["AC_set_var", ["n", {"a": 1}]], ["TEST_expect", what]]});
    let tests = json!([
        expect("slip", json!(["notEquals", "m", 1])),
        expect("absent", json!(["notNull", "n.id"])),
        expect("itself", json!(["notEquals", "n.a", "{{n.a}}"])),
        {"name": "given", "steps": [["FA_create_file", ["for-{{who}}"]]]},
        {
            "name": "mocked", "mocks": [{"target": "AT_test_api_method"}],
            "steps": [["AT_test_api_method_requests", ["delete", "no URL"]]],
        },
    ]);

    user.write(
        "tests/a.json",
        json!({"afterAll": [["FA_remove_file", ["absent"]]], "tests": tests}).to_string(),
    );

    user.write("tests/b.json", json!([["AC_sleep", [0]]]).to_string());

    let finished = test(&user, &["--var", "who=ann"]);
    let expected = [
        "failed slip",
        "failed absent",
        "failed itself",
        "passed given",
        "passed mocked",
        "failed afterAll",
        "passed b",
    ];

    assert_eq!(verdicts(&finished), expected, "{}", finished.stdout);

    let errors = [0, 1, 2].map(|index| finished.json()["tests"][index]["errors"][0].clone());
    assert_each_has(
        &errors,
        &[
            "there is no variable `m`",
            "`n.id` is not there",
            "expected: notEquals 1",
        ],
    );
    assert!(user.path("for-ann").exists());
}

#[test]
fn fixtures_resolve_in_both_syntaxes_and_an_unknown_name_runs_nothing() {
    let user = User::new();
    let fixtures = json!({"copy": "$arrange.fixtures.file-2", "file": "made", "user": {"id": 7}});
    let suite = |steps: Value| {
        let case = json!({"name": "t", "arrange": {"fixtures": fixtures}, "steps": steps});
        user.write("tests/a.json", json!([case]).to_string());
        test(&user, &[])
    };
    suite(json!([
        {"type": "function_call", "target": "FA_create_file", "input": {"file_path": "$arrange.fixtures.file"}},
        ["FA_create_file", ["$arrange.fixtures.copy.txt", "{{user.id}} {{=name}} {{7*7}}"]],
        ["TEST_expect", ["strictEquals", "user.id", "$arrange.fixtures.user.id"]],
    ]))
    .succeeded();

    assert!(user.path("made").exists());
    assert_eq!(user.read("made-2.txt"), "7 {{name}} {{7*7}}");

    user.write(
        "modules/m.json",
        r#"{"$module": "m", "params": {"name": {}}, "actions": [["AC_sleep", [0]]]}"#,
    );

    let create = |path: &str| json!(["FA_create_file", [path]]);
    let locator = json!({"type": "tesId", "value": "field"});

    for (step, phrase) in [
        (
            create("$arrange.fixtures.fiel"),
            "did you mean `$arrange.fixtures.file`?",
        ),
        (create("$arrange.fixture.file"), "`$arrange.fixture.file` has no value"),
        (create("$arrange.fixtures.user.name"), "`user` has no such part"),
        (
            create("{{fiel}}"),
            "step 1: `{{fiel}}` has no value; did you mean `{{file}}`?",
        ),
        (
            json!(["AC_loop", [1, [create("for-{{who}}")]]]),
            "`{{who}}` has no value",
        ),
        (create("{{#fiel}}a{{/fiel}}"), "did you mean `file`?"),
        (
            json!({"type": "fill", "selector": "#a", "value": "{{who}}"}),
            "`{{who}}` has no value",
        ),
        (
            json!({"type": "evaluate", "value": "'{{fiel}}'"}),
            "did you mean `{{file}}`?",
        ),
        (json!({"$use": "m", "params": {"nmae": "a"}}), "did you mean `name`?"),
        (
            json!({"type": "press", "value": "Enter", "locator": locator}),
            "there is no locator `tesId`",
        ),
        (
            json!({"type": "scroll", "locator": locator}),
            "there is no locator `tesId`",
        ),
        (
            json!({"type": "screenshot", "locator": locator}),
            "there is no locator `tesId`",
        ),
        (
            json!({"type": "waitFor", "selector": "#a", "state": "gone"}),
            "there is no state `gone`",
        ),
        (
            json!({"type": "click", "selector": "#a", "options": {"modifiers": ["Shift"]}}),
            "not supported",
        ),
    ] {
        suite(json!([step])).failed(2, &[phrase]);
    }
}

#[test]
fn hooks_run_in_order_despite_failures_and_only_skips_the_other_tests() {
    let user = User::new();
    let log = |word: &str| json!(["FA_run_shell", [["sh", "-c", format!("printf '{word} ' >> log")]]]);
    let hooks = |first: Value| json!({"beforeAll": [first], "beforeEach": [log("(")], "afterEach": [log(")")], "afterAll": [log("end")]});
    let mut tests = json!([
        {"name": "sets", "steps": [["AC_inc_var", ["shared"]], log("${shared}")]},
        {"name": "fails", "retries": 1, "steps": [log("${shared}"), ["FA_remove_file", ["absent"]], log("never")]},
        {"name": "hangs", "timeout": 2000, "steps": [["AC_sleep", [50]]]},
    ]);
    user.write(
        "tests/1.json",
        json!({"hooks": hooks(json!(["AC_set_var", ["shared", "${start}"]])), "tests": tests}).to_string(),
    );

    user.write(
        "tests/2.json",
        json!({"hooks": hooks(json!(["FA_remove_file", ["absent"]])), "tests": [tests[0]]}).to_string(),
    );

    user.write(
        "tests/3.json",
        json!([["AC_assert_var", ["shared", "eq", null]]]).to_string(),
    );

    let finished = test(&user, &["--var", "start=1"]).failed(1, &["3 of 5 tests failed"]);
    assert_eq!(
        verdicts(&finished),
        ["passed sets", "failed fails", "failed hangs", "failed sets", "passed 3"]
    );
    assert_eq!(user.read("log"), "( 2 ) ( 1 ) ( 1 ) ( ) end end ");

    let errors = [1, 2, 3].map(|index| finished.json()["tests"][index]["errors"][0].clone());
    assert_each_has(
        &errors,
        &[
            "step 2 (FA_remove_file) failed",
            "limit of 2 s",
            "it did not run: beforeAll 1 (FA_remove_file)",
        ],
    );

    tests[0]["only"] = true.into();
    user.write("tests/1.json", json!(tests).to_string());
    assert_eq!(
        verdicts(&test(&user, &[]).succeeded()),
        [
            "passed sets",
            "skipped fails",
            "skipped hangs",
            "skipped sets",
            "skipped 3"
        ]
    );
}

#[test]
fn an_invalid_suite_runs_nothing_and_is_reported_in_its_own_terms() {
    let user = User::new();
    user.write(
        "modules/a.json",
        r#"{"$module": "a", "params": {"p": {"required": true}}, "actions": [{"$use": "a"}]}"#,
    );

    user.write("tests/0.json", json!([["FA_create_dir", ["ran"]]]).to_string());

    for (step, phrase) in [
        (
            json!(["FA_create_dri"]),
            "tests/1.json: the test \"t\", step 2: there is no command `FA_create_dri`; did you mean `FA_create_dir`?",
        ),
        (json!({"type": "clik"}), "did you mean `click`?"),
        (json!({"type": "click"}), "step 2 (click): it has no `text`"),
        (
            json!({"type": "click", "text": "a", "selctor": "b"}),
            "did you mean `selector`?",
        ),
        (json!({"$use": "a"}), "needs `p`"),
        (json!({"$use": "a", "params": {"p": 1}}), "in a circle: a > a"),
        (json!("FA_create_dir"), "step 2: it is no step"),
    ] {
        user.write(
            "tests/1.json",
            json!([{"name": "t", "steps": [["AC_sleep", [0]], step]}]).to_string(),
        );
        test(&user, &[]).failed(2, &[phrase]);
    }

    let steps = json!([["AC_sleep", [0]]]);

    for (suite, phrase) in [
        (json!({"tests": [{"name": "t"}]}), "has no steps"),
        (
            json!({"tests": [{"name": "t", "actoins": []}]}),
            "in the test \"t\", `actoins` means nothing here",
        ),
        (
            json!({"hooks": {"before_each": steps}, "tests": [{"steps": steps}]}),
            "did you mean `beforeEach`?",
        ),
        (
            json!({"testSuites": [{"tests": [{"steps": steps, "skipp": true}]}]}),
            "did you mean `skip`?",
        ),
        (json!({"tets": [{"steps": steps}]}), "did you mean `tests`?"),
        (json!([{"step": steps}]), "did you mean `steps`?"),
        (
            json!([{"steps": steps, "mocks": [{"target": "AC_sleep", "behaviour": {}}]}]),
            "did you mean `behavior`?",
        ),
        (
            json!([{"act": {"type": "function_call", "target": "AT_fake_word", "inputs": 2}}]),
            "did you mean `input`?",
        ),
        (
            json!([{"steps": steps, "assertions": {"expectations": []}}]),
            "would not be checked",
        ),
        (json!([{"steps": steps, "expectations": []}]), "would not be checked"),
        (
            json!([{"steps": steps, "expect": [{"type": "truthy"}]}]),
            "would not be checked",
        ),
        (
            json!([{"steps": steps, "assert": {"type": "truthy"}}]),
            "would check nothing",
        ),
    ] {
        user.write("tests/1.json", suite.to_string());
        test(&user, &[]).failed(2, &[phrase]);
    }

    user.write("tests/1.json", r#"{"train": [1], "test": [2]}"#);
    test(&user, &["--tag", "none"]).failed(2, &["no test fits"]);
    assert!(!user.path("ran").exists());

    let host = Host::headless(&["--allow", "plans"]);
    user.run("viewer", &["test", &host.address]).failed(
        3,
        &["tests/0.json: the test \"0\", step 1 needs the `files` permission"],
    );
}

#[test]
fn desktop_file_and_http_steps_mix_and_reports_show_a_failure_and_its_history() {
    const NAME: &str = "<b>&\"|*\u{1b}";

    let display = Display::start(320, 200);
    let server = WebServer::start(|_| (200, b"[12]".into()));
    let host = Host::start(&display, &["--allow", "plans,view,input,files,network"]);
    let user = User::new();
    let mixed = json!([
        ["AT_test_api_method", ["get", server.url], {"save_as": "got"}],
        ["AC_set_mouse_position", ["${got.response_data.json.0}", 34]],
        ["FA_remove_file", ["there"]],
    ]);
    let once = json!([[
        "FA_if_exists",
        [
            "tried",
            null,
            [["FA_create_dir", ["tried"]], ["FA_remove_file", ["absent"]]]
        ]
    ]]);

    user.write(
        "tests/a.json",
        json!([{"name": NAME, "steps": mixed}, {"name": "once", "retries": 1, "steps": once}, {"skip": "later"}])
            .to_string(),
    );

    let reports = ["--junit", "out/r.xml", "--html", "out/r.html", "--markdown", "out/r.md"];
    let run = |flags: &[&str]| user.run("viewer", &[&["test", &host.address], flags].concat());
    let finished = run(&reports).failed(1, &["1 of 3"]);
    assert!(finished.stdout.contains("1 flaky, 1 failed, 1 skipped"), "{finished:?}");
    assert_eq!(display.pointer(), (12, 34));
    assert!(
        user.sh("file screenshots/*")
            .trim()
            .ends_with("320 x 200, 8-bit/color RGB, non-interlaced")
    );

    let xpath = |path: &str| {
        user.sh(&format!("xmllint --xpath '{path}' out/r.xml"))
            .trim()
            .to_owned()
    };
    assert_eq!(
        xpath(
            "concat(//testsuite/@tests, count(//failure), count(//flakyFailure), count(//skipped), //testcase/@name)"
        ),
        "3111<b>&\"|*\\u{1b}"
    );
    assert!(xpath("string(//system-out)").contains("screenshots/1-b-failed.png]]"));

    let html = user.read("out/r.html");
    let markdown = user.read("out/r.md");
    assert!(!html.contains("<b>"), "{html}");
    assert_eq!(html.matches("<img").count(), 1, "{html}");
    assert!(markdown.contains(r#"| failed | a | \<b\>\&"\|\*  |"#), "{markdown}");
    assert!(markdown.contains("(<../screenshots/1-b-failed.png>)"), "{markdown}");

    run(&[]).failed(1, &[]);
    assert!(run(&["--history"]).succeeded().stdout.contains("failing for 2 runs"));

    host.owner.write("files/there", "");
    run(&[]).succeeded();

    let history = run(&["--history", "--json"]).json();
    assert!(
        matches_pattern(
            &history,
            &json!([{"verdicts": "XX.", "trend": "mended"}, {"verdicts": "f..", "is_flaky": true}, {"verdicts": ""}])
        ),
        "{history}"
    );
    assert_eq!(
        user.run("host", &["test", "--history", "--json"]).json()[0]["verdicts"],
        ""
    );
}

#[test]
fn a_plan_runs_its_own_suite_and_skips_the_tests_after_a_failed_hook() {
    let user = User::new();
    let make = |name| json!([["FA_create_file", [name]]]);
    let broken = json!([["FA_copy_file", ["absent", "b"]]]);
    let table = json!([
        ["TEST_suite", {"serial": make("ran"), "after_all": broken}], {"before_all": null, "after_all": "*"},
        ["TEST_suite", {"before_all": broken, "parallel": make("skipped"), "after_all": make("tidied")}], {"after_all": null},
    ]);
    user.check(table);
    assert_eq!(
        ["ran", "skipped", "tidied"].map(|name| user.path(name).exists()),
        [true, false, true]
    );
}
