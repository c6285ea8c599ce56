//! `${name}` in a step's arguments.

use std::borrow::Cow;

use serde_json::Value;

use crate::python::Repr;
use crate::variables::{weigh, within_limit};
use crate::{Stop, Variables};

const MAX_NAME: usize = 1024;

/// Splits `text` into what precedes its first placeholder, that one's name, and the rest. A `${` that opens no name is
/// ordinary text, as in a line of shell.
fn split(text: &str) -> Option<(&str, &str, &str)> {
    text.match_indices("${").find_map(|(at, _)| {
        let inside = &text[at + 2..];
        let name = &inside[..inside.bytes().take(MAX_NAME).position(|byte| byte == b'}')?];
        let is_path = name.starts_with(|c: char| c.is_alphabetic() || c == '_')
            && name.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '.');
        (is_path || is_reserved(name)).then(|| (&text[..at], name, &inside[name.len() + 1..]))
    })
}

/// Other tools expand these. Typing them out as they stand would be a silent mistake.
pub fn is_reserved(name: &str) -> bool {
    name.starts_with("env:") || name.starts_with("date:")
}

pub fn has_placeholder(value: &Value) -> bool {
    any_placeholder(value, &|_| true)
}

pub fn any_placeholder(value: &Value, test: &impl Fn(&str) -> bool) -> bool {
    match value {
        Value::String(text) => {
            std::iter::successors(split(text), |(.., rest)| split(rest)).any(|(_, name, _)| test(name))
        }
        Value::Array(items) => items.iter().any(|item| any_placeholder(item, test)),
        Value::Object(fields) => fields.values().any(|item| any_placeholder(item, test)),
        _ => false,
    }
}

/// Replaces placeholders, and keeps count of how much that adds.
pub struct Interpolator<'a> {
    variables: &'a Variables,
    added: usize,
}

impl<'a> Interpolator<'a> {
    pub fn new(variables: &'a Variables) -> Self {
        Self { variables, added: 0 }
    }

    /// Works on strings at any depth, but not on keys, and not again on what it has put in.
    pub fn apply(&mut self, value: &mut Value) -> Result<(), Stop> {
        match value {
            Value::String(text) => *value = self.expand(text)?,
            Value::Array(items) => items.iter_mut().try_for_each(|item| self.apply(item))?,
            Value::Object(fields) => fields.values_mut().try_for_each(|item| self.apply(item))?,
            _ => {}
        }
        Ok(())
    }

    /// A string that is just one placeholder takes the variable's type.
    fn expand(&mut self, mut text: &str) -> Result<Value, Stop> {
        if let Some(("", name, "")) = split(text) {
            return self.lookup(name).cloned();
        }
        let mut expanded = String::new();
        while let Some((before, name, after)) = split(text) {
            let value = self.lookup(name)?;
            expanded += before;
            expanded += &value.as_str().map_or_else(|| Cow::Owned(Repr(value).to_string()), Cow::Borrowed);
            text = after;
        }
        Ok(Value::String(expanded + text))
    }

    fn lookup(&mut self, name: &str) -> Result<&'a Value, Stop> {
        let unknown = || Stop::Failed(format!("`${{{name}}}` has no value; set it in an earlier step, or with --var"));
        let value = self.variables.lookup(name).ok_or_else(unknown)?;
        self.added = within_limit(self.added + weigh(value)?)?;
        Ok(value)
    }
}
