//! Text that goes into a plan: `{{name}}` filled in beforehand, and data that is to stay as it is.

use serde_json::Value;

const MAX_NAME: usize = 256;

/// The name in the `{{name}}` that `text` begins with, and what follows that.
pub(crate) fn opening(text: &str) -> Option<(&str, &str)> {
    let inside = text.strip_prefix("{{")?;
    let end = inside
        .bytes()
        .take(MAX_NAME)
        .position(|byte| b"{}\"\n".contains(&byte))?;
    Some((inside[..end].trim(), inside[end..].strip_prefix("}}")?))
}

/// `text`, with each `{{name}}` replaced that `lookup` knows, and what lies between passed through `plain`. Text that
/// is just one such name becomes its value, of whatever type.
pub fn fill(text: &str, plain: fn(&str) -> String, lookup: &mut dyn FnMut(&str) -> Option<Value>) -> Value {
    let mut filled = String::new();
    let mut done = 0;
    for (at, _) in text.match_indices('{') {
        let Some((name, rest)) = opening(&text[at..]).filter(|_| at >= done) else {
            continue;
        };

        match lookup(name) {
            Some(value) if at == 0 && rest.is_empty() => return value,
            Some(value) => filled += &(plain(&text[done..at]) + &spliced(&value)),
            None => continue,
        }

        done = text.len() - rest.len();
    }

    (filled + &plain(&text[done..])).into()
}

/// Text as it is, and any other value as JSON.
pub fn spliced(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// What to write in a step's argument so that its command gets `text`, with nothing taken for a placeholder.
pub fn literal(text: &str) -> String {
    let mut written = String::with_capacity(text.len());
    for (before, c) in [' '].into_iter().chain(text.chars()).zip(text.chars()) {
        match (before, c) {
            ('$' | '{', '{') => written += "${_brace}",
            _ => written.push(c),
        }
    }
    written
}

/// `value`, with each text in it changed, at any depth. Keys stay.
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
