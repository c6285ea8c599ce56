//! A run as JUnit, HTML and Markdown. Whatever a test is called or has said stays text.

use std::path::{Path, absolute};

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_actions::markup::{escape, page};

use crate::history::{History, LEGEND, Record};
use crate::run::{Finding, Verdict, tally};

fn counts(findings: &[Finding]) -> String {
    let count = |verdict| findings.iter().filter(|it| it.verdict() == verdict).count();
    let seconds: f64 = findings.iter().map(|it| it.seconds).sum();
    format!(
        r#"tests="{}" failures="{}" errors="0" time="{seconds:.3}""#,
        findings.len(),
        count(Verdict::Failed)
    )
}

pub fn junit(findings: &[Finding]) -> String {
    let case = |it: &Finding| {
        let told = |tag: &str, reason: &String| {
            format!(
                "      <{tag} message=\"{0}\" type=\"failure\">{0}</{tag}>\n",
                escape(reason)
            )
        };

        let within = match (it.verdict(), it.errors.split_last()) {
            (Verdict::Skipped, _) => "      <skipped/>\n".to_owned(),
            (Verdict::Failed, Some((last, earlier))) => {
                told("failure", last) + &earlier.iter().map(|reason| told("rerunFailure", reason)).collect::<String>()
            }
            (Verdict::Failed, None) => "      <failure/>\n".to_owned(),
            _ => it.errors.iter().map(|reason| told("flakyFailure", reason)).collect(),
        };

        // Jenkins and GitLab show these.
        let attached: String = it
            .pictures
            .iter()
            .flat_map(absolute)
            .map(|path| format!("[[ATTACHMENT|{}]]\n", path.display()))
            .collect();

        let output = if attached.is_empty() {
            attached
        } else {
            format!("      <system-out>{}</system-out>\n", escape(&attached))
        };
        let name = escape(&it.case.name);
        let suite = escape(&it.case.suite);
        format!(
            "    <testcase name=\"{name}\" classname=\"{suite}\" time=\"{:.3}\">\n{within}{output}    </testcase>\n",
            it.seconds
        )
    };

    let suite = |all: &[Finding]| {
        let name = escape(&all[0].case.suite);
        let skipped = all.iter().filter(|it| it.verdict() == Verdict::Skipped).count();
        format!(
            "  <testsuite name=\"{name}\" {} skipped=\"{skipped}\">\n{}  </testsuite>\n",
            counts(all),
            all.iter().map(case).collect::<String>()
        )
    };

    let suites: String = findings
        .chunk_by(|a, b| (&a.case.file, &a.case.suite) == (&b.case.file, &b.case.suite))
        .map(suite)
        .collect();
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {}>\n{suites}</testsuites>\n",
        counts(findings)
    )
}

const COLUMNS: [&str; 6] = ["Verdict", "Suite", "Test", "Seconds", "Lately", "Trend"];

/// A history that cannot be read has been told of already.
fn rows<'f>(findings: &'f [Finding], history: &History) -> impl Iterator<Item = (&'f Finding, [String; 6])> {
    let records = history.records(findings.iter().map(|it| &it.case)).unwrap_or_default();
    findings
        .iter()
        .zip(records.into_iter().chain(std::iter::repeat(Record::default())))
        .map(|(it, past)| {
            (
                it,
                [
                    it.verdict().word().into(),
                    it.case.suite.clone(),
                    it.case.name.clone(),
                    format!("{:.1}", it.seconds),
                    past.verdicts.clone(),
                    past.trend(),
                ],
            )
        })
}

fn title(it: &Finding) -> String {
    format!("{} > {}: {}", it.case.suite, it.case.name, it.verdict().word())
}

/// What there is to say of a test besides its verdict.
fn remarks(it: &Finding) -> Vec<String> {
    let attempt = |(reason, number)| {
        if it.errors.len() > 1 || it.verdict() == Verdict::Flaky {
            format!("Attempt {number}: {reason}")
        } else {
            reason
        }
    };

    let expected = it
        .case
        .expect
        .iter()
        .filter(|_| it.verdict() != Verdict::Skipped)
        .map(|words| format!("For you to judge: {words}"));

    it.errors
        .iter()
        .cloned()
        .zip(1..)
        .map(attempt)
        .chain(expected)
        .collect()
}

fn notable(findings: &[Finding]) -> impl Iterator<Item = &Finding> {
    findings
        .iter()
        .filter(|it| !remarks(it).is_empty() || !it.pictures.is_empty())
}

pub fn html(findings: &[Finding], history: &History) -> String {
    let row = |(it, cells): (&Finding, [String; 6])| {
        format!(
            "<tr class=\"{}\"><td>{}\n",
            it.verdict().word(),
            cells.map(|cell| escape(&cell)).join("<td>")
        )
    };

    let detail = |it: &Finding| {
        let picture = |png| {
            format!(
                "<p><img alt=\"A screenshot\" src=\"data:image/png;base64,{}\">\n",
                BASE64_STANDARD.encode(png)
            )
        };

        let pictures = it.pictures.iter().flat_map(std::fs::read).map(picture);
        let said: String = remarks(it)
            .iter()
            .map(|line| format!("<p>{}\n", escape(line)))
            .chain(pictures)
            .collect();
        format!("<h2>{}</h2>\n{said}", escape(&title(it)))
    };

    let table: String = rows(findings, history).map(row).collect();
    let details: String = notable(findings).map(detail).collect();
    page(
        &format!("Tests: {}", tally(findings)),
        &format!(
            "<table>\n<tr><th>{}\n{table}</table>\n<p>{LEGEND}\n{details}",
            COLUMNS.join("<th>")
        ),
    )
}

fn plain(text: &str) -> String {
    let each = |c: char| {
        "\\`*_[]<>|#&~!$@"
            .contains(c)
            .then_some('\\')
            .into_iter()
            .chain([if c.is_control() { ' ' } else { c }])
    };

    text.chars().flat_map(each).collect()
}

/// It is to be saved at `path`.
pub fn markdown(findings: &[Finding], history: &History, path: &Path) -> String {
    let folder = absolute(path).unwrap_or_default().with_file_name("");
    let link = |picture: std::path::PathBuf| {
        let (ups, rest) = folder
            .ancestors()
            .enumerate()
            .find_map(|(ups, it)| Some((ups, picture.strip_prefix(it).ok()?)))
            .unwrap_or((0, &picture));
        format!(
            "![A screenshot](<{}{}>)",
            "../".repeat(ups),
            rest.to_string_lossy().replace('\\', "/")
        )
    };

    let row = |(_, cells): (_, [String; 6])| format!("| {} |\n", cells.map(|cell| plain(&cell)).join(" | "));
    let detail = |it: &Finding| {
        let said: Vec<_> = remarks(it)
            .iter()
            .map(|line| plain(line))
            .chain(it.pictures.iter().flat_map(absolute).map(link))
            .collect();
        format!("\n## {}\n\n{}\n", plain(&title(it)), said.join("\n\n"))
    };

    let table: String = rows(findings, history).map(row).collect();
    let details: String = notable(findings).map(detail).collect();
    format!(
        "# Tests: {}\n\n| {} |\n|{}\n{table}\n{LEGEND}\n{details}",
        tally(findings),
        COLUMNS.join(" | "),
        "---|".repeat(COLUMNS.len())
    )
}
