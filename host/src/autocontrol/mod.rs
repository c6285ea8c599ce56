//! `--autocontrol`: serves AutoControl's viewers.

use std::sync::Arc;

use farhand_actions::terminal::Failure;
use farhand_desktop::Home;

use crate::admission::Admission;
use crate::console::Console;
use crate::session::Machine;
use crate::settings::Settings;

#[derive(Default, clap::Args)]
#[group(id = "autocontrol-options")]
pub struct Options {}

/// Serves until this is dropped.
pub struct Server;

pub fn start(
    settings: &Settings,
    _: &Home,
    _: &Arc<Admission>,
    _: &Arc<Machine>,
    _: &Console,
) -> Result<Option<Server>, Failure> {
    let Options {} = settings.autocontrol;
    Ok(None)
}
