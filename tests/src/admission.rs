//! The host's identity, key pinning, tokens and one-time codes, and peers that have no secret.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use farhand_protocol::message::Channel;
use farhand_protocol::{Ended, Reason, transport};
use rustix::process::Signal;

use crate::rig::*;

fn host_with_codes(display: &Display) -> Host {
    Host::with(User::new(), |command| {
        command
            .args(["--listen", "127.0.0.1:0"])
            .env_remove("FARHAND_TOKEN")
            .env("DISPLAY", &display.name)
    })
}

#[test]
fn the_host_id_has_nine_digits_and_is_stable_and_the_key_file_is_private() {
    let owner = User::new();
    let display = Display::start(64, 64);

    // Several programs race to create the key.
    let mut processes: Vec<Process> = (0..4)
        .map(|_| Process::start(&mut owner.command("host", &["id"])))
        .collect();
    let ids: Vec<String> = processes
        .iter_mut()
        .map(|process| process.finish().succeeded().stdout)
        .collect();

    let id = ids[0].trim_end();
    assert_eq!(id.len(), 9, "{ids:?}");
    assert!(id.parse::<u32>().is_ok(), "{ids:?}");
    assert!(ids.iter().all(|other| *other == ids[0]), "{ids:?}");

    let key_file = owner.path("host-key.json").metadata().unwrap();
    assert_eq!(key_file.permissions().mode() & 0o777, 0o600);
    assert_ne!(User::new().run("host", &["id"]).stdout, ids[0]);

    let host = Host::start_as(owner, &display, &[]);
    assert_eq!(host.printed("Host ID:").replace(' ', ""), id);
    assert!(!host.process.stdout().contains(TOKEN));
}

/// This is version 1 of both files, which every later release must still read.
#[test]
fn version_1_key_and_pin_files_are_read() {
    let owner = User::new();
    let user = User::new();
    let display = Display::start(64, 64);

    // The first test vector of RFC 8032.
    let seed = "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60";
    let key = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";
    std::fs::write(
        owner.path("host-key.json"),
        format!(r#"{{"version": 1, "id": 123456789, "seed": "{seed}"}}"#),
    )
    .unwrap();

    let host = Host::start_as(owner, &display, &[]);
    assert_eq!(host.printed("Host ID:"), "123 456 789");

    let connect_with_pin = |key: &str| {
        let pins = format!(r#"{{"version": 1, "hosts": {{"elsewhere:9950": {{"id": 123456789, "key": "{key}"}}}}}}"#);
        std::fs::write(user.path("known-hosts.json"), pins).unwrap();
        user.screenshot_with_secret(&host.address, TOKEN)
    };
    connect_with_pin(key).succeeded();
    connect_with_pin(seed).failed(3, &["forget elsewhere:9950"]);
}

#[test]
fn a_damaged_or_newer_key_file_is_reported_and_not_overwritten() {
    for (content, phrase) in [
        ("{\"version\": 1, \"id\": 12", "is damaged"),
        ("{\"version\": 2}", "a later release"),
    ] {
        let owner = User::new();
        std::fs::write(owner.path("host-key.json"), content).unwrap();
        owner.run("host", &["id"]).failed(1, &["host-key.json", phrase]);
        assert_eq!(std::fs::read_to_string(owner.path("host-key.json")).unwrap(), content);
    }
}

#[test]
fn a_changed_key_is_refused_until_it_is_forgotten() {
    let display = Display::start(64, 64);
    let user = User::new();

    // The host restarts on the same port. No other test uses this address, so none can take the port in between.
    let start = |address: &str| {
        Host::with(User::new(), |command| {
            command.args(["--listen", address]).env("DISPLAY", &display.name)
        })
    };
    let mut first = start("127.0.0.77:0");
    user.screenshot_with_secret(&first.target("tls"), TOKEN).succeeded();
    first.process.signal(Signal::TERM);
    first.process.finish();

    let second = start(&first.address);

    for transport in TRANSPORTS {
        user.screenshot_with_secret(&second.target(transport), TOKEN)
            .failed(3, &["not the one that was pinned", "farhand-viewer forget"]);
    }

    assert_eq!(second.process.stderr(), "");

    user.run("viewer", &["forget", &second.address]).succeeded();
    user.screenshot_with_secret(&second.address, TOKEN).succeeded();
}

#[test]
fn the_viewer_asks_for_the_code_which_works_once() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = host_with_codes(&display);
    let screenshot_with_input = |typed: &str| {
        Process::with_input(
            user.command("viewer", &["screenshot", &host.address, "shot.png"])
                .env_remove("FARHAND_TOKEN"),
            typed,
        )
        .finish()
    };

    screenshot_with_input("").failed(3, &["asks for its code", "FARHAND_TOKEN"]);

    let code = host.printed("Code:");
    screenshot_with_input(&format!("{}\r\n", code.replace(' ', "-"))).succeeded();
    screenshot_with_input(&code).failed(3, &["the secret is wrong"]);
    screenshot_with_input(&host.printed_nth("Code:", 1)).succeeded();
}

#[test]
fn a_code_is_replaced_after_five_wrong_tries() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = host_with_codes(&display);

    for transport in TRANSPORTS.into_iter().cycle().take(5) {
        user.screenshot_with_secret(&host.target(transport), "1")
            .failed(3, &["the secret is wrong"]);
    }

    user.screenshot_with_secret(&host.address, &host.printed("Code:"))
        .failed(3, &["the secret is wrong"]);
    assert!(!user.path("shot.png").exists());
    assert!(!user.path("known-hosts.json").exists());

    user.screenshot_with_secret(&host.address, &host.printed_nth("Code:", 1))
        .succeeded();
}

#[test]
fn wrong_secrets_are_rate_limited() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = Host::start(&display, &[]);
    let mut guesses = (0..12).map(|_| user.screenshot_with_secret(&host.target("tls"), "guess").failed(3, &[]));
    assert!(guesses.any(|guess| guess.stderr.contains("too many wrong secrets")));
}

#[test]
fn a_man_in_the_middle_fails_on_both_ends_before_any_pixel() {
    let display = Display::start(64, 64);
    let mut transport_pairs = TRANSPORTS.map(|transport| (transport, transport)).to_vec();
    transport_pairs.push(("webrtc", "tls"));

    for (viewer_transport, host_transport) in transport_pairs {
        let host = Host::start(&display, &[]);
        let user = User::new();
        block_on(async {
            let attacker = FakeHost::listen().await;
            let mut viewer = Process::start(&mut user.command(
                "viewer",
                &["screenshot", &attacker.target(viewer_transport), "shot.png"],
            ));
            let to_viewer = attacker.accept().await;
            let to_host = transport::connect(&host.target(host_transport).parse().unwrap())
                .await
                .unwrap();
            let (channels, ended) = relay(to_viewer, to_host).await;

            assert_eq!(channels, [Channel::Control; 4]);
            assert_eq!(ended, Ended::ByPeer(Reason::WrongSecret));

            viewer.finish().failed(3, &["intercepting"]);
        });

        host.process.wait_for_output("was not admitted: the secret is wrong");
        assert!(!user.path("shot.png").exists());
        assert!(!user.path("known-hosts.json").exists());
    }
}

#[test]
fn a_man_in_the_middle_cannot_forge_the_hosts_welcome() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = Host::start(&display, &[]);

    block_on(async {
        let attacker = FakeHost::listen().await;
        let mut viewer =
            Process::start(&mut user.command("viewer", &["screenshot", &attacker.target("tls"), "shot.png"]));
        let mut to_viewer = attacker.accept().await;
        let mut to_host = transport::connect(&host.target("tls").parse().unwrap()).await.unwrap();

        // The first message in each direction is relayed unchanged.
        let from_viewer = to_viewer.recv().await.unwrap();
        to_host.send_raw(Channel::Control, &from_viewer.body).unwrap();
        let from_host = to_host.recv().await.unwrap();
        to_viewer.send_raw(Channel::Control, &from_host.body).unwrap();

        // The viewer's proof is answered with a welcome whose MAC and signature are empty.
        let _name = to_viewer.recv().await.unwrap();
        let _proof = to_viewer.recv().await.unwrap();
        to_viewer
            .send_raw(
                Channel::Control,
                b"\xa1\x67welcome\xa3\x63mac\x40\x69signature\x40\x6bpermissions\x81\x64view",
            )
            .unwrap();

        assert_eq!(to_viewer.recv().await, Err(Ended::ByPeer(Reason::Impostor)));

        tokio::task::spawn_blocking(move || viewer.finish().failed(3, &["could not prove who it is"]))
            .await
            .unwrap();
    });
}

#[test]
fn idle_and_slow_connections_do_not_block_viewers_and_are_closed() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = Host::start(&display, &[]);
    let mut idle_connections: Vec<TcpStream> = (0..300).map(|_| TcpStream::connect(&host.address).unwrap()).collect();
    let partial_requests = [&b""[..], b"\x16\x03\x01\x10\x00", b"GET / HTTP/1.1\r\n"];

    for (connection, start) in idle_connections.iter_mut().zip(partial_requests.iter().cycle()) {
        // The write may fail, because the host has already closed the oldest connections.
        let _ = connection.write_all(start);
    }

    for transport in TRANSPORTS {
        user.screenshot_with_secret(&host.target(transport), TOKEN).succeeded();
    }

    for mut connection in idle_connections {
        connection
            .set_read_timeout(Some(std::time::Duration::from_secs(60)))
            .unwrap();

        let read = connection.read(&mut [0]).map_err(|error| error.kind());
        assert!(
            matches!(read, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)),
            "{read:?}"
        );
    }
}

#[test]
fn the_host_serves_its_page_and_refuses_a_websocket_from_a_foreign_origin() {
    let display = Display::start(64, 64);
    let host = Host::start(&display, &[]);
    let get_page = |headers: &str| {
        let mut tcp = TcpStream::connect(&host.address).unwrap();
        let mut answer = String::new();
        tcp.write_all(format!("GET / HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n").as_bytes())
            .unwrap();
        tcp.read_to_string(&mut answer).unwrap();
        answer
    };

    assert!(get_page("").contains("<title>Farhand</title>"));

    let upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";
    assert!(get_page(&format!("{upgrade}Origin: https://page.example\r\n")).starts_with("HTTP/1.1 403"));
}
