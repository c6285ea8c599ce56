//! Describes a command to its users: its name, its help, the schema of its arguments and its permissions.

use farhand_protocol::{Permission, Permissions};
use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// A command, as its users see it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Description {
    /// The name that plans call it by.
    pub name: String,
    /// What it does and returns.
    pub help: String,
    /// The JSON Schema of its named arguments, which are in their positional order.
    pub schema: Map<String, Value>,
    /// The permissions that a caller needs besides `plans`, whatever the arguments.
    pub needs: Permissions,
}

impl Description {
    /// Describes a command whose parameters are the fields of `A`, and whose help is the doc comment of `A`.
    pub fn of<A: JsonSchema>(name: &str, needs: impl IntoIterator<Item = Permission>) -> Self {
        let mut settings = SchemaSettings::default();
        settings.inline_subschemas = true;
        settings.meta_schema = None;
        let mut root = settings.into_generator().into_root_schema_for::<A>();

        let mut schema = std::mem::take(root.ensure_object());
        schema.shift_remove("title");
        if let Some(Value::Object(parameters)) = schema.get_mut("properties") {
            for parameter in parameters.values_mut() {
                normalize_parameter(parameter);
            }
        }

        let help = take_text(&mut schema, "description").replace('\n', " ");
        let extra_needs: Permissions = take_text(&mut schema, "x-needs").parse().expect("permissions");
        Self {
            name: name.into(),
            help,
            schema,
            needs: extra_needs.iter().chain(needs).collect(),
        }
    }

    /// Whether a caller with these permissions may use it, at least with some arguments.
    pub fn is_allowed_by(&self, permissions: Permissions) -> bool {
        self.needs.iter().all(|permission| permissions.contains(permission))
    }

    /// Each parameter's name and schema.
    pub fn parameters(&self) -> impl Iterator<Item = (&String, &Value)> {
        let properties = self.schema.get("properties").and_then(Value::as_object);
        properties.into_iter().flatten()
    }

    pub(crate) fn is_required(&self, parameter: &str) -> bool {
        match self.schema.get("required") {
            Some(Value::Array(names)) => names.iter().any(|name| name == parameter),
            _ => false,
        }
    }
}

/// Drops an empty description, and turns the schema `true` into `{}`, because some MCP clients take only an object.
fn normalize_parameter(schema: &mut Value) {
    let mut fields = schema.as_object().cloned().unwrap_or_default();
    fields.retain(|key, text| key != "description" || text != "");
    *schema = fields.into();
}

/// Removes `key` from `schema`, and returns its text, which is empty if there is none.
fn take_text(schema: &mut Map<String, Value>, key: &str) -> String {
    match schema.shift_remove(key) {
        Some(Value::String(text)) => text,
        _ => String::new(),
    }
}

/// Whether a value with this schema holds steps, at any depth.
pub fn holds_steps(schema: &Value) -> bool {
    schema.get("x-steps").is_some()
        || schema.get("items").is_some_and(holds_steps)
        || schema["properties"]
            .as_object()
            .is_some_and(|fields| fields.values().any(holds_steps))
}
