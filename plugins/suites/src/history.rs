//! How each test has done lately, on each host.

use std::collections::BTreeMap;

use farhand_actions::terminal::{Failure, table};
use farhand_desktop::{Home, Store, StoreError};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::compile::Case;
use crate::run::{Finding, Verdict};

const MAX_RUNS: usize = 30;
/// Those that have not run for longest make room.
const MAX_TESTS: usize = 10_000;
const MAX_KEY: usize = 500;
/// For each verdict but `skipped`.
const LETTERS: [char; 3] = ['.', 'f', 'X'];
pub const LEGEND: &str = "Lately: the latest run is on the right; . passed, f passed on a retry, X failed.";

pub struct History {
    place: String,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Stored {
    tests: BTreeMap<String, Record>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Record {
    /// A letter for each run, the oldest first.
    pub verdicts: String,
    milliseconds: Vec<u32>,
    /// In seconds since 1970.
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

impl Record {
    /// It has needed a retry, or has gone back and forth more than a test does that broke and was mended.
    fn is_flaky(&self) -> bool {
        let turns = self
            .verdicts
            .as_bytes()
            .windows(2)
            .filter(|pair| (pair[0] == b'X') != (pair[1] == b'X'))
            .count();
        self.verdicts.contains('f') || turns > 2
    }

    /// What stands out, in a few words.
    pub fn trend(&self) -> String {
        let failures = self.verdicts.len() - self.verdicts.trim_end_matches('X').len();
        let passed: Vec<u32> = self
            .verdicts
            .chars()
            .zip(&self.milliseconds)
            .filter(|it| it.0 == '.')
            .map(|it| *it.1)
            .collect();

        let (earlier, later) = passed.split_at(passed.len() / 2);
        let then = f64::from(median(earlier));
        let now = f64::from(median(later));
        let is_telling = earlier.len() >= 2 && (now - then).abs() > 100.0;
        let notes = [
            self.is_flaky().then(|| "flaky".to_owned()),
            (failures > 0).then(|| {
                if failures == 1 {
                    "failing".to_owned()
                } else {
                    format!("failing for {failures} runs")
                }
            }),
            (failures == 0 && self.verdicts.ends_with("X.")).then(|| "mended".to_owned()),
            (is_telling && (now > 1.5 * then || then > 1.5 * now)).then(|| {
                format!(
                    "{}: {:.1} s, from {:.1}",
                    if now > then { "slower" } else { "faster" },
                    now / 1000.0,
                    then / 1000.0
                )
            }),
        ];

        notes.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

impl History {
    pub fn new(place: &str) -> Self {
        Self {
            place: place.to_owned(),
        }
    }

    fn key(&self, case: &Case) -> String {
        let file = case.file.canonicalize().unwrap_or_else(|_| case.file.clone());
        let mut key = format!("{} > {} > {} > {}", self.place, file.display(), case.suite, case.name);
        key.truncate(key.floor_char_boundary(MAX_KEY));
        key
    }

    pub fn add(&self, findings: &[Finding]) -> Result<(), StoreError> {
        let change = |stored: Option<Stored>| {
            let mut tests = stored.unwrap_or_default().tests;
            for (finding, letter) in findings
                .iter()
                .filter_map(|it| Some((it, LETTERS.get(it.verdict() as usize)?)))
            {
                let record = tests.entry(self.key(&finding.case)).or_default();
                let excess = (record.milliseconds.len() + 1).saturating_sub(MAX_RUNS);
                record.verdicts = record.verdicts.chars().skip(excess).chain([*letter]).collect();
                record.milliseconds.drain(..excess);
                record.milliseconds.push((finding.seconds * 1000.0) as u32);
                record.last_run = jiff::Timestamp::now().as_second();
            }

            let mut all: Vec<_> = tests.into_iter().collect();
            all.sort_by_key(|(_, record)| std::cmp::Reverse(record.last_run));
            Stored {
                tests: all.into_iter().take(MAX_TESTS).collect(),
            }
        };

        findings
            .iter()
            .any(|it| it.verdict() != Verdict::Skipped)
            .then(|| store()?.update(change))
            .transpose()
            .map(drop)
    }

    pub fn records<'c>(&self, cases: impl Iterator<Item = &'c Case>) -> Result<Vec<Record>, StoreError> {
        let tests = store()?.load()?.unwrap_or_default().tests;
        Ok(cases
            .map(|case| tests.get(&self.key(case)).cloned().unwrap_or_default())
            .collect())
    }

    pub fn show(&self, cases: &[Case], is_json: bool) -> Result<String, Failure> {
        let all = cases.iter().zip(self.records(cases.iter())?);
        if is_json {
            let test = |(case, it): (&Case, Record)| json!({"suite": case.suite, "name": case.name, "verdicts": it.verdicts, "milliseconds": it.milliseconds, "is_flaky": it.is_flaky(), "trend": it.trend()});
            return Ok(format!("{}\n", all.map(test).collect::<Value>()));
        }

        let row = |(case, it): (&Case, Record)| {
            let passed = format!(
                "{}/{}",
                it.verdicts.chars().filter(|&it| it != 'X').count(),
                it.verdicts.len()
            );
            [
                format!("{} > {}", case.suite, case.name),
                it.verdicts.clone(),
                passed,
                format!("{:.1}", f64::from(median(&it.milliseconds)) / 1000.0),
                it.trend(),
            ]
        };

        let rows: Vec<_> = [["TEST", "LATELY", "PASSED", "SECONDS", "TREND"].map(String::from)]
            .into_iter()
            .chain(all.map(row))
            .collect();
        Ok(format!("{}\n{LEGEND}\n", table(&rows)))
    }
}
