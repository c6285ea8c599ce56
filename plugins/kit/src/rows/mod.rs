//! Rows of data from CSV or JSON, as spreadsheets and editors save them. No I/O.

mod cells;
mod delimited;
mod header;
mod non_data;

use std::path::Path;

use farhand_actions::without_fence;
use farhand_desktop::decode_text;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

/// The largest file.
pub const MAX_BYTES: usize = 8 << 20;

/// What to do with a row of CSV that seems to hold no data: totals, units, a repeated heading or a footnote.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs, reason = "the names say it all")]
pub enum ExtraRows {
    #[default]
    Refuse,
    Skip,
    Keep,
}

/// The rows in the content of the file at `path`, each an object. A cell of CSV is always text, so that `007` stays as
/// it is. Without an `encoding` the file must be Unicode.
pub fn read(bytes: &[u8], path: &Path, encoding: Option<&str>) -> Result<Vec<Map<String, Value>>, String> {
    read_with(bytes, path, encoding, ExtraRows::default())
}

/// The same, with a choice for the rows that seem to hold no data.
pub fn read_with(
    bytes: &[u8],
    path: &Path,
    encoding: Option<&str>,
    extra_rows: ExtraRows,
) -> Result<Vec<Map<String, Value>>, String> {
    let decoded = encoding
        .map(|label| encoding_named(label).map(|it| it.decode(bytes).0))
        .transpose()?;
    let text = decode_text(decoded.as_ref().map_or(bytes, |it| it.as_bytes()), path)
        .map_err(|it| format!("{it}, or name its code page as `encoding`"))?;
    let text = without_fence(&text).map_err(|why| format!("{}: {why}", path.display()))?;
    let has_ending = |all: &[&str]| {
        path.extension()
            .is_some_and(|it| all.iter().any(|one| it.eq_ignore_ascii_case(one)))
    };
    let is_json = has_ending(&["json", "jsonl", "ndjson", "jsonc"])
        || !has_ending(&["csv", "tsv"]) && text.trim_start().starts_with(['[', '{']);
    let rows = if is_json {
        from_json(&text)
    } else {
        delimited::read(&text, extra_rows)
    };
    rows.and_then(|rows| {
        if rows.is_empty() {
            Err("it has no rows; add some".to_owned())
        } else {
            Ok(rows)
        }
    })
    .map_err(|why| format!("{}: {why}", path.display()))
}

/// By a name that Python or the web knows it by.
pub fn encoding_named(label: &str) -> Result<&'static encoding_rs::Encoding, String> {
    let label = label
        .to_lowercase()
        .replace("cp932", "sjis")
        .replace("cp936", "gbk")
        .replace("cp950", "big5");
    let spellings = [label.clone(), label.replace('_', "-"), label.replace(['-', '_'], "")];
    let found = spellings
        .iter()
        .find_map(|it| encoding_rs::Encoding::for_label_no_replacement(it.as_bytes()));
    found.ok_or_else(|| format!("`{label}` is no encoding; write it as in utf-8 or cp1252"))
}

/// A list, an object that holds one list, or an object on each line.
fn from_json(text: &str) -> Result<Vec<Map<String, Value>>, String> {
    let is_table = |value: &&Value| value.as_array().is_some_and(|rows| rows.iter().all(Value::is_object));
    let rows = match farhand_actions::read_json(text) {
        Ok(Value::Array(rows)) => rows,
        Ok(other) => match other
            .as_object()
            .into_iter()
            .flat_map(Map::values)
            .filter(is_table)
            .collect::<Vec<_>>()[..]
        {
            [Value::Array(rows)] => rows.clone(),
            _ => vec![other],
        },
        Err(why) => from_json_lines(text).ok_or(why)??,
    };

    let row = |(row, number)| match row {
        Value::Object(fields) => Ok(fields),
        _ => Err(format!(
            "row {number} is no object; write it as in {{\"name\": \"value\"}}"
        )),
    };

    rows.into_iter().zip(1..).map(row).collect()
}

/// Values that follow one another. `None` if the text is not of that form.
fn from_json_lines(text: &str) -> Option<Result<Vec<Value>, String>> {
    if let Ok(values) = serde_json::Deserializer::from_str(text).into_iter().collect() {
        return Some(Ok(values));
    }

    let lines = text.lines().map(|line| line.trim().trim_end_matches(',')).zip(1..);
    let mut lines = lines
        .filter(|(line, _)| !line.is_empty() && !line.starts_with("//"))
        .peekable();
    lines
        .peek()
        .filter(|(first, _)| first.starts_with('{') && first.ends_with('}'))?;

    let read = |(line, number): (&str, usize)| {
        farhand_actions::read_json(line).map_err(|why| why.replacen("line 1,", &format!("line {number},"), 1))
    };
    Some(lines.map(read).collect())
}
