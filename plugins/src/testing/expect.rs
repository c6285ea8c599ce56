//! What a test expects of a variable.

use farhand_actions::{Command, Context, Stop, template};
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
        let counted = self
            .actual
            .strip_suffix(".length")
            .and_then(|whole| length(variables.lookup(whole)?))
            .map(Value::from);
        let actual = variables.lookup(&self.actual).or(counted.as_ref());
        let name = self.actual.split(['.', '[']).next().unwrap_or_default();
        let may_be_unset = matches!(
            self.kind,
            Kind::Undefined | Kind::NotUndefined | Kind::Throws | Kind::NotThrows
        );
        if actual.is_none() && variables.lookup(name).is_none() && !may_be_unset {
            fail!("there is no variable `{name}`; check the name, or set it first");
        }

        let path = &self.actual;
        let kind = template::spliced(&json!(self.kind));
        let found = actual.map_or("not there".to_owned(), brief);
        let expected = Some(&self.expected)
            .filter(|it| !it.is_null())
            .map_or(String::new(), |it| format!(" {}", brief(it)));
        let message = self.message.map_or(String::new(), |it| it + ": ");
        let not = if self.negate { "not " } else { "" };
        match self.kind.holds(actual, &self.expected)? {
            Some(holds) if holds != self.negate => Ok(Value::Null),
            Some(_) => fail!("{message}`{path}` is {found}; expected: {not}{kind}{expected}"),
            None => fail!("{message}`{path}` is {found}, which cannot be tested by {kind}{expected}"),
        }
    }
}

fn length(value: &Value) -> Option<usize> {
    value
        .as_array()
        .map(Vec::len)
        .or(value.as_str().map(|text| text.chars().count()))
}

/// A cell of CSV is text, and still counts as the number that it spells.
fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok())
}

fn is_alike(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::String(text), other) | (other, Value::String(text)) if other.is_number() || other.is_boolean() => {
            serde_json::from_str(&text.to_lowercase()).is_ok_and(|spelt| is_same(&spelt, other))
        }
        _ => is_same(a, b),
    }
}

fn is_truthy(value: &Value) -> bool {
    !(value.is_null() || value == false || value == "" || value.as_f64() == Some(0.0))
}

impl Kind {
    /// `None` if the question makes no sense for these types, so that `negate` does not let it pass.
    fn holds(self, actual: Option<&Value>, expected: &Value) -> Result<Option<bool>, Stop> {
        let value = actual.unwrap_or(&Value::Null);
        let text = template::spliced(expected);
        let order = || number(value)?.partial_cmp(&number(expected)?);
        Ok(match self {
            Self::Equals => Some(actual.is_some_and(|it| is_alike(it, expected))),
            Self::NotEquals => Some(!actual.is_some_and(|it| is_alike(it, expected))),
            Self::DeepEquals | Self::StrictEquals => Some(actual.is_some_and(|it| is_same(it, expected))),
            Self::GreaterThan => order().map(|it| it.is_gt()),
            Self::LessThan => order().map(|it| it.is_lt()),
            Self::GreaterThanOrEqual => order().map(|it| it.is_ge()),
            Self::LessThanOrEqual => order().map(|it| it.is_le()),
            Self::Contains => match value {
                Value::Array(items) => Some(items.iter().any(|item| is_alike(item, expected))),
                Value::Object(fields) => Some(expected.as_object().map_or(fields.contains_key(&text), |some| {
                    some.iter()
                        .all(|(key, it)| fields.get(key).is_some_and(|found| is_same(found, it)))
                })),
                other => other.as_str().map(|it| it.contains(&text)),
            },
            Self::Matches => {
                let pattern = regex::Regex::new(&text)?;
                actual.map(|it| pattern.is_match(&template::spliced(it)))
            }
            Self::Throws => Some(
                value
                    .as_str()
                    .is_some_and(|why| expected.is_null() || expected == true || why.contains(&text)),
            ),
            Self::NotThrows => Some(value.is_null()),
            Self::Truthy | Self::Falsy => Some(is_truthy(value) == (self == Self::Truthy)),
            Self::Null | Self::NotNull => actual.map(|it| it.is_null() == (self == Self::Null)),
            Self::Undefined | Self::NotUndefined => Some(actual.is_none() == (self == Self::Undefined)),
            Self::InstanceOf => match text.to_lowercase().as_str() {
                "array" => Some(value.is_array()),
                "object" => Some(value.is_object()),
                "string" => Some(value.is_string()),
                "number" => Some(value.is_number()),
                "boolean" => Some(value.is_boolean()),
                _ => None,
            },
            Self::HasProperty => Some(
                value
                    .get(&text)
                    .or(text.split('.').try_fold(value, |it, key| it.get(key)))
                    .is_some(),
            ),
            Self::HasLength => length(value)
                .zip(number(expected))
                .map(|(length, wanted)| length as f64 == wanted),
        })
    }
}
