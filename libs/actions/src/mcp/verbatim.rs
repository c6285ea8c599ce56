//! An assistant writes shell, scripts and templates, which are full of `${…}`. So in a tool's own arguments that is a
//! placeholder only if it names something that exists. Steps within the arguments are a plan, and keep a plan's rules.

use serde_json::{Map, Value};

use crate::Description;
use crate::declaration::holds_steps;
use crate::interpolate::{dollar_name, is_built_in};
use crate::template::map_texts;

/// Escapes each `${…}` in `arguments` that is not to be replaced. In a parameter that is marked `x-verbatim`, that
/// includes the built-in names, such as `${date}` and `${env:HOME}`.
///
/// A caller who uses variables may have misspelt one, so the result is then a note on what has stayed text.
pub fn keep_text(
    arguments: &mut Map<String, Value>,
    command: Option<&Description>,
    variables: &[String],
) -> Option<String> {
    let mut first_kept = None;
    for (argument, value) in arguments {
        let mut parameters = command.into_iter().flat_map(Description::parameters);
        let schema = parameters
            .find(|(name, schema)| *name == argument || schema["x-alias"] == **argument)
            .map_or(&Value::Null, |(_, schema)| schema);
        if holds_steps(schema) {
            continue;
        }

        let mut is_text = |name: &str| {
            let is_placeholder = name == "_brace"
                || name.starts_with("secrets.")
                || variables.iter().any(|variable| leads_into(name, variable))
                || is_built_in(name) && schema["x-verbatim"] != true;
            if !is_placeholder {
                first_kept.get_or_insert_with(|| name.to_owned());
            }
            !is_placeholder
        };

        *value = map_texts(value, &mut |text| escape(text, &mut is_text).into());
    }

    let name = first_kept.filter(|_| !variables.is_empty())?;
    Some(format!(
        "Note: `${{{name}}}` names no variable, so it was kept as text."
    ))
}

/// Whether `path` is that of `variable` or of a part of it.
fn leads_into(path: &str, variable: &str) -> bool {
    path.strip_prefix(variable)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn escape(text: &str, is_text: &mut impl FnMut(&str) -> bool) -> String {
    let mut escaped = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((before, inside)) = rest.split_once("${") {
        escaped += before;
        escaped += if dollar_name(inside).is_some_and(&mut *is_text) {
            "$${_brace}"
        } else {
            "${"
        };
        rest = inside;
    }
    escaped + rest
}
