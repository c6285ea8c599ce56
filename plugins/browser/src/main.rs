//! `farhand-pack-browser`: the commands that work a web page in a Chromium that is not shown.

mod acting;
mod devtools;
mod going;
mod keys;
mod looking;
mod page;
mod target;

use farhand_protocol::Permission;
use page::Pages as State;

type Pack = farhand_pack::Pack<State>;

const NETWORK: &[Permission] = &[Permission::Network];

fn main() -> std::process::ExitCode {
    Pack::main(
        "farhand-pack-browser",
        &[acting::register, going::register, looking::register],
    )
}
