//! Moves between the folders of a tree without following symbolic links.

use std::io;

use farhand_system::{Folder, FolderId};

use super::names::names;

/// Opens the folders under a top folder.
///
/// It keeps only the last one open, and takes the shortest way from there to the next, so a walk costs a few steps per
/// folder at any depth. There may be more cursors than files can be open, so the top is opened only when it is needed.
pub struct FolderCursor {
    open_top: Box<dyn Fn() -> io::Result<Folder>>,
    current: Option<Folder>,
    /// Each name on the path to the current folder, with the ID of the folder that contains it.
    ancestors: Vec<(Vec<u8>, FolderId)>,
}

impl FolderCursor {
    pub fn new(top: Folder) -> Self {
        Self::lazy(move || top.within(b""))
    }

    pub fn lazy(open_top: impl Fn() -> io::Result<Folder> + 'static) -> Self {
        Self {
            open_top: Box::new(open_top),
            current: None,
            ancestors: Vec::new(),
        }
    }

    /// Moves to `path`, calling `step` to open each child. If that fails, the cursor stays at the last folder it
    /// reached.
    pub fn go(&mut self, path: &[u8], step: impl Fn(&Folder, &[u8]) -> io::Result<Folder>) -> io::Result<&Folder> {
        let wanted = || names(path).filter(|name| !name.is_empty());
        let shared = wanted()
            .zip(&self.ancestors)
            .take_while(|(name, (taken, _))| name == taken)
            .count();
        let start = match self.climb_to(shared) {
            Some(folder) => folder,
            None => {
                self.ancestors.clear();
                (self.open_top)()?
            }
        };

        let current = self.current.insert(start);
        for name in wanted().skip(self.ancestors.len()) {
            let child = step(current, name)?;
            self.ancestors.push((name.to_vec(), current.id()?));
            *current = child;
        }
        Ok(current)
    }

    /// Goes up to the ancestor at `depth`. Returns `None` if starting from the top is shorter, or if a folder has been
    /// moved, so that going up would lead elsewhere.
    fn climb_to(&mut self, depth: usize) -> Option<Folder> {
        let mut folder = self.current.take().filter(|_| self.ancestors.len() - depth <= depth)?;
        for (_, parent) in self.ancestors.drain(depth..).rev() {
            folder = folder.parent(parent)?;
        }
        Some(folder)
    }

    pub fn close(&mut self) {
        self.current = None;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn a_walk_down_and_back_up_takes_a_few_steps_for_each_folder() {
        const DEPTH: usize = 200;

        let top = tempfile::tempdir().unwrap();
        let mut cursor = FolderCursor::new(Folder::open(top.path()).unwrap());
        let steps = Cell::new(0);
        let down = (1..=DEPTH).map(|depth| "d/".repeat(depth));
        let up = (1..=DEPTH).rev().map(|depth| "d/".repeat(depth) + "side");
        for path in down.chain(up) {
            let step = |folder: &Folder, name: &[u8]| {
                steps.set(steps.get() + 1);
                folder.create_child(name)
            };
            cursor.go(path.as_bytes(), step).unwrap();
            assert!(top.path().join(path).is_dir());
        }

        assert!(steps.get() < 3 * DEPTH, "{} steps", steps.get());
    }

    #[test]
    fn the_way_up_from_a_folder_that_was_moved_does_not_lead_out() {
        let outside = tempfile::tempdir().unwrap();
        let top = outside.path().join("top");
        let mut cursor = FolderCursor::new(Folder::create(&top).unwrap());
        cursor.go(b"a/b/c/d", Folder::create_child).unwrap();
        std::fs::rename(top.join("a/b/c/d"), outside.path().join("d")).unwrap();
        cursor.go(b"a/b/c/new", Folder::create_child).unwrap();
        assert!(top.join("a/b/c/new").is_dir() && !outside.path().join("new").exists());
    }
}
