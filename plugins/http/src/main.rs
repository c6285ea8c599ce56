//! `farhand-pack-http`: the commands that probe and test HTTP services.

mod body;
mod checks;
mod client;
mod import;
mod records;
mod request;
mod streams;

use farhand_protocol::Permission;

type Pack = farhand_pack::Pack<State>;

const FILES: &[Permission] = &[Permission::Files];
const NETWORK: &[Permission] = &[Permission::Network];

/// The state that the commands share for the length of one plan.
#[derive(Default)]
struct State {
    clients: client::Clients,
    /// The cookies of the `session_` methods.
    jar: reqwest::cookie::Jar,
    records: records::Records,
}

fn main() -> std::process::ExitCode {
    Pack::main(
        "farhand-pack-http",
        &[
            checks::register,
            import::register,
            records::register,
            request::register,
            streams::register,
        ],
    )
}
