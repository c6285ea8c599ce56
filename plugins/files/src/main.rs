//! `farhand-pack-files`: the commands on files, archives, storage and notifications.

mod archives;
mod checksums;
mod copying;
mod download;
mod encryption;
mod json;
mod key_path;
mod local;
mod notify;
mod progress;
mod rotation;
mod search;
mod storage;

use farhand_protocol::Permission;

type Pack = farhand_pack::Pack<State>;

const FILES: &[Permission] = &[Permission::Files];
const NETWORK: &[Permission] = &[Permission::Network];
const BOTH: &[Permission] = &[Permission::Files, Permission::Network];

/// What lasts for a plan.
#[derive(Default)]
struct State {
    zip_passwords: archives::Passwords,
    transfers: progress::Transfers,
    logins: storage::Logins,
}

fn main() -> std::process::ExitCode {
    let parts = [
        archives::register,
        checksums::register,
        copying::register,
        download::register,
        encryption::register,
        json::register,
        local::register,
        notify::register,
        progress::register,
        rotation::register,
        search::register,
        storage::register,
    ];

    Pack::main("farhand-pack-files", &parts)
}
