//! Commands that find and read text on the screen.

use farhand_actions::{Command, Context, ErrorKind, Registry, Stop};
use farhand_protocol::Permission;
use regex::{Regex, RegexBuilder};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::ocr::{self, Line, TextRun};
use super::screen::centre;
use super::{ButtonName, Region, click};
use crate::flow::wait_for;
use crate::types::{Integer, Seconds, Text};

pub fn register(registry: &mut Registry) {
    registry
        .add::<Locate>()
        .add::<Click>()
        .add::<Wait>()
        .add::<Read>()
        .add::<FindPattern>();
}

fn default_language() -> String {
    "eng".to_owned()
}

fn default_confidence() -> f64 {
    60.0
}

/// `[x, y, width, height]`.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
struct Area([Integer; 4]);

fn region(area: Option<Area>) -> Region {
    Region::Sized(area.map(|area| area.0))
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Backend {
    Tesseract,
}

fn to_json(TextRun { text, area, confidence }: &TextRun) -> Value {
    json!({"text": text, "x": area.x, "y": area.y, "width": area.width, "height": area.height, "confidence": confidence})
}

/// Find text on the screen. Whole words are preferred to parts of one. Returns the centre as `[x, y]`, and fails if it
/// is not there.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Locate {
    target: Text,
    #[serde(default = "default_language")]
    lang: String,
    region: Option<Area>,
    #[serde(default = "default_confidence")]
    min_confidence: f64,
    #[serde(default)]
    case_sensitive: bool,
    #[serde(rename = "backend")]
    _backend: Option<Backend>,
}

impl Locate {
    /// Returns the centre of the best match. Spaces are ignored: Tesseract guesses at them, and some scripts have none.
    fn search(&self, context: &mut Context<'_>) -> Result<Option<[i32; 2]>, Stop> {
        let target: String = self.target.0.split_whitespace().collect();
        if target.is_empty() {
            return Err(Stop::because("there is no text to look for; give some as `target`"));
        }

        let pattern = RegexBuilder::new(&regex::escape(&target))
            .case_insensitive(!self.case_sensitive)
            .build()?;

        let mut candidates = Vec::new();
        for line in ocr::read(context, region(self.region), &self.lang, self.min_confidence)? {
            let text = line.text("");
            let is_whole_line = text.chars().count() == target.chars().count();
            for found in pattern.find_iter(&text) {
                if let Some((run, is_whole_words)) = line.words_in(found.range(), "") {
                    // Whole words rank first, and among them those that are a whole line.
                    let rank = (!is_whole_words, !is_whole_line);
                    candidates.push((rank, run.area));
                }
            }
        }

        let best = candidates.into_iter().min_by_key(|(rank, _)| *rank);
        Ok(best.map(|(_, area)| centre(area)))
    }

    /// Like [`Self::search`], but it fails if there is no match.
    fn find(&self, context: &mut Context<'_>) -> Result<[i32; 2], Stop> {
        self.search(context)?.ok_or_else(|| {
            let target = &self.target.0;
            let message = format!("{target:?} is not on the screen; AC_read_text_in_region shows what can be read");
            context.fail(ErrorKind::NotFound, message)
        })
    }
}

impl Command for Locate {
    const NAME: &str = "AC_locate_text";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        Ok(json!(self.find(context)?))
    }
}

/// Click the text that AC_locate_text would find. Returns `[x, y]`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-needs" = "view"))]
struct Click {
    target: Text,
    #[serde(default)]
    mouse_keycode: ButtonName,
    #[serde(default = "default_language")]
    lang: String,
    region: Option<Area>,
    #[serde(default = "default_confidence")]
    min_confidence: f64,
    #[serde(default)]
    case_sensitive: bool,
    #[serde(rename = "backend")]
    _backend: Option<Backend>,
}

impl Command for Click {
    const NAME: &str = "AC_click_text";
    const PERMISSION: Option<Permission> = Some(Permission::Input);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let locate = Locate {
            target: self.target,
            lang: self.lang,
            region: self.region,
            min_confidence: self.min_confidence,
            case_sensitive: self.case_sensitive,
            _backend: None,
        };

        let point = locate.find(context)?;
        click(context, self.mouse_keycode, point)
    }
}

/// Wait for text to be on the screen. Returns its centre as `[x, y]`, and fails if the time runs out.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Wait {
    target: Text,
    #[serde(default = "default_language")]
    lang: String,
    region: Option<Area>,
    #[serde(default = "Seconds::millis::<10_000>")]
    timeout: Seconds,
    #[serde(default = "Seconds::millis::<500>")]
    poll: Seconds,
    #[serde(default = "default_confidence")]
    min_confidence: f64,
    #[serde(default)]
    case_sensitive: bool,
    #[serde(rename = "backend")]
    _backend: Option<Backend>,
}

impl Command for Wait {
    const NAME: &str = "AC_wait_text";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let locate = Locate {
            target: self.target,
            lang: self.lang,
            region: self.region,
            min_confidence: self.min_confidence,
            case_sensitive: self.case_sensitive,
            _backend: None,
        };

        let subject = format_args!("{:?}", locate.target.0);
        let point = wait_for(context, subject, self.timeout, self.poll, |context| {
            locate.search(context)
        })?;
        Ok(json!(point))
    }
}

/// Read the screen, or a part of it. Returns `{text, x, y, width, height, confidence}` for each word.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Read {
    region: Option<Area>,
    #[serde(default = "default_language")]
    lang: String,
    #[serde(default = "default_confidence")]
    min_confidence: f64,
}

impl Command for Read {
    const NAME: &str = "AC_read_text_in_region";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let lines = ocr::read(context, region(self.region), &self.lang, self.min_confidence)?;
        Ok(lines.iter().flat_map(|line| &line.words).map(to_json).collect())
    }
}

/// Find the words, or runs of words in a line, that match a regular expression. Returns them as
/// AC_read_text_in_region does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct FindPattern {
    /// As in Python, but without look-around and back-references.
    pattern: String,
    #[serde(default = "default_language")]
    lang: String,
    region: Option<Area>,
    #[serde(default = "default_confidence")]
    min_confidence: f64,
    /// Python's: 2 ignores case, and 64 ignores spaces in the pattern.
    #[serde(default)]
    flags: u32,
}

impl Command for FindPattern {
    const NAME: &str = "AC_find_text_regex";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        const IGNORECASE: u32 = 2;
        const VERBOSE: u32 = 64;

        let built = RegexBuilder::new(&self.pattern)
            .case_insensitive(self.flags & IGNORECASE != 0)
            .ignore_whitespace(self.flags & VERBOSE != 0)
            .build();
        let pattern = built.map_err(|error| {
            let explanation = error.to_string();
            let cause = explanation.lines().last().unwrap_or("");
            Stop::Failed(format!("the pattern cannot be used ({cause}); correct it"))
        })?;

        let mut found = Vec::new();
        for line in ocr::read(context, region(self.region), &self.lang, self.min_confidence)? {
            found.extend(matches_in_line(&pattern, &line).iter().map(to_json));
        }
        Ok(found.into())
    }
}

/// The runs of words that `pattern` matches, from the left.
fn matches_in_line(pattern: &Regex, line: &Line) -> Vec<TextRun> {
    let mut runs = Vec::new();
    for found in pattern.find_iter(&line.text(" ")) {
        if let Some((run, _)) = line.words_in(found.range(), " ") {
            runs.push(run);
        }
    }

    // A pattern with anchors is meant for single words, so each word that no run covers is tried alone.
    let mut single_words = Vec::new();
    for word in &line.words {
        let is_covered = runs.iter().any(|run| run.area.union(word.area) == run.area);
        if !is_covered && pattern.is_match(&word.text) {
            single_words.push(word.clone());
        }
    }

    runs.extend(single_words);
    runs.sort_by_key(|run| run.area.x);
    runs.dedup();
    runs
}
