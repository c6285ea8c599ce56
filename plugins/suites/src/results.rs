//! The result of each test case in a run.

use std::path::PathBuf;

use serde::Serialize;
use serde_json::{Value, json};

use crate::compile::Case;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Passed,
    /// The test passed, but only on a retry.
    Flaky,
    Failed,
    Skipped,
}

impl Verdict {
    const ALL: [Self; 4] = [Self::Passed, Self::Flaky, Self::Failed, Self::Skipped];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Flaky => "flaky",
            Self::Failed => "failed",
            Self::Skipped => "skipped",
        }
    }
}

pub struct TestResult {
    pub case: Case,
    /// `None` until the test has run.
    pub verdict: Option<Verdict>,
    /// One for each attempt that failed.
    pub errors: Vec<String>,
    pub seconds: f64,
    pub screenshots: Vec<PathBuf>,
}

impl TestResult {
    /// The result of a case that has not run yet.
    pub fn new(case: Case) -> Self {
        Self {
            verdict: case.is_skipped.then_some(Verdict::Skipped),
            case,
            errors: Vec::new(),
            seconds: 0.0,
            screenshots: Vec::new(),
        }
    }

    /// A test that has not run counts as skipped.
    pub fn verdict(&self) -> Verdict {
        self.verdict.unwrap_or(Verdict::Skipped)
    }

    pub fn is_in_same_suite(&self, other: &Self) -> bool {
        self.case.file == other.case.file && self.case.suite == other.case.suite
    }

    /// The form that `--json` prints.
    pub fn to_json(&self) -> Value {
        let screenshots: Value = self.screenshots.iter().map(|path| path.to_string_lossy()).collect();
        json!({
            "file": self.case.file.to_string_lossy(),
            "suite": self.case.suite,
            "name": self.case.name,
            "verdict": self.verdict(),
            "errors": self.errors,
            "seconds": self.seconds,
            "screenshots": screenshots,
        })
    }
}

pub fn count(results: &[TestResult], verdict: Verdict) -> usize {
    results.iter().filter(|result| result.verdict() == verdict).count()
}

/// Sums up the results, as in `3 passed, 1 failed`.
pub fn summary(results: &[TestResult]) -> String {
    let mut parts = Vec::new();
    for verdict in Verdict::ALL {
        let count = count(results, verdict);
        if count > 0 {
            parts.push(format!("{count} {}", verdict.as_str()));
        }
    }
    parts.join(", ")
}
