//! Reads CSV: finds its delimiter and its heading, and makes an object of each row.

use std::collections::HashSet;

use serde_json::{Map, Value};

use super::cells::Line;
use super::{ExtraRows, MAX_BYTES, header, non_data};

/// Of two that fit equally well, the later wins.
const DELIMITERS: [u8; 4] = *b"|\t;,";
/// More than this could not be kept as a value.
const MAX_ROWS: usize = 500_000;
const TOO_LARGE: &str = "it has too many cells; split it";

pub fn read(text: &str, extra_rows: ExtraRows) -> Result<Vec<Map<String, Value>>, String> {
    let (named, text) = without_delimiter_line(text);
    let delimiter = named.unwrap_or_else(|| guess_delimiter(&text));
    if has_open_quote(&text, delimiter) {
        return Err("a quoted cell is not closed; close it, or check that the file is whole".to_owned());
    }

    let mut rows: Vec<Line> = lines(&text, delimiter).take(MAX_ROWS + 1).collect();
    if rows.len() > MAX_ROWS {
        return Err(TOO_LARGE.to_owned());
    }

    if rows.is_empty() {
        return Ok(Vec::new());
    }

    let heading = rows
        .drain(..=header::find(&rows))
        .next_back()
        .expect("the range is not empty");
    let is_markdown = delimiter == b'|' && rows.first().is_some_and(is_rule);
    if is_markdown {
        rows.remove(0);
    }

    let extras = if extra_rows == ExtraRows::Keep {
        Vec::new()
    } else {
        non_data::find(&heading, &rows)
    };
    if let Some(&(index, kind)) = extras.first().filter(|_| extra_rows == ExtraRows::Refuse) {
        let row = &rows[index];
        let cells: Vec<&str> = row.filled().map(|(_, cell)| cell).collect();
        return Err(format!(
            "line {} ({:.60}) looks like {kind}, not data; delete it, or set `extra_rows` to \"skip\" or \"keep\"",
            row.number,
            cells.join(", ")
        ));
    }

    let skipped: HashSet<usize> = extras.into_iter().map(|(index, _)| index).collect();

    let columns = Columns::new(&heading, is_markdown)?;
    if rows
        .len()
        .saturating_mul(columns.names.iter().map(|name| name.len() + 32).sum())
        > 8 * MAX_BYTES
    {
        return Err(TOO_LARGE.to_owned());
    }

    rows.iter()
        .enumerate()
        .filter(|(index, _)| !skipped.contains(index))
        .map(|(_, row)| columns.object(row))
        .collect()
}

/// Excel reads a first line such as `sep=;`, and so other programs write it. Returns that delimiter, and the text with
/// that line left blank.
fn without_delimiter_line(text: &str) -> (Option<u8>, String) {
    match text.trim_start_matches('\n').split_once('\n') {
        Some((first, _)) if first.len() == 5 && first.to_lowercase().starts_with("sep=") => {
            (first.bytes().last(), text.replacen(first, "", 1))
        }
        _ => (None, text.to_owned()),
    }
}

/// The delimiter under which the rows best fit the heading, and of those the one that gives the most columns.
fn guess_delimiter(text: &str) -> u8 {
    let score = |&delimiter: &u8| {
        let lines: Vec<Line> = lines(text, delimiter).take(header::LINES_NEEDED).collect();
        let table = &lines[header::find(&lines).min(lines.len())..];
        let width = table.first().map_or(0, |heading| heading.cells.len());
        let fit: i32 = table
            .iter()
            .map(|line| if line.cells.len() == width { 1 } else { -1 })
            .sum();
        (width > 1).then_some((fit, width))
    };

    DELIMITERS.into_iter().max_by_key(score).unwrap_or(b',')
}

/// The records that are not blank.
fn lines(text: &str, delimiter: u8) -> impl Iterator<Item = Line> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut follows_blank = false;
    reader.into_records().flatten().filter_map(move |cells| {
        // A record's position is that of the empty lines before it.
        let position = cells.position()?;
        let empty_lines = text
            .bytes()
            .skip(position.byte() as usize)
            .take_while(|&byte| byte == b'\n')
            .count();
        let number = position.line() as usize + empty_lines;
        let is_blank = cells.iter().all(|cell| cell.trim().is_empty());
        let line = Line {
            number,
            cells,
            follows_blank: follows_blank || empty_lines > 0,
        };
        follows_blank = is_blank;
        (!is_blank).then_some(line)
    })
}

/// The line of dashes below the heading of a table in Markdown.
fn is_rule(line: &Line) -> bool {
    line.filled()
        .all(|(_, cell)| cell.contains("--") && cell.chars().all(|c| "-:".contains(c)))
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

struct Columns {
    names: Vec<String>,
    heading_line: usize,
    /// Takes off the spaces that belong to the layout of the file, and not to the cell.
    unpad: fn(&str) -> &str,
}

impl Columns {
    fn new(heading: &Line, is_markdown: bool) -> Result<Self, String> {
        let names: Vec<String> = heading.cells.iter().map(|name| name.trim().to_owned()).collect();
        let mut seen = HashSet::new();
        if let Some(twin) = names.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
            return Err(format!(
                "in line {}, two columns are called `{twin}`; rename one",
                heading.number
            ));
        }

        let is_spaced = names.len() > 1 && heading.cells.iter().skip(1).all(|name| name.starts_with(' '));
        let unpad: fn(&str) -> &str = match (is_markdown, is_spaced) {
            (true, _) => str::trim,
            (false, true) => str::trim_start,
            (false, false) => |cell| cell,
        };
        Ok(Self {
            names,
            heading_line: heading.number,
            unpad,
        })
    }

    fn object(&self, row: &Line) -> Result<Map<String, Value>, String> {
        if row
            .filled()
            .any(|(column, _)| column > 0 && self.names.get(column).is_none_or(String::is_empty))
        {
            return Err(format!(
                "line {} has a cell with no heading in line {}; name its column, put quotes around a cell that has the \
                 delimiter, or delete the lines above the heading",
                row.number, self.heading_line
            ));
        }

        let cells = row.cells.iter().map(self.unpad).chain(std::iter::repeat(""));
        let named = self.names.iter().zip(cells).filter(|(name, _)| !name.is_empty());
        Ok(named.map(|(name, cell)| (name.clone(), cell.into())).collect())
    }
}
