//! The commands that find files by name, by a line in them, or by having the same content.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use farhand_actions::Stop;
use farhand_pack::types::{Integer, Text, default_true};
use farhand_pack::{Call, Disk, fail};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::checksums::Algorithm;
use crate::tree::{list_tree, name_matcher};
use crate::{FILES, Pack, State};

const MAX_FOUND: usize = 100_000;
/// The limit on the lines that one search returns.
const MAX_RESULT_BYTES: usize = 16 << 20;
/// A longer line is searched in pieces.
const MAX_LINE_BYTES: u64 = 16 << 20;

pub fn register(pack: &mut Pack) {
    pack.add("FA_fast_find", FILES, find)
        .add("FA_grep", FILES, grep)
        .add("FA_find_duplicates", FILES, duplicates);
}

/// Enters the folder at `root`, so that the paths within it are shown with their links resolved.
fn enter(call: &Call, root: &Path) -> Result<Disk, Stop> {
    let disk = call.disk()?;
    disk.enter(&disk.resolve(root)?)
}

/// Turns a failure into `None` if the step skips what is unreadable, and otherwise adds that option as a remedy.
fn unless_skipped<T>(result: Result<T, Stop>, skip_unreadable: bool) -> Result<Option<T>, Stop> {
    match result {
        Err(Stop::Failed(_)) if skip_unreadable => Ok(None),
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

fn find(args: Find, call: &Call, _: &State) -> Result<Value, Stop> {
    let folder = enter(call, &args.root)?;
    let matches = name_matcher(args.pattern.as_deref())?;
    let mut paths = Vec::new();
    for entry in folder.walk() {
        call.check()?;
        if args.limit.is_some_and(|limit| paths.len() >= limit.count()) {
            break;
        }
        if paths.len() > MAX_FOUND {
            fail!("more than {MAX_FOUND} fit; narrow the pattern, or give a `limit`");
        }

        let Some(entry) = unless_skipped(entry, args.skip_unreadable)? else {
            continue;
        };
        if matches(&entry) && !(args.files_only && entry.metadata.is_dir()) {
            paths.push(folder.shown(&entry.path).display().to_string());
        }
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

/// Opens a file as UTF-8. One that has the byte order mark of UTF-16, which tools on Windows often write, is converted.
fn open_text(call: &Call, folder: &Disk, path: &Path) -> Result<Box<dyn BufRead>, Stop> {
    let mut reader = BufReader::new(call.cancellable(folder.open(path)?));
    let start = reader.fill_buf().map_err(|cause| folder.cannot("read", path, cause))?;
    match encoding_rs::Encoding::for_bom(start) {
        Some((encoding, bom_length)) if encoding == encoding_rs::UTF_8 => reader.consume(bom_length),
        Some((encoding, _)) => {
            let bytes = folder.read(path, 256 << 20)?;
            let (text, ..) = encoding.decode(&bytes);
            return Ok(Box::new(Cursor::new(text.into_owned())));
        }
        None => {}
    }

    Ok(Box::new(reader))
}

fn grep(args: Grep, call: &Call, _: &State) -> Result<Value, Stop> {
    let mut search = LineSearch::new(&args)?;
    let folder = call.disk()?.enter(&args.root)?;
    let matches_name = name_matcher(args.glob.as_deref())?;

    for entry in folder.walk() {
        call.check()?;
        if let Some(entry) = unless_skipped(entry, args.skip_unreadable)?
            && entry.metadata.is_file()
            && matches_name(&entry)
            && let Some(reader) = unless_skipped(open_text(call, &folder, &entry.path), args.skip_unreadable)?
        {
            search.search_file(&folder, &entry.path, reader)?;
        }
        if search.is_full() {
            break;
        }
    }

    Ok(search.matches.into())
}

/// Collects the matching lines of one file after another.
struct LineSearch {
    pattern: regex::bytes::Regex,
    max_matches: usize,
    max_line_chars: usize,
    matches: Vec<Value>,
    /// An estimate of the memory that `matches` takes.
    result_bytes: usize,
}

impl LineSearch {
    fn new(args: &Grep) -> Result<Self, Stop> {
        let Text(text) = &args.pattern;
        if text.is_empty() {
            fail!("the pattern is empty; give some text");
        }

        let pattern = if args.regex { text.clone() } else { regex::escape(text) };
        Ok(Self {
            pattern: regex::bytes::RegexBuilder::new(&pattern)
                .case_insensitive(args.ignore_case)
                .build()?,
            max_matches: args.max_matches.count().max(1),
            max_line_chars: args.max_line_len.count(),
            matches: Vec::new(),
            result_bytes: 0,
        })
    }

    fn is_full(&self) -> bool {
        self.matches.len() >= self.max_matches
    }

    fn search_file(&mut self, folder: &Disk, path: &Path, mut reader: impl BufRead) -> Result<(), Stop> {
        let mut bytes = Vec::new();
        let mut line_number = 1;
        while !self.is_full() {
            if self.result_bytes > MAX_RESULT_BYTES {
                fail!("the lines exceed 16 MiB; lower `max_matches` or `max_line_len`");
            }

            bytes.clear();
            let read = (&mut reader).take(MAX_LINE_BYTES).read_until(b'\n', &mut bytes);
            if read.map_err(|cause| folder.cannot("read", path, cause))? == 0 {
                break;
            }

            let line = bytes
                .strip_suffix(b"\r\n")
                .or(bytes.strip_suffix(b"\n"))
                .unwrap_or(&bytes);
            if self.pattern.is_match(line) {
                self.add_match(&folder.shown(path), line_number, line);
            }
            if bytes.ends_with(b"\n") {
                line_number += 1;
            }
        }
        Ok(())
    }

    fn add_match(&mut self, path: &Path, line_number: u64, line: &[u8]) {
        let mut text = String::from_utf8_lossy(line).into_owned();
        if let Some((end, _)) = text.char_indices().nth(self.max_line_chars) {
            text = format!("{}…", &text[..end]);
        }

        self.result_bytes += text.len() + 200;
        self.matches
            .push(json!({"path": path.display().to_string(), "line": line_number, "text": text}));
    }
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

fn duplicates(args: Duplicates, call: &Call, _: &State) -> Result<Value, Stop> {
    let folder = enter(call, &args.root)?;
    let mut by_size = BTreeMap::<u64, Vec<PathBuf>>::new();
    for entry in list_tree(call, &folder)? {
        let size = entry.metadata.len();
        if entry.metadata.is_file() && size >= args.min_size.count() as u64 {
            by_size.entry(size).or_default().push(entry.path);
        }
    }

    // Regroups files by the checksum of their first `length` bytes, and keeps only the groups of two or more.
    let regroup = |groups: Vec<Vec<PathBuf>>, length: u64| -> Result<Vec<Vec<PathBuf>>, Stop> {
        let mut by_checksum = BTreeMap::<String, Vec<PathBuf>>::new();
        for path in groups.into_iter().filter(|group| group.len() > 1).flatten() {
            let checksum = args.algorithm.of_file_start(call, &folder, &path, length)?;
            by_checksum.entry(checksum).or_default().push(path);
        }
        Ok(by_checksum.into_values().filter(|group| group.len() > 1).collect())
    };

    let sample_bytes = args.sample_bytes.count() as u64;
    let mut duplicates: Vec<Value> = Vec::new();
    for (size, paths) in by_size.into_iter().rev() {
        let mut groups = regroup(vec![paths], sample_bytes)?;
        if size > sample_bytes {
            groups = regroup(groups, u64::MAX)?;
        }

        groups.sort();
        for group in groups {
            duplicates.push(
                group
                    .iter()
                    .map(|path| folder.shown(path).display().to_string())
                    .collect(),
            );
        }
    }
    Ok(duplicates.into())
}
