//! Tries what a host depends on, and says how to mend what fails.

mod command;
mod machine;
mod network;
mod storage;

use std::fmt::Display;

pub use command::{DoctorArgs, execute};
use farhand_protocol::Permissions;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::api::Host;
use crate::settings::Settings;

/// What a host is set up to use.
#[derive(Clone, Serialize, Deserialize)]
pub struct Setup {
    permissions: Permissions,
    signal: Vec<String>,
    files_root: String,
}

impl Setup {
    pub fn of(settings: &Settings) -> Self {
        Self {
            permissions: settings.policy.permissions,
            signal: settings.signal.iter().map(ToString::to_string).collect(),
            files_root: settings.files_root.to_string_lossy().into_owned(),
        }
    }
}

/// What only the running host can tell a `doctor` in another process.
#[derive(Serialize, Deserialize)]
pub struct Testimony {
    setup: Setup,
    machine: [Check; 3],
}

impl Testimony {
    pub async fn of(Host { setup, machine, .. }: &Host) -> Self {
        let machine = machine::check(machine.desktop.clone(), machine.audio.clone(), setup.permissions).await;
        Self {
            setup: setup.clone(),
            machine,
        }
    }
}

/// All checks, by the running host of itself.
pub async fn diagnose(host: &Host) -> Vec<Check> {
    let Testimony { setup, machine } = Testimony::of(host).await;
    let network = network::check(&setup.signal, &host.home, |_| network::Holder::Ours).await;
    machine
        .into_iter()
        .chain(network)
        .chain(storage::check(&host.home, &setup))
        .collect()
}

pub fn to_json(checks: &[Check]) -> Value {
    let failed = checks.iter().filter(|check| !check.ok).count();
    json!({"ok": failed == 0, "count": checks.len(), "failed": failed, "checks": checks})
}

#[derive(Serialize, Deserialize)]
pub struct Check {
    name: String,
    ok: bool,
    /// `ok`, `skipped` or `failed`.
    status: String,
    severity: String,
    /// What was found, and after a semicolon the remedy, if there is one.
    detail: String,
    remedy: Option<String>,
    extra: Map<String, Value>,
}

/// As in all our errors, a remedy comes last, after a semicolon.
enum Finding {
    Works(String),
    /// It is not set up, or not needed.
    Skipped(String),
    Fails(String),
}

impl<E: Display> From<Result<String, E>> for Finding {
    fn from(result: Result<String, E>) -> Self {
        result.map_or_else(|why| Self::Fails(why.to_string()), Self::Works)
    }
}

impl Finding {
    /// `last_resort` is the remedy for a failure that names none.
    fn named(self, name: &str, last_resort: &str) -> Check {
        let (status, detail) = match self {
            Self::Works(found) => ("ok", found),
            Self::Skipped(why) => ("skipped", why),
            Self::Fails(why) if why.contains("; ") => ("failed", why),
            Self::Fails(why) => ("failed", format!("{why}; {last_resort}")),
        };

        Check {
            name: name.to_owned(),
            ok: status != "failed",
            status: status.to_owned(),
            severity: if status == "failed" { "error" } else { "info" }.to_owned(),
            remedy: detail
                .rsplit_once("; ")
                .filter(|_| status != "ok")
                .map(|(_, remedy)| remedy.to_owned()),
            detail,
            extra: Map::new(),
        }
    }
}
