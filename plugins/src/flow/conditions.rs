//! Commands that compare a variable with a value.

use std::cmp::Ordering;

use farhand_actions::{Body, Command, Context, ErrorKind, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::repeat_while;
use crate::types::{Integer, is_same};

pub fn register(registry: &mut Registry) {
    registry.add::<IfVar>().add::<WhileVar>().add::<AssertVar>();
}

/// Choose steps by comparing a variable with a value. One that is not set counts as null. Returns the
/// branch's record, or null.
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
        let holds = self.op.test(context, &self.name, &self.value)?;
        context.run_body(if holds { self.then } else { self.otherwise })
    }
}

/// Repeat steps while a variable compares so with a value. Returns the passes completed.
#[derive(Deserialize, JsonSchema)]
struct WhileVar {
    name: String,
    #[serde(default)]
    op: Comparison,
    #[serde(default)]
    value: Value,
    #[serde(default = "Integer::of::<1000>")]
    max_iter: Integer,
    #[serde(default)]
    body: Body,
}

impl Command for WhileVar {
    const NAME: &str = "AC_while_var";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        repeat_while(context, self.max_iter, self.body, |context| {
            self.op.test(context, &self.name, &self.value)
        })
    }
}

/// Fail unless a variable compares so with a value. This ends even a plan that is to keep going. Returns
/// `{passed, expected, actual}`.
#[derive(Deserialize, JsonSchema)]
struct AssertVar {
    name: String,
    #[serde(default)]
    op: Comparison,
    #[serde(default)]
    value: Value,
}

impl Command for AssertVar {
    const NAME: &str = "AC_assert_var";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let Self { name, op, value } = self;
        let result = op.test(context, &name, &value);
        if result != Ok(true) {
            context.stop_on_failure();
        }

        let has_passed = result?;
        let actual = context.copy_of_variable(&name)?.unwrap_or_default();
        if !has_passed {
            let op = serde_json::to_value(op)?;
            let op = op.as_str().unwrap_or_default();
            let message = format!("`{name}` is {actual}, but was to be {op} {value}");
            return Err(context.fail(ErrorKind::AssertionFailed, message));
        }

        // `json!` would copy the value a second time.
        let mut verdict = json!({"passed": true, "expected": {"op": op, "value": value}});
        verdict["actual"] = actual;
        Ok(verdict)
    }
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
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
    fn test(self, context: &mut Context<'_>, name: &str, value: &Value) -> Result<bool, Stop> {
        let variable = context.variables().get(name).unwrap_or(&Value::Null);
        if let Some(holds) = self.holds(variable, value) {
            return Ok(holds);
        }

        let variable = context.copy_of_variable(name)?.unwrap_or_default();
        Err(Stop::Failed(format!(
            "`{name}` is {variable}, which cannot be compared so with {value}; use one type"
        )))
    }

    /// Returns `None` if the two types cannot be compared in this way.
    fn holds(self, variable: &Value, value: &Value) -> Option<bool> {
        Some(match (self, variable) {
            (Self::Eq, _) => is_same(variable, value),
            (Self::Ne, _) => !is_same(variable, value),
            (Self::Lt, _) => order(variable, value)?.is_lt(),
            (Self::Le, _) => order(variable, value)?.is_le(),
            (Self::Gt, _) => order(variable, value)?.is_gt(),
            (Self::Ge, _) => order(variable, value)?.is_ge(),
            (Self::Contains, Value::Array(items)) => items.iter().any(|item| is_same(item, value)),
            (Self::Contains, Value::Object(fields)) => fields.contains_key(value.as_str()?),
            (Self::Contains, _) => variable.as_str()?.contains(value.as_str()?),
            (Self::StartsWith, _) => variable.as_str()?.starts_with(value.as_str()?),
            (Self::EndsWith, _) => variable.as_str()?.ends_with(value.as_str()?),
        })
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
