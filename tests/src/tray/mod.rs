//! The host's user interface: the tray icon, notifications, the window, and consent to new viewers.

mod consent;
mod icon;
mod pause;
mod window;

use farhand_protocol::handshake::{self, LoginOptions, PendingLogin};
use farhand_protocol::message::Capability;
use farhand_protocol::transport;

use crate::rig::*;

/// A display that is just large enough for the host's window, which keeps text recognition quick.
fn window_sized_display() -> Display {
    Display::start(480, 700)
}

fn has_window(display: &Display) -> bool {
    let mut search = display.command("xdotool");
    Process::run(search.args(["search", "--onlyvisible", "--name", "Farhand Host"])).status == Some(0)
}

/// A viewer with no name stands for an older one, which does not know that the host may ask for consent.
fn login_options(name: Option<&str>) -> LoginOptions {
    let mut login_options = LoginOptions::new(Capability::all(false));
    login_options.name = name.map(str::to_owned);
    login_options
}

async fn greet(host: &Host, login_options: LoginOptions) -> PendingLogin {
    let connection = transport::connect(&host.target("tls").parse().unwrap()).await.unwrap();
    handshake::greet(connection, login_options).await.unwrap()
}

/// The details of the events of one kind in the audit log.
fn audit_details(owner: &User, kind: &str) -> Vec<String> {
    let log = rusqlite::Connection::open(owner.path("audit.db")).unwrap();
    let mut query = log
        .prepare("SELECT detail FROM events WHERE event_type = ? ORDER BY id")
        .unwrap();
    query
        .query_map([kind], |row| row.get(0))
        .unwrap()
        .map(Result::unwrap)
        .collect()
}
