//! The command with which a test asserts something about a variable.

use std::cmp::Ordering;

use farhand_actions::{Command, Context, ErrorKind, Stop, template};
use farhand_pack::fail;
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::types::{brief, is_same};

/// Fail unless a variable, or a part of one, is as expected.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
pub struct Expect {
    #[serde(rename = "type")]
    kind: Kind,
    /// Its path, as in `result.items[0].id`.
    actual: String,
    #[serde(default)]
    expected: Value,
    #[serde(default)]
    negate: bool,
    /// What to say if it fails.
    message: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
enum Kind {
    Equals,
    DeepEquals,
    StrictEquals,
    NotEquals,
    GreaterThan,
    LessThan,
    GreaterThanOrEqual,
    LessThanOrEqual,
    Contains,
    Matches,
    Throws,
    NotThrows,
    Truthy,
    Falsy,
    Null,
    NotNull,
    Undefined,
    NotUndefined,
    InstanceOf,
    HasProperty,
    HasLength,
}

impl Command for Expect {
    const NAME: &str = "TEST_expect";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let variables = &*context.variables();
        let computed_length = self
            .actual
            .strip_suffix(".length")
            .and_then(|path| length(variables.lookup(path)?))
            .map(Value::from);
        let actual = variables.lookup(&self.actual).or(computed_length.as_ref());

        let name = self.actual.split(['.', '[']).next().unwrap_or_default();
        let may_be_unset = matches!(
            self.kind,
            Kind::Undefined | Kind::NotUndefined | Kind::Throws | Kind::NotThrows
        );
        if actual.is_none() && variables.lookup(name).is_none() && !may_be_unset {
            fail!("there is no variable `{name}`; check the name, or set it first");
        }

        let holds = self.kind.holds(actual, &self.expected)?;
        if holds.is_some_and(|holds| holds != self.negate) {
            return Ok(Value::Null);
        }

        let message = self.failure_message(actual, holds.is_some());
        Err(context.fail(ErrorKind::AssertionFailed, message))
    }
}

impl Expect {
    fn failure_message(&self, actual: Option<&Value>, is_testable: bool) -> String {
        let prefix = match &self.message {
            Some(message) => format!("{message}: "),
            None => String::new(),
        };
        let path = &self.actual;
        let found = actual.map_or("not there".to_owned(), brief);

        let mut expectation = template::spliced(&json!(self.kind));
        if !self.expected.is_null() {
            expectation += &format!(" {}", brief(&self.expected));
        }

        if !is_testable {
            return format!("{prefix}`{path}` is {found}, which cannot be tested by {expectation}");
        }
        let not = if self.negate { "not " } else { "" };
        format!("{prefix}`{path}` is {found}; expected: {not}{expectation}")
    }
}

fn length(value: &Value) -> Option<usize> {
    match value {
        Value::Array(items) => Some(items.len()),
        Value::String(text) => Some(text.chars().count()),
        _ => None,
    }
}

/// A cell of CSV is text, and still counts as the number that it spells.
fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

/// Text also equals the number or the boolean that it spells.
fn is_loosely_equal(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::String(text), other) | (other, Value::String(text)) if other.is_number() || other.is_boolean() => {
            serde_json::from_str(&text.to_lowercase()).is_ok_and(|parsed| is_same(&parsed, other))
        }
        _ => is_same(a, b),
    }
}

fn is_truthy(value: &Value) -> bool {
    !(value.is_null() || value == false || value == "" || value.as_f64() == Some(0.0))
}

impl Kind {
    /// Returns `None` if the test makes no sense for these types, so that `negate` does not let it pass.
    fn holds(self, actual: Option<&Value>, expected: &Value) -> Result<Option<bool>, Stop> {
        let value = actual.unwrap_or(&Value::Null);
        let text = template::spliced(expected);
        let order = || number(value)?.partial_cmp(&number(expected)?);
        Ok(match self {
            Self::Equals => Some(actual.is_some_and(|actual| is_loosely_equal(actual, expected))),
            Self::NotEquals => Some(!actual.is_some_and(|actual| is_loosely_equal(actual, expected))),
            Self::DeepEquals | Self::StrictEquals => Some(actual.is_some_and(|actual| is_same(actual, expected))),
            Self::GreaterThan => order().map(Ordering::is_gt),
            Self::LessThan => order().map(Ordering::is_lt),
            Self::GreaterThanOrEqual => order().map(Ordering::is_ge),
            Self::LessThanOrEqual => order().map(Ordering::is_le),
            Self::Contains => contains(value, expected),
            Self::Matches => {
                let pattern = regex::Regex::new(&text)?;
                actual.map(|actual| pattern.is_match(&template::spliced(actual)))
            }
            Self::Throws => {
                let accepts_any = expected.is_null() || expected == true;
                Some(
                    value
                        .as_str()
                        .is_some_and(|message| accepts_any || message.contains(&text)),
                )
            }
            Self::NotThrows => Some(value.is_null()),
            Self::Truthy | Self::Falsy => Some(is_truthy(value) == (self == Self::Truthy)),
            Self::Null | Self::NotNull => actual.map(|actual| actual.is_null() == (self == Self::Null)),
            Self::Undefined | Self::NotUndefined => Some(actual.is_none() == (self == Self::Undefined)),
            Self::InstanceOf => has_type(value, &text),
            Self::HasProperty => Some(has_property(value, &text)),
            Self::HasLength => length(value)
                .zip(number(expected))
                .map(|(length, wanted)| length as f64 == wanted),
        })
    }
}

fn contains(value: &Value, part: &Value) -> Option<bool> {
    match (value, part) {
        (Value::Array(items), _) => Some(items.iter().any(|item| is_loosely_equal(item, part))),
        (Value::Object(fields), Value::Object(wanted)) => {
            let has_field = |(key, wanted)| fields.get::<String>(key).is_some_and(|found| is_same(found, wanted));
            Some(wanted.iter().all(has_field))
        }
        (Value::Object(fields), _) => Some(fields.contains_key(&template::spliced(part))),
        (Value::String(text), _) => Some(text.contains(&template::spliced(part))),
        _ => None,
    }
}

fn has_type(value: &Value, type_name: &str) -> Option<bool> {
    match type_name.to_lowercase().as_str() {
        "array" => Some(value.is_array()),
        "object" => Some(value.is_object()),
        "string" => Some(value.is_string()),
        "number" => Some(value.is_number()),
        "boolean" => Some(value.is_boolean()),
        _ => None,
    }
}

/// `path` is one key, or several that are separated by dots.
fn has_property(value: &Value, path: &str) -> bool {
    let nested = path.split('.').try_fold(value, |parent, key| parent.get(key));
    value.get(path).is_some() || nested.is_some()
}
