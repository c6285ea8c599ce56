//! The framing of the byte stream, the express lane's datagrams, and the messages that both carry.
//!
//! The first byte of an input chooses the role, and whether the handshake is over. Records follow, with the tags below.

use std::time::Duration;

use farhand_protocol::fuzzing::Endpoint;
use serde_json::Value;

use crate::records;

/// The peer sends these bytes on the stream.
const STREAM: u8 = 0;
/// The peer sends this datagram.
const DATAGRAM: u8 = 1;
/// This many milliseconds pass.
const WAIT: u8 = 2;
/// Our end sends a message, so that the peer has something to acknowledge. The numbers are its channel and length.
const SEND: u8 = 3;

const IS_HOST: u8 = 1;
const IS_AUTHENTICATED: u8 = 2;

const PICTURE_CHANNEL: u8 = 4;
const CHANNELS: [&str; 11] = [
    "link",
    "control",
    "input",
    "screen",
    "picture",
    "plans",
    "room",
    "sound",
    "mic",
    "clipboard",
    "files",
];

pub fn run_framing(input: &[u8]) {
    run(input, false);
}

pub fn run_express(input: &[u8]) {
    run(input, true);
}

pub fn framing_seeds() -> Vec<Vec<u8>> {
    seeds(false)
}

pub fn express_seeds() -> Vec<Vec<u8>> {
    seeds(true)
}

fn run(input: &[u8], has_express: bool) {
    let Some((flags, steps)) = input.split_first() else {
        return;
    };
    let mut endpoint = Endpoint::new(flags & IS_HOST != 0, flags & IS_AUTHENTICATED != 0, has_express);

    for (tag, body) in records::read(steps) {
        apply(&mut endpoint, tag, body);
        endpoint.poll();
    }
}

fn apply(endpoint: &mut Endpoint, tag: u8, body: &[u8]) {
    let first = records::number(body, 0);
    match tag % 4 {
        STREAM => endpoint.handle_stream(body),
        DATAGRAM => endpoint.handle_datagram(body),
        WAIT => endpoint.advance(Duration::from_millis(first.into())),
        _ => endpoint.send(first as u8, &vec![0; records::number(body, 1).into()]),
    }
}

/// One seed for each message among the protocol's test vectors, and one in which the host sends a picture.
fn seeds(has_express: bool) -> Vec<Vec<u8>> {
    let vectors: Value = serde_json::from_str(include_str!("../../../../viewer/web/test/vectors/messages.json"))
        .expect("the vectors are JSON");
    let mut seeds = vec![record_exchange(has_express, true, None)];

    for vector in vectors["messages"].as_array().into_iter().flatten() {
        let channel = CHANNELS
            .iter()
            .position(|&name| vector["channel"] == name)
            .expect("the channel is known");
        let body = hex::decode(vector["cbor"].as_str().unwrap_or_default()).expect("the vector is hex");

        let is_for_host = vector["from"] != "host";
        seeds.push(record_exchange(has_express, is_for_host, Some((channel as u8, &body))));
    }
    seeds
}

/// Connects two endpoints, and records what one of them is given. The peer sends `message`; without one, ours sends.
fn record_exchange(has_express: bool, is_host: bool, message: Option<(u8, &[u8])>) -> Vec<u8> {
    let mut ours = Endpoint::new(is_host, true, has_express);
    let mut peer = Endpoint::new(!is_host, true, has_express);
    let mut seed = vec![IS_AUTHENTICATED | u8::from(is_host)];

    let mut give = |peer: &mut Endpoint, tag: u8, body: &[u8]| {
        records::write(tag, body, &mut seed);
        apply(&mut ours, tag, body);

        let sent = ours.poll();
        peer.handle_stream(&sent.stream);
        for datagram in sent.datagrams {
            peer.handle_datagram(&datagram);
        }
    };

    match message {
        Some((channel, body)) => peer.send(channel, body),
        None => give(&mut peer, SEND, &[PICTURE_CHANNEL, 0, 0, 0x80]),
    }

    for _ in 0..8 {
        let sent = peer.poll();
        if !sent.stream.is_empty() {
            give(&mut peer, STREAM, &sent.stream);
        }
        for datagram in sent.datagrams {
            give(&mut peer, DATAGRAM, &datagram);
        }

        peer.advance(Duration::from_millis(10));
        give(&mut peer, WAIT, &[10, 0]);
    }
    seed
}
