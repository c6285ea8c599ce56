//! What is told of commands, to people and to editors. All of it comes from their declarations.

use std::fmt::Write;

use farhand_protocol::Permissions;
use serde_json::{Value, json};

use crate::Description;

/// A command's parameters in their order, with the defaults of those that may be left out.
pub fn signature(command: &Description) -> String {
    let parameter = |(name, schema): (&String, &Value)| match &schema["default"] {
        _ if is_required(command, name) => name.clone(),
        default => format!("{name}={default}"),
    };
    command.parameters().map(parameter).collect::<Vec<_>>().join(", ")
}

fn is_required(command: &Description, name: &str) -> bool {
    command
        .schema
        .get("required")
        .and_then(Value::as_array)
        .is_some_and(|names| names.iter().any(|it| it == name))
}

/// The help of one command, in Markdown that also reads as plain text.
pub fn help(command: &Description) -> String {
    let mut text = format!("`{}({})`\n\n{}", command.name, signature(command), command.help);
    if command.needs != Permissions::from_iter([]) {
        let _ = write!(text, " Needs {}.", command.needs);
    }

    let notes: String = command
        .parameters()
        .filter_map(|(name, schema)| note(name, schema))
        .collect();
    format!("{text}\n{}{notes}", if notes.is_empty() { "" } else { "\n" })
}

fn note(name: &str, schema: &Value) -> Option<String> {
    let choices = schema["enum"]
        .as_array()
        .map(|all| all.iter().filter_map(Value::as_str).collect::<Vec<_>>());
    let sentences = [
        schema["description"].as_str().map(|text| text.replace('\n', " ")),
        choices.map(|choices| format!("One of `{}`.", choices.join("`, `"))),
        schema["x-alias"]
            .as_str()
            .map(|alias| format!("Also called `{alias}`.")),
        schema["x-permission"]
            .as_str()
            .map(|permission| format!("Needs {permission}.")),
        schema["x-text-permission"]
            .as_str()
            .map(|permission| format!("A path needs {permission}.")),
    ];

    let text = sentences.into_iter().flatten().collect::<Vec<_>>().join(" ");
    (!text.is_empty()).then(|| format!("- `{name}`: {text}\n"))
}

/// The reference of all `commands`, in Markdown.
pub fn manual(commands: &[Description]) -> String {
    let opening = "# Commands\n\n`farhand-host commands --markdown` writes this from the commands' declarations. \
        Parameters are in positional order,\nand `=` marks a default. Times are in seconds. \
        [plans.md](plans.md) says how to write and run a plan.\n";
    commands.iter().fold(opening.to_owned(), |text, command| {
        format!("{text}\n## {}\n\n{}", command.name, help(command))
    })
}

/// The JSON Schema of a plan that uses `commands`. It refers to its own parts by a pointer that begins with `base`,
/// which is `#` when it stands alone.
pub fn plan_schema(commands: &[Description], base: &str) -> Value {
    let to = |part: &str| refer(base, part);
    let rule = |command: &Description| {
        let named = arguments_schema(command, base);
        let parameters = named["properties"].as_object().cloned().unwrap_or_default();
        let mut positional = json!({"type": "array", "maxItems": parameters.len()});
        if !parameters.is_empty() {
            positional["prefixItems"] = parameters.values().cloned().collect();
        }

        json!({
            "if": {"prefixItems": [{"const": command.name}]},
            "then": {"description": command.help, "prefixItems": [true, {"anyOf": [named, positional]}]},
        })
    };

    let names: Vec<Value> = commands
        .iter()
        .map(|it| json!({"const": it.name, "description": it.help}))
        .collect();
    let options = json!({
        "type": "object",
        "properties": {
            "save_as": {"type": "string", "description": "The variable that takes the step's value."},
            "timeout": {"type": "number", "minimum": 0, "description": "The step's time limit, in seconds."},
        },
        "additionalProperties": false,
    });

    let wrapped = |key: &str| json!({"type": "object", "required": [key], "properties": {key: to("steps")}});
    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A Farhand plan",
        "anyOf": [to("steps"), wrapped("steps"), wrapped("auto_control"), wrapped("api_testka")],
        "$defs": {
            "placeholder": {"type": "string", "pattern": "[${]\\{[^}]+\\}"},
            "steps": {"type": "array", "items": to("step")},
            "step": {
                "type": "array",
                "minItems": 1,
                "maxItems": 3,
                "prefixItems": [{"anyOf": names}, true, options],
                "allOf": commands.iter().map(rule).collect::<Value>(),
            },
        },
    })
}

fn refer(base: &str, part: &str) -> Value {
    json!({"$ref": format!("{base}/$defs/{part}")})
}

/// The schema of a command's named arguments, where [`plan_schema`] stands at `base`.
pub fn arguments_schema(command: &Description, base: &str) -> Value {
    let to = |part: &str| refer(base, part);
    let mut named = command.schema.clone();
    let open =
        |(name, schema): (&String, &Value)| (name.clone(), json!({"anyOf": [link(schema, &to), to("placeholder")]}));
    named.shift_remove("$defs");

    let aliases = command
        .parameters()
        .filter_map(|(_, it)| Some(open((&it["x-alias"].as_str()?.to_owned(), it))));
    let has_alias = |name: &Value| {
        command
            .parameters()
            .any(|(own, it)| name == own && it.get("x-alias").is_some())
    };
    named
        .get_mut("required")
        .and_then(Value::as_array_mut)
        .into_iter()
        .for_each(|all| all.retain(|it| !has_alias(it)));

    named.insert(
        "properties".into(),
        command.parameters().map(open).chain(aliases).collect(),
    );
    named.into()
}

/// `schema`, with steps where it holds steps, and placeholders allowed in its lists.
fn link(schema: &Value, to: &impl Fn(&str) -> Value) -> Value {
    let Some(fields) = schema.as_object().filter(|fields| !fields.contains_key("$ref")) else {
        return true.into();
    };

    match &schema["x-steps"] {
        Value::Null => {}
        kind if kind == "step" => return json!({"anyOf": [to("step"), to("steps")]}),
        kind if kind == "plan" => return json!({"anyOf": [to("steps"), {"type": ["object", "string"]}]}),
        _ => return json!({"anyOf": [to("steps"), {"type": "null"}]}),
    }

    let part = |(key, part): (&String, &Value)| {
        let linked = match (key.as_str(), part) {
            ("items", _) => json!({"anyOf": [link(part, to), to("placeholder")]}),
            ("properties", Value::Object(all)) => all.iter().map(|(name, it)| (name.clone(), link(it, to))).collect(),
            ("anyOf" | "oneOf" | "allOf", Value::Array(all)) => all.iter().map(|it| link(it, to)).collect(),
            _ => part.clone(),
        };
        (key.clone(), linked)
    };

    fields.iter().map(part).collect()
}
