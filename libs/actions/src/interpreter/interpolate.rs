//! Replaces the placeholders in a step's arguments by variables, secrets and built-in values.

use std::borrow::Cow;

use serde_json::Value;

use super::run::Vault;
use crate::error::hints::{SET_VARIABLE_HINT, nearest};
use crate::error::{ErrorKind, RunError};
use crate::syntax::placeholder::{Placeholder, PlaceholderSyntax};
use crate::template;
use crate::value::budget::MemoryShare;
use crate::value::python::python_text;
use crate::value::secrets::{Secrets, is_secret_name};
use crate::value::size::{check_size, heap_size, json_size};
use crate::value::variables::Variables;

const DEFAULT_DATE_FORMAT: &str = "%Y-%m-%dT%H:%M:%S";

/// Replaces placeholders, and counts how much that adds.
pub struct Interpolator<'a> {
    variables: &'a Variables,
    sources: ExternalSources<'a>,
    syntax: PlaceholderSyntax,
    /// The JSON size of the values that have been inserted.
    inserted_size: usize,
    /// This grows before each value is inserted.
    share: &'a mut MemoryShare,
}

/// What placeholders can reach besides the variables.
pub struct ExternalSources<'a> {
    pub may_read_environment: bool,
    pub vault: Option<&'a Vault>,
    /// Each secret that a placeholder reads is added here, so that it is redacted later.
    pub secrets: &'a Secrets,
}

impl<'a> Interpolator<'a> {
    pub fn new(
        variables: &'a Variables,
        sources: ExternalSources<'a>,
        syntax: PlaceholderSyntax,
        share: &'a mut MemoryShare,
    ) -> Self {
        Self {
            variables,
            sources,
            syntax,
            inserted_size: 0,
            share,
        }
    }

    /// Replaces the placeholders in strings at any depth, but not in keys, and not again in what it has inserted.
    pub fn apply(&mut self, value: &mut Value) -> Result<(), RunError> {
        match value {
            Value::String(text) => *value = self.expand(text)?,
            Value::Array(items) => {
                for item in items {
                    self.apply(item)?;
                }
            }
            Value::Object(fields) => {
                for item in fields.values_mut() {
                    self.apply(item)?;
                }
            }
            Value::Null | Value::Bool(_) | Value::Number(_) => {}
        }
        Ok(())
    }

    fn expand(&mut self, text: &str) -> Result<Value, RunError> {
        // A string that is just one placeholder takes the variable's type.
        if let Some(placeholder) = self.syntax.find_first(text)
            && placeholder.before.is_empty()
            && placeholder.after.is_empty()
        {
            let (value, _) = self.lookup(&placeholder)?;
            self.share.grow(heap_size(&value)).map_err(RunError::limit_exceeded)?;
            return Ok(value.into_owned());
        }

        let mut expanded = String::new();
        let mut rest = text;
        while let Some(placeholder) = self.syntax.find_first(rest) {
            let (value, size) = self.lookup(&placeholder)?;
            self.share.grow(size).map_err(RunError::limit_exceeded)?;

            expanded += placeholder.before;
            if placeholder.is_braced {
                expanded += &template::spliced(&value);
            } else {
                expanded += &python_text(&value);
            }
            rest = placeholder.after;
        }

        expanded += rest;
        expanded.shrink_to_fit();
        Ok(Value::String(expanded))
    }

    /// Returns the placeholder's value and its JSON size. A variable hides a built-in name.
    fn lookup(&mut self, placeholder: &Placeholder<'_>) -> Result<(Cow<'a, Value>, usize), RunError> {
        let name = placeholder.name;
        let value = match self.variables.lookup(name) {
            Some(value) => Cow::Borrowed(value),
            None => match self.built_in(placeholder) {
                Ok(text) => Cow::Owned(text.into()),
                Err(error) => return Err(RunError::new(error.kind, format!("`${{{name}}}` {}", error.message))),
            },
        };

        let size = json_size(&value).map_err(RunError::limit_exceeded)?;
        self.inserted_size = check_size(self.inserted_size + size).map_err(RunError::limit_exceeded)?;
        Ok((value, size))
    }

    /// The message of an error is the rest of a sentence that begins with the placeholder.
    fn built_in(&self, placeholder: &Placeholder<'_>) -> Result<String, RunError> {
        let invalid = |problem: String| RunError::new(ErrorKind::InvalidPlan, problem);
        let failed = |problem: String| RunError::new(ErrorKind::StepFailed, problem);

        let name = placeholder.name;
        if let Some(secret) = name.strip_prefix("secrets.") {
            return self.sources.secret(secret).map_err(failed);
        }

        match name.split_once(':').unwrap_or((name, "")) {
            ("_brace", _) => Ok("{".to_owned()),
            ("uuid", "dashed") => Ok(uuid::Uuid::new_v4().to_string()),
            ("uuid", _) => Ok(uuid::Uuid::new_v4().simple().to_string()),
            ("date", format) => format_now(format).map_err(invalid),
            ("env", "") => Err(invalid("names no variable; write it as in ${env:HOME}".to_owned())),
            ("env" | "cwd", _) if !self.sources.may_read_environment => Err(RunError::new(
                ErrorKind::PermissionDenied,
                "needs the `shell` permission",
            )),
            ("cwd", _) => match std::env::current_dir() {
                Ok(folder) => Ok(folder.display().to_string()),
                Err(cause) => Err(failed(format!("is lost ({cause})"))),
            },
            ("env", variable) => self.sources.environment_variable(variable).map_err(failed),
            _ => Err(invalid(self.explain_missing(placeholder))),
        }
    }

    fn explain_missing(&self, placeholder: &Placeholder<'_>) -> String {
        let name = placeholder.name;
        for (dot, _) in name.rmatch_indices('.') {
            let parent = &name[..dot];
            let rest = &name[dot + 1..];
            if self.variables.lookup(parent).is_some() {
                return format!("has no value, as `{parent}` has no `{rest}`; AC_get_var shows what it has");
            }
        }

        let root = name.split('.').next().unwrap_or(name);
        if root.len() > 2
            && let Some(suggestion) = nearest(root, self.variables.names(), 2)
        {
            return format!("has no value; did you mean `{suggestion}`?");
        }

        let written = if placeholder.is_braced {
            format!("{{{{{name}}}}}")
        } else {
            format!("${{{name}}}")
        };
        let escape_hint = format!("to keep it as text, write `{}`", template::literal(&written));

        let looks_like_environment = name.len() > 1 && !name.contains(char::is_lowercase);
        if looks_like_environment {
            format!("has no value; {SET_VARIABLE_HINT}; for the environment's, write `${{env:{name}}}`; {escape_hint}")
        } else {
            format!("has no value; {SET_VARIABLE_HINT}; {escape_hint}")
        }
    }
}

impl ExternalSources<'_> {
    fn secret(&self, name: &str) -> Result<String, String> {
        let vault = self.vault.ok_or("cannot be used here; pass the value as an argument")?;
        let value = vault(name)?;
        self.secrets.add(&value);
        Ok(value)
    }

    fn environment_variable(&self, name: &str) -> Result<String, String> {
        let value = std::env::var(name).map_err(|_| "is not set; set it where the plan runs")?;
        if is_secret_name(name) {
            self.secrets.add(&value);
        }
        Ok(value)
    }
}

fn format_now(format: &str) -> Result<String, String> {
    let format = if format.is_empty() { DEFAULT_DATE_FORMAT } else { format };
    jiff::fmt::strtime::format(format, &jiff::ZonedDateTime::now())
        .map_err(|cause| format!("is no date format ({cause}); write it as in %Y-%m-%d"))
}
