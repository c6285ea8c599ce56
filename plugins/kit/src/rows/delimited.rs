//! Reads CSV and other delimited text: finds the delimiter and the header, and makes an object of each row.

use std::collections::HashSet;

use serde_json::{Map, Value};

use super::cells::Line;
use super::{ExtraRows, MAX_BYTES, header, non_data};

/// Of two delimiters that fit equally well, the later one wins.
const DELIMITERS: [u8; 4] = *b"|\t;,";
/// More rows than this could not be kept as a step's value.
const MAX_ROWS: usize = 500_000;
const TOO_LARGE: &str = "it has too many cells; split it";

pub fn read(text: &str, extra_rows: ExtraRows) -> Result<Vec<Map<String, Value>>, String> {
    let (declared_delimiter, text) = without_delimiter_line(text);
    let delimiter = declared_delimiter.unwrap_or_else(|| guess_delimiter(&text));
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

    rows.drain(..header::find(&rows));
    let header = rows.remove(0);
    let is_markdown = delimiter == b'|' && rows.first().is_some_and(is_markdown_rule);
    if is_markdown {
        rows.remove(0);
    }

    let skipped = rows_to_skip(&header, &rows, extra_rows)?;
    let columns = Columns::new(&header, is_markdown)?;
    let bytes_per_row = columns.names.iter().map(|name| name.len() + 32).sum();
    if rows.len().saturating_mul(bytes_per_row) > 8 * MAX_BYTES {
        return Err(TOO_LARGE.to_owned());
    }

    let mut objects = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        if !skipped.contains(&index) {
            objects.push(columns.object(row)?);
        }
    }
    Ok(objects)
}

/// Applies `extra_rows` to the rows that seem to hold no data. Returns the indices of those to leave out.
fn rows_to_skip(header: &Line, rows: &[Line], extra_rows: ExtraRows) -> Result<HashSet<usize>, String> {
    if extra_rows == ExtraRows::Keep {
        return Ok(HashSet::new());
    }

    let found = non_data::find(header, rows);
    if extra_rows == ExtraRows::Refuse
        && let Some(&(index, kind)) = found.first()
    {
        let row = &rows[index];
        let cells: Vec<&str> = row.filled().map(|(_, cell)| cell).collect();
        return Err(format!(
            "line {} ({:.60}) looks like {kind}, not data; delete it, or set `extra_rows` to \"skip\" or \"keep\"",
            row.number,
            cells.join(", ")
        ));
    }

    Ok(found.into_iter().map(|(index, _)| index).collect())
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

/// The delimiter under which the rows best fit the header, and of those the one that gives the most columns.
fn guess_delimiter(text: &str) -> u8 {
    let score = |&delimiter: &u8| {
        let lines: Vec<Line> = lines(text, delimiter).take(header::LINES_NEEDED).collect();
        let table = &lines[header::find(&lines).min(lines.len())..];
        let width = table.first().map_or(0, |header| header.cells.len());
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

/// Whether this is the line of dashes below the header of a table in Markdown.
fn is_markdown_rule(line: &Line) -> bool {
    line.filled()
        .all(|(_, cell)| cell.contains("--") && cell.chars().all(|c| "-:".contains(c)))
}

/// Whether the text ends within a quoted cell. The CSV reader would silently take all that follows for one cell.
fn has_open_quote(text: &str, delimiter: u8) -> bool {
    let mut is_open = false;
    // A quote opens only at the start of a cell, or right after a closing quote, where the two are an escaped one.
    let mut may_open = true;
    for byte in text.bytes() {
        if byte == b'"' {
            let closes = is_open;
            is_open = !closes && may_open;
            may_open = closes;
        } else {
            may_open = !is_open && (byte == delimiter || byte == b'\n');
        }
    }
    is_open
}

struct Columns {
    names: Vec<String>,
    header_line: usize,
    /// Takes off the spaces that belong to the layout of the file, and not to the cell.
    trim_padding: fn(&str) -> &str,
}

impl Columns {
    fn new(header: &Line, is_markdown: bool) -> Result<Self, String> {
        let names: Vec<String> = header.cells.iter().map(|name| name.trim().to_owned()).collect();
        let mut seen = HashSet::new();
        if let Some(duplicate) = names.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
            return Err(format!(
                "in line {}, two columns are called `{duplicate}`; rename one",
                header.number
            ));
        }

        let is_spaced = names.len() > 1 && header.cells.iter().skip(1).all(|name| name.starts_with(' '));
        let trim_padding: fn(&str) -> &str = match (is_markdown, is_spaced) {
            (true, _) => str::trim,
            (false, true) => str::trim_start,
            (false, false) => |cell| cell,
        };
        Ok(Self {
            names,
            header_line: header.number,
            trim_padding,
        })
    }

    fn object(&self, row: &Line) -> Result<Map<String, Value>, String> {
        let is_unnamed = |column: usize| column > 0 && self.names.get(column).is_none_or(String::is_empty);
        if row.filled().any(|(column, _)| is_unnamed(column)) {
            return Err(format!(
                "line {} has a cell with no heading in line {}; name its column, put quotes around a cell that has the \
                 delimiter, or delete the lines above the heading",
                row.number, self.header_line
            ));
        }

        let cells = row.cells.iter().map(self.trim_padding).chain(std::iter::repeat(""));
        let named = self.names.iter().zip(cells).filter(|(name, _)| !name.is_empty());
        Ok(named.map(|(name, cell)| (name.clone(), cell.into())).collect())
    }
}
