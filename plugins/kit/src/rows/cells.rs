//! Classifies the cells of CSV. Cells always stay text; this only helps to tell data from titles, totals and notes.

/// A CSV record that is not blank.
pub struct Line {
    /// The line of the file on which it starts.
    pub number: usize,
    pub cells: csv::StringRecord,
    pub follows_blank: bool,
}

impl Line {
    /// Returns the trimmed cell in `column`, or an empty string if the line is too short.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default().trim()
    }

    /// The cells that are not empty, each with its column.
    pub fn filled(&self) -> impl Iterator<Item = (usize, &str)> {
        self.cells
            .iter()
            .map(str::trim)
            .enumerate()
            .filter(|(_, cell)| !cell.is_empty())
    }

    pub fn has_numeric_cell(&self) -> bool {
        self.filled().any(|(_, cell)| is_numeric(cell))
    }

    pub fn has_only_first_cell(&self) -> bool {
        self.filled().all(|(column, _)| column == 0)
    }

    pub fn is_comment(&self) -> bool {
        self.cell(0).starts_with('#') || self.cell(0).starts_with("//")
    }
}

/// The number in a cell such as `-1,234.5`, `1.234,5`, `$12` or `7 %`.
pub fn number(cell: &str) -> Option<f64> {
    let bare: String = cell
        .chars()
        .filter(|&c| !c.is_whitespace() && !"$€£¥%'".contains(c))
        .collect();
    if !bare.chars().all(|c| c.is_ascii_digit() || "+-.,".contains(c)) {
        return None;
    }

    let has_decimal_comma = bare.rsplit_once(',').is_some_and(|(before, after)| {
        !after.contains('.') && (after.len() != 3 || before.contains('.') || before == "0")
    });
    let normalized = if has_decimal_comma {
        bare.replace('.', "").replace(',', ".")
    } else {
        bare.replace(',', "")
    };
    normalized.parse().ok()
}

/// Whether the cell is a number, a date or a time, and so unlikely to name a column.
pub fn is_numeric(cell: &str) -> bool {
    let is_date = cell.starts_with(|c: char| c.is_ascii_digit())
        && cell.chars().all(|c| c.is_ascii_digit() || "-/.:+ TZ".contains(c));
    is_date || number(cell).is_some()
}

/// Whether the column has cells in `lines`, and all of them pass `test`.
pub fn is_column_of(lines: &[Line], column: usize, test: impl Fn(&str) -> bool) -> bool {
    let mut cells = lines
        .iter()
        .map(|line| line.cell(column))
        .filter(|cell| !cell.is_empty())
        .peekable();
    cells.peek().is_some() && cells.all(test)
}
