//! The commands that create, rename and remove files and folders on the host.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use farhand_actions::Stop;
use farhand_pack::types::Text;
use farhand_pack::{Call, Disk, fail};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::copying::copy_tree;
use crate::text_encoding::encode;
use crate::tree::files_with_extension;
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

fn create_file(args: CreateFile, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let content = encode(&args.content.0, args.encoding.as_deref().unwrap_or("utf-8"))?;
    disk.save(&args.file_path, &content)?;
    Ok(Value::Null)
}

/// Remove a file or a link. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RemoveFile {
    file_path: PathBuf,
}

fn remove_file(args: RemoveFile, call: &Call, _: &State) -> Result<Value, Stop> {
    call.disk()?.remove(&args.file_path).map(|()| true.into())
}

/// Make a folder and those around it, unless it is there. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CreateDir {
    dir_path: PathBuf,
}

fn create_dir(args: CreateDir, call: &Call, _: &State) -> Result<Value, Stop> {
    call.disk()?.create_folder(&args.dir_path).map(|_| true.into())
}

/// Remove a folder with all that is in it. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RemoveTree {
    dir_path: PathBuf,
}

fn remove_tree(args: RemoveTree, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    disk.enter(&args.dir_path)?;
    disk.remove_tree(&args.dir_path).map(|()| true.into())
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

fn rename_files(args: RenameFiles, call: &Call, _: &State) -> Result<Value, Stop> {
    let folder = call.disk()?.enter(&args.origin_file_path)?;
    let stem = args.target_name.0;
    if stem.contains(['/', '\\']) {
        fail!("`{stem}` has a slash; give a plain name");
    }

    let mut old_paths = files_with_extension(call, &folder, args.file_extension.as_deref())?;
    let mut new_paths = Vec::new();
    for (index, path) in old_paths.iter().enumerate() {
        let name = match path.extension() {
            Some(extension) => format!("{stem}_{index}.{}", extension.display()),
            None => format!("{stem}_{index}"),
        };
        new_paths.push(path.with_file_name(name));
    }

    let vacated: BTreeSet<_> = old_paths.iter().collect();
    for path in &new_paths {
        if !vacated.contains(path) && folder.own_metadata(path)?.is_some() {
            fail!(
                "{} is in the way; move it, or choose another name",
                folder.shown(path).display()
            );
        }
    }

    // A file that has one of the new names gets a temporary name first, so that it is not overwritten.
    let needed: BTreeSet<_> = new_paths.iter().collect();
    for path in &mut old_paths {
        if needed.contains(&*path) {
            let temporary = path.with_added_extension(format!("{}.renaming", std::process::id()));
            folder.rename(path, &temporary)?;
            *path = temporary;
        }
    }

    for (old, new) in old_paths.iter().zip(&new_paths) {
        folder.rename(old, new)?;
    }
    Ok(true.into())
}

/// Rename or move a folder. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RenameDir {
    origin_dir_path: PathBuf,
    target_dir: PathBuf,
}

fn rename_dir(args: RenameDir, call: &Call, _: &State) -> Result<Value, Stop> {
    move_folder(call, &call.disk()?, &args.origin_dir_path, &args.target_dir)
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

fn move_into(args: MoveInto, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    disk.enter(&args.target_dir_path)?;

    let target = args.target_dir_path.join(args.dir_path.file_name().unwrap_or_default());
    move_folder(call, &disk, &args.dir_path, &target)
}

/// Renames a folder, or copies and removes it if `to` is on another file system.
fn move_folder(call: &Call, disk: &Disk, from: &Path, to: &Path) -> Result<Value, Stop> {
    disk.enter(from)?;
    if disk.own_metadata(to)?.is_some() && !disk.list(to).is_ok_and(|entries| entries.is_empty()) {
        fail!("{} is there already; remove it, or choose another name", to.display());
    }

    if !disk.rename(from, to)? {
        copy_tree(call, disk, from, to)?;
        disk.remove_tree(from)?;
    }
    Ok(true.into())
}
