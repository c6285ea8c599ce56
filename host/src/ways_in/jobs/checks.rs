//! Checks a new job's name and trigger.

use std::collections::{BTreeMap, BTreeSet};

use farhand_plugins::PlanServices;
use jiff::Timestamp;

use crate::state::jobs::{Job, Trigger};

const MAX_JOBS: usize = 256;

/// Fails unless a job of this name can be added to `others`.
pub fn check_room(name: &str, others: &BTreeMap<String, Job>) -> Result<(), String> {
    if others.contains_key(name) {
        return Err(format!(
            "there is a job `{name}` already; remove it, or choose another name"
        ));
    }
    if others.len() >= MAX_JOBS {
        return Err(format!("the limit is {MAX_JOBS} jobs; remove one"));
    }
    Ok(())
}

pub fn check_trigger(trigger: &Trigger, others: &BTreeMap<String, Job>) -> Result<(), String> {
    match trigger {
        Trigger::Hotkey { keys } => check_hotkey(keys, others),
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

fn check_hotkey(keys: &str, others: &BTreeMap<String, Job>) -> Result<(), String> {
    let key_set = |keys: &str| -> BTreeSet<String> { keys.split('+').map(|key| key.trim().to_lowercase()).collect() };

    for (name, job) in others {
        if let Trigger::Hotkey { keys: taken } = &job.trigger
            && key_set(taken) == key_set(keys)
        {
            return Err(format!("job `{name}` has that hotkey; choose another"));
        }
    }
    PlanServices::check_hotkey(keys)
}

pub fn parse_name(text: &str) -> Result<String, &'static str> {
    let is_allowed = |c: char| c.is_alphanumeric() || "_-".contains(c);
    if !(1..=64).contains(&text.len()) || !text.chars().all(is_allowed) {
        return Err("use up to 64 letters, digits, _ and -");
    }
    Ok(text.to_owned())
}
