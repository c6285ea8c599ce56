//! The peer, once the handshake is over: packets wait their turn to be written, and small ones overtake large ones.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::wire::{Kind, Packet, Reader, Wire};

const MAX_QUICK: usize = 256;
/// Less than a bridged session waits for its other end.
const FAREWELL: Duration = Duration::from_millis(1500);

pub struct Link {
    pub reader: Reader,
    pub peer: Peer,
    writer: JoinSet<()>,
}

/// What is sent after the peer has gone is dropped: the reader finds out.
#[derive(Clone)]
pub struct Peer {
    /// `None` is the end.
    quick: mpsc::Sender<Option<Packet>>,
    bulk: mpsc::Sender<Packet>,
}

impl Link {
    pub fn start(wire: Wire) -> Self {
        let (quick, mut quicks) = mpsc::channel(MAX_QUICK);
        let (bulk, mut bulks) = mpsc::channel(1);
        let (reader, mut writer) = wire.split();
        let mut task = JoinSet::new();
        task.spawn(async move {
            loop {
                let next = tokio::select! {
                    biased;
                    packet = quicks.recv() => packet.flatten(),
                    packet = bulks.recv() => packet,
                };
                let Some(packet) = next else {
                    return writer.close().await;
                };

                if writer.send(packet).await.is_err() {
                    return;
                }
            }
        });

        Self {
            reader,
            peer: Peer { quick, bulk },
            writer: task,
        }
    }

    /// Reading goes on after the last words: closing a socket with unread data resets it, which could overtake them.
    pub async fn leave(mut self, last_words: Vec<Packet>) {
        let say = async {
            for packet in last_words.into_iter().map(Some).chain([None]) {
                let _ = self.peer.quick.send(packet).await;
            }
            self.writer.join_next().await
        };
        let _ = tokio::time::timeout(FAREWELL, async { tokio::join!(say, self.reader.drain()) }).await;
    }
}

impl Peer {
    pub async fn send(&self, packet: Packet) {
        let _ = self.quick.send(Some(packet)).await;
    }

    /// For what is better lost than waited for.
    pub fn offer(&self, packet: Packet) {
        let _ = self.quick.try_send(Some(packet));
    }

    pub async fn send_bulk(&self, packet: Packet) {
        let _ = self.bulk.send(packet).await;
    }

    /// Waits until a large packet would be the next to leave.
    pub async fn room(&self) {
        let _ = self.bulk.reserve().await;
    }

    /// The chat is the only way to tell the peer's user anything.
    pub fn tell(&self, text: &str) {
        self.offer(Chat::packet("Farhand", text));
    }
}

#[derive(Deserialize)]
pub struct Chat {
    #[serde(default)]
    pub sender: String,
    pub text: String,
}

impl Chat {
    pub fn packet(sender: &str, text: &str) -> Packet {
        let now = jiff::Timestamp::now().as_duration().as_secs_f64();
        Kind::Chat.json(json!({"sender": sender, "text": text, "ts": now}))
    }

    /// Cut to what a session carries.
    pub fn read(packet: &Packet) -> Option<Self> {
        let Self { sender, mut text } = packet.parse().filter(|chat: &Self| !chat.text.is_empty())?;
        text.truncate(text.floor_char_boundary(farhand_protocol::message::MAX_CHAT));
        Some(Self {
            sender: format!("{sender:.60}"),
            text,
        })
    }
}
