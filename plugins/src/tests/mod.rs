//! Tests of the engine with the commands that need no desktop. Those that need one are tested end to end.

mod flow;
mod limits;
mod memory;
mod rows;

use farhand_actions::{ErrorKind, Outcome, Plan, PlanError, Run, Status, StepReport};
use farhand_protocol::{Permission, Permissions};
use serde_json::{Value, json};

use crate::registry;

fn run_with(plan: Value, run: Run) -> (Outcome, Vec<StepReport>) {
    let registry = registry();
    let mut steps = Vec::new();
    let outcome = Plan::parse(&plan.to_string(), &registry, Permissions::all())
        .unwrap()
        .run(run, &mut |step| steps.push(step));
    (outcome, steps)
}

fn run(plan: Value) -> (Outcome, Vec<StepReport>) {
    run_with(plan, Run::default())
}

/// Lists each step as `PATH:STATUS`.
fn statuses_of(steps: &[StepReport]) -> String {
    steps
        .iter()
        .map(|step| format!("{}:{:?}", step.path, step.status))
        .collect::<Vec<_>>()
        .join(" ")
}

fn parse_error(source: &str, permissions: &str) -> Option<PlanError> {
    Plan::parse(source, &registry(), permissions.parse().unwrap()).err()
}

#[test]
fn steps_are_reported_in_the_order_in_which_they_end() {
    let (outcome, steps) = run(json!({"auto_control": [
        ["AC_sleep", [0]], ["AC_get_var", {"name": "i", "default": 7}], ["AC_loop", {"times": 2, "body": [["AC_inc_var", ["i"]]]}],
    ]}));
    assert_eq!(statuses_of(&steps), "0:Ok 1:Ok 2.body.0:Ok 2.body.0:Ok 2:Ok");
    assert_eq!(
        steps.into_iter().map(|step| step.value).collect::<Value>(),
        json!([null, 7, 1, 2, 2])
    );

    assert_eq!(json!(outcome), json!({"ok": true, "vars": {"i": 2}}));
}

#[test]
fn placeholders_keep_types_walk_paths_and_are_not_rescanned() {
    let mut options = Run::default();
    options.vars = json!({"u": {"tags": [1, true, null, "it's"]}, "a.b": 5, "a": {"b": 6}, "raw": "${u}"})
        .as_object()
        .unwrap()
        .clone();

    let value = json!(["${u.tags}", {"${a}": "${a.b}"}, "t=${u.tags} ${u.tags.3}", "${raw}!", "${x:-1} ${ $5"]);
    let (outcome, _) = run_with(json!([["AC_set_var", ["out", value]]]), options);
    let expected =
        json!([[1, true, null, "it's"], {"${a}": 5}, "t=[1, True, None, \"it's\"] it's", "${u}!", "${x:-1} ${ $5"]);
    assert_eq!(outcome.vars["out"], expected);
}

#[test]
fn a_failure_stops_the_plan_unless_it_is_to_keep_going() {
    let plan = json!([
        [
            "AC_loop",
            [1, [["AC_set_var", ["a", "${nope}"]], ["AC_inc_var", ["n"]]]]
        ],
        ["AC_inc_var", ["n"]]
    ]);

    let (outcome, steps) = run(plan.clone());
    assert_eq!(
        statuses_of(&steps),
        "0.body.0:Failed 0.body.1:Skipped 0:Failed 1:Skipped"
    );
    assert!(
        outcome
            .error
            .unwrap()
            .starts_with("step 0.body.0 (AC_set_var) failed: `${nope}` has no value")
    );

    let mut options = Run::default();
    options.keep_going = true;

    let (outcome, steps) = run_with(plan, options);
    assert_eq!(statuses_of(&steps), "0.body.0:Failed 0.body.1:Ok 0:Failed 1:Ok");
    assert_eq!((outcome.ok, &outcome.vars["n"]), (false, &json!(2)));
}

#[test]
fn a_dry_run_lists_every_step_and_runs_none() {
    let mut options = Run::default();
    options.dry_run = true;

    let (outcome, steps) = run_with(
        json!([["AC_loop", [9, [["AC_inc_var", ["n"]]]]], ["AC_write", ["${later}"]]]),
        options,
    );
    assert_eq!(statuses_of(&steps), "0.body.0:Skipped 0:Skipped 1:Skipped");
    assert_eq!(json!(outcome), json!({"ok": true, "vars": {}}));
}

#[test]
fn break_and_continue_reach_the_innermost_loop() {
    let (outcome, steps) = run(json!([["AC_for_each", {"items": [1, 2, 3, 4], "as": "n", "body": [
        ["AC_if_var", {"name": "n", "value": 2.0, "then": [["AC_continue"]]}],
        ["AC_if_var", {"name": "n", "op": "lt", "value": 4, "else": [["AC_break"]]}],
        ["AC_inc_var", {"name": "sum", "by": "${n}"}],
    ]}]]));
    assert_eq!(
        (json!(outcome.vars), &steps.last().unwrap().value),
        (json!({"n": 4, "sum": 4}), &json!(3))
    );

    assert!(
        run(json!([["AC_break"]]))
            .0
            .error
            .unwrap()
            .contains("no loop around this step")
    );
}

#[test]
fn comparisons_follow_their_types() {
    for (variable, op, value, expected) in [
        (json!("1"), "eq", json!(1), Some(false)),
        (json!([1, {"a": 2}]), "ne", json!([1.0, {"a": 2.0}]), Some(false)),
        (json!("b"), "gt", json!("a"), Some(true)),
        (json!(2), "le", json!(1.5), Some(false)),
        (json!(2), "ge", json!("1"), None),
        (json!([1, 2]), "contains", json!(2), Some(true)),
        (json!("hello"), "contains", json!("ell"), Some(true)),
        (json!("hello"), "startswith", json!("lo"), Some(false)),
        (json!("hello"), "endswith", json!("lo"), Some(true)),
    ] {
        let branch = |truth| json!([["AC_set_var", ["r", truth]]]);
        let (outcome, _) = run(json!([
            ["AC_set_var", ["v", variable]],
            ["AC_if_var", ["v", op, value, branch(true), branch(false)]]
        ]));
        assert_eq!(
            outcome.vars.get("r").and_then(Value::as_bool),
            expected,
            "{variable} {op} {value}"
        );
    }
}

#[test]
fn a_branch_returns_its_record() {
    let (_, steps) = run(
        json!([["AC_if_var", {"name": "x", "then": [["AC_inc_var", {"name": "i"}], ["AC_inc_var", {"name": "i"}]]}]]),
    );
    let expected = json!({"execute: ['AC_inc_var', {'name': 'i'}]": 1, "execute: ['AC_inc_var', {'name': 'i'}] #2": 2});
    assert_eq!(steps[2].value, expected);
}

#[test]
fn every_mistake_is_found_before_anything_runs() {
    for (source, expected) in [
        ("", "it has no steps"),
        ("{\"other\": [[\"AC_break\"]]}", "it has no steps"),
        ("[\"AC_break\"]", "line 1, step 0: a step is"),
        ("[[\"AC_sleep\", 1]]", "a step is"),
        ("[[“AC_break”]]", "replace curly quotes"),
        ("[[\"AC_break\"] [\"AC_break\"]]", "line 1, column"),
        (
            "[[\"AC_loop\", [1, [\n[\"AC_slep\"]]]]]",
            "line 2, step 0.body.0: there is no command `AC_slep`; did you mean `AC_sleep`?",
        ),
        ("[[\"AC_loop\", {\"times\": 1, \"bdy\": []}]]", "did you mean `body`?"),
        (
            "[[\"AC_loop\", {\"times\": 1, \"body\": 0}]]",
            "must be a list of steps",
        ),
        (
            r#"[["AC_loop", {"times": 1, "steps": [["AC_break"]]}]]"#,
            "no argument `steps`",
        ),
        (r#"[["AC_set_var", {"name": "a", "val": 1}]]"#, "did you mean `value`?"),
        (r#"[["AC_sleep", [1], {"save": "x"}]]"#, "did you mean `save_as`?"),
        (
            r#"[["AC_parallel", [[[["AC_break"]], [["AC_slep"]]]]]]"#,
            "step 0.branches.1.0: there is no command",
        ),
        (r#"[["AC_parallel", ["${steps}"]]]"#, "must be a list of steps"),
        (
            r#"[["FA_execute_action_dag", [[{"id": "a", "action": [], "depends_on": ["a"]}]]]]"#,
            "a circle",
        ),
        (
            r#"[["FA_execute_action_dag", [[{"id": "a", "action": [], "depends_on": ["b"]}]]]]"#,
            "no node's id",
        ),
        (r#"[["AC_hotkey", ["ctrl", "s"]]]"#, "in brackets of its own"),
        ("[[\"AC_sleep\"]]", "argument `seconds` is missing"),
        ("[[\"AC_sleep\", [-1]]]", "expected seconds"),
        ("[[\"AC_screen_size\", [1]]]", "too many arguments"),
        (
            "[[\"AC_mouse_left\", {\"speed\": 1}]]",
            "no argument `speed`; AC_mouse_left takes x, y",
        ),
        (
            "[[\"AC_set_mouse_position\", [\"${x}\", \"up\"]]]",
            "argument `y`: expected a whole number",
        ),
        ("[[\"AC_hotkey\", [[\"ctrl\", \"hyper\"]]]]", "\"hyper\" is no key"),
        ("[[\"AC_type_keyboard\", {\"key\": \"a\"}]]", "no argument `key`"),
        ("[[\"AC_click_mouse\", [null]]]", "null is no button"),
        (&"[".repeat(100_000), "nesting depth"),
        (&format!("{}{}", "[".repeat(70), "]".repeat(70)), "nested more than 64"),
    ] {
        let error = parse_error(source, "view,input");
        assert!(
            matches!(&error, Some(PlanError::Invalid(message)) if message.contains(expected)),
            "{source:.80}: {error:?}"
        );
    }

    assert_eq!(
        parse_error(
            "// Note\n[[\"AC_sleep\", {\"seconds\": \"${s}\", \"comment\": \"why\"},],]",
            ""
        ),
        None
    );
}

#[test]
fn a_plan_may_come_with_its_markdown_fence() {
    for source in [
        "```json\n[[\"AC_break\"]]\n```\n",
        "\n  ~~~\n[[\"AC_break\"]]\n  ~~~",
        "```[[\"AC_break\"]]```",
    ] {
        assert_eq!(parse_error(source, ""), None, "{source}");
    }

    for (source, expected) in [
        (
            "\n```json\n[\n[\"AC_slep\"]]\n```",
            "line 4, step 0: there is no command",
        ),
        ("```json\n[[\"AC_break\"]]", "line 1: the code fence is not closed"),
        (
            "```\n[[\"AC_break\"]]\n```\n\n```\n[[\"AC_break\"]]\n```",
            "line 5: there is more after the code fence",
        ),
        (
            "POST / HTTP/1.1\n\n```\n[[\"AC_break\"]]\n```",
            "keep only the JSON that is inside the code fence",
        ),
    ] {
        let message = parse_error(source, "").unwrap().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn the_advice_for_a_missing_variable_names_no_flag_and_its_escape_works() {
    let message = run(json!([["AC_set_var", ["a", "echo ${HOME}"]]])).0.error.unwrap();
    assert!(
        !message.contains("--") && message.contains("write `$${_brace}HOME}`"),
        "{message}"
    );
    assert_eq!(
        run(json!([["AC_set_var", ["a", "echo $${_brace}HOME}"]]])).0.vars["a"],
        "echo ${HOME}"
    );
}

#[test]
fn a_step_needs_the_permission_for_what_it_does_wherever_it_stands() {
    let needs = |source, granted| match parse_error(source, granted) {
        Some(PlanError::Forbidden { permission, .. }) => Some(permission),
        other => other.map(|error| panic!("{error}")),
    };
    assert_eq!(
        needs(r#"[["AC_loop", [0, [["AC_write", ["a"]]]]]]"#, "view"),
        Some(Permission::Input)
    );

    assert_eq!(needs(r#"[["AC_screenshot"]]"#, "input,files"), Some(Permission::View));
    assert_eq!(
        needs(r#"[["AC_screenshot", ["${path}"]]]"#, "view"),
        Some(Permission::Files)
    );

    assert_eq!(needs(r#"[["AC_screenshot", [null]]]"#, "view"), None);
    assert_eq!(
        needs(r#"[["AC_set_var", ["a", "${env:HOME}"]]]"#, "view"),
        Some(Permission::Shell)
    );

    assert_eq!(
        needs(r#"[["AC_wait_image", ["a.png"]]]"#, "view"),
        Some(Permission::Files)
    );

    assert_eq!(needs(r#"[["AC_wait_image", [{"png_base64": ""}]]]"#, "view"), None);
    assert_eq!(needs(r#"[["AC_click_text", ["a"]]]"#, "input"), Some(Permission::View));
    assert_eq!(
        needs(r#"[["AC_vlm_click", ["a"]]]"#, "input,view"),
        Some(Permission::Network)
    );

    assert_eq!(
        needs(r#"[["AC_execute_action", [{"steps": [["AC_write", ["a"]]]}]]]"#, ""),
        Some(Permission::Input)
    );
}

#[test]
fn a_short_plan_cannot_build_something_huge() {
    for (value, expected) in [
        (json!("${a}${a}"), "limit of 16 MiB"),
        (json!(["${a}", "${a}"]), "limit of 16 MiB"),
        (json!(["${a}"]), "nested"),
    ] {
        let (outcome, _) = run(json!([
            ["AC_set_var", ["a", "x"]],
            ["AC_loop", [1000, [["AC_set_var", ["a", value]]]]]
        ]));
        assert!(
            outcome.error.as_ref().unwrap().contains(expected),
            "{:?}",
            outcome.error
        );
    }

    let copies = json!([["AC_inc_var", ["i"]], ["AC_set_var", ["copy${i}", "${a}"]]]);
    let (outcome, _) = run(json!([
        ["AC_set_var", ["a", "x".repeat(1 << 20)]],
        ["AC_loop", [1000, copies]]
    ]));
    assert!(outcome.error.unwrap().contains("limit of 24 MiB"));
}

#[test]
fn cancelling_ends_a_sleep_and_skips_the_rest() {
    let registry = registry();
    let options = Run::default();
    let mut statuses = Vec::new();
    let cancel = options.cancel.clone();
    let source = json!([["AC_sleep", [0]], ["AC_sleep", [1e9]], ["AC_inc_var", ["n"]]]).to_string();
    let outcome = Plan::parse(&source, &registry, Permissions::all())
        .unwrap()
        .run(options, &mut |step| {
            statuses.push(step.status);
            let cancel = cancel.clone();
            std::thread::spawn(move || cancel.cancel());
        });

    assert_eq!(
        (outcome.error.as_deref(), statuses[2]),
        (Some("the plan was cancelled"), Status::Skipped)
    );
}

#[test]
fn the_built_in_commands_set_the_kinds_of_their_failures() {
    let assertion = json!(["AC_assert_var", ["unset", "eq", 1]]);
    let doubling = json!(["AC_set_var", ["a", "${a}${a}"]]);
    let recursion = json!(["AC_call_macro", ["again"]]);
    for (step, kind) in [
        (json!(["AC_inc_var", ["a"]]), ErrorKind::StepFailed),
        (assertion.clone(), ErrorKind::AssertionFailed),
        (json!(["AC_retry", [2, 0, [assertion]]]), ErrorKind::AssertionFailed),
        (json!(["TEST_expect", ["falsy", "a"]]), ErrorKind::AssertionFailed),
        (json!(["AC_loop", [99, [doubling]]]), ErrorKind::LimitExceeded),
        (recursion.clone(), ErrorKind::LimitExceeded),
        (json!(["AC_break"]), ErrorKind::InvalidPlan),
    ] {
        let plan = json!([
            ["AC_set_var", ["a", "x"]],
            ["AC_define_macro", ["again", [], [recursion]]],
            step
        ]);

        assert_eq!(run(plan).0.error_kind, Some(kind), "{step}");
    }
}

#[cfg(unix)]
#[test]
fn no_path_leads_out_of_the_files_root() {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().join("root");
    let outside = folder.path().join("stolen");
    let access = crate::FileAccess::Under(root.clone());
    access.write("deep/er/a".as_ref(), b"1").unwrap();
    access.write(&root.join("b"), b"2").unwrap();
    std::os::unix::fs::symlink(folder.path(), root.join("door")).unwrap();
    std::os::unix::fs::symlink("../stolen", root.join("link")).unwrap();
    for path in [
        "../stolen".as_ref(),
        "deep/../../stolen".as_ref(),
        "door/stolen".as_ref(),
        "link".as_ref(),
        outside.as_path(),
    ] {
        assert!(access.write(path, b"3").is_err() && !outside.exists(), "{path:?}");
        std::fs::write(&outside, "4").unwrap();
        assert!(access.read(path, 9).is_err(), "{path:?}");
        std::fs::remove_file(&outside).unwrap();
    }

    assert_eq!(
        [root.join("deep/er/a"), root.join("b")].map(|path| std::fs::read(path).unwrap()),
        [b"1", b"2"]
    );
}
