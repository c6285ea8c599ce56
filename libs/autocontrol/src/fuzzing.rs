//! Gives `tools/fuzz` access to AutoControl's wire format. It is not part of the crate's API.

use farhand_protocol::message::Keysym;
use futures_util::{FutureExt, stream};
use tokio_tungstenite::tungstenite::{self, Message};

use crate::clipboard::PeerClipboard;
use crate::input::ActionDecoder;
use crate::sound::PcmToOpus;
use crate::wire::{Framed, Kind};

type NoWebSocket = stream::Empty<tungstenite::Result<Message>>;

/// Reads packets from `bytes`, and decodes those that need no disk or session. Returns how many packets there were.
pub fn receive(bytes: &[u8], key_named: fn(&str) -> Option<Keysym>) -> usize {
    let mut wire = Framed::<_, NoWebSocket>::Bare(bytes);
    let mut actions = ActionDecoder::new(key_named);
    let clipboard = PeerClipboard::default();
    let mut count = 0;

    while let Some(Ok(packet)) = wire.recv().now_or_never() {
        match packet.kind {
            Kind::Input => drop(actions.handle(&packet)),
            Kind::Clipboard => clipboard.handle(&packet),
            Kind::Audio => {
                if let Ok(mut encoder) = PcmToOpus::new() {
                    encoder.handle(&packet.payload, drop);
                }
            }
            _ => drop(packet.parse::<serde_json::Value>()),
        }
        count += 1;
    }
    count
}
