//! Finds the placeholders in a step's arguments: `${name}`, and `{{name}}` for a command marked `x-templates`.

use serde_json::Value;

use crate::template;

const MAX_NAME: usize = 1024;

/// Which placeholders a command's arguments can have.
#[derive(Clone, Copy, PartialEq)]
pub enum PlaceholderSyntax {
    Dollars,
    DollarsAndBraces,
}

/// A placeholder, with the text around it.
pub struct Placeholder<'t> {
    pub before: &'t str,
    pub name: &'t str,
    pub after: &'t str,
    /// Whether it is written as `{{name}}`.
    pub is_braced: bool,
}

impl PlaceholderSyntax {
    /// The first placeholder in `text`. A `${` that opens no name is ordinary text, as in a line of shell.
    pub fn find_first(self, text: &str) -> Option<Placeholder<'_>> {
        for (brace, _) in text.match_indices('{') {
            if let Some(placeholder) = dollar_placeholder_at(text, brace) {
                return Some(placeholder);
            }
            if self == Self::DollarsAndBraces
                && let Some(placeholder) = braced_placeholder_at(text, brace)
            {
                return Some(placeholder);
            }
        }
        None
    }

    /// Whether `value` has a placeholder, at any depth.
    pub fn occurs_in(self, value: &Value) -> bool {
        self.has_name_matching(value, &|_| true)
    }

    /// Whether `value` has a placeholder whose name passes `test`.
    pub fn has_name_matching(self, value: &Value, test: &impl Fn(&str) -> bool) -> bool {
        match value {
            Value::String(text) => {
                let mut rest = text.as_str();
                while let Some(placeholder) = self.find_first(rest) {
                    if test(placeholder.name) {
                        return true;
                    }
                    rest = placeholder.after;
                }
                false
            }
            Value::Array(items) => items.iter().any(|item| self.has_name_matching(item, test)),
            Value::Object(fields) => fields.values().any(|item| self.has_name_matching(item, test)),
            _ => false,
        }
    }
}

fn dollar_placeholder_at(text: &str, brace: usize) -> Option<Placeholder<'_>> {
    let before = text[..brace].strip_suffix('$')?;
    let inside = &text[brace + 1..];
    let name = dollar_name(inside)?;
    Some(Placeholder {
        before,
        name,
        after: &inside[name.len() + 1..],
        is_braced: false,
    })
}

fn braced_placeholder_at(text: &str, brace: usize) -> Option<Placeholder<'_>> {
    let (name, after) = template::split_leading_name(&text[brace..])?;
    if !is_variable_path(name, "-[] ") {
        return None;
    }
    Some(Placeholder {
        before: &text[..brace],
        name,
        after,
        is_braced: true,
    })
}

/// The name in the placeholder whose `${` comes just before `inside`, or `None` if that is ordinary text.
pub fn dollar_name(inside: &str) -> Option<&str> {
    let end = inside.bytes().take(MAX_NAME).position(|byte| byte == b'}')?;
    let name = &inside[..end];
    let is_name = is_variable_path(name, "") || name.starts_with("env:") || name.starts_with("date:");
    is_name.then_some(name)
}

/// Whether the placeholder gives the time, a random ID or a part of the environment, unless a variable hides it.
pub fn is_built_in(name: &str) -> bool {
    matches!(name.split(':').next(), Some("uuid" | "date" | "env" | "cwd"))
}

fn is_variable_path(name: &str, extra_characters: &str) -> bool {
    let is_allowed = |c: char| c.is_alphanumeric() || c == '_' || c == '.' || extra_characters.contains(c);
    name.starts_with(|c: char| c.is_alphabetic() || c == '_') && name.chars().all(is_allowed)
}
