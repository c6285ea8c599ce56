//! Stores the recent verdicts and durations of each test on each host, and finds trends in them.

use std::collections::BTreeMap;

use farhand_cli::{Failure, table};
use farhand_system::{Home, Store, StoreError};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::compile::Case;
use crate::results::{TestResult, Verdict};

const MAX_RUNS: usize = 30;
/// Beyond this number, the tests that have not run for longest are forgotten.
const MAX_TESTS: usize = 10_000;
const MAX_KEY_BYTES: usize = 500;
pub const LEGEND: &str = "Lately: the latest run is on the right; . passed, f passed on a retry, X failed.";

pub struct History {
    host: String,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Stored {
    tests: BTreeMap<String, Record>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Record {
    /// One character for each run, the oldest first, as [`LEGEND`] explains.
    pub verdicts: String,
    milliseconds: Vec<u32>,
    /// The time of the latest run, in seconds since 1970.
    last_run: i64,
}

fn store() -> Result<Store<Stored>, StoreError> {
    Ok(Home::find()?.store("test-history.json", 1))
}

fn median(times: &[u32]) -> u32 {
    let mut sorted = times.to_vec();
    sorted.sort_unstable();
    sorted.get(sorted.len() / 2).copied().unwrap_or(0)
}

/// Returns the character that stands for a verdict in a record. Skipped tests are not recorded.
fn symbol(verdict: Verdict) -> Option<char> {
    match verdict {
        Verdict::Passed => Some('.'),
        Verdict::Flaky => Some('f'),
        Verdict::Failed => Some('X'),
        Verdict::Skipped => None,
    }
}

impl Record {
    /// Whether the test has needed a retry, or has flipped more often than one that broke and was fixed.
    fn is_flaky(&self) -> bool {
        let flips = self
            .verdicts
            .as_bytes()
            .windows(2)
            .filter(|pair| (pair[0] == b'X') != (pair[1] == b'X'))
            .count();
        self.verdicts.contains('f') || flips > 2
    }

    /// Describes what stands out, in a few words.
    pub fn trend(&self) -> String {
        let mut notes = Vec::new();
        if self.is_flaky() {
            notes.push("flaky".to_owned());
        }

        let failures_in_a_row = self.verdicts.len() - self.verdicts.trim_end_matches('X').len();
        match failures_in_a_row {
            0 if self.verdicts.ends_with("X.") => notes.push("mended".to_owned()),
            0 => {}
            1 => notes.push("failing".to_owned()),
            runs => notes.push(format!("failing for {runs} runs")),
        }

        if let Some(change) = self.speed_change() {
            notes.push(change);
        }
        notes.join(", ")
    }

    /// Compares the later half of the runs that passed with the earlier half, and describes a large difference.
    fn speed_change(&self) -> Option<String> {
        let runs = self.verdicts.chars().zip(&self.milliseconds);
        let passed: Vec<u32> = runs
            .filter(|&(symbol, _)| symbol == '.')
            .map(|(_, &time)| time)
            .collect();
        let (earlier, later) = passed.split_at(passed.len() / 2);
        let before = f64::from(median(earlier));
        let now = f64::from(median(later));

        let is_measurable = earlier.len() >= 2 && (now - before).abs() > 100.0;
        let is_large = now > 1.5 * before || before > 1.5 * now;
        if !is_measurable || !is_large {
            return None;
        }

        let direction = if now > before { "slower" } else { "faster" };
        Some(format!(
            "{direction}: {:.1} s, from {:.1}",
            now / 1000.0,
            before / 1000.0
        ))
    }

    /// Appends a run, and forgets the oldest beyond [`MAX_RUNS`].
    fn push(&mut self, symbol: char, seconds: f64) {
        let excess = (self.milliseconds.len() + 1).saturating_sub(MAX_RUNS);
        self.verdicts = self.verdicts.chars().skip(excess).collect();
        self.milliseconds.drain(..excess);

        self.verdicts.push(symbol);
        self.milliseconds.push((seconds * 1000.0) as u32);
        self.last_run = jiff::Timestamp::now().as_second();
    }
}

impl History {
    pub fn new(host: &str) -> Self {
        Self { host: host.to_owned() }
    }

    fn key(&self, case: &Case) -> String {
        let file = case.file.canonicalize().unwrap_or_else(|_| case.file.clone());
        let mut key = format!("{} > {} > {} > {}", self.host, file.display(), case.suite, case.name);
        key.truncate(key.floor_char_boundary(MAX_KEY_BYTES));
        key
    }

    /// Records the results of a run.
    pub fn add(&self, results: &[TestResult]) -> Result<(), StoreError> {
        if results.iter().all(|result| result.verdict() == Verdict::Skipped) {
            return Ok(());
        }

        store()?.update(|stored: Option<Stored>| {
            let mut tests = stored.unwrap_or_default().tests;
            for result in results {
                if let Some(symbol) = symbol(result.verdict()) {
                    let record = tests.entry(self.key(&result.case)).or_default();
                    record.push(symbol, result.seconds);
                }
            }

            let mut newest_first: Vec<_> = tests.into_iter().collect();
            newest_first.sort_by_key(|(_, record)| std::cmp::Reverse(record.last_run));
            Stored {
                tests: newest_first.into_iter().take(MAX_TESTS).collect(),
            }
        })?;
        Ok(())
    }

    pub fn records<'c>(&self, cases: impl Iterator<Item = &'c Case>) -> Result<Vec<Record>, StoreError> {
        let tests = store()?.load()?.unwrap_or_default().tests;
        Ok(cases
            .map(|case| tests.get(&self.key(case)).cloned().unwrap_or_default())
            .collect())
    }

    /// Formats the history of `cases` for `--history`, as JSON or as a table.
    pub fn render(&self, cases: &[Case], is_json: bool) -> Result<String, Failure> {
        let records = self.records(cases.iter())?;
        let tests = cases.iter().zip(&records);
        if is_json {
            let tests: Value = tests.map(|(case, record)| json_entry(case, record)).collect();
            return Ok(format!("{tests}\n"));
        }

        let mut rows = vec![["TEST", "LATELY", "PASSED", "SECONDS", "TREND"].map(String::from)];
        rows.extend(tests.map(|(case, record)| table_row(case, record)));
        Ok(format!("{}\n{LEGEND}\n", table(&rows)))
    }
}

fn json_entry(case: &Case, record: &Record) -> Value {
    json!({
        "suite": case.suite,
        "name": case.name,
        "verdicts": record.verdicts,
        "milliseconds": record.milliseconds,
        "is_flaky": record.is_flaky(),
        "trend": record.trend(),
    })
}

fn table_row(case: &Case, record: &Record) -> [String; 5] {
    let passed = record.verdicts.chars().filter(|&symbol| symbol != 'X').count();
    let seconds = f64::from(median(&record.milliseconds)) / 1000.0;
    [
        format!("{} > {}", case.suite, case.name),
        record.verdicts.clone(),
        format!("{passed}/{}", record.verdicts.len()),
        format!("{seconds:.1}"),
        record.trend(),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(verdicts: &str, seconds: &[f64]) -> Record {
        let mut record = Record::default();
        for (symbol, &seconds) in verdicts.chars().zip(seconds.iter().cycle()) {
            record.push(symbol, seconds);
        }
        record
    }

    #[test]
    fn a_trend_names_what_stands_out() {
        for (verdicts, trend) in [
            ("....", ""),
            ("..X", "failing"),
            (".XXX", "failing for 3 runs"),
            (".X.", "mended"),
            (".f.", "flaky"),
            (".X.X", "flaky, failing"),
        ] {
            assert_eq!(record(verdicts, &[1.0]).trend(), trend, "{verdicts}");
        }
        assert_eq!(record("....", &[1.0, 1.0, 2.0, 2.0]).trend(), "slower: 2.0 s, from 1.0");
    }

    #[test]
    fn only_the_latest_runs_are_kept() {
        let latest = ".".repeat(MAX_RUNS);
        let record = record(&format!("XX{latest}"), &[1.0]);
        assert_eq!(record.verdicts, latest);
        assert_eq!(record.milliseconds.len(), MAX_RUNS);
    }
}
