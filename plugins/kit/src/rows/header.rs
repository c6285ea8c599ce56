//! Finds the header, the line that names the columns, below any title, comments or metadata of the export.

use super::cells::{Line, is_column_of, is_numeric};

/// The most lines that may stand above the header, not counting blank ones.
const MAX_LINES_ABOVE: usize = 50;
/// How many rows below a line are looked at to judge it.
const SAMPLE_ROWS: usize = 5;
/// How many lines [`find`] needs.
pub const LINES_NEEDED: usize = MAX_LINES_ABOVE + 1 + SAMPLE_ROWS;

/// Returns the index of the header in `lines`. It is the first line, unless a later one is clearly meant.
pub fn find(lines: &[Line]) -> usize {
    for index in 1..lines.len().min(MAX_LINES_ABOVE + 1) {
        let sample_end = lines.len().min(index + 1 + SAMPLE_ROWS);
        let candidate = Candidate {
            above: &lines[..index],
            line: &lines[index],
            below: &lines[index + 1..sample_end],
        };
        if candidate.is_header() {
            return index;
        }
    }

    0
}

/// A line that is not the first, and may be the header.
struct Candidate<'l> {
    above: &'l [Line],
    line: &'l Line,
    below: &'l [Line],
}

impl Candidate<'_> {
    fn is_header(&self) -> bool {
        let width = self.line.filled().count();
        if self.line.cell(0).starts_with("# ") || self.line.cell(0).ends_with(':') {
            return false;
        }

        if self.line.has_only_first_cell() {
            return self.heads_single_column();
        }

        if self.is_metadata_pair() {
            return false;
        }

        if self.follows_marked_title() {
            return true;
        }

        if self.below.is_empty() || self.line.has_numeric_cell() {
            return false;
        }

        if self.above.iter().all(|line| line.filled().count() < width) {
            return self.heads_numbers() || self.fits_rows() && (self.line.follows_blank || self.follows_notes());
        }

        self.heads_numbers() && self.follows_wide_metadata()
    }

    /// A single column can have only comments above its name.
    fn heads_single_column(&self) -> bool {
        self.above
            .iter()
            .all(|line| line.cell(0).starts_with("# ") && line.has_only_first_cell())
            && !self.line.is_comment()
            && !self.below.is_empty()
            && self.below.iter().all(Line::has_only_first_cell)
    }

    /// Whether the lines above have one cell each, and are padded as wide as the table or set off by a blank line.
    fn follows_marked_title(&self) -> bool {
        let is_padded = self.above[0].cells.len() > 1;
        let is_set_off = self.above[1..].iter().chain([self.line]).any(|line| line.follows_blank);
        self.above.iter().all(Line::has_only_first_cell) && (is_padded || is_set_off)
    }

    /// Whether the line is a key and a value, as in `Author,Ann`, with a wider line of names soon after it.
    fn is_metadata_pair(&self) -> bool {
        let is_wider_names = |row: &Line| row.filled().count() > 2 && !row.has_numeric_cell();
        self.line.filled().count() == 2 && self.line.cell(2).is_empty() && self.below.iter().any(is_wider_names)
    }

    /// Whether there is a column with a word in this line and numbers below it. A row of data seldom has that.
    fn heads_numbers(&self) -> bool {
        self.line
            .filled()
            .any(|(column, _)| is_column_of(self.below, column, is_numeric))
    }

    fn fits_rows(&self) -> bool {
        self.below[0].cells.len() == self.line.cells.len()
    }

    fn follows_notes(&self) -> bool {
        // One word above `Doe, Ann` names a single column, whose cells lack their quotes.
        let is_spaced = self.line.cells.iter().skip(1).all(|cell| cell.starts_with(' '));
        let is_note = |line: &Line| line.is_comment() || line.cell(0).contains(':');
        self.above
            .iter()
            .all(|line| is_note(line) || line.has_only_first_cell() && !is_spaced)
    }

    /// Whether the lines above are comments or metadata that have as many cells as the table.
    fn follows_wide_metadata(&self) -> bool {
        let first = &self.above[0];
        let names_no_columns = first.has_only_first_cell() || first.cell(0).ends_with(':') || first.has_numeric_cell();
        let are_pairs = self.above.iter().all(|line| line.filled().count() <= 2);
        let are_labelled = self
            .above
            .iter()
            .all(|line| line.cell(0).starts_with("# ") || line.cell(0).ends_with(':'));

        are_labelled || self.line.follows_blank && names_no_columns && are_pairs
    }
}
