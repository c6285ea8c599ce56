//! Which files a plan may touch.

use std::io;
use std::path::{Path, PathBuf};

use cap_std::fs::Dir;
use farhand_actions::Stop;

/// Where a plan's paths lead.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum FileAccess {
    /// Wherever they point: the plan was started on this machine.
    Anywhere,
    /// Under this folder only. Neither `..`, an absolute path nor a symbolic link leads out of it.
    Under(PathBuf),
}

impl FileAccess {
    pub(crate) fn write(&self, path: &Path, content: &[u8]) -> Result<(), Stop> {
        let (written, remedy) = match self {
            Self::Anywhere => (std::fs::write(path, content), "check that its folder exists and is writable"),
            Self::Under(root) => (write_under(root, path, content), "give a path within the host's files root"),
        };
        written.map_err(|cause| Stop::Failed(format!("cannot write {} ({cause}); {remedy}", path.display())))
    }
}

fn write_under(root: &Path, path: &Path, content: &[u8]) -> io::Result<()> {
    std::fs::create_dir_all(root)?;
    let folder = Dir::open_ambient_dir(root, cap_std::ambient_authority())?;
    let path = path.strip_prefix(root).unwrap_or(path);
    if let Some(parent) = path.parent().filter(|parent| !parent.as_os_str().is_empty()) {
        folder.create_dir_all(parent)?;
    }
    folder.write(path, content)
}
