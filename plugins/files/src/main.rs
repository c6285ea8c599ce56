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
mod text_encoding;
mod tree;

use farhand_protocol::Permission;

type Pack = farhand_pack::Pack<State>;

const FILES: &[Permission] = &[Permission::Files];
const NETWORK: &[Permission] = &[Permission::Network];
const FILES_AND_NETWORK: &[Permission] = &[Permission::Files, Permission::Network];

/// The state that the commands share for the length of one plan.
#[derive(Default)]
struct State {
    zip_passwords: archives::Passwords,
    transfers: progress::Transfers,
    logins: storage::Logins,
    recent_messages: notify::RecentMessages,
}

fn main() -> std::process::ExitCode {
    let modules = [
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

    Pack::main("farhand-pack-files", &modules)
}
