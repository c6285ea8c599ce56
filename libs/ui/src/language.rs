//! The languages of the windows, and their catalogues.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::path::Path;

/// A language that the windows speak. All but English are model-translated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Language {
    #[default]
    English,
    TraditionalChinese,
    SimplifiedChinese,
    Japanese,
}

impl Language {
    /// In the order of a [`Catalogue`]'s columns.
    pub const ALL: [Self; 4] = [
        Self::English,
        Self::TraditionalChinese,
        Self::SimplifiedChinese,
        Self::Japanese,
    ];

    /// That of `FARHAND_LANG`, or else the one that the user has `saved`, or else the locale's, or else English.
    pub fn of_user(saved: Option<Self>) -> Self {
        let given = std::env::var("FARHAND_LANG")
            .ok()
            .filter(|tag| !tag.is_empty())
            .map(|tag| {
                Self::parse(&tag).unwrap_or_else(|| {
                    log::warn!("FARHAND_LANG names no language that Farhand has; use en, zh-TW, zh-CN or ja");
                    Self::English
                })
            });

        given
            .or(saved)
            .or_else(|| sys_locale::get_locales().find_map(|tag| Self::parse(&tag)))
            .unwrap_or_default()
    }

    /// Reads a language tag or the name of a locale, as in `zh-Hant` or `ja_JP.UTF-8`.
    pub fn parse(tag: &str) -> Option<Self> {
        let tag = tag.trim().to_ascii_lowercase();
        let parts: Vec<&str> = tag.split(['-', '_', '.', '@']).collect();
        match parts[..] {
            ["en" | "c" | "posix", ..] => Some(Self::English),
            ["ja", ..] => Some(Self::Japanese),
            ["zh", "hant" | "tw" | "hk" | "mo", ..] => Some(Self::TraditionalChinese),
            ["zh", ..] => Some(Self::SimplifiedChinese),
            _ => None,
        }
    }

    /// What [`Self::parse`] reads back.
    pub fn tag(self) -> &'static str {
        ["en", "zh-TW", "zh-CN", "ja"][self as usize]
    }

    /// What it calls itself.
    pub fn name(self) -> &'static str {
        ["English", "繁體中文", "简体中文", "日本語"][self as usize]
    }

    /// Whether this machine has a font for it. Finding out takes a search of them all.
    pub fn is_legible(self) -> bool {
        self == Self::English || crate::fonts::has_font(self)
    }

    /// Itself, or English if it would be drawn as empty boxes.
    pub fn or_legible(self) -> Self {
        if self.is_legible() {
            return self;
        }

        log::warn!(
            "no font has the script of {}, so English is used; install one (Debian: fonts-noto-cjk)",
            self.tag()
        );
        Self::English
    }
}

/// A program's phrases, each in the languages of [`Language::ALL`]. A `{name}` is a placeholder.
pub type Catalogue = &'static [[&'static str; 4]];

/// Puts a program's English into one language.
#[derive(Clone, Copy)]
pub struct Translator {
    catalogue: Catalogue,
    /// The language that it speaks.
    pub language: Language,
}

/// Marks a literal that is translated elsewhere, for [`catalogue_problems`] to find.
pub const fn phrase(english: &'static str) -> &'static str {
    english
}

impl Translator {
    /// One that speaks `language`.
    pub fn new(catalogue: Catalogue, language: Language) -> Self {
        Self { catalogue, language }
    }

    /// What the catalogue lacks stays English.
    pub fn say(self, english: &'static str) -> &'static str {
        self.catalogue
            .iter()
            .find(|row| row[0] == english)
            .map_or(english, |row| row[self.language as usize])
    }

    /// The same, with its placeholders filled. Braces in a value stay as they are.
    pub fn fill(self, english: &'static str, values: &[(&str, &dyn Display)]) -> String {
        let mut pieces = self.say(english).split('{');
        let first = pieces.next().unwrap_or_default().to_owned();
        pieces.fold(first, |text, piece| {
            let known = |(name, rest)| Some((values.iter().find(|value| value.0 == name)?.1, rest));
            match piece.split_once('}').and_then(known) {
                Some((value, rest)) => format!("{text}{value}{rest}"),
                None => format!("{text}{{{piece}"),
            }
        })
    }
}

/// What is wrong with a catalogue, for a test to assert that nothing is. The Rust files under `sources` must use just
/// its phrases, as literals right inside `say(`, `fill(` or `phrase(`.
pub fn catalogue_problems(catalogue: Catalogue, sources: &Path) -> Vec<String> {
    let placeholders = |text: &'static str| -> BTreeSet<&str> {
        text.split('{')
            .skip(1)
            .filter_map(|piece| Some(piece.split_once('}')?.0))
            .collect()
    };

    let used = phrases_under(sources);
    let mut known = BTreeSet::new();
    let mut faults = Vec::new();
    for row @ [english, ..] in catalogue {
        let checks = [
            (!known.insert(*english), "twice"),
            (!used.contains(*english), "unused"),
            (row.iter().any(|text| text.is_empty()), "untranslated"),
            (
                row.iter().any(|text| placeholders(text) != placeholders(english)),
                "other placeholders",
            ),
        ];

        faults.extend(
            checks
                .into_iter()
                .filter(|check| check.0)
                .map(|(_, fault)| format!("{fault}: {english}")),
        );
    }

    faults.extend(
        used.iter()
            .filter(|it| !known.contains(it.as_str()))
            .map(|it| format!("missing: {it}")),
    );
    faults
}

fn phrases_under(path: &Path) -> BTreeSet<String> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries
            .flatten()
            .flat_map(|entry| phrases_under(&entry.path()))
            .collect(),
        Err(_) if path.extension().is_some_and(|it| it == "rs") => {
            phrases_in(&std::fs::read_to_string(path).unwrap_or_default())
        }
        Err(_) => BTreeSet::new(),
    }
}

fn phrases_in(source: &str) -> BTreeSet<String> {
    let literal = |after: &str| {
        let mut rest = after.trim_start().strip_prefix('"')?.chars();
        let mut text = String::new();
        loop {
            match rest.next()? {
                '"' => return Some(text),
                '\\' => match rest.next()? {
                    '\n' => rest = rest.as_str().trim_start().chars(),
                    'n' => text.push('\n'),
                    other => text.push(other),
                },
                other => text.push(other),
            }
        }
    };

    [".say(", ".fill(", "phrase("]
        .into_iter()
        .flat_map(|call| source.split(call).skip(1))
        .filter_map(literal)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::Language::*;
    use super::*;

    #[test]
    fn tags_and_locales_name_a_language() {
        let cases = [
            ("zh_TW.UTF-8", Some(TraditionalChinese)),
            ("zh-Hant-CN", Some(TraditionalChinese)),
            ("zh-HK", Some(TraditionalChinese)),
            ("zh-Hans-HK", Some(SimplifiedChinese)),
            ("zh", Some(SimplifiedChinese)),
            ("JA_jp", Some(Japanese)),
            ("C.UTF-8", Some(English)),
            ("jam", None),
            ("", None),
        ];

        cases
            .into_iter()
            .for_each(|(tag, language)| assert_eq!(Language::parse(tag), language, "{tag}"));

        Language::ALL
            .into_iter()
            .for_each(|language| assert_eq!(Language::parse(language.tag()), Some(language)));
    }

    #[test]
    fn a_value_is_never_taken_for_a_placeholder() {
        let japanese = Translator::new(&[["{a} of {b}", "", "", "{b} の {a}"]], Japanese);
        assert_eq!(
            japanese.fill("{a} of {b}", &[("a", &"{b}"), ("b", &"{a}")]),
            "{a} の {b}"
        );
        assert_eq!(japanese.fill("{unknown} {", &[]), "{unknown} {");
    }

    #[test]
    fn the_faults_of_a_catalogue_are_found() {
        let folder = tempfile::tempdir().unwrap();
        let source = "tr.say(\"A \\\"b\\\"\"); tr.fill(\n  \"{n} c \\\n  d\", &[]); phrase(\"E\"); it.fill(RED)";
        std::fs::write(folder.path().join("code.rs"), source).unwrap();

        let catalogue = &[
            ["A \"b\"", "a", "", "a"],
            ["{n} c d", "{n}", "{m}", "{n}"],
            ["F"; 4],
            ["F"; 4],
        ];

        assert_eq!(
            catalogue_problems(catalogue, folder.path()),
            [
                "untranslated: A \"b\"",
                "other placeholders: {n} c d",
                "unused: F",
                "twice: F",
                "unused: F",
                "missing: E"
            ]
        );
    }
}
