//! The plan commands that open a new way in: a second host, or an MCP server. Their doc comments are shown to users.

mod cropped_desktop;
mod host;
mod mcp;

use std::net::{IpAddr, Ipv4Addr};

use farhand_actions::Registry;

pub fn register(registry: &mut Registry) {
    host::register(registry);
    mcp::register(registry);
}

/// The address that these servers listen on by default.
fn loopback() -> IpAddr {
    Ipv4Addr::LOCALHOST.into()
}
