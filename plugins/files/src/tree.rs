//! Lists and filters what is below a folder, for the commands that work on whole trees.

use std::path::PathBuf;

use farhand_actions::Stop;
use farhand_pack::{Call, DirEntry, Disk, fail};

const MAX_ENTRIES: usize = 1_000_000;

/// Lists all that is below a folder. Commands do so before they change anything, so that they never meet their output.
pub fn list_tree(call: &Call, folder: &Disk) -> Result<Vec<DirEntry>, Stop> {
    let mut entries = Vec::new();
    for entry in folder.walk() {
        call.check()?;
        entries.push(entry?);
        if entries.len() > MAX_ENTRIES {
            fail!(
                "{} has more than {MAX_ENTRIES} entries; take its folders one by one",
                folder.shown("".as_ref()).display()
            );
        }
    }
    Ok(entries)
}

/// Lists the regular files below a folder: all of them, or those with `extension`.
pub fn files_with_extension(call: &Call, folder: &Disk, extension: Option<&str>) -> Result<Vec<PathBuf>, Stop> {
    let suffix = match extension {
        Some(extension) => format!(".{}", extension.trim_start_matches('.')),
        None => String::new(),
    };

    let mut entries = list_tree(call, folder)?;
    entries.retain(|entry| entry.metadata.is_file() && entry.name().ends_with(&suffix));
    Ok(entries.into_iter().map(|entry| entry.path).collect())
}

/// Returns a test of an entry's name against a glob such as `*.log`. A glob with a slash is tested against the path.
pub fn name_matcher(pattern: Option<&str>) -> Result<impl Fn(&DirEntry) -> bool + use<>, Stop> {
    let text = pattern.unwrap_or("*");
    let pattern = match glob::Pattern::new(text) {
        Ok(pattern) => pattern,
        Err(cause) => fail!("`{text}` is no pattern ({}); write it as in *.log", cause.msg),
    };
    let options = glob::MatchOptions {
        case_sensitive: !cfg!(windows),
        ..glob::MatchOptions::new()
    };

    Ok(move |entry: &DirEntry| {
        if pattern.as_str().contains('/') {
            pattern.matches_with(&entry.name(), options)
        } else {
            pattern.matches_with(&entry.path.file_name().unwrap_or_default().to_string_lossy(), options)
        }
    })
}
