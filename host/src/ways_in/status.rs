//! The state of the running host and its sessions, for `farhand-host status` and the API's dashboard.

use std::collections::BTreeMap;

use farhand_fleet::time;
use farhand_protocol::HostId;
use serde::{Deserialize, Serialize};

use crate::access::{SessionRegistry, ViewerInfo};
use crate::state::fleet::FleetMember;
use crate::state::session_stats::{METRICS, Summary};

#[derive(Serialize, Deserialize)]
pub struct Status {
    pub host_id: String,
    /// The release that is running. An earlier release does not say.
    #[serde(default)]
    pub version: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fleet: Option<FleetStatus>,
    port: u16,
    is_paused: bool,
    pub sessions: Vec<SessionStatus>,
    /// The viewers whose connection has broken, and that may return.
    #[serde(default)]
    away: Vec<ViewerInfo>,
}

#[derive(Serialize, Deserialize)]
pub struct FleetStatus {
    pub name: String,
    pub policy_version: u64,
    pub policy_expires: String,
    pub warning: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct SessionStatus {
    #[serde(flatten)]
    viewer: ViewerInfo,
    seconds: u64,
    /// Each metric by its name. It is empty in the session's first second.
    #[serde(rename = "figures")]
    stats: BTreeMap<String, Summary>,
}

impl Status {
    pub fn new(id: HostId, port: u16, registry: &SessionRegistry, member: Option<&FleetMember>) -> Self {
        let (away, connected): (Vec<_>, Vec<_>) = registry.viewers().into_iter().partition(ViewerInfo::is_away);
        let sessions = connected
            .into_iter()
            .map(|viewer| SessionStatus::new(viewer, registry))
            .collect();

        Self {
            host_id: id.to_string(),
            version: farhand_fleet::VERSION.to_owned(),
            fleet: member.map(|member @ FleetMember { fleet, .. }| FleetStatus {
                name: fleet.policy.name.clone(),
                policy_version: fleet.policy.version,
                policy_expires: time::rfc3339(fleet.policy.expires),
                warning: match member.host() {
                    Some(_) => fleet.expiry_warning(time::now()),
                    None => Some("an administrator has removed this host; run `farhand-host fleet leave`".to_owned()),
                },
            }),
            port,
            is_paused: registry.is_paused(),
            sessions,
            away,
        }
    }

    pub fn headline(&self) -> String {
        let viewers = match self.sessions.len() {
            0 => "Nobody is connected".to_owned(),
            1 => "1 viewer is connected".to_owned(),
            count => format!("{count} viewers are connected"),
        };
        let away = match self.away.len() {
            0 => String::new(),
            1 => " 1 is away, and may return.".to_owned(),
            count => format!(" {count} are away, and may return."),
        };

        let mode = if self.is_paused { "Paused" } else { "Running" };
        format!("{mode} on port {}. {viewers}.{away}", self.port)
    }
}

impl SessionStatus {
    fn new(viewer: ViewerInfo, registry: &SessionRegistry) -> Self {
        let seconds = jiff::Timestamp::now().as_second() - viewer.since;
        let summaries = registry.stats.summary_of(viewer.number).into_iter();

        Self {
            seconds: seconds.try_into().unwrap_or(0),
            stats: summaries.map(|(name, summary)| (name.to_owned(), summary)).collect(),
            viewer,
        }
    }

    pub fn title(&self) -> String {
        let number = self.viewer.number;
        match &self.viewer.name {
            Some(name) => format!("Viewer {number}: {name}"),
            None => format!("Viewer {number}"),
        }
    }

    /// Labels and values that describe the session.
    pub fn facts(&self) -> [[String; 2]; 4] {
        let ViewerInfo {
            peer,
            path,
            permissions,
            ..
        } = &self.viewer;

        let seconds = self.seconds;
        let time = match (seconds / 3600, seconds / 60 % 60) {
            (0, 0) => format!("{seconds} s"),
            (0, minutes) => format!("{minutes} min {} s", seconds % 60),
            (hours, minutes) => format!("{hours} h {minutes} min"),
        };
        [
            ("From", format!("{peer} ({path})")),
            ("Proved", self.viewer.identity.describe().unwrap_or_default()),
            ("For", time),
            ("Allowed", permissions.to_string()),
        ]
        .map(|(label, value)| [label.to_owned(), value])
    }

    /// A heading, and a row for each metric.
    pub fn stats_rows(&self) -> Vec<[String; 4]> {
        let mut rows = vec![["", "last", "mean", "p95"].map(String::from)];
        for (name, label) in METRICS {
            let [last, mean, p95] = match self.stats.get(name) {
                Some(summary) => [summary.last, summary.mean, summary.p95].map(|value| format!("{value:.1}")),
                None => ["-"; 3].map(String::from),
            };
            rows.push([label.to_owned(), last, mean, p95]);
        }
        rows
    }
}
