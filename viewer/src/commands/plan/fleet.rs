//! One plan on many hosts at once, and a table of how each did.

use std::io::Write;
use std::time::Instant;

use farhand_actions::terminal::{Exit, Failure, PlanArgs, table, with_var_flag};
use farhand_actions::{Outcome, Status, StepReport};
use farhand_desktop::Interruptions;
use farhand_protocol::message::PlanRun;
use farhand_protocol::transport::Target;
use futures_util::StreamExt;
use serde_json::{Value, json};
use tokio::sync::watch;

use super::{attend, connect, parse_target, request};
use crate::client::Client;

/// For `--json`, the most that is kept of one host's steps.
const MAX_KEPT: usize = 16 << 20;

#[derive(Default)]
struct Row {
    name: String,
    /// `None` if it is ok.
    exit: Option<Exit>,
    outcome: Outcome,
    seconds: f64,
    count: usize,
    succeeded: usize,
    /// The last value, for the table.
    last: String,
    steps: Vec<Value>,
    weight: usize,
}

pub async fn run(
    names: Vec<String>,
    args: &PlanArgs,
    parallel: usize,
    client: impl Fn(Target) -> Result<Client, Failure>,
) -> Result<(), Failure> {
    let request = request(args)?;
    let mut hosts = Vec::new();
    let mut places = std::collections::HashSet::new();
    for name in names {
        let target = parse_target(&name)?;
        // A host that is named and also tagged runs the plan once.
        if places.insert(target.location()) {
            hosts.push((name, client(target)?.unattended()));
        }
    }

    let mut interruptions = Interruptions::catch()?;
    let (interrupt, interrupted) = watch::channel(false);
    let visit = async |(at, (name, client))| {
        (
            at,
            visit(name, client, request.clone(), args, interrupted.clone()).await,
        )
    };

    let mut all = futures_util::stream::iter(hosts.into_iter().enumerate())
        .map(visit)
        .buffer_unordered(parallel)
        .collect::<Vec<_>>();
    let mut rows = loop {
        tokio::select! {
            rows = &mut all => break rows,
            () = interruptions.next() => interrupt.send_replace(true),
        };
    };

    rows.sort_by_key(|(at, _)| *at);

    let rows: Vec<Row> = rows.into_iter().map(|(_, row)| row).collect();
    write!(
        std::io::stdout(),
        "{}",
        if args.json { as_json(&rows) } else { as_table(&rows) }
    )?;

    let failures: Vec<Exit> = rows.iter().filter_map(|row| row.exit).collect();
    let Some(&first) = failures.first() else { return Ok(()) };

    // Any other status says that nothing has run, and so holds only if it does for all.
    let exit = if rows.iter().all(|row| row.exit == Some(first)) {
        first
    } else {
        Exit::Failed
    };
    Err(exit.because(format_args!(
        "the plan did not succeed on {} of {} hosts",
        failures.len(),
        rows.len()
    )))
}

async fn visit(
    name: String,
    client: Client,
    request: PlanRun,
    args: &PlanArgs,
    mut interrupted: watch::Receiver<bool>,
) -> Row {
    let mut row = Row { name, ..Row::default() };
    let started = Instant::now();
    let connected = tokio::select! {
        biased;
        _ = interrupted.wait_for(|it| *it) => Err(Exit::Failed.because("it was cancelled before it began")),
        connected = connect(&client, args.timeout.is_some()) => connected,
    };
    let on_step = async |step| {
        row.add(step, args.json);
        true
    };
    let result = async {
        attend(
            connected?,
            request,
            |it| args.rejected(it.exit(), it),
            on_step,
            async || _ = interrupted.changed().await,
        )
        .await
    }
    .await;

    (row.exit, row.outcome) = match result {
        Ok(mut outcome) => {
            outcome.error = outcome.error.as_deref().map(with_var_flag);
            ((!outcome.ok).then_some(Exit::Failed), outcome)
        }
        Err(failure) => (Some(failure.exit()), Outcome::aborted(failure)),
    };

    Row {
        seconds: started.elapsed().as_millis() as f64 / 1000.0,
        ..row
    }
}

impl Row {
    fn add(&mut self, step: StepReport, keeps_steps: bool) {
        self.count += 1;
        self.succeeded += usize::from(step.status == Status::Ok);
        self.last = if step.value.is_null() {
            String::new()
        } else {
            format!("{:.100}", step.value.to_string())
        };

        if keeps_steps && self.weight <= MAX_KEPT {
            let step = json!(step);
            self.weight += step.to_string().len();
            self.steps.push(step);
        }
    }

    fn result(&self) -> &'static str {
        match self.exit {
            None => "ok",
            Some(Exit::Failed) => "failed",
            Some(Exit::Usage) => "invalid",
            Some(Exit::Refused) => "refused",
            Some(Exit::Unreachable) => "unreachable",
        }
    }
}

fn as_table(rows: &[Row]) -> String {
    let cells = |row: &Row| {
        let detail = format!("{:.300}", row.outcome.error.as_ref().unwrap_or(&row.last));
        [
            row.name.clone(),
            row.result().to_owned(),
            format!("{}/{}", row.succeeded, row.count),
            format!("{:.1}", row.seconds),
            detail,
        ]
    };

    let heading = ["HOST", "RESULT", "STEPS", "SECONDS", "LAST VALUE OR ERROR"].map(String::from);
    table(&[heading].into_iter().chain(rows.iter().map(cells)).collect::<Vec<_>>())
}

fn as_json(rows: &[Row]) -> String {
    let host = |row: &Row| {
        json!({
            "target": row.name, "ok": row.exit.is_none(), "result": row.result(), "seconds": row.seconds, "steps": row.steps,
            "steps_left_out": row.count - row.steps.len(), "vars": row.outcome.vars, "error": row.outcome.error,
        })
    };

    format!(
        "{}\n",
        json!({"ok": rows.iter().all(|row| row.exit.is_none()), "hosts": rows.iter().map(host).collect::<Value>()})
    )
}
