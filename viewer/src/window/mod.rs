//! The window onto a host.
//!
//! Three threads keep out of each other's way: one runs the network, one decodes, and the main one shows the result
//! and takes the user's input.

mod app;
mod board;
mod canvas;
mod chat;
mod controls;
mod cursor;
mod errands;
mod extras;
mod feed;
mod keyboard;
mod liveness;
mod loans;
mod overlay;
mod plans;
mod pointer;
mod recorder;
mod reveal;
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
use farhand_protocol::{BitRate, Ended, Reason, Session};
use farhand_ui::{Shell, Translator};
use feed::{Event, Feed};
use recorder::{Recorder, Tape};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, watch};
use viewport::Scale;

use crate::client::{self, Client, WayBack};
use crate::preferences::Preferences;
use crate::{home, monitors};

#[derive(clap::Args)]
pub struct Options {
    /// Start in full screen
    #[arg(long)]
    fullscreen: bool,
    /// Watch and listen, and share no input, clipboard, files or microphone
    #[arg(long)]
    pub view_only: bool,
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
    #[arg(long, value_name = "FILE.mp4", requires = "target")]
    record: Option<PathBuf>,
    /// Start with the figures of the session in view
    #[arg(long)]
    stats: bool,
    /// Have the host send at most this many bits a second, as in 500k or 2M
    #[arg(long, value_name = "RATE")]
    max_rate: Option<BitRate>,
}

/// A session, and the runtime that its tasks are on.
pub struct Begun {
    pub session: Session,
    pub way_back: WayBack,
    pub runtime: Runtime,
}

pub fn show(runtime: Runtime, mut client: Client, options: Options) -> Result<(), Failure> {
    client.takes_files = !options.view_only;

    // First, so that a missing display does not cost the user a one-time code.
    let mut shell =
        Shell::new().map_err(|error| Exit::Failed.because(format_args!("{error}, or use `screenshot` or `run`")))?;
    let tape = options
        .record
        .as_deref()
        .map(Tape::create)
        .transpose()
        .map_err(|why| Exit::Failed.because(why))?;

    let (session, way_back) = runtime.block_on(WayBack::connect(client, Channel::Screen))?;
    let home = Home::find()?;
    home::note_visit(&home, way_back.target(), None);

    let tr = Preferences::load_or_default(&home).translator();
    match attend(
        &mut shell,
        Begun {
            session,
            way_back,
            runtime,
        },
        &options,
        tape,
        tr,
    )? {
        Ended::Here(Reason::Goodbye) => Ok(()),
        ended => Err(client::failure(ended)),
    }
}

/// Shows a session until it ends, and tells how it did.
pub fn attend(
    shell: &mut Shell<Event>,
    Begun {
        mut session,
        way_back,
        runtime,
    }: Begun,
    options: &Options,
    tape: Option<Tape>,
    tr: Translator,
) -> Result<Ended, Failure> {
    let monitor = options.choice.monitor.clone();
    if monitor.is_some() {
        runtime.block_on(monitors::choose(&mut session, monitor.as_deref()))?;
    }

    let target = way_back.target();
    let host = if target.is_autocontrol() {
        target.address()
    } else {
        format!("{:#}", session.host.id)
    };
    let mut watch = Watch::default();
    let board = Board::new(shell.proxy(), tr);
    if target.is_autocontrol() {
        let warning =
            tr.say("This host speaks AutoControl's protocol, which is weak. Use it only on a trusted network.");
        board.change(|state| state.add_notice(warning));
    }

    if way_back.is_pairing_refused() {
        let warning = tr.say("The host has not remembered this device, so you will need a code next time.");
        board.change(|state| state.add_notice(warning));
    }

    watch.max_rate = options.max_rate;

    let mut state = board.lock();
    (state.is_listening, state.is_speaking, state.shares_clipboard) =
        (!options.mute, options.mic, !options.no_clipboard);
    drop(state);

    let (wishes, wished) = mpsc::unbounded_channel();
    let (is_focused, focus) = watch::channel(false);
    let downloads = Home::find()?.default_files_root().to_owned();
    let setup = Setup {
        board: board.clone(),
        audio: Audio::default(),
        monitor,
        is_view_only: options.view_only,
        watches_usb: false,
        is_focused: focus,
        downloads: downloads.clone(),
    };

    let feed = Feed::start(runtime, (session, way_back), watch, (setup, wished), shell.proxy())?;
    let recorder = tape.map(|tape| Recorder::start(tape, feed.remote(), board.clone()));
    let mut app = App::new(
        host,
        options,
        Ties {
            remote: feed.remote(),
            board,
            wishes,
            is_focused,
            downloads,
            recorder,
        },
    );

    shell.on_display_lost(feed.goodbye());

    let result = shell.run_app(&mut app);
    let ended = feed.stop();
    result?;
    app.finish()?;
    Ok(ended)
}
