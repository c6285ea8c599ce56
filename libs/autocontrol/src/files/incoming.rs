//! Receives files from the peer. Each becomes an ordinary transfer into a files root, whose sink does the checking.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use farhand_protocol::message::{ConflictPolicy, Entry, FileOutcome, Files, Kind as FileKind, Sha256};
use farhand_protocol::{Closed, Pipe, Pipes};
use ring::digest::{Context, SHA256};
use serde::Deserialize;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::TRANSFER_ID_BYTES;
use crate::wire::{Kind, Packet};

/// How many files may be arriving at once, and how many more may still be being written to the disk.
const MAX_OPEN: usize = 8;
const MAX_CLOSING: usize = 4;
const MAX_PATH: usize = 4096;
const CHUNK_BYTES: usize = 64 << 10;

#[derive(Deserialize)]
struct Begin {
    transfer_id: String,
    dest_path: String,
    size: u64,
}

#[derive(Deserialize)]
struct End {
    transfer_id: String,
    status: Option<String>,
}

#[derive(PartialEq)]
enum Chunk {
    Data(Vec<u8>),
    /// The sender has read the whole file.
    End,
}

pub struct Incoming {
    root: PathBuf,
    root_name: Arc<str>,
    notify: Arc<dyn Fn(&str) + Send + Sync>,
    /// The files that are arriving, by transfer ID: the path of each, and the channel to its task.
    open: HashMap<Vec<u8>, (String, mpsc::Sender<Chunk>)>,
    tasks: JoinSet<()>,
}

impl Incoming {
    /// `notify` is called with the outcome of each file. Those messages call the root `root_name`.
    pub fn new(root: PathBuf, root_name: &str, notify: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self {
            root,
            root_name: root_name.into(),
            notify: Arc::new(notify),
            open: HashMap::new(),
            tasks: JoinSet::new(),
        }
    }

    /// Handles a file packet. It waits while the disk is behind.
    pub async fn handle(&mut self, packet: &Packet, pipes: &Pipes<Files>) {
        match packet.kind {
            Kind::FileBegin => {
                if let Some(begin) = packet
                    .parse()
                    .filter(|begin: &Begin| begin.transfer_id.len() == TRANSFER_ID_BYTES)
                {
                    self.begin(begin, pipes).await;
                }
            }
            Kind::FileChunk => {
                let Some((id, bytes)) = packet.payload.split_at_checked(TRANSFER_ID_BYTES) else {
                    return;
                };
                let Some((_, chunks)) = self.open.get(id) else { return };
                for chunk in bytes.chunks(CHUNK_BYTES) {
                    let _ = chunks.send(Chunk::Data(chunk.to_vec())).await;
                }
            }
            _ => {
                let Some(End { transfer_id, status }) = packet.parse() else {
                    return;
                };
                let ended = self.open.remove(transfer_id.as_bytes());
                let is_ok = status.is_none_or(|status| status == "ok");
                if is_ok && let Some((_, chunks)) = ended {
                    let _ = chunks.send(Chunk::End).await;
                }
            }
        }
    }

    async fn begin(&mut self, begin: Begin, pipes: &Pipes<Files>) {
        let Begin {
            transfer_id,
            dest_path,
            size,
        } = begin;
        self.open.retain(|_, (_, chunks)| !chunks.is_closed());

        let id = transfer_id.into_bytes();
        let notify = self.notify.clone();
        let root = self.root_name.clone();
        let report = move |outcome: Result<String, String>, path: &str| match outcome {
            Ok(path) => notify(&format!("Saved as {path:.300} in {root}")),
            Err(reason) => notify(&format!("{path:.300} was not saved: {reason:.300}")),
        };
        let path = match confine(&dest_path, &self.root) {
            None => return report(Err("its path names no file".to_owned()), &dest_path),
            Some(path) if self.open.iter().any(|(other, (busy, _))| *other == id || *busy == path) => {
                return report(Err("it is being sent already".to_owned()), &dest_path);
            }
            Some(_) if self.open.len() == MAX_OPEN => {
                return report(
                    Err(format!("{MAX_OPEN} files are arriving already; send it again later")),
                    &dest_path,
                );
            }
            Some(path) => path,
        };

        self.wait_until_closing(MAX_CLOSING).await;

        let pipe = pipes.open();
        let (chunks, queue) = mpsc::channel(8);
        self.open.insert(id, (path.clone(), chunks));
        self.tasks
            .spawn(async move { report(store(pipe, path, size, queue).await, &dest_path) });
    }

    async fn wait_until_closing(&mut self, max_closing: usize) {
        while self.tasks.len() > self.open.len() + max_closing {
            self.tasks.join_next().await;
        }
    }

    /// Waits until the files that have ended are stored.
    pub async fn flush(&mut self) {
        self.open.retain(|_, (_, chunks)| !chunks.is_closed());
        self.wait_until_closing(0).await;
    }

    /// Waits until the files that have ended are stored, and discards the incomplete ones.
    pub async fn finish(mut self) {
        self.open.clear();
        self.flush().await;
    }
}

/// Maps any path that a peer may name to one within the root. `~` means the root. Of a path that leads elsewhere, only
/// the last name is kept.
fn confine(wanted: &str, root: &Path) -> Option<String> {
    let wanted = Path::new(wanted)
        .strip_prefix(root)
        .ok()
        .and_then(Path::to_str)
        .unwrap_or(wanted);
    let mut names: Vec<&str> = wanted.split(['/', '\\']).collect();
    let last = *names
        .last()
        .filter(|&&name| !matches!(name, "" | "." | ".." | "~") && wanted.len() <= MAX_PATH)?;
    let is_absolute = names[0].is_empty();
    let has_drive_letter = names[0].len() == 2 && names[0].ends_with(':');
    if is_absolute || has_drive_letter || names.contains(&"..") {
        return Some(last.to_owned());
    }

    names.retain(|&name| !matches!(name, "" | "."));
    if names[0] == "~" {
        names.remove(0);
    }
    Some(names.join("/"))
}

/// Stores one file, and returns the path under which it was saved.
async fn store(pipe: Pipe<Files>, path: String, size: u64, chunks: mpsc::Receiver<Chunk>) -> Result<String, String> {
    let is_complete = send_to_sink(&pipe, &path, size, chunks).await;
    let mut fate = None;
    let mut is_done = false;

    // Read to the end, which frees the sink's slot for another pipe.
    while let Ok(message) = pipe.recv().await {
        match message {
            Files::Note(note) => fate = Some(note.fate),
            Files::Failed(reason) => fate = Some(FileOutcome::Failed(reason)),
            Files::Done => is_done = true,
            _ => {}
        }
    }

    match fate {
        Some(FileOutcome::SavedAs(name)) => Ok(format!("{}{name}", &path[..path.rfind('/').map_or(0, |at| at + 1)])),
        Some(FileOutcome::Failed(reason)) => Err(reason),
        _ if !is_done => Err("the transfer was stopped".to_owned()),
        _ if is_complete == Ok(true) => Ok(path),
        _ => Err(format!("what came is not the {size} bytes that were announced")),
    }
}

/// Sends one file to the sink, and returns whether it was complete. The sink removes a file that is not sealed.
async fn send_to_sink(
    pipe: &Pipe<Files>,
    path: &str,
    size: u64,
    mut chunks: mpsc::Receiver<Chunk>,
) -> Result<bool, Closed> {
    let kind = FileKind::File {
        size,
        executable: false,
    };
    let now = jiff::Timestamp::now();
    let entry = Entry {
        path: path.into(),
        kind,
        modified: (now.as_second(), now.subsec_nanosecond() as u32),
        private: false,
    };

    pipe.send(&Files::Put {
        folder: Vec::new().into(),
        existing: ConflictPolicy::KeepBoth,
    })
    .await?;

    pipe.send(&Files::Entries(vec![entry.clone()])).await?;
    pipe.send(&Files::Begin {
        index: 0,
        from: 0,
        entry,
    })
    .await?;

    let mut hash = Context::new(&SHA256);
    let mut left = size;
    let is_complete = loop {
        match chunks.recv().await {
            Some(Chunk::Data(bytes)) if bytes.len() as u64 <= left => {
                left -= bytes.len() as u64;
                hash.update(&bytes);
                pipe.send(&Files::Data(bytes)).await?;
            }
            last => break last == Some(Chunk::End) && left == 0,
        }
    };

    if is_complete {
        let digest = Sha256(hash.finish().as_ref().try_into().expect("a SHA-256 has 32 bytes"));
        pipe.send(&Files::Seal(digest)).await?;
    }

    pipe.send(&Files::Done).await?;
    Ok(is_complete)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_path_ends_up_within_the_root() {
        for (wanted, path) in [
            ("a/./b//c.txt", Some("a/b/c.txt")),
            ("~/a/b", Some("a/b")),
            ("a\\b", Some("a/b")),
            ("/srv/root/a/b", Some("a/b")),
            ("/srv/root/../b", Some("b")),
            ("/srv/rooted/a/b", Some("b")),
            ("a/../../b", Some("b")),
            ("C:\\Users\\a\\b", Some("b")),
            ("\\\\server\\share\\b", Some("b")),
            ("a/..", None),
            ("a/", None),
            ("~", None),
            ("/srv/root", None),
            ("", None),
        ] {
            assert_eq!(confine(wanted, Path::new("/srv/root")).as_deref(), path, "{wanted}");
        }
    }
}
