//! Released names that have been replaced. They keep programs compiling; nothing in Farhand uses them.

use std::io::{self, Read, Write};

use crate::call::Call;
use crate::disk::DirEntry;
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
