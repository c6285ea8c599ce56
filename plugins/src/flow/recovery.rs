//! Commands that recover from a failure: try and retry.

use std::time::Duration;

use farhand_actions::{Body, Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::types::{Integer, Seconds};

pub fn register(registry: &mut Registry) {
    registry.add::<Try>().add::<Retry>();
}

/// Run `body` up to its first failure, then `catch` if there was one, then `finally`. Returns `{caught}`, with the
/// cause or null.
#[derive(Deserialize, JsonSchema)]
struct Try {
    #[serde(default)]
    body: Body,
    #[serde(default)]
    catch: Body,
    /// It does not run once the plan is cancelled or out of time.
    #[serde(default)]
    finally: Body,
    /// The variable that takes the cause.
    error_var: Option<String>,
    /// Fail all the same, after `catch`.
    #[serde(default)]
    reraise: bool,
}

impl Try {
    fn run_and_catch(&self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let Err(message) = context.attempt(|context| context.run_body(self.body))? else {
            return Ok(json!({"caught": null}));
        };

        if let Some(name) = &self.error_var {
            context.set_variable(name, message.as_str().into())?;
        }
        context.run_body(self.catch)?;
        if self.reraise {
            Err(Stop::Failed(message))
        } else {
            Ok(json!({"caught": message}))
        }
    }
}

impl Command for Try {
    const NAME: &str = "AC_try";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let result = self.run_and_catch(context);
        context.run_body(self.finally)?;
        result
    }
}

/// Run steps until they get through without a failure. Returns their record.
#[derive(Deserialize, JsonSchema)]
struct Retry {
    #[serde(default = "Integer::of::<3>")]
    max_attempts: Integer,
    /// The first wait. Each is twice the last, up to 300 s.
    #[serde(default = "Seconds::millis::<500>")]
    backoff: Seconds,
    #[serde(default)]
    body: Body,
}

impl Command for Retry {
    const NAME: &str = "AC_retry";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        const MAX_BACKOFF: Duration = Duration::from_secs(300);

        let mut attempts = 1;
        let mut backoff = self.backoff.0;
        loop {
            match context.attempt(|context| context.run_body(self.body))? {
                Ok(record) => return Ok(record),
                Err(message) if attempts >= self.max_attempts.0 => {
                    return Err(Stop::Failed(format!("attempt {attempts} was the last, and {message}")));
                }
                Err(_) => context.sleep(backoff.min(MAX_BACKOFF))?,
            }

            attempts += 1;
            backoff = backoff.saturating_mul(2);
        }
    }
}
