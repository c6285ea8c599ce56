//! `farhand-pack-browser`: the commands that drive a web page in a headless Chromium.

mod custom;
mod definitions;
mod devtools;
mod events;
mod input;
mod keys;
mod navigation;
mod page;
mod queries;
mod tabs;
mod target;
mod window;

use farhand_protocol::Permission;
use page::Pages as State;

type Pack = farhand_pack::Pack<State>;

const NETWORK: &[Permission] = &[Permission::Network];

fn main() -> std::process::ExitCode {
    Pack::main(
        "farhand-pack-browser",
        &[
            custom::register,
            input::register,
            navigation::register,
            queries::register,
            tabs::register,
        ],
    )
}
