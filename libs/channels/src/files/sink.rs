//! The end of a transfer that receives. It trusts nothing that the source says.
//!
//! A file is written under a hidden name, and gets its own only when its digest is right. What a cut leaves under the
//! hidden name is offered to the next transfer, whose source goes on from there if its own file begins the same way.

use std::fs::File;
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::time::Duration;

use farhand_desktop::Folder;
use farhand_protocol::message::{Entry, Existing, Fate, Files, Holding, Kind, Sha256};

use super::cursor::Cursor;
use super::hash::Hash;
use super::job::Job;
use super::names::{is_plain, names, numbered, part, shown, split, stays_within};
use super::place::place;
use super::reader::Piece;
use super::source::size;
use crate::Error;

/// A transfer that was cut keeps its lock until its session is found to be gone.
const LOCK_TRIES: usize = 250;
const LOCK_PAUSE: Duration = Duration::from_millis(100);
/// The most parts that one batch holds open. Further ones start again.
const MAX_RESUMED: usize = 8;

pub struct Sink<'a> {
    job: &'a Job,
    cursor: Cursor,
    existing: Existing,
    /// The one name that may be at the top, if only one was asked for.
    only: Option<Vec<u8>>,
    batch: Vec<Slot>,
    current: Option<Arrival>,
}

struct Slot {
    entry: Entry,
    /// The name of the file that was offered as the same.
    twin: Option<Vec<u8>>,
    part: Option<(File, Hash)>,
}

/// A file that has been begun.
struct Arrival {
    entry: Entry,
    /// `None` once it has failed.
    part: Option<(File, Hash)>,
    /// The bytes that have yet to come.
    left: u64,
}

impl<'a> Sink<'a> {
    pub fn new(job: &'a Job, folder: Folder, existing: Existing, only: Option<Vec<u8>>) -> Self {
        Self {
            job,
            cursor: Cursor::new(folder),
            existing,
            only,
            batch: Vec::new(),
            current: None,
        }
    }

    pub async fn run(mut self) -> Result<(), Error> {
        loop {
            match self.job.recv().await? {
                Files::Total(total) => self.job.count(|counts| &counts.total, total),
                Files::Entries(entries) => {
                    self.finish_batch().await?;
                    self.answer(entries).await?;
                }
                Files::Same(index) => self.keep(index as usize).await?,
                Files::Begin { index, from, entry } => self.begin(index as usize, from, entry).await?,
                Files::Data(bytes) => self.write(Piece::Data(bytes)).await?,
                Files::Hole(length) if self.job.sends_holes() => self.write(Piece::Hole(length)).await?,
                Files::Seal(digest) => self.seal(digest).await?,
                Files::Done => {
                    self.finish_batch().await?;
                    return self.job.send_done().await;
                }
                _ => return self.job.unexpected(),
            }
        }
    }

    async fn answer(&mut self, entries: Vec<Entry>) -> Result<(), Error> {
        let mut holdings = Vec::new();
        for entry in entries {
            let is_asked_for = self
                .only
                .as_deref()
                .is_none_or(|only| names(&entry.path).next() == Some(only));
            if !is_plain(&entry.path) || !is_asked_for {
                let path = shown(&entry.path);
                return Err(Error::Here(format!(
                    "`{path}` was offered, which is not within what is being copied"
                )));
            }

            let mut slot = Slot {
                entry,
                twin: None,
                part: None,
            };

            // What cannot be looked at is asked for, and the error comes when it is written.
            holdings.push(self.look(&mut slot).await.unwrap_or(Holding::Nothing));
            self.batch.push(slot);
        }

        self.job.send(&Files::Holdings(holdings)).await
    }

    async fn look(&mut self, slot: &mut Slot) -> io::Result<Holding> {
        let entry = &slot.entry;
        let (parent, name) = split(&slot.entry.path);
        if entry.kind == Kind::Folder && entry.private {
            self.cursor
                .go(parent, Folder::create_child)?
                .create_private_child(name)?;
        }

        if !matches!(entry.kind, Kind::File { .. }) {
            return Ok(Holding::Enough);
        }

        let folder = self.cursor.go(parent, Folder::child)?;
        let is_like = |old: &Entry| matches!(old.kind, Kind::File { .. }) && size(old) == size(entry);

        // Of several with its size, one with its time too is the likeliest.
        let twin = namesakes(folder, name, self.existing)
            .filter(is_like)
            .min_by_key(|old| old.modified != entry.modified);
        if self.existing == Existing::Mirror
            && twin
                .as_ref()
                .is_some_and(|old| (&old.kind, old.modified) == (&entry.kind, entry.modified))
        {
            self.job.count(|counts| &counts.spared, size(entry));
            return Ok(Holding::Enough);
        }

        if folder.describe(&part(name)).is_ok()
            && self.batch.iter().filter(|slot| slot.part.is_some()).count() < MAX_RESUMED
        {
            let file = lock(folder, name).await?;
            let (_, hash) = slot
                .part
                .insert((file.try_clone()?, self.job.hash(&file, u64::MAX).await?));
            return Ok(Holding::Part(hash.length, hash.digest()));
        }

        let Some(twin) = twin else { return Ok(Holding::Nothing) };
        let digest = self.job.hash(&folder.read(&twin.path)?, u64::MAX).await?.digest();
        slot.twin = Some(twin.path);
        Ok(Holding::Whole(digest))
    }

    /// The file is here already.
    async fn keep(&mut self, index: usize) -> Result<(), Error> {
        let Some(Slot {
            entry,
            twin: Some(twin),
            ..
        }) = self.batch.get(index)
        else {
            return self.job.unexpected();
        };

        let (parent, name) = split(&entry.path);
        self.job.count(|counts| &counts.spared, size(entry));

        let kept = self.cursor.go(parent, Folder::child).and_then(|folder| {
            if self.existing != Existing::KeepBoth {
                let _ = Folder::set_access(&folder.read(name)?, entry);
                folder.set_modified(name, entry.modified)?;
            }
            Ok((twin != name).then(|| Fate::SavedAs(shown(twin))))
        });

        report(self.job, &entry.path, kept).await
    }

    async fn begin(&mut self, index: usize, from: u64, entry: Entry) -> Result<(), Error> {
        self.abandon();

        let Some(slot) = self.batch.get_mut(index) else {
            return self.job.unexpected();
        };

        let held = slot.part.take();
        let entry = Entry {
            path: slot.entry.path.clone(),
            ..entry
        };
        if from > size(&entry) || (from > 0 && held.as_ref().is_none_or(|(_, hash)| hash.length != from)) {
            return self.job.unexpected();
        }

        self.job.count(|counts| &counts.spared, from);
        self.job.count_file(&entry);

        let (parent, name) = split(&entry.path);
        let opened = async {
            let (mut file, mut hash) = match held {
                Some(held) => held,
                None => (
                    lock(self.cursor.go(parent, Folder::create_child)?, name).await?,
                    self.job.new_hash(),
                ),
            };

            if from == 0 && file.metadata()?.len() > 0 {
                file.set_len(0)?;
                hash = self.job.new_hash();
            }

            file.seek(SeekFrom::Start(from))?;

            // Some file systems have no permissions to set.
            let _ = Folder::set_access(&file, &entry);
            Ok((file, hash))
        };

        let part = match opened.await {
            Ok(part) => Some(part),
            Err(error) => report(self.job, &entry.path, Err(error)).await.map(|()| None)?,
        };
        self.current = Some(Arrival {
            left: size(&entry) - from,
            entry,
            part,
        });
        Ok(())
    }

    async fn write(&mut self, piece: Piece) -> Result<(), Error> {
        let length = match &piece {
            Piece::Data(bytes) => bytes.len() as u64,
            Piece::Hole(length) => *length,
        };
        let Some(arrival) = self.current.as_mut().filter(|arrival| length <= arrival.left) else {
            return self.job.unexpected();
        };

        arrival.left -= length;
        match piece {
            Piece::Data(_) => self.job.count(|counts| &counts.moved, length),
            Piece::Hole(_) => self.job.count(|counts| &counts.holes, length),
        }

        let Some((file, hash)) = &mut arrival.part else {
            return Ok(());
        };

        let Err(error) = append(file, hash, &piece) else {
            return Ok(());
        };

        let path = arrival.entry.path.clone();
        self.abandon();
        report(self.job, &path, Err(error)).await
    }

    async fn seal(&mut self, digest: Sha256) -> Result<(), Error> {
        let Some(Arrival {
            entry,
            part: held,
            left: 0,
        }) = &self.current
        else {
            return self.job.unexpected();
        };

        let (Some((file, hash)), (parent, name)) = (held, split(&entry.path)) else {
            return Ok(());
        };

        // Another transfer may have brought the same file while this one waited for its lock. Or it was here all along,
        // behind another of its size and time, which was offered instead.
        if let Ok(folder) = self.cursor.go(parent, Folder::child)
            && let Some(twin) = find_twin(self.job, folder, entry, self.existing, digest).await
        {
            let path = entry.path.clone();
            let fate = (twin != name).then(|| Fate::SavedAs(shown(&twin)));
            self.abandon();
            return report(self.job, &path, Ok(fate)).await;
        }

        let placed = self
            .cursor
            .go(parent, Folder::child)
            .and_then(|folder| match hash.digest() == digest {
                true => place(folder, name, entry, self.existing, || file.sync_data()),
                false => Err(io::Error::other("its SHA-256 is not the source's")),
            });

        let path = entry.path.clone();
        if placed.is_err() {
            self.abandon();
        }

        self.current = None;
        report(self.job, &path, placed).await
    }

    /// Removes what has been written of a file that will not be finished.
    fn abandon(&mut self) {
        if let Some(Arrival {
            entry,
            part: held @ Some(_),
            ..
        }) = &mut self.current
        {
            let (parent, name) = split(&entry.path);
            let _ = self
                .cursor
                .go(parent, Folder::child)
                .and_then(|folder| folder.remove(&part(name)));
            *held = None;
        }
    }

    /// Folders get their times last, as writing in them changes those.
    async fn finish_batch(&mut self) -> Result<(), Error> {
        self.abandon();
        self.current = None;
        for Slot { entry, .. } in std::mem::take(&mut self.batch) {
            let made = self.make(&entry);
            report(self.job, &entry.path, made).await?;
        }
        Ok(())
    }

    fn make(&mut self, entry: &Entry) -> io::Result<Option<Fate>> {
        let (parent, name) = split(&entry.path);
        let depth = names(&entry.path)
            .count()
            .checked_sub(1 + usize::from(self.only.is_some()));
        match &entry.kind {
            Kind::Folder => {
                let folder = self.cursor.go(parent, Folder::create_child)?;
                folder.create_child(name)?;
                // A folder that is somebody else's can still be copied into.
                let _ = folder.set_modified(name, entry.modified);
                Ok(None)
            }
            Kind::Link(target) if !depth.is_some_and(|depth| stays_within(target, depth)) => Ok(Some(Fate::Skipped(
                "it is a link that leads out of what is copied".to_owned(),
            ))),
            Kind::Link(target) => {
                let folder = self.cursor.go(parent, Folder::create_child)?;
                if folder.describe(name).is_ok_and(|old| old.kind == entry.kind) {
                    return Ok(None);
                }
                let _ = folder.remove(&part(name));
                folder.link(&part(name), target)?;
                place(folder, name, entry, self.existing, || Ok(())).inspect_err(|_| drop(folder.remove(&part(name))))
            }
            _ => Ok(None),
        }
    }
}

fn append(file: &mut File, hash: &mut Hash, piece: &Piece) -> io::Result<()> {
    match piece {
        Piece::Data(bytes) => {
            hash.update(bytes);
            file.write_all(bytes)
        }
        Piece::Hole(length) => {
            hash.update_with_zeros(*length);
            file.set_len(hash.length)?;
            file.seek(SeekFrom::End(0)).map(drop)
        }
    }
}

/// What is at the names that a copy of `name` may have been given.
fn namesakes(folder: &Folder, name: &[u8], existing: Existing) -> impl Iterator<Item = Entry> {
    let taken = numbered(name).map_while(|name| folder.describe(&name).ok());
    taken.take(if existing == Existing::KeepBoth { usize::MAX } else { 1 })
}

/// The name of the one of those that has the size, time and content of `entry`.
async fn find_twin(job: &Job, folder: &Folder, entry: &Entry, existing: Existing, digest: Sha256) -> Option<Vec<u8>> {
    for old in namesakes(folder, split(&entry.path).1, existing) {
        if (&old.kind, old.modified) == (&entry.kind, entry.modified)
            && let Ok(file) = folder.read(&old.path)
            && job
                .hash(&file, u64::MAX)
                .await
                .is_ok_and(|hash| hash.digest() == digest)
        {
            return Some(old.path);
        }
    }
    None
}

/// The part of the file of this name, once no other transfer is writing it.
async fn lock(folder: &Folder, name: &[u8]) -> io::Result<File> {
    for _ in 0..LOCK_TRIES {
        match folder.lock(&part(name)) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => tokio::time::sleep(LOCK_PAUSE).await,
            locked => return locked,
        }
    }
    Err(io::Error::other("another transfer is writing it"))
}

/// A full disk ends the job. Any other error costs only this one entry.
async fn report(job: &Job, path: &[u8], outcome: io::Result<Option<Fate>>) -> Result<(), Error> {
    match outcome {
        Ok(None) => Ok(()),
        Ok(Some(fate)) => job.note(path, fate).await,
        Err(error) if [ErrorKind::StorageFull, ErrorKind::QuotaExceeded].contains(&error.kind()) => {
            Err(Error::Here(format!(
                "the disk is full, so {} cannot be written; free some space and try again",
                shown(path)
            )))
        }
        Err(error) if error.kind() == ErrorKind::NotADirectory => {
            job.note(
                path,
                Fate::Failed("a file or link has the name of a folder on its way".to_owned()),
            )
            .await
        }
        Err(error) => {
            job.note(path, Fate::Failed(format!("it cannot be written ({error})")))
                .await
        }
    }
}
