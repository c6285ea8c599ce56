//! Confined file access. Every path that comes from a viewer, a plan or an archive is opened here.
//!
//! Nothing leads out of a confined folder: neither `..`, an absolute path, nor a symbolic link, even one that is made
//! while the path is being opened. That holds because `cap_std` opens each path relative to the folder's handle, and no
//! path is checked first and used later.
//!
//! - [`Folder`] is such a handle. File transfers use it directly, one name at a time.
//! - [`FileScope`] resolves the whole paths of plans and packs, either within a [`Folder`] or on the whole machine.
//! - [`Draft`] writes a file under a temporary name, and renames it into place when it is complete.

mod draft;
mod folder;
mod scope;
#[cfg(all(test, unix))]
mod tests;

pub use cap_std::fs::Metadata;
pub use draft::Draft;
pub use folder::{Folder, FolderId, path_bytes};
pub use scope::{DirEntry, FileScope, IfMissing, is_escape};
