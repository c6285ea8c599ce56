//! The peer's clipboard, dressed as a desktop's, so that a session shares it as it would any other.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};

use base64::prelude::{BASE64_STANDARD, Engine};
use farhand_channels::clipboard::{self, End};
use farhand_desktop::{Clip, ClipboardWatch, Controls, Desktop, Error, Screen};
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
    copied: Mutex<Clip>,
    news: Arc<News>,
    /// The newest that it is to be sent.
    outgoing: watch::Sender<Option<Packet>>,
}

#[derive(Default)]
struct News {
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
        let (
            Some(Content {
                kind,
                text,
                format,
                data_b64,
            }),
            mut clip,
        ) = (packet.parse(), Clip::default())
        else {
            return;
        };

        match (
            kind.as_str(),
            text,
            format.as_deref(),
            data_b64.map(|data| BASE64_STANDARD.decode(data)),
        ) {
            ("text", Some(text), ..) => clip.text = text,
            ("image", _, Some("png"), Some(Ok(png))) => clip.png = png,
            _ => return,
        }

        *self.copied.lock().unwrap_or_else(PoisonError::into_inner) = clip;
        self.news.is_unseen.store(true, SeqCst);
        self.news.waker.wake();
    }

    /// Runs until the pipe closes.
    pub async fn share(self: &Arc<Self>, pipe: Pipe<Clipboard>, end: End, peer: &Peer, tell: impl Fn(&str)) {
        let mut outgoing = self.outgoing.subscribe();
        let send = async {
            while outgoing.changed().await.is_ok() {
                let Some(packet) = outgoing.borrow_and_update().clone() else {
                    continue;
                };

                if packet.payload.len() <= MAX_SENT {
                    peer.send_bulk(packet).await;
                } else {
                    tell("What was copied is too large for AutoControl's limit of 16 MiB; send it as a file");
                }
            }
        };

        tokio::select! {
            // Each end has reported its own troubles.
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
        Ok(Box::new(Watch(self.news.clone())))
    }

    fn read_clipboard(&self) -> Result<Clip, Error> {
        Ok(std::mem::take(
            &mut self.copied.lock().unwrap_or_else(PoisonError::into_inner),
        ))
    }

    /// A packet holds one form, and never HTML.
    fn write_clipboard(&self, clip: Clip) -> Result<(), Error> {
        let content = match clip.parts() {
            [[], _, []] => return Ok(()),
            [[], _, png] => json!({"kind": "image", "format": "png", "data_b64": BASE64_STANDARD.encode(png)}),
            _ => json!({"kind": "text", "text": clip.text}),
        };
        self.outgoing.send_replace(Some(Kind::Clipboard.json(content)));
        Ok(())
    }
}

struct Watch(Arc<News>);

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
