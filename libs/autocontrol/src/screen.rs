//! Between a session's updates and whole JPEG frames. A side that is behind skips to the newest picture.

use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_codec::{Budget, Decoder, Encoder, Frame};
use farhand_protocol::message::{CursorShape, Monitor, Monitors, Picture, ScreenEvent, ScreenRequest};
use farhand_protocol::{BitRate, Outlet, Reason};
use tokio::sync::{mpsc, watch};

use crate::link::Peer;
use crate::wire::{Kind, MAX_SENT};

/// Each frame is the whole screen, so there are at most 20 a second.
const FRAME_TIME: Duration = Duration::from_millis(50);
/// The second is for a frame that would not fit a packet.
const QUALITIES: [u8; 2] = [80, 30];
const FIRST_FRAME_TIME: Duration = Duration::from_secs(20);

/// Lends `state` to `work` on another thread.
async fn apart<S: Send + 'static, T: Send + 'static>(
    mut state: S,
    work: impl FnOnce(&mut S) -> Result<T, Reason> + Send + 'static,
) -> Result<(S, T), Reason> {
    let thread = tokio::task::spawn_blocking(move || work(&mut state).map(|result| (state, result)));
    thread.await.map_err(Reason::failed)?
}

/// Updates are confirmed only as frames leave, so a slow peer holds back the host's capture too.
pub async fn send_frames(
    mut updates: mpsc::UnboundedReceiver<Vec<u8>>,
    requests: &Outlet<ScreenRequest>,
    peer: &Peer,
    max_rate: Option<BitRate>,
) -> Result<(), Reason> {
    let mut decoder = Decoder::new().map_err(Reason::failed)?;
    let mut count = 0;
    let mut last = Vec::new();
    while let Some(first) = updates.recv().await {
        peer.room().await;

        let batch: Vec<_> = [first]
            .into_iter()
            .chain(std::iter::from_fn(|| updates.try_recv().ok()))
            .collect();
        let (began, file);
        (began, count) = (Instant::now(), count + batch.len() as u64);
        (decoder, file) = apart(decoder, move |decoder| {
            batch
                .iter()
                .try_for_each(|update| decoder.apply(update, &mut Vec::new()))
                .map_err(Reason::malformed)?;
            compress(decoder.frame())
        })
        .await?;

        let _ = requests.send(&ScreenRequest::Decoded(count));
        let mut pause = FRAME_TIME;
        if file != last {
            let seconds = max_rate.map_or(0.0, |rate| file.len() as f64 / rate.bytes_per_second());
            pause = pause.max(Duration::from_secs_f64(seconds));
            peer.send_bulk(Kind::Frame.with(&file[..])).await;
            last = file;
        }

        tokio::time::sleep_until((began + pause).into()).await;
    }
    Ok(())
}

fn compress(frame: Frame<'_>) -> Result<Vec<u8>, Reason> {
    let mut files = QUALITIES
        .into_iter()
        .map(|quality| frame.to_jpeg(quality).map_err(Reason::failed));
    let fitting = files.find(|file| file.as_ref().map_or(true, |file| file.len() <= MAX_SENT));
    fitting.unwrap_or_else(|| {
        Err(Reason::failed(
            "the screen is too large for AutoControl's protocol; use farhand-viewer",
        ))
    })
}

/// The newest that a host has sent.
#[derive(Clone, Default)]
pub struct Sight {
    pub frame: Option<Arc<[u8]>>,
    pub cursor: Option<(u16, u16)>,
}

struct Transcoder {
    encoder: Encoder,
    pixels: Vec<u32>,
    size: (usize, usize),
}

impl Transcoder {
    fn handle_frame(&mut self, file: &[u8]) -> Result<(), Reason> {
        let unreadable = |error| {
            Reason::failed(format_args!(
                "its picture cannot be read ({error}); set its codec to jpeg"
            ))
        };
        let bounds = Frame::from_jpeg(file, &mut self.pixels).map_err(unreadable)?.bounds();
        self.size = (bounds.width, bounds.height);
        Ok(())
    }

    /// Losslessly, as enough has been lost.
    fn poll_update(&mut self) -> Result<Option<Vec<u8>>, Reason> {
        let frame = Frame::new(&self.pixels, self.size.0, self.size.1);
        let update = self
            .encoder
            .encode(frame, &[frame.bounds()], Budget::EXACT, Instant::now());
        Ok(update.map_err(Reason::failed)?.map(<[u8]>::to_vec))
    }

    /// The host does not tell its monitors apart.
    fn monitors(&self, choice: Option<&str>) -> Monitors {
        let size = (self.size.0 as u16, self.size.1 as u16);
        Monitors::choose(
            vec![Monitor {
                name: "screen".to_owned(),
                origin: (0, 0),
                size,
                primary: true,
            }],
            choice,
        )
    }
}

/// What the viewer has asked for, and been given.
#[derive(Default)]
struct Audience {
    has_begun: bool,
    is_watching: bool,
    /// `None` until it asks for monitors.
    choice: Option<Option<String>>,
    monitors: Option<Monitors>,
    cursor: Option<(u16, u16)>,
    sent: u64,
    decoded: u64,
}

impl Audience {
    fn handle(&mut self, request: ScreenRequest, events: &Outlet<ScreenEvent>) {
        match request {
            ScreenRequest::Watch(watch) => {
                if watch.max_rate.is_some() {
                    log::warn!("--max-rate has no effect, as an AutoControl host cannot be asked to send less");
                }
                (self.has_begun, self.is_watching) = (true, true);
                let _ = events.send(&ScreenEvent::CursorShape(arrow()));
            }
            ScreenRequest::Snapshot => self.has_begun = true,
            ScreenRequest::Decoded(count) => self.decoded = count,
            ScreenRequest::Show(choice) => (self.choice, self.monitors) = (Some(choice), None),
            _ => {}
        }
    }
}

/// Nothing is decoded until the viewer asks, and then one update at a time.
pub async fn send_updates(
    mut sight: watch::Receiver<Sight>,
    mut requests: mpsc::UnboundedReceiver<ScreenRequest>,
    (events, pictures): (Outlet<ScreenEvent>, Outlet<Picture>),
) -> Result<(), Reason> {
    let encoder = Encoder::new().map_err(Reason::failed)?;
    let mut transcoder = Transcoder {
        encoder,
        pixels: Vec::new(),
        size: (0, 0),
    };
    let mut audience = Audience::default();
    let mut shown = None::<Arc<[u8]>>;
    let mut is_due = false;
    let deadline = Instant::now() + FIRST_FRAME_TIME;
    loop {
        let is_wanted = audience.has_begun || audience.choice.is_some();
        let Sight { frame, cursor } = sight.borrow_and_update().clone();
        let takes_frame = is_wanted && audience.sent == audience.decoded && (audience.is_watching || shown.is_none());
        if let Some(file) = frame.filter(|file| takes_frame && shown.as_ref() != Some(file)) {
            (shown, is_due) = (Some(file.clone()), true);
            (transcoder, ()) = apart(transcoder, move |it| it.handle_frame(&file)).await?;
        }

        if let Some(choice) = audience.choice.as_ref().filter(|_| shown.is_some()) {
            let monitors = transcoder.monitors(choice.as_deref());
            if audience.monitors.replace(monitors.clone()).as_ref() != Some(&monitors) {
                let _ = events.send(&ScreenEvent::Monitors(monitors));
            }
        }

        if is_due && audience.has_begun && audience.sent == audience.decoded {
            let update;
            (transcoder, update) = apart(transcoder, Transcoder::poll_update).await?;
            is_due = transcoder.encoder.has_backlog();
            audience.sent += u64::from(update.is_some_and(|update| pictures.send_update(&update).is_ok()));
        }

        if let Some((x, y)) = cursor.filter(|_| audience.is_watching && cursor != audience.cursor) {
            audience.cursor = cursor;
            crate::as_viewer::pass(&events, &ScreenEvent::CursorAt(x, y)).await;
        }

        tokio::select! {
            Some(request) = requests.recv() => audience.handle(request, &events),
            Ok(()) = sight.changed() => {}
            () = tokio::time::sleep_until(deadline.into()), if is_wanted && shown.is_none() => {
                return Err(Reason::failed("it sends no picture; check that it can capture its screen"));
            }
            else => return Ok(()),
        }
    }
}

/// The host tells only where its cursor is. This is a white triangle with a black edge.
fn arrow() -> CursorShape {
    let width = 12;
    let height = 17;
    let is_inside = |x: i32, y: i32| x >= 0 && x <= y && 5 * x + 11 * y <= 176;
    let pixel = |x, y| match [(0, 0), (-1, 0), (1, 0), (0, 1)].map(|(right, down)| is_inside(x + right, y + down)) {
        [true, true, true, true] => [255; 4],
        [true, ..] => [0, 0, 0, 255],
        _ => [0; 4],
    };
    let rgba = (0..height)
        .flat_map(|y| (0..width).flat_map(move |x| pixel(x, y)))
        .collect();
    CursorShape {
        size: (width as u16, height as u16),
        hot: (0, 0),
        rgba,
    }
}
