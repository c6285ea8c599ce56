//! The window onto a host.
//!
//! Three threads keep out of each other's way: one runs the network, one decodes, and the main one shows the result
//! and takes the user's input.

mod app;
mod canvas;
mod controls;
mod cursor;
mod feed;
mod keyboard;
mod label;
mod stats;
mod surface;
mod viewport;

use app::App;
use farhand_actions::terminal::{Exit, Failure};
use farhand_protocol::message::{Channel, Watch};
use farhand_protocol::{BitRate, Ended, Reason};
use feed::Feed;
use tokio::runtime::Runtime;
use viewport::Scale;
use winit::event_loop::EventLoop;

use crate::client::{self, Client, WayBack};

#[derive(clap::Args)]
pub struct Options {
    /// Start in full screen
    #[arg(long)]
    fullscreen: bool,
    /// Watch, and send no input
    #[arg(long)]
    view_only: bool,
    /// Fit the host's screen to the window, or show it pixel for pixel
    #[arg(long, value_enum, default_value_t)]
    scale: Scale,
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
    let (session, way_back) = runtime.block_on(WayBack::connect(client, Channel::Screen))?;
    let (id, mut watch) = (session.host.id, Watch::default());
    watch.max_rate = options.max_rate;
    let feed = Feed::start(runtime, (session, way_back), watch, event_loop.create_proxy())?;
    let mut app = App::new(id, &options, feed.remote());
    let result = event_loop.run_app(&mut app);
    let ended = feed.stop();
    result?;
    app.finish()?;
    if ended == Ended::Here(Reason::Goodbye) { Ok(()) } else { Err(client::failure(ended)) }
}
