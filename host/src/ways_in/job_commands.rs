//! The plan commands that add, list and remove stored jobs. Their doc comments are shown to users.

use std::path::{PathBuf, absolute};

use farhand_actions::{Command, Context, MAX_PLAN_BYTES, Registry, Stop};
use farhand_pack::fail;
use farhand_pack::types::Seconds;
use farhand_plugins::FileAccess;
use farhand_protocol::{Permission, Permissions};
use farhand_system::{Home, read_text};
use jiff::Timestamp;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use super::control_socket::{ControlRequest, client};
use super::jobs::{check_room, check_trigger, last_run, parse_name};
use crate::automation::CallerContext;
use crate::state::jobs::{self, Job, Trigger};
use crate::state::settings::Way;

pub fn register(registry: &mut Registry) {
    registry.add::<Add>().add::<Remove>().add::<List>();
}

fn home(context: &mut Context<'_>) -> Result<Home, Stop> {
    let home = context.resource::<CallerContext>()?.automation.home.clone();
    home.ok_or_else(|| Stop::because("there is no folder for jobs; set FARHAND_HOME"))
}

/// Returns whether a host is running, and has taken up the change.
fn tell_running_host(home: &Home) -> Result<bool, Stop> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    Ok(runtime.block_on(client::send(home, ControlRequest::ReloadJobs)).is_ok())
}

/// Store a job, as `farhand-host job add` does. It outlasts this plan and a restart. Give one of `every`, `cron`,
/// `hotkey`, `window` and `file`. Returns `{name, host_running}`; a job runs only while a host does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Add {
    name: String,
    /// The plan's file on the host, which is read anew for each run.
    plan: PathBuf,
    /// Run it this often.
    every: Option<Seconds>,
    /// Run it at these times, as in `30 8 * * 1-5`.
    cron: Option<String>,
    /// The time zone of `cron`.
    timezone: Option<String>,
    hotkey: Option<String>,
    /// Run it when a window appears that has this in its title.
    window: Option<String>,
    /// Run it when this file, or one in this folder, has changed.
    file: Option<PathBuf>,
    /// Pause it after one run.
    #[serde(default)]
    once: bool,
    /// What it may do, as in `view,input`. It is never more than this plan may do.
    allow: Option<String>,
    #[serde(default)]
    vars: Map<String, Value>,
    #[serde(default)]
    keep_going: bool,
    timeout: Option<Seconds>,
}

impl Add {
    fn trigger(&self, files: &FileAccess) -> Result<Trigger, Stop> {
        let mut given = Vec::new();
        given.extend(self.every.map(|every| Trigger::Interval {
            seconds: every.0.as_secs_f64(),
        }));
        given.extend(self.cron.clone().map(|expression| Trigger::Cron {
            expression,
            zone: self.timezone.clone(),
        }));
        given.extend(self.hotkey.clone().map(|keys| Trigger::Hotkey { keys }));
        given.extend(self.window.clone().map(|title| Trigger::Window { title }));
        if let Some(path) = &self.file {
            given.push(Trigger::File {
                path: absolute(files.resolve(path)?)?,
            });
        }

        if self.timezone.is_some() && self.cron.is_none() {
            fail!("`timezone` is for `cron`; leave it out");
        }
        if self.every.is_some_and(|every| every.0.is_zero()) {
            fail!("`every` is 0; give the seconds between two runs");
        }
        match <[Trigger; 1]>::try_from(given) {
            Ok([trigger]) => Ok(trigger),
            Err(_) => {
                fail!("it is not clear when to run it; give one of `every`, `cron`, `hotkey`, `window` and `file`")
            }
        }
    }
}

impl Command for Add {
    const NAME: &str = "AC_job_add";
    // A job goes on after its author's access has ended.
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let name =
            parse_name(&self.name).map_err(|remedy| Stop::Failed(format!("that cannot name a job; {remedy}")))?;
        let home = home(context)?;
        let caller = context.resource::<CallerContext>()?.clone();
        let permissions = match &self.allow {
            Some(list) => list.parse::<Permissions>().map_err(Stop::because)?,
            None => context.permissions(),
        };
        permissions
            .iter()
            .try_for_each(|permission| context.require(permission))?;

        // The plan is checked now by the rules for this caller too. Its runs go by the rules for jobs alone.
        let plan = absolute(caller.files.resolve(&self.plan)?)?;
        let source = read_text(&plan, MAX_PLAN_BYTES)?;
        for automation in [caller.automation.clone(), caller.automation.for_way(Way::Jobs)] {
            if let Err(error) = automation.parse(&source, permissions) {
                return Err(context.fail(error.kind(), format_args!("{}: {error}", self.plan.display())));
            }
        }

        let job = Job {
            plan,
            folder: absolute(caller.files.resolve(".".as_ref())?)?,
            trigger: self.trigger(&caller.files)?,
            vars: self.vars,
            permissions,
            keep_going: self.keep_going,
            timeout_seconds: self.timeout.map(|timeout| timeout.0.as_secs_f64()),
            is_once: self.once,
            is_paused: false,
            added_at: jobs::to_unix_seconds(Timestamp::now()),
        };
        let mut checked = Ok(());
        jobs::update(&home, |jobs| {
            checked = check_room(&name, jobs).and_then(|()| check_trigger(&job.trigger, jobs));
            if checked.is_ok() {
                jobs.insert(name.clone(), job);
            }
        })?;

        checked.map_err(Stop::Failed)?;
        Ok(json!({"name": name, "host_running": tell_running_host(&home)?}))
    }
}

/// Delete a stored job, and cancel it if it is running. Returns whether there was one.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Remove {
    name: String,
}

impl Command for Remove {
    const NAME: &str = "AC_job_remove";
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let home = home(context)?;
        let was_there = jobs::remove(&home, &self.name)?;
        tell_running_host(&home)?;
        Ok(was_there.into())
    }
}

/// Returns `{name, trigger, plan, paused, next_run}` for each stored job.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct List {}

impl Command for List {
    const NAME: &str = "AC_job_list";
    const PERMISSION: Option<Permission> = Some(Permission::Shell);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let home = home(context)?;
        let describe = |(name, job): (String, Job)| {
            let due = job
                .trigger
                .due(last_run(&home, &name, &job), Timestamp::now())
                .ok()
                .flatten();
            json!({
                "name": name, "trigger": job.trigger.to_string(), "plan": job.plan.display().to_string(),
                "paused": job.is_paused, "next_run": due.filter(|_| !job.is_paused).map(|due| due.to_string()),
            })
        };
        Ok(jobs::load(&home)?.into_iter().map(describe).collect())
    }
}
