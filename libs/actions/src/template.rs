//! Prepares text that goes into a plan: it fills in `{{name}}` beforehand, and escapes data that must stay as it is.

use serde_json::Value;

const MAX_NAME: usize = 256;

/// Replaces each `{{name}}` that `lookup` knows, and passes the text in between through `plain`. Text that is just one
/// such name becomes its value, of whatever type.
pub fn fill(text: &str, plain: fn(&str) -> String, lookup: &mut dyn FnMut(&str) -> Option<Value>) -> Value {
    let mut filled = String::new();
    let mut consumed = 0;
    for (start, _) in text.match_indices('{') {
        if start < consumed {
            continue;
        }
        let Some((name, rest)) = split_leading_name(&text[start..]) else {
            continue;
        };
        let Some(value) = lookup(name) else {
            continue;
        };
        if start == 0 && rest.is_empty() {
            return value;
        }

        filled += &plain(&text[consumed..start]);
        filled += &spliced(&value);
        consumed = text.len() - rest.len();
    }

    filled += &plain(&text[consumed..]);
    filled.into()
}

/// If `text` begins with `{{name}}`, returns the name and the text that follows.
pub(crate) fn split_leading_name(text: &str) -> Option<(&str, &str)> {
    let inside = text.strip_prefix("{{")?;
    let end = inside
        .bytes()
        .take(MAX_NAME)
        .position(|byte| b"{}\"\n".contains(&byte))?;
    let rest = inside[end..].strip_prefix("}}")?;
    Some((inside[..end].trim(), rest))
}

/// Formats a value for use within text: a string as it is, and any other value as JSON.
pub fn spliced(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// Escapes `text` for a step's argument, so that no part of it is taken for a placeholder.
pub fn literal(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    let mut previous = ' ';
    for c in text.chars() {
        if c == '{' && matches!(previous, '$' | '{') {
            escaped += "${_brace}";
        } else {
            escaped.push(c);
        }
        previous = c;
    }
    escaped
}

/// Copies `value`, and replaces each string in it, at any depth, by the result of `change`. Keys stay as they are.
pub fn map_texts(value: &Value, change: &mut dyn FnMut(&str) -> Value) -> Value {
    match value {
        Value::String(text) => change(text),
        Value::Array(items) => items.iter().map(|item| map_texts(item, change)).collect(),
        Value::Object(fields) => fields
            .iter()
            .map(|(key, item)| (key.clone(), map_texts(item, change)))
            .collect(),
        other => other.clone(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_known_names_are_filled_and_a_lone_one_keeps_its_type() {
        let mut lookup = |name: &str| (name == "n").then(|| json!([1]));

        assert_eq!(fill("{{ n }}", literal, &mut lookup), json!([1]));
        assert_eq!(fill("a{{n}} {{m}}", str::to_owned, &mut lookup), "a[1] {{m}}");
    }

    #[test]
    fn both_kinds_of_placeholder_are_escaped() {
        assert_eq!(literal("${a} {{b}} {c}"), "$${_brace}a} {${_brace}b}} {c}");
    }
}
