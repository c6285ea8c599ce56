//! What the log says of each kind of deed.

use std::fmt::Display;
use std::net::IpAddr;
use std::sync::Arc;

use farhand_actions::{Observer, PlanError, PlanNews};
use farhand_channels::Error;
use farhand_channels::files::Transfer;

use super::Audit;

/// Notes what one caller does.
#[derive(Clone)]
pub struct Witness {
    audit: Audit,
    /// `None` at this machine.
    source: Option<IpAddr>,
    viewer: Option<u64>,
    /// The way by which its plans come in.
    way: Arc<str>,
}

impl Audit {
    pub fn witness(&self, source: IpAddr, viewer: Option<u64>) -> Witness {
        Witness {
            audit: self.clone(),
            source: Some(source),
            viewer,
            way: "a session".into(),
        }
    }

    /// For this machine's user.
    pub fn here(&self) -> Witness {
        Witness {
            audit: self.clone(),
            source: None,
            viewer: None,
            way: "the command line".into(),
        }
    }
}

impl Witness {
    pub fn by(&self, way: &str) -> Self {
        Self {
            way: way.into(),
            ..self.clone()
        }
    }

    pub fn note(&self, kind: &str, detail: impl Display) {
        self.audit.add(kind, self.source, self.viewer, detail.to_string());
    }

    /// A plan has a row before it starts, as it may be the last thing that the host does.
    pub fn plans(&self) -> Arc<Observer> {
        let witness = self.clone();
        Arc::new(move |news| {
            let (kind, ending, commands) = match news {
                PlanNews::Starting { commands } => ("plan_start", String::new(), commands),
                PlanNews::Ended { commands, ending } => ("plan_end", format!(", {ending}"), commands),
            };
            witness.note(
                kind,
                format_args!("by {}{ending}: {}", witness.way, commands.join(", ")),
            );
        })
    }

    /// A plan that is merely wrong is no refusal.
    pub fn note_refusal(&self, error: &PlanError) {
        if let PlanError::Forbidden { permission, .. } = error {
            self.note("refused", format_args!("a plan by {} needs `{permission}`", self.way));
        }
    }

    pub fn note_transfer(&self, transfer: &Transfer) {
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
            Ok(()) => "done".to_owned(),
            Err(Error::Closed(_)) => "cut short".to_owned(),
            Err(error) => format!("failed ({:.300})", error.to_string()),
        };

        let (kind, direction) = if *is_incoming {
            ("file_in", "into")
        } else {
            ("file_out", "from")
        };
        let named: Vec<String> = files
            .iter()
            .map(|(name, size)| format!("{name:?} ({size} bytes)"))
            .collect();
        let more = if *count > named.len() as u64 { ", …" } else { "" };
        let plural = if *count == 1 { "" } else { "s" };
        let colon = if named.is_empty() { "" } else { ": " };
        let amount = format!("{count} file{plural}, {} bytes", progress.moved);
        self.note(
            kind,
            format_args!(
                "{outcome}, {amount} {direction} {path:?}{colon}{}{more}",
                named.join(", ")
            ),
        );
    }
}
