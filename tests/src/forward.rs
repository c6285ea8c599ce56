//! Forwarding TCP ports through a session.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use crate::rig::*;

/// Starts `farhand-viewer forward` to a port on the host. Returns it, and the local address on which it listens.
fn start_tunnel(user: &User, target: &str, port: u16) -> (Process, String) {
    let process = Process::start(&mut user.command("viewer", &["forward", target, &format!("0:127.0.0.1:{port}")]));
    process.wait_for_output("sees it\n");
    let address = process.stdout().split(' ').nth(1).unwrap().to_owned();
    (process, address)
}

#[test]
fn connections_carry_bytes_both_ways_and_a_stalled_one_holds_up_no_other() {
    let host = Host::headless(&["--allow", "network"]);
    let user = User::new();

    for transport in TRANSPORTS {
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let (_tunnel, address) = start_tunnel(&user, &host.target(transport), server.local_addr().unwrap().port());
        let mut stalled = TcpStream::connect(&address).unwrap();
        let _unread = server.accept().unwrap();
        stalled
            .set_write_timeout(Some(std::time::Duration::from_millis(500)))
            .unwrap();

        let megabytes_written = std::iter::repeat_with(|| stalled.write_all(&[0; 1 << 20]))
            .take(200)
            .take_while(Result::is_ok)
            .count();
        assert!(megabytes_written < 200, "nothing pushed back");

        let mut client = TcpStream::connect(&address).unwrap();
        let request = random_bytes(3 << 20, 1);
        let answer = random_bytes(3 << 20, 2);
        let mut accepted = server.accept().unwrap().0;
        let mut received_request = Vec::new();
        let mut received_answer = Vec::new();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                accepted.read_to_end(&mut received_request).unwrap();
                accepted.write_all(&answer).unwrap();
                accepted.shutdown(Shutdown::Write).unwrap();
            });

            client.write_all(&request).unwrap();
            client.shutdown(Shutdown::Write).unwrap();
            client.read_to_end(&mut received_answer).unwrap();
        });

        assert!(received_request == request);
        assert!(received_answer == answer);
    }
}

#[test]
fn a_closed_port_is_named_and_losing_the_permission_cuts_the_tunnel() {
    let host = Host::headless(&["--allow", "network"]);
    let user = User::new();
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let is_reset = |tcp: &mut TcpStream| {
        tcp.read(&mut [0])
            .is_err_and(|error| error.kind() == ErrorKind::ConnectionReset)
    };
    let (mut process, address) = start_tunnel(&user, &host.address, server.local_addr().unwrap().port());
    let _client = TcpStream::connect(&address).unwrap();
    let mut accepted = server.accept().unwrap().0;
    drop(server);
    assert!(is_reset(&mut TcpStream::connect(&address).unwrap()));

    process.wait_for_output("cannot connect to 127.0.0.1:");
    host.cli(&["viewers", "allow", "1", "files"]);
    assert!(is_reset(&mut accepted));

    let ended = process.finish();
    assert_eq!(ended.status, Some(3), "{ended:?}");
    assert!(ended.stderr.contains("`network` permission"), "{ended:?}");

    user.run(
        "viewer",
        &["forward", &Host::headless(&["--allow", "files"]).address, "0:1"],
    )
    .failed(3, &["`network` permission"]);
}
