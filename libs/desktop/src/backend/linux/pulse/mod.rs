//! Sound, through PulseAudio or PipeWire's PulseAudio server.

mod buffer_target;
mod server;
mod streams;

use std::sync::atomic::AtomicBool;

use server::Server;
pub use streams::record;

pub fn is_set_up() -> bool {
    std::env::var_os("PULSE_SERVER").is_some() || pulseaudio::socket_path_from_env().is_some()
}

pub fn default_output_name() -> Result<String, String> {
    let output = Server::connect()?.output(None)?;
    Ok(output.name.to_string_lossy().into_owned())
}

/// Returns a function that plays until its flag is set, `fill` returns false, or the device fails or changes.
pub fn player(
    output: Option<String>,
    mut fill: impl FnMut(&mut [f32]) -> bool + Send + 'static,
) -> impl FnMut(&AtomicBool) -> Result<(), String> + Send + 'static {
    move |is_over| streams::play(output.as_deref(), is_over, &mut fill)
}
