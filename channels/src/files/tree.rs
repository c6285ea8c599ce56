//! Finds its way in a tree of folders, through no link.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use farhand_desktop::{Folder, path_bytes};
use farhand_protocol::message::{Entry, Fate, Kind};

use super::names::{MAX_PATH, is_part, join, names, split, stays_within};
use crate::Error;

/// Opens the folders under a top one, and keeps the last until it is closed. There may be more cursors than files can
/// be open, so the top is opened only when it is needed.
pub struct Cursor {
    open_top: Box<dyn Fn() -> io::Result<Folder>>,
    last: Option<(Vec<u8>, Folder)>,
}

impl Cursor {
    pub fn new(top: Folder) -> Self {
        Self { open_top: Box::new(move || top.within(b"")), last: None }
    }

    /// `step` goes down by one name.
    pub fn go(&mut self, path: &[u8], step: fn(&Folder, &[u8]) -> io::Result<Folder>) -> io::Result<&Folder> {
        let folder = match self.last.take() {
            Some((last, folder)) if last == path => folder,
            _ => {
                names(path).filter(|name| !name.is_empty()).try_fold((self.open_top)()?, |at, name| step(&at, name))?
            }
        };
        Ok(&self.last.insert((path.to_vec(), folder)).1)
    }

    pub fn close(&mut self) {
        self.last = None;
    }
}

/// A file, or a folder with all that is in it, to be sent.
pub struct Tree {
    pub(super) cursor: Cursor,
    /// Its name under the cursor's top. Empty for all that is in the top itself.
    name: Vec<u8>,
    /// The name that it is sent by, which differs if it was reached by a link.
    alias: Vec<u8>,
    /// What has yet to be visited, the next last; and for a folder whose content has been, its entry.
    stack: Vec<(Vec<u8>, Option<Entry>)>,
}

/// An entry and where it really is, or a path and why it is left out.
pub type Found = Result<(Entry, Vec<u8>), (Vec<u8>, Fate)>;

impl Tree {
    /// At the paths that this machine's user has given.
    pub fn all(paths: &[PathBuf]) -> Result<Vec<Self>, Error> {
        let unreadable =
            |path: &Path, cause| Error::Here(format!("cannot read {} ({cause}); check the path", path.display()));
        paths.iter().map(|path| Self::at(path).map_err(|cause| unreadable(path, cause))).collect()
    }

    fn at(path: &Path) -> io::Result<Self> {
        let real = path.canonicalize()?;
        let (Some(parent), Some(name)) = (real.parent(), real.file_name()) else {
            return Err(io::Error::new(ErrorKind::InvalidInput, "it has no name"));
        };
        let bytes = |name| path_bytes(Path::new(name));
        let parent = parent.to_owned();
        Self::new(
            Cursor { open_top: Box::new(move || Folder::open(&parent)), last: None },
            bytes(name),
            bytes(path.file_name().unwrap_or(name)),
        )
    }

    /// At a path that a viewer has given, to be sent as `alias`.
    pub(super) fn under(root: &Folder, path: &[u8], alias: &[u8]) -> io::Result<Self> {
        let real = root.resolve(if path.is_empty() { b"." } else { path })?;
        if alias.is_empty() || real == b"." {
            return Self::new(Cursor::new(root.within(&real)?), b"", alias);
        }
        let (parent, name) = split(&real);
        Self::new(Cursor::new(root.within(parent)?), name, alias)
    }

    fn new(cursor: Cursor, name: &[u8], alias: &[u8]) -> io::Result<Self> {
        (cursor.open_top)()?.describe(if name.is_empty() { b"." } else { name })?;
        Ok(Self { cursor, name: name.to_vec(), alias: alias.to_vec(), stack: Vec::new() })
    }

    /// Starts a walk from the beginning.
    pub(super) fn rewind(&mut self) {
        self.stack = vec![(self.name.clone(), None)];
    }

    /// The next thing in it. A folder comes after its content, and a private one before it too.
    pub(super) fn next(&mut self) -> Option<Found> {
        loop {
            let Some((real, visited)) = self.stack.pop() else {
                self.cursor.close();
                return None;
            };
            let within = &real[self.name.len()..];
            let within = within.strip_prefix(b"/").unwrap_or(within);
            let (path, depth) = (join(&self.alias, within), names(within).count() - 1);
            let fate = match visited.map_or_else(|| self.visit(&real), |entry| Ok(Some(entry))) {
                Ok(Some(Entry { kind: Kind::Link(target), .. })) if !stays_within(&target, depth) => {
                    Fate::Skipped("it is a link that leads out of what is copied".to_owned())
                }
                Ok(Some(entry)) if !path.is_empty() => return Some(Ok((Entry { path, ..entry }, real))),
                Ok(_) => continue,
                // It has been removed meanwhile.
                Err(error) if error.kind() == ErrorKind::NotFound && real != self.name => continue,
                Err(error) if error.kind() == ErrorKind::Unsupported => Fate::Skipped(error.to_string()),
                Err(error) => Fate::Failed(format!("it cannot be read ({error})")),
            };
            return Some(Err((path, fate)));
        }
    }

    /// A folder is put back on the stack under its content.
    fn visit(&mut self, real: &[u8]) -> io::Result<Option<Entry>> {
        if real.len() + self.alias.len() >= MAX_PATH {
            return Err(io::Error::other(format!("its path is longer than {MAX_PATH} bytes")));
        }
        let (parent, name) = if real.is_empty() { (real, &b"."[..]) } else { split(real) };
        let entry = self.cursor.go(parent, Folder::child)?.describe(name)?;
        if entry.kind != Kind::Folder {
            return Ok(Some(entry));
        }
        let content = self.cursor.go(real, Folder::child)?.names()?;
        self.stack.push((real.to_vec(), Some(entry.clone())));
        self.stack.extend(content.iter().rev().filter(|name| !is_part(name)).map(|name| (join(real, name), None)));
        Ok(entry.private.then_some(entry))
    }
}
