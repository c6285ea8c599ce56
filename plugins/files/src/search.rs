//! Finds files by name, by a line in them, or by having the same content.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use farhand_actions::Stop;
use farhand_pack::types::{Integer, Text, default_true};
use farhand_pack::{Call, DirEntry, Disk, fail};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::checksums::Algorithm;
use crate::copying::contents;
use crate::{FILES, Pack, State};

const MAX_FOUND: usize = 100_000;
/// A longer line is searched in pieces.
const MAX_LINE: u64 = 16 << 20;

pub fn register(pack: &mut Pack) {
    pack.add("FA_fast_find", FILES, find)
        .add("FA_grep", FILES, grep)
        .add("FA_find_duplicates", FILES, duplicates);
}

/// Tests the name of a file against a pattern as in `*.log`; or its path, if the pattern has a slash.
pub fn name_test(pattern: Option<&str>) -> Result<impl Fn(&DirEntry) -> bool + use<>, Stop> {
    let text = pattern.unwrap_or("*");
    let pattern = glob::Pattern::new(text)
        .map_err(|cause| Stop::Failed(format!("`{text}` is no pattern ({}); write it as in *.log", cause.msg)))?;
    let options = glob::MatchOptions {
        case_sensitive: !cfg!(windows),
        ..glob::MatchOptions::new()
    };
    Ok(move |it: &DirEntry| match pattern.as_str().contains('/') {
        true => pattern.matches_with(&it.name(), options),
        false => pattern.matches_with(&it.path.file_name().unwrap_or_default().to_string_lossy(), options),
    })
}

/// A folder whose paths are shown whole.
fn enter(call: &Call, root: &Path) -> Result<Disk, Stop> {
    let disk = call.disk()?;
    disk.enter(&disk.resolve(root)?)
}

fn unless_skipped<T>(result: Result<T, Stop>, skips: bool) -> Result<Option<T>, Stop> {
    match result {
        Err(Stop::Failed(_)) if skips => Ok(None),
        Err(Stop::Failed(reason)) => fail!("{reason}, or set `skip_unreadable`"),
        other => other.map(Some),
    }
}

/// Returns the paths below a folder whose names fit a pattern such as `*.log`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Find {
    root: PathBuf,
    pattern: Option<String>,
    limit: Option<Integer>,
    #[serde(default = "default_true")]
    files_only: bool,
    /// Accepted for the sake of existing plans; no index is used, as it may be out of date.
    #[serde(rename = "use_index")]
    _use_index: Option<bool>,
    #[serde(default)]
    skip_unreadable: bool,
}

fn find(it: Find, call: &Call, _: &State) -> Result<Value, Stop> {
    let folder = enter(call, &it.root)?;
    let fits = name_test(it.pattern.as_deref())?;
    let mut paths = Vec::new();
    for entry in folder.walk() {
        call.check()?;
        match paths.len() {
            count if it.limit.is_some_and(|limit| count >= limit.count()) => break,
            count if count > MAX_FOUND => fail!("more than {MAX_FOUND} fit; narrow the pattern, or give a `limit`"),
            _ => {}
        }

        let entry = unless_skipped(entry, it.skip_unreadable)?
            .filter(|found| fits(found) && !(it.files_only && found.metadata.is_dir()));
        paths.extend(entry.map(|found| folder.shown(&found.path).display().to_string()));
    }

    Ok(paths.into())
}

/// Search the text of the files below a folder. Returns `{path, line, text}` for each line that fits.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Grep {
    root: PathBuf,
    pattern: Text,
    /// Only files whose names fit this.
    glob: Option<String>,
    #[serde(default)]
    regex: bool,
    #[serde(default)]
    ignore_case: bool,
    #[serde(default = "Integer::of::<1000>")]
    max_matches: Integer,
    #[serde(default = "Integer::of::<4096>")]
    max_line_len: Integer,
    #[serde(default)]
    skip_unreadable: bool,
}

/// The text of a file as UTF-8. Windows' tools often write UTF-16.
fn open_text(call: &Call, folder: &Disk, path: &Path) -> Result<Box<dyn BufRead>, Stop> {
    let mut reader = BufReader::new(call.cancellable(folder.open(path)?));
    match encoding_rs::Encoding::for_bom(reader.fill_buf().map_err(|cause| folder.cannot("read", path, cause))?) {
        Some((encoding, length)) if encoding == encoding_rs::UTF_8 => reader.consume(length),
        Some((encoding, _)) => {
            return Ok(Box::new(Cursor::new(
                encoding.decode(&folder.read(path, 256 << 20)?).0.into_owned(),
            )));
        }
        None => {}
    }

    Ok(Box::new(reader))
}

fn grep(it: Grep, call: &Call, _: &State) -> Result<Value, Stop> {
    if it.pattern.0.is_empty() {
        fail!("the pattern is empty; give some text");
    }

    let pattern = if it.regex {
        it.pattern.0
    } else {
        regex::escape(&it.pattern.0)
    };
    let pattern = regex::bytes::RegexBuilder::new(&pattern)
        .case_insensitive(it.ignore_case)
        .build()?;
    let folder = call.disk()?.enter(&it.root)?;
    let fits = name_test(it.glob.as_deref())?;
    let mut matches = Vec::new();
    let mut weight = 0;
    let mut bytes = Vec::new();
    for entry in folder.walk() {
        let entry = unless_skipped(call.check().and(entry), it.skip_unreadable)?;
        let Some(DirEntry { path, .. }) = entry.filter(|found| found.metadata.is_file() && fits(found)) else {
            continue;
        };

        let Some(mut reader) = unless_skipped(open_text(call, &folder, &path), it.skip_unreadable)? else {
            continue;
        };

        let mut number = 1;
        while (&mut reader)
            .take(MAX_LINE)
            .read_until(b'\n', &mut bytes)
            .map_err(|it| folder.cannot("read", &path, it))?
            > 0
        {
            let line = bytes
                .strip_suffix(b"\n")
                .map_or(&bytes[..], |line| line.strip_suffix(b"\r").unwrap_or(line));
            if pattern.is_match(line) {
                let mut text = String::from_utf8_lossy(line).into_owned();
                if let Some((end, _)) = text.char_indices().nth(it.max_line_len.count()) {
                    text = format!("{}…", &text[..end]);
                }
                weight += text.len() + 200;
                matches.push(json!({"path": folder.shown(&path).display().to_string(), "line": number, "text": text}));
            }

            if matches.len() >= it.max_matches.count().max(1) {
                return Ok(matches.into());
            } else if weight > MAX_LINE as usize {
                fail!("the lines exceed 16 MiB; lower `max_matches` or `max_line_len`");
            }

            number += u64::from(bytes.ends_with(b"\n"));
            bytes.clear();
        }
    }

    Ok(matches.into())
}

/// Returns the files below a folder that have the same content, as lists of paths, the largest first.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Duplicates {
    root: PathBuf,
    #[serde(default = "Integer::of::<1>")]
    min_size: Integer,
    /// So many bytes are compared before the whole is.
    #[serde(default = "Integer::of::<65536>")]
    sample_bytes: Integer,
    #[serde(default)]
    algorithm: Algorithm,
}

fn duplicates(it: Duplicates, call: &Call, _: &State) -> Result<Value, Stop> {
    let folder = enter(call, &it.root)?;
    let sample = it.sample_bytes.count() as u64;
    let is_meant = |found: &DirEntry| found.metadata.is_file() && found.metadata.len() >= it.min_size.count() as u64;
    let mut by_size = BTreeMap::<_, Vec<_>>::new();
    for found in contents(call, &folder)?.into_iter().filter(is_meant) {
        by_size.entry(found.metadata.len()).or_default().push(found.path);
    }

    let split = |groups: Vec<Vec<PathBuf>>, length| {
        let mut parts = BTreeMap::<_, Vec<_>>::new();
        for path in groups.into_iter().filter(|group| group.len() > 1).flatten() {
            parts
                .entry(it.algorithm.of_file(call, &folder, &path, length)?)
                .or_default()
                .push(path);
        }

        Ok::<_, Stop>(parts.into_values().filter(|group| group.len() > 1).collect::<Vec<_>>())
    };

    let mut all = Vec::new();
    for (size, paths) in by_size.into_iter().rev() {
        let alike = split(vec![paths], sample)?;
        let mut same = if size > sample { split(alike, u64::MAX)? } else { alike };
        same.sort();
        all.extend(same.iter().map(|group| {
            group
                .iter()
                .map(|path| folder.shown(path).display().to_string())
                .collect::<Value>()
        }));
    }
    Ok(all.into())
}
