//! Tests that each kind of failure reaches the outcome.

use std::time::Duration;

use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{Body, Branch, Command, Context, ErrorKind, Nested, Outcome, Plan, Registry, Run, Stop};

/// A command that does what its action says.
#[derive(Deserialize, JsonSchema)]
struct Do {
    action: Action,
    #[serde(default)]
    body: Body,
    #[serde(default)]
    then: Body,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Action {
    Succeed,
    Fail,
    FailAssertion,
    FailToFind,
    RequireShell,
    HoldTooMuch,
    Sleep,
    Catch,
    Rethrow,
    Branch,
    Sandbox,
}

impl Command for Do {
    const NAME: &str = "do";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        match self.action {
            Action::Succeed => {}
            // The words of a message must not decide its kind.
            Action::Fail => return Err(Stop::because("timed out, cancelled, not found, no permission")),
            Action::FailAssertion => return Err(context.fail(ErrorKind::AssertionFailed, "no")),
            Action::FailToFind => return Err(context.fail(ErrorKind::NotFound, "no")),
            Action::RequireShell => context.require(Permission::Shell)?,
            Action::HoldTooMuch => context.reserve(1 << 30)?,
            Action::Sleep => context.sleep(Duration::from_secs(3600))?,
            Action::Catch => drop(context.attempt(|context| context.run_body(self.body))?),
            Action::Rethrow => {
                let caught = context.attempt(|context| context.run_body(self.body))?;
                context.run_body(self.then)?;
                caught.map_err(Stop::Failed)?;
            }
            Action::Branch => drop(context.run_branches(&[Branch::new(self.body, Vec::new())], 1, false, false)?),
            Action::Sandbox => drop(context.sandboxed([].into(), |context| context.run_body(self.body))?),
        }
        Ok(Value::Null)
    }
}

#[derive(Deserialize, JsonSchema)]
struct RunNested {
    plan: Nested,
}

impl Command for RunNested {
    const NAME: &str = "nested";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        context.run_nested(&self.plan, None, false)
    }
}

fn step(action: &str) -> Value {
    json!(["do", [action]])
}

fn kind_with(plan: Value, run: Run) -> Option<ErrorKind> {
    let mut registry = Registry::default();
    registry.add::<Do>().add::<RunNested>();

    let outcome = match Plan::parse(&plan.to_string(), &registry, "view".parse().unwrap()) {
        Ok(plan) => plan.run(run, &mut drop),
        Err(error) => Outcome::from(error),
    };
    assert_eq!(outcome.ok, outcome.error_kind.is_none());
    outcome.error_kind
}

fn kind_of(plan: Value) -> Option<ErrorKind> {
    kind_with(plan, Run::default())
}

#[test]
fn a_command_s_failure_has_the_kind_that_was_set_at_its_source() {
    for (action, kind) in [
        ("succeed", None),
        ("fail", Some(ErrorKind::StepFailed)),
        ("fail_assertion", Some(ErrorKind::AssertionFailed)),
        ("fail_to_find", Some(ErrorKind::NotFound)),
        ("require_shell", Some(ErrorKind::PermissionDenied)),
        ("hold_too_much", Some(ErrorKind::LimitExceeded)),
    ] {
        assert_eq!(kind_of(json!([step(action)])), kind, "{action}");

        for wrapper in ["branch", "rethrow"] {
            let plan = json!([["do", [wrapper, [step(action)], [step("succeed")]]]]);
            assert_eq!(kind_of(plan), kind, "{action} in {wrapper}");
        }
    }
}

#[test]
fn a_mistake_is_an_invalid_plan_whenever_it_is_found() {
    for plan in [
        json!([["misspelt"]]),
        json!([step("${unset}")]),
        json!([step("${uuid}")]),
        json!([["nested", ["[[\"misspelt\"]]"]]]),
    ] {
        assert_eq!(kind_of(plan.clone()), Some(ErrorKind::InvalidPlan), "{plan}");
    }
}

#[test]
fn a_refusal_is_permission_denied_whenever_it_is_found() {
    for plan in [
        json!([step("${env:HOME}")]),
        json!([step("${cwd}")]),
        json!([["nested", ["[[\"do\", [\"$${_brace}env:HOME}\"]]]"]]]),
        json!([["do", ["sandbox", [step("succeed")]]]]),
    ] {
        assert_eq!(kind_of(plan.clone()), Some(ErrorKind::PermissionDenied), "{plan}");
    }
}

#[test]
fn the_time_limits_of_a_step_and_of_a_plan_are_timeouts() {
    let limited_step = json!([["do", ["sleep"], {"timeout": 0.001}]]);
    assert_eq!(kind_of(limited_step), Some(ErrorKind::Timeout));

    let run = Run {
        timeout: Some(Duration::from_millis(1)),
        ..Run::default()
    };
    assert_eq!(kind_with(json!([step("sleep")]), run), Some(ErrorKind::Timeout));
}

#[test]
fn a_cancelled_plan_is_no_timeout() {
    let run = Run {
        timeout: Some(Duration::from_secs(3600)),
        ..Run::default()
    };
    run.cancel.cancel();

    assert_eq!(kind_with(json!([step("sleep")]), run), Some(ErrorKind::Cancelled));
}

#[test]
fn the_kind_is_that_of_the_first_failure_that_nothing_caught() {
    let run = Run {
        keep_going: true,
        ..Run::default()
    };
    let plan = json!([
        ["do", ["catch", [step("fail_assertion")]]],
        step("fail"),
        step("fail_to_find")
    ]);

    assert_eq!(kind_with(plan, run), Some(ErrorKind::StepFailed));
}
