//! The clipboard, through `arboard`.

use std::io::Cursor;
use std::sync::Mutex;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use arboard::ImageData;
use image::{ImageFormat, RgbaImage};
use tokio::time::{Interval, MissedTickBehavior};

use crate::system::{LINE_END, clipboard_serial};
use crate::{ClipboardContent, ClipboardWatch, Error, lock};

/// How often the clipboard's serial number is looked at.
const GLANCE: Duration = Duration::from_millis(100);

/// What was last written, and the serial number that it got. The system would give it back a little changed, and it
/// would then pass for a new copy.
#[derive(Default)]
pub struct Clipboard(Mutex<Option<(i64, ClipboardContent)>>);

impl Clipboard {
    pub fn read(&self) -> Result<ClipboardContent, Error> {
        let mut written = lock(&self.0);
        written.take_if(|(serial, _)| *serial != clipboard_serial());
        if let Some((_, ClipboardContent { text, html, png, .. })) = &*written {
            return Ok(ClipboardContent {
                text: text.clone(),
                html: html.clone(),
                png: png.clone(),
                left_out: None,
            });
        }

        let mut board = arboard::Clipboard::new().map_err(failure)?;
        let text = form(board.get_text())?.unwrap_or_default().replace(LINE_END, "\n");
        let html = form(board.get().html())?.unwrap_or_default();
        let png = form(board.get_image())?.and_then(to_png).unwrap_or_default();
        let clip = ClipboardContent {
            text,
            html,
            png,
            left_out: None,
        };

        if clip.size() > ClipboardContent::MAX_BYTES {
            Err(Error::ClipTooLarge)
        } else {
            Ok(clip)
        }
    }

    /// `arboard` writes an image or text, never both. With text, an image is most often just a picture of that.
    pub fn write(&self, clip: ClipboardContent) -> Result<(), Error> {
        let mut written = lock(&self.0);
        let mut board = arboard::Clipboard::new().map_err(failure)?;
        let text = clip.text.replace(LINE_END, "\n").replace('\n', LINE_END);
        let image = text
            .is_empty()
            .then(|| image::load_from_memory_with_format(&clip.png, ImageFormat::Png).ok());
        let result = match image.flatten().map(|image| image.into_rgba8()) {
            Some(it) => board.set_image(ImageData {
                width: it.width() as usize,
                height: it.height() as usize,
                bytes: it.into_raw().into(),
            }),
            None if clip.html.is_empty() => board.set_text(text),
            None => board.set_html(clip.html.as_str(), Some(&text)),
        };

        result
            .map(|()| *written = Some((clipboard_serial(), clip)))
            .map_err(failure)
    }
}

/// A form that is not there, or cannot be understood, does not cost the others.
fn form<T>(read: Result<T, arboard::Error>) -> Result<Option<T>, Error> {
    match read {
        Err(cause @ arboard::Error::ClipboardOccupied) => Err(failure(cause)),
        read => Ok(read.ok()),
    }
}

fn failure(cause: arboard::Error) -> Error {
    Error::Unavailable(format!(
        "the clipboard cannot be used ({}); copy it again",
        cause.to_string().trim_end_matches('.')
    ))
}

fn to_png(image: ImageData<'_>) -> Option<Vec<u8>> {
    let image = RgbaImage::from_raw(image.width as u32, image.height as u32, image.bytes.into())?;
    let mut png = Vec::new();
    image
        .write_to(&mut Cursor::new(&mut png), ImageFormat::Png)
        .ok()
        .map(|()| png)
}

pub struct Watch {
    serial: i64,
    glances: Interval,
}

impl Watch {
    pub fn new() -> Self {
        let mut glances = tokio::time::interval(GLANCE);
        glances.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self {
            serial: clipboard_serial(),
            glances,
        }
    }
}

impl ClipboardWatch for Watch {
    fn poll_changed(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Error>> {
        while std::mem::replace(&mut self.serial, clipboard_serial()) == self.serial {
            ready!(self.glances.poll_tick(cx));
        }
        Poll::Ready(Ok(()))
    }
}
