//! The log of steps as HTML, JSON, XML and JUnit. Whatever a step held or said stays text.

use farhand_actions::JournalEntry;
use farhand_actions::markup::{escape, page};
use jiff::tz::TimeZone;
use serde_json::{Value, json};

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

fn time(entry: &JournalEntry) -> String {
    entry
        .at
        .to_zoned_datetime(TimeZone::system())
        .strftime("%Y-%m-%dT%H:%M:%S%.6f")
        .to_string()
}

fn failures(entries: &[JournalEntry]) -> usize {
    entries.iter().filter(|entry| entry.error.is_some()).count()
}

/// The successes and the failures. Every field is text, as AutoControl's readers expect.
pub fn json(entries: &[JournalEntry]) -> [Value; 2] {
    [("Success", false), ("Failure", true)].map(|(kind, has_failed)| {
        let fields = |entry: &JournalEntry| {
            let param = entry.arguments.to_string();
            let exception = entry.error.as_deref().unwrap_or("None");
            json!({"function_name": entry.command, "param": param, "time": time(entry), "exception": exception})
        };
        let half = entries.iter().filter(|entry| entry.error.is_some() == has_failed);
        half.zip(1..)
            .map(|(entry, number)| (format!("{kind}_Test{number}"), fields(entry)))
            .collect()
    })
}

pub fn xml(entries: &[JournalEntry]) -> [String; 2] {
    fn element(name: &str, value: &Value) -> String {
        let inner = match value {
            Value::Object(fields) => fields
                .iter()
                .fold("\n".to_owned(), |text, (name, it)| text + &element(name, it)),
            other => escape(other.as_str().unwrap_or_default()),
        };
        format!("<{name}>{inner}</{name}>\n")
    }

    json(entries).map(|half| format!("{DECLARATION}{}", element("xml_data", &half)))
}

pub fn junit(entries: &[JournalEntry]) -> String {
    let case = |(entry, number): (&JournalEntry, usize)| {
        let failure = entry
            .error
            .as_ref()
            .map_or(String::new(), |why| format!("<failure message=\"{}\"/>", escape(why)));
        let name = escape(&entry.command);
        let seconds = entry.seconds;
        let arguments = escape(&entry.arguments.to_string());
        format!(
            "<testcase classname=\"plan\" name=\"{number} {name}\" time=\"{seconds:.3}\">{failure}\
             <system-out>{arguments}</system-out></testcase>\n"
        )
    };

    let counts = format!(
        "tests=\"{}\" failures=\"{}\" errors=\"0\"",
        entries.len(),
        failures(entries)
    );
    let cases: String = entries.iter().zip(1..).map(case).collect();
    format!(
        "{DECLARATION}<testsuites {counts}>\n<testsuite name=\"plan\" {counts}>\n{cases}</testsuite>\n</testsuites>\n"
    )
}

pub fn html(entries: &[JournalEntry]) -> String {
    let row = |entry: &JournalEntry| {
        let result = entry
            .error
            .as_ref()
            .map_or("ok".to_owned(), |why| format!("failed: {why}"));
        let cells = [
            time(entry),
            entry.command.clone(),
            entry.arguments.to_string(),
            format!("{:.3}", entry.seconds),
            result,
        ];

        let cells: String = cells.iter().map(|text| format!("<td>{}</td>", escape(text))).collect();
        format!(
            "<tr{}>{cells}</tr>\n",
            if entry.error.is_some() { " class=\"failed\"" } else { "" }
        )
    };

    let body = format!(
        "<p>{} steps, of which {} failed.</p>\n<table>\n\
         <tr><th>Ended</th><th>Command</th><th>Arguments</th><th>Seconds</th><th>Result</th></tr>\n{}</table>",
        entries.len(),
        failures(entries),
        entries.iter().map(row).collect::<String>()
    );

    page("Report of a plan", &body)
}
