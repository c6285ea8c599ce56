//! Commands that a test replaces.

use std::sync::atomic::{AtomicUsize, Ordering};

use farhand_actions::{Description, Registry, Stop, template};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::types::is_same;

#[derive(Clone, Deserialize, JsonSchema)]
pub struct Mock {
    target: String,
    #[serde(default)]
    behavior: Behavior,
}

#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
struct Behavior {
    return_value: Value,
    throw_error: Option<Value>,
    /// Answers for some arguments, or for one call after another.
    calls: Vec<Value>,
}

pub struct Mocks(Vec<(Mock, AtomicUsize)>);

/// A mock covers all of a command's names.
fn first_name(command: &Description) -> &str {
    command
        .schema
        .get("x-same-as")
        .and_then(Value::as_str)
        .unwrap_or(&command.name)
}

impl Mocks {
    /// A misspelt target would let the real command run.
    pub fn new(mocks: &[Mock], registry: &Registry) -> Result<Self, String> {
        let arm = |mock: &Mock| match registry.find(&mock.target) {
            Some(it) => Ok((
                Mock {
                    target: first_name(it.description()).to_owned(),
                    ..mock.clone()
                },
                0.into(),
            )),
            None => Err(format!(
                "for a mock, {}",
                registry.unknown_command_message(&mock.target)
            )),
        };

        mocks.iter().map(arm).collect::<Result<_, _>>().map(Self)
    }

    pub fn answer(&self, command: &Description, arguments: &Map<String, Value>) -> Option<Result<Value, Stop>> {
        let (Mock { behavior, .. }, count) = self.0.iter().find(|(mock, _)| mock.target == first_name(command))?;
        let fits = |call: &&Value| match &call["args"] {
            Value::Object(some) => some
                .iter()
                .all(|(name, it)| arguments.get(name).is_some_and(|given| is_same(it, given))),
            Value::Array(first) => {
                first.len() <= arguments.len() && first.iter().zip(arguments.values()).all(|(a, b)| is_same(a, b))
            }
            _ => false,
        };

        let in_turn = || {
            let turns: Vec<_> = behavior.calls.iter().filter(|call| call["args"].is_null()).collect();
            turns
                .get(count.fetch_add(1, Ordering::Relaxed))
                .or(turns.last())
                .copied()
        };

        let (error, value) = match behavior.calls.iter().find(fits).or_else(in_turn) {
            Some(call) => (
                call.get("throwError"),
                call.get("returnValue").or(call.get("returns")).unwrap_or(call),
            ),
            None => (behavior.throw_error.as_ref(), &behavior.return_value),
        };

        let thrown = |error: &Value| Stop::Failed(template::spliced(error.get("message").unwrap_or(error)));
        Some(error.map(thrown).map_or_else(|| Ok(value.clone()), Err))
    }
}
