//! Tests of the limits on the memory of one plan, and of all plans that share a registry.

use farhand_actions::{Command, Context, Registry, Stop};

use super::*;

const PLAN_IS_FULL: &str = "the plan would hold more than its limit of 256 MiB";
const HOST_IS_FULL: &str = "this host's plans would together hold more than their limit of 512 MiB";

/// Steps that leave a list of over 1 MiB in `name`.
fn doubling(name: &str) -> Vec<Value> {
    let twice = format!("${{{name}}}");
    vec![
        json!(["AC_set_var", [name, [0]]]),
        json!(["AC_loop", [12, [["AC_set_var", [name, [twice, twice]]]]]]),
    ]
}

/// Makes a run that holds this many MiB already. They are never written to, so the tests stay quick.
fn run_holding(mebibytes: usize) -> Run {
    let mut run = Run::default();
    run.vars
        .insert("ballast".to_owned(), String::with_capacity(mebibytes << 20).into());
    run
}

fn error_of(steps: Vec<Value>, registry: &Registry, run: &mut Run) -> Option<String> {
    Plan::parse(&json!(steps).to_string(), registry, Permissions::all())
        .unwrap()
        .resume(run, &mut drop)
        .error
}

/// A macro that does `step`, and calls itself from within `wrap`.
fn recursion(step: Value, wrap: impl Fn(Value) -> Value) -> Vec<Value> {
    let call = json!(["AC_call_macro", ["again"]]);
    vec![
        json!([
            "AC_define_macro",
            ["again", [], [["AC_loop", [1, [step]]], wrap(call.clone())]]
        ]),
        call,
    ]
}

#[test]
fn the_variables_of_all_branches_count_together() {
    // No branch ends, and so lets go of its list, before the plan has failed.
    let branch = [doubling("list"), vec![json!(["AC_sleep", [1e9]])]].concat();
    let source = json!([["AC_parallel", {"branches": vec![branch; 32]}]]).to_string();
    let registry = registry();
    let run = run_holding(220);
    let cancel = run.cancel.clone();
    let mut first_error = None;
    Plan::parse(&source, &registry, Permissions::all())
        .unwrap()
        .run(run, &mut |step| {
            if step.error.is_some() {
                first_error = first_error.take().or(step.error);
                cancel.cancel();
            }
        });

    assert!(first_error.as_ref().unwrap().contains(PLAN_IS_FULL), "{first_error:?}");
}

#[test]
fn what_each_level_of_nesting_keeps_counts_too() {
    let copy = json!(["AC_set_var", ["copy", "${list}"]]);
    let nothing = json!(["AC_sleep", [0]]);
    for (name, steps) in [
        (
            "the variables of branches",
            recursion(copy, |call| json!(["AC_parallel", [[[call]]]])),
        ),
        (
            "a record that waits for `finally`",
            recursion(
                nothing.clone(),
                |call| json!(["AC_try", {"body": [["AC_break"]], "catch": [["AC_get_var", ["list"]]], "finally": [call]}]),
            ),
        ),
        (
            "the items of loops",
            recursion(nothing, |call| json!(["AC_for_each", [["${list}"], "item", [call]]])),
        ),
    ] {
        let message = error_of([doubling("list"), steps].concat(), &registry(), &mut run_holding(240));
        assert!(
            message.as_ref().is_some_and(|message| message.contains(PLAN_IS_FULL)),
            "{name}: {message:?}"
        );
    }
}

#[test]
fn a_nested_plan_is_measured_before_it_is_read() {
    let steps = vec![
        json!(["AC_set_var", ["text", "[],"]]),
        json!(["AC_loop", [16, [["AC_set_var", ["text", "${text}${text}"]]]]]),
        json!([
            "AC_execute_action",
            ["[[\"AC_sleep\", {\"seconds\": 0, \"comment\": [${text}]}]]"]
        ]),
    ];

    let message = error_of(steps, &registry(), &mut run_holding(240));
    assert!(
        message.as_ref().is_some_and(|message| message.contains(PLAN_IS_FULL)),
        "{message:?}"
    );
}

#[test]
fn memory_is_given_back_as_steps_end() {
    let work = json!([[
        "AC_parallel",
        [[[["AC_get_var", ["list"]]], [["AC_set_var", ["copy", "${list}"]]]]]
    ]]);
    let steps = [doubling("list"), vec![json!(["AC_loop", [30, work]])]].concat();
    assert_eq!(error_of(steps, &registry(), &mut run_holding(215)), None);
}

#[test]
fn all_plans_of_a_host_count_together_and_a_small_one_still_runs() {
    let registry = registry();
    let count = || vec![json!(["AC_inc_var", ["n"]])];
    let mut runs = [run_holding(240), run_holding(239)];
    for run in &mut runs {
        assert_eq!(error_of(count(), &registry, run), None);
    }

    let message = error_of(doubling("list"), &registry, &mut Run::default());
    assert!(
        message.as_ref().is_some_and(|message| message.contains(HOST_IS_FULL)),
        "{message:?}"
    );
    assert_eq!(error_of(count(), &registry, &mut run_holding(1)), None);
    drop(runs);
    assert_eq!(error_of(doubling("list"), &registry, &mut Run::default()), None);
}

#[test]
fn only_four_steps_at_once_get_a_work_permit() {
    #[derive(serde::Deserialize, schemars::JsonSchema)]
    struct AcquirePermits {
        count: usize,
    }

    impl Command for AcquirePermits {
        const NAME: &str = "acquire_permits";
        const PERMISSION: Option<Permission> = None;

        fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
            let permits = (0..self.count)
                .map(|_| context.acquire_work_permit())
                .collect::<Result<Vec<_>, _>>()?;
            Ok(permits.len().into())
        }
    }

    let mut registry = registry();
    registry.add::<AcquirePermits>();

    let message = error_of(
        vec![json!(["acquire_permits", [5], {"timeout": 0.05}])],
        &registry,
        &mut Run::default(),
    );
    assert!(
        message.as_ref().is_some_and(|message| message.contains("took longer")),
        "{message:?}"
    );
    assert_eq!(
        error_of(vec![json!(["acquire_permits", [4]]); 2], &registry, &mut Run::default()),
        None
    );
}
