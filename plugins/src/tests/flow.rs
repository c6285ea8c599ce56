//! Tests of recovery, nesting, branches, time limits and secrets.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::*;

/// Outside a loop, this command always fails.
const FAIL: &str = "AC_break";

fn vars(plan: Value) -> Value {
    let (outcome, _) = run(plan);
    assert_eq!(outcome.error, None);
    outcome.vars.into()
}

fn error(plan: Value) -> String {
    run(plan).0.error.unwrap()
}

fn keep_going() -> Run {
    let mut options = Run::default();
    options.keep_going = true;
    options
}

#[test]
fn any_step_s_value_can_be_kept_and_an_error_names_its_line() {
    assert_eq!(
        vars(json!([["AC_loop", [3], {"save_as": "n"}], ["AC_inc_var", ["n"]]])),
        json!({"n": 4})
    );

    let source = "[\n[\"AC_set_var\", [\"count\", 1]],\n[\"AC_sleep\", [\"${cuont}\"]]]";
    let outcome = Plan::parse(source, &registry(), Permissions::all())
        .unwrap()
        .run(Run::default(), &mut drop);
    assert_eq!(
        outcome.error.unwrap(),
        "step 1 (AC_sleep) failed: `${cuont}` has no value; did you mean `count`? (line 3)"
    );
}

#[test]
fn a_path_that_leads_nowhere_says_where_it_ends() {
    assert!(error(json!([["AC_set_var", ["at", [1, 2]]], ["AC_sleep", ["${at.5}"]]])).contains("`at` has no `5`"));
}

#[test]
fn built_in_placeholders_yield_to_variables() {
    let all = vars(json!([[
        "AC_set_var",
        ["a", ["${uuid}", "${uuid}", "${date:%Y}", "${env:PATH}", "${date:}"]]
    ]]));
    let [first, second, year, path, now] = serde_json::from_value::<[String; 5]>(all["a"].clone()).unwrap();
    assert!(first.len() == 32 && first != second && year.parse::<u32>().unwrap() >= 2025 && now.len() == 19);
    assert_eq!(path, std::env::var("PATH").unwrap());
    assert_eq!(
        vars(json!([
            ["AC_set_var", ["uuid", 1]],
            ["AC_inc_var", ["uuid", "${uuid}"]]
        ]))["uuid"],
        2
    );

    assert!(error(json!([["AC_set_var", ["a", "${env:NO_SUCH_THING}"]]])).contains("is not set"));
    assert!(error(json!([["AC_set_var", ["a", "${date:%é}"]]])).contains("is no date format"));
}

#[test]
fn autocontrol_s_wrapper_keeps_going_until_an_assertion_fails() {
    let steps = json!([
        [FAIL],
        ["AC_inc_var", ["n"]],
        ["AC_loop", [2, [["AC_assert_var", ["n", "gt", 1]]]]],
        ["AC_inc_var", ["n"]]
    ]);

    let (outcome, reports) = run(json!({"auto_control": steps}));
    assert_eq!(
        (statuses_of(&reports).as_str(), outcome.ok),
        ("0:Failed 1:Ok 2.body.0:Failed 2:Failed 3:Skipped", false)
    );

    assert_eq!(reports[2].error.as_deref(), Some("`n` is 1, but was to be gt 1"));
    assert_eq!(
        statuses_of(&run(json!({"api_testka": steps})).1),
        "0:Failed 1:Skipped 2:Skipped 3:Skipped"
    );
}

#[test]
fn a_block_that_kept_going_after_a_failure_has_failed_and_keeps_its_value() {
    let body = json!([[FAIL], ["AC_inc_var", ["n"]]]);
    let unset = json!([["AC_sleep", ["${unset}"]]]);
    for block in [
        json!(["AC_for_each", [[1], "item", [["AC_loop", [1, unset]]]]]),
        json!(["AC_if_var", {"name": "x", "then": body}]),
        json!(["AC_execute_action", [body]]),
        json!(["AC_call_macro", ["m"]]),
        json!(["AC_parallel", [[body, []]]]),
        json!(["FA_execute_action_parallel", [[[FAIL]]]]),
        json!(["FA_execute_action_dag", [[{"id": "a", "action": [FAIL]}]]]),
        json!(["AC_try", {"body": body, "catch": body}]),
    ] {
        let (_, steps) = run_with(
            json!([["AC_define_macro", ["m", [], body]], block, ["AC_sleep", [0]]]),
            keep_going(),
        );
        let [.., report, next] = &steps[..] else {
            panic!("{steps:?}")
        };

        assert_eq!((report.status, next.status), (Status::Failed, Status::Ok), "{block}");
        assert!(
            report.error.as_ref().unwrap().starts_with("step ") && !report.value.is_null(),
            "{report:?}"
        );
    }

    let caught = json!([[FAIL], ["AC_loop", [1, [["AC_try", {"body": unset}]]]]]);
    assert_eq!(
        statuses_of(&run_with(caught, keep_going()).1),
        "0:Failed 1.body.0.body.0:Failed 1.body.0:Ok 1:Ok"
    );
}

#[test]
fn try_catches_at_the_first_failure_and_always_ends_with_finally() {
    let count = |name| json!([["AC_inc_var", [name]]]);
    let attempt = |reraise| json!([["AC_try", {"body": [[FAIL], ["AC_inc_var", ["late"]]], "catch": count("c"), "finally": count("f"), "error_var": "e", "reraise": reraise}]]);
    for (options, reraise) in [(Run::default(), false), (keep_going(), false), (Run::default(), true)] {
        let (Outcome { ok, vars, .. }, _) = run_with(attempt(reraise), options);
        assert_eq!(
            (ok, vars.get("late"), &vars["c"], &vars["f"]),
            (!reraise, None, &json!(1), &json!(1))
        );
        assert!(vars["e"].as_str().unwrap().contains("no loop around"));
    }

    let broken_off =
        json!([["AC_loop", [5, [["AC_try", {"body": [["AC_break"]], "catch": count("c"), "finally": count("f")}]]]]]);
    assert_eq!(vars(broken_off), json!({"f": 1}));
}

#[test]
fn retry_and_while_repeat_no_more_than_they_may() {
    let retry = |most| {
        json!([[
            "AC_retry",
            [most, 0.001, [["AC_inc_var", ["n"]], ["AC_assert_var", ["n", "ge", 3]]]]
        ]])
    };

    assert_eq!(vars(retry(5)), json!({"n": 3}));
    assert!(error(retry(2)).contains("attempt 2 was the last, and step 0.body.1 (AC_assert_var) failed"));

    let count = |most| {
        vars(json!([
            ["AC_set_var", ["n", 0]],
            ["AC_while_var", ["n", "lt", 5, most, [["AC_inc_var", ["n"]]]]]
        ]))
    };

    assert_eq!([count(99), count(2)], [json!({"n": 5}), json!({"n": 2})]);
}

#[test]
fn a_macro_s_parameters_are_its_own_and_recursion_has_an_end() {
    let body = json!([["AC_if_var", ["n", "gt", 0, [
        ["AC_inc_var", ["sum", "${n}"]], ["AC_inc_var", ["n", -1]], ["AC_call_macro", ["add", {"n": "${n}"}]],
    ]]]]);
    let call = |n| json!([["AC_set_var", ["n", "kept"]], ["AC_define_macro", ["add", ["n"], body]], ["AC_call_macro", ["add", {"n": n}]]]);
    assert_eq!(vars(call(4)), json!({"n": "kept", "sum": 10}));
    assert!(error(call(1000)).contains("nested more than 100 deep"));
    assert!(
        error(json!([["AC_define_macro", ["log_in"]], ["AC_call_macro", ["login"]]]))
            .contains("did you mean `log_in`?")
    );
}

#[test]
fn branches_run_at_once_and_their_variables_are_kept() {
    // The first cannot end unless the second runs meanwhile, whose end cancels the plan.
    let registry = registry();
    let options = Run::default();
    let cancel = options.cancel.clone();
    let source = json!([["AC_parallel", [[[["AC_sleep", [1e9]]], [["AC_set_var", ["b", 2]]]]]]]);
    let outcome = Plan::parse(&source.to_string(), &registry, Permissions::all())
        .unwrap()
        .run(options, &mut |_| cancel.cancel());
    assert_eq!(
        json!(outcome),
        json!({"ok": false, "vars": {"b": 2}, "error": "the plan was cancelled", "error_kind": "cancelled"})
    );

    let many: Value = (0..200)
        .map(|n| json!([["AC_set_var", [format!("v{n}"), n]]]))
        .collect();
    let (outcome, steps) = run(json!([["AC_parallel", {"branches": many}]]));
    assert_eq!(
        (outcome.vars.len(), &steps[200].value["results"][7]),
        (200, &json!({"execute: ['AC_set_var', ['v7', 7]]": 7}))
    );

    let bomb = json!([
        [
            "AC_define_macro",
            [
                "m",
                [],
                [[
                    "AC_parallel",
                    [[[["AC_call_macro", ["m"]]], [["AC_call_macro", ["m"]]]]]
                ]]
            ]
        ],
        ["AC_call_macro", ["m"]]
    ]);

    let mut options = Run::default();
    options.timeout = Some(Duration::from_millis(500));
    assert!(!run_with(bomb, options).0.ok);
}

#[test]
fn a_graph_runs_in_the_order_of_its_dependencies_and_skips_what_follows_a_failure() {
    let graph = |first: Value, fail_fast| {
        let nodes = json!([
            {"id": "sum", "action": ["AC_inc_var", ["b", "${c}"]], "depends_on": ["b", "c"]},
            {"id": "b", "action": ["AC_set_var", ["b", "${a}"]], "depends_on": ["a"]},
            {"id": "c", "action": [["AC_sleep", [0]], ["AC_set_var", ["c", 10]]]},
            {"id": "a", "action": first},
        ]);

        run_with(
            json!([["FA_execute_action_dag", {"nodes": nodes, "fail_fast": fail_fast}]]),
            keep_going(),
        )
        .1
        .pop()
        .unwrap()
        .value
    };

    assert_eq!(graph(json!(["AC_set_var", ["a", 1]]), true)["sum"], 11);

    let failed = graph(json!([FAIL]), true);
    assert_eq!(
        (&failed["b"], &failed["sum"]),
        (&json!("skipped: dep 'a' failed"), &json!("skipped: dep 'b' failed"))
    );

    assert!(
        graph(json!([FAIL]), false)["b"]
            .as_str()
            .unwrap()
            .contains("`${a}` has no value")
    );

    assert!(
        error(json!([["FA_execute_action_dag", [[{"id": "a", "action": [FAIL]}]]]]))
            .starts_with("step 0.nodes.0.action.0")
    );
}

#[test]
fn a_time_limit_cannot_be_caught_within_but_can_around() {
    let stuck = json!(["AC_retry", [1e9, 0, [["AC_try", {"body": [["AC_sleep", [1e9]]]}]]], {"timeout": 0.02}]);
    assert_eq!(
        error(json!([stuck])),
        "step 0 (AC_retry) failed: it took longer than its limit of 0.02 s; allow more (line 1)"
    );

    assert_eq!(
        vars(json!([["AC_try", {"body": [stuck], "catch": [["AC_inc_var", ["c"]]]}]])),
        json!({"c": 1})
    );

    let mut options = keep_going();
    options.timeout = Some(Duration::from_millis(20));

    let endless = json!([["AC_loop", [1e9, [["AC_loop", [1e9]]]]]]);
    assert_eq!(
        run_with(endless, options).0.error.unwrap(),
        "the plan took longer than its limit of 0.02 s"
    );
}

#[test]
fn a_plan_that_is_made_on_the_way_is_checked_and_gains_nothing() {
    let registry = registry();
    let nested = json!([["AC_execute_action", ["${plan}"]]]).to_string();
    let outcome = |plan: Value| {
        let mut options = Run::default();
        options.vars.insert("plan".into(), plan);
        Plan::parse(&nested, &registry, "view".parse().unwrap())
            .unwrap()
            .run(options, &mut drop)
    };

    assert_eq!(outcome(json!([["AC_inc_var", ["n"]]])).vars["n"], 1);
    for (step, expected) in [
        (json!(["AC_shell_command", ["true"]]), "needs the `shell` permission"),
        (
            json!(["AC_set_var", ["a", "${env:HOME}"]]),
            "needs the `shell` permission",
        ),
        (json!(["AC_slep"]), "step 0.plan.1: there is no command"),
    ] {
        let Outcome { vars, error, .. } = outcome(json!([["AC_inc_var", ["n"]], step]));
        assert!(
            !vars.contains_key("n") && error.as_ref().unwrap().contains(expected),
            "{error:?}"
        );
    }

    assert!(
        outcome(json!([["AC_wait_image", ["${plan.0.0}"]]]))
            .error
            .unwrap()
            .contains("needs the `files` permission")
    );

    assert!(
        outcome(json!([["AC_execute_action", ["${plan}"]]]))
            .error
            .unwrap()
            .contains("nested more than 100 deep")
    );

    let dry_run_record = run(json!([["AC_execute_action", {"action_list": [[FAIL]], "dry_run": true}]]))
        .1
        .pop()
        .unwrap()
        .value;
    assert_eq!(dry_run_record, json!({"dry-run: ['AC_break']": "(not executed)"}));
}

#[test]
fn steps_within_steps_cannot_multiply_what_each_may_hold() {
    let padding = "x".repeat(6 << 20);
    for again in [
        json!([["AC_for_each", [["${big}"], "item", [["AC_call_macro", ["m"]]]]]]),
        json!([["AC_get_var", ["big"]], ["AC_call_macro", ["m"]]]),
        json!([["AC_execute_action", ["[[\"AC_call_macro\", [\"m\"]]] // ${big}"]]]),
    ] {
        let plan = json!([
            ["AC_set_var", ["big", padding]],
            ["AC_define_macro", ["m", [], again]],
            ["AC_call_macro", ["m"]]
        ]);
        assert!(error(plan).contains("limit of 256 MiB"), "{again}");
    }
}

#[test]
fn a_secret_is_used_but_never_shown() {
    let registry = registry();
    let mut options = keep_going();
    let output = Arc::new(Mutex::new(String::new()));
    options.vault = Some(Arc::new(|name| {
        Ok(if name == "pin" { "482913" } else { "hun\"ter\n2'x" }.to_owned())
    }));

    let shown = output.clone();
    options.stepper = Some(Box::new(move |step| {
        shown.lock().unwrap().push_str(&json!(step).to_string());
        true
    }));

    let plan = json!([
        ["AC_set_record_enable"], ["AC_set_var", ["p", "<${secrets.word}>"]], ["AC_assert_var", ["p", "contains", "ter\n2"]],
        ["AC_sleep", ["${p}"]], ["AC_set_var", ["${secrets.word}", ["${p}"]]], ["AC_set_var", ["list", ["${p}"]]],
        ["AC_set_var", ["text", "as ${list}"]], ["AC_loop", ["${secrets.pin}"]], ["AC_set_var", {"name": "x", "token": "plain"}],
        ["AC_generate_html"], ["AC_generate_json"], ["AC_generate_xml"], ["AC_generate_junit"],
    ]);

    let plan = Plan::parse(&plan.to_string(), &registry, Permissions::all()).unwrap();
    let outcome = plan.resume(&mut options, &mut |step| {
        output.lock().unwrap().push_str(&json!(step).to_string())
    });
    let all = format!(
        "{}{}{}",
        output.lock().unwrap(),
        json!(outcome),
        plan.record(&mut options).1
    );

    assert_eq!(
        ["hun", "482913", "plain"].map(|part| all.contains(part)),
        [false; 3],
        "{all}"
    );

    assert_eq!(
        (&outcome.vars["p"], &options.vars["p"]),
        (&json!("<***>"), &json!("<hun\"ter\n2'x>"))
    );
}

#[test]
fn a_hundred_thousand_steps_are_all_run() {
    assert_eq!(
        vars(vec![json!(["AC_inc_var", ["n"]]); 100_000].into()),
        json!({"n": 100_000})
    );
}
