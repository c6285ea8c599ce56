//! The connection to the peer after the handshake. Packets are queued for writing, and small ones overtake large ones.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::wire::{Kind, Packet, Reader, Wire};

const MAX_PRIORITY_PACKETS: usize = 256;
/// This is less than a bridged session waits for its other end.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(1500);

pub struct Link {
    pub reader: Reader,
    pub peer: Peer,
    writer: JoinSet<()>,
}

/// Sends packets to the peer. After the peer has gone they are dropped, and the reader gets the error.
#[derive(Clone)]
pub struct Peer {
    /// `None` asks the writer to close the connection.
    priority: mpsc::Sender<Option<Packet>>,
    bulk: mpsc::Sender<Packet>,
}

impl Link {
    pub fn start(wire: Wire) -> Self {
        let (priority, mut priority_queue) = mpsc::channel(MAX_PRIORITY_PACKETS);
        let (bulk, mut bulk_queue) = mpsc::channel(1);
        let (reader, mut writer) = wire.split();
        let mut task = JoinSet::new();
        task.spawn(async move {
            loop {
                let next = tokio::select! {
                    biased;
                    packet = priority_queue.recv() => packet.flatten(),
                    packet = bulk_queue.recv() => packet,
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
            peer: Peer { priority, bulk },
            writer: task,
        }
    }

    /// Sends the final packets, and closes the connection. It keeps reading meanwhile, because closing a socket with
    /// unread data resets it, and the reset could overtake those packets.
    pub async fn close(mut self, final_packets: Vec<Packet>) {
        let flush = async {
            for packet in final_packets {
                self.peer.send(packet).await;
            }
            let _ = self.peer.priority.send(None).await;
            self.writer.join_next().await
        };
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, async { tokio::join!(flush, self.reader.drain()) }).await;
    }
}

impl Peer {
    pub async fn send(&self, packet: Packet) {
        let _ = self.priority.send(Some(packet)).await;
    }

    /// Sends a packet, or drops it if the queue is full.
    pub fn try_send(&self, packet: Packet) {
        let _ = self.priority.try_send(Some(packet));
    }

    pub async fn send_bulk(&self, packet: Packet) {
        let _ = self.bulk.send(packet).await;
    }

    /// Waits until a large packet would be the next to leave.
    pub async fn wait_for_bulk_capacity(&self) {
        let _ = self.bulk.reserve().await;
    }

    /// Shows a notice to the peer's user. The chat is the only way to do that.
    pub fn notify(&self, text: &str) {
        self.try_send(Chat::packet("Farhand", text));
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

    /// Parses a chat packet, and truncates it to what a session can carry.
    pub fn read(packet: &Packet) -> Option<Self> {
        let Self { sender, mut text } = packet.parse().filter(|chat: &Self| !chat.text.is_empty())?;
        text.truncate(text.floor_char_boundary(farhand_protocol::message::MAX_CHAT));
        Some(Self {
            sender: format!("{sender:.60}"),
            text,
        })
    }
}
