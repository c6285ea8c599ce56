//! Commands that find and read text on the screen.

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use regex::RegexBuilder;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::ocr::{self, Words};
use super::screen::centre;
use super::{ButtonName, Region, click};
use crate::flow::wait_for;
use crate::types::{Seconds, Text, Whole};

pub fn register(registry: &mut Registry) {
    registry
        .add::<Locate>()
        .add::<Click>()
        .add::<Wait>()
        .add::<Read>()
        .add::<FindPattern>();
}

fn english() -> String {
    "eng".to_owned()
}

fn fair() -> f64 {
    60.0
}

/// `[x, y, width, height]`.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
struct Area([Whole; 4]);

fn region(area: Option<Area>) -> Region {
    Region::Sized(area.map(|area| area.0))
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Backend {
    Tesseract,
}

fn to_json(Words { text, area, confidence }: &Words) -> Value {
    json!({"text": text, "x": area.x, "y": area.y, "width": area.width, "height": area.height, "confidence": confidence})
}

/// Find text on the screen. Whole words are preferred to parts of one. Returns the centre as `[x, y]`, and fails if it
/// is not there.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Locate {
    target: Text,
    #[serde(default = "english")]
    lang: String,
    region: Option<Area>,
    #[serde(default = "fair")]
    min_confidence: f64,
    #[serde(default)]
    case_sensitive: bool,
    #[serde(rename = "backend")]
    _backend: Option<Backend>,
}

impl Locate {
    /// Spaces do not count: Tesseract guesses at them, and some scripts have none.
    fn look(&self, context: &mut Context<'_>) -> Result<Option<[i32; 2]>, Stop> {
        let target: String = self.target.0.split_whitespace().collect();
        if target.is_empty() {
            return Err(Stop::because("there is no text to look for; give some as `target`"));
        }

        let pattern = RegexBuilder::new(&regex::escape(&target))
            .case_insensitive(!self.case_sensitive)
            .build()?;
        let mut found = Vec::new();
        for line in ocr::read(context, region(self.region), &self.lang, self.min_confidence)? {
            let text = line.text("");
            let rank =
                |(words, is_whole): (Words, bool)| (words, (!is_whole, text.chars().count() != target.chars().count()));
            found.extend(
                pattern
                    .find_iter(&text)
                    .filter_map(|it| line.at(it.range(), ""))
                    .map(rank),
            );
        }

        Ok(found
            .into_iter()
            .min_by_key(|(_, rank)| *rank)
            .map(|(words, _)| centre(words.area)))
    }

    fn find(&self, context: &mut Context<'_>) -> Result<[i32; 2], Stop> {
        self.look(context)?.ok_or_else(|| {
            Stop::Failed(format!(
                "{:?} is not on the screen; AC_read_text_in_region shows what can be read",
                self.target.0
            ))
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
    #[serde(default = "english")]
    lang: String,
    region: Option<Area>,
    #[serde(default = "fair")]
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
        let Self {
            target,
            mouse_keycode,
            lang,
            region,
            min_confidence,
            case_sensitive,
            _backend,
        } = self;

        let point = Locate {
            target,
            lang,
            region,
            min_confidence,
            case_sensitive,
            _backend,
        }
        .find(context)?;

        click(context, mouse_keycode, point)
    }
}

/// Wait for text to be on the screen. Returns its centre as `[x, y]`, and fails if the time runs out.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Wait {
    target: Text,
    #[serde(default = "english")]
    lang: String,
    region: Option<Area>,
    #[serde(default = "Seconds::millis::<10_000>")]
    timeout: Seconds,
    #[serde(default = "Seconds::millis::<500>")]
    poll: Seconds,
    #[serde(default = "fair")]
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
        let Self {
            target,
            lang,
            region,
            timeout,
            poll,
            min_confidence,
            case_sensitive,
            _backend,
        } = self;

        let locate = Locate {
            target,
            lang,
            region,
            min_confidence,
            case_sensitive,
            _backend,
        };

        Ok(json!(wait_for(
            context,
            format_args!("{:?}", locate.target.0),
            (timeout, poll),
            |it| locate.look(it)
        )?))
    }
}

/// Read the screen, or a part of it. Returns `{text, x, y, width, height, confidence}` for each word.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Read {
    region: Option<Area>,
    #[serde(default = "english")]
    lang: String,
    #[serde(default = "fair")]
    min_confidence: f64,
}

impl Command for Read {
    const NAME: &str = "AC_read_text_in_region";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let lines = ocr::read(context, region(self.region), &self.lang, self.min_confidence)?;
        Ok(lines.iter().flat_map(|line| &line.0).map(to_json).collect())
    }
}

/// Find the words, or runs of words in a line, that match a regular expression. Returns them as
/// AC_read_text_in_region does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct FindPattern {
    /// As in Python, but without look-around and back-references.
    pattern: String,
    #[serde(default = "english")]
    lang: String,
    region: Option<Area>,
    #[serde(default = "fair")]
    min_confidence: f64,
    /// Python's: 2 ignores case, and 64 ignores spaces in the pattern.
    #[serde(default)]
    flags: u32,
}

impl Command for FindPattern {
    const NAME: &str = "AC_find_text_regex";
    const PERMISSION: Option<Permission> = Some(Permission::View);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let mut builder = RegexBuilder::new(&self.pattern);
        let pattern = builder
            .case_insensitive(self.flags & 2 != 0)
            .ignore_whitespace(self.flags & 64 != 0)
            .build();
        let pattern = pattern.map_err(|cause| {
            Stop::Failed(format!(
                "the pattern cannot be used ({}); correct it",
                cause.to_string().lines().last().unwrap_or("")
            ))
        })?;

        let mut found = Vec::new();
        for line in ocr::read(context, region(self.region), &self.lang, self.min_confidence)? {
            let mut runs: Vec<Words> = pattern
                .find_iter(&line.text(" "))
                .filter_map(|it| Some(line.at(it.range(), " ")?.0))
                .collect();
            // A pattern with anchors is meant for single words.
            let is_new = |word: &&Words| runs.iter().all(|run| run.area.union(word.area) != run.area);
            let words: Vec<Words> = line
                .0
                .iter()
                .filter(|it| pattern.is_match(&it.text))
                .filter(is_new)
                .cloned()
                .collect();

            runs.extend(words);
            runs.sort_by_key(|run| run.area.x);
            runs.dedup();
            found.extend(runs.iter().map(to_json));
        }

        Ok(found.into())
    }
}
