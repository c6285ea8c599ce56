//! Finds the rows below the header that seem to hold no data, such as totals, units and footnotes. Tests use odd data
//! on purpose, so an odd row alone is not enough: each kind needs a second sign.

use super::cells::{Line, is_column_of, is_numeric, number};

const TOTALS: &str = "total|totals|grand total|subtotal|sub-total|sub total|sum|summe|gesamt|gesamtsumme|\
    zwischensumme|somme|sous-total|total général|totale|totaal|suma|summa|razem|celkem|toplam|итого|всего|合計|合计|\
    总计|總計|小計|小计|計|합계";
const AVERAGES: &str = "average|avg|mean";
const UNITS: &str = "unit|units|%|$|€|£|¥|#|usd|eur|gbp|jpy|cny|chf|kg|g|mg|t|lb|lbs|oz|km|m|cm|mm|in|ft|mi|px|ms|s|\
    sec|secs|seconds|min|mins|minutes|h|hr|hours|d|days|weeks|months|y|yr|yrs|years|l|ml|hz|khz|mhz|v|a|ma|w|kw|kwh|b|\
    kb|mb|gb|bytes|°c|°f|°|k|pa|kpa|bar|m/s|km/h|mph|m2|m²|m3|m³|rpm|pcs|pieces|each|ea|count|percent|stk|\
    yyyy-mm-dd|dd/mm/yyyy|mm/dd/yyyy|hh:mm|hh:mm:ss";
/// What stands in a row of units for a column that has none.
const NO_UNIT: &str = "-|–|—";
/// How many rows are looked at to decide whether a column is numeric.
const SAMPLE_ROWS: usize = 20;

/// Returns the index of each row that seems to hold no data, with a description of it for messages.
pub fn find(header: &Line, rows: &[Line]) -> Vec<(usize, &'static str)> {
    let table_end = end_of_table(header, rows);
    let mut found = Vec::new();
    let mut sums = Sums::default();
    for (index, row) in rows.iter().enumerate() {
        let kind = if index >= table_end {
            Some("a note below the table")
        } else if header.filled().count() > 1 && row.filled().eq(header.filled()) {
            Some("the heading again")
        } else if index == 0 && is_units(row, &rows[1..table_end]) {
            Some("a row of units")
        } else if sums.is_totals(row, &rows[..index], index + 1 == table_end) {
            Some("a row of totals")
        } else {
            None
        };

        match kind {
            Some(kind) => {
                found.push((index, kind));
                sums.start_group();
            }
            None => sums.add(row),
        }
    }
    found
}

/// Whether `cell` is one of `words`, which are separated by `|`.
fn is_listed(words: &str, cell: &str) -> bool {
    let cell = cell.to_lowercase();
    words.split('|').any(|word| word == cell)
}

/// Returns the index of the first of the notes at the end, such as `Exported by Ann` or `(3 rows)`.
fn end_of_table(header: &Line, rows: &[Line]) -> usize {
    let end = rows
        .iter()
        .rposition(|row| !row.has_only_first_cell())
        .map_or(0, |last| last + 1);
    let (table, rest) = rows.split_at(end);
    if table.is_empty() || table.iter().any(Line::has_only_first_cell) {
        return rows.len();
    }

    let starts_with_numbers = is_column_of(table, 0, is_numeric);
    let is_note = |row: &Line| {
        let is_apart = row.follows_blank || starts_with_numbers || row.cells.len() < header.cells.len();
        row.is_comment() || row.cell(0).contains(' ') && is_apart && !is_numeric(row.cell(0))
    };
    end + rest.iter().position(is_note).unwrap_or(rest.len())
}

/// Whether `row` has no number where the rows below have, and reads as units.
fn is_units(row: &Line, below: &[Line]) -> bool {
    let below = &below[..below.len().min(SAMPLE_ROWS)];
    let is_over_numbers = |&(column, _): &(usize, &str)| is_column_of(below, column, is_numeric);
    if row.has_numeric_cell() || !row.filled().any(|cell| is_over_numbers(&cell)) {
        return false;
    }

    let is_unit = |cell: &str| {
        let is_bracketed = cell.starts_with(['(', '[']) && cell.ends_with([')', ']']) && cell.len() > 2;
        is_bracketed || is_listed(NO_UNIT, cell) || is_listed(UNITS, cell)
    };
    let (over_numbers, over_text): (Vec<_>, Vec<_>) = row.filled().partition(is_over_numbers);
    let has_text_columns = below[0].filled().any(|cell| !is_over_numbers(&cell));
    let leaves_text_blank = over_text.iter().all(|(_, cell)| is_listed(NO_UNIT, cell));

    // Over text, one letter is more likely a made-up value than a unit.
    let is_all_units = over_numbers.iter().all(|(_, cell)| is_unit(cell))
        && over_text
            .iter()
            .all(|(_, cell)| is_listed(NO_UNIT, cell) || is_unit(cell) && cell.len() > 1);
    is_all_units || has_text_columns && leaves_text_blank && over_numbers.iter().any(|(_, cell)| is_unit(cell))
}

/// The sum of each column so far, over all rows of data and over those since the last subtotal.
#[derive(Default)]
struct Sums {
    all: Vec<f64>,
    group: Vec<f64>,
    count: usize,
}

impl Sums {
    fn add(&mut self, row: &Line) {
        for sums in [&mut self.all, &mut self.group] {
            sums.resize(sums.len().max(row.cells.len()), 0.0);
            for (column, cell) in row.filled() {
                sums[column] += number(cell).unwrap_or(0.0);
            }
        }
        self.count += 1;
    }

    fn start_group(&mut self) {
        self.group.clear();
    }

    /// Whether `value` is the sum of its column, give or take rounding.
    fn is_sum(&self, column: usize, value: f64) -> bool {
        let is_close = |sum: &f64| *sum != 0.0 && (sum - value).abs() <= 0.001 * sum.abs();
        self.all.get(column).is_some_and(is_close) || self.group.get(column).is_some_and(is_close)
    }

    fn is_totals(&self, row: &Line, above: &[Line], is_last: bool) -> bool {
        let Some(previous) = above.last() else { return false };
        let is_sum_formula = |cell: &str| cell.starts_with("=SUM(") || cell.starts_with("=SUBTOTAL(");
        if row.filled().any(|(_, cell)| is_sum_formula(cell)) {
            return true;
        }

        let (numbers, texts): (Vec<_>, Vec<_>) = row.filled().partition(|(_, cell)| number(cell).is_some());
        let sums = numbers
            .iter()
            .filter(|(column, cell)| number(cell).is_some_and(|value| self.is_sum(*column, value)));
        let sum_count = sums.count();
        let lacks_text = previous
            .filled()
            .any(|(column, cell)| number(cell).is_none() && row.cell(column).is_empty());
        let Some((label_column, label)) = texts.first() else {
            return is_last && lacks_text && self.count > 1 && sum_count > 0 && sum_count == numbers.len();
        };

        let label = label.trim_matches([':', '：', '*', ' ']);
        let replaces_number = is_numeric(previous.cell(*label_column));
        if is_listed(TOTALS, label) {
            // A test of arithmetic may well be called `sum`, and have one number that happens to fit.
            let fits = if label.eq_ignore_ascii_case("sum") {
                sum_count * 2 > numbers.len()
            } else {
                sum_count > 0
            };
            return fits || replaces_number || lacks_text && texts.len() == 1;
        }

        if is_listed(AVERAGES, label) {
            return replaces_number || lacks_text && texts.len() == 1;
        }

        // As in `Total (EUR)` or `North total`.
        sum_count > 0 && label.split(' ').any(|word| word != "sum" && is_listed(TOTALS, word))
    }
}
