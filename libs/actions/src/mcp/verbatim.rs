//! Keeps `${…}` as text in the arguments of a tool call.
//!
//! An assistant writes shell, scripts and templates, which are full of `${…}`. So in a tool's own arguments that is a
//! placeholder only if it names something that exists. Steps within the arguments are a plan, and keep a plan's rules.

use serde_json::{Map, Value};

use crate::description::{Description, holds_steps};
use crate::syntax::placeholder::{dollar_name, is_built_in};
use crate::template::map_texts;

/// Escapes each `${…}` in `arguments` that must not be replaced. In a parameter that is marked `x-verbatim`, that
/// includes the built-in names, such as `${date}` and `${env:HOME}`.
///
/// A caller who uses variables may have misspelt one, so this then returns a note on what has stayed text.
pub fn escape_unknown_names(
    arguments: &mut Map<String, Value>,
    command: Option<&Description>,
    variables: &[String],
) -> Option<String> {
    let mut first_escaped = None;
    for (argument, value) in arguments {
        let schema = parameter_schema(command, argument).unwrap_or(&Value::Null);
        if holds_steps(schema) {
            continue;
        }

        let is_verbatim = schema["x-verbatim"] == true;
        let mut is_text = |name: &str| {
            let is_placeholder = name == "_brace"
                || name.starts_with("secrets.")
                || variables.iter().any(|variable| is_path_into(name, variable))
                || (is_built_in(name) && !is_verbatim);
            if !is_placeholder && first_escaped.is_none() {
                first_escaped = Some(name.to_owned());
            }
            !is_placeholder
        };
        *value = map_texts(value, &mut |text| escape(text, &mut is_text).into());
    }

    if variables.is_empty() {
        return None;
    }
    let name = first_escaped?;
    Some(format!(
        "Note: `${{{name}}}` names no variable, so it was kept as text."
    ))
}

fn parameter_schema<'c>(command: Option<&'c Description>, argument: &str) -> Option<&'c Value> {
    let (_, schema) = command?
        .parameters()
        .find(|(name, schema)| *name == argument || schema["x-alias"] == argument)?;
    Some(schema)
}

/// Whether `path` names `variable` or a part of it.
fn is_path_into(path: &str, variable: &str) -> bool {
    path.strip_prefix(variable)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

fn escape(text: &str, is_text: &mut impl FnMut(&str) -> bool) -> String {
    let mut escaped = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((before, inside)) = rest.split_once("${") {
        let needs_escape = dollar_name(inside).is_some_and(&mut *is_text);
        escaped += before;
        escaped += if needs_escape { "$${_brace}" } else { "${" };
        rest = inside;
    }
    escaped + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_names_that_exist_stay_placeholders() {
        let mut arguments = Map::from_iter([("text".to_owned(), "${user.name} ${users} ${date}".into())]);

        let note = escape_unknown_names(&mut arguments, None, &["user".to_owned()]);

        assert_eq!(arguments["text"], "${user.name} $${_brace}users} ${date}");
        assert!(note.unwrap().contains("`${users}`"));
    }
}
