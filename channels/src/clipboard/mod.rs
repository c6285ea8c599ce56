//! Keeps two clipboards alike. What was on either before the session stays where it is.

mod exchange;
mod print;

use std::future::poll_fn;
use std::sync::Arc;

use exchange::Exchange;
use farhand_desktop::Desktop;
use farhand_protocol::Pipe;
use farhand_protocol::message::Clipboard;
use print::Print;
use tokio::sync::watch;

use crate::{Error, apart};

/// Which end this is.
pub enum End {
    /// It sends what is copied at once.
    Host,
    /// It sends only while this is true: what is copied for another window is none of the host's business.
    Viewer(watch::Receiver<bool>),
}

/// Runs until the pipe closes. `on_trouble` hears of each copy that is not shared, at either end.
pub async fn share(
    pipe: Pipe<Clipboard>,
    desktop: Arc<dyn Desktop>,
    mut end: End,
    on_trouble: impl Fn(Error),
) -> Result<(), Error> {
    let mut watch = desktop.watch_clipboard().map_err(Error::here)?;
    let (mut exchange, mut last, mut has_changed) = (Exchange::new(!matches!(end, End::Host)), Print::default(), false);
    loop {
        let (part, desktop) = (exchange.next_part(), desktop.clone());
        let may_send = async {
            let End::Viewer(is_in_use) = &mut end else { return true };
            is_in_use.wait_for(|&is_in_use| is_in_use).await.is_ok()
        };
        tokio::select! {
            changed = poll_fn(|cx| watch.poll_changed(cx)) => has_changed = changed.map(|()| true).map_err(Error::here)?,
            true = may_send, if has_changed => {
                has_changed = false;
                let read = async move || desktop.read_clipboard().map(|clip| (Print::of(&clip), clip)).map_err(Error::here);
                match apart(read).await {
                    Ok((print, clip)) if print.is_news_after(&last) => {
                        last = print;
                        pipe.send(&exchange.handle_copied(&clip)).await?;
                    }
                    Ok((_, clip)) if clip.parts().iter().all(|part| part.is_empty()) => {
                        last = Print::default();
                        pipe.send(&Clipboard::Other).await?;
                    }
                    Ok(_) => {}
                    Err(trouble) => {
                        last = Print::default();
                        pipe.send(&Clipboard::Trouble(trouble.to_string())).await?;
                        on_trouble(trouble);
                    }
                }
            }
            Some(sent) = async { Some(pipe.send(part.as_ref()?).await) } => sent.map(|()| exchange.handle_sent())?,
            message = pipe.recv() => match message? {
                // The two clipboards differ now, so even the last copy would be news.
                Clipboard::Other => last = Print::default(),
                Clipboard::Trouble(why) => {
                    last = Print::default();
                    on_trouble(Error::There(format!("{why:.400}")));
                }
                message => if let Some(clip) = exchange.handle(message).map_err(|_| pipe.unexpected())? {
                    last = apart(async move || {
                        let print = Print::of(&clip);
                        desktop.write_clipboard(clip).map(|()| print).map_err(Error::here)
                    })
                    .await?;
                },
            },
        }
    }
}
