//! The signaling server's answers to STUN requests.

// The signaling server is a program and has no library, so its file is compiled here too.
#[path = "../../../../signaling/src/stun.rs"]
mod server;

use std::net::{Ipv6Addr, SocketAddr};

/// A header, and one attribute that holds an IPv6 address. A larger answer would help to flood a third party.
const MAX_RESPONSE_BYTES: usize = 44;

pub fn run(datagram: &[u8]) {
    let from = SocketAddr::from((Ipv6Addr::LOCALHOST, 40_000));

    if let Some(response) = server::respond(datagram, from) {
        assert!(response.len() <= MAX_RESPONSE_BYTES);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let header = |length: u8| [&[0, 1, 0, length, 0x21, 0x12, 0xa4, 0x42][..], &[7; 12]].concat();
    let software_attribute = b"\x80\x22\x00\x05fuzzy\0\0\0";

    vec![header(0), [&header(12)[..], software_attribute].concat()]
}
