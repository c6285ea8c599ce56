//! What both servers of the page tell a browser, and which pages they let in.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use crate::rig::*;

const UPGRADE: &str = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n\
    Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n";

/// The head of the response.
fn ask(address: &str, path: &str, name: &str, headers: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    stream
        .write_all(format!("GET {path} HTTP/1.1\r\nHost: {name}\r\n{headers}\r\n").as_bytes())
        .unwrap();

    BufReader::new(stream)
        .lines()
        .map(Result::unwrap)
        .take_while(|line| !line.is_empty())
        .map(|it| it + "\n")
        .collect()
}

#[test]
fn host_and_server_guard_their_page_and_open_a_socket_to_no_other() {
    let host = Host::headless(&["--allow", "plans"]);
    let operator = User::new();
    let signal = Signal::start(&operator, &["--listen", "127.0.0.1:0"]);
    for (address, socket) in [
        (host.address.as_str(), "/v1/browser"),
        (signal.address(), "/v1/call/123456789"),
    ] {
        for path in ["/", "/viewer.js", "/worker.js"] {
            let head = ask(address, path, address, "");
            assert!(
                [
                    "200 OK",
                    "default-src 'none'; script-src 'self';",
                    "frame-ancestors 'none'",
                    "nosniff"
                ]
                .iter()
                .all(|it| head.contains(it)),
                "{head}"
            );
        }

        assert!(!ask(address, "/../Cargo.toml", address, "").contains("200 OK"));

        let from = |origin: &str| ask(address, socket, address, &format!("{UPGRADE}Origin: {origin}\r\n"));
        assert!(from(&format!("http://{address}")).starts_with("HTTP/1.1 101"));
        for origin in ["https://page.example", "http://127.0.0.1:1", "null"] {
            assert!(from(origin).starts_with("HTTP/1.1 403"), "{origin}");
        }
    }

    // A stranger's name may have been pointed at the host after their page was loaded.
    let rebound = ask(
        &host.address,
        "/v1/browser",
        "page.example",
        &format!("{UPGRADE}Origin: http://page.example\r\n"),
    );

    assert!(rebound.starts_with("HTTP/1.1 403"), "{rebound}");
    assert!(ask(&host.address, "/", "desk.example", "").contains("Location: https://desk.example/\n"));
}
