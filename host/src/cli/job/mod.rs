//! `farhand-host job`.

use std::collections::BTreeMap;
use std::path::{PathBuf, absolute};
use std::time::Duration;

use farhand_actions::ALLOW_IT;
use farhand_actions::terminal::{Exit, Failure, parse_seconds, parse_var, table};
use farhand_desktop::Home;
use farhand_plugins::{History, Workshop};
use farhand_protocol::Permissions;
use jiff::Timestamp;
use serde_json::{Map, Value};

use super::runner::{ALLOW_THE_JOB, Runner};
use super::scheduler::last_run;
use super::{Job, Trigger, load, update};
use crate::automation::Automation;
use crate::orders::{self, Order};
use crate::settings::{ServeArgs, Settings};
use crate::{failed, local, local_time, print};

const MAX_JOBS: usize = 256;

#[derive(clap::Subcommand)]
pub enum JobCommand {
    /// Add one
    Add(Box<AddArgs>),
    /// List them
    List,
    /// Run one now, here
    Run(Named),
    /// Keep one from running, and cancel it if it is
    Pause(Named),
    /// Let a paused one run again
    Resume(Named),
    /// Delete one
    Remove(Named),
    /// List the latest runs
    History {
        /// Only those of this job
        name: Option<String>,
        /// How many
        #[arg(long, default_value_t = 20)]
        limit: u32,
        /// Print them as JSON
        #[arg(long)]
        json: bool,
    },
    /// Save the screen as it was when a run failed
    Screenshot {
        /// The run's number, as listed
        run: i64,
        /// The file to write
        #[arg(value_name = "OUT.png")]
        out: PathBuf,
    },
}

#[derive(clap::Args)]
pub struct Named {
    /// The job's name
    name: String,
}

#[derive(clap::Args)]
pub struct AddArgs {
    /// A name for it
    #[arg(value_parser = parse_name)]
    name: String,
    /// The plan, which is read anew for each run
    plan: PathBuf,
    #[command(flatten)]
    when: When,
    /// The time zone of --cron, as in Europe/Berlin [default: this machine's]
    #[arg(long, value_name = "ZONE")]
    timezone: Option<String>,
    /// How alike --image must be, from 0 to 1 [default: 0.8]
    #[arg(long)]
    threshold: Option<f64>,
    /// How far each colour of --pixel may be off [default: 0]
    #[arg(long)]
    tolerance: Option<u8>,
    /// Pause it after one run
    #[arg(long)]
    once: bool,
    /// What it may do, as in view,input [default: everything]
    #[arg(long, value_name = "LIST")]
    allow: Option<Permissions>,
    /// Set a variable
    #[arg(long = "var", value_name = "NAME=VALUE", value_parser = parse_var)]
    vars: Vec<(String, Value)>,
    /// Go on after a step has failed
    #[arg(long)]
    keep_going: bool,
    /// Fail a run that takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    timeout: Option<Duration>,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct When {
    /// Run it this often
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    every: Option<Duration>,
    /// Run it at these times, as in "30 8 * * 1-5"
    #[arg(long, value_name = "EXPRESSION")]
    cron: Option<String>,
    /// Run it when these keys are pressed, as in ctrl+alt+k
    #[arg(long, value_name = "KEYS")]
    hotkey: Option<String>,
    /// Run it when this picture appears
    #[arg(long, value_name = "FILE")]
    image: Option<PathBuf>,
    /// Run it when a window appears that has this in its title
    #[arg(long, value_name = "TITLE")]
    window: Option<String>,
    /// Run it when a pixel takes a colour, as in 10,20,ff0000
    #[arg(long, value_name = "X,Y,RRGGBB", value_parser = parse_pixel)]
    pixel: Option<(u16, u16, [u8; 3])>,
    /// Run it when this file, or one in this folder, has changed
    #[arg(long, value_name = "PATH")]
    file: Option<PathBuf>,
}

pub async fn execute(command: JobCommand, home: &Home) -> Result<(), Failure> {
    let jobs = load(home)?;
    let find = |name: &str| {
        jobs.get(name).cloned().ok_or_else(|| {
            failed(format_args!(
                "there is no job `{name}`; `farhand-host job list` shows them"
            ))
        })
    };

    let (name, job) = match command {
        JobCommand::Add(args) if jobs.contains_key(&args.name) => {
            return Err(failed(format_args!(
                "there is a job `{}` already; remove it, or choose another name",
                args.name
            )));
        }
        JobCommand::Add(_) if jobs.len() >= MAX_JOBS => {
            return Err(failed(format_args!("the limit is {MAX_JOBS} jobs; remove one")));
        }
        JobCommand::Add(args) => (args.name.clone(), Some(args.into_job(&jobs)?)),
        JobCommand::Pause(Named { name }) => (
            name.clone(),
            Some(Job {
                is_paused: true,
                ..find(&name)?
            }),
        ),
        JobCommand::Resume(Named { name }) => (
            name.clone(),
            Some(Job {
                is_paused: false,
                ..find(&name)?
            }),
        ),
        JobCommand::Remove(Named { name }) if name.contains(':') => {
            return orders::give(home, Order::RemoveDuty(name)).await;
        }
        JobCommand::Remove(Named { name }) => (find(&name).map(|_| name)?, None),
        JobCommand::List => {
            return list(
                home,
                jobs,
                orders::ask(home, Order::ListDuties).await.unwrap_or_default(),
            );
        }
        JobCommand::Run(Named { name }) => {
            let job = find(&name)?;
            let runner = Runner::new(
                Automation::here(None),
                home,
                &Settings::load(ServeArgs::default(), home)?,
            );
            return local::interruptibly(move |cancel| {
                runner.run(&name, &job, "manual", Map::new(), &cancel).map_err(failed)
            })
            .await;
        }
        JobCommand::History { name, limit, json } => return history(home, name.as_deref(), limit, json),
        JobCommand::Screenshot { run, out } => {
            let png = History::open(home)
                .and_then(|history| history.screenshot(run))
                .map_err(failed)?;
            let png = png.ok_or_else(|| {
                failed(format_args!(
                    "run {run} has no screenshot; see `farhand-host job history`"
                ))
            })?;
            return std::fs::write(&out, png)
                .map_err(|cause| failed(format_args!("cannot write {} ({cause})", out.display())));
        }
    };

    let is_due = job.as_ref().is_some_and(|job| !job.is_paused);
    update(home, |jobs| {
        jobs.remove(&name);
        jobs.extend(job.map(|job| (name, job)));
    })?;

    if orders::give(home, Order::ReloadJobs).await.is_err() && is_due {
        eprintln!("No host is running here. The job will run while `farhand-host serve` does.");
    }
    Ok(())
}

impl AddArgs {
    fn into_job(self, others: &BTreeMap<String, Job>) -> Result<Job, Failure> {
        let wrong = |why: &dyn std::fmt::Display| Exit::Usage.because(why);
        let When {
            every,
            cron,
            hotkey,
            image,
            window,
            pixel,
            file,
        } = self.when;

        // Clap waives `requires` for a flag that conflicts with one that is given, as all of these do.
        let strays = [
            (self.timezone.is_some() && cron.is_none(), "--timezone is for --cron"),
            (
                self.threshold.is_some() && image.is_none(),
                "--threshold is for --image",
            ),
            (
                self.tolerance.is_some() && pixel.is_none(),
                "--tolerance is for --pixel",
            ),
        ];

        if let Some((_, why)) = strays.into_iter().find(|&(is_stray, _)| is_stray) {
            return Err(wrong(&format_args!("{why}; leave it out")));
        }

        let triggers = [
            every.map(|it| Trigger::Interval {
                seconds: it.as_secs_f64(),
            }),
            cron.map(|expression| Trigger::Cron {
                expression,
                zone: self.timezone,
            }),
            hotkey.map(|keys| Trigger::Hotkey { keys }),
            image.map(absolute).transpose()?.map(|path| Trigger::Image {
                path,
                threshold: self.threshold.unwrap_or(0.8),
            }),
            window.map(|title| Trigger::Window { title }),
            pixel.map(|(x, y, rgb)| Trigger::Pixel {
                x,
                y,
                rgb,
                tolerance: self.tolerance.unwrap_or(0),
            }),
            file.map(absolute).transpose()?.map(|path| Trigger::File { path }),
        ];

        let trigger = triggers
            .into_iter()
            .flatten()
            .next()
            .ok_or_else(|| wrong(&"say when it is to run"))?;
        let automation = Automation::here(None);
        check(&trigger, others).map_err(|why| wrong(&why))?;

        // A job may be added from a terminal that has no display.
        if automation.desktop.screen().is_ok() {
            super::watch::is_on_screen(&trigger, &automation).map_err(|why| wrong(&why))?;
        }

        let source = local::read_plan(&self.plan)?;
        let permissions = self.allow.unwrap_or(Permissions::all());
        automation.parse(&source, permissions).map_err(|error| {
            let why = error.to_string().replace(ALLOW_IT, ALLOW_THE_JOB);
            wrong(&format_args!("{}: {why}", self.plan.display()))
        })?;

        Ok(Job {
            plan: absolute(self.plan)?,
            folder: std::env::current_dir()?,
            trigger,
            vars: self.vars.into_iter().collect(),
            permissions,
            keep_going: self.keep_going,
            timeout_seconds: self.timeout.map(|it| it.as_secs_f64()),
            is_once: self.once,
            is_paused: false,
            added_at: super::seconds(Timestamp::now()),
        })
    }
}

fn check(trigger: &Trigger, others: &BTreeMap<String, Job>) -> Result<(), String> {
    match trigger {
        Trigger::Hotkey { keys } => {
            let sorted = |keys: &str| {
                keys.split('+')
                    .map(|key| key.trim().to_lowercase())
                    .collect::<std::collections::BTreeSet<_>>()
            };
            let has_them =
                |job: &Job| matches!(&job.trigger, Trigger::Hotkey { keys: own } if sorted(own) == sorted(keys));
            let rival = others.iter().find(|(_, job)| has_them(job));
            rival.map_or_else(
                || Workshop::check_hotkey(keys),
                |(name, _)| Err(format!("job `{name}` has that hotkey; choose another")),
            )
        }
        Trigger::File { path } if !path.parent().is_none_or(|folder| folder.is_dir()) => {
            Err(format!("there is no folder for {}; check the path", path.display()))
        }
        Trigger::Image { path, .. } if !path.is_file() => {
            Err(format!("there is no file {}; check the path", path.display()))
        }
        Trigger::Image { threshold, .. } if !(0.0..=1.0).contains(threshold) => {
            Err("give a threshold from 0 to 1".to_owned())
        }
        Trigger::Window { title } if title.trim().is_empty() => {
            Err("the title is empty; give a part of one".to_owned())
        }
        other => other.due(Timestamp::now(), Timestamp::now()).map(drop),
    }
}

fn list(home: &Home, jobs: BTreeMap<String, Job>, duties: Vec<(String, String)>) -> Result<(), Failure> {
    let row = |(name, job): (String, Job)| {
        let next = match job.trigger.due(last_run(home, &name, &job), Timestamp::now()) {
            _ if job.is_paused => "paused".to_owned(),
            _ if matches!(&job.trigger, Trigger::File { path } if !path.exists()) => {
                "not until the path is there".to_owned()
            }
            due => due.map_or_else(|why| why, |due| due.map_or("when it comes".to_owned(), local_time)),
        };

        [name, job.trigger.to_string(), next, job.plan.display().to_string()]
    };

    let heading = ["JOB", "TRIGGER", "NEXT", "PLAN"].map(String::from);
    let duties = duties
        .into_iter()
        .map(|(name, trigger)| [name, trigger, "when it comes".into(), "(left by a plan)".into()]);
    print(table(
        &[heading]
            .into_iter()
            .chain(jobs.into_iter().map(row))
            .chain(duties)
            .collect::<Vec<_>>(),
    ))
}

fn history(home: &Home, job: Option<&str>, limit: u32, is_json: bool) -> Result<(), Failure> {
    let runs = History::open(home)
        .and_then(|history| history.list(limit, None, job))
        .map_err(failed)?;
    if is_json {
        return print(format_args!("{:#}\n", serde_json::to_value(runs)?));
    }

    let rows = runs.into_iter().map(|run| {
        let started = super::time(run.started_at).map(local_time);
        let took = run.duration_seconds.map(|it| format!("{it:.1}"));
        let result = format!(
            "{}{}",
            run.error_text.unwrap_or(run.status),
            if run.has_screenshot { " [screenshot]" } else { "" }
        );
        [
            run.id.to_string(),
            run.source_id,
            started.unwrap_or_default(),
            took.unwrap_or_default(),
            result,
        ]
    });

    print(table(
        &[["RUN", "JOB", "STARTED", "SECONDS", "RESULT"].map(String::from)]
            .into_iter()
            .chain(rows)
            .collect::<Vec<_>>(),
    ))
}

fn parse_name(text: &str) -> Result<String, &'static str> {
    let is_plain = (1..=64).contains(&text.len()) && text.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
    is_plain
        .then(|| text.to_owned())
        .ok_or("use up to 64 letters, digits, _ and -")
}

fn parse_pixel(text: &str) -> Result<(u16, u16, [u8; 3]), &'static str> {
    let read = || {
        let [x, y, colour] = text.split(',').map(str::trim).collect::<Vec<_>>()[..] else {
            return None;
        };

        Some((
            x.parse().ok()?,
            y.parse().ok()?,
            hex::decode(colour.trim_start_matches('#')).ok()?.try_into().ok()?,
        ))
    };

    read().ok_or("write it as in 10,20,ff0000")
}
