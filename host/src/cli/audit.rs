//! `farhand-host audit`.

use farhand_actions::terminal::{Failure, table};
use farhand_desktop::Home;
use jiff::Timestamp;

use super::log::Event;
use super::{Log, Verdict};
use crate::{failed, local_time, print};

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
        /// How many
        #[arg(long, default_value_t = 50)]
        limit: u32,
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
    let mut log = Log::open(home)?;
    match command {
        AuditCommand::List {
            kind,
            from,
            limit,
            json,
        } => {
            let mut events = log.list(kind.as_deref(), from.as_deref(), limit)?;
            events.reverse();
            if json {
                return print(format_args!("{:#}\n", serde_json::to_value(events)?));
            }

            let row = |Event {
                           id,
                           ts,
                           event_type,
                           host_id,
                           viewer_id,
                           detail,
                           ..
                       }| {
                let time = ts.parse::<Timestamp>().map_or(ts, local_time);
                [
                    id.to_string(),
                    time,
                    event_type,
                    host_id,
                    viewer_id.unwrap_or("-".to_owned()),
                    detail,
                ]
            };

            let heading = ["ROW", "TIME", "KIND", "FROM", "VIEWER", "DETAIL"].map(String::from);
            print(table(
                &[heading]
                    .into_iter()
                    .chain(events.into_iter().map(row))
                    .collect::<Vec<_>>(),
            ))
        }
        AuditCommand::Verify { json } => {
            let verdict = log.verify()?;
            match verdict {
                _ if json => print(format_args!("{:#}\n", verdict.to_json(log.count()?)))?,
                Verdict::Whole { .. } => print(format_args!("ok: {verdict} ({})\n", log.path.display()))?,
                _ => {}
            }

            verdict
                .broken_at()
                .map_or(Ok(()), |_| Err(failed(format_args!("{verdict}; {}", Verdict::REMEDY))))
        }
    }
}
