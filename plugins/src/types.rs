//! Parameter types that accept what plans really hold, and say in plain words what they expected.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A number, or text that is one.
fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number| number.is_finite())
}

/// A whole number, such as a coordinate. A fraction is cut off.
#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "f64", description = "")]
pub struct Whole(pub i32);

impl Whole {
    /// For a parameter's default.
    pub fn of<const N: i32>() -> Self {
        Self(N)
    }

    /// As a count, of which there are none below zero.
    pub fn count(self) -> usize {
        self.0.try_into().unwrap_or(0)
    }
}

impl TryFrom<Value> for Whole {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let number = number(&value).filter(|number| number.abs() <= i32::MAX.into());
        number.map(|number| Self(number as i32)).ok_or_else(|| format!("expected a whole number, not {value}"))
    }
}

/// A time in seconds.
#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "f64", description = "")]
pub struct Seconds(pub Duration);

impl Seconds {
    /// For a parameter's default.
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
        duration.map(Self).ok_or_else(|| format!("expected seconds, from 0 up, not {value}"))
    }
}

/// How alike two pictures must be, from 0 to 1.
#[derive(Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "f64", description = "")]
pub struct Likeness(pub f64);

impl Likeness {
    /// For a parameter's default.
    pub fn percent<const N: u8>() -> Self {
        Self(f64::from(N) / 100.0)
    }
}

impl TryFrom<Value> for Likeness {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let fraction = number(&value).filter(|number| (0.0..=1.0).contains(number));
        fraction.map(Self).ok_or_else(|| format!("expected a number from 0 to 1, not {value}"))
    }
}

/// For a parameter's default.
pub fn yes() -> bool {
    true
}

/// Text. A number or truth value counts as its JSON, since that is what `--var pin=1234` makes.
#[derive(Deserialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "String", description = "")]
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
