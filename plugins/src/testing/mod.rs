//! The commands that a test suite is compiled to. Thanks to them, a suite runs wherever a plan does.

mod expect;
mod mocks;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use farhand_actions::{Body, Branch, Command, Context, Description, Registry, Stop};
use farhand_protocol::Permission;
use mocks::{Mock, Mocks};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::external::PackSession;
use crate::types::{Integer, Seconds};

/// The time limit for taking a screenshot, and for closing a page.
const CLEANUP_TIMEOUT: Duration = Duration::from_secs(15);
/// The largest screenshot, as Base64. With this limit, a test's result always fits in a value.
const MAX_SCREENSHOT: usize = 12 << 20;

pub fn register(registry: &mut Registry) {
    registry.add::<Suite>().add::<Case>().add::<expect::Expect>();
}

/// Does `work`, for which the browser has a new page with no cookies.
fn with_new_page<T>(
    context: &mut Context<'_>,
    work: impl FnOnce(&mut Context<'_>) -> Result<T, Stop>,
) -> Result<T, Stop> {
    let session = context.resource::<PackSession>()?;
    let attempt = session.for_test_attempt();
    let outer = std::mem::replace(session, attempt.clone());

    let result = work(context);

    if attempt.has_used_browser() {
        call_for_cleanup(context, "WEB_close");
    }
    *context.resource::<PackSession>()? = outer;
    result
}

/// Calls `command` with no arguments, and ignores a failure.
fn call_for_cleanup(context: &mut Context<'_>, command: &str) -> Option<Value> {
    context
        .within(CLEANUP_TIMEOUT, |context| context.call(command, &Value::Null))
        .ok()
}

/// Runs `bodies` up to the first failure, and returns its message.
fn run_until_failure(context: &mut Context<'_>, bodies: &[Body], timeout: Seconds) -> Result<Option<String>, Stop> {
    let run_all = |context: &mut Context<'_>| {
        for &body in bodies {
            context.run_iteration(body)?;
        }
        Ok(())
    };

    let result = context.attempt(|context| context.within(timeout.0, run_all))?;
    Ok(result.err())
}

/// Run tests between two hooks, as `farhand-host test` does. If `before_all` fails, no test runs. Returns
/// `{before_all, after_all}`, each with why it failed, or null.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Suite {
    #[serde(default)]
    before_all: Body,
    /// Steps that run beside one another.
    #[serde(default)]
    #[schemars(extend("items" = {"type": "array", "items": {}, "x-steps": "step"}))]
    parallel: Vec<Body>,
    /// Steps that run after those.
    #[serde(default)]
    serial: Body,
    #[serde(default)]
    after_all: Body,
    #[serde(default = "Integer::of::<3>")]
    workers: Integer,
    /// For each hook.
    #[serde(default = "Seconds::millis::<600_000>")]
    timeout: Seconds,
}

impl Suite {
    /// Returns the message of the hook's failure.
    fn run_hook(&self, context: &mut Context<'_>, hook: Body) -> Result<Option<String>, Stop> {
        with_new_page(context, |context| run_until_failure(context, &[hook], self.timeout))
    }

    fn run_tests(&self, context: &mut Context<'_>) -> Result<(), Stop> {
        let branches: Vec<_> = self
            .parallel
            .iter()
            .map(|&body| Branch::new(body, Vec::new()))
            .collect();
        context.run_branches(&branches, self.workers.count(), false, true)?;
        context.run_iteration(self.serial)?;
        Ok(())
    }
}

impl Command for Suite {
    const NAME: &str = "TEST_suite";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        context.isolated(Arc::new(|_, _| None), |context| {
            let before_all = self.run_hook(context, self.before_all)?;
            if before_all.is_none() {
                self.run_tests(context)?;
            }

            let after_all = self.run_hook(context, self.after_all)?;
            Ok(json!({"before_all": before_all, "after_all": after_all}))
        })
    }
}

/// Run one test, with variables and a browser page of its own. A test that fails does not fail this step. Returns
/// `{errors, passed, seconds}`, with the cause of each attempt that failed, and `png_base64` for the last of those if it
/// used the browser or the desktop.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Case {
    #[serde(default)]
    steps: Body,
    #[serde(default)]
    before: Body,
    /// It runs after a failure or a timeout too.
    #[serde(default)]
    after: Body,
    #[serde(default)]
    vars: Map<String, Value>,
    /// Commands that are not to run: each is `{target, behavior}`.
    #[serde(default)]
    mocks: Vec<Mock>,
    #[serde(default)]
    retries: u8,
    /// For each attempt.
    #[serde(default = "Seconds::millis::<60_000>")]
    timeout: Seconds,
    /// Take a screenshot even if it passes.
    #[serde(default)]
    screenshot: bool,
}

/// The result of one attempt at a test.
struct AttemptResult {
    error: Option<String>,
    /// A PNG, as Base64.
    screenshot: Option<Value>,
}

impl Case {
    fn attempt(&self, context: &mut Context<'_>) -> Result<AttemptResult, Stop> {
        let mocks = match Mocks::new(&self.mocks, context.registry()) {
            Ok(mocks) => mocks,
            Err(message) => {
                return Ok(AttemptResult {
                    error: Some(message),
                    screenshot: None,
                });
            }
        };

        let has_used_desktop = Arc::new(AtomicBool::new(false));
        let flag = has_used_desktop.clone();
        let mock = move |command: &Description, arguments: &Map<String, Value>| {
            let answer = mocks.answer(command, arguments);
            let needs_desktop = command.needs.contains(Permission::View) || command.needs.contains(Permission::Input);
            if needs_desktop && answer.is_none() {
                flag.store(true, Ordering::Relaxed);
            }
            answer
        };

        context.isolated(Arc::new(mock), |context| {
            with_new_page(context, |context| self.run_steps(context, &has_used_desktop))
        })
    }

    fn run_steps(&self, context: &mut Context<'_>, has_used_desktop: &AtomicBool) -> Result<AttemptResult, Stop> {
        for (name, value) in &self.vars {
            context.set_variable_to_copy(name, value)?;
        }
        let error = run_until_failure(context, &[self.before, self.steps], self.timeout)?;

        let mut screenshot = None;
        if self.screenshot || error.is_some() {
            if context.resource::<PackSession>()?.has_used_browser() {
                screenshot = call_for_cleanup(context, "WEB_screenshot");
            } else if has_used_desktop.load(Ordering::Relaxed) {
                screenshot = call_for_cleanup(context, "AC_screenshot");
            }
        }

        let after_error = run_until_failure(context, &[self.after], self.timeout)?;
        Ok(AttemptResult {
            error: error.or(after_error),
            screenshot: screenshot.map(|mut screenshot| screenshot["png_base64"].take()),
        })
    }
}

impl Command for Case {
    const NAME: &str = "TEST_case";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let started = Instant::now();
        let mut errors = Vec::new();
        let mut screenshot = None;
        let mut passed = false;
        while !passed && errors.len() <= self.retries.into() {
            let result = self.attempt(context)?;
            if let Some(Value::String(png)) = result.screenshot
                && png.len() <= MAX_SCREENSHOT
            {
                screenshot = Some(png);
            }
            match result.error {
                Some(message) => errors.push(message),
                None => passed = true,
            }
        }

        let seconds = started.elapsed().as_secs_f64();
        Ok(json!({"passed": passed, "errors": errors, "seconds": seconds, "png_base64": screenshot}))
    }
}
