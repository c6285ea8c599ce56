//! Walks the tree of folders that is to be sent.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use farhand_desktop::{Folder, path_bytes};
use farhand_protocol::message::{Entry, Fate, Kind};

use super::cursor::Cursor;
use super::names::{MAX_PATH, is_part, join, names, split, stays_within};
use crate::Error;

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
        paths
            .iter()
            .map(|path| Self::at(path).map_err(|cause| unreadable(path, cause)))
            .collect()
    }

    fn at(path: &Path) -> io::Result<Self> {
        let real = path.canonicalize()?;
        let (Some(parent), Some(name)) = (real.parent(), real.file_name()) else {
            return Err(io::Error::new(ErrorKind::InvalidInput, "it has no name"));
        };

        let bytes = |name| path_bytes(Path::new(name));
        let parent = parent.to_owned();
        Self::new(
            Cursor::opening(move || Folder::open(&parent)),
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

    fn new(mut cursor: Cursor, name: &[u8], alias: &[u8]) -> io::Result<Self> {
        cursor
            .go(b"", Folder::child)?
            .describe(if name.is_empty() { b"." } else { name })?;

        cursor.close();
        Ok(Self {
            cursor,
            name: name.to_vec(),
            alias: alias.to_vec(),
            stack: Vec::new(),
        })
    }

    /// Starts a walk from the beginning.
    pub(super) fn rewind(&mut self) {
        self.stack = vec![(self.name.clone(), None)];
    }

    /// Whether its walk is over.
    pub(super) fn is_walked(&self) -> bool {
        self.stack.is_empty()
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
            let path = join(&self.alias, within);
            let depth = names(within).count() - 1;
            if path.len() > MAX_PATH {
                let why = format!("its path is longer than {MAX_PATH} bytes; move it higher up, or send an archive");
                return Some(Err((path, Fate::Failed(why))));
            }

            let fate = match visited.map_or_else(|| self.visit(&real), |entry| Ok(Some(entry))) {
                Ok(Some(Entry {
                    kind: Kind::Link(target),
                    ..
                })) if !stays_within(&target, depth) => {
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
        let (parent, name) = if real.is_empty() {
            (real, &b"."[..])
        } else {
            split(real)
        };
        let entry = self.cursor.go(parent, Folder::child)?.describe(name)?;
        if entry.kind != Kind::Folder {
            return Ok(Some(entry));
        }

        let content = self.cursor.go(real, Folder::child)?.names()?;
        self.stack.push((real.to_vec(), Some(entry.clone())));
        self.stack.extend(
            content
                .iter()
                .rev()
                .filter(|name| !is_part(name))
                .map(|name| (join(real, name), None)),
        );

        Ok(entry.private.then_some(entry))
    }
}
