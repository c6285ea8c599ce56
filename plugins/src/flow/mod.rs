//! Control flow. This file has the commands that sleep and loop, and the loops that other commands build on.

mod conditions;
mod files;
mod nesting;
mod parallel;
mod recovery;

use std::time::{Duration, Instant};

use farhand_actions::{Body, Command, Context, ErrorKind, IterationEnd, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::types::{Integer, Seconds};

pub fn register(registry: &mut Registry) {
    registry
        .add::<Sleep>()
        .add::<Loop>()
        .add::<ForEach>()
        .add::<Break>()
        .add::<Continue>();

    conditions::register(registry);
    files::register(registry);
    nesting::register(registry);
    parallel::register(registry);
    recovery::register(registry);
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
        context.sleep(self.seconds.0)?;
        Ok(Value::Null)
    }
}

/// Repeat steps a number of times. Returns the passes completed.
#[derive(Deserialize, JsonSchema)]
struct Loop {
    times: Integer,
    #[serde(default)]
    body: Body,
}

impl Command for Loop {
    const NAME: &str = "AC_loop";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        count_iterations(0..self.times.0, |_| context.run_iteration(self.body))
    }
}

/// Repeat steps for each item of a list. Returns the passes completed.
#[derive(Deserialize, JsonSchema)]
struct ForEach {
    items: Vec<Value>,
    /// The variable that holds the item; `item` if this is not given.
    #[serde(rename = "as")]
    name: Option<String>,
    #[serde(default)]
    body: Body,
}

impl Command for ForEach {
    const NAME: &str = "AC_for_each";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        count_iterations(self.items, |item| {
            context.set_variable(self.name.as_deref().unwrap_or("item"), item)?;
            context.run_iteration(self.body)
        })
    }
}

/// Runs an iteration for each item until one breaks the loop. Returns how many were completed.
fn count_iterations<T>(
    items: impl IntoIterator<Item = T>,
    mut run_one: impl FnMut(T) -> Result<IterationEnd, Stop>,
) -> Result<Value, Stop> {
    let mut completed = 0_u64;
    for item in items {
        if run_one(item)? == IterationEnd::Broken {
            break;
        }
        completed += 1;
    }

    Ok(completed.into())
}

/// Runs `body` while `condition` holds, at most `max_iterations` times. Returns how many iterations were completed.
pub fn repeat_while(
    context: &mut Context<'_>,
    max_iterations: Integer,
    body: Body,
    mut condition: impl FnMut(&mut Context<'_>) -> Result<bool, Stop>,
) -> Result<Value, Stop> {
    count_iterations(0..max_iterations.0, |_| {
        if condition(context)? {
            context.run_iteration(body)
        } else {
            Ok(IterationEnd::Broken)
        }
    })
}

/// Calls `probe` every `poll`, and at least once, until it finds something. `subject` names that thing in the error.
pub fn wait_for<T>(
    context: &mut Context<'_>,
    subject: std::fmt::Arguments<'_>,
    Seconds(timeout): Seconds,
    Seconds(poll): Seconds,
    mut probe: impl FnMut(&mut Context<'_>) -> Result<Option<T>, Stop>,
) -> Result<T, Stop> {
    const MIN_POLL_INTERVAL: Duration = Duration::from_millis(10);

    let started = Instant::now();
    loop {
        if let Some(found) = probe(context)? {
            return Ok(found);
        }

        let Some(time_left) = timeout.checked_sub(started.elapsed()) else {
            let seconds = timeout.as_secs_f64();
            let message = format!("{subject} did not appear within {seconds} s; check it, or wait longer");
            return Err(context.fail(ErrorKind::NotFound, message));
        };

        context.sleep(poll.max(MIN_POLL_INTERVAL).min(time_left))?;
    }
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
