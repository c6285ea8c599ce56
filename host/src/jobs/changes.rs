//! Waits for files to change, and then to rest.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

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
    watcher: RecommendedWatcher,
    folder: PathBuf,
    mode: RecursiveMode,
    news: Arc<Mutex<(BTreeSet<PathBuf>, Instant)>>,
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
    path.iter().any(|name| name.as_encoded_bytes().starts_with(b".farhand-"))
}

fn unwatchable(folder: &Path, cause: &notify::Error) -> String {
    format!("cannot watch {} ({cause}); check that the folder is there", folder.display())
}

/// `${changed}`, with paths from `base` on.
pub fn variables(changed: BTreeSet<PathBuf>, base: &Path) -> Map<String, Value> {
    let paths = changed.iter().map(|path| path.strip_prefix(base).unwrap_or(path).to_string_lossy());
    Map::from_iter([("changed".to_owned(), paths.collect())])
}

impl Changes {
    /// Begins to watch. A file is watched through its folder, as editors replace it when they save.
    pub fn under(
        path: &Path,
        is_deep: bool,
        counts: impl Fn(&Change) -> bool + Send + 'static,
    ) -> Result<Self, String> {
        let news = Arc::new(Mutex::new((BTreeSet::new(), Instant::now())));
        let (noted, own) = (news.clone(), path.to_owned());
        let note = move |event: notify::Result<notify::Event>| {
            let Some(event) = event.ok().filter(|event| !kinds(event.kind).is_empty()) else { return };
            let counts = kinds(event.kind).iter().any(&counts);
            for path in event.paths.into_iter().filter(|it| it.starts_with(&own) && !is_on_its_way(it)) {
                let (changed, at) = &mut *lock(&noted);
                changed.extend((counts && changed.len() < MAX_CHANGED).then_some(path));
                *at = Instant::now();
            }
        };
        let folder = if path.is_dir() { path } else { path.parent().unwrap_or(path) };
        let mode = if is_deep && folder == path { RecursiveMode::Recursive } else { RecursiveMode::NonRecursive };
        // A link could lead out of the files root.
        let watcher = RecommendedWatcher::new(note, notify::Config::default().with_follow_symlinks(false));
        let watcher = watcher.map_err(|cause| unwatchable(folder, &cause))?;
        let mut changes = Self { watcher, folder: folder.into(), mode, news };
        changes.watch().map(|()| changes)
    }

    fn watch(&mut self) -> Result<(), String> {
        self.watcher.watch(&self.folder, self.mode).map_err(|cause| unwatchable(&self.folder, &cause))
    }

    /// Calls `fire` with what has changed, until `stop` is cancelled.
    pub fn follow(mut self, stop: &Cancel, fire: &mut dyn FnMut(BTreeSet<PathBuf>)) -> Result<(), String> {
        let place = self.folder.canonicalize().ok();
        while !stop.wait(REST / 4) {
            let changed =
                Some(lock(&self.news)).filter(|it| it.1.elapsed() >= REST).map(|mut it| std::mem::take(&mut it.0));
            let Some(changed) = changed.filter(|changed| !changed.is_empty()) else { continue };
            // The folder itself may have been replaced.
            if changed.contains(&self.folder) {
                if self.folder.canonicalize().is_ok_and(|now| Some(now) != place) {
                    return Err(format!("{} leads elsewhere now; watch it anew", self.folder.display()));
                }
                self.watch()?;
            }
            fire(changed);
        }
        Ok(())
    }
}
