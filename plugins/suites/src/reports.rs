//! Formats the results of a run as JUnit, HTML and Markdown. Names and errors of tests are always escaped.

use std::path::{Path, absolute};

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::markup::{escape, page};
use farhand_pack::junit::{self, CaseStatus, TestCase, TestSuite};

use crate::history::{History, LEGEND, Record};
use crate::results::{TestResult, Verdict, summary};

const COLUMNS: [&str; 6] = ["Verdict", "Suite", "Test", "Seconds", "Lately", "Trend"];

pub fn junit(results: &[TestResult]) -> String {
    let mut suites = Vec::new();
    for suite in results.chunk_by(TestResult::is_in_same_suite) {
        suites.push(TestSuite {
            name: suite[0].case.suite.clone(),
            cases: suite.iter().map(junit_case).collect(),
        });
    }
    junit::document(&suites)
}

fn junit_case(result: &TestResult) -> TestCase {
    let status = match result.verdict() {
        Verdict::Passed | Verdict::Flaky => CaseStatus::Passed,
        Verdict::Failed => CaseStatus::Failed,
        Verdict::Skipped => CaseStatus::Skipped,
    };

    // Jenkins and GitLab show the files that are named in this way.
    let mut output = String::new();
    for path in result.screenshots.iter().flat_map(absolute) {
        output += &format!("[[ATTACHMENT|{}]]\n", path.display());
    }

    TestCase {
        name: result.case.name.clone(),
        seconds: result.seconds,
        status,
        errors: result.errors.clone(),
        output,
    }
}

pub fn html(results: &[TestResult], history: &History) -> String {
    let mut body = format!("<table>\n<tr><th>{}\n", COLUMNS.join("<th>"));
    for (result, row) in results.iter().zip(table_rows(results, history)) {
        let cells = row.map(|cell| escape(&cell)).join("<td>");
        body += &format!("<tr class=\"{}\"><td>{cells}\n", result.verdict().as_str());
    }
    body += &format!("</table>\n<p>{LEGEND}\n");

    for result in results.iter().filter(|result| has_details(result)) {
        body += &format!("<h2>{}</h2>\n", escape(&title(result)));
        for note in notes(result) {
            body += &format!("<p>{}\n", escape(&note));
        }
        for png in result.screenshots.iter().flat_map(std::fs::read) {
            let png = BASE64_STANDARD.encode(png);
            body += &format!("<p><img alt=\"A screenshot\" src=\"data:image/png;base64,{png}\">\n");
        }
    }

    page(&format!("Tests: {}", summary(results)), &body)
}

/// `path` is where the report will be saved. Links to screenshots are relative to that.
pub fn markdown(results: &[TestResult], history: &History, path: &Path) -> String {
    let mut text = format!("# Tests: {}\n\n", summary(results));
    text += &format!("| {} |\n|{}\n", COLUMNS.join(" | "), "---|".repeat(COLUMNS.len()));
    for row in table_rows(results, history) {
        text += &format!("| {} |\n", row.map(|cell| escape_markdown(&cell)).join(" | "));
    }
    text += &format!("\n{LEGEND}\n");

    let folder = absolute(path).unwrap_or_default().with_file_name("");
    for result in results.iter().filter(|result| has_details(result)) {
        let mut paragraphs: Vec<_> = notes(result).iter().map(|note| escape_markdown(note)).collect();
        for screenshot in result.screenshots.iter().flat_map(absolute) {
            paragraphs.push(format!("![A screenshot](<{}>)", relative_link(&folder, &screenshot)));
        }
        text += &format!(
            "\n## {}\n\n{}\n",
            escape_markdown(&title(result)),
            paragraphs.join("\n\n")
        );
    }
    text
}

/// Returns the cells of [`COLUMNS`] for each result.
fn table_rows(results: &[TestResult], history: &History) -> Vec<[String; 6]> {
    // If the history cannot be read, the run has reported that already.
    let mut records = history
        .records(results.iter().map(|result| &result.case))
        .unwrap_or_default();
    records.resize(results.len(), Record::default());

    let mut rows = Vec::new();
    for (result, record) in results.iter().zip(records) {
        rows.push([
            result.verdict().as_str().into(),
            result.case.suite.clone(),
            result.case.name.clone(),
            format!("{:.1}", result.seconds),
            record.verdicts.clone(),
            record.trend(),
        ]);
    }
    rows
}

fn has_details(result: &TestResult) -> bool {
    !notes(result).is_empty() || !result.screenshots.is_empty()
}

fn title(result: &TestResult) -> String {
    format!(
        "{} > {}: {}",
        result.case.suite,
        result.case.name,
        result.verdict().as_str()
    )
}

/// Returns the test's errors, and what it leaves for a person to check.
fn notes(result: &TestResult) -> Vec<String> {
    let was_retried = result.errors.len() > 1 || result.verdict() == Verdict::Flaky;
    let mut notes = Vec::new();
    for (error, number) in result.errors.iter().zip(1..) {
        if was_retried {
            notes.push(format!("Attempt {number}: {error}"));
        } else {
            notes.push(error.clone());
        }
    }

    if let Some(expectation) = &result.case.expect
        && result.verdict() != Verdict::Skipped
    {
        notes.push(format!("For you to judge: {expectation}"));
    }
    notes
}

fn escape_markdown(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        if "\\`*_[]<>|#&~!$@".contains(c) {
            escaped.push('\\');
        }
        escaped.push(if c.is_control() { ' ' } else { c });
    }
    escaped
}

/// Returns the way from `folder` to `file`, with forward slashes. Both paths are absolute.
fn relative_link(folder: &Path, file: &Path) -> String {
    let with_slashes = |path: &Path| path.to_string_lossy().replace('\\', "/");
    for (levels_up, ancestor) in folder.ancestors().enumerate() {
        if let Ok(rest) = file.strip_prefix(ancestor) {
            return "../".repeat(levels_up) + &with_slashes(rest);
        }
    }

    // The file is on another drive.
    with_slashes(file)
}
