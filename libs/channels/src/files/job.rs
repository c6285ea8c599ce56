//! What source and sink have in common: the pipe, and keeping the user informed.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use farhand_protocol::Pipe;
use farhand_protocol::message::{Capability, Entry, Fate, Files, Note};

use super::hash::Hash;
use super::names::shown;
use super::reader::Reader;
use super::source::size;
use crate::Error;

/// How many files a [`Transfer`] names.
const MAX_NAMED: usize = 20;

/// A transfer that the host has served, or begun to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transfer {
    /// Whether it was towards the host.
    pub is_incoming: bool,
    /// What was asked for, or the folder that was written to, under the files root.
    pub path: String,
    /// The names and sizes of the first files that were begun. Those that were there already are not.
    pub files: Vec<(String, u64)>,
    /// How many were begun in all.
    pub count: u64,
    /// How far it got.
    pub progress: Progress,
    /// How it ended.
    pub result: Result<(), Error>,
}

/// How far a transfer is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The bytes of all its files.
    pub total: u64,
    /// Those that have crossed the network.
    pub moved: u64,
    /// Those that were there already.
    pub spared: u64,
    /// Those that lie in holes, which are not sent.
    pub holes: u64,
    /// How many files and folders could not be copied.
    pub failures: u64,
}

impl Progress {
    /// The bytes that need no more work.
    pub fn done(&self) -> u64 {
        self.moved
            .saturating_add(self.spared)
            .saturating_add(self.holes)
            .min(self.total)
    }
}

/// Follows a transfer, from any thread.
#[derive(Clone)]
pub struct Report {
    counts: Arc<Counts>,
    on_note: Arc<dyn Fn(&Note) + Send + Sync>,
}

#[derive(Default)]
pub struct Counts {
    pub total: AtomicU64,
    pub moved: AtomicU64,
    pub spared: AtomicU64,
    pub holes: AtomicU64,
    failures: AtomicU64,
    begun: Mutex<Begun>,
    /// This end has done all its part, whether or not the other stays to say goodbye.
    is_through: AtomicBool,
}

#[derive(Default)]
struct Begun {
    first: Vec<(String, u64)>,
    count: u64,
    last: Vec<u8>,
}

impl Report {
    /// `on_note` hears the notes of both ends.
    pub fn new(on_note: impl Fn(&Note) + Send + Sync + 'static) -> Self {
        Self {
            counts: Arc::default(),
            on_note: Arc::new(on_note),
        }
    }

    /// As it is now.
    pub fn progress(&self) -> Progress {
        let counts = &self.counts;
        Progress {
            total: counts.total.load(Relaxed),
            moved: counts.moved.load(Relaxed),
            spared: counts.spared.load(Relaxed),
            holes: counts.holes.load(Relaxed),
            failures: counts.failures.load(Relaxed),
        }
    }

    pub(super) fn transfer(&self, is_incoming: bool, path: String, result: Result<(), Error>) -> Transfer {
        let begun = self.begun();
        let is_through = self.counts.is_through.load(Relaxed);
        let result = if is_through && matches!(result, Err(Error::Closed(_))) {
            Ok(())
        } else {
            result
        };
        Transfer {
            is_incoming,
            path,
            files: begun.first.clone(),
            count: begun.count,
            progress: self.progress(),
            result,
        }
    }

    fn begun(&self) -> MutexGuard<'_, Begun> {
        self.counts.begun.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn handle_note(&self, note: &Note) {
        self.counts
            .failures
            .fetch_add(matches!(note.fate, Fate::Failed(_)).into(), Relaxed);
        (self.on_note)(note);
    }
}

pub struct Job {
    pub pipe: Pipe<Files>,
    pub report: Report,
}

impl Job {
    pub fn count(&self, which: fn(&Counts) -> &AtomicU64, bytes: u64) {
        which(&self.report.counts).fetch_add(bytes, Relaxed);
    }

    /// A file that is begun again at once counts once.
    pub fn count_file(&self, entry: &Entry) {
        let mut begun = self.report.begun();
        if std::mem::replace(&mut begun.last, entry.path.clone()) != entry.path {
            begun.count += 1;
            if begun.first.len() < MAX_NAMED {
                begun.first.push((shown(&entry.path), size(entry)));
            }
        }
    }

    pub async fn send_done(&self) -> Result<(), Error> {
        self.report.counts.is_through.store(true, Relaxed);
        self.send(&Files::Done).await
    }

    /// If the other end has stopped, the error is its last word.
    pub async fn send(&self, message: &Files) -> Result<(), Error> {
        if self.pipe.send(message).await.is_err() {
            loop {
                self.recv().await?;
            }
        }
        Ok(())
    }

    /// The next message that is neither a note nor a failure.
    pub async fn recv(&self) -> Result<Files, Error> {
        loop {
            match self.pipe.recv().await? {
                Files::Note(note) => self.report.handle_note(&note),
                Files::Failed(why) => return Err(Error::There(why)),
                message => return Ok(message),
            }
        }
    }

    /// Passes on the notes that have come, at a point where nothing else may have.
    pub async fn read_notes(&self) -> Result<(), Error> {
        tokio::select! {
            biased;
            message = self.recv() => message.and_then(|_| self.unexpected()),
            () = std::future::ready(()) => Ok(()),
        }
    }

    pub fn unexpected<T>(&self) -> Result<T, Error> {
        Err(self.pipe.unexpected().into())
    }

    pub async fn note(&self, path: &[u8], fate: Fate) -> Result<(), Error> {
        let note = Note {
            path: shown(path),
            fate,
        };
        self.report.handle_note(&note);
        self.send(&Files::Note(note)).await
    }

    /// Tells the other end if `result` is a failure of this one.
    pub async fn conclude<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        if let Err(Error::Here(why)) = &result {
            let _ = self.pipe.send(&Files::Failed(why.clone())).await;
        }
        result
    }

    /// Whether both ends know of holes.
    pub fn sends_holes(&self) -> bool {
        self.pipe.has(&Capability::SPARSE_FILES)
    }

    /// The hash of nothing, of the kind that both ends use.
    pub fn new_hash(&self) -> Hash {
        Hash::new(self.sends_holes())
    }

    /// Reads and hashes up to `length` bytes. It gives up if the job has ended meanwhile.
    pub async fn hash(&self, file: &File, length: u64) -> io::Result<Hash> {
        let mut reader = Reader::new(file, self.new_hash(), length, self.sends_holes());
        while reader.next_piece()?.is_some() {
            tokio::task::coop::consume_budget().await;
            if self.pipe.is_closed() {
                return Err(io::ErrorKind::BrokenPipe.into());
            }
        }
        Ok(reader.hash)
    }
}
