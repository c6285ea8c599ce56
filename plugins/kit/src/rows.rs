//! Rows of data from CSV or JSON, as spreadsheets and editors save them. No I/O.

use std::path::Path;

use farhand_desktop::decode_text;
use serde_json::{Map, Value};

/// The largest file.
pub const MAX_BYTES: usize = 8 << 20;
const MAX_TITLE: usize = 5;
const DELIMITERS: [u8; 4] = *b",;\t|";

/// The rows in the content of the file at `path`, each an object. A cell of CSV is always text, so that `007` stays as
/// it is. Without an `encoding` the file must be Unicode.
pub fn read(bytes: &[u8], path: &Path, encoding: Option<&str>) -> Result<Vec<Map<String, Value>>, String> {
    let decoded = encoding.map(|label| encoding_named(label).map(|it| it.decode(bytes).0)).transpose()?;
    let text = decode_text(decoded.as_ref().map_or(bytes, |it| it.as_bytes()), path)
        .map_err(|it| format!("{it}, or name its code page as `encoding`"))?;
    let has_ending =
        |all: &[&str]| path.extension().is_some_and(|it| all.iter().any(|one| it.eq_ignore_ascii_case(one)));
    let is_json = has_ending(&["json", "jsonl", "ndjson", "jsonc"])
        || !has_ending(&["csv", "tsv"]) && text.trim_start().starts_with(['[', '{']);
    let rows = if is_json { from_json(&text) } else { from_csv(&text) };
    rows.and_then(|rows| if rows.is_empty() { Err("it has no rows; add some".to_owned()) } else { Ok(rows) })
        .map_err(|why| format!("{}: {why}", path.display()))
}

/// By a name that Python or the web knows it by.
pub fn encoding_named(label: &str) -> Result<&'static encoding_rs::Encoding, String> {
    let label = label.to_lowercase().replace("cp932", "sjis").replace("cp936", "gbk").replace("cp950", "big5");
    let spellings = [label.clone(), label.replace('_', "-"), label.replace(['-', '_'], "")];
    let found = spellings.iter().find_map(|it| encoding_rs::Encoding::for_label_no_replacement(it.as_bytes()));
    found.ok_or_else(|| format!("`{label}` is no encoding; write it as in utf-8 or cp1252"))
}

/// A list, an object that holds one list, or an object on each line.
fn from_json(text: &str) -> Result<Vec<Map<String, Value>>, String> {
    let by_line =
        |why| serde_json::Deserializer::from_str(text).into_iter().collect::<Result<Vec<Value>, _>>().map_err(|_| why);
    let is_table = |value: &&Value| value.as_array().is_some_and(|rows| rows.iter().all(Value::is_object));
    let rows = match farhand_actions::read_json(text) {
        Ok(Value::Array(rows)) => rows,
        Ok(other) => match other.as_object().into_iter().flat_map(Map::values).filter(is_table).collect::<Vec<_>>()[..]
        {
            [Value::Array(rows)] => rows.clone(),
            _ => vec![other],
        },
        Err(why) => by_line(why)?,
    };
    let row = |(row, number)| match row {
        Value::Object(fields) => Ok(fields),
        _ => Err(format!("row {number} is no object; write it as in {{\"name\": \"value\"}}")),
    };
    rows.into_iter().zip(1..).map(row).collect()
}

fn from_csv(text: &str) -> Result<Vec<Map<String, Value>>, String> {
    // Excel reads such a first line, and so other programs write it.
    let (named, text) = match text.trim_start_matches('\n').split_once('\n') {
        Some((first, rest)) if first.len() == 5 && first.to_lowercase().starts_with("sep=") => {
            (first.bytes().last(), rest)
        }
        _ => (None, text),
    };
    let records = |delimiter| {
        let reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .has_headers(false)
            .flexible(true)
            .from_reader(text.as_bytes());
        reader.into_records().flatten().filter(|record| record.iter().any(|cell| !cell.trim().is_empty()))
    };
    // A title may stand above the heading, with one cell to a line: padded as wide as the table, or set off by
    // an empty line. Without either, it could be the heading of a single column.
    let is_title = |record: &csv::StringRecord| record.iter().skip(1).all(|cell| cell.trim().is_empty());
    let heading = |delimiter| {
        let is_padded = records(delimiter).next()?.len() > 1;
        let most = if is_padded || text.lines().take(MAX_TITLE + 1).skip(1).any(str::is_empty) { MAX_TITLE } else { 0 };
        records(delimiter).take(most + 1).enumerate().find(|(_, record)| !is_title(record))
    };
    let width = |&delimiter: &u8| heading(delimiter).map(|(at, heading)| (std::cmp::Reverse(at), heading.len()));
    let delimiter = named.or(DELIMITERS.into_iter().rev().max_by_key(width)).unwrap_or(b',');
    if has_open_quote(text, delimiter) {
        return Err("a quoted cell is not closed; close it, or check that the file is whole".to_owned());
    }
    let mut records = records(delimiter).skip(heading(delimiter).map_or(0, |(at, _)| at));
    let heading = records.next().unwrap_or_default();
    let names: Vec<String> = heading.iter().map(|name| name.trim().to_owned()).collect();
    let is_spaced = names.len() > 1 && heading.iter().skip(1).all(|name| name.starts_with(' '));
    let mut seen = std::collections::HashSet::new();
    if let Some(twin) = names.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
        return Err(format!("two columns are called `{twin}`; rename one"));
    }
    let mut weight = 0;
    let row = |record: csv::StringRecord| {
        let is_stray =
            |(at, cell): (usize, &str)| at > 0 && names.get(at).is_none_or(String::is_empty) && !cell.trim().is_empty();
        if record.iter().enumerate().any(is_stray) {
            let line = record.position().map_or(0, csv::Position::line) + u64::from(named.is_some());
            return Err(format!(
                "line {line} has a cell with no heading; name its column, or put quotes around a cell that has the delimiter"
            ));
        }
        weight += names.iter().map(|name| name.len() + 32).sum::<usize>();
        if weight > 8 * MAX_BYTES {
            return Err("it has too many cells; split it".to_owned());
        }
        let cells = names.iter().zip(
            record.iter().map(|cell| if is_spaced { cell.trim_start() } else { cell }).chain(std::iter::repeat("")),
        );
        Ok(cells.filter(|(name, _)| !name.is_empty()).map(|(name, cell)| (name.clone(), cell.into())).collect())
    };
    records.map(row).collect()
}

/// The reader would take all that follows for one cell.
fn has_open_quote(text: &str, delimiter: u8) -> bool {
    let step = |(is_open, may_open): (bool, bool), byte| match byte {
        b'"' if is_open => (false, true),
        _ if is_open => (true, false),
        b'"' => (may_open, false),
        _ => (false, byte == delimiter || byte == b'\n'),
    };
    text.bytes().fold((false, true), step).0
}
