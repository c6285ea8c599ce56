//! `farhand-host audit`: lists and verifies the audit log.

use std::time::SystemTime;

use farhand_cli::{Failure, parse_since, table};
use farhand_system::Home;
use jiff::Timestamp;

use super::output::{local_time, print, print_json};
use crate::state::audit::{AuditDatabase, Event, Filter, Verdict};
use crate::support::failed;

#[derive(clap::Subcommand)]
pub enum AuditCommand {
    /// List the latest rows, the newest last
    List {
        /// Only those of this kind, as in auth_fail, file_in or plan_end
        #[arg(long)]
        kind: Option<String>,
        /// Only those from this address, or from `local`
        #[arg(long, value_name = "ADDR")]
        from: Option<String>,
        /// Only those of this person or device: a name that has been proved, or a key as it is listed
        #[arg(long, value_name = "NAME")]
        who: Option<String>,
        /// Only those since a date or a time, or of the last period, as in 2030-01-31 or 8h
        #[arg(long, value_name = "WHEN", value_parser = parse_since)]
        since: Option<SystemTime>,
        /// How many [default: 50, or all with --since]
        #[arg(long)]
        limit: Option<u32>,
        /// Print them as JSON
        #[arg(long)]
        json: bool,
    },
    /// Check that no row has been changed, removed or cut off; exit with 1 if one has
    Verify {
        /// Print the result as one JSON object
        #[arg(long)]
        json: bool,
    },
}

pub fn execute(command: AuditCommand, home: &Home) -> Result<(), Failure> {
    let mut log = AuditDatabase::open(home)?;
    match command {
        AuditCommand::List {
            kind,
            from,
            who,
            since,
            limit,
            json,
        } => {
            let filter = Filter {
                kind: kind.as_deref(),
                source: from.as_deref(),
                who: who.as_deref(),
                since: since.map(Timestamp::try_from).transpose()?,
            };
            let default_limit = if since.is_some() { u32::MAX } else { 50 };
            let mut events = log.list(&filter, limit.unwrap_or(default_limit))?;
            events.reverse();
            if json { print_json(events) } else { print_events(events) }
        }
        AuditCommand::Verify { json } => verify(&mut log, json),
    }
}

fn print_events(events: Vec<Event>) -> Result<(), Failure> {
    let mut rows = vec![["ROW", "TIME", "KIND", "FROM", "VIEWER", "WHO", "DETAIL"].map(String::from)];
    for event in events {
        let time = event.ts.parse::<Timestamp>().map_or(event.ts, local_time);
        let viewer = event.viewer_id.unwrap_or("-".to_owned());
        rows.push([
            event.id.to_string(),
            time,
            event.event_type,
            event.host_id,
            viewer,
            event.identity.describe().unwrap_or("-".to_owned()),
            event.detail,
        ]);
    }
    print(table(&rows))
}

fn verify(log: &mut AuditDatabase, is_json: bool) -> Result<(), Failure> {
    let verdict = log.verify()?;
    let is_intact = verdict.broken_at().is_none();

    if is_json {
        print_json(verdict.to_json(log.count()?))?;
    } else if is_intact {
        print(format_args!("ok: {verdict} ({})\n", log.path.display()))?;
    }

    if !is_intact {
        return Err(failed(format_args!("{verdict}; {}", Verdict::REMEDY)));
    }
    Ok(())
}
