//! Commands that wait and repeat.

mod conditions;
mod files;
mod nesting;
mod parallel;
mod recovery;

use std::time::{Duration, Instant};

use farhand_actions::{Body, Command, Context, IterationEnd, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::types::{Seconds, Whole};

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
        context.sleep(self.seconds.0).map(|()| Value::Null)
    }
}

/// Repeat steps a number of times. Returns the passes completed.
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
        count_passes(0..self.times.0, |_| context.run_iteration(self.body))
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
        count_passes(self.items, |item| {
            context.variables().set(self.name.as_deref().unwrap_or("item"), item)?;
            context.run_iteration(self.body)
        })
    }
}

/// Makes a pass for each item until one is broken off, and returns how many were completed.
fn count_passes<T>(
    items: impl IntoIterator<Item = T>,
    mut pass: impl FnMut(T) -> Result<IterationEnd, Stop>,
) -> Result<Value, Stop> {
    let mut completed = 0_u64;
    for item in items {
        if pass(item)? == IterationEnd::Broken {
            break;
        }
        completed += 1;
    }

    Ok(completed.into())
}

/// Makes passes while `holds` does, but at most `most`, and returns how many were completed.
pub fn repeat_while(
    context: &mut Context<'_>,
    most: Whole,
    body: Body,
    mut holds: impl FnMut(&mut Context<'_>) -> Result<bool, Stop>,
) -> Result<Value, Stop> {
    count_passes(0..most.0, |_| {
        if holds(context)? {
            context.run_iteration(body)
        } else {
            Ok(IterationEnd::Broken)
        }
    })
}

/// Looks every `poll` until `look` finds something, and at least once. `what` is what would not appear.
pub fn wait_for<T>(
    context: &mut Context<'_>,
    what: std::fmt::Arguments<'_>,
    (Seconds(timeout), Seconds(poll)): (Seconds, Seconds),
    mut look: impl FnMut(&mut Context<'_>) -> Result<Option<T>, Stop>,
) -> Result<T, Stop> {
    const LEAST_PAUSE: Duration = Duration::from_millis(10);

    let started = Instant::now();
    loop {
        if let Some(found) = look(context)? {
            return Ok(found);
        }

        let Some(left) = timeout.checked_sub(started.elapsed()) else {
            let seconds = timeout.as_secs_f64();
            return Err(Stop::Failed(format!(
                "{what} did not appear within {seconds} s; check it, or wait longer"
            )));
        };

        context.sleep(poll.max(LEAST_PAUSE).min(left))?;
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
