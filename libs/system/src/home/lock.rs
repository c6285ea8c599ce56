//! Writing that a crash cannot leave half done, of one file or of several.
//!
//! Several are replaced like this: each gets a backup, a list of those is saved, the files are written, and the list is
//! removed. Whoever finds a list that nobody is working on puts the backups back.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::{Home, StoreError, unwritable};
use crate::system::files::{private_file, private_folder};

const UNDO: &str = ".undo.json";
const TRIAL: &str = ".trial";
const UNFINISHED: &str = ".farhand-new";

/// By a file's name, the name of its backup; `None` if there was no such file.
type Backups = BTreeMap<String, Option<String>>;

/// Replaces the file at `path`, whole or not at all, by one that only its owner can read. It is on the disk on return.
pub fn write_private(path: &Path, content: &[u8]) -> io::Result<()> {
    let name = path.file_name().ok_or(io::ErrorKind::IsADirectory)?;
    let new = path.with_file_name(OsString::from_iter([".".as_ref(), name, UNFINISHED.as_ref()]));
    remove(&new)?;

    let mut file = private_file().write(true).create_new(true).open(&new)?;
    let written = file
        .write_all(content)
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::rename(&new, path));
    written.inspect_err(|_| drop(remove(&new)))?;
    sync_folder_of(path);
    Ok(())
}

/// Some file systems cannot, and the change has been made by now.
fn sync_folder_of(path: &Path) {
    let _ = File::open(path.with_file_name(".")).and_then(|folder| folder.sync_all());
}

fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|error| if is_missing(&error) { Ok(()) } else { Err(error) })
}

fn read(path: &Path) -> io::Result<Option<Vec<u8>>> {
    fs::read(path)
        .map(Some)
        .or_else(|error| if is_missing(&error) { Ok(None) } else { Err(error) })
}

fn is_missing(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::NotFound
}

/// While it lasts, no other thread or process changes a [`super::Store`] of this home.
pub struct Turn<'h> {
    home: &'h Home,
    _lock: File,
}

impl Home {
    /// Waits for the turn, and clears up after any writer that died.
    pub fn take_turn(&self) -> Result<Turn<'_>, StoreError> {
        let path = self.private_file(".lock")?;
        let locked = File::create(&path).and_then(|file| file.lock().map(|()| file));
        let turn = Turn {
            home: self,
            _lock: locked.map_err(unwritable(&path))?,
        };
        for entry in [&self.state, &self.config]
            .into_iter()
            .filter_map(|it| it.read_dir().ok())
            .flatten()
            .flatten()
        {
            if entry.file_name().as_encoded_bytes().ends_with(UNFINISHED.as_bytes()) {
                let _ = remove(&entry.path());
            }
        }

        let _ = fs::remove_dir_all(self.state.join(TRIAL));
        turn.undo().map(|()| turn)
    }

    /// Waits for a [`Turn::replace`] that is under way, or undoes one that was cut short.
    pub(super) fn settle(&self) -> Result<(), StoreError> {
        if self.state.join(UNDO).exists() {
            self.take_turn().map(drop)
        } else {
            Ok(())
        }
    }
}

impl Turn<'_> {
    /// Shows `look` a home that has nothing but `files`, which are as for [`Self::replace`].
    pub fn rehearse<T>(
        &self,
        files: &BTreeMap<String, String>,
        look: impl FnOnce(&Home) -> T,
    ) -> Result<T, StoreError> {
        let trial = Home::at(self.home.state.join(TRIAL));
        let made = private_folder().create(&trial.state);
        let filled = made.and_then(|()| {
            files
                .iter()
                .try_for_each(|(name, text)| fs::write(trial.file(name), text))
        });
        let seen = filled.map(|()| look(&trial)).map_err(unwritable(&trial.state));
        let _ = fs::remove_dir_all(&trial.state);
        seen
    }

    /// Replaces all of `files` or none. Each is named as for [`Home::file`], and has its new text. Returns where the
    /// old ones are kept, by the same names.
    pub fn replace(&self, files: &BTreeMap<String, String>) -> Result<BTreeMap<String, PathBuf>, StoreError> {
        let mut backups = Backups::new();
        let list = self.home.state.join(UNDO);
        let mut work = || {
            for name in files.keys() {
                let path = self.home.file(name);
                backups.insert(name.clone(), back_up(&path, name).map_err(unwritable(&path))?);
            }

            write_private(&list, serde_json::json!(backups).to_string().as_bytes()).map_err(unwritable(&list))?;
            for (path, text) in files.iter().map(|(name, text)| (self.home.file(name), text)) {
                write_private(&path, text.as_bytes()).map_err(unwritable(&path))?;
            }

            remove(&list).map_err(unwritable(&list))
        };

        let result = work();
        let beside = |(name, backup): (String, Option<String>)| {
            Some((name.clone(), self.home.file(&name).with_file_name(backup?)))
        };
        let kept: BTreeMap<_, _> = backups.into_iter().filter_map(beside).collect();
        if result.is_err() {
            self.undo()?;
            kept.values().for_each(|backup| drop(remove(backup)));
        }

        sync_folder_of(&list);
        result.map(|()| kept)
    }

    /// It can be cut short itself, and done again.
    fn undo(&self) -> Result<(), StoreError> {
        let list = self.home.state.join(UNDO);
        let Some(text) = read(&list).map_err(unwritable(&list))? else {
            return Ok(());
        };

        let backups: Backups = serde_json::from_slice(&text).map_err(|cause| StoreError::Damaged {
            path: list.clone(),
            cause,
        })?;
        for (path, backup) in backups
            .into_iter()
            .map(|(name, backup)| (self.home.file(&name), backup))
        {
            let restored = backup.map_or_else(|| remove(&path), |backup| restore(&path.with_file_name(backup), &path));
            restored.map_err(unwritable(&path))?;
            sync_folder_of(&path);
        }

        remove(&list).map(|()| sync_folder_of(&list)).map_err(unwritable(&list))
    }
}

fn back_up(path: &Path, name: &str) -> io::Result<Option<String>> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;

    let Some(content) = read(path)? else { return Ok(None) };
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let backup = (now..u64::MAX)
        .map(|second| format!("{name}.bak.{second}"))
        .find(|it| !path.with_file_name(it).exists());
    backup
        .map(|backup| write_private(&path.with_file_name(&backup), &content).map(|()| backup))
        .transpose()
}

/// A file that is as it was is not touched: it may be the one that cannot be replaced.
fn restore(backup: &Path, path: &Path) -> io::Result<()> {
    match read(backup)? {
        old @ Some(_) if old != read(path)? => fs::rename(backup, path),
        _ => remove(backup),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    fn contents(folder: &Path) -> String {
        let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
        let line = |path: PathBuf| {
            Some(format!(
                "{}={}",
                path.file_name()?.display(),
                fs::read_to_string(&path).ok().filter(|it| !it.is_empty())?
            ))
        };

        Vec::from_iter(paths.filter_map(line).collect::<std::collections::BTreeSet<_>>()).join(" ")
    }

    #[test]
    fn a_file_that_cannot_be_written_takes_the_others_back() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::at(folder.path().into());
        ["a", "z"]
            .into_iter()
            .for_each(|name| fs::write(home.file(name), "old").unwrap());

        fs::create_dir(home.file(&format!(".z{UNFINISHED}"))).unwrap();

        let files = ["a", "m", "z"].map(|name| (name.to_owned(), "new".to_owned())).into();
        assert!(
            home.take_turn()
                .unwrap()
                .replace(&files)
                .unwrap_err()
                .to_string()
                .contains("/z (")
        );

        assert_eq!(contents(folder.path()), "a=old z=old");
    }

    #[test]
    fn the_first_reader_after_a_crash_finds_all_as_it_was_and_nothing_left_over() {
        let folder = tempfile::tempdir().unwrap();
        let home = Home::at(folder.path().into());
        for (name, text) in [
            (
                UNDO,
                r#"{"a": "a.bak.1", "b": "b.bak.1", "m": null, "y": null, "z": "z.bak.1"}"#,
            ),
            ("a", "old"),
            ("b", "new"),
            ("b.bak.1", "old"),
            ("m", "new"),
            (".y.farhand-new", "ne"),
            ("z", "old"),
            ("z.bak.1", "old"),
        ] {
            fs::write(home.file(name), text).unwrap();
        }

        assert_eq!(home.store::<Value>("m", 1).load().unwrap(), None);
        assert_eq!(contents(folder.path()), "a=old b=old z=old");
    }
}
