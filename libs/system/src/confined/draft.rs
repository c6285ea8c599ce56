//! Replaces a file or a link atomically: the new one is made under a temporary name, and then renamed.

use std::ffi::OsString;
use std::fs::File;
use std::io;

use cap_std::fs::OpenOptions;

use super::folder::Folder;

/// A new file that takes its final name only on [`Draft::commit`]. A draft that is dropped before that is removed.
pub struct Draft {
    file: File,
    folder: Folder,
    temporary_name: String,
    final_name: OsString,
    is_committed: bool,
}

impl Draft {
    /// Starts a file that will be called `final_name`. It gets the permissions of the file that it will replace.
    pub(super) fn new(folder: Folder, final_name: OsString) -> io::Result<Self> {
        let old = folder
            .0
            .symlink_metadata(&final_name)
            .ok()
            .filter(|old| !old.is_symlink());
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("something is there that is no plain file"));
        }

        let temporary_name = temporary_name();
        let file = folder.0.open_with(
            &temporary_name,
            OpenOptions::new().read(true).write(true).create_new(true),
        )?;
        if let Some(old) = old {
            // Some file systems have no permissions.
            let _ = file.set_permissions(old.permissions());
        }

        Ok(Self {
            file: file.into_std(),
            folder,
            temporary_name,
            final_name,
            is_committed: false,
        })
    }

    /// The file, which is open for reading and writing.
    pub fn file(&mut self) -> &mut File {
        &mut self.file
    }

    /// Gives the file its final name, in place of any file that has it.
    pub fn commit(mut self) -> io::Result<()> {
        let folder = &self.folder.0;
        folder.rename(&self.temporary_name, folder, &self.final_name)?;
        self.is_committed = true;
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if !self.is_committed {
            let _ = self.folder.remove(self.temporary_name.as_bytes());
        }
    }
}

/// Makes a symbolic link called `name`, in place of any file or link that has that name.
pub(super) fn replace_with_link(folder: &Folder, name: &[u8], target: &[u8]) -> io::Result<()> {
    let temporary_name = temporary_name().into_bytes();
    folder.link_anywhere(&temporary_name, target)?;

    let renamed = folder.replace(&temporary_name, name);
    if renamed.is_err() {
        let _ = folder.remove(&temporary_name);
    }
    renamed
}

fn temporary_name() -> String {
    format!(".farhand-{:016x}", fastrand::u64(..))
}
