//! Keeps two clipboards alike. What was on either before the session stays where it is.
//!
//! A copy that cannot cross empties the other clipboard, so that nobody pastes an older copy in its place.

mod exchange;
mod print;

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Instant;

use exchange::Exchange;
use farhand_desktop::{Clip, Desktop};
use farhand_protocol::Pipe;
use farhand_protocol::message::Clipboard;
use print::{LastCopy, Print};
use tokio::sync::watch;

use crate::{Error, apart};

/// Which end this is.
pub enum End {
    /// It sends what is copied at once.
    Host,
    /// It sends only while this is true: what is copied for another window is none of the host's business.
    Viewer(watch::Receiver<bool>),
}

/// A larger copy takes long enough to arrive that the user may paste meanwhile, so the clipboard is emptied first.
const SLOW_COPY: usize = 256 << 10;

/// Runs until the pipe closes. `on_trouble` hears of each copy that is not shared, at either end.
pub async fn share(
    pipe: Pipe<Clipboard>,
    desktop: Arc<dyn Desktop>,
    mut end: End,
    on_trouble: impl Fn(Error),
) -> Result<(), Error> {
    let mut watch = desktop.watch_clipboard().map_err(Error::here)?;
    let exchange = Exchange::new(!matches!(end, End::Host));
    let mut sharing = Sharing {
        desktop,
        exchange,
        last: LastCopy::default(),
        emptied: Emptied::Neither,
    };

    let mut unread_change = None;
    loop {
        let part = sharing.exchange.next_part();
        let may_send = async {
            let End::Viewer(is_in_use) = &mut end else { return true };
            is_in_use.wait_for(|&is_in_use| is_in_use).await.is_ok()
        };
        tokio::select! {
            changed = poll_fn(|cx| watch.poll_changed(cx)) => {
                changed.map_err(Error::here)?;
                unread_change = Some(Instant::now());
            }
            true = may_send, if unread_change.is_some() => {
                let Some(changed_at) = unread_change.take() else { continue };
                if let Some(trouble) = sharing.send_copy(&pipe, changed_at).await? {
                    on_trouble(trouble);
                }
            }
            Some(sent) = async { Some(pipe.send(part.as_ref()?).await) } => {
                sent?;
                sharing.exchange.handle_sent();
            }
            message = pipe.recv() => {
                if let Some(trouble) = sharing.receive(&pipe, message?).await? {
                    on_trouble(trouble);
                }
            }
        }
    }
}

/// Which clipboard was emptied for the sake of the other. An emptied one must not empty the other in its turn.
#[derive(PartialEq)]
enum Emptied {
    Neither,
    Ours,
    Theirs,
}

struct Sharing {
    desktop: Arc<dyn Desktop>,
    exchange: Exchange,
    last: LastCopy,
    emptied: Emptied,
}

impl Sharing {
    /// Sends what is on the clipboard, if it is news. Returns why it, or a part of it, cannot cross.
    async fn send_copy(&mut self, pipe: &Pipe<Clipboard>, changed_at: Instant) -> Result<Option<Error>, Error> {
        let desktop = self.desktop.clone();
        let read = async move || {
            desktop
                .read_clipboard()
                .map(|clip| (Print::of(&clip), clip))
                .map_err(Error::here)
        };

        let (print, clip, trouble) = match apart(read).await {
            Ok((print, mut clip)) => {
                let trouble = clip.left_out.take().map(Error::here);
                (print, clip, trouble)
            }
            Err(trouble) => (Print::default(), Clip::default(), Some(trouble)),
        };

        let is_empty = clip.size() == 0;
        let is_news = if is_empty {
            trouble.is_some() || self.emptied != Emptied::Ours
        } else if clip.size() > SLOW_COPY {
            !self.last.is_large_echo(&print, changed_at)
        } else {
            !self.last.is_echo(&print, changed_at)
        };

        if !is_news {
            return Ok(None);
        }

        self.last = LastCopy::sent(print, Instant::now());
        self.emptied = if is_empty { Emptied::Theirs } else { Emptied::Neither };

        // An empty copy empties the other clipboard, and takes the place of a copy that is under way.
        pipe.send(&self.exchange.handle_copied(&clip)).await?;
        match &trouble {
            Some(trouble) if is_empty => pipe.send(&Clipboard::Trouble(trouble.to_string())).await?,
            None if is_empty => pipe.send(&Clipboard::Other).await?,
            _ => {}
        }
        Ok(trouble)
    }

    /// Returns why a copy at the other end cannot cross, if that is the message.
    async fn receive(&mut self, pipe: &Pipe<Clipboard>, message: Clipboard) -> Result<Option<Error>, Error> {
        match message {
            Clipboard::Other => self.drop_stale_copy().await?,
            Clipboard::Trouble(why) => {
                self.drop_stale_copy().await?;
                return Ok(Some(Error::There(format!("{why:.400}"))));
            }
            message => match self.exchange.handle(message).map_err(|_| pipe.unexpected())? {
                Some(clip) => self.write(clip).await?,
                None if self.exchange.incoming_size() > SLOW_COPY && self.emptied != Emptied::Ours => {
                    self.write(Clip::default()).await?;
                }
                None => {}
            },
        }
        Ok(None)
    }

    /// The other end has copied something that does not cross, unless it only reports that we have emptied it.
    async fn drop_stale_copy(&mut self) -> Result<(), Error> {
        if self.emptied == Emptied::Neither {
            self.write(Clip::default()).await
        } else {
            Ok(())
        }
    }

    /// A clipboard that still has the copy, perhaps in more forms, is left alone.
    async fn write(&mut self, clip: Clip) -> Result<(), Error> {
        let desktop = self.desktop.clone();
        self.emptied = if clip.size() == 0 {
            Emptied::Ours
        } else {
            Emptied::Neither
        };

        let last = std::mem::take(&mut self.last);
        let write = async move || {
            let print = Print::of(&clip);
            let is_repeat = clip.size() > 0 && last.includes(&print);
            let is_here = is_repeat
                && desktop
                    .read_clipboard()
                    .is_ok_and(|here| !print.is_news_after(&Print::of(&here)));
            if !is_here {
                desktop.write_clipboard(clip).map_err(Error::here)?;
            }

            Ok(LastCopy::received(print, Instant::now()))
        };

        self.last = apart(write).await?;
        Ok(())
    }
}
