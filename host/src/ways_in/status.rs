//! The running host and its sessions, for `farhand-host status` and the dashboard.

use std::collections::BTreeMap;
use std::fmt;

use farhand_actions::terminal::{Failure, table};
use farhand_desktop::Home;
use serde::{Deserialize, Serialize};

use crate::api::Host;
use crate::figures::{FIGURES, Summary};
use crate::orders::{self, Order};
use crate::print;
use crate::roster::Viewer;

#[derive(Serialize, Deserialize)]
pub struct Status {
    host_id: String,
    port: u16,
    is_paused: bool,
    pub sessions: Vec<Session>,
    /// The viewers whose connection has broken, and that may return.
    #[serde(default)]
    away: Vec<Viewer>,
}

#[derive(Serialize, Deserialize)]
pub struct Session {
    #[serde(flatten)]
    viewer: Viewer,
    seconds: u64,
    /// Empty in its first second.
    figures: BTreeMap<String, Summary>,
}

pub async fn execute(home: &Home, is_json: bool) -> Result<(), Failure> {
    let status: Status = orders::ask(home, Order::Status).await?;
    if is_json {
        print(format_args!("{:#}\n", serde_json::to_value(status)?))
    } else {
        print(status)
    }
}

impl Status {
    pub fn of(Host { id, port, machine, .. }: &Host) -> Self {
        let session = |viewer: Viewer| Session {
            seconds: (jiff::Timestamp::now().as_second() - viewer.since)
                .try_into()
                .unwrap_or(0),
            figures: machine
                .automation
                .figures
                .of(viewer.number)
                .map(|(name, it)| (name.to_owned(), it))
                .collect(),
            viewer,
        };

        let (away, connected): (Vec<_>, Vec<_>) = machine.roster.viewers().into_iter().partition(Viewer::is_away);
        let sessions = connected.into_iter().map(session).collect();
        Self {
            host_id: id.to_string(),
            port: *port,
            is_paused: machine.roster.is_paused(),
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
        format!(
            "{} on port {}. {viewers}.{away}",
            if self.is_paused { "Paused" } else { "Running" },
            self.port
        )
    }
}

impl Session {
    pub fn title(&self) -> String {
        let Viewer { number, name, .. } = &self.viewer;
        name.as_ref()
            .map_or(format!("Viewer {number}"), |name| format!("Viewer {number}: {name}"))
    }

    pub fn facts(&self) -> [[String; 2]; 3] {
        let Viewer {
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
            ("For", time),
            ("Allowed", permissions.to_string()),
        ]
        .map(|(label, value)| [label.to_owned(), value])
    }

    /// A heading, and a row for each figure.
    pub fn rows(&self) -> Vec<[String; 4]> {
        let row = |(name, label): (&str, &str)| {
            let [last, mean, p95] = match self.figures.get(name) {
                Some(it) => [it.last, it.mean, it.p95].map(|value| format!("{value:.1}")),
                None => ["-"; 3].map(String::from),
            };
            [label.to_owned(), last, mean, p95]
        };

        [["", "last", "mean", "p95"].map(String::from)]
            .into_iter()
            .chain(FIGURES.map(row))
            .collect()
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Host {}. {}", self.host_id, self.headline())?;
        for session in &self.sessions {
            let right = |[label, last, mean, p95]: [String; 4]| [label, format!("{last:>9}{mean:>9}{p95:>9}")];
            let figures: Vec<_> = session.rows().into_iter().map(right).collect();
            write!(f, "\n{}", table(&[[session.title()]]))?;
            (table(&session.facts()) + &table(&figures))
                .lines()
                .try_for_each(|line| writeln!(f, "  {line}"))?;
        }
        Ok(())
    }
}
