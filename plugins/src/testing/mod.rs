//! The commands that a test suite becomes. So a suite runs wherever a plan does.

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

use crate::PlanServices;
use crate::types::{Seconds, Whole};

/// For a screenshot, and for closing a page.
const TIDY_TIME: Duration = Duration::from_secs(15);
/// As Base64. With this, a verdict always fits a value.
const MAX_PICTURE: usize = 12 << 20;

pub fn register(registry: &mut Registry) {
    registry.add::<Suite>().add::<Case>().add::<expect::Expect>();
}

/// Does `work`, for which the browser has a new page with no cookies.
fn on_own_page<T>(
    context: &mut Context<'_>,
    work: impl FnOnce(&mut Context<'_>) -> Result<T, Stop>,
) -> Result<T, Stop> {
    let workshop = context.resource::<PlanServices>()?;
    let attempt = workshop.workers.new_attempt();
    let outer = std::mem::replace(&mut workshop.attempt, attempt.clone());
    let result = work(context);
    attempt.has_page().then(|| tidy(context, "WEB_close"));
    context.resource::<PlanServices>()?.attempt = outer;
    result
}

fn tidy(context: &mut Context<'_>, command: &str) -> Option<Value> {
    context
        .within(TIDY_TIME, |context| context.call(command, &Value::Null))
        .ok()
}

/// Runs bodies up to the first failure, and returns its cause.
fn failure_of(context: &mut Context<'_>, bodies: &[Body], limit: Seconds) -> Result<Option<String>, Stop> {
    let run = |context: &mut Context<'_>| {
        bodies
            .iter()
            .try_for_each(|&body| context.run_iteration(body).map(drop))
    };
    Ok(context.attempt(|context| context.within(limit.0, run))?.err())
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
    #[serde(default = "Whole::of::<3>")]
    workers: Whole,
    /// For each hook.
    #[serde(default = "Seconds::millis::<600_000>")]
    timeout: Seconds,
}

impl Command for Suite {
    const NAME: &str = "TEST_suite";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let hook = |context: &mut Context<'_>, body| on_own_page(context, |it| failure_of(it, &[body], self.timeout));
        context.isolated(Arc::new(|_, _| None), |context| {
            let before_all = hook(context, self.before_all)?;
            if before_all.is_none() {
                let branches: Vec<_> = self
                    .parallel
                    .iter()
                    .map(|&body| Branch::new(body, Vec::new()))
                    .collect();
                context.run_branches(&branches, self.workers.count(), false, true)?;
                context.run_iteration(self.serial)?;
            }

            Ok(json!({"before_all": before_all, "after_all": hook(context, self.after_all)?}))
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

impl Case {
    /// Why it failed, and a picture.
    fn attempt(&self, context: &mut Context<'_>) -> Result<(Option<String>, Option<Value>), Stop> {
        let mocks = match Mocks::new(&self.mocks, context.registry()) {
            Ok(mocks) => mocks,
            Err(why) => return Ok((Some(why), None)),
        };
        let uses_desktop = Arc::new(AtomicBool::new(false));
        let noted = uses_desktop.clone();
        let stand_in = move |command: &Description, arguments: &Map<String, Value>| {
            let is_of_desktop = command
                .needs
                .iter()
                .any(|it| matches!(it, Permission::View | Permission::Input));
            let answer = mocks.answer(command, arguments);
            noted.fetch_or(is_of_desktop && answer.is_none(), Ordering::Relaxed);
            answer
        };

        let work = |context: &mut Context<'_>| {
            self.vars
                .iter()
                .try_for_each(|(name, value)| context.variables().set_to_copy(name, value))?;

            let failure = failure_of(context, &[self.before, self.steps], self.timeout)?;
            let page = PlanServices::of(context)?
                .attempt
                .has_page()
                .then_some("WEB_screenshot");
            let camera = page.or(uses_desktop.load(Ordering::Relaxed).then_some("AC_screenshot"));
            let picture = camera
                .filter(|_| self.screenshot || failure.is_some())
                .and_then(|it| tidy(context, it));
            let later = failure_of(context, &[self.after], self.timeout)?;
            Ok((failure.or(later), picture.map(|mut it| it["png_base64"].take())))
        };

        context.isolated(Arc::new(stand_in), |context| on_own_page(context, work))
    }
}

impl Command for Case {
    const NAME: &str = "TEST_case";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let started = Instant::now();
        let mut errors = Vec::new();
        let mut picture = None;
        while errors.len() <= self.retries.into() {
            let (failure, taken) = self.attempt(context)?;
            picture = taken
                .filter(|it| it.as_str().is_some_and(|png| png.len() <= MAX_PICTURE))
                .or(picture);
            let Some(why) = failure else { break };
            errors.push(why);
        }

        let passed = errors.len() <= self.retries.into();
        let seconds = started.elapsed().as_secs_f64();
        Ok(json!({"passed": passed, "errors": errors, "seconds": seconds, "png_base64": picture}))
    }
}
