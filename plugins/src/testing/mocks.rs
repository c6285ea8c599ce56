//! Mocks, which answer in place of commands during a test.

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

/// The mocks of one attempt at a test.
pub struct Mocks(Vec<ActiveMock>);

struct ActiveMock {
    /// The canonical name of the command.
    target: String,
    behavior: Behavior,
    /// How many calls have been answered in sequence.
    call_count: AtomicUsize,
}

impl Mocks {
    /// Fails for a target that does not exist, because a misspelt one would let the real command run.
    pub fn new(mocks: &[Mock], registry: &Registry) -> Result<Self, String> {
        let mut active = Vec::new();
        for mock in mocks {
            let Some(command) = registry.find(&mock.target) else {
                return Err(format!(
                    "for a mock, {}",
                    registry.unknown_command_message(&mock.target)
                ));
            };
            active.push(ActiveMock {
                target: canonical_name(command.description()).to_owned(),
                behavior: mock.behavior.clone(),
                call_count: AtomicUsize::new(0),
            });
        }
        Ok(Self(active))
    }

    /// The result of a call, or `None` if the command is not mocked.
    pub fn answer(&self, command: &Description, arguments: &Map<String, Value>) -> Option<Result<Value, Stop>> {
        let mock = self.0.iter().find(|mock| mock.target == canonical_name(command))?;
        Some(mock.answer(arguments))
    }
}

impl ActiveMock {
    fn answer(&self, arguments: &Map<String, Value>) -> Result<Value, Stop> {
        let behavior = &self.behavior;
        let by_arguments = behavior
            .calls
            .iter()
            .find(|call| arguments_match(&call["args"], arguments));
        let (error, value) = match by_arguments.or_else(|| self.next_in_sequence()) {
            Some(call) => {
                let value = call.get("returnValue").or(call.get("returns")).unwrap_or(call);
                (call.get("throwError"), value)
            }
            None => (behavior.throw_error.as_ref(), &behavior.return_value),
        };

        match error {
            Some(error) => Err(Stop::Failed(template::spliced(error.get("message").unwrap_or(error)))),
            None => Ok(value.clone()),
        }
    }

    /// The next of the answers that name no arguments. The last one is repeated.
    fn next_in_sequence(&self) -> Option<&Value> {
        let sequence: Vec<_> = self
            .behavior
            .calls
            .iter()
            .filter(|call| call["args"].is_null())
            .collect();
        let index = self.call_count.fetch_add(1, Ordering::Relaxed);
        sequence.get(index).or(sequence.last()).copied()
    }
}

/// `expected` gives some arguments by name, or the first few by position.
fn arguments_match(expected: &Value, arguments: &Map<String, Value>) -> bool {
    match expected {
        Value::Object(named) => named
            .iter()
            .all(|(name, value)| arguments.get(name).is_some_and(|given| is_same(value, given))),
        Value::Array(leading) => {
            let mut pairs = leading.iter().zip(arguments.values());
            leading.len() <= arguments.len() && pairs.all(|(value, given)| is_same(value, given))
        }
        _ => false,
    }
}

/// The name that a command's aliases share, so that a mock covers all of them.
fn canonical_name(command: &Description) -> &str {
    let original = command.schema.get("x-same-as").and_then(Value::as_str);
    original.unwrap_or(&command.name)
}
