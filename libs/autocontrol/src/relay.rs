//! Relays the peer's messages into a session, with back pressure.

use std::future::poll_fn;

use farhand_protocol::ChannelSender;
use farhand_protocol::message::Message;

/// Waits until the channel has room, and then sends. So the peer is read no faster than the session can follow.
pub async fn send_when_ready<M: Message + Sync>(sender: &ChannelSender<M>, message: &M) {
    poll_fn(|cx| sender.poll_drained(cx)).await;
    let _ = sender.send(message);
}
