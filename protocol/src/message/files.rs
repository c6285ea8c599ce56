//! Files: a listing or a transfer in each pipe.
//!
//! Paths are bytes, with `/` between their names, and start at the files root or at the top of the transfer.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::{Capability, Channel, Message};
use crate::{Piped, Reason};

/// What is said in a pipe of the files channel. In a transfer, the end that has the files is the source, and the other
/// is the sink.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are described with their variant")]
pub enum Files {
    /// Viewer, first: list this folder, as `entries` and then `done`.
    List(ByteBuf),
    /// Viewer, first: be the source of this file or folder.
    Get(ByteBuf),
    /// Viewer, first: be the sink, into `folder`.
    Put { folder: ByteBuf, existing: ConflictPolicy },
    /// Source: this many bytes are about to be offered, in all.
    Total(u64),
    /// Source: what it has next. A folder comes after what is in it, and a private one before that too.
    Entries(Vec<Entry>),
    /// Sink: what it has of each of those entries.
    Holdings(Vec<ExistingFile>),
    /// Source: the file that is the entry at `index` follows as `data`, from byte `from` on. `entry` is as it is now.
    /// It takes the place of a file that was begun and not sealed.
    Begin { index: u32, from: u64, entry: Entry },
    /// Source: the next part.
    Data(#[serde(with = "serde_bytes")] Vec<u8>),
    /// Source: that was all of the file, which has this SHA-256.
    Seal(Sha256),
    /// Source: the file that is the entry at this index is the one that the sink holds whole.
    Same(u32),
    /// Either: something about one path that the user should know.
    Note(Note),
    /// Source: there is no more. Sink, in reply: all is stored.
    Done,
    /// Either: it cannot go on, for this reason.
    Failed(String),
    /// Source: the next part is a hole, of this many zeros. This needs [`Capability::SPARSE_FILES`].
    Hole(u64),
}

impl Capability {
    /// Holes in files are sent as [`Files::Hole`], and digests take blocks of zeros by their positions. It is not among
    /// [`Capability::all`], as it changes what a reader of the files channel must understand.
    pub const SPARSE_FILES: Self = Self::named("sparse-files");
}

impl Files {
    /// The most entries in one message.
    pub const MAX_ENTRIES: usize = 512;
}

impl Message for Files {
    const CHANNEL: Channel = Channel::Files;

    fn check(&self) -> Result<(), Reason> {
        match self {
            Self::Entries(entries) if entries.len() > Self::MAX_ENTRIES => Err(Reason::malformed("too many entries")),
            _ => Ok(()),
        }
    }
}

impl Piped for Files {
    const WINDOW: usize = 4 << 20;
    const MAX_PIPES: usize = 16;
}

/// A SHA-256 digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sha256(#[serde(with = "serde_bytes")] pub [u8; 32]);

/// What a sink does when a name is taken by a different file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ConflictPolicy {
    /// It gives the new one a number.
    KeepBoth,
    /// It replaces the old one.
    Replace,
    /// It takes a file of the same size and time for the same. It replaces an older one, and sets a newer one aside.
    Mirror,
}

/// A file, folder or link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// Where it is.
    #[serde(with = "serde_bytes")]
    pub path: Vec<u8>,
    /// What it is.
    pub kind: Kind,
    /// When it was last changed: seconds since 1970, and nanoseconds.
    pub modified: (i64, u32),
    /// Whether it is for its owner alone.
    pub private: bool,
}

/// What an [`Entry`] is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Kind {
    File { size: u64, executable: bool },
    Folder,
    Link(#[serde(with = "serde_bytes")] Vec<u8>),
}

/// What a sink has of an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ExistingFile {
    /// Nothing.
    Nothing,
    /// All that it wants.
    Enough,
    /// A file of that size, with this digest.
    Whole(Sha256),
    /// This many bytes from an earlier try, with this digest.
    Part(u64, Sha256),
}

/// Something about one path that the user should know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Note {
    /// The path, for people to read.
    pub path: String,
    /// What became of it.
    pub fate: FileOutcome,
}

/// What a [`Note`] says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FileOutcome {
    /// Its name was taken, and it has been saved under this one.
    SavedAs(String),
    /// It has replaced a file.
    Replaced,
    /// A newer file had its name, and now has this one.
    Displaced(String),
    /// It is of a kind that is not copied, as this says.
    Skipped(String),
    /// It could not be copied, for this reason.
    Failed(String),
}
