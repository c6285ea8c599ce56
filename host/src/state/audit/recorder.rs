//! Words the audit log's rows for one caller's plans, transfers and refusals.

use std::fmt::Display;
use std::net::IpAddr;
use std::sync::Arc;

use farhand_actions::{Observer, PlanError, PlanEvent};
use farhand_channels::Error;
use farhand_channels::files::{Change, Transfer};

use super::{Audit, Identity};

/// Records what one caller does.
#[derive(Clone)]
pub struct AuditRecorder {
    sink: Sink,
    /// The caller's address, or `None` for this machine's user.
    source: Option<IpAddr>,
    viewer: Option<u64>,
    identity: Arc<Identity>,
    /// How the caller's plans reach the host, as in "the API".
    origin: Arc<str>,
}

#[derive(Clone)]
enum Sink {
    Log(Audit),
    Elsewhere(Arc<PassOn>),
}

/// Takes a row's kind and detail to the log of another process.
type PassOn = dyn Fn(&str, String) + Send + Sync;

impl Audit {
    /// Returns a recorder for a remote caller. `viewer` is its number, if it has a session.
    pub fn recorder(&self, source: IpAddr, viewer: Option<u64>) -> AuditRecorder {
        AuditRecorder {
            sink: Sink::Log(self.clone()),
            source: Some(source),
            viewer,
            identity: Arc::default(),
            origin: "a session".into(),
        }
    }

    /// Returns a recorder for this machine's user.
    pub fn local_recorder(&self) -> AuditRecorder {
        AuditRecorder {
            sink: Sink::Log(self.clone()),
            source: None,
            viewer: None,
            identity: Arc::default(),
            origin: "the command line".into(),
        }
    }
}

impl AuditRecorder {
    /// Returns a recorder for a viewer whose rows `pass_on` takes to the process that has the log.
    pub fn elsewhere(pass_on: impl Fn(&str, String) + Send + Sync + 'static) -> Self {
        Self {
            sink: Sink::Elsewhere(Arc::new(pass_on)),
            source: None,
            viewer: None,
            identity: Arc::default(),
            origin: "a session".into(),
        }
    }

    /// Returns a copy that names `origin` as the way by which plans come in.
    pub fn with_origin(&self, origin: &str) -> Self {
        Self {
            origin: origin.into(),
            ..self.clone()
        }
    }

    /// Returns a copy whose rows say what the caller has proved.
    pub fn with_identity(&self, identity: Identity) -> Self {
        Self {
            identity: identity.into(),
            ..self.clone()
        }
    }

    pub fn record(&self, kind: &str, detail: impl Display) {
        match &self.sink {
            Sink::Log(audit) => audit.add(kind, self.source, self.viewer, &self.identity, detail.to_string()),
            Sink::Elsewhere(pass_on) => pass_on(kind, detail.to_string()),
        }
    }

    /// Returns the observer for a plan's run. A plan gets a row before it starts too, since it may be the last thing
    /// that the host does.
    pub fn plan_observer(&self) -> Arc<Observer> {
        let recorder = self.clone();
        Arc::new(move |event| {
            let origin = &recorder.origin;
            match event {
                PlanEvent::Starting { commands } => {
                    recorder.record("plan_start", format_args!("by {origin}: {}", commands.join(", ")));
                }
                PlanEvent::Ended { commands, ending } => {
                    recorder.record(
                        "plan_end",
                        format_args!("by {origin}, {ending}: {}", commands.join(", ")),
                    );
                }
            }
        })
    }

    /// Records a plan that may not run. A plan that is only invalid gets no row.
    pub fn record_refusal(&self, error: &PlanError) {
        if let PlanError::Denied { command, .. } = error {
            self.record(
                "refused",
                format_args!("a plan by {} has the denied command {command}", self.origin),
            );
        } else if let PlanError::Forbidden { permission, .. } = error {
            self.record(
                "refused",
                format_args!("a plan by {} needs `{permission}`", self.origin),
            );
        }
    }

    pub fn record_change(&self, change: &Change, result: &Result<(), Error>) {
        self.record("file_change", format_args!("{}: {change}", describe_outcome(result)));
    }

    pub fn record_transfer(&self, transfer: &Transfer) {
        let Transfer {
            is_incoming,
            path,
            files,
            count,
            progress,
            result,
            ..
        } = transfer;

        let outcome = match result {
            Ok(()) if progress.failures > 0 => format!("done but for {}", progress.failures),
            _ => describe_outcome(result),
        };

        let (kind, direction) = if *is_incoming {
            ("file_in", "into")
        } else {
            ("file_out", "from")
        };
        let names: Vec<String> = files
            .iter()
            .map(|(name, size)| format!("{name:?} ({size} bytes)"))
            .collect();
        let more = if *count > names.len() as u64 { ", …" } else { "" };
        let plural = if *count == 1 { "" } else { "s" };
        let colon = if names.is_empty() { "" } else { ": " };
        let amount = format!("{count} file{plural}, {} bytes", progress.moved);
        self.record(
            kind,
            format_args!(
                "{outcome}, {amount} {direction} {path:?}{colon}{}{more}",
                names.join(", ")
            ),
        );
    }
}

fn describe_outcome(result: &Result<(), Error>) -> String {
    match result {
        Ok(()) => "done".to_owned(),
        Err(Error::Closed(_)) => "cut short".to_owned(),
        Err(error) => format!("failed ({:.300})", error.to_string()),
    }
}
