//! Formats a plan's journal as HTML, JSON, XML and JUnit. All that a step held or reported is escaped.

use farhand_actions::JournalEntry;
use farhand_actions::markup::{escape, page};
use farhand_pack::junit::{self, CaseStatus, TestCase, TestSuite};
use jiff::tz::TimeZone;
use serde_json::{Value, json};

const XML_DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

fn local_time(entry: &JournalEntry) -> String {
    let time = entry.at.to_zoned_datetime(TimeZone::system());
    time.strftime("%Y-%m-%dT%H:%M:%S%.6f").to_string()
}

/// Returns one object of the successes and one of the failures. Every field is text, as AutoControl's readers expect.
pub fn json(entries: &[JournalEntry]) -> [Value; 2] {
    let (successes, failures): (Vec<_>, Vec<_>) = entries.iter().partition(|entry| entry.error.is_none());
    [json_object("Success", &successes), json_object("Failure", &failures)]
}

fn json_object(kind: &str, entries: &[&JournalEntry]) -> Value {
    let mut object = json!({});
    for (entry, number) in entries.iter().zip(1..) {
        object[format!("{kind}_Test{number}")] = json!({
            "function_name": entry.command,
            "param": entry.arguments.to_string(),
            "time": local_time(entry),
            "exception": entry.error.as_deref().unwrap_or("None"),
        });
    }
    object
}

/// Returns the two objects of [`json`] as XML documents.
pub fn xml(entries: &[JournalEntry]) -> [String; 2] {
    json(entries).map(|object| format!("{XML_DECLARATION}{}", xml_element("xml_data", &object)))
}

fn xml_element(name: &str, value: &Value) -> String {
    let Value::Object(fields) = value else {
        let text = escape(value.as_str().unwrap_or_default());
        return format!("<{name}>{text}</{name}>\n");
    };

    let children: String = fields.iter().map(|(name, field)| xml_element(name, field)).collect();
    format!("<{name}>\n{children}</{name}>\n")
}

/// Returns one suite called `plan`, with a test case for each step.
pub fn junit(entries: &[JournalEntry]) -> String {
    let mut cases = Vec::new();
    for (entry, number) in entries.iter().zip(1..) {
        let (status, errors) = match &entry.error {
            Some(error) => (CaseStatus::Failed, vec![error.clone()]),
            None => (CaseStatus::Passed, Vec::new()),
        };
        cases.push(TestCase {
            name: format!("{number} {}", entry.command),
            seconds: entry.seconds,
            status,
            errors,
            output: entry.arguments.to_string(),
        });
    }

    let name = "plan".to_owned();
    junit::document(&[TestSuite { name, cases }])
}

pub fn html(entries: &[JournalEntry]) -> String {
    let steps = entries.len();
    let failures = entries.iter().filter(|entry| entry.error.is_some()).count();
    let rows: String = entries.iter().map(html_row).collect();

    let body = format!(
        "<p>{steps} steps, of which {failures} failed.</p>\n<table>\n\
         <tr><th>Ended</th><th>Command</th><th>Arguments</th><th>Seconds</th><th>Result</th></tr>\n{rows}</table>"
    );
    page("Report of a plan", &body)
}

fn html_row(entry: &JournalEntry) -> String {
    let (class, result) = match &entry.error {
        Some(reason) => (" class=\"failed\"", format!("failed: {reason}")),
        None => ("", "ok".to_owned()),
    };
    let cells = [
        local_time(entry),
        entry.command.clone(),
        entry.arguments.to_string(),
        format!("{:.3}", entry.seconds),
        result,
    ];

    let cells: String = cells.iter().map(|text| format!("<td>{}</td>", escape(text))).collect();
    format!("<tr{class}>{cells}</tr>\n")
}
