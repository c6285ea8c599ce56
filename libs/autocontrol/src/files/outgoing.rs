//! Sends files to the peer. The peer silently overwrites files of the same name, so they go into a new folder.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use farhand_channels::{Error, files};
use farhand_protocol::Pipe;
use farhand_protocol::message::{ConflictPolicy, Entry, ExistingFile, FileOutcome, Files, Kind as FileKind, Note};
use serde_json::json;
use tokio::sync::watch;

use super::TRANSFER_ID_BYTES;
use crate::link::Peer;
use crate::random;
use crate::wire::Kind;

const DELIVERY_TIMEOUT: Duration = Duration::from_secs(60);

/// Finds out when a host has processed all that was sent. The list of USB devices is the only request that the protocol
/// has, and the host answers requests in order, so that request serves as a barrier.
#[derive(Default)]
pub struct DeliveryCheck {
    asked: AtomicU64,
    answered: watch::Sender<u64>,
}

impl DeliveryCheck {
    pub fn handle_answer(&self) {
        self.answered.send_modify(|count| *count += 1);
    }

    async fn wait(&self, peer: &Peer) -> Result<(), Error> {
        peer.send_bulk(Kind::UsbRequest.with([])).await;
        let turn = self.asked.fetch_add(1, Relaxed) + 1;
        let mut answered = self.answered.subscribe();
        let answer = tokio::time::timeout(DELIVERY_TIMEOUT, answered.wait_for(|&count| count >= turn)).await;
        answer.map(drop).map_err(|_| {
            Error::Here("the files have left, but the host has stopped answering; look for them there".into())
        })
    }
}

/// Serves a viewer's file request against AutoControl's host. Only sending files is possible.
pub async fn serve(pipe: Pipe<Files>, peer: &Peer, delivery: &DeliveryCheck, notify: impl Fn(&str)) {
    let send_files = async {
        let (mut folder, existing) = match pipe.recv().await? {
            Files::Put {
                existing: ConflictPolicy::Mirror,
                ..
            } => return Err(unsupported("compare files; use `send`")),
            Files::Put { folder, existing } => (String::from_utf8_lossy(&folder).into_owned(), existing),
            _ => {
                return Err(unsupported(
                    "list or fetch files; have the host's user send them to the window",
                ));
            }
        };

        if existing == ConflictPolicy::KeepBoth {
            folder = format!("{}/{}", folder.trim_end_matches('/'), new_folder());
        }

        let folder = folder.strip_prefix("./").unwrap_or(&folder);
        forward(&pipe, peer, folder, |_| {}).await?;
        delivery.wait(peer).await?;
        notify(&format!(
            "The files went to {folder} on the host; AutoControl does not say whether it has stored them"
        ));
        Ok(())
    };

    let outcome = match send_files.await {
        Ok(()) => Files::Done,
        Err(error) => Files::Failed(error.to_string()),
    };
    let _ = pipe.send(&outcome).await;
}

fn unsupported(what: &str) -> Error {
    Error::Here(format!("AutoControl's protocol cannot {what}"))
}

/// Sends what is at `path` under the files root to AutoControl's viewer.
pub async fn fetch(pipe: Pipe<Files>, path: String, peer: Peer) {
    let folder = new_folder();
    let fetch = async {
        pipe.send(&Files::Get(path.clone().into_bytes().into())).await?;
        forward(&pipe, &peer, &folder, |note| peer.notify(&files::describe(note))).await?;
        Ok(pipe.send(&Files::Done).await?)
    };
    let outcome = match fetch.await {
        Ok(()) => format!("Sent {path}, into {folder}"),
        Err(Error::There(reason)) => reason,
        Err(other) => format!("{path} was not sent: {other}"),
    };

    // Use the bulk queue, because a priority packet would overtake the files.
    peer.send_bulk(crate::link::Chat::packet("Farhand", &outcome)).await;
}

fn new_folder() -> String {
    format!(
        "farhand-{}-{}",
        jiff::Timestamp::now().strftime("%Y%m%d-%H%M%S"),
        hex::encode(&random()[..3])
    )
}

/// Tells the source which of the offered entries to send, and reports those that the protocol cannot carry.
async fn answer_offer(pipe: &Pipe<Files>, entries: &[Entry], on_note: &impl Fn(&Note)) -> Result<(), Error> {
    let mut existing_files = Vec::new();
    for entry in entries {
        let fate = reason_to_skip(entry);
        let is_wanted = fate.is_none() && entry.kind != FileKind::Folder;
        existing_files.push(if is_wanted {
            ExistingFile::Nothing
        } else {
            ExistingFile::Enough
        });

        if let Some(fate) = fate {
            let note = Note {
                path: String::from_utf8_lossy(&entry.path).into_owned(),
                fate,
            };
            on_note(&note);
            pipe.send(&Files::Note(note)).await?;
        }
    }

    Ok(pipe.send(&Files::Holdings(existing_files)).await?)
}

/// Acts as the sink of a transfer, and forwards each file to the peer, until the source is done.
async fn forward(pipe: &Pipe<Files>, peer: &Peer, folder: &str, on_note: impl Fn(&Note)) -> Result<(), Error> {
    let mut batch = Vec::new();
    let mut current = None::<String>;
    loop {
        let message = pipe.recv().await;
        if let Some(id) = current.take_if(|_| !matches!(message, Ok(Files::Data(_)))) {
            let status = if matches!(message, Ok(Files::Seal(_))) {
                "ok"
            } else {
                "error"
            };
            peer.send_bulk(Kind::FileEnd.json(json!({"transfer_id": id, "status": status})))
                .await;
        }

        match (message?, &current) {
            (Files::Entries(entries), _) => {
                answer_offer(pipe, &entries, &on_note).await?;
                batch = entries;
            }
            (
                Files::Begin {
                    index,
                    entry:
                        Entry {
                            kind: FileKind::File { size, .. },
                            ..
                        },
                    ..
                },
                _,
            ) => {
                let offered = batch.get(index as usize).ok_or_else(|| pipe.unexpected())?;
                let path = format!("{folder}/{}", String::from_utf8_lossy(&offered.path));
                let id = current.insert(hex::encode(&random()[..TRANSFER_ID_BYTES / 2]));
                peer.send_bulk(Kind::FileBegin.json(json!({"transfer_id": id, "dest_path": path, "size": size})))
                    .await;
            }
            (Files::Data(bytes), Some(id)) => {
                peer.send_bulk(Kind::FileChunk.with([id.as_bytes(), &bytes].concat()))
                    .await
            }
            (Files::Note(note), _) => on_note(&note),
            (Files::Failed(reason), _) => return Err(Error::There(reason)),
            (Files::Done, _) => return Ok(()),
            _ => {}
        }
    }
}

/// Returns why the protocol cannot carry an entry, if it cannot. Some peers treat a backslash as a separator, so `..\`
/// would lead out of the folder.
fn reason_to_skip(entry: &Entry) -> Option<FileOutcome> {
    match (&entry.kind, std::str::from_utf8(&entry.path)) {
        (FileKind::Folder, _) => None,
        (FileKind::File { .. }, Ok(path)) if !path.contains('\\') => None,
        (FileKind::File { .. }, _) => Some(FileOutcome::Failed(
            "AutoControl needs names in UTF-8, with no backslash".to_owned(),
        )),
        _ => Some(FileOutcome::Skipped("AutoControl's protocol has no links".to_owned())),
    }
}
