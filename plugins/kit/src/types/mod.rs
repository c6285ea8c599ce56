//! Parameter types that accept what plans really hold, and say in plain words what they expected.

mod deprecated;

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

#[allow(deprecated)]
pub use deprecated::{Likeness, Several, Whole, yes};

/// Reads a finite number, or text that holds one.
fn number(value: &Value) -> Option<f64> {
    value
        .as_f64()
        .or_else(|| value.as_str()?.trim().parse().ok())
        .filter(|number| number.is_finite())
}

/// A whole number, such as a coordinate. A fraction is cut off.
#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "f64", description = "", extend("x-any-scalar" = true))]
pub struct Integer(pub i32);

impl Integer {
    /// Returns `N`, for use as a parameter's default.
    pub fn of<const N: i32>() -> Self {
        Self(N)
    }

    /// Returns the number as a count. A negative one counts as zero.
    pub fn count(self) -> usize {
        self.0.try_into().unwrap_or(0)
    }
}

impl TryFrom<Value> for Integer {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let number = number(&value).filter(|number| number.abs() <= i32::MAX.into());
        number
            .map(|number| Self(number as i32))
            .ok_or_else(|| format!("expected a whole number, not {value}"))
    }
}

/// A time in seconds.
#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "f64", description = "", extend("x-any-scalar" = true))]
pub struct Seconds(pub Duration);

impl Seconds {
    /// Returns `N` milliseconds, for use as a parameter's default.
    pub fn millis<const N: u64>() -> Self {
        Self(Duration::from_millis(N))
    }
}

impl Serialize for Seconds {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.as_secs_f64().serialize(serializer)
    }
}

impl TryFrom<Value> for Seconds {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let duration = number(&value).and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        duration
            .map(Self)
            .ok_or_else(|| format!("expected seconds, from 0 up, not {value}"))
    }
}

/// How alike two pictures must be, from 0 to 1.
#[derive(Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "f64", description = "", extend("x-any-scalar" = true))]
pub struct Similarity(pub f64);

impl Similarity {
    /// Returns `N` percent, for use as a parameter's default.
    pub fn percent<const N: u8>() -> Self {
        Self(f64::from(N) / 100.0)
    }
}

impl TryFrom<Value> for Similarity {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let fraction = number(&value).filter(|number| (0.0..=1.0).contains(number));
        fraction
            .map(Self)
            .ok_or_else(|| format!("expected a number from 0 to 1, not {value}"))
    }
}

/// Returns `true`, for use as a parameter's default.
pub fn default_true() -> bool {
    true
}

/// Text. A number or truth value counts as its JSON, since that is what `--var pin=1234` makes.
#[derive(Clone, Default, Deserialize, Serialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "String", description = "", extend("x-any-scalar" = true))]
pub struct Text(pub String);

impl TryFrom<Value> for Text {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match value {
            Value::String(text) => Ok(Self(text)),
            Value::Number(_) | Value::Bool(_) => Ok(Self(value.to_string())),
            other => Err(format!("expected text, not {other}")),
        }
    }
}

/// One value, or a list of them.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected one value, or a list of them")]
#[schemars(description = "")]
#[allow(missing_docs, reason = "the names say it all")]
pub enum OneOrMany<T> {
    Many(Vec<T>),
    One(T),
}

impl<T> OneOrMany<T> {
    /// Returns the values as a list.
    pub fn all(self) -> Vec<T> {
        match self {
            Self::Many(all) => all,
            Self::One(one) => vec![one],
        }
    }
}

/// Whether two values are the same, whatever the order of their keys, and with 1 and 1.0 as one number.
pub fn is_same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) if a.is_f64() || b.is_f64() => a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_same(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| is_same(a, b)))
        }
        _ => a == b,
    }
}

/// Formats a value as JSON that is cut short enough for a message.
pub fn brief(value: &Value) -> String {
    let text = value.to_string();
    if text.chars().nth(200).is_some() {
        format!("{text:.200}…")
    } else {
        text
    }
}
