//! Parameter types that accept what plans really hold, and say in plain words what they expected.

use std::time::Duration;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

/// A number, or text that is one.
fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number| number.is_finite())
}

/// A whole number, such as a coordinate. A fraction is cut off.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "f64")]
pub struct Whole(pub i32);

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
#[schemars(with = "f64")]
pub struct Seconds(pub Duration);

impl TryFrom<Value> for Seconds {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let duration = number(&value).and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        duration.map(Self).ok_or_else(|| format!("expected seconds, from 0 up, not {value}"))
    }
}

/// Text. A number or truth value counts as its JSON, since that is what `--var pin=1234` makes.
#[derive(Deserialize, JsonSchema)]
#[serde(try_from = "Value")]
#[schemars(with = "String")]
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
