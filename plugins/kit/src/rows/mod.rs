//! Parses rows of data from CSV or JSON, as spreadsheets and editors save them. No I/O.

mod cells;
mod delimited;
mod header;
mod non_data;

use std::path::Path;

use farhand_actions::without_fence;
use farhand_system::decode_text;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

/// The size of the largest file of rows that a caller should read.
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

/// Like [`read`], with a choice of what to do with rows that seem to hold no data.
pub fn read_with(
    bytes: &[u8],
    path: &Path,
    encoding: Option<&str>,
    extra_rows: ExtraRows,
) -> Result<Vec<Map<String, Value>>, String> {
    let with_path = |reason: String| format!("{}: {reason}", path.display());
    let text = decode(bytes, path, encoding)?;
    let text = without_fence(&text).map_err(with_path)?;

    let rows = if is_json(path, &text) {
        from_json(&text).map_err(with_path)?
    } else {
        delimited::read(&text, extra_rows).map_err(with_path)?
    };
    if rows.is_empty() {
        return Err(with_path("it has no rows; add some".to_owned()));
    }
    Ok(rows)
}

fn decode(bytes: &[u8], path: &Path, encoding: Option<&str>) -> Result<String, String> {
    let decoded = match encoding {
        Some(label) => {
            let (unicode, ..) = encoding_named(label)?.decode(bytes);
            decode_text(unicode.as_bytes(), path)
        }
        None => decode_text(bytes, path),
    };
    decoded.map_err(|error| format!("{error}, or name its code page as `encoding`"))
}

/// Decides by the file's extension if that is a known one, and otherwise by the first character.
fn is_json(path: &Path, text: &str) -> bool {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    match extension.to_str() {
        Some("json" | "jsonl" | "ndjson" | "jsonc") => true,
        Some("csv" | "tsv") => false,
        _ => text.trim_start().starts_with(['[', '{']),
    }
}

/// Looks up an encoding by the name that Python or the web uses for it.
pub fn encoding_named(label: &str) -> Result<&'static encoding_rs::Encoding, String> {
    let label = label
        .to_lowercase()
        .replace("cp932", "sjis")
        .replace("cp936", "gbk")
        .replace("cp950", "big5");
    let spellings = [label.clone(), label.replace('_', "-"), label.replace(['-', '_'], "")];
    let found = spellings
        .iter()
        .find_map(|spelling| encoding_rs::Encoding::for_label_no_replacement(spelling.as_bytes()));
    found.ok_or_else(|| format!("`{label}` is no encoding; write it as in utf-8 or cp1252"))
}

/// Reads a list of objects, an object that holds one such list, or an object on each line.
fn from_json(text: &str) -> Result<Vec<Map<String, Value>>, String> {
    let values = match farhand_actions::read_json(text) {
        Ok(Value::Array(values)) => values,
        Ok(document) => match only_table_in(&document) {
            Some(table) => table.clone(),
            None => vec![document],
        },
        Err(reason) => from_json_lines(text).ok_or(reason)??,
    };

    let mut rows = Vec::new();
    for (value, number) in values.into_iter().zip(1..) {
        let Value::Object(fields) = value else {
            return Err(format!(
                "row {number} is no object; write it as in {{\"name\": \"value\"}}"
            ));
        };
        rows.push(fields);
    }
    Ok(rows)
}

/// Returns the field of `document` that is a list of objects, if there is exactly one such field.
fn only_table_in(document: &Value) -> Option<&Vec<Value>> {
    let lists = document.as_object()?.values().filter_map(Value::as_array);
    let tables: Vec<_> = lists.filter(|list| list.iter().all(Value::is_object)).collect();
    match tables[..] {
        [table] => Some(table),
        _ => None,
    }
}

/// Reads JSON values that follow one another. Returns `None` if the text is not of that form.
fn from_json_lines(text: &str) -> Option<Result<Vec<Value>, String>> {
    if let Ok(values) = serde_json::Deserializer::from_str(text).into_iter().collect() {
        return Some(Ok(values));
    }

    let lines = text.lines().map(|line| line.trim().trim_end_matches(',')).zip(1..);
    let mut lines = lines
        .filter(|(line, _)| !line.is_empty() && !line.starts_with("//"))
        .peekable();
    let (first, _) = lines.peek()?;
    if !(first.starts_with('{') && first.ends_with('}')) {
        return None;
    }

    let read = |(line, number): (&str, usize)| {
        farhand_actions::read_json(line).map_err(|reason| reason.replacen("line 1,", &format!("line {number},"), 1))
    };
    Some(lines.map(read).collect())
}
