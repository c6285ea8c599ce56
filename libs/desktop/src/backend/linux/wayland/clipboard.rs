//! The clipboard, through the data-control protocols of wlroots and KDE.

use std::io::Read;
use std::os::fd::AsFd;
use std::task::{Context, Poll};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tokio::sync::mpsc;
use wl_clipboard_rs::copy::{MimeSource, MimeType, Options, Source};
use wl_clipboard_rs::paste::Seat;
use wl_clipboard_rs::watch::{CancelHandle, ClipboardEvent, ClipboardType, Watcher};

use super::lost;
use crate::linux::clip_forms::{self, HTML, PNG};
use crate::{ClipboardContent, ClipboardWatch, Error};

/// How long the program that copied may be silent.
const PATIENCE: Duration = Duration::from_secs(5);

/// Its first event tells what the clipboard has now.
fn watcher() -> Result<Watcher, Error> {
    Watcher::new(ClipboardType::Regular, Seat::Unspecified).map_err(lost)
}

struct Watch {
    copies: mpsc::Receiver<()>,
    cancel: CancelHandle,
}

pub fn watch() -> Result<Box<dyn ClipboardWatch>, Error> {
    let mut watcher = watcher()?;
    let (tell, copies) = mpsc::channel(1);
    let cancel = watcher.cancel_handle();
    watcher.next_event().map_err(lost)?;
    std::thread::Builder::new().name("clipboard".into()).spawn(move || {
        while let Ok(Some(event)) = watcher.next_event() {
            if matches!(event, ClipboardEvent::Changed { .. }) {
                let _ = tell.try_send(());
            }
        }
    })?;

    Ok(Box::new(Watch { copies, cancel }))
}

impl ClipboardWatch for Watch {
    fn poll_changed(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        self.copies
            .poll_recv(cx)
            .map(|copy| copy.ok_or_else(|| lost("the compositor has hung up")))
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.cancel.cancel();
    }
}

pub fn read() -> Result<ClipboardContent, Error> {
    let mut watcher = watcher()?;
    let mut room = ClipboardContent::MAX_BYTES;
    let Some(ClipboardEvent::Changed {
        mime_types, mut offer, ..
    }) = watcher.next_event().map_err(lost)?
    else {
        return Ok(ClipboardContent::default());
    };

    clip_forms::collect(&mime_types, |index| {
        drain(offer.receive(&mime_types[index]).map_err(lost)?, &mut room)
    })
}

fn drain(mut pipe: impl Read + AsFd, room: &mut usize) -> Result<Vec<u8>, Error> {
    let mut content = Vec::new();
    let mut part = vec![0; 64 << 10];
    let patience = Timespec::try_from(PATIENCE).ok();
    while rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&pipe, PollFlags::IN)], patience.as_ref()))? > 0 {
        let length = pipe.read(&mut part)?;
        if length == 0 {
            return Ok(content);
        }
        *room = room.checked_sub(length).ok_or(Error::ClipTooLarge)?;
        content.extend(&part[..length]);
    }

    Err(Error::ClipWithheld)
}

pub fn write(clip: ClipboardContent) -> Result<(), Error> {
    let mut forms: Vec<_> = [(MimeType::Text, clip.text.into_bytes())].into();
    forms.extend(
        [(HTML, clip.html.into_bytes()), (PNG, clip.png)].map(|(name, it)| (MimeType::Specific(name.into()), it)),
    );

    forms.retain(|(_, content)| !content.is_empty());
    if forms.is_empty() {
        // An empty clipboard still needs an offer, to take the place of the last one.
        forms.push((MimeType::Text, Vec::new()));
    }

    let mut options = Options::new();

    // Or else it would offer the HTML as plain text.
    options
        .foreground(true)
        .omit_additional_text_mime_types(!matches!(forms.first(), Some((MimeType::Text, _))));

    let source = |(mime_type, content): (_, Vec<u8>)| MimeSource {
        source: Source::Bytes(content.into()),
        mime_type,
    };
    let sources = forms.into_iter().map(source).collect();
    let (tell, told) = std::sync::mpsc::channel();
    let mut watcher = watcher()?;
    watcher.next_event().map_err(lost)?;
    std::thread::Builder::new()
        .name("clipboard".into())
        .spawn(move || match options.prepare_copy_multi(sources) {
            Ok(copy) => drop((tell.send(Ok(())), copy.serve())),
            Err(cause) => drop(tell.send(Err(lost(cause)))),
        })?;

    // It is on the clipboard only once the compositor says so.
    told.recv()
        .map_err(lost)?
        .and_then(|()| watcher.next_event().map(drop).map_err(lost))
}
