//! `farhand-host service`: has the system start the host.

use farhand_actions::terminal::Failure;

#[derive(clap::Subcommand)]
pub enum ServiceCommand {}

pub fn execute(command: ServiceCommand) -> Result<(), Failure> {
    match command {}
}
