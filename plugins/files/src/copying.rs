//! Copies files and folders, and keeps one folder like another. A link below a folder is copied as a link.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use farhand_actions::Stop;
use farhand_pack::types::default_true;
use farhand_pack::{Call, DirEntry, Disk, fail};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::checksums::Algorithm;
use crate::{FILES, Pack, State};

const MAX_ENTRIES: usize = 1_000_000;
/// FAT keeps times no closer.
const TIME_TOLERANCE: Duration = Duration::from_secs(2);

pub fn register(pack: &mut Pack) {
    pack.add("FA_copy_file", FILES, copy_file)
        .add("FA_copy_specify_extension_file", FILES, copy_by_ending);
    pack.add("FA_copy_dir", FILES, copy_dir).add("FA_sync_dir", FILES, sync);
}

/// All below a folder, listed before anything is done with it.
pub fn contents(call: &Call, folder: &Disk) -> Result<Vec<DirEntry>, Stop> {
    let all: Vec<_> = folder
        .walk()
        .take(MAX_ENTRIES + 1)
        .map(|it| call.check().and(it))
        .collect::<Result<_, _>>()?;
    if all.len() > MAX_ENTRIES {
        fail!(
            "{} has more than {MAX_ENTRIES} entries; take its folders one by one",
            folder.shown("".as_ref()).display()
        );
    }
    Ok(all)
}

/// The plain files below a folder, or those with an ending.
pub fn with_ending(call: &Call, folder: &Disk, ending: Option<&str>) -> Result<Vec<PathBuf>, Stop> {
    let ending = ending.map_or(String::new(), |it| format!(".{}", it.trim_start_matches('.')));
    let is_meant = |it: &DirEntry| it.metadata.is_file() && it.name().ends_with(&ending);
    Ok(contents(call, folder)?
        .into_iter()
        .filter(is_meant)
        .map(|it| it.path)
        .collect())
}

fn copy(
    call: &Call,
    (from, source): (&Disk, &Path),
    (to, target): (&Disk, &Path),
    keeps_time: bool,
) -> Result<(), Stop> {
    let mut file = from.open(source)?;
    let metadata = file.metadata()?;
    to.write(target, |copy| {
        // Before the content, which may be private. Some file systems have no permissions.
        let _ = copy.set_permissions(metadata.permissions());
        let poured = call.copy(&mut file, copy);
        poured
            .and_then(|_| {
                if keeps_time {
                    copy.set_modified(metadata.modified()?)
                } else {
                    Ok(())
                }
            })
            .map_err(|cause| to.cannot("copy to", target, cause))
    })
}

/// What is at the same path below `to` is replaced, and not followed.
fn copy_entry(call: &Call, from: &Disk, to: &Disk, DirEntry { path, metadata }: &DirEntry) -> Result<(), Stop> {
    if metadata.is_symlink() {
        return to.link(path, &from.read_link(path)?);
    }

    if to.own_metadata(path)?.is_some_and(|it| it.is_symlink()) {
        to.remove(path)?;
    }

    if !metadata.is_dir() {
        return copy(call, (from, path), (to, path), true);
    }

    to.create_folder_like(path, metadata)
}

pub fn copy_tree(call: &Call, disk: &Disk, source: &Path, target: &Path) -> Result<(), Stop> {
    let from = disk.enter(source)?;
    let all = contents(call, &from)?;
    let to = counterpart(disk, source, target)?;
    all.iter().try_for_each(|entry| copy_entry(call, &from, &to, entry))
}

/// The folder at `target`, made like that at `source` if it is not there.
fn counterpart(disk: &Disk, source: &Path, target: &Path) -> Result<Disk, Stop> {
    disk.metadata(source)?
        .iter()
        .try_for_each(|model| disk.create_folder_like(target, model))?;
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

fn copy_file(it: CopyFile, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let is_folder =
        it.target_path.to_string_lossy().ends_with(std::path::is_separator) || disk.is_folder(&it.target_path)?;
    let target = it
        .file_path
        .file_name()
        .filter(|_| is_folder)
        .map_or(it.target_path.clone(), |name| it.target_path.join(name));
    copy(call, (&disk, &it.file_path), (&disk, &target), it.copy_metadata).map(|()| true.into())
}

/// Copy the files with an ending, from anywhere below a folder, into one folder. Two of one name fail the step. Returns
/// true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CopyByEnding {
    file_dir_path: PathBuf,
    target_extension: String,
    target_path: PathBuf,
    #[serde(default = "default_true")]
    copy_metadata: bool,
}

fn copy_by_ending(it: CopyByEnding, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let mut by_name = BTreeMap::new();
    let from = disk.enter(&it.file_dir_path)?;
    let to = disk.create_folder(&it.target_path)?;
    let source = disk.resolve(&it.file_dir_path)?;
    let target = disk.resolve(&it.target_path)?;
    for path in with_ending(call, &from, Some(&it.target_extension))? {
        let name = PathBuf::from(path.file_name().unwrap_or_default());
        let is_copy = source
            .join(&path)
            .components()
            .filter(|it| it.as_os_str() != ".")
            .eq(target.join(&name).components());
        if !is_copy && let Some(twin) = by_name.insert(name, path.clone()) {
            fail!(
                "{} and {} have one name; rename one",
                from.shown(&twin).display(),
                from.shown(&path).display()
            );
        }
    }

    by_name
        .iter()
        .try_for_each(|(name, path)| copy(call, (&from, path), (&to, name), it.copy_metadata))?;
    Ok(true.into())
}

/// Copy what is in a folder into another, which keeps what else it has. Returns true.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CopyDir {
    dir_path: PathBuf,
    target_dir_path: PathBuf,
}

fn copy_dir(it: CopyDir, call: &Call, _: &State) -> Result<Value, Stop> {
    copy_tree(call, &call.disk()?, &it.dir_path, &it.target_dir_path).map(|()| true.into())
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
    fn differs(
        self,
        call: &Call,
        from: &Disk,
        to: &Disk,
        DirEntry { path, metadata: new }: &DirEntry,
    ) -> Result<bool, Stop> {
        let Some(old) = to.own_metadata(path)?.filter(|old| old.file_type() == new.file_type()) else {
            return Ok(true);
        };

        let digest = |disk| Algorithm::Sha256.of_file(call, disk, path, u64::MAX);
        Ok(match self {
            _ if new.is_dir() => false,
            _ if new.is_symlink() => from.read_link(path)? != to.read_link(path)?,
            _ if new.len() != old.len() => true,
            Self::Checksum => digest(from)? != digest(to)?,
            Self::SizeMtime => {
                let new = new.modified()?.into_std();
                let old = old.modified()?.into_std();

                // A file system that keeps fractions of a second is believed, so that a quick edit is not missed.
                let is_coarse = old
                    .duration_since(std::time::UNIX_EPOCH)
                    .is_ok_and(|it| it.subsec_nanos() % 10_000_000 == 0);
                new.max(old).duration_since(new.min(old))?
                    > if is_coarse {
                        TIME_TOLERANCE
                    } else {
                        Duration::from_micros(1)
                    }
            }
        })
    }
}

fn sync(it: Sync, call: &Call, _: &State) -> Result<Value, Stop> {
    let disk = call.disk()?;
    let from = disk.enter(&it.src)?;
    let all = contents(call, &from)?;
    let to = match it.dry_run {
        true => disk.metadata(&it.dst)?.map(|_| disk.enter(&it.dst)).transpose()?,
        false => Some(counterpart(&disk, &it.src, &it.dst)?),
    };
    if to.is_some() {
        let source = Path::new(".").join(disk.resolve(&it.src)?);
        let target = Path::new(".").join(disk.resolve(&it.dst)?);
        if target.starts_with(&source) || it.delete && source.starts_with(&target) {
            fail!("one of the two folders is within the other; choose two that are apart");
        }
    }

    let mut copied = Vec::new();
    let mut skipped = Vec::new();
    let mut deleted = Vec::new();
    let mut errors = Vec::new();
    for entry in &all {
        let update = |to: &Disk| match it.compare.differs(call, &from, to, entry)? {
            true if !it.dry_run => copy_entry(call, &from, to, entry).map(|()| true),
            differs => Ok(differs),
        };
        match call.check().map(|()| to.as_ref().map_or(Ok(true), update))? {
            Err(stop) => errors.push(stop),
            Ok(_) if entry.metadata.is_dir() => {}
            Ok(differs) => if differs { &mut copied } else { &mut skipped }.push(entry.name()),
        }
    }

    if let Some(Stop::Failed(first)) = errors.first() {
        fail!(
            "{} could not be copied, and {} were; the first: {first}",
            errors.len(),
            copied.len()
        );
    }

    let wanted: BTreeSet<_> = all.iter().map(|entry| &entry.path).collect();
    if let Some(to) = to.filter(|_| it.delete) {
        for extra in contents(call, &to)?
            .iter()
            .rev()
            .filter(|entry| !wanted.contains(&entry.path))
        {
            let remove = if extra.metadata.is_dir() {
                Disk::remove_tree
            } else {
                Disk::remove
            };
            (!it.dry_run).then(|| remove(&to, &extra.path)).transpose()?;
            deleted.extend((!extra.metadata.is_dir()).then(|| extra.name()));
        }
    }

    deleted.reverse();
    Ok(json!({"copied": copied, "skipped": skipped, "deleted": deleted, "errors": [], "dry_run": it.dry_run}))
}
