//! Lists, copies and unpacks a plugin's files, within the limits on their number and size.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

use farhand_protocol::message::{Entry, Kind};
use farhand_system::Folder;
use zip::ZipArchive;

use super::{file_error, manifest};

pub const MAX_FILES: usize = 10_000;
pub const MAX_BYTES: u64 = 512 << 20;

/// The names of what tools leave behind. They are never part of a plugin.
const IGNORED_NAMES: [&str; 4] = [".git", ".DS_Store", "__MACOSX", "__pycache__"];

/// Unpacks a zip into `target`, and returns the folder there that has the manifest.
pub fn unpack(bytes: &[u8], target: &Path) -> Result<PathBuf, String> {
    let mut zip = ZipArchive::new(Cursor::new(bytes)).map_err(unpack_error)?;
    // Folders are entries too.
    if zip.len() > 2 * MAX_FILES {
        return Err(too_large_error());
    }

    let mut bytes_left = MAX_BYTES;
    for index in 0..zip.len() {
        let mut entry = zip.by_index(index).map_err(unpack_error)?;
        let name = match entry.enclosed_name() {
            Some(name) if !entry.is_symlink() => name,
            _ => return Err("the zip has a link, or a path that leads out of it; do not trust it".to_owned()),
        };
        if entry.is_dir() || is_ignored(&name) {
            continue;
        }

        let mut file = create_with_parents(&target.join(name)).map_err(unpack_error)?;
        let size = io::copy(&mut (&mut entry).take(bytes_left + 1), &mut file).map_err(unpack_error)?;
        bytes_left = bytes_left.checked_sub(size).ok_or_else(too_large_error)?;

        let executable = entry.unix_mode().is_some_and(|mode| mode & 0o100 != 0);
        set_permissions(&file, size, executable).map_err(unpack_error)?;
    }

    find_manifest_folder(target).ok_or_else(|| {
        format!(
            "the zip has no {}; make it with `farhand-host plugin pack`",
            manifest::FILE
        )
    })
}

/// People zip a plugin's folder as often as its contents, so the manifest may be one level down.
fn find_manifest_folder(root: &Path) -> Option<PathBuf> {
    let has_manifest = |folder: &Path| manifest::find_file(folder).is_some();
    if has_manifest(root) {
        return Some(root.to_owned());
    }

    let entries = root.read_dir().ok()?.flatten();
    entries.map(|entry| entry.path()).find(|folder| has_manifest(folder))
}

fn set_permissions(file: &File, size: u64, executable: bool) -> io::Result<()> {
    let entry = Entry {
        path: Vec::new(),
        kind: Kind::File { size, executable },
        modified: (0, 0),
        private: false,
    };
    Folder::set_access(file, &entry)
}

/// Copies the files of the plugin in the folder `from`.
pub fn copy(from: &Path, to: &Path) -> Result<(), String> {
    for file in list_files(from)? {
        let source = from.join(&file);
        let target = to.join(&file);
        create_with_parents(&target).map_err(|cause| file_error("copy", &source, cause))?;
        fs::copy(&source, &target).map_err(|cause| file_error("copy", &source, cause))?;
    }
    Ok(())
}

/// Lists the files of the plugin in `folder`, relative to that.
pub fn list_files(folder: &Path) -> Result<Vec<PathBuf>, String> {
    let mut files = Vec::new();
    let mut size = 0;
    for path in walk(folder) {
        let metadata = path
            .symlink_metadata()
            .map_err(|cause| file_error("read", &path, cause))?;
        if !metadata.is_file() {
            return Err(format!(
                "{} is a link or a device; put a plain file in its place",
                path.display()
            ));
        }

        size += metadata.len();
        files.push(path.strip_prefix(folder).unwrap_or(&path).to_owned());
        if files.len() > MAX_FILES || size > MAX_BYTES {
            return Err(too_large_error());
        }
    }
    Ok(files)
}

/// Yields everything at or under `root` that is not a folder, sorted. It follows no link below `root`.
pub fn walk(root: &Path) -> impl Iterator<Item = PathBuf> {
    let mut stack = vec![(root.to_owned(), root.is_dir())];
    std::iter::from_fn(move || {
        loop {
            let (path, is_folder) = stack.pop()?;
            if !is_folder {
                return Some(path);
            }
            stack.extend(sorted_children(&path).into_iter().rev());
        }
    })
}

/// Lists the entries of `folder`, each with whether it is a folder. What cannot be read is left out.
fn sorted_children(folder: &Path) -> Vec<(PathBuf, bool)> {
    let Ok(entries) = folder.read_dir() else {
        return Vec::new();
    };

    let mut children = Vec::new();
    for entry in entries.flatten() {
        if !is_ignored(entry.file_name().as_ref()) {
            let is_folder = entry.file_type().is_ok_and(|kind| kind.is_dir());
            children.push((entry.path(), is_folder));
        }
    }
    children.sort();
    children
}

pub fn sha256(bytes: &[u8]) -> String {
    hex::encode(ring::digest::digest(&ring::digest::SHA256, bytes))
}

fn is_ignored(path: &Path) -> bool {
    path.iter()
        .any(|part| IGNORED_NAMES.iter().any(|ignored| part == *ignored))
}

fn create_with_parents(path: &Path) -> io::Result<File> {
    if let Some(parent) = path.parent() {
        fs::create_dir_all(parent)?;
    }
    File::create_new(path)
}

fn unpack_error(cause: impl Display) -> String {
    format!("the zip cannot be unpacked ({cause}); fetch or pack it again")
}

fn too_large_error() -> String {
    format!(
        "a plugin can have {MAX_FILES} files and {} MiB; take out what it does not need",
        MAX_BYTES >> 20
    )
}
