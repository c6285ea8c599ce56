//! A plugin's files: listed, copied, packed and unpacked.

use std::fs::{self, File};
use std::io::{self, Cursor, Read, Write};
use std::path::{Path, PathBuf};

use farhand_desktop::{Folder, Program};
use farhand_protocol::message::{Entry, Kind};
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use super::manifest::{self, Manifest};
use super::{Catalog, cannot};

pub const MAX_FILES: usize = 10_000;
pub const MAX_BYTES: u64 = 512 << 20;

/// What tools leave lying about.
fn is_litter(path: &Path) -> bool {
    path.iter().any(|part| {
        [".git", ".DS_Store", "__MACOSX", "__pycache__"]
            .iter()
            .any(|litter| part == *litter)
    })
}

/// All at or under `path` that is no folder, in order. No link below `path` is followed.
pub fn walk(path: &Path) -> impl Iterator<Item = PathBuf> {
    let mut stack = vec![(path.to_owned(), path.is_dir())];
    std::iter::from_fn(move || {
        loop {
            let (next, is_folder) = stack.pop()?;
            if !is_folder {
                return Some(next);
            }

            let entries = next
                .read_dir()
                .into_iter()
                .flatten()
                .flatten()
                .filter(|it| !is_litter(it.file_name().as_ref()));

            let mut children: Vec<_> = entries
                .map(|it| (it.path(), it.file_type().is_ok_and(|it| it.is_dir())))
                .collect();
            children.sort();
            stack.extend(children.into_iter().rev());
        }
    })
}

fn too_large() -> String {
    format!(
        "a plugin can have {MAX_FILES} files and {} MiB; take out what it does not need",
        MAX_BYTES >> 20
    )
}

/// The files of the plugin in `folder`, from there.
fn contents(folder: &Path) -> Result<Vec<PathBuf>, String> {
    let mut files = Vec::new();
    let mut size = 0;
    for path in walk(folder) {
        let metadata = path.symlink_metadata().map_err(|cause| cannot("read", &path, cause))?;
        if !metadata.is_file() {
            return Err(format!(
                "{} is a link or a device; put a plain file in its place",
                path.display()
            ));
        }

        size += metadata.len();
        files.push(path.strip_prefix(folder).unwrap_or(&path).to_owned());
        if files.len() > MAX_FILES || size > MAX_BYTES {
            return Err(too_large());
        }
    }
    Ok(files)
}

fn create(path: &Path) -> io::Result<File> {
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| File::create_new(path))
}

pub fn copy(from: &Path, to: &Path) -> Result<(), String> {
    let copy = |file: &Path| create(&to.join(file)).and_then(|_| fs::copy(from.join(file), to.join(file)));
    contents(from)?.iter().try_for_each(|file| {
        copy(file)
            .map(drop)
            .map_err(|cause| cannot("copy", &from.join(file), cause))
    })
}

/// Unpacks into `to`, and returns the folder there that has the manifest.
pub fn unpack(bytes: &[u8], to: &Path) -> Result<PathBuf, String> {
    let damaged =
        |cause: &dyn std::fmt::Display| format!("the zip cannot be unpacked ({cause}); fetch or pack it again");
    let mut zip = ZipArchive::new(Cursor::new(bytes)).map_err(|cause| damaged(&cause))?;
    let mut left = MAX_BYTES;
    if zip.len() > 2 * MAX_FILES {
        return Err(too_large());
    }

    for index in 0..zip.len() {
        let mut file = zip.by_index(index).map_err(|cause| damaged(&cause))?;
        let name = file.enclosed_name().filter(|_| !file.is_symlink());
        let name = name.ok_or("the zip has a link, or a path that leads out of it; do not trust it")?;
        if file.is_dir() || is_litter(&name) {
            continue;
        }

        let mut out = create(&to.join(name)).map_err(|cause| damaged(&cause))?;
        let size = io::copy(&mut (&mut file).take(left + 1), &mut out).map_err(|cause| damaged(&cause))?;
        left = left.checked_sub(size).ok_or_else(too_large)?;

        let kind = Kind::File {
            size,
            executable: file.unix_mode().is_some_and(|mode| mode & 0o100 != 0),
        };
        let entry = Entry {
            path: Vec::new(),
            kind,
            modified: (0, 0),
            private: false,
        };

        Folder::set_access(&out, &entry).map_err(|cause| damaged(&cause))?;
    }

    // People zip the folder as often as what is in it.
    let inner = to.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let found = [to.to_owned()]
        .into_iter()
        .chain(inner)
        .find(|folder| folder.join(manifest::FILE).is_file());
    found.ok_or_else(|| {
        format!(
            "the zip has no {}; make it with `farhand-host plugin pack`",
            manifest::FILE
        )
    })
}

impl Catalog {
    /// Packs the plugin in `folder` as `out`, or else as `NAME-VERSION.zip` here. The same files give the same bytes.
    /// Returns the path, and the plugin's entry for an index.
    pub fn pack(folder: &Path, out: Option<PathBuf>) -> Result<(PathBuf, serde_json::Value), String> {
        if !folder.is_dir() {
            return Err(format!("{} is no folder; give a plugin's", folder.display()));
        }

        let Manifest { id, version, .. } = Manifest::of(folder)?;
        let is_package = |file: &PathBuf| {
            file.to_str()
                .is_some_and(|it| it.starts_with(&format!("{id}-")) && it.ends_with(".zip"))
        };
        let files: Vec<PathBuf> = contents(folder)?.into_iter().filter(|file| !is_package(file)).collect();
        let zipped = || -> io::Result<Vec<u8>> {
            let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
            for file in &files {
                let path = folder.join(file);
                let options = SimpleFileOptions::default();
                zip.start_file_from_path(
                    file,
                    options.unix_permissions(if Program::is_at(&path) { 0o755 } else { 0o644 }),
                )?;
                zip.write_all(&fs::read(path)?)?;
            }

            Ok(zip.finish()?.into_inner())
        };

        let bytes = zipped().map_err(|cause| cannot("pack", folder, cause))?;
        let out = out.unwrap_or_else(|| format!("{id}-{version}.zip").into());
        fs::write(&out, &bytes).map_err(|cause| cannot("write", &out, cause))?;

        let source = out.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Ok((
            out,
            serde_json::json!({"packageId": id, "version": version, "source": source, "sha256": sha256(&bytes)}),
        ))
    }
}

pub fn sha256(bytes: &[u8]) -> String {
    hex::encode(ring::digest::digest(&ring::digest::SHA256, bytes))
}
