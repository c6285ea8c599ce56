//! `farhand-host job add`: turns its arguments into a job, and checks that the job can run.

use std::collections::BTreeMap;
use std::path::{PathBuf, absolute};
use std::time::Duration;

use farhand_actions::ALLOW_PERMISSION_HINT;
use farhand_actions::terminal::parse_var;
use farhand_cli::{Failure, parse_seconds};

use farhand_protocol::Permissions;
use jiff::Timestamp;
use serde_json::Value;

use crate::cli::local::{local_automation, read_plan};
use crate::state::jobs::{Job, Trigger, to_unix_seconds};
use crate::state::settings::Way;
use crate::support::bad_usage;
use crate::ways_in::jobs::{JOB_PERMISSION_HINT, check_trigger, is_on_screen, parse_name};

#[derive(clap::Args)]
pub struct AddArgs {
    /// A name for it
    #[arg(value_parser = parse_name)]
    pub name: String,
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
    pixel: Option<Pixel>,
    /// Run it when this file, or one in this folder, has changed
    #[arg(long, value_name = "PATH")]
    file: Option<PathBuf>,
}

#[derive(Clone, Copy)]
struct Pixel {
    x: u16,
    y: u16,
    rgb: [u8; 3],
}

impl AddArgs {
    /// `others` are the jobs that exist already.
    pub fn into_job(self, others: &BTreeMap<String, Job>) -> Result<Job, Failure> {
        self.check_trigger_options()?;
        let trigger = self.trigger()?;
        let automation = local_automation(None).for_way(Way::Jobs);
        check_trigger(&trigger, others).map_err(bad_usage)?;

        // The screen is checked only if there is one, as a job may be added from a terminal that has no display.
        if automation.desktop.screen().is_ok() {
            is_on_screen(&trigger, &automation).map_err(bad_usage)?;
        }

        let source = read_plan(&self.plan)?;
        let permissions = self.allow.unwrap_or(Permissions::all());
        if let Err(error) = automation.parse(&source, permissions) {
            let message = error.to_string().replace(ALLOW_PERMISSION_HINT, JOB_PERMISSION_HINT);
            return Err(bad_usage(format_args!("{}: {message}", self.plan.display())));
        }

        Ok(Job {
            plan: absolute(self.plan)?,
            folder: std::env::current_dir()?,
            trigger,
            vars: self.vars.into_iter().collect(),
            permissions,
            keep_going: self.keep_going,
            timeout_seconds: self.timeout.map(|timeout| timeout.as_secs_f64()),
            is_once: self.once,
            is_paused: false,
            added_at: to_unix_seconds(Timestamp::now()),
        })
    }

    /// Clap cannot check these. It waives `requires` for a flag that conflicts with a given one, as all triggers do.
    fn check_trigger_options(&self) -> Result<(), Failure> {
        let misplaced = |message| Err(bad_usage(format_args!("{message}; leave it out")));

        if self.timezone.is_some() && self.when.cron.is_none() {
            return misplaced("--timezone is for --cron");
        }
        if self.threshold.is_some() && self.when.image.is_none() {
            return misplaced("--threshold is for --image");
        }
        if self.tolerance.is_some() && self.when.pixel.is_none() {
            return misplaced("--tolerance is for --pixel");
        }
        Ok(())
    }

    fn trigger(&self) -> Result<Trigger, Failure> {
        let trigger = match &self.when {
            When {
                every: Some(interval), ..
            } => Trigger::Interval {
                seconds: interval.as_secs_f64(),
            },
            When { cron: Some(cron), .. } => Trigger::Cron {
                expression: cron.clone(),
                zone: self.timezone.clone(),
            },
            When { hotkey: Some(keys), .. } => Trigger::Hotkey { keys: keys.clone() },
            When { image: Some(path), .. } => Trigger::Image {
                path: absolute(path)?,
                threshold: self.threshold.unwrap_or(0.8),
            },
            When {
                window: Some(title), ..
            } => Trigger::Window { title: title.clone() },
            When { pixel: Some(pixel), .. } => Trigger::Pixel {
                x: pixel.x,
                y: pixel.y,
                rgb: pixel.rgb,
                tolerance: self.tolerance.unwrap_or(0),
            },
            When { file: Some(path), .. } => Trigger::File { path: absolute(path)? },
            _ => return Err(bad_usage("say when it is to run")),
        };
        Ok(trigger)
    }
}

fn parse_pixel(text: &str) -> Result<Pixel, &'static str> {
    let parse = || {
        let parts: Vec<&str> = text.split(',').map(str::trim).collect();
        let [x, y, colour] = parts[..] else { return None };
        let rgb = hex::decode(colour.trim_start_matches('#')).ok()?;

        Some(Pixel {
            x: x.parse().ok()?,
            y: y.parse().ok()?,
            rgb: rgb.try_into().ok()?,
        })
    };
    parse().ok_or("write it as in 10,20,ff0000")
}
