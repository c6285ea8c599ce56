//! `farhand-host status`: shows the running host's sessions and their statistics.

use farhand_cli::{Failure, table};
use farhand_protocol::printable;
use farhand_system::Home;

use super::output::{local_time, print, print_json};
use crate::ways_in::control_socket::{ControlRequest, client};
use crate::ways_in::status::{SessionStatus, Status};

pub async fn execute(home: &Home, is_json: bool) -> Result<(), Failure> {
    let status: Status = client::query(home, ControlRequest::Status).await?;
    if is_json {
        return print_json(status);
    }

    let mut text = format!("Host {}. {}\n", status.host_id, status.headline());
    if !status.version.is_empty() {
        text += &format!("Version {}.\n", status.version);
    }
    if let Some(fleet) = &status.fleet {
        let name = printable(&fleet.name);
        let expires = fleet.policy_expires.parse().map(local_time).unwrap_or_default();
        text += &format!("In the fleet {name}, whose policy holds until {expires}.\n");
        if let Some(warning) = &fleet.warning {
            log::warn!("{warning}");
        }
    }
    for session in &status.sessions {
        text += &format_session(session);
    }
    print(text)
}

fn format_session(session: &SessionStatus) -> String {
    let align_right = |[label, last, mean, p95]: [String; 4]| [label, format!("{last:>9}{mean:>9}{p95:>9}")];
    let stats: Vec<_> = session.stats_rows().into_iter().map(align_right).collect();
    let details = table(&session.facts()) + &table(&stats);

    let mut text = format!("\n{}", table(&[[session.title()]]));
    for line in details.lines() {
        text += &format!("  {line}\n");
    }
    text
}
