//! Commands that set, read and increment variables.

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Number, Value};

pub fn register(registry: &mut Registry) {
    registry.add::<SetVar>().add::<GetVar>().add::<IncVar>();
}

/// Set a variable. Returns the value.
#[derive(Deserialize, JsonSchema)]
struct SetVar {
    name: String,
    #[serde(default)]
    value: Value,
}

impl Command for SetVar {
    const NAME: &str = "AC_set_var";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        context.set_variable_to_copy(&self.name, &self.value)?;
        Ok(self.value)
    }
}

/// Read a variable. Returns its value, or the default if it is not set.
#[derive(Deserialize, JsonSchema)]
struct GetVar {
    name: String,
    #[serde(default)]
    default: Value,
}

impl Command for GetVar {
    const NAME: &str = "AC_get_var";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(context.copy_of_variable(&self.name)?.unwrap_or(self.default))
    }
}

/// Add to a variable. One that is not set counts as 0. Returns the new value.
#[derive(Deserialize, JsonSchema)]
struct IncVar {
    name: String,
    /// 1 if it is not given.
    by: Option<Number>,
}

impl Command for IncVar {
    const NAME: &str = "AC_inc_var";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let name = self.name;
        let by = self.by.unwrap_or(1.into());
        let sum = match context.variables().get(&name) {
            None => Some(by),
            Some(Value::Number(old)) => add(old, &by),
            Some(_) => {
                let other = context.copy_of_variable(&name)?.unwrap_or_default();
                return Err(Stop::Failed(format!(
                    "`{name}` is {other}, which is no number; set it to one first"
                )));
            }
        };

        let Some(sum) = sum.map(Value::from) else {
            return Err(Stop::Failed(format!("`{name}` would be too large a number")));
        };

        context.set_variable_to_copy(&name, &sum)?;
        Ok(sum)
    }
}

/// Adds two numbers. The sum of two integers is an integer.
fn add(a: &Number, b: &Number) -> Option<Number> {
    match (a.as_i128(), b.as_i128()) {
        (Some(a), Some(b)) => Number::from_i128(a + b),
        _ => Number::from_f64(a.as_f64()? + b.as_f64()?),
    }
}
