//! What the person at the host sees of it: the tray icon, notices and the window.

use farhand_actions::terminal::Failure;
use farhand_desktop::Home;

#[derive(clap::Args)]
pub struct WindowArgs {}

pub fn show_window(_: WindowArgs, _: &Home) -> Result<(), Failure> {
    Err(crate::failed("this build has no window"))
}
