//! The end of a transfer that has the files.
//!
//! It offers them in batches, so that many small ones cost one round trip between them.

use std::io;

use farhand_desktop::Folder;
use farhand_protocol::message::{Entry, Fate, Files, Holding, Kind};

use super::job::Job;
use super::names::split;
use super::reader::{Piece, Reader};
use super::tree::Tree;
use crate::Error;

/// A batch is full with this many bytes of paths.
pub const BATCH_BYTES: usize = 256 << 10;
/// How often a file that changes while it is read is started again.
const TRIES: usize = 3;

pub fn size(entry: &Entry) -> u64 {
    if let Kind::File { size, .. } = entry.kind {
        size
    } else {
        0
    }
}

/// The bytes of its paths.
pub fn weight(entry: &Entry) -> usize {
    entry.path.len()
        + if let Kind::Link(target) = &entry.kind {
            target.len()
        } else {
            0
        }
}

pub async fn run(job: &Job, mut trees: Vec<Tree>) -> Result<(), Error> {
    let mut total: u64 = 0;
    for tree in &mut trees {
        tree.rewind();
        while let Some(found) = tree.next().filter(|_| !job.pipe.is_closed()) {
            total = total.saturating_add(found.map_or(0, |(entry, _)| size(&entry)));
            tokio::task::coop::consume_budget().await;
        }
        tree.rewind();
    }

    job.count(|counts| &counts.total, total);
    job.send(&Files::Total(total)).await?;

    let mut batch = Vec::new();
    let mut bytes = 0;
    for number in 0..trees.len() {
        while let Some(found) = trees[number].next() {
            match found {
                Ok((entry, real)) => {
                    bytes += weight(&entry);
                    batch.push(Offer {
                        tree: number,
                        real,
                        entry,
                    });
                }
                Err((path, fate)) => job.note(&path, fate).await?,
            }

            if batch.len() == Files::MAX_ENTRIES || bytes >= BATCH_BYTES {
                offer(job, &mut trees, std::mem::take(&mut batch)).await?;
                bytes = 0;
            }
        }
    }

    offer(job, &mut trees, batch).await?;
    job.send_done().await?;
    if job.recv().await? == Files::Done {
        Ok(())
    } else {
        job.unexpected()
    }
}

struct Offer {
    tree: usize,
    real: Vec<u8>,
    entry: Entry,
}

async fn offer(job: &Job, trees: &mut [Tree], batch: Vec<Offer>) -> Result<(), Error> {
    job.send(&Files::Entries(batch.iter().map(|offer| offer.entry.clone()).collect()))
        .await?;

    let holdings = match job.recv().await? {
        Files::Holdings(holdings) if holdings.len() == batch.len() => holdings,
        _ => return job.unexpected(),
    };
    let mut open = None;
    for (index, (offer, holding)) in (0..).zip(batch.iter().zip(holdings)) {
        if holding == Holding::Enough || !matches!(offer.entry.kind, Kind::File { .. }) {
            job.count(|counts| &counts.spared, size(&offer.entry));
            continue;
        }

        open.replace(offer.tree)
            .into_iter()
            .filter(|&last| last != offer.tree)
            .for_each(|last| trees[last].cursor.close());

        let why = match send_steady(job, &mut trees[offer.tree], index, offer, holding).await {
            Ok(true) => continue,
            Ok(false) => "it keeps changing; copy it when nothing is writing to it".to_owned(),
            Err(error) => match error.downcast::<Error>() {
                Ok(stopped) => return Err(stopped),
                Err(error) => format!("it cannot be read ({error})"),
            },
        };

        job.note(&offer.entry.path, Fate::Failed(why)).await?;
    }

    // A walk that is not over goes on from where its cursor is.
    if let Some(last) = open.filter(|&last| trees[last].is_walked()) {
        trees[last].cursor.close();
    }
    Ok(())
}

/// Returns whether the file held still for one of the tries. An error that ends the job comes wrapped.
async fn send_steady(job: &Job, tree: &mut Tree, index: u32, offer: &Offer, mut holding: Holding) -> io::Result<bool> {
    let send = async |message| {
        async {
            job.read_notes().await?;
            job.send(&message).await
        }
        .await
        .map_err(io::Error::other)
    };

    let (parent, name) = split(&offer.real);
    for _ in 0..TRIES {
        let file = tree.cursor.go(parent, Folder::child)?.read(name)?;
        let before = Folder::describe_file(&file)?;
        let hash = match std::mem::replace(&mut holding, Holding::Nothing) {
            Holding::Whole(theirs) if job.hash(&file, u64::MAX).await?.digest() == theirs => {
                job.count(|counts| &counts.spared, size(&before));
                return send(Files::Same(index)).await.map(|()| true);
            }
            Holding::Part(length, theirs) => {
                let ours = job.hash(&file, length).await?;
                if (ours.length, ours.digest()) == (length, theirs) {
                    ours
                } else {
                    job.new_hash()
                }
            }
            _ => job.new_hash(),
        };

        job.count(|counts| &counts.spared, hash.length);
        job.count_file(&Entry {
            path: offer.entry.path.clone(),
            ..before.clone()
        });

        send(Files::Begin {
            index,
            from: hash.length,
            entry: before.clone(),
        })
        .await?;

        let mut reader = Reader::new(&file, hash, size(&before), job.sends_holes());
        while let Some(piece) = reader.next_piece()? {
            let message = match piece {
                Piece::Data(bytes) => {
                    job.count(|counts| &counts.moved, bytes.len() as u64);
                    Files::Data(bytes)
                }
                Piece::Hole(length) => {
                    job.count(|counts| &counts.holes, length);
                    Files::Hole(length)
                }
            };

            send(message).await?;
        }

        let hash = reader.hash;
        if hash.length == size(&before) && Folder::describe_file(&file)? == before {
            return send(Files::Seal(hash.digest())).await.map(|()| true);
        }
    }
    Ok(false)
}
