//! Reads the screen's text with Tesseract.

use std::ops::Range;
use std::process::Command;

use farhand_actions::{Context, Stop};
use farhand_codec::{Frame, Rect};
use image::imageops::{FilterType, resize};
use image::{GrayImage, Pixel};

use super::ink::{TALLEST_LETTER, on_white};
use super::{Region, look};
use crate::programs::capture;

/// Tesseract is made for print, whose letters are larger than a screen's. An area is enlarged by up to this factor, as
/// far as it stays within this many pixels.
const MAX_SCALE: usize = 3;
const MAX_PIXELS: usize = 9_000_000;
/// With less confidence than this, a large word is likely to be an icon.
const SURE: f64 = 80.0;

/// A word, or some that follow one another.
#[derive(Clone, Debug, PartialEq)]
pub struct Words {
    pub text: String,
    pub area: Rect,
    /// From 0 to 100; of several words, the lowest.
    pub confidence: f64,
}

/// The words of one line.
pub struct Line(pub Vec<Words>);

/// The lines in `region`, from the top. A word that is read with less than `least` confidence breaks its line.
pub fn read(context: &mut Context<'_>, region: Region, language: &str, least: f64) -> Result<Vec<Line>, Stop> {
    if language.is_empty() || !language.chars().all(|c| c.is_ascii_alphanumeric() || "_+".contains(c)) {
        return Err(Stop::Failed(format!(
            "`{language}` is no language of Tesseract's; write it as in eng or eng+deu"
        )));
    }

    let (area, screen) = look(context, region, |frame, area| Ok((area, gray(frame, area))))?;
    let page = on_white(&screen);
    let scale = (MAX_PIXELS / area.area()).isqrt().clamp(1, MAX_SCALE);
    let page = resize(
        &page,
        (area.width * scale) as u32,
        (area.height * scale) as u32,
        FilterType::CatmullRom,
    );

    let mut found = lines(&recognise(context, &page, language, scale)?, area, scale, least);

    // Letters that are large enough to be taken for ground are read from the screen as it is.
    let is_heading = |word: &Words| {
        4 * word.area.height > 3 * TALLEST_LETTER
            && word.confidence >= SURE
            && word.text.chars().filter(|c| c.is_alphanumeric()).count() > 1
    };
    for heading in lines(&recognise(context, &screen, language, 1)?, area, 1, least) {
        if heading.0.iter().any(is_heading) {
            let is_apart = |word: &Words| {
                heading
                    .0
                    .iter()
                    .all(|large| large.area.intersection(word.area).area() == 0)
            };

            found.iter_mut().for_each(|line| line.0.retain(is_apart));

            let top = heading.0[0].area.y;
            found.insert(
                found
                    .iter()
                    .take_while(|line| line.0.iter().all(|word| word.area.y <= top))
                    .count(),
                heading,
            );
        }
    }
    Ok(found)
}

fn gray(frame: Frame<'_>, area: Rect) -> GrayImage {
    GrayImage::from_fn(area.width as u32, area.height as u32, |x, y| {
        let pixel = frame.pixels()[(area.y + y as usize) * frame.bounds().width + area.x + x as usize];
        let [_, red, green, blue] = pixel.to_be_bytes();
        image::Rgb([red, green, blue]).to_luma()
    })
}

/// Tesseract's table of what is in a picture that has been enlarged by `scale`.
fn recognise(context: &Context<'_>, picture: &GrayImage, language: &str, scale: usize) -> Result<String, Stop> {
    let mut tesseract = Command::new("tesseract");
    // Mode 11 looks for text anywhere, as a screen has it. Its own threads make it slower, not faster.
    tesseract.args([
        "stdin",
        "stdout",
        "-l",
        language,
        "--psm",
        "11",
        "--dpi",
        &(96 * scale).to_string(),
    ]);

    tesseract
        .args(["-c", "tessedit_create_tsv=1"])
        .env("OMP_THREAD_LIMIT", "1");

    let pgm = [
        format!("P5\n{} {}\n255\n", picture.width(), picture.height()).as_bytes(),
        picture,
    ]
    .concat();
    let remedy = "install Tesseract with that language (Debian: apt-get install tesseract-ocr tesseract-ocr-LANGUAGE)";
    let ended = capture(tesseract, pgm, remedy, |pause| context.sleep(pause))?;
    if ended.status != 0 || ended.errors.contains("Failed loading language") {
        return Err(Stop::Failed(format!(
            "Tesseract cannot read `{language}` ({}); {remedy}",
            ended.last_words()
        )));
    }

    Ok(ended.output)
}

/// The columns are level, page, block, paragraph, line, word, left, top, width, height, confidence and text.
fn lines(table: &str, area: Rect, scale: usize, least: f64) -> Vec<Line> {
    let word = |row: &str| {
        let ["5", _, _, _, _, _, left, top, width, height, confidence, text] = row.split('\t').collect::<Vec<_>>()[..]
        else {
            return None;
        };

        let [left, top, width, height] = [left, top, width, height].map(|it| it.parse::<usize>().unwrap_or(0) / scale);
        let area = Rect::new(area.x + left, area.y + top, width, height);
        let confidence = confidence.parse().ok()?;
        Some(Words {
            text: text.trim().to_owned(),
            area,
            confidence,
        })
        .filter(|it| !it.text.is_empty() && confidence >= least)
    };

    // Between any two lines there is a row that is no word.
    let rows: Vec<Option<Words>> = table.lines().map(word).collect();
    let runs = rows.split(Option::is_none).filter(|run| !run.is_empty());
    runs.map(|run| Line(run.iter().flatten().cloned().collect())).collect()
}

impl Line {
    /// Its words with `gap` between them.
    pub fn text(&self, gap: &str) -> String {
        self.0
            .iter()
            .map(|word| word.text.as_str())
            .collect::<Vec<_>>()
            .join(gap)
    }

    /// The words that `range` of [`Self::text`] touches, and whether it has all of them.
    pub fn at(&self, range: Range<usize>, gap: &str) -> Option<(Words, bool)> {
        let spans = self.0.iter().scan(0, |start, word| {
            let span = *start..*start + word.text.len();
            *start = span.end + gap.len();
            Some((word.clone(), span))
        });
        let touched = spans.filter(|(_, span)| span.start < range.end && range.start < span.end);
        let (words, span) = touched.reduce(|(a, first), (b, last)| {
            let text = format!("{} {}", a.text, b.text);
            (
                Words {
                    text,
                    area: a.area.union(b.area),
                    confidence: a.confidence.min(b.confidence),
                },
                first.start..last.end,
            )
        })?;

        Some((words, span == range))
    }
}
