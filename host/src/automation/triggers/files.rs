//! Waits for files to change, and then to rest.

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

use crate::lock;

const REST: Duration = Duration::from_millis(500);
const MAX_CHANGED: usize = 1000;

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    Created,
    Modified,
    Deleted,
    Moved,
}

pub struct Changes {
    path: PathBuf,
    is_deep: bool,
    counts: Arc<dyn Fn(&Change) -> bool + Send + Sync>,
    /// Whether `path` has been a folder. It is then waited for, and not taken for a file that is yet to come.
    is_folder: bool,
    /// Where the watched folder was at first, with no link in the path.
    place: PathBuf,
    /// `None` while the folder is gone.
    watch: Option<Watch>,
    news: Arc<Mutex<News>>,
}

/// What [`Changes::follow`] tells.
pub enum Event {
    Changed(BTreeSet<PathBuf>),
    /// The folder has been moved or deleted, so nothing is noticed for now. This says so.
    Gone(String),
    /// There is a folder of that name again.
    Back,
}

/// The system watches a folder, not its name, so this is of no use once another folder has that name.
struct Watch {
    _watcher: RecommendedWatcher,
    folder_created: Option<SystemTime>,
}

struct News {
    changed: BTreeSet<PathBuf>,
    last_event: Instant,
    /// Whether the watched folder itself has been moved or deleted.
    is_folder_replaced: bool,
}

impl News {
    fn note(&mut self, path: PathBuf, counts: bool) {
        if counts && self.changed.len() < MAX_CHANGED {
            self.changed.insert(path);
        }
        self.last_event = Instant::now();
    }
}

/// A file that is put in place by renaming, as most are, has been created there as well as moved.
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

/// Whether it is the temporary name of a file that Farhand is writing.
fn is_on_its_way(path: &Path) -> bool {
    path.iter()
        .any(|name| name.as_encoded_bytes().starts_with(b".farhand-"))
}

fn unwatchable(folder: &Path, cause: &notify::Error) -> String {
    format!(
        "cannot watch {} ({cause}); check that the folder is there",
        folder.display()
    )
}

/// `${changed}`, with paths from `base` on.
pub fn variables(changed: BTreeSet<PathBuf>, base: &Path) -> Map<String, Value> {
    let paths = changed
        .iter()
        .map(|path| path.strip_prefix(base).unwrap_or(path).to_string_lossy());
    Map::from_iter([("changed".to_owned(), paths.collect())])
}

fn created(folder: &Path) -> Option<SystemTime> {
    folder.metadata().ok()?.created().ok()
}

impl Changes {
    /// Begins to watch. A file is watched through its folder, as editors replace it when they save.
    pub fn under(
        path: &Path,
        is_deep: bool,
        counts: impl Fn(&Change) -> bool + Send + Sync + 'static,
    ) -> Result<Self, String> {
        let news = News {
            changed: BTreeSet::new(),
            last_event: Instant::now(),
            is_folder_replaced: false,
        };
        let mut changes = Self {
            path: path.to_owned(),
            is_deep,
            counts: Arc::new(counts),
            is_folder: path.is_dir(),
            place: PathBuf::new(),
            watch: None,
            news: Arc::new(news.into()),
        };

        changes.place = changes.folder().canonicalize().unwrap_or_default();
        changes.watch = Some(changes.start()?);
        Ok(changes)
    }

    fn folder(&self) -> &Path {
        if self.is_folder {
            &self.path
        } else {
            self.path.parent().unwrap_or(&self.path)
        }
    }

    fn start(&self) -> Result<Watch, String> {
        let folder = self.folder();
        let news = self.news.clone();
        let counts = self.counts.clone();
        let own_path = self.path.clone();
        let own_folder = folder.to_owned();
        let note = move |event: notify::Result<notify::Event>| {
            let Some(event) = event.ok().filter(|event| !kinds(event.kind).is_empty()) else {
                return;
            };

            let kinds = kinds(event.kind);
            let mut news = lock(&news);
            let is_removal = kinds.contains(&Change::Moved) || kinds.contains(&Change::Deleted);
            news.is_folder_replaced |= is_removal && event.paths.contains(&own_folder);
            for path in event
                .paths
                .into_iter()
                .filter(|it| it.starts_with(&own_path) && !is_on_its_way(it))
            {
                news.note(path, kinds.iter().any(&*counts));
            }
        };

        let folder_created = created(folder);
        let mode = if self.is_deep && self.is_folder {
            RecursiveMode::Recursive
        } else {
            RecursiveMode::NonRecursive
        };

        // A link could lead out of the files root.
        let watcher = RecommendedWatcher::new(note, notify::Config::default().with_follow_symlinks(false));
        let mut watcher = watcher.map_err(|cause| unwatchable(folder, &cause))?;
        watcher
            .watch(folder, mode)
            .map_err(|cause| unwatchable(folder, &cause))?;

        Ok(Watch {
            _watcher: watcher,
            folder_created,
        })
    }

    /// Calls `tell` with what has changed, until `stop` is cancelled.
    pub fn follow(mut self, stop: &Cancel, tell: &mut dyn FnMut(Event)) -> Result<(), String> {
        while !stop.wait(REST / 4) {
            if let Some(event) = self.keep_watching()? {
                tell(event);
            }

            let mut news = lock(&self.news);
            if news.last_event.elapsed() >= REST && !news.changed.is_empty() {
                let changed = std::mem::take(&mut news.changed);
                drop(news);
                tell(Event::Changed(changed));
            }
        }
        Ok(())
    }

    /// Moves the watch to whichever folder has the name by now.
    fn keep_watching(&mut self) -> Result<Option<Event>, String> {
        let mut is_replaced = std::mem::take(&mut lock(&self.news).is_folder_replaced);
        // A path that was yet to come may have come as a folder.
        if !self.is_folder && self.path.symlink_metadata().is_ok_and(|it| it.is_dir()) {
            self.is_folder = true;
            self.place.push(self.path.file_name().unwrap_or_default());
            is_replaced = true;
        }

        let folder = self.folder().to_owned();
        if !folder.is_dir() {
            let gone = || format!("{} has been moved or deleted; make that folder again", folder.display());
            return Ok(self.watch.take().map(|_| Event::Gone(gone())));
        }

        if !is_replaced
            && self
                .watch
                .as_ref()
                .is_some_and(|watch| watch.folder_created == created(&folder))
        {
            return Ok(None);
        }

        if folder.canonicalize().is_ok_and(|now| now != self.place) {
            return Err(format!("{} leads elsewhere now; watch it anew", folder.display()));
        }

        let was_gone = self.watch.take().is_none();
        self.watch = Some(self.start()?);

        // These came while nothing was watching.
        let entries = folder
            .read_dir()
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path());

        for path in entries
            .filter(|it| it.starts_with(&self.path) && !is_on_its_way(it))
            .take(MAX_CHANGED)
        {
            lock(&self.news).note(path, (self.counts)(&Change::Created));
        }

        Ok(was_gone.then_some(Event::Back))
    }
}
