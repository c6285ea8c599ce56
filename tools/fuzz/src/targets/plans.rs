//! Plans: their JSON dialect, their validation, their placeholders, and the commands that need no permission.

use std::time::Duration;

use farhand_actions::{Description, Plan, Registry, Run};
use farhand_protocol::Permissions;
use serde_json::{Map, Value, json};

/// A plan may loop or sleep for ever, which is no fault.
const TIMEOUT: Duration = Duration::from_millis(5);

thread_local! {
    /// Declaring the commands takes far longer than running one input.
    static REGISTRY: Registry = farhand_plugins::registry();
}

pub fn run(input: &[u8]) {
    let source = String::from_utf8_lossy(input);

    REGISTRY.with(|registry| {
        // With every permission the plan is only listed, so that it cannot touch this machine.
        run_plan(&source, registry, Permissions::all(), true);
        run_plan(&source, registry, Permissions::from_iter([]), false);
    });
}

fn run_plan(source: &str, registry: &Registry, permissions: Permissions, is_dry_run: bool) {
    let Ok(plan) = Plan::parse(source, registry, permissions) else {
        return;
    };

    let mut run = Run::default();
    run.dry_run = is_dry_run;
    run.timeout = Some(TIMEOUT);
    plan.run(run, &mut drop);
}

/// Plans that use the syntax's features, and a call of each command with all its parameters.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = vec![
        include_str!("../../../../examples/hello.json").to_owned(),
        include_str!("../../../../examples/press-the-button.json").to_owned(),
        include_str!("../../../../examples/survey.json").to_owned(),
        r#"[["AC_set_var", ["a", {"b": [1.5, null]}]], ["AC_set_var", ["c", "${a.b.0} ${date:%Y} ${uuid} $${_brace}"]]]"#.to_owned(),
        "```json\n{\"auto_control\": [[\"AC_inc_var\", [\"n\"]],] /* comment */}\n```".to_owned(),
    ];

    let commands = REGISTRY.with(Registry::describe);
    seeds.extend(commands.iter().map(plan_that_calls));
    seeds.into_iter().map(String::into_bytes).collect()
}

fn plan_that_calls(command: &Description) -> String {
    let mut arguments = Map::new();
    if let Some(Value::Object(parameters)) = command.schema.get("properties") {
        for (name, schema) in parameters {
            arguments.insert(name.clone(), sample(schema));
        }
    }
    json!([["AC_set_var", ["a", 1]], [command.name, arguments, {"save_as": "b"}]]).to_string()
}

/// A value that is likely to fit `schema`.
fn sample(schema: &Value) -> Value {
    if let Some(first) = schema["enum"].get(0) {
        return first.clone();
    }

    let kind = schema["type"].get(0).unwrap_or(&schema["type"]);
    match kind.as_str() {
        Some("string") => json!("a"),
        Some("integer" | "number") => json!(2),
        Some("boolean") => json!(false),
        Some("object") => json!({"a": 1}),
        _ => json!([["AC_inc_var", ["a"]]]),
    }
}
