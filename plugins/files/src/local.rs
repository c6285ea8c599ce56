//! Makes, renames and removes files and folders.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use farhand_actions::Stop;
use farhand_pack::types::Text;
use farhand_pack::{Call, Disk, fail, rows};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::copying::{copy_tree, with_ending};
use crate::{FILES, Pack, State};

pub fn register(pack: &mut Pack) {
    pack.add("FA_create_file", FILES, create_file)
        .add("FA_remove_file", FILES, remove_file);
    pack.add("FA_create_dir", FILES, create_dir)
        .add("FA_remove_dir_tree", FILES, remove_tree);
    pack.add("FA_rename_file", FILES, rename_files)
        .add("FA_rename_dir", FILES, rename_dir);
    pack.add("FA_copy_all_file_to_dir", FILES, move_into);
}

/// Write a text file, in place of any that is there.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CreateFile {
    file_path: PathBuf,
    #[serde(default)]
    #[schemars(extend("x-verbatim" = true))]
    content: Text,
    /// UTF-8 if it is not given.
    encoding: Option<String>,
}

fn create_file(it: CreateFile, call: &Call, _: &State) -> Result<Value, Stop> {
    call.disk()?.save(
        &it.file_path,
        &encode(&it.content.0, it.encoding.as_deref().unwrap_or("utf-8"))?,
    )?;
    Ok(Value::Null)
}

/// Encodings have the names that Python gives them.
pub fn encode(text: &str, encoding: &str) -> Result<Vec<u8>, Stop> {
    let marked = || format!("\u{feff}{text}");
    let bytes = match encoding.to_lowercase().replace(['-', '_'], "").as_str() {
        "utf8sig" => Some(marked().into()),
        "utf16" => Some(marked().encode_utf16().flat_map(u16::to_le_bytes).collect()),
        "utf16le" => Some(text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        "utf16be" => Some(text.encode_utf16().flat_map(u16::to_be_bytes).collect()),
        "ascii" | "usascii" => text.is_ascii().then(|| text.into()),
        "latin1" | "iso88591" => text.chars().map(|c| u8::try_from(c).ok()).collect(),
        _ => {
            let (bytes, _, has_gaps) = rows::encoding_named(encoding).map_err(Stop::Failed)?.encode(text);
            (!has_gaps).then(|| bytes.into())
        }
    };

    bytes.ok_or_else(|| Stop::Failed(format!("the text has a character that {encoding} lacks; use utf-8")))
}

/// Remove a file or a link. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RemoveFile {
    file_path: PathBuf,
}

fn remove_file(it: RemoveFile, call: &Call, _: &State) -> Result<Value, Stop> {
    call.disk()?.remove(&it.file_path).map(|()| true.into())
}

/// Make a folder and those around it, unless it is there. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CreateDir {
    dir_path: PathBuf,
}

fn create_dir(it: CreateDir, call: &Call, _: &State) -> Result<Value, Stop> {
    call.disk()?.create_folder(&it.dir_path).map(|_| true.into())
}

/// Remove a folder with all that is in it. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RemoveTree {
    dir_path: PathBuf,
}

fn remove_tree(it: RemoveTree, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    disk.enter(&it.dir_path)?;
    disk.remove_tree(&it.dir_path).map(|()| true.into())
}

/// Rename every file below a folder to `NAME_0`, `NAME_1` and so on, each with its ending. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RenameFiles {
    /// A folder.
    origin_file_path: PathBuf,
    target_name: Text,
    /// Only files with this ending.
    file_extension: Option<String>,
}

fn rename_files(it: RenameFiles, call: &Call, _: &State) -> Result<Value, Stop> {
    let folder = call.disk()?.enter(&it.origin_file_path)?;
    let stem = it.target_name.0;
    if stem.contains(['/', '\\']) {
        fail!("`{stem}` has a slash; give a plain name");
    }

    let old = with_ending(call, &folder, it.file_extension.as_deref())?;
    let renamed = |(index, path): (usize, &PathBuf)| {
        let ending = path
            .extension()
            .map_or(String::new(), |it| format!(".{}", it.display()));
        path.with_file_name(format!("{stem}_{index}{ending}"))
    };

    let new: Vec<_> = old.iter().enumerate().map(renamed).collect();
    let ours: BTreeSet<_> = old.iter().collect();
    for path in new.iter().filter(|path| !ours.contains(path)) {
        if folder.own_metadata(path)?.is_some() {
            fail!(
                "{} is in the way; move it, or choose another name",
                folder.shown(path).display()
            );
        }
    }

    // One that has another's new name steps aside first.
    let taken: BTreeSet<_> = new.iter().collect();
    let step_aside = |path: &PathBuf| {
        let aside = if taken.contains(path) {
            path.with_added_extension(format!("{}.renaming", std::process::id()))
        } else {
            return Ok(path.clone());
        };
        folder.rename(path, &aside).map(|_| aside)
    };

    let old = old.iter().map(step_aside).collect::<Result<Vec<_>, _>>()?;
    old.iter()
        .zip(&new)
        .try_for_each(|(old, new)| folder.rename(old, new).map(drop))
        .map(|()| true.into())
}

/// Rename or move a folder. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RenameDir {
    origin_dir_path: PathBuf,
    target_dir: PathBuf,
}

fn rename_dir(it: RenameDir, call: &Call, _: &State) -> Result<Value, Stop> {
    move_folder(call, &call.disk()?, &it.origin_dir_path, &it.target_dir)
}

/// Move a folder into another; despite the name, nothing stays behind. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct MoveInto {
    #[schemars(extend("x-alias" = "source_dir"))]
    dir_path: PathBuf,
    #[schemars(extend("x-alias" = "target_dir"))]
    target_dir_path: PathBuf,
}

fn move_into(it: MoveInto, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    disk.enter(&it.target_dir_path)?;
    move_folder(
        call,
        &disk,
        &it.dir_path,
        &it.target_dir_path.join(it.dir_path.file_name().unwrap_or_default()),
    )
}

fn move_folder(call: &Call, disk: &Disk, from: &Path, to: &Path) -> Result<Value, Stop> {
    disk.enter(from)?;
    if disk.own_metadata(to)?.is_some() && !disk.list(to).is_ok_and(|within| within.is_empty()) {
        fail!("{} is there already; remove it, or choose another name", to.display());
    }

    if !disk.rename(from, to)? {
        copy_tree(call, disk, from, to)?;
        disk.remove_tree(from)?;
    }
    Ok(true.into())
}
