//! Transcodes between a session's screen updates and AutoControl's whole JPEG frames. A side that falls behind skips to
//! the newest frame.

use std::sync::Arc;
use std::time::{Duration, Instant};

use farhand_codec::{Budget, Decoder, Encoder, Frame};
use farhand_protocol::message::{CursorShape, Monitor, Monitors, Picture, ScreenEvent, ScreenRequest};
use farhand_protocol::{BitRate, ChannelSender, Reason};
use tokio::sync::{mpsc, watch};

use crate::link::Peer;
use crate::relay::send_when_ready;
use crate::wire::{Kind, MAX_SENT};

/// Each frame is the whole screen, so there are at most 20 a second.
const MIN_FRAME_INTERVAL: Duration = Duration::from_millis(50);
/// The JPEG qualities to try. The second is for a frame that would not fit a packet.
const QUALITIES: [u8; 2] = [80, 30];
const FIRST_FRAME_TIMEOUT: Duration = Duration::from_secs(20);

/// Runs `work` on `state` on another thread, and returns the state with the result.
async fn run_blocking<S: Send + 'static, T: Send + 'static>(
    mut state: S,
    work: impl FnOnce(&mut S) -> Result<T, Reason> + Send + 'static,
) -> Result<(S, T), Reason> {
    let thread = tokio::task::spawn_blocking(move || work(&mut state).map(|result| (state, result)));
    thread.await.map_err(Reason::failed)?
}

/// Sends the host's updates to the peer as JPEG frames. Updates are acknowledged only as frames leave, so a slow peer
/// slows the host's capture too.
pub async fn send_frames(
    mut updates: mpsc::UnboundedReceiver<Vec<u8>>,
    requests: &ChannelSender<ScreenRequest>,
    peer: &Peer,
    max_rate: Option<BitRate>,
) -> Result<(), Reason> {
    let mut decoder = Decoder::new().map_err(Reason::failed)?;
    let mut count = 0;
    let mut last = Vec::new();
    while let Some(first) = updates.recv().await {
        peer.wait_for_bulk_capacity().await;

        let mut batch = vec![first];
        while let Ok(update) = updates.try_recv() {
            batch.push(update);
        }
        count += batch.len() as u64;

        let started_at = Instant::now();
        let file;
        (decoder, file) = run_blocking(decoder, move |decoder| {
            for update in &batch {
                decoder.apply(update, &mut Vec::new()).map_err(Reason::malformed)?;
            }
            compress(decoder.frame())
        })
        .await?;

        let _ = requests.send(&ScreenRequest::Decoded(count));
        let mut pause = MIN_FRAME_INTERVAL;
        if file != last {
            let seconds = max_rate.map_or(0.0, |rate| file.len() as f64 / rate.bytes_per_second());
            pause = pause.max(Duration::from_secs_f64(seconds));
            peer.send_bulk(Kind::Frame.with(&file[..])).await;
            last = file;
        }

        tokio::time::sleep_until((started_at + pause).into()).await;
    }
    Ok(())
}

fn compress(frame: Frame<'_>) -> Result<Vec<u8>, Reason> {
    for quality in QUALITIES {
        let file = frame.to_jpeg(quality).map_err(Reason::failed)?;
        if file.len() <= MAX_SENT {
            return Ok(file);
        }
    }

    Err(Reason::failed(
        "the screen is too large for AutoControl's protocol; use farhand-viewer",
    ))
}

/// The newest frame and cursor position that AutoControl's host has sent.
#[derive(Clone, Default)]
pub struct RemoteScreen {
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

    /// Encodes the current frame losslessly, since JPEG has lost enough already.
    fn poll_update(&mut self) -> Result<Option<Vec<u8>>, Reason> {
        let frame = Frame::new(&self.pixels, self.size.0, self.size.1);
        let update = self
            .encoder
            .encode(frame, &[frame.bounds()], Budget::EXACT, Instant::now());
        Ok(update.map_err(Reason::failed)?.map(<[u8]>::to_vec))
    }

    /// Reports one monitor, because AutoControl's host does not tell its monitors apart.
    fn monitors(&self, monitor_choice: Option<&str>) -> Monitors {
        let size = (self.size.0 as u16, self.size.1 as u16);
        let monitor = Monitor {
            name: "screen".to_owned(),
            origin: (0, 0),
            size,
            primary: true,
        };
        Monitors::choose(vec![monitor], monitor_choice)
    }
}

/// What the viewer has asked for, and what it has been sent.
#[derive(Default)]
struct ViewerState {
    has_begun: bool,
    is_watching: bool,
    /// `None` until it asks for monitors.
    monitor_choice: Option<Option<String>>,
    monitors: Option<Monitors>,
    cursor: Option<(u16, u16)>,
    sent: u64,
    decoded: u64,
}

impl ViewerState {
    fn handle(&mut self, request: ScreenRequest, events: &ChannelSender<ScreenEvent>) {
        match request {
            ScreenRequest::Watch(watch) => {
                if watch.max_rate.is_some() {
                    log::warn!("--max-rate has no effect, as an AutoControl host cannot be asked to send less");
                }
                self.has_begun = true;
                self.is_watching = true;
                let _ = events.send(&ScreenEvent::CursorShape(arrow()));
            }
            ScreenRequest::Snapshot => self.has_begun = true,
            ScreenRequest::Decoded(count) => self.decoded = count,
            ScreenRequest::Show(choice) => {
                self.monitor_choice = Some(choice);
                self.monitors = None;
            }
            _ => {}
        }
    }
}

/// Sends the peer's frames to the viewer as updates. Nothing is decoded until the viewer asks, and only one update is
/// unacknowledged at a time.
pub async fn send_updates(
    mut remote_screen: watch::Receiver<RemoteScreen>,
    mut requests: mpsc::UnboundedReceiver<ScreenRequest>,
    (events, pictures): (ChannelSender<ScreenEvent>, ChannelSender<Picture>),
) -> Result<(), Reason> {
    let encoder = Encoder::new().map_err(Reason::failed)?;
    let mut transcoder = Transcoder {
        encoder,
        pixels: Vec::new(),
        size: (0, 0),
    };
    let mut viewer = ViewerState::default();
    let mut shown = None::<Arc<[u8]>>;
    let mut has_unsent = false;
    let deadline = Instant::now() + FIRST_FRAME_TIMEOUT;
    loop {
        let is_wanted = viewer.has_begun || viewer.monitor_choice.is_some();
        let RemoteScreen { frame, cursor } = remote_screen.borrow_and_update().clone();
        let takes_frame = is_wanted && viewer.sent == viewer.decoded && (viewer.is_watching || shown.is_none());
        if let Some(file) = frame.filter(|file| takes_frame && shown.as_ref() != Some(file)) {
            shown = Some(file.clone());
            has_unsent = true;
            (transcoder, ()) = run_blocking(transcoder, move |transcoder| transcoder.handle_frame(&file)).await?;
        }

        if let Some(monitor_choice) = viewer.monitor_choice.as_ref().filter(|_| shown.is_some()) {
            let monitors = transcoder.monitors(monitor_choice.as_deref());
            if viewer.monitors.replace(monitors.clone()).as_ref() != Some(&monitors) {
                let _ = events.send(&ScreenEvent::Monitors(monitors));
            }
        }

        if has_unsent && viewer.has_begun && viewer.sent == viewer.decoded {
            let update;
            (transcoder, update) = run_blocking(transcoder, Transcoder::poll_update).await?;
            has_unsent = transcoder.encoder.has_backlog();
            if let Some(update) = update
                && pictures.send_update(&update).is_ok()
            {
                viewer.sent += 1;
            }
        }

        if let Some((x, y)) = cursor.filter(|_| viewer.is_watching && cursor != viewer.cursor) {
            viewer.cursor = cursor;
            send_when_ready(&events, &ScreenEvent::CursorAt(x, y)).await;
        }

        tokio::select! {
            Some(request) = requests.recv() => viewer.handle(request, &events),
            Ok(()) = remote_screen.changed() => {}
            () = tokio::time::sleep_until(deadline.into()), if is_wanted && shown.is_none() => {
                return Err(Reason::failed("it sends no picture; check that it can capture its screen"));
            }
            else => return Ok(()),
        }
    }
}

/// Draws a cursor, because the host sends only its position. It is a white triangle with a black edge.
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
