//! TCP through a session.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use crate::rig::*;

fn tunnel(user: &User, target: &str, port: u16) -> (Process, String) {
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
        let (_tunnel, address) = tunnel(&user, &host.target(transport), server.local_addr().unwrap().port());
        let mut stalled = TcpStream::connect(&address).unwrap();
        let _unread = server.accept().unwrap();
        stalled
            .set_write_timeout(Some(std::time::Duration::from_millis(500)))
            .unwrap();

        let taken = std::iter::repeat_with(|| stalled.write_all(&[0; 1 << 20]))
            .take(200)
            .take_while(Result::is_ok)
            .count();
        assert!(taken < 200, "nothing pushed back");

        let mut near = TcpStream::connect(&address).unwrap();
        let request = noise(3 << 20, 1);
        let answer = noise(3 << 20, 2);
        let mut far = server.accept().unwrap().0;
        let mut received = [Vec::new(), Vec::new()];
        std::thread::scope(|scope| {
            let [asked, answered] = &mut received;
            scope.spawn(|| {
                far.read_to_end(asked)
                    .and_then(|_| far.write_all(&answer))
                    .and_then(|()| far.shutdown(Shutdown::Write))
                    .unwrap()
            });

            near.write_all(&request)
                .and_then(|()| near.shutdown(Shutdown::Write))
                .and_then(|()| near.read_to_end(answered))
                .unwrap();
        });

        assert!(received == [request, answer]);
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
    let (mut process, address) = tunnel(&user, &host.address, server.local_addr().unwrap().port());
    let _near = TcpStream::connect(&address).unwrap();
    let mut far = server.accept().unwrap().0;
    drop(server);
    assert!(is_reset(&mut TcpStream::connect(&address).unwrap()));
    process.wait_for_output("cannot connect to 127.0.0.1:");
    host.order(&["viewers", "allow", "1", "files"]);
    assert!(is_reset(&mut far));

    let ended = process.finish();
    assert!(
        ended.status == Some(3) && ended.stderr.contains("`network` permission"),
        "{ended:?}"
    );

    user.run(
        "viewer",
        &["forward", &Host::headless(&["--allow", "files"]).address, "0:1"],
    )
    .failed(3, &["`network` permission"]);
}
