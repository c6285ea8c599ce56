//! `farhand-host totp`: turns the second factor on and off.

use farhand_cli::Failure;
use farhand_system::Home;

use super::output::print;
use crate::state::host_key;
use crate::state::totp::TotpStore;
use crate::support::failed;

#[derive(clap::Subcommand)]
pub enum TotpCommand {
    /// Start asking for it, and print the link for an authenticator app
    Enable,
    /// Stop asking for it
    Disable,
}

pub fn execute(command: TotpCommand, home: &Home) -> Result<(), Failure> {
    let id = host_key(home)?.identity().id;
    let store = TotpStore::new(home);

    match command {
        TotpCommand::Disable => Ok(store.disable()?),
        TotpCommand::Enable => match store.enable()? {
            Some(secret) => print(format_args!(
                "otpauth://totp/Farhand:{id}?secret={secret}&issuer=Farhand\n"
            )),
            None => Err(failed(
                "it is on already; to get a new secret, run `farhand-host totp disable` first",
            )),
        },
    }
}
