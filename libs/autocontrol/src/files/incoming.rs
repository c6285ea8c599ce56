//! Files that the peer sends. Each becomes a transfer into a files root, whose sink does the guarding.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use farhand_protocol::message::{Entry, Existing, Fate, Files, Kind as FileKind, Sha256};
use farhand_protocol::{Closed, Pipe, Pipes};
use ring::digest::{Context, SHA256};
use serde::Deserialize;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use super::ID;
use crate::wire::{Kind, Packet};

/// How many files may be arriving at once, and how many more may be on their way to the disk.
const MAX_OPEN: usize = 8;
const MAX_CLOSING: usize = 4;
const MAX_PATH: usize = 4096;
const PIECE: usize = 64 << 10;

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

/// `None` says that the sender has read the whole file.
type Piece = Option<Vec<u8>>;

pub struct Incoming {
    root: PathBuf,
    root_name: Arc<str>,
    tell: Arc<dyn Fn(&str) + Send + Sync>,
    /// The path of each, and the way to its task.
    open: HashMap<Vec<u8>, (String, mpsc::Sender<Piece>)>,
    tasks: JoinSet<()>,
}

impl Incoming {
    /// `tell` hears what has become of each file, and `root_name` is what it calls the root.
    pub fn new(root: PathBuf, root_name: &str, tell: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self {
            root,
            root_name: root_name.into(),
            tell: Arc::new(tell),
            open: HashMap::new(),
            tasks: JoinSet::new(),
        }
    }

    /// Waits while the disk is behind.
    pub async fn handle(&mut self, packet: &Packet, pipes: &Pipes<Files>) {
        match packet.kind {
            Kind::FileBegin => {
                if let Some(begin) = packet.parse().filter(|begin: &Begin| begin.transfer_id.len() == ID) {
                    self.begin(begin, pipes).await;
                }
            }
            Kind::FileChunk => {
                let Some((id, bytes)) = packet.payload.split_at_checked(ID) else {
                    return;
                };
                let Some((_, pieces)) = self.open.get(id) else { return };
                for piece in bytes.chunks(PIECE) {
                    let _ = pieces.send(Some(piece.to_vec())).await;
                }
            }
            _ => {
                let Some(End { transfer_id, status }) = packet.parse() else {
                    return;
                };
                let ended = self.open.remove(transfer_id.as_bytes());
                if let Some((_, pieces)) = ended.filter(|_| status.is_none_or(|status| status == "ok")) {
                    let _ = pieces.send(None).await;
                }
            }
        }
    }

    async fn begin(
        &mut self,
        Begin {
            transfer_id,
            dest_path,
            size,
        }: Begin,
        pipes: &Pipes<Files>,
    ) {
        self.open.retain(|_, (_, pieces)| !pieces.is_closed());

        let id = transfer_id.into_bytes();
        let tell = self.tell.clone();
        let root = self.root_name.clone();
        let report = move |outcome: Result<String, String>, path: &str| match outcome {
            Ok(path) => tell(&format!("Saved as {path:.300} in {root}")),
            Err(why) => tell(&format!("{path:.300} was not saved: {why:.300}")),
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
        let (pieces, queue) = mpsc::channel(8);
        self.open.insert(id, (path.clone(), pieces));
        self.tasks
            .spawn(async move { report(store(pipe, path, size, queue).await, &dest_path) });
    }

    async fn wait_until_closing(&mut self, most: usize) {
        while self.tasks.len() > self.open.len() + most {
            self.tasks.join_next().await;
        }
    }

    /// Waits until the files that have ended are stored.
    pub async fn settle(&mut self) {
        self.open.retain(|_, (_, pieces)| !pieces.is_closed());
        self.wait_until_closing(0).await;
    }

    /// The same, and removes what has come of the others.
    pub async fn finish(mut self) {
        self.open.clear();
        self.settle().await;
    }
}

/// A path within the root for any that a peer may name. `~` is the root, and of a path that leads elsewhere only the
/// last name is kept.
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
    if names[0].is_empty() || (names[0].len() == 2 && names[0].ends_with(':')) || names.contains(&"..") {
        return Some(last.to_owned());
    }

    names.retain(|&name| !matches!(name, "" | "."));
    Some(names[usize::from(names[0] == "~")..].join("/"))
}

/// Returns the path that the file has got.
async fn store(pipe: Pipe<Files>, path: String, size: u64, pieces: mpsc::Receiver<Piece>) -> Result<String, String> {
    let is_whole = feed(&pipe, &path, size, pieces).await;
    let mut fate = None;
    let mut is_done = false;

    // Reading to the end frees the sink's place for another pipe.
    while let Ok(message) = pipe.recv().await {
        match message {
            Files::Note(note) => fate = Some(note.fate),
            Files::Failed(why) => fate = Some(Fate::Failed(why)),
            Files::Done => is_done = true,
            _ => {}
        }
    }

    match fate {
        Some(Fate::SavedAs(name)) => Ok(format!("{}{name}", &path[..path.rfind('/').map_or(0, |at| at + 1)])),
        Some(Fate::Failed(why)) => Err(why),
        _ if !is_done => Err("the transfer was stopped".to_owned()),
        _ if is_whole == Ok(true) => Ok(path),
        _ => Err(format!("what came is not the {size} bytes that were announced")),
    }
}

/// Returns whether the file came whole. The sink removes one that is not sealed.
async fn feed(pipe: &Pipe<Files>, path: &str, size: u64, mut pieces: mpsc::Receiver<Piece>) -> Result<bool, Closed> {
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
        existing: Existing::KeepBoth,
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
    let is_whole = loop {
        match pieces.recv().await {
            Some(Some(bytes)) if bytes.len() as u64 <= left => {
                left -= bytes.len() as u64;
                hash.update(&bytes);
                pipe.send(&Files::Data(bytes)).await?;
            }
            last => break last == Some(None) && left == 0,
        }
    };

    if is_whole {
        pipe.send(&Files::Seal(Sha256(
            hash.finish().as_ref().try_into().expect("a SHA-256 has 32 bytes"),
        )))
        .await?;
    }

    pipe.send(&Files::Done).await.map(|()| is_whole)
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
