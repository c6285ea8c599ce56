//! The decoder thread. It applies the host's pictures and screen events to the shared screen, in their order.

use farhand_codec::Decoder;
use farhand_protocol::message::{ScreenEvent, ScreenRequest};
use farhand_protocol::{ChannelSender, Reason};
use tokio::sync::mpsc;

use crate::window::screen::SharedScreen;
use crate::window::state::SharedState;
use crate::window::stats::PathQuality;

pub enum DecodeJob {
    Picture(Vec<u8>),
    Event(ScreenEvent),
}

/// Decodes one session's jobs until the queue closes. The error is the reason to close the session with.
pub fn run(
    mut queue: mpsc::Receiver<DecodeJob>,
    screen: &SharedScreen,
    state: &SharedState,
    requests: &ChannelSender<ScreenRequest>,
) -> Result<(), Reason> {
    // The last session's picture stays in view until this session's first one arrives.
    let mut new_decoder = Some(Decoder::new().map_err(Reason::failed)?);
    let mut decoded = 0;

    while let Some(job) = queue.blocking_recv() {
        match job {
            DecodeJob::Picture(update) => {
                apply_picture(screen, new_decoder.take(), &update)?;
                decoded += 1;
                // If the session has ended, the network thread knows.
                let _ = requests.send(&ScreenRequest::Decoded(decoded));
            }
            DecodeJob::Event(event) => apply_event(screen, state, event),
        }
    }
    Ok(())
}

fn apply_picture(screen: &SharedScreen, new_decoder: Option<Decoder>, update: &[u8]) -> Result<(), Reason> {
    let result = screen.update(|screen| {
        if let Some(decoder) = new_decoder {
            screen.decoder = decoder;
        }
        screen.counters.pictures += 1;
        screen.counters.bytes += update.len() as u64;
        screen.decoder.apply(update, &mut screen.changes.damage)
    });
    result.map_err(Reason::malformed)?;
    Ok(())
}

fn apply_event(screen: &SharedScreen, state: &SharedState, event: ScreenEvent) {
    match event {
        ScreenEvent::Path {
            round_trip_us,
            lost_per_million,
        } => {
            screen.lock().counters.quality = Some(PathQuality {
                round_trip_us,
                lost_per_million,
            });
        }
        ScreenEvent::CursorShape(shape) => screen.update(|screen| {
            screen.cursor_shape = Some(shape);
            screen.changes.has_new_cursor_shape = true;
        }),
        ScreenEvent::CursorAt(x, y) => screen.update(|screen| {
            screen.cursor_position = Some((x, y));
            screen.changes.has_cursor_moved = true;
        }),
        ScreenEvent::Monitors(monitors) => state.update(|state| state.monitors = monitors),
        _ => {}
    }
}
