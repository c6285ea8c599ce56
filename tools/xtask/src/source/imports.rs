//! Finds which modules of a crate import which.

use std::collections::HashMap;

use super::SourceFile;
use super::tokens::{Token, after_group, is_word_character, reads, tokenize};

/// A module's path from the crate's root, which is the empty path.
pub type ModulePath = Vec<String>;

/// One place where a module names an item of another.
#[derive(Debug)]
pub struct Import {
    pub from: ModulePath,
    /// The module that defines the item. Re-exports have been followed.
    pub to: ModulePath,
    /// The file and the line.
    pub place: String,
}

/// A path as the source has it, and the name that it brings into scope if it stands in a `use`.
struct WrittenPath {
    segments: Vec<String>,
    name: String,
    line: usize,
}

/// The imports between the files of one crate. Tests may import anything, and are left out.
pub fn find(files: &[SourceFile]) -> Vec<Import> {
    let mut resolver = Resolver::default();
    for file in files {
        resolver.names.entry(file.module.clone()).or_default();
    }

    let mut mentions = Vec::new();
    for file in files.iter().filter(|file| !file.is_test()) {
        for (path, is_use) in written_paths(&without_tests(tokenize(&file.text))) {
            if is_use {
                let names = resolver.names.entry(file.module.clone()).or_default();
                names.insert(path.name.clone(), path.segments.clone());
            }
            mentions.push((file, path));
        }
    }

    let mut imports = Vec::new();
    for (file, path) in mentions {
        if let Some(to) = resolver.resolve(&file.module, &path.segments, 0) {
            imports.push(Import {
                from: file.module.clone(),
                to,
                place: format!("{}:{}", file.path, path.line),
            });
        }
    }
    imports
}

#[derive(Default)]
struct Resolver {
    /// For each module, the path behind each name that it has imported.
    names: HashMap<ModulePath, HashMap<String, Vec<String>>>,
}

impl Resolver {
    /// `use name::name;` leads to itself, so the chain of re-exports needs an end.
    const MAX_REEXPORTS: usize = 8;

    /// The module that defines what `segments` name, as seen from `start`. `None` for an item of another crate.
    fn resolve(&self, start: &[String], segments: &[String], depth: usize) -> Option<ModulePath> {
        let mut module = start.to_vec();

        for (index, segment) in segments.iter().enumerate() {
            let child = [&module[..], std::slice::from_ref(segment)].concat();
            match segment.as_str() {
                "crate" => module.clear(),
                "super" => module.truncate(module.len().saturating_sub(1)),
                "self" => {}
                _ if self.names.contains_key(&child) => module = child,
                _ => {
                    let Some(source) = self.names[&module].get(segment) else {
                        return (index > 0).then_some(module);
                    };
                    if depth == Self::MAX_REEXPORTS {
                        return None;
                    }
                    let whole = [&source[..], &segments[index + 1..]].concat();
                    return self.resolve(&module, &whole, depth + 1);
                }
            }
        }
        Some(module)
    }
}

/// Removes each item that is marked `#[cfg(test)]`.
fn without_tests(tokens: Vec<Token<'_>>) -> Vec<Token<'_>> {
    let mut kept = Vec::new();
    let mut index = 0;

    while index < tokens.len() {
        if !reads(&tokens, index, &["#", "[", "cfg", "(", "test", ")", "]"]) {
            kept.push(tokens[index]);
            index += 1;
            continue;
        }
        let end = (index..tokens.len()).find(|&at| matches!(tokens[at].text, "{" | ";"));
        index = after_group(&tokens, end.unwrap_or(tokens.len()));
    }
    kept
}

/// Every path of more than one segment, and whether it stands in a `use`.
fn written_paths(tokens: &[Token]) -> Vec<(WrittenPath, bool)> {
    let mut found = Vec::new();
    let mut index = 0;

    while index < tokens.len() {
        let is_use = tokens[index].text == "use";
        let is_path = is_word(tokens[index].text) && reads(tokens, index + 1, &["::"]);
        if !is_use && !is_path {
            index += 1;
            continue;
        }

        let mut paths = Vec::new();
        index = read_tree(tokens, index + usize::from(is_use), Vec::new(), &mut paths);
        found.extend(paths.into_iter().map(|path| (path, is_use)));
    }
    found
}

/// Reads `a::b`, `a::b as c` or `a::{…}` at `index`, and returns the index after it.
fn read_tree(tokens: &[Token], mut index: usize, mut segments: Vec<String>, paths: &mut Vec<WrittenPath>) -> usize {
    let Some(&Token { line, .. }) = tokens.get(index) else {
        return index;
    };

    while let Some(token) = tokens.get(index) {
        if token.text == "{" {
            let end = after_group(tokens, index);
            index += 1;
            while index + 1 < end {
                // The comma after each branch is skipped too.
                index = read_tree(tokens, index, segments.clone(), paths) + 1;
            }
            return end;
        }

        index += 1;
        if is_word(token.text) && token.text != "self" {
            segments.push(token.text.to_owned());
        }
        if !reads(tokens, index, &["::"]) {
            break;
        }
        index += 1;
    }

    let mut name = segments.last().cloned().unwrap_or_default();
    if let [keyword, alias, ..] = &tokens[index..]
        && keyword.text == "as"
    {
        name = alias.text.to_owned();
        index += 2;
    }
    paths.push(WrittenPath { segments, name, line });
    index
}

fn is_word(text: &str) -> bool {
    text.starts_with(is_word_character)
}
