//! Commands that wait, repeat and choose.

use std::cmp::Ordering;

use farhand_actions::{Body, Command, Context, Pass, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::types::{Seconds, Whole};

pub fn register(registry: &mut Registry) {
    registry.add::<Sleep>().add::<Loop>().add::<ForEach>().add::<Break>().add::<Continue>().add::<IfVar>();
}

/// Wait.
#[derive(Deserialize, JsonSchema)]
struct Sleep {
    seconds: Seconds,
}

impl Command for Sleep {
    const NAME: &str = "AC_sleep";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        context.sleep(self.seconds.0).map(|()| Value::Null)
    }
}

/// Repeat steps a number of times.
#[derive(Deserialize, JsonSchema)]
struct Loop {
    times: Whole,
    #[serde(default)]
    body: Body,
}

impl Command for Loop {
    const NAME: &str = "AC_loop";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        count_passes(0..self.times.0, |_| context.run_pass(self.body))
    }
}

/// Repeat steps for each item of a list.
#[derive(Deserialize, JsonSchema)]
struct ForEach {
    items: Vec<Value>,
    #[serde(rename = "as")]
    name: Option<String>,
    #[serde(default)]
    body: Body,
}

impl Command for ForEach {
    const NAME: &str = "AC_for_each";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        count_passes(self.items, |item| {
            context.variables().set(self.name.as_deref().unwrap_or("item"), item)?;
            context.run_pass(self.body)
        })
    }
}

/// Makes a pass for each item until one is broken off, and returns how many were completed.
fn count_passes<T>(
    items: impl IntoIterator<Item = T>,
    mut pass: impl FnMut(T) -> Result<Pass, Stop>,
) -> Result<Value, Stop> {
    let mut completed = 0_u64;
    for item in items {
        if pass(item)? == Pass::Broken {
            break;
        }
        completed += 1;
    }
    Ok(completed.into())
}

/// End the innermost loop.
#[derive(Deserialize, JsonSchema)]
struct Break {}

impl Command for Break {
    const NAME: &str = "AC_break";
    const PERMISSION: Option<Permission> = None;

    fn run(self, _: &mut Context<'_>) -> Result<Value, Stop> {
        Err(Stop::Break)
    }
}

/// Start the next pass of the innermost loop.
#[derive(Deserialize, JsonSchema)]
struct Continue {}

impl Command for Continue {
    const NAME: &str = "AC_continue";
    const PERMISSION: Option<Permission> = None;

    fn run(self, _: &mut Context<'_>) -> Result<Value, Stop> {
        Err(Stop::Continue)
    }
}

/// Choose steps by comparing a variable with a value. One that is not set counts as null.
#[derive(Deserialize, JsonSchema)]
struct IfVar {
    name: String,
    #[serde(default)]
    op: Comparison,
    #[serde(default)]
    value: Value,
    #[serde(default)]
    then: Body,
    #[serde(default, rename = "else")]
    otherwise: Body,
}

impl Command for IfVar {
    const NAME: &str = "AC_if_var";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let variable = context.variables().get(&self.name).unwrap_or(&Value::Null);
        let holds = self.op.holds(variable, &self.value).ok_or_else(|| {
            Stop::Failed(format!(
                "`{}` is {variable}, which cannot be compared so with {}; use one type",
                self.name, self.value
            ))
        })?;
        context.run_body(if holds { self.then } else { self.otherwise })
    }
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Comparison {
    #[default]
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    Contains,
    StartsWith,
    EndsWith,
}

impl Comparison {
    /// `None` if the two types cannot be compared in this way.
    fn holds(self, variable: &Value, value: &Value) -> Option<bool> {
        Some(match (self, variable) {
            (Self::Eq, _) => equal(variable, value),
            (Self::Ne, _) => !equal(variable, value),
            (Self::Lt, _) => order(variable, value)?.is_lt(),
            (Self::Le, _) => order(variable, value)?.is_le(),
            (Self::Gt, _) => order(variable, value)?.is_gt(),
            (Self::Ge, _) => order(variable, value)?.is_ge(),
            (Self::Contains, Value::Array(items)) => items.iter().any(|item| equal(item, value)),
            (Self::Contains, Value::Object(fields)) => fields.contains_key(value.as_str()?),
            (Self::Contains, _) => variable.as_str()?.contains(value.as_str()?),
            (Self::StartsWith, _) => variable.as_str()?.starts_with(value.as_str()?),
            (Self::EndsWith, _) => variable.as_str()?.ends_with(value.as_str()?),
        })
    }
}

/// 1 equals 1.0, but not "1".
fn equal(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Array(a), Value::Array(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| equal(a, b)),
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| equal(a, b)))
        }
        _ => order(a, b).map_or(a == b, Ordering::is_eq),
    }
}

fn order(a: &Value, b: &Value) -> Option<Ordering> {
    match (a, b) {
        (Value::String(a), Value::String(b)) => Some(a.cmp(b)),
        (Value::Number(a), Value::Number(b)) => match (a.as_i128(), b.as_i128()) {
            (Some(a), Some(b)) => Some(a.cmp(&b)),
            _ => a.as_f64()?.partial_cmp(&b.as_f64()?),
        },
        _ => None,
    }
}
