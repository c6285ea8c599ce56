//! Generates help, the manual, and JSON Schemas for editors, all from the commands' descriptions.

use std::fmt::Write;

use farhand_protocol::Permissions;
use serde_json::{Map, Value, json};

use crate::description::Description;

/// The reference of all `commands`, in Markdown.
pub fn manual(commands: &[Description]) -> String {
    let mut text = "# Commands\n\n`farhand-host commands --markdown` writes this from the commands' declarations. \
        Parameters are in positional order,\nand `=` marks a default. Times are in seconds. \
        [plans.md](plans.md) says how to write and run a plan.\n"
        .to_owned();
    for command in commands {
        let _ = write!(text, "\n## {}\n\n{}", command.name, help(command));
    }
    text
}

/// The help of one command, in Markdown that also reads as plain text.
pub fn help(command: &Description) -> String {
    let mut text = format!("`{}({})`\n\n{}", command.name, signature(command), command.help);
    if command.needs != Permissions::from_iter([]) {
        let _ = write!(text, " Needs {}.", command.needs);
    }
    text.push('\n');

    let notes: String = command
        .parameters()
        .filter_map(|(name, schema)| parameter_note(name, schema))
        .collect();
    if !notes.is_empty() {
        text.push('\n');
        text += &notes;
    }
    text
}

/// A command's parameters in their order, with the defaults of those that may be left out.
pub fn signature(command: &Description) -> String {
    let mut parameters = Vec::new();
    for (name, schema) in command.parameters() {
        if command.is_required(name) {
            parameters.push(name.clone());
        } else {
            parameters.push(format!("{name}={}", schema["default"]));
        }
    }
    parameters.join(", ")
}

/// The list item that explains a parameter, unless there is nothing to say.
fn parameter_note(name: &str, schema: &Value) -> Option<String> {
    let mut sentences = Vec::new();
    if let Some(text) = schema["description"].as_str() {
        sentences.push(text.replace('\n', " "));
    }
    if let Some(choices) = schema["enum"].as_array() {
        let choices: Vec<_> = choices.iter().filter_map(Value::as_str).collect();
        sentences.push(format!("One of `{}`.", choices.join("`, `")));
    }
    if let Some(alias) = schema["x-alias"].as_str() {
        sentences.push(format!("Also called `{alias}`."));
    }
    if let Some(permission) = schema["x-permission"].as_str() {
        sentences.push(format!("Needs {permission}."));
    }
    if let Some(permission) = schema["x-text-permission"].as_str() {
        sentences.push(format!("A path needs {permission}."));
    }

    let text = sentences.join(" ");
    (!text.is_empty()).then(|| format!("- `{name}`: {text}\n"))
}

/// The JSON Schema of a plan that uses `commands`. It refers to its own parts by a pointer that begins with `base`,
/// which is `#` when it stands alone.
pub fn plan_schema(commands: &[Description], base: &str) -> Value {
    let names: Vec<Value> = commands
        .iter()
        .map(|command| json!({"const": command.name, "description": command.help}))
        .collect();
    let rules: Vec<Value> = commands.iter().map(|command| step_rule(command, base)).collect();
    let options = json!({
        "type": "object",
        "properties": {
            "save_as": {"type": "string", "description": "The variable that takes the step's value."},
            "timeout": {"type": "number", "minimum": 0, "description": "The step's time limit, in seconds."},
        },
        "additionalProperties": false,
    });

    let steps = definition(base, "steps");
    let wrapped = |key: &str| json!({"type": "object", "required": [key], "properties": {key: steps}});
    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A Farhand plan",
        "anyOf": [steps, wrapped("steps"), wrapped("auto_control"), wrapped("api_testka")],
        "$defs": {
            "placeholder": {"type": "string", "pattern": "[${]\\{[^}]+\\}"},
            "steps": {"type": "array", "items": definition(base, "step")},
            "step": {
                "type": "array",
                "minItems": 1,
                "maxItems": 3,
                "prefixItems": [{"anyOf": names}, true, options],
                "allOf": rules,
            },
        },
    })
}

/// The rule that a step which names `command` has that command's arguments, by name or by position.
fn step_rule(command: &Description, base: &str) -> Value {
    let named = arguments_schema(command, base);
    let parameters = named["properties"].as_object().cloned().unwrap_or_default();
    let mut positional = json!({"type": "array", "maxItems": parameters.len()});
    if !parameters.is_empty() {
        positional["prefixItems"] = parameters.into_values().collect();
    }

    json!({
        "if": {"prefixItems": [{"const": command.name}]},
        "then": {"description": command.help, "prefixItems": [true, {"anyOf": [named, positional]}]},
    })
}

/// The schema of a command's named arguments, where [`plan_schema`] stands at `base`.
pub fn arguments_schema(command: &Description, base: &str) -> Value {
    let mut arguments = command.schema.clone();
    arguments.shift_remove("$defs");

    let mut properties = Map::new();
    for (name, schema) in command.parameters() {
        properties.insert(name.clone(), or_placeholder(schema, base));
    }

    for (name, schema) in command.parameters() {
        let Some(alias) = schema.get("x-alias") else {
            continue;
        };
        if let Some(alias) = alias.as_str() {
            properties.insert(alias.to_owned(), or_placeholder(schema, base));
        }
        // The argument may be given under either name, so neither is required.
        if let Some(Value::Array(required)) = arguments.get_mut("required") {
            required.retain(|required| required != name);
        }
    }

    arguments.insert("properties".into(), properties.into());
    arguments.into()
}

/// A reference to one of the definitions in [`plan_schema`].
fn definition(base: &str, name: &str) -> Value {
    json!({"$ref": format!("{base}/$defs/{name}")})
}

fn or_placeholder(schema: &Value, base: &str) -> Value {
    json!({"anyOf": [link_definitions(schema, base), definition(base, "placeholder")]})
}

/// Copies `schema`, so that it refers to the definition of steps where it holds steps, and allows placeholders in lists.
fn link_definitions(schema: &Value, base: &str) -> Value {
    let Some(fields) = schema.as_object().filter(|fields| !fields.contains_key("$ref")) else {
        return true.into();
    };

    let steps_kind = &schema["x-steps"];
    if !steps_kind.is_null() {
        let steps = definition(base, "steps");
        return match steps_kind.as_str() {
            Some("step") => json!({"anyOf": [definition(base, "step"), steps]}),
            Some("plan") => json!({"anyOf": [steps, {"type": ["object", "string"]}]}),
            _ => json!({"anyOf": [steps, {"type": "null"}]}),
        };
    }

    let mut linked = Map::new();
    for (key, part) in fields {
        let part = match (key.as_str(), part) {
            ("items", _) => or_placeholder(part, base),
            ("properties", Value::Object(properties)) => properties
                .iter()
                .map(|(name, property)| (name.clone(), link_definitions(property, base)))
                .collect(),
            ("anyOf" | "oneOf" | "allOf", Value::Array(choices)) => {
                choices.iter().map(|choice| link_definitions(choice, base)).collect()
            }
            _ => part.clone(),
        };
        linked.insert(key.clone(), part);
    }
    linked.into()
}
