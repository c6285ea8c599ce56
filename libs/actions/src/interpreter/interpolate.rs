//! `${name}` in a step's arguments; and `{{name}}`, for a command that is marked `x-templates`.

use std::borrow::Cow;

use serde_json::Value;

use crate::plan::nearest;
use crate::run::Vault;
use crate::secrets::{Secrets, looks_secret};
use crate::size::{footprint, json_size, within_limit};
use crate::{MemoryShare, SET_VARIABLE_HINT, Stop, Variables, python_text, template};

const DEFAULT_DATE: &str = "%Y-%m-%dT%H:%M:%S";
const MAX_NAME: usize = 1024;

/// Which placeholders a command's arguments can have.
#[derive(Clone, Copy, PartialEq)]
pub enum Syntax {
    Dollars,
    DollarsAndBraces,
}

struct Placeholder<'t> {
    before: &'t str,
    name: &'t str,
    after: &'t str,
    is_braced: bool,
}

fn is_path(name: &str, more: &str) -> bool {
    name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        && name
            .chars()
            .all(|c| c.is_alphanumeric() || c == '_' || c == '.' || more.contains(c))
}

/// Whether `${name}` is a placeholder, and not ordinary text.
fn is_dollar_name(name: &str) -> bool {
    is_path(name, "") || name.starts_with("env:") || name.starts_with("date:")
}

/// The name in the placeholder whose `${` comes just before `inside`.
pub fn dollar_name(inside: &str) -> Option<&str> {
    let name = &inside[..inside.bytes().take(MAX_NAME).position(|byte| byte == b'}')?];
    is_dollar_name(name).then_some(name)
}

/// Whether the placeholder gives the time, a random ID or a part of the environment, where no variable hides it.
pub fn is_built_in(name: &str) -> bool {
    matches!(name.split(':').next(), Some("uuid" | "date" | "env" | "cwd"))
}

impl Syntax {
    /// A `${` that opens no name is ordinary text, as in a line of shell.
    fn first(self, text: &str) -> Option<Placeholder<'_>> {
        let after_dollar = |at: usize| {
            let before = text[..at].strip_suffix('$')?;
            let inside = &text[at + 1..];
            let name = dollar_name(inside)?;
            Some(Placeholder {
                before,
                name,
                after: &inside[name.len() + 1..],
                is_braced: false,
            })
        };

        let in_braces = |at: usize| {
            let (name, after) = template::opening(&text[at..]).filter(|_| self == Self::DollarsAndBraces)?;
            is_path(name, "-[] ").then(|| Placeholder {
                before: &text[..at],
                name,
                after,
                is_braced: true,
            })
        };

        text.match_indices('{')
            .find_map(|(at, _)| after_dollar(at).or_else(|| in_braces(at)))
    }

    pub fn is_in(self, value: &Value) -> bool {
        self.any(value, &|_| true)
    }

    /// Whether `value` has a placeholder whose name passes `test`.
    pub fn any(self, value: &Value, test: &impl Fn(&str) -> bool) -> bool {
        match value {
            Value::String(text) => {
                std::iter::successors(self.first(text), |it| self.first(it.after)).any(|it| test(it.name))
            }
            Value::Array(items) => items.iter().any(|item| self.any(item, test)),
            Value::Object(fields) => fields.values().any(|item| self.any(item, test)),
            _ => false,
        }
    }
}

/// What placeholders can reach besides the variables.
pub struct Outside<'a> {
    pub has_environment: bool,
    pub vault: Option<&'a Vault>,
    pub secrets: &'a Secrets,
}

/// Replaces placeholders, and keeps count of how much that adds.
pub struct Interpolator<'a> {
    variables: &'a Variables,
    outside: Outside<'a>,
    syntax: Syntax,
    added: usize,
    /// It grows before each value is put in.
    share: &'a mut MemoryShare,
}

impl<'a> Interpolator<'a> {
    pub fn new(variables: &'a Variables, outside: Outside<'a>, syntax: Syntax, share: &'a mut MemoryShare) -> Self {
        Self {
            variables,
            outside,
            syntax,
            added: 0,
            share,
        }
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
        if let Some(Placeholder {
            before: "",
            name,
            after: "",
            is_braced,
        }) = self.syntax.first(text)
        {
            let (value, _) = self.lookup(name, is_braced)?;
            self.share.grow(footprint(&value))?;
            return Ok(value.into_owned());
        }

        let mut expanded = String::new();
        while let Some(Placeholder {
            before,
            name,
            after,
            is_braced,
        }) = self.syntax.first(text)
        {
            let (value, weight) = self.lookup(name, is_braced)?;
            self.share.grow(weight)?;
            expanded += before;
            expanded += &if is_braced {
                template::spliced(&value).into()
            } else {
                python_text(&value)
            };
            text = after;
        }

        expanded += text;
        expanded.shrink_to_fit();
        Ok(Value::String(expanded))
    }

    /// The value and its weight. A variable hides a built-in name.
    fn lookup(&mut self, name: &str, is_braced: bool) -> Result<(Cow<'a, Value>, usize), Stop> {
        let failure = |why| Stop::Failed(format!("`${{{name}}}` {why}"));
        let value = match self.variables.lookup(name) {
            Some(value) => Cow::Borrowed(value),
            None => Cow::Owned(self.built_in(name, is_braced).map_err(failure)?.into()),
        };
        let weight = json_size(&value)?;
        self.added = within_limit(self.added + weight)?;
        Ok((value, weight))
    }

    fn built_in(&self, name: &str, is_braced: bool) -> Result<String, String> {
        let Outside {
            has_environment,
            vault,
            secrets,
        } = self.outside;
        if let Some(secret) = name.strip_prefix("secrets.") {
            let vault = vault.ok_or("cannot be used here; pass the value as an argument")?;
            return vault(secret).inspect(|value| secrets.add(value));
        }

        match name.split_once(':').unwrap_or((name, "")) {
            ("_brace", _) => Ok("{".to_owned()),
            ("uuid", "dashed") => Ok(uuid::Uuid::new_v4().to_string()),
            ("uuid", _) => Ok(uuid::Uuid::new_v4().simple().to_string()),
            ("date", format) => {
                let format = if format.is_empty() { DEFAULT_DATE } else { format };
                jiff::fmt::strtime::format(format, &jiff::ZonedDateTime::now())
                    .map_err(|cause| format!("is no date format ({cause}); write it as in %Y-%m-%d"))
            }
            ("env", "") => Err("names no variable; write it as in ${env:HOME}".to_owned()),
            ("env" | "cwd", _) if !has_environment => Err("needs the `shell` permission".to_owned()),
            ("cwd", _) => std::env::current_dir()
                .map(|it| it.display().to_string())
                .map_err(|cause| format!("is lost ({cause})")),
            ("env", variable) => {
                let value = std::env::var(variable).map_err(|_| "is not set; set it where the plan runs")?;
                if looks_secret(variable) {
                    secrets.add(&value);
                }
                Ok(value)
            }
            _ => Err(self.why_missing(name, is_braced)),
        }
    }

    fn why_missing(&self, name: &str, is_braced: bool) -> String {
        let mut parents = name.rmatch_indices('.').map(|(at, _)| (&name[..at], &name[at + 1..]));
        if let Some((parent, rest)) = parents.find(|(parent, _)| self.variables.lookup(parent).is_some()) {
            return format!("has no value, as `{parent}` has no `{rest}`; AC_get_var shows what it has");
        }

        let root = name.split('.').next().unwrap_or(name);
        if let Some(near) = nearest(root, self.variables.names(), 2).filter(|_| root.len() > 2) {
            return format!("has no value; did you mean `{near}`?");
        }

        let written = if is_braced {
            format!("{{{{{name}}}}}")
        } else {
            format!("${{{name}}}")
        };
        let as_text = format!("to keep it as text, write `{}`", template::literal(&written));
        if name.len() > 1 && !name.contains(char::is_lowercase) {
            return format!(
                "has no value; {SET_VARIABLE_HINT}; for the environment's, write `${{env:{name}}}`; {as_text}"
            );
        }

        format!("has no value; {SET_VARIABLE_HINT}; {as_text}")
    }
}
