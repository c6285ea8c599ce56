//! The window onto a host.
//!
//! Three threads keep out of each other's way: one runs the network, one decodes, and the main one shows the result
//! and takes the user's input.

mod app;
mod board;
mod canvas;
mod controls;
mod cursor;
mod errands;
mod extras;
mod feed;
mod keyboard;
mod overlay;
mod recorder;
mod stats;
mod surface;
mod viewport;

use std::path::PathBuf;

use app::{App, Ties};
use board::Board;
use extras::Setup;
use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Audio, Home};
use farhand_protocol::message::{Channel, Watch};
use farhand_protocol::{BitRate, Ended, Reason};
use feed::Feed;
use recorder::{Recorder, Tape};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, watch};
use viewport::Scale;
use winit::event_loop::EventLoop;

use crate::client::{self, Client, WayBack};
use crate::monitors;

#[derive(clap::Args)]
pub struct Options {
    /// Start in full screen
    #[arg(long)]
    fullscreen: bool,
    /// Watch and listen, and share no input, clipboard, files or microphone
    #[arg(long)]
    view_only: bool,
    /// Fit the host's screen to the window, or show it pixel for pixel
    #[arg(long, value_enum, default_value_t)]
    scale: Scale,
    #[command(flatten)]
    choice: monitors::Choice,
    /// Send keys by their place, for the host's layout to read, as games want
    #[arg(long)]
    physical_keys: bool,
    /// Start with the host's sound off
    #[arg(long)]
    mute: bool,
    /// Start with your microphone on
    #[arg(long, conflicts_with = "view_only")]
    mic: bool,
    /// Keep the two clipboards apart
    #[arg(long)]
    no_clipboard: bool,
    /// Record the session to this new file
    #[arg(long, value_name = "FILE.mp4")]
    record: Option<PathBuf>,
    /// Start with the figures of the session in view
    #[arg(long)]
    stats: bool,
    /// Have the host send at most this many bits a second, as in 500k or 2M
    #[arg(long, value_name = "RATE")]
    max_rate: Option<BitRate>,
}

pub fn show(runtime: Runtime, client: Client, options: Options) -> Result<(), Failure> {
    // First, so that a missing display does not cost the user a one-time code.
    let event_loop = EventLoop::with_user_event().build().map_err(|error| {
        log::debug!("{error}");
        Exit::Failed.because(
            "cannot open a window, as there is no display to be had; check DISPLAY, or use `screenshot` or `run`",
        )
    })?;
    let tape = options.record.as_deref().map(Tape::create).transpose().map_err(|why| Exit::Failed.because(why))?;
    let (mut session, way_back) = runtime.block_on(WayBack::connect(client, Channel::Screen))?;
    let monitor = options.choice.monitor.clone();
    if monitor.is_some() {
        runtime.block_on(monitors::choose(&mut session, monitor.as_deref()))?;
    }
    let (id, mut watch, board) = (session.host.id, Watch::default(), Board::new(event_loop.create_proxy()));
    watch.max_rate = options.max_rate;
    let mut state = board.lock();
    (state.is_listening, state.is_speaking) = (!options.mute, options.mic);
    drop(state);
    let ((wishes, wished), (is_focused, focus)) = (mpsc::unbounded_channel(), watch::channel(false));
    let downloads = Home::find()?.default_files_root().to_owned();
    let setup = Setup {
        board: board.clone(),
        audio: Audio::default(),
        monitor,
        is_view_only: options.view_only,
        shares_clipboard: !options.no_clipboard,
        is_focused: focus,
        downloads: downloads.clone(),
    };
    let feed = Feed::start(runtime, (session, way_back), watch, (setup, wished), event_loop.create_proxy())?;
    let recorder = tape.map(|tape| Recorder::start(tape, feed.remote(), board.clone()));
    let mut app =
        App::new(id, &options, Ties { remote: feed.remote(), board, wishes, is_focused, downloads, recorder });
    let result = event_loop.run_app(&mut app);
    let ended = feed.stop();
    result?;
    app.finish()?;
    if ended == Ended::Here(Reason::Goodbye) { Ok(()) } else { Err(client::failure(ended)) }
}
