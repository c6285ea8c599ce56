//! Released names that have been replaced. They keep programs compiling; nothing in Farhand uses them.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use farhand_actions::Stop;

use crate::call::Call;
use crate::disk::{DirEntry, Disk};
use crate::pack::PERMISSIONS_KEY;

/// The former name of [`DirEntry`].
#[deprecated(note = "use `DirEntry`")]
pub type Found = DirEntry;

/// The former name of [`PERMISSIONS_KEY`].
#[deprecated(note = "use `PERMISSIONS_KEY`")]
pub const NEEDS: &str = PERMISSIONS_KEY;

impl Call {
    /// The former name of [`Call::cancellable`].
    #[deprecated(note = "use `cancellable`")]
    pub fn watched<R: Read>(&self, source: R) -> impl Read + use<R> {
        self.cancellable(source)
    }

    /// The former name of [`Call::copy`].
    #[deprecated(note = "use `copy`")]
    pub fn pour(&self, source: &mut dyn Read, target: &mut dyn Write) -> io::Result<u64> {
        self.copy(source, target)
    }
}

impl Disk {
    /// The former name of [`Disk::open_or_create`].
    #[deprecated(note = "use `open_or_create`")]
    pub fn reopen(&self, path: &Path) -> Result<File, Stop> {
        self.open_or_create(path)
    }
}
