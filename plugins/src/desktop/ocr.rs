//! Reads the screen's text with Tesseract.

use std::ops::Range;
use std::process::Command;

use farhand_actions::{Context, Stop};
use farhand_codec::{Frame, Rect};
use image::imageops::{FilterType, resize};
use image::{GrayImage, Pixel};

use super::ocr_preprocess::{MAX_LETTER_HEIGHT, to_black_on_white};
use super::{Region, with_screenshot};
use crate::programs::{capture, last_error_line};

/// Tesseract is made for print, whose letters are larger than a screen's. An area is enlarged by up to this factor, as
/// far as it stays within this many pixels.
const MAX_SCALE: usize = 3;
const MAX_PIXELS: usize = 9_000_000;
/// With less confidence than this, a large word is likely to be an icon.
const MIN_HEADING_CONFIDENCE: f64 = 80.0;

/// A word, or several consecutive words.
#[derive(Clone, Debug, PartialEq)]
pub struct TextRun {
    pub text: String,
    pub area: Rect,
    /// From 0 to 100. For several words, it is the lowest of theirs.
    pub confidence: f64,
}

/// The words of one line.
pub struct Line {
    pub words: Vec<TextRun>,
}

/// Reads the lines in `region`, from the top. A word with less than `min_confidence` is dropped, and splits its line.
pub fn read(context: &mut Context<'_>, region: Region, language: &str, min_confidence: f64) -> Result<Vec<Line>, Stop> {
    if language.is_empty() || !language.chars().all(|c| c.is_ascii_alphanumeric() || "_+".contains(c)) {
        return Err(Stop::Failed(format!(
            "`{language}` is no language of Tesseract's; write it as in eng or eng+deu"
        )));
    }
    let (area, screen) = with_screenshot(context, region, |frame, area| Ok((area, to_gray(frame, area))))?;

    let scale = (MAX_PIXELS / area.area()).isqrt().clamp(1, MAX_SCALE);
    let width = (area.width * scale) as u32;
    let height = (area.height * scale) as u32;
    let page = resize(&to_black_on_white(&screen), width, height, FilterType::CatmullRom);
    let table = run_tesseract(context, &page, language, scale)?;
    let mut lines = parse_lines(&table, area, scale, min_confidence);

    // Preprocessing takes very large letters for background, so headings are read from the original screenshot.
    let table = run_tesseract(context, &screen, language, 1)?;
    for line in parse_lines(&table, area, 1, min_confidence) {
        if line.words.iter().any(is_heading_word) {
            insert_heading(&mut lines, line);
        }
    }
    Ok(lines)
}

fn is_heading_word(word: &TextRun) -> bool {
    let is_large = 4 * word.area.height > 3 * MAX_LETTER_HEIGHT;
    let letters = word.text.chars().filter(|c| c.is_alphanumeric()).count();
    is_large && word.confidence >= MIN_HEADING_CONFIDENCE && letters > 1
}

/// Inserts `heading` by its vertical position, and removes the words that it overlaps.
fn insert_heading(lines: &mut Vec<Line>, heading: Line) {
    let overlaps = |word: &TextRun| {
        heading
            .words
            .iter()
            .any(|large| large.area.intersection(word.area).area() > 0)
    };
    for line in lines.iter_mut() {
        line.words.retain(|word| !overlaps(word));
    }

    let top = heading.words[0].area.y;
    let is_above = |line: &&Line| line.words.iter().all(|word| word.area.y <= top);
    let position = lines.iter().take_while(is_above).count();
    lines.insert(position, heading);
}

fn to_gray(frame: Frame<'_>, area: Rect) -> GrayImage {
    GrayImage::from_fn(area.width as u32, area.height as u32, |x, y| {
        let pixel = frame.pixels()[(area.y + y as usize) * frame.bounds().width + area.x + x as usize];
        let [_, red, green, blue] = pixel.to_be_bytes();
        image::Rgb([red, green, blue]).to_luma()
    })
}

/// Returns Tesseract's table of the words in `image`, which has been enlarged by `scale`.
fn run_tesseract(context: &Context<'_>, image: &GrayImage, language: &str, scale: usize) -> Result<String, Stop> {
    const REMEDY: &str =
        "install Tesseract with that language (Debian: apt-get install tesseract-ocr tesseract-ocr-LANGUAGE)";

    let mut tesseract = Command::new("tesseract");
    tesseract.args(["stdin", "stdout", "-l", language]);
    // Mode 11 looks for text anywhere, as a screen has it.
    tesseract.args(["--psm", "11"]);
    tesseract.args(["--dpi", &(96 * scale).to_string()]);
    tesseract.args(["-c", "tessedit_create_tsv=1"]);
    // Its own threads make it slower, not faster.
    tesseract.env("OMP_THREAD_LIMIT", "1");

    let mut pgm = format!("P5\n{} {}\n255\n", image.width(), image.height()).into_bytes();
    pgm.extend_from_slice(image);

    let output = capture(tesseract, pgm, REMEDY, |duration| context.sleep(duration))?;
    if output.status != 0 || output.stderr.contains("Failed loading language") {
        let cause = last_error_line(&output.stderr);
        return Err(Stop::Failed(format!(
            "Tesseract cannot read `{language}` ({cause}); {REMEDY}"
        )));
    }
    Ok(output.stdout)
}

fn parse_lines(table: &str, area: Rect, scale: usize, min_confidence: f64) -> Vec<Line> {
    let mut lines = Vec::new();
    let mut words = Vec::new();
    for row in table.lines() {
        match parse_word(row, area, scale) {
            Some(word) if word.confidence >= min_confidence => words.push(word),
            // Between any two lines there is a row that is no word.
            _ if !words.is_empty() => lines.push(Line {
                words: std::mem::take(&mut words),
            }),
            _ => {}
        }
    }

    if !words.is_empty() {
        lines.push(Line { words });
    }
    lines
}

/// The columns are level, page, block, paragraph, line, word, left, top, width, height, confidence and text. Level 5
/// is a word.
fn parse_word(row: &str, area: Rect, scale: usize) -> Option<TextRun> {
    let columns: Vec<&str> = row.split('\t').collect();
    let ["5", _, _, _, _, _, left, top, width, height, confidence, text] = columns[..] else {
        return None;
    };
    let text = text.trim();
    if text.is_empty() {
        return None;
    }

    let pixels = |column: &str| column.parse::<usize>().unwrap_or(0) / scale;
    Some(TextRun {
        text: text.to_owned(),
        area: Rect::new(
            area.x + pixels(left),
            area.y + pixels(top),
            pixels(width),
            pixels(height),
        ),
        confidence: confidence.parse().ok()?,
    })
}

impl Line {
    /// Joins its words with `separator`.
    pub fn text(&self, separator: &str) -> String {
        let words: Vec<&str> = self.words.iter().map(|word| word.text.as_str()).collect();
        words.join(separator)
    }

    /// Returns the words that `range` of [`Self::text`] touches, and whether it covers exactly those words.
    pub fn words_in(&self, range: Range<usize>, separator: &str) -> Option<(TextRun, bool)> {
        let mut touched: Option<(TextRun, Range<usize>)> = None;
        let mut start = 0;
        for word in &self.words {
            let end = start + word.text.len();
            if start < range.end && range.start < end {
                match &mut touched {
                    Some((run, span)) => {
                        run.append(word);
                        span.end = end;
                    }
                    None => touched = Some((word.clone(), start..end)),
                }
            }
            start = end + separator.len();
        }

        let (run, span) = touched?;
        Some((run, span == range))
    }
}

impl TextRun {
    fn append(&mut self, next: &Self) {
        self.text.push(' ');
        self.text += &next.text;
        self.area = self.area.union(next.area);
        self.confidence = self.confidence.min(next.confidence);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_doubtful_word_splits_its_line_and_a_match_may_span_words() {
        let row = |left, confidence, text| format!("5\t1\t1\t1\t1\t1\t{left}\t0\t20\t10\t{confidence}\t{text}\n");
        let table = [
            row(0, 90, "Save"),
            row(30, 70, "as"),
            row(60, 10, "#"),
            row(90, 90, "Quit"),
        ]
        .concat();

        let lines = parse_lines(&table, Rect::new(100, 0, 99, 9), 2, 60.0);

        let texts: Vec<String> = lines.iter().map(|line| line.text(" ")).collect();
        assert_eq!(texts, ["Save as", "Quit"]);

        let (run, is_exact) = lines[0].words_in(0..6, "").unwrap();
        assert_eq!((run.area, run.confidence), (Rect::new(100, 0, 25, 5), 70.0));
        assert!(is_exact && !lines[0].words_in(1..6, "").unwrap().1);
    }
}
