//! A step that has been checked.

use std::sync::Arc;
use std::time::Duration;

use farhand_protocol::Permissions;
use serde_json::Value;

use crate::MemoryShare;
use crate::declaration::{Arguments, Declaration};
use crate::secrets::mask_by_name;

pub type Steps = Arc<[Arc<Step>]>;

pub struct Step {
    pub path: String,
    pub line: usize,
    pub command: Declaration,
    /// By name, in the order written. Where there were steps, there is an index into `bodies`.
    pub arguments: Arguments,
    pub bodies: Vec<Steps>,
    pub shape: Shape,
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
pub enum Shape {
    Bare,
    Named,
    Positional,
    /// For a command that an earlier step adds: they are all in one argument, as they stand.
    Opaque,
}

impl Step {
    /// The step as it was written, without its secrets.
    pub fn to_json(&self) -> Value {
        let mut arguments = Value::from(self.arguments.clone());
        for parameter in self
            .command
            .parameters()
            .iter()
            .filter(|parameter| parameter.holds_steps)
        {
            arguments
                .get_mut(&parameter.name)
                .into_iter()
                .for_each(|it| self.restore(&parameter.schema, it));
        }

        mask_by_name(&mut arguments);

        let values = || {
            arguments
                .as_object()
                .into_iter()
                .flatten()
                .map(|(_, value)| value.clone())
        };

        let arguments = match self.shape {
            Shape::Bare => None,
            Shape::Positional => Some(values().collect()),
            Shape::Opaque => values().next(),
            Shape::Named => Some(arguments),
        };

        [self.command.name().into()].into_iter().chain(arguments).collect()
    }

    fn restore(&self, schema: &Value, value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| self.restore(&schema["items"], item)),
            Value::Object(fields) => {
                fields
                    .iter_mut()
                    .for_each(|(name, item)| self.restore(&schema["properties"][name], item));
            }
            _ if schema.get("x-steps").is_some() => {
                if let Some(steps) = value.as_u64().and_then(|index| self.bodies.get(index as usize)) {
                    *value = steps.iter().map(|step| step.to_json()).collect();
                }
            }
            _ => {}
        }
    }

    /// `arguments`, which are this step's, without the steps in them and without what is secret by its name.
    pub fn shown(&self, arguments: &Arguments) -> Value {
        let holds_steps = |name: &str| {
            self.command
                .parameters()
                .iter()
                .any(|it| it.holds_steps && it.name == name)
        };

        let mut shown: Value = arguments
            .clone()
            .into_iter()
            .filter(|(name, _)| !holds_steps(name))
            .collect();
        mask_by_name(&mut shown);
        shown
    }
}
