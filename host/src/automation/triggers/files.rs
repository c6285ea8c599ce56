//! Watches a file or a folder, and reports its changes once they have stopped for a moment.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use farhand_actions::Cancel;
use notify::event::{ModifyKind, RenameMode};
use notify::{EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::support::lock;

/// Changes are reported once none has come for this long.
const DEBOUNCE: Duration = Duration::from_millis(500);
const MAX_CHANGED: usize = 1000;

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    Created,
    Modified,
    Deleted,
    Moved,
}

pub struct FileWatcher {
    path: PathBuf,
    is_recursive: bool,
    is_wanted: Arc<dyn Fn(&Change) -> bool + Send + Sync>,
    /// Whether `path` has ever been a folder. If it then disappears, the watcher waits for a folder of that name.
    is_folder: bool,
    /// The canonical path that the watched folder had at first.
    canonical_folder: PathBuf,
    /// `None` while the folder is gone.
    watch: Option<Watch>,
    pending: Arc<Mutex<PendingChanges>>,
}

/// What [`FileWatcher::run`] reports.
pub enum FileEvent {
    Changed(BTreeSet<PathBuf>),
    /// The folder has been moved or deleted, so no change is noticed for now. The text says so to the user.
    Gone(String),
    /// There is a folder of that name again.
    Back,
}

/// The system's watch. It follows a folder and not its name, so it is useless once another folder has that name.
struct Watch {
    _watcher: RecommendedWatcher,
    folder_created: Option<SystemTime>,
}

/// The changes that have not been reported yet.
struct PendingChanges {
    changed: BTreeSet<PathBuf>,
    last_event: Instant,
    /// Whether the watched folder itself has been moved or deleted.
    is_folder_replaced: bool,
}

impl PendingChanges {
    fn add(&mut self, path: PathBuf, is_wanted: bool) {
        if is_wanted && self.changed.len() < MAX_CHANGED {
            self.changed.insert(path);
        }
        self.last_event = Instant::now();
    }
}

/// The kinds of change that an event counts as. Most files are put in place by renaming, which counts as creating too.
fn kinds(event: EventKind) -> &'static [Change] {
    match event {
        EventKind::Access(_) => &[],
        EventKind::Create(_) => &[Change::Created],
        EventKind::Remove(_) => &[Change::Deleted],
        EventKind::Modify(ModifyKind::Name(RenameMode::From | RenameMode::Both)) => &[Change::Moved],
        EventKind::Modify(ModifyKind::Name(_)) => &[Change::Moved, Change::Created, Change::Modified],
        _ => &[Change::Modified],
    }
}

/// Whether `path` has the temporary name of a file that Farhand is still writing.
fn is_partial_file(path: &Path) -> bool {
    path.iter()
        .any(|name| name.as_encoded_bytes().starts_with(b".farhand-"))
}

fn watch_error(folder: &Path, cause: &notify::Error) -> String {
    format!(
        "cannot watch {} ({cause}); check that the folder is there",
        folder.display()
    )
}

/// Makes the variable `${changed}`, with paths relative to `base`.
pub fn changed_variable(changed: BTreeSet<PathBuf>, base: &Path) -> Map<String, Value> {
    let paths = changed
        .iter()
        .map(|path| path.strip_prefix(base).unwrap_or(path).to_string_lossy());
    Map::from_iter([("changed".to_owned(), paths.collect())])
}

fn creation_time(folder: &Path) -> Option<SystemTime> {
    folder.metadata().ok()?.created().ok()
}

impl FileWatcher {
    /// Starts to watch for the changes that `is_wanted` selects. A file is watched through its folder, because editors
    /// replace it when they save.
    pub fn start(
        path: &Path,
        is_recursive: bool,
        is_wanted: impl Fn(&Change) -> bool + Send + Sync + 'static,
    ) -> Result<Self, String> {
        let pending = PendingChanges {
            changed: BTreeSet::new(),
            last_event: Instant::now(),
            is_folder_replaced: false,
        };
        let mut watcher = Self {
            path: path.to_owned(),
            is_recursive,
            is_wanted: Arc::new(is_wanted),
            is_folder: path.is_dir(),
            canonical_folder: PathBuf::new(),
            watch: None,
            pending: Arc::new(pending.into()),
        };

        watcher.canonical_folder = watcher.folder().canonicalize().unwrap_or_default();
        watcher.watch = Some(watcher.watch_folder()?);
        Ok(watcher)
    }

    fn folder(&self) -> &Path {
        if self.is_folder {
            &self.path
        } else {
            self.path.parent().unwrap_or(&self.path)
        }
    }

    fn watch_folder(&self) -> Result<Watch, String> {
        let folder = self.folder();
        let folder_created = creation_time(folder);
        let mode = if self.is_recursive && self.is_folder {
            RecursiveMode::Recursive
        } else {
            RecursiveMode::NonRecursive
        };

        // A link could lead out of the files root.
        let config = notify::Config::default().with_follow_symlinks(false);
        let to_message = |cause| watch_error(folder, &cause);
        let mut watcher = RecommendedWatcher::new(self.event_handler(), config).map_err(to_message)?;
        watcher.watch(folder, mode).map_err(to_message)?;

        Ok(Watch {
            _watcher: watcher,
            folder_created,
        })
    }

    /// Returns the function that adds the system's events to the pending changes.
    fn event_handler(&self) -> impl FnMut(notify::Result<notify::Event>) + Send + use<> {
        let pending = self.pending.clone();
        let is_wanted = self.is_wanted.clone();
        let watched_path = self.path.clone();
        let folder = self.folder().to_owned();

        move |event| {
            let Ok(event) = event else { return };
            let kinds = kinds(event.kind);
            if kinds.is_empty() {
                return;
            }

            let mut pending = lock(&pending);
            let is_removal = kinds.contains(&Change::Moved) || kinds.contains(&Change::Deleted);
            pending.is_folder_replaced |= is_removal && event.paths.contains(&folder);

            for path in event.paths {
                if path.starts_with(&watched_path) && !is_partial_file(&path) {
                    pending.add(path, kinds.iter().any(&*is_wanted));
                }
            }
        }
    }

    /// Calls `on_event` with what has changed, until `stop` is cancelled.
    pub fn run(mut self, stop: &Cancel, on_event: &mut dyn FnMut(FileEvent)) -> Result<(), String> {
        while !stop.wait(DEBOUNCE / 4) {
            if let Some(event) = self.refresh_watch()? {
                on_event(event);
            }

            let mut pending = lock(&self.pending);
            if pending.last_event.elapsed() >= DEBOUNCE && !pending.changed.is_empty() {
                let changed = std::mem::take(&mut pending.changed);
                drop(pending);
                on_event(FileEvent::Changed(changed));
            }
        }
        Ok(())
    }

    /// Moves the watch to the folder that has the watched name now.
    fn refresh_watch(&mut self) -> Result<Option<FileEvent>, String> {
        let mut is_replaced = std::mem::take(&mut lock(&self.pending).is_folder_replaced);
        // A path that did not exist at first may have appeared as a folder.
        if !self.is_folder && self.path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir()) {
            self.is_folder = true;
            self.canonical_folder.push(self.path.file_name().unwrap_or_default());
            is_replaced = true;
        }

        let folder = self.folder().to_owned();
        if !folder.is_dir() {
            let gone = || format!("{} has been moved or deleted; make that folder again", folder.display());
            return Ok(self.watch.take().map(|_| FileEvent::Gone(gone())));
        }

        let is_same_folder = self
            .watch
            .as_ref()
            .is_some_and(|watch| watch.folder_created == creation_time(&folder));
        if is_same_folder && !is_replaced {
            return Ok(None);
        }

        if folder.canonicalize().is_ok_and(|now| now != self.canonical_folder) {
            return Err(format!("{} leads elsewhere now; watch it anew", folder.display()));
        }

        let was_gone = self.watch.take().is_none();
        self.watch = Some(self.watch_folder()?);

        // These files appeared while nothing was watching.
        if let Ok(entries) = folder.read_dir() {
            let paths = entries.flatten().map(|entry| entry.path());
            let watched = paths.filter(|path| path.starts_with(&self.path) && !is_partial_file(path));
            for path in watched.take(MAX_CHANGED) {
                lock(&self.pending).add(path, (self.is_wanted)(&Change::Created));
            }
        }

        Ok(was_gone.then_some(FileEvent::Back))
    }
}
