//! The commands that copy files and folders, and that mirror one folder to another. A link below a folder is copied
//! as a link.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use farhand_actions::Stop;
use farhand_pack::types::default_true;
use farhand_pack::{Call, DirEntry, Disk, fail};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::checksums::Algorithm;
use crate::tree::{files_with_extension, list_tree};
use crate::{FILES, Pack, State};

/// FAT stores modification times to no better than two seconds.
const COARSE_TIME_TOLERANCE: Duration = Duration::from_secs(2);

pub fn register(pack: &mut Pack) {
    pack.add("FA_copy_file", FILES, copy_file)
        .add("FA_copy_specify_extension_file", FILES, copy_by_extension);
    pack.add("FA_copy_dir", FILES, copy_dir).add("FA_sync_dir", FILES, sync);
}

fn copy(call: &Call, from: &Disk, source: &Path, to: &Disk, target: &Path, keeps_time: bool) -> Result<(), Stop> {
    let mut file = from.open(source)?;
    let metadata = file.metadata()?;
    let failure = |cause| to.cannot("copy to", target, cause);

    to.write(target, |copy| {
        // The permissions are set before the content, which may be private. Some file systems have no permissions.
        let _ = copy.set_permissions(metadata.permissions());
        call.copy(&mut file, copy).map_err(failure)?;
        if keeps_time {
            let modified = metadata.modified().map_err(failure)?;
            copy.set_modified(modified).map_err(failure)?;
        }
        Ok(())
    })
}

/// Copies one entry to the same path below `to`. A link that is there is replaced, and not followed.
fn copy_entry(call: &Call, from: &Disk, to: &Disk, DirEntry { path, metadata }: &DirEntry) -> Result<(), Stop> {
    if metadata.is_symlink() {
        return to.link(path, &from.read_link(path)?);
    }

    if to.own_metadata(path)?.is_some_and(|old| old.is_symlink()) {
        to.remove(path)?;
    }

    if !metadata.is_dir() {
        return copy(call, from, path, to, path, true);
    }

    to.create_folder_like(path, metadata)
}

pub fn copy_tree(call: &Call, disk: &Disk, source: &Path, target: &Path) -> Result<(), Stop> {
    let from = disk.enter(source)?;
    let entries = list_tree(call, &from)?;
    let to = open_target_folder(disk, source, target)?;
    for entry in &entries {
        copy_entry(call, &from, &to, entry)?;
    }
    Ok(())
}

/// Enters the folder at `target`. If it does not exist, it is created, as private as that at `source`.
fn open_target_folder(disk: &Disk, source: &Path, target: &Path) -> Result<Disk, Stop> {
    if let Some(model) = disk.metadata(source)? {
        disk.create_folder_like(target, &model)?;
    }
    disk.enter(target)
}

/// Copy a file, to a path or into a folder that is there. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CopyFile {
    #[schemars(extend("x-alias" = "source"))]
    file_path: PathBuf,
    #[schemars(extend("x-alias" = "target"))]
    target_path: PathBuf,
    /// Keep the time of its last change.
    #[serde(default = "default_true")]
    copy_metadata: bool,
}

fn copy_file(args: CopyFile, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let mut target = args.target_path;
    let is_folder = target.to_string_lossy().ends_with(std::path::is_separator) || disk.is_folder(&target)?;
    if is_folder && let Some(name) = args.file_path.file_name() {
        target.push(name);
    }

    copy(call, &disk, &args.file_path, &disk, &target, args.copy_metadata)?;
    Ok(true.into())
}

/// Copy the files with an ending, from anywhere below a folder, into one folder. Two of one name fail the step. Returns
/// true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CopyByExtension {
    file_dir_path: PathBuf,
    target_extension: String,
    target_path: PathBuf,
    #[serde(default = "default_true")]
    copy_metadata: bool,
}

fn copy_by_extension(args: CopyByExtension, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let mut by_name = BTreeMap::new();
    let from = disk.enter(&args.file_dir_path)?;
    let to = disk.create_folder(&args.target_path)?;
    let source = disk.resolve(&args.file_dir_path)?;
    let target = disk.resolve(&args.target_path)?;
    for path in files_with_extension(call, &from, Some(&args.target_extension))? {
        let name = PathBuf::from(path.file_name().unwrap_or_default());
        // The target folder may lie below the source, and hold the copies of an earlier run.
        let whole_path = source.join(&path);
        let parts = whole_path.components().filter(|part| part.as_os_str() != ".");
        let is_earlier_copy = parts.eq(target.join(&name).components());
        if !is_earlier_copy && let Some(other) = by_name.insert(name, path.clone()) {
            fail!(
                "{} and {} have one name; rename one",
                from.shown(&other).display(),
                from.shown(&path).display()
            );
        }
    }

    for (name, path) in &by_name {
        copy(call, &from, path, &to, name, args.copy_metadata)?;
    }
    Ok(true.into())
}

/// Copy what is in a folder into another, which keeps what else it has. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CopyDir {
    dir_path: PathBuf,
    target_dir_path: PathBuf,
}

fn copy_dir(args: CopyDir, call: &Call, _: &State) -> Result<Value, Stop> {
    copy_tree(call, &call.disk()?, &args.dir_path, &args.target_dir_path).map(|()| true.into())
}

/// Make one folder like another, copying only what differs. It goes on after an error, deletes nothing then, and fails
/// at the end. Returns `{copied, skipped, deleted, errors, dry_run}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Sync {
    src: PathBuf,
    dst: PathBuf,
    #[serde(default)]
    compare: Compare,
    /// Remove what `src` does not have.
    #[serde(default)]
    delete: bool,
    #[serde(default)]
    dry_run: bool,
}

#[derive(Clone, Copy, Default, Deserialize, serde::Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum Compare {
    #[default]
    SizeMtime,
    Checksum,
}

impl Compare {
    /// Whether `entry` of `from` must be copied, because `to` lacks it or has something else at its path.
    fn differs(self, call: &Call, from: &Disk, to: &Disk, entry: &DirEntry) -> Result<bool, Stop> {
        let path = &entry.path;
        let new = &entry.metadata;
        let Some(old) = to.own_metadata(path)?.filter(|old| old.file_type() == new.file_type()) else {
            return Ok(true);
        };

        let digest = |disk| Algorithm::Sha256.of_file(call, disk, path);
        match self {
            _ if new.is_dir() => Ok(false),
            _ if new.is_symlink() => Ok(from.read_link(path)? != to.read_link(path)?),
            _ if new.len() != old.len() => Ok(true),
            Self::Checksum => Ok(digest(from)? != digest(to)?),
            Self::SizeMtime => times_differ(new.modified()?.into_std(), old.modified()?.into_std()),
        }
    }
}

/// A target that stores fractions of a second is compared exactly, so that a quick edit is not missed.
fn times_differ(source: SystemTime, target: SystemTime) -> Result<bool, Stop> {
    let since_epoch = target.duration_since(UNIX_EPOCH);
    let is_coarse = since_epoch.is_ok_and(|time| time.subsec_nanos() % 10_000_000 == 0);
    let tolerance = if is_coarse {
        COARSE_TIME_TOLERANCE
    } else {
        Duration::from_micros(1)
    };

    let difference = source.max(target).duration_since(source.min(target))?;
    Ok(difference > tolerance)
}

fn sync(args: Sync, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let from = disk.enter(&args.src)?;
    let entries = list_tree(call, &from)?;
    let to = args.open_target(&disk)?;

    let mut copied = Vec::new();
    let mut skipped = Vec::new();
    let mut errors = Vec::new();
    for entry in &entries {
        call.check()?;
        match args.update(call, &from, to.as_ref(), entry) {
            Err(stop) => errors.push(stop),
            Ok(_) if entry.metadata.is_dir() => {}
            Ok(true) => copied.push(entry.name()),
            Ok(false) => skipped.push(entry.name()),
        }
    }
    if let Some(Stop::Failed(first)) = errors.first() {
        fail!(
            "{} could not be copied, and {} were; the first: {first}",
            errors.len(),
            copied.len()
        );
    }

    let deleted = match &to {
        Some(to) if args.delete => args.delete_extra(call, to, &entries)?,
        _ => Vec::new(),
    };
    Ok(json!({"copied": copied, "skipped": skipped, "deleted": deleted, "errors": [], "dry_run": args.dry_run}))
}

impl Sync {
    /// Enters the target folder. Returns `None` if it does not exist, and a dry run may not create it.
    fn open_target(&self, disk: &Disk) -> Result<Option<Disk>, Stop> {
        let to = if !self.dry_run {
            open_target_folder(disk, &self.src, &self.dst)?
        } else if disk.metadata(&self.dst)?.is_some() {
            disk.enter(&self.dst)?
        } else {
            return Ok(None);
        };

        let source = Path::new(".").join(disk.resolve(&self.src)?);
        let target = Path::new(".").join(disk.resolve(&self.dst)?);
        if target.starts_with(&source) || self.delete && source.starts_with(&target) {
            fail!("one of the two folders is within the other; choose two that are apart");
        }
        Ok(Some(to))
    }

    /// Copies `entry` if it differs, and returns whether it does.
    fn update(&self, call: &Call, from: &Disk, to: Option<&Disk>, entry: &DirEntry) -> Result<bool, Stop> {
        let Some(to) = to else { return Ok(true) };

        let differs = self.compare.differs(call, from, to, entry)?;
        if differs && !self.dry_run {
            copy_entry(call, from, to, entry)?;
        }
        Ok(differs)
    }

    /// Removes what `to` has besides `wanted`. Returns the names of the files and links among that.
    fn delete_extra(&self, call: &Call, to: &Disk, wanted: &[DirEntry]) -> Result<Vec<String>, Stop> {
        let wanted: BTreeSet<_> = wanted.iter().map(|entry| &entry.path).collect();
        let mut extra = list_tree(call, to)?;
        extra.retain(|entry| !wanted.contains(&entry.path));

        if !self.dry_run {
            // In reverse, so that the content of a folder goes before the folder.
            for entry in extra.iter().rev() {
                if entry.metadata.is_dir() {
                    to.remove_tree(&entry.path)?;
                } else {
                    to.remove(&entry.path)?;
                }
            }
        }

        let files = extra.iter().filter(|entry| !entry.metadata.is_dir());
        Ok(files.map(DirEntry::name).collect())
    }
}
