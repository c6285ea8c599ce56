//! A step that has been validated.

use std::sync::Arc;
use std::time::Duration;

use farhand_protocol::Permissions;
use serde_json::Value;

use super::declaration::{Arguments, Declaration};
use crate::value::budget::MemoryShare;
use crate::value::secrets::mask_by_name;

pub type Steps = Arc<[Arc<Step>]>;

pub struct Step {
    /// Its position in the plan, such as `2.body.0`.
    pub path: String,
    pub line: usize,
    pub command: Declaration,
    /// Its arguments by name, in the order written. Each list of steps is replaced by its index in `bodies`.
    pub arguments: Arguments,
    pub bodies: Vec<Steps>,
    pub style: ArgumentStyle,
    pub has_placeholder: bool,
    pub needs: Permissions,
    /// The variable that takes its value.
    pub save_as: Option<String>,
    pub timeout: Option<Duration>,
    /// Its memory counts for as long as anything keeps it: a plan, a macro or a watcher.
    pub _share: MemoryShare,
}

/// How a step's arguments were written.
#[derive(Clone, Copy)]
pub enum ArgumentStyle {
    Absent,
    Named,
    Positional,
    /// The command belongs to a family, whose parameters are not known. All that was written is kept as one argument.
    Opaque,
}

impl Step {
    /// The step as it was written, with the arguments masked whose names suggest secrets.
    pub fn to_json(&self) -> Value {
        let mut arguments = Value::from(self.arguments.clone());
        for parameter in self.command.parameters() {
            if parameter.holds_steps
                && let Some(argument) = arguments.get_mut(&parameter.name)
            {
                self.restore_bodies(&parameter.schema, argument);
            }
        }
        mask_by_name(&mut arguments);

        let mut parts = vec![Value::from(self.command.name())];
        match (self.style, arguments) {
            (ArgumentStyle::Named, arguments) => parts.push(arguments),
            (ArgumentStyle::Positional, Value::Object(fields)) => parts.push(fields.into_values().collect()),
            (ArgumentStyle::Opaque, Value::Object(fields)) => parts.extend(fields.into_values()),
            _ => {}
        }
        parts.into()
    }

    /// Puts the steps back where `value` has their index.
    fn restore_bodies(&self, schema: &Value, value: &mut Value) {
        match value {
            Value::Array(items) => {
                for item in items {
                    self.restore_bodies(&schema["items"], item);
                }
            }
            Value::Object(fields) => {
                for (name, item) in fields {
                    self.restore_bodies(&schema["properties"][name], item);
                }
            }
            _ if schema.get("x-steps").is_some() => {
                if let Some(index) = value.as_u64()
                    && let Some(steps) = self.bodies.get(index as usize)
                {
                    *value = to_json(steps);
                }
            }
            _ => {}
        }
    }

    /// Copies this step's `arguments` for display: without the steps in them, and masked where a name suggests a secret.
    pub fn displayed_arguments(&self, arguments: &Arguments) -> Value {
        let holds_steps = |name: &str| {
            self.command
                .parameter(name)
                .is_some_and(|parameter| parameter.holds_steps)
        };

        let mut displayed: Value = arguments
            .iter()
            .filter(|(name, _)| !holds_steps(name))
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        mask_by_name(&mut displayed);
        displayed
    }
}

/// The list of `steps` as it was written.
pub fn to_json(steps: &Steps) -> Value {
    steps.iter().map(|step| step.to_json()).collect()
}

/// Visits each step, and then the steps in its bodies.
pub fn visit_all(steps: &Steps, visit: &mut impl FnMut(&Step)) {
    for step in steps.iter() {
        visit(step);
        for body in &step.bodies {
            visit_all(body, visit);
        }
    }
}
