//! Checks a program's catalogue against its source code, for that program's tests.

use std::collections::BTreeSet;
use std::path::Path;

use crate::Catalogue;

/// Lists what is wrong with a catalogue, so that a test can assert that nothing is. The Rust files under `sources` must
/// use exactly its phrases, as literals right inside `say(`, `fill(` or `phrase(`.
pub fn catalogue_problems(catalogue: Catalogue, sources: &Path) -> Vec<String> {
    let used = phrases_under(sources);
    let mut known = BTreeSet::new();
    let mut problems = Vec::new();

    for row @ [english, ..] in catalogue {
        if !known.insert(*english) {
            problems.push(format!("twice: {english}"));
        }
        if !used.contains(*english) {
            problems.push(format!("unused: {english}"));
        }
        if row.iter().any(|text| text.is_empty()) {
            problems.push(format!("untranslated: {english}"));
        }
        if row.iter().any(|text| placeholders(text) != placeholders(english)) {
            problems.push(format!("other placeholders: {english}"));
        }
    }

    for phrase in &used {
        if !known.contains(phrase.as_str()) {
            problems.push(format!("missing: {phrase}"));
        }
    }
    problems
}

fn placeholders(text: &str) -> BTreeSet<&str> {
    let after_braces = text.split('{').skip(1);
    after_braces
        .filter_map(|piece| Some(piece.split_once('}')?.0))
        .collect()
}

/// The phrases in a Rust file, or in all those under a folder.
fn phrases_under(path: &Path) -> BTreeSet<String> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries
            .flatten()
            .flat_map(|entry| phrases_under(&entry.path()))
            .collect(),
        Err(_) if path.extension().is_some_and(|extension| extension == "rs") => {
            phrases_in(&std::fs::read_to_string(path).unwrap_or_default())
        }
        Err(_) => BTreeSet::new(),
    }
}

fn phrases_in(source: &str) -> BTreeSet<String> {
    let mut phrases = BTreeSet::new();
    for call in [".say(", ".fill(", "phrase("] {
        phrases.extend(source.split(call).skip(1).filter_map(leading_literal));
    }
    phrases
}

/// The value of the string literal with which `source` begins, if it does.
fn leading_literal(source: &str) -> Option<String> {
    let mut rest = source.trim_start().strip_prefix('"')?.chars();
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
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_problems_of_a_catalogue_are_found() {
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
