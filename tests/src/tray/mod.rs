//! What the person at the host has: the tray, notices, the window, and a say in who comes in.

mod consent;
mod icon;
mod pause;
mod window;

use farhand_protocol::handshake::{self, Greeting, Introduction};
use farhand_protocol::message::Capability;
use farhand_protocol::transport;

use crate::rig::*;

/// Just large enough for the window, which keeps the reading of it quick.
fn desk() -> Display {
    Display::start(480, 700)
}

fn has_window(display: &Display) -> bool {
    let mut search = display.command("xdotool");
    Process::start(search.args(["search", "--onlyvisible", "--name", "Farhand Host"]))
        .finish()
        .status
        == Some(0)
}

/// With no name, it is a viewer that does not know of being asked about.
fn introduction(name: Option<&str>) -> Introduction {
    let mut introduction = Introduction::new(Capability::all(false));
    introduction.name = name.map(str::to_owned);
    introduction
}

async fn greet(host: &Host, introduction: Introduction) -> Greeting {
    let connection = transport::connect(&host.target("tls").parse().unwrap()).await.unwrap();
    handshake::greet(connection, introduction).await.unwrap()
}

/// The details of the events of one kind in the audit log.
fn audited(owner: &User, kind: &str) -> Vec<String> {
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
