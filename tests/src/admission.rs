//! Identity, secrets, and those who do not have them.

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
fn the_id_is_nine_digits_and_stays_and_the_key_is_private() {
    let owner = User::new();
    let display = Display::start(64, 64);
    let racers: Vec<Process> = (0..4)
        .map(|_| Process::start(&mut owner.command("host", &["id"])))
        .collect();
    let ids: Vec<String> = racers
        .into_iter()
        .map(|mut racer| racer.finish().succeeded().stdout)
        .collect();
    let id = ids[0].trim_end();
    assert!(
        id.len() == 9 && id.parse::<u32>().is_ok() && ids.iter().all(|other| *other == ids[0]),
        "{ids:?}"
    );

    assert_eq!(
        std::fs::metadata(owner.path("host-key.json"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );

    assert_ne!(User::new().run("host", &["id"]).stdout, ids[0]);

    let host = Host::with(owner, |command| {
        command.args(["--listen", "127.0.0.1:0"]).env("DISPLAY", &display.name)
    });
    assert_eq!(host.said("Host ID:", 0).replace(' ', ""), id);
    assert!(!host.process.stdout().contains(TOKEN));
}

/// These are version 1 of both stores, which every later release must go on reading.
#[test]
fn stored_keys_and_pins_open() {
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

    let host = Host::with(owner, |command| {
        command.args(["--listen", "127.0.0.1:0"]).env("DISPLAY", &display.name)
    });
    assert_eq!(host.said("Host ID:", 0), "123 456 789");

    let pin = |key: &str| {
        let pins = format!(r#"{{"version": 1, "hosts": {{"elsewhere:9950": {{"id": 123456789, "key": "{key}"}}}}}}"#);
        std::fs::write(user.path("known-hosts.json"), pins).unwrap();
        user.try_secret(&host.address, TOKEN)
    };
    pin(key).succeeded();
    pin(seed).failed(3, &["forget elsewhere:9950"]);
}

#[test]
fn a_damaged_or_later_key_file_is_left_alone() {
    for (content, complaint) in [
        ("{\"version\": 1, \"id\": 12", "is damaged"),
        ("{\"version\": 2}", "a later release"),
    ] {
        let owner = User::new();
        std::fs::write(owner.path("host-key.json"), content).unwrap();
        owner.run("host", &["id"]).failed(1, &["host-key.json", complaint]);
        assert_eq!(std::fs::read_to_string(owner.path("host-key.json")).unwrap(), content);
    }
}

#[test]
fn a_changed_key_is_refused_until_it_is_forgotten() {
    let display = Display::start(64, 64);
    let user = User::new();

    // An address of its own, so that no other test is given the port in between.
    let start = |address: &str| {
        Host::with(User::new(), |command| {
            command.args(["--listen", address]).env("DISPLAY", &display.name)
        })
    };
    let mut first = start("127.0.0.77:0");
    user.try_secret(&first.target("tls"), TOKEN).succeeded();
    first.process.signal(Signal::TERM);
    first.process.finish();

    let second = start(&first.address);
    for transport in TRANSPORTS {
        user.try_secret(&second.target(transport), TOKEN)
            .failed(3, &["not the one that was pinned", "farhand-viewer forget"]);
    }

    assert_eq!(second.process.stderr(), "");
    user.run("viewer", &["forget", &second.address]).succeeded();
    user.try_secret(&second.address, TOKEN).succeeded();
}

#[test]
fn the_viewer_asks_for_the_code_which_works_once() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = host_with_codes(&display);
    let typing = |typed: &str| {
        Process::with_input(
            user.command("viewer", &["screenshot", &host.address, "shot.png"])
                .env_remove("FARHAND_TOKEN"),
            typed,
        )
        .finish()
    };

    typing("").failed(3, &["asks for its code", "FARHAND_TOKEN"]);

    let code = host.said("Code:", 0);
    typing(&format!("{}\r\n", code.replace(' ', "-"))).succeeded();
    typing(&code).failed(3, &["the secret is wrong"]);
    typing(&host.said("Code:", 1)).succeeded();
}

#[test]
fn a_code_dies_after_five_wrong_tries() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = host_with_codes(&display);
    for transport in TRANSPORTS.into_iter().cycle().take(5) {
        user.try_secret(&host.target(transport), "1")
            .failed(3, &["the secret is wrong"]);
    }

    user.try_secret(&host.address, &host.said("Code:", 0))
        .failed(3, &["the secret is wrong"]);
    assert!(!user.path("shot.png").exists() && !user.path("known-hosts.json").exists());
    user.try_secret(&host.address, &host.said("Code:", 1)).succeeded();
}

#[test]
fn guessing_is_slowed() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = Host::start(&display, &[]);
    let mut guesses = (0..12).map(|_| user.try_secret(&host.target("tls"), "guess").failed(3, &[]));
    assert!(guesses.any(|guess| guess.stderr.contains("too many wrong secrets")));
}

#[test]
fn a_man_in_the_middle_fails_on_both_ends_before_any_pixel() {
    let display = Display::start(64, 64);
    for (near, far) in TRANSPORTS
        .map(|both| (both, both))
        .into_iter()
        .chain([("webrtc", "tls")])
    {
        let host = Host::start(&display, &[]);
        let user = User::new();
        block_on(async {
            let middle = impostor().await;
            let mut viewer =
                Process::start(&mut user.command("viewer", &["screenshot", &middle.target(near), "shot.png"]));
            let to_viewer = middle.accept().await;
            let to_host = transport::connect(&host.target(far).parse().unwrap()).await.unwrap();
            assert_eq!(
                relay(to_viewer, to_host).await,
                (vec![Channel::Control; 4], Ended::ByPeer(Reason::WrongSecret))
            );

            viewer.finish().failed(3, &["intercepting"]);
        });

        host.process.wait_for_output("was not admitted: the secret is wrong");
        assert!(!user.path("shot.png").exists() && !user.path("known-hosts.json").exists());
    }
}

#[test]
fn a_man_in_the_middle_cannot_pass_on_a_welcome_of_his_own() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = Host::start(&display, &[]);
    block_on(async {
        let middle = impostor().await;
        let mut viewer =
            Process::start(&mut user.command("viewer", &["screenshot", &middle.target("tls"), "shot.png"]));
        let mut to_viewer = middle.accept().await;
        let mut to_host = transport::connect(&host.target("tls").parse().unwrap()).await.unwrap();
        to_host
            .send_raw(Channel::Control, &to_viewer.recv().await.unwrap().body)
            .unwrap();

        to_viewer
            .send_raw(Channel::Control, &to_host.recv().await.unwrap().body)
            .unwrap();

        let [_name, _proof] = [to_viewer.recv().await.unwrap(), to_viewer.recv().await.unwrap()];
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
fn idle_and_slow_connections_cannot_use_up_the_host() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = Host::start(&display, &[]);
    let mut idlers: Vec<TcpStream> = (0..300).map(|_| TcpStream::connect(&host.address).unwrap()).collect();
    for (idler, start) in idlers.iter_mut().zip(
        [&b""[..], b"\x16\x03\x01\x10\x00", b"GET / HTTP/1.1\r\n"]
            .iter()
            .cycle(),
    ) {
        // The oldest have been dropped already.
        let _ = idler.write_all(start);
    }

    for transport in TRANSPORTS {
        user.try_secret(&host.target(transport), TOKEN).succeeded();
    }

    for mut idler in idlers {
        idler
            .set_read_timeout(Some(std::time::Duration::from_secs(60)))
            .unwrap();

        let read = idler.read(&mut [0]).map_err(|error| error.kind());
        assert!(
            matches!(read, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)),
            "{read:?}"
        );
    }
}

#[test]
fn a_web_page_is_refused_and_a_browser_is_told_what_this_is() {
    let display = Display::start(64, 64);
    let host = Host::start(&display, &[]);
    let ask = |headers: &str| {
        let mut tcp = TcpStream::connect(&host.address).unwrap();
        let mut answer = String::new();
        tcp.write_all(format!("GET / HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n").as_bytes())
            .unwrap();
        tcp.read_to_string(&mut answer).unwrap();
        answer
    };

    assert!(ask("").contains("<title>Farhand</title>"));

    let upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";
    assert!(ask(&format!("{upgrade}Origin: https://page.example\r\n")).starts_with("HTTP/1.1 403"));
}
