//! Declares a command, registers it, runs plans, and matches on the kind of each failure.
//!
//! Run it with `cargo run -p farhand-actions --example run_plan`.

use std::time::Duration;

use farhand_actions::{Command, Context, ErrorKind, Outcome, Plan, Registry, Run, Stop};
use farhand_protocol::{Permission, Permissions};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

/// Greet someone. Returns the greeting.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Greet {
    /// Whom to greet.
    name: String,
}

impl Command for Greet {
    const NAME: &str = "greet";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        if self.name.is_empty() {
            return Err(context.fail(ErrorKind::AssertionFailed, "the name is empty; give one"));
        }
        Ok(format!("Hello, {}!", self.name).into())
    }
}

fn run_plan(source: &str, registry: &Registry) -> Outcome {
    // Parsing checks every step and its permissions before any step runs.
    let plan = match Plan::parse(source, registry, Permissions::all()) {
        Ok(plan) => plan,
        Err(error) => return Outcome::from(error),
    };

    let mut run = Run::default();
    run.vars.insert("user".into(), "Ann".into());
    run.timeout = Some(Duration::from_secs(10));

    plan.run(run, &mut |step| println!("  step {}: {:?}", step.path, step.status))
}

fn main() {
    let mut registry = Registry::default();
    registry.add::<Greet>();

    for source in [
        r#"[["greet", {"name": "${user}"}, {"save_as": "greeting"}]]"#,
        r#"[["greet", {"name": ""}]]"#,
        r#"[["gret", {"name": "Bob"}]]"#,
    ] {
        println!("{source}");
        let outcome = run_plan(source, &registry);

        let message = outcome.error.unwrap_or_default();
        match outcome.error_kind {
            None => println!("  done: {}", outcome.vars["greeting"]),
            Some(ErrorKind::InvalidPlan) => println!("  fix the plan: {message}"),
            Some(ErrorKind::AssertionFailed) => println!("  a check failed: {message}"),
            // Later versions may add kinds.
            Some(other) => println!("  {other:?}: {message}"),
        }
    }
}
