//! Sound, through PulseAudio or PipeWire's stand-in for it.

mod depth;
mod server;
mod streams;

use std::sync::atomic::AtomicBool;

use server::Server;
pub use streams::record;

pub fn is_set_up() -> bool {
    std::env::var_os("PULSE_SERVER").is_some() || pulseaudio::socket_path_from_env().is_some()
}

pub fn output() -> Result<String, String> {
    Ok(Server::connect()?.output(None)?.name.to_string_lossy().into_owned())
}

pub fn player(
    output: Option<String>,
    mut fill: impl FnMut(&mut [f32]) -> bool + Send + 'static,
) -> impl FnMut(&AtomicBool) -> Result<(), String> + Send + 'static {
    move |is_over| streams::play(output.as_deref(), is_over, &mut fill)
}
