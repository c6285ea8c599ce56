//! `farhand-pack-http`: the commands that probe and test HTTP services.

mod body;
mod cassette;
mod checks;
mod client;
mod import;
mod mock;
mod records;
mod request;
mod signing;
mod streams;

use farhand_protocol::Permission;

type Pack = farhand_pack::Pack<State>;

const FILES: &[Permission] = &[Permission::Files];
const NETWORK: &[Permission] = &[Permission::Network];
const FILES_AND_NETWORK: &[Permission] = &[Permission::Files, Permission::Network];

/// The state that the commands share for the length of one plan.
#[derive(Default)]
struct State {
    clients: client::Clients,
    /// The cookies of the `session_` methods.
    jar: reqwest::cookie::Jar,
    records: records::Records,
    mock: mock::MockServer,
    cassette_lock: cassette::WriteLock,
}

fn main() -> std::process::ExitCode {
    Pack::main(
        "farhand-pack-http",
        &[
            cassette::register,
            checks::register,
            import::register,
            mock::register,
            records::register,
            request::register,
            signing::register,
            streams::register,
        ],
    )
}
