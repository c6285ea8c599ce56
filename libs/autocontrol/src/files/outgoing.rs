//! Files for the peer. It replaces whatever has their names and tells nobody, so they go into a folder that is new.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use farhand_channels::{Error, files};
use farhand_protocol::Pipe;
use farhand_protocol::message::{Entry, Existing, Fate, Files, Holding, Kind as FileKind, Note};
use serde_json::json;
use tokio::sync::watch;

use super::ID;
use crate::link::Peer;
use crate::random;
use crate::wire::Kind;

const RECEIPT_TIME: Duration = Duration::from_secs(60);

/// Tells when a host has dealt with all that was sent. Its list of USB devices is the only thing that it can be asked
/// for, and it answers in turn.
#[derive(Default)]
pub struct Receipts {
    asked: AtomicU64,
    answered: watch::Sender<u64>,
}

impl Receipts {
    pub fn handle_answer(&self) {
        self.answered.send_modify(|count| *count += 1);
    }

    async fn wait(&self, peer: &Peer) -> Result<(), Error> {
        peer.send_bulk(Kind::UsbRequest.with([])).await;
        let turn = self.asked.fetch_add(1, Relaxed) + 1;
        let mut answered = self.answered.subscribe();
        let answer = tokio::time::timeout(RECEIPT_TIME, answered.wait_for(|&count| count >= turn)).await;
        answer.map(drop).map_err(|_| {
            Error::Here("the files have left, but the host has stopped answering; look for them there".into())
        })
    }
}

/// A viewer's request, for AutoControl's host.
pub async fn serve(pipe: Pipe<Files>, peer: &Peer, receipts: &Receipts, tell: impl Fn(&str)) {
    let obey = async {
        let (mut folder, existing) = match pipe.recv().await? {
            Files::Put {
                existing: Existing::Mirror,
                ..
            } => return Err(cannot("compare files; use `send`")),
            Files::Put { folder, existing } => (String::from_utf8_lossy(&folder).into_owned(), existing),
            _ => {
                return Err(cannot(
                    "list or fetch files; have the host's user send them to the window",
                ));
            }
        };

        if existing == Existing::KeepBoth {
            folder = format!("{}/{}", folder.trim_end_matches('/'), new_folder());
        }

        let folder = folder.strip_prefix("./").unwrap_or(&folder);
        forward(&pipe, peer, folder, |_| {}).await?;
        receipts.wait(peer).await?;
        tell(&format!(
            "The files went to {folder} on the host; AutoControl does not say whether it has stored them"
        ));
        Ok(())
    };

    let _ = pipe
        .send(
            &obey
                .await
                .map_or_else(|why| Files::Failed(why.to_string()), |()| Files::Done),
        )
        .await;
}

fn cannot(what: &str) -> Error {
    Error::Here(format!("AutoControl's protocol cannot {what}"))
}

/// Sends what is at `path` under the files root to AutoControl's viewer.
pub async fn fetch(pipe: Pipe<Files>, path: String, peer: Peer) {
    let folder = new_folder();
    let fetch = async {
        pipe.send(&Files::Get(path.clone().into_bytes().into())).await?;
        forward(&pipe, &peer, &folder, |note| peer.tell(&files::describe(note))).await?;
        Ok(pipe.send(&Files::Done).await?)
    };
    let word = match fetch.await {
        Ok(()) => format!("Sent {path}, into {folder}"),
        Err(Error::There(why)) => why,
        Err(other) => format!("{path} was not sent: {other}"),
    };

    // Behind the files, which a quick packet would overtake.
    peer.send_bulk(crate::link::Chat::packet("Farhand", &word)).await;
}

fn new_folder() -> String {
    format!(
        "farhand-{}-{}",
        jiff::Timestamp::now().strftime("%Y%m%d-%H%M%S"),
        hex::encode(&random()[..3])
    )
}

/// Plays the sink, until the source has no more.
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
                let mut holdings = Vec::new();
                for entry in &entries {
                    let fate = obstacle(entry);
                    let is_wanted = fate.is_none() && entry.kind != FileKind::Folder;
                    holdings.push(if is_wanted { Holding::Nothing } else { Holding::Enough });
                    if let Some(fate) = fate {
                        let note = Note {
                            path: String::from_utf8_lossy(&entry.path).into_owned(),
                            fate,
                        };
                        on_note(&note);
                        pipe.send(&Files::Note(note)).await?;
                    }
                }

                pipe.send(&Files::Holdings(holdings)).await?;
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
                let id = current.insert(hex::encode(&random()[..ID / 2]));
                peer.send_bulk(Kind::FileBegin.json(json!({"transfer_id": id, "dest_path": path, "size": size})))
                    .await;
            }
            (Files::Data(bytes), Some(id)) => {
                peer.send_bulk(Kind::FileChunk.with([id.as_bytes(), &bytes].concat()))
                    .await
            }
            (Files::Note(note), _) => on_note(&note),
            (Files::Failed(why), _) => return Err(Error::There(why)),
            (Files::Done, _) => return Ok(()),
            _ => {}
        }
    }
}

/// Why the protocol cannot carry it. To some peers a backslash divides names, and `..\` would lead out of the folder.
fn obstacle(entry: &Entry) -> Option<Fate> {
    match (&entry.kind, std::str::from_utf8(&entry.path)) {
        (FileKind::Folder, _) => None,
        (FileKind::File { .. }, Ok(path)) if !path.contains('\\') => None,
        (FileKind::File { .. }, _) => Some(Fate::Failed(
            "AutoControl needs names in UTF-8, with no backslash".to_owned(),
        )),
        _ => Some(Fate::Skipped("AutoControl's protocol has no links".to_owned())),
    }
}
