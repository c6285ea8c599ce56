//! Presents the peer's clipboard as a [`Desktop`], so that a session shares it as it would any other clipboard.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_channels::clipboard::{self, End};
use farhand_desktop::{ClipboardContent, ClipboardWatch, Controls, Desktop, Error, Screen};
use farhand_protocol::Pipe;
use farhand_protocol::message::Clipboard;
use futures_util::task::AtomicWaker;
use serde::Deserialize;
use serde_json::json;
use tokio::sync::watch;

use crate::link::Peer;
use crate::wire::{Kind, MAX_SENT, Packet};

#[derive(Default)]
pub struct PeerClipboard {
    /// What the peer has sent, until it is read.
    copied: Mutex<ClipboardContent>,
    changed: Arc<ChangeSignal>,
    /// The newest copy to send to the peer.
    outgoing: watch::Sender<Option<Packet>>,
}

#[derive(Default)]
struct ChangeSignal {
    is_unseen: AtomicBool,
    waker: AtomicWaker,
}

#[derive(Deserialize)]
struct Content {
    kind: String,
    text: Option<String>,
    format: Option<String>,
    data_b64: Option<String>,
}

impl PeerClipboard {
    pub fn handle(&self, packet: &Packet) {
        let Some(content) = packet.parse::<Content>() else {
            return;
        };

        let data = content.data_b64.map(|data| BASE64_STANDARD.decode(data));
        let mut clip = ClipboardContent::default();
        match (content.kind.as_str(), content.text, content.format.as_deref(), data) {
            ("text", Some(text), ..) => clip.text = text,
            ("image", _, Some("png"), Some(Ok(png))) => clip.png = png,
            _ => return,
        }

        *self.copied.lock().unwrap_or_else(PoisonError::into_inner) = clip;
        self.changed.is_unseen.store(true, SeqCst);
        self.changed.waker.wake();
    }

    /// Shares the clipboard until the pipe closes. `notify` is called with messages for the user.
    pub async fn share(self: &Arc<Self>, pipe: Pipe<Clipboard>, end: End, peer: &Peer, notify: impl Fn(&str)) {
        let mut outgoing = self.outgoing.subscribe();
        let send = async {
            while outgoing.changed().await.is_ok() {
                let Some(packet) = outgoing.borrow_and_update().clone() else {
                    continue;
                };

                if packet.payload.len() <= MAX_SENT {
                    peer.send_bulk(packet).await;
                } else {
                    notify("What was copied is too large for AutoControl's limit of 16 MiB; send it as a file");
                }
            }
        };

        tokio::select! {
            // Errors are dropped, because each end has reported its own.
            _ = clipboard::share(pipe, self.clone(), end, drop) => {}
            () = send => {}
        }
    }
}

impl Desktop for PeerClipboard {
    fn screen(&self) -> Result<Box<dyn Screen>, Error> {
        Err(Error::Unsupported("is only a clipboard".to_owned()))
    }

    fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        Err(Error::Unsupported("is only a clipboard".to_owned()))
    }

    fn watch_clipboard(&self) -> Result<Box<dyn ClipboardWatch>, Error> {
        Ok(Box::new(Watch(self.changed.clone())))
    }

    fn read_clipboard(&self) -> Result<ClipboardContent, Error> {
        Ok(std::mem::take(
            &mut self.copied.lock().unwrap_or_else(PoisonError::into_inner),
        ))
    }

    /// A packet holds one format, either text or an image, and never HTML.
    fn write_clipboard(&self, clip: ClipboardContent) -> Result<(), Error> {
        let content = match clip.parts() {
            [[], _, []] => return Ok(()),
            [[], _, png] => json!({"kind": "image", "format": "png", "data_b64": BASE64_STANDARD.encode(png)}),
            _ => json!({"kind": "text", "text": clip.text}),
        };
        self.outgoing.send_replace(Some(Kind::Clipboard.json(content)));
        Ok(())
    }
}

struct Watch(Arc<ChangeSignal>);

impl ClipboardWatch for Watch {
    fn poll_changed(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.0.waker.register(cx.waker());
        if self.0.is_unseen.swap(false, SeqCst) {
            Poll::Ready(Ok(()))
        } else {
            Poll::Pending
        }
    }
}
