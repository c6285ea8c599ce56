//! `farhand-viewer fleet audit`: decrypts the copies of the hosts' logs, and shows what is missing from them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::time::SystemTime;

use farhand_cli::{Exit, Failure, table};
use farhand_fleet::audit::{HostLog, Position, Row};
use farhand_fleet::wire::{Request, Response};
use farhand_fleet::{Digest, time};
use farhand_protocol::HostId;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::args::AuditArgs;
use crate::fleet::{Member, failure, find_one};

const MAX_LOG_BYTES: usize = 500_000_000;
const COLUMNS: [&str; 10] = [
    "time",
    "host",
    "host_name",
    "who",
    "credential",
    "key",
    "event",
    "from",
    "detail",
    "row",
];

/// A row, and the host that it is from.
pub struct Entry {
    host: Option<HostId>,
    host_name: String,
    row: Row,
}

/// The content of `fleet-audit.json`: the newest row of each host that this device has heard of. With that, a server
/// cannot take back rows that it has shown once.
#[derive(Default, Serialize, Deserialize)]
struct SeenRows {
    fleet: Digest,
    hosts: Vec<(HostId, Position)>,
}

pub async fn print(member: &mut Member, args: &AuditArgs) -> Result<(), Failure> {
    let mut entries = read(member, args.since, args.host.as_deref()).await?;

    // A missing row could be anyone's.
    if let Some(who) = &args.who {
        let is_theirs = |text: &Option<String>| text.as_ref().is_some_and(|it| it.to_lowercase() == who.to_lowercase());
        entries.retain(|Entry { row, .. }| row.is_fault() || is_theirs(&row.who) || is_theirs(&row.key));
    }

    let text = if args.json {
        format!("{}\n", to_json(&entries))
    } else if args.csv {
        to_csv(&entries)?
    } else {
        to_table(&entries)
    };
    io::stdout().write_all(text.as_bytes())?;

    match entries.iter().filter(|entry| entry.row.is_fault()).count() {
        0 => Ok(()),
        count => Err(Exit::Failed.because(format_args!(
            "the log is not whole, in the places ({count}) that the rows of the kinds gap, cut and altered say; compare it with \
             `farhand-host audit` on those hosts"
        ))),
    }
}

/// Returns the rows of one host or of all, the oldest first.
pub async fn read(member: &mut Member, since: SystemTime, only_host: Option<&str>) -> Result<Vec<Entry>, Failure> {
    // The hosts come first, so that every row which a report promises is on the server already.
    let inventory = member.list_hosts().await?;
    member.check_administrator()?;
    let fleet = member.fleet().id;
    let keys = member.fleet().log_keys(&member.key).unwrap_or_default();
    let since = Timestamp::try_from(since)?;

    let only_host = only_host.map(|text| find_one(inventory.hosts.iter().map(|it| &it.host), text));
    let only_host = only_host.transpose()?.map(|host| host.identity.id);

    // A stolen host can promise rows that it never sends. That must not mark the log as cut for ever.
    let removed: BTreeSet<_> = inventory
        .hosts
        .iter()
        .filter(|it| it.host.is_removed)
        .map(|it| it.host.identity.id)
        .collect();
    let tomorrow = (time::now() + time::DAY) * 1_000_000;
    let counts = |(host, position): &(HostId, Position)| position.time < tomorrow && !removed.contains(host);

    let mut logs = BTreeMap::<HostId, HostLog>::new();
    let store = member.store.0.store::<SeenRows>("fleet-audit.json", 1);
    let seen = store
        .load()?
        .filter(|seen| seen.fleet == fleet)
        .unwrap_or_default()
        .hosts;
    let reported = inventory
        .hosts
        .iter()
        .filter_map(|it| Some((it.host.identity.id, it.report.as_ref()?.log?)));
    for (host, position) in seen.into_iter().chain(reported).filter(counts) {
        logs.entry(host).or_default().expect(position);
    }

    // A host that the server no longer lists is still known here.
    let known = member.store.load_hosts(fleet)?.hosts;
    let by_key: BTreeMap<_, _> = known
        .iter()
        .map(|it| (it.membership.host.key, it.membership.host.id))
        .collect();
    let mut unverified = 0;
    let request = Request::ReadLog {
        fleet,
        since: since.as_second(),
        host: only_host,
    };
    let mut connection = member.connect().await?;
    let listed = connection.list(&request, MAX_LOG_BYTES, |response| {
        let Response::Batch(signed) = response else { return };
        match (by_key.get(&signed.signer.to_bytes()), signed.open()) {
            (Some(&host), Ok(batch)) if batch.fleet == fleet => logs.entry(host).or_default().add(host, &batch, &keys),
            _ => unverified += 1,
        }
    });
    listed.await.map_err(failure)?;

    for warning in &inventory.warnings {
        log::warn!("{warning}");
    }
    let hosts = logs
        .iter()
        .filter_map(|(&host, log)| Some((host, log.last()?)))
        .filter(counts)
        .collect();
    store.update(|_| SeenRows { fleet, hosts })?;

    let mut names: BTreeMap<_, _> = known
        .iter()
        .map(|it| (it.membership.host.id, &it.membership.name))
        .collect();
    names.extend(inventory.hosts.iter().map(|it| (it.host.identity.id, &it.host.name)));
    let mut entries = Vec::new();
    if unverified > 0 {
        let detail = format!("batches of rows ({unverified}) are left out, as no known host has signed them");
        entries.push(Entry {
            host: None,
            host_name: String::new(),
            row: Row::fault("gap", since.as_microsecond(), detail),
        });
    }
    logs.retain(|&host, _| only_host.is_none_or(|only| only == host));
    for (host, log) in logs {
        let host_name = names.get(&host).map_or("", |name| name.as_str());
        entries.extend(log.finish(since.as_microsecond()).into_iter().map(|row| Entry {
            host: Some(host),
            host_name: host_name.to_owned(),
            row,
        }));
    }
    entries.sort_by_key(|entry| entry.row.time);
    Ok(entries)
}

impl Entry {
    fn to_json(&self) -> Value {
        let row = &self.row;
        json!({
            "time": Timestamp::from_microsecond(row.time).unwrap_or_default().to_string(),
            "host": self.host.map(|host| host.to_string()),
            "host_name": self.host_name,
            "who": row.who,
            "credential": row.credential,
            "key": row.key,
            "event": row.event,
            "from": row.from,
            "detail": row.detail,
            "row": row.row,
        })
    }
}

pub fn to_json(entries: &[Entry]) -> Value {
    entries.iter().map(Entry::to_json).collect()
}

pub fn to_csv(entries: &[Entry]) -> Result<String, Failure> {
    let mut writer = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::Always)
        .from_writer(Vec::new());
    writer.write_record(COLUMNS)?;
    for entry in entries {
        let fields = entry.to_json();
        writer.write_record(COLUMNS.map(|column| match &fields[column] {
            Value::Null => String::new(),
            Value::String(text) => as_text_cell(text),
            other => as_text_cell(&other.to_string()),
        }))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

/// Puts an apostrophe before whatever a spreadsheet would run as a formula. Some split a line at semicolons or tabs
/// whatever its quotes say, so a cell may also start after one of those.
fn as_text_cell(text: &str) -> String {
    let mut cell = String::new();
    let mut is_at_start = true;
    for character in text.chars() {
        if is_at_start && "=+-@＝＋－＠".contains(character) {
            cell.push('\'');
        }
        cell.push(character);

        let is_blank = character.is_whitespace() || character.is_control() || character == '"';
        is_at_start = ";\t\r\n".contains(character) || (is_at_start && is_blank);
    }
    cell
}

fn to_table(entries: &[Entry]) -> String {
    let mut rows = vec![["TIME", "HOST", "WHO", "CREDENTIAL", "EVENT", "FROM", "DETAIL"].map(String::from)];
    for Entry { host, host_name, row } in entries {
        let or_dash = |text: &Option<String>| format!("{:.100}", text.as_deref().unwrap_or("-"));
        rows.push([
            time::local(row.time / 1_000_000),
            host.map_or("-".to_owned(), |host| format!("{host_name} {host}")),
            or_dash(&row.who),
            or_dash(&row.credential),
            format!("{:.40}", row.event),
            format!("{:.45}", row.from),
            format!("{:.1000}", row.detail),
        ]);
    }
    table(&rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_can_start_a_formula() {
        for (text, cell) in [
            ("=1+1", "'=1+1"),
            (" \t@SUM(A1)", " \t'@SUM(A1)"),
            ("a;-2", "a;'-2"),
            ("a\n\"＝1", "a\n\"'＝1"),
            ("ada@example.com, 2030-01-31", "ada@example.com, 2030-01-31"),
        ] {
            assert_eq!(as_text_cell(text), cell);
        }
    }
}
