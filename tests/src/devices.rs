//! Paired devices, time-based codes, and the list of addresses.

use std::process::Command;

use farhand_protocol::handshake::{self, Introduction};
use farhand_protocol::{DeviceKey, Ended, Reason, Secret, transport};
use rustix::process::Signal as Sig;

use crate::rig::*;

#[test]
fn a_paired_device_needs_no_secret_is_not_locked_out_and_is_ended_when_revoked() {
    let near = Display::start(64, 64);
    let far = Display::start(64, 64);
    let user = User::new();
    let host = Host::start(&far, &[]);
    user.run("viewer", &["screenshot", &host.address, "shot.png", "--remember"])
        .succeeded();

    let listed = host.owner.run("host", &["devices", "list"]).succeeded().stdout;
    assert_eq!(listed.lines().count(), 1);

    let guesser = User::new();
    wait_for("the limit", || {
        guesser
            .try_secret(&host.target("tls"), "guess")
            .stderr
            .contains("too many")
            .then_some(())
    });

    let mut viewer = Process::start(
        user.command("viewer", &[&host.address])
            .env_remove("FARHAND_TOKEN")
            .env("DISPLAY", &near.name),
    );
    near.wait_for_focus();

    host.owner
        .run("host", &["devices", "revoke", "nobody"])
        .failed(1, &["no device"]);

    host.owner
        .run("host", &["devices", "revoke", &listed[..12]])
        .succeeded();

    viewer.finish().failed(3, &["revoked"]);
    user.try_secret(&host.address, "").failed(3, &["asks for its token"]);
}

#[test]
fn a_code_pairs_only_if_the_host_allows_it() {
    let display = Display::start(64, 64);
    for (flags, status) in [(&[][..], 3), (&["--pairing"], 0)] {
        let arrange = [&["--listen", "127.0.0.1:0"], flags].concat();
        let host = Host::with(User::new(), |it| {
            it.args(arrange)
                .env_remove("FARHAND_TOKEN")
                .env("DISPLAY", &display.name)
        });
        let user = User::new();
        let mut command = user.command("viewer", &["screenshot", &host.address, "shot.png", "--remember"]);
        let first = Process::start(command.env("FARHAND_TOKEN", host.said("Code:", 0)))
            .finish()
            .succeeded();
        assert_eq!(first.stderr.contains("--pairing"), status != 0);
        assert_eq!(user.try_secret(&host.address, "").status, Some(status));
    }
}

#[test]
fn only_a_paired_window_outlives_a_host_that_crashes() {
    let near = Display::start(200, 200);
    let far = Display::start(200, 200);
    let user = User::new();

    // An address of its own, so that no other test is given the port in between.
    let start = |owner, address: &str| {
        Host::with(owner, |command| {
            command.args(["--listen", address]).env("DISPLAY", &far.name)
        })
    };
    let Host {
        mut process,
        address,
        owner,
    } = start(User::new(), "127.0.0.81:0");
    let other = Display::start(200, 200);
    let guest = User::new();
    let _paired = user.open(&near, &[&address, "--fullscreen", "--remember"]);
    let mut unpaired = guest.open(&other, &[&address]);
    [&near, &other].iter().for_each(|display| drop(display.title()));
    process.signal(Sig::KILL);
    process.finish();
    unpaired.finish().failed(4, &["stopped or restarted"]);

    let _host = start(owner, &address);
    far.paint_photo((0, 0, 200, 200), 10);
    eventually(|| near.title().contains("direct"), true);
    converge(&near, &far);
}

/// These are version 1 of the stores, which every later release must go on reading.
#[test]
fn stored_devices_open() {
    let user = User::new();
    let display = Display::start(64, 64);
    let host = Host::start(&display, &[]);

    // The first test vector of RFC 8032.
    let seed = "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60";
    let key = "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a";
    std::fs::write(
        host.owner.path("devices.json"),
        format!(r#"{{"version": 1, "devices": [{{"key": "{key}", "name": "laptop"}}]}}"#),
    )
    .unwrap();

    std::fs::write(
        user.path("device-key.json"),
        format!(r#"{{"version": 1, "key": "{seed}"}}"#),
    )
    .unwrap();

    user.try_secret(&host.address, TOKEN).succeeded();

    let mut pins: serde_json::Value =
        serde_json::from_slice(&std::fs::read(user.path("known-hosts.json")).unwrap()).unwrap();
    pins["paired"] = serde_json::json!([pins["hosts"][&host.address]]);
    std::fs::write(user.path("known-hosts.json"), pins.to_string()).unwrap();
    user.try_secret(&host.address, "").succeeded();
    assert_eq!(
        host.owner.run("host", &["devices", "list"]).stdout,
        "d75a980182b1  laptop\n"
    );
}

#[test]
fn a_time_based_code_from_another_program_works_once() {
    let user = User::new();
    let display = Display::start(64, 64);
    let host = Host::start(&display, &[]);
    let link = host.owner.run("host", &["totp", "enable"]).succeeded().stdout;
    let secret = link.split(['=', '&']).nth(1).unwrap();
    let stored: serde_json::Value =
        serde_json::from_slice(&std::fs::read(host.owner.path("totp.json")).unwrap()).unwrap();
    assert_eq!(stored, serde_json::json!({"version": 1, "secret": secret, "spent": 0}));

    let code = Process::start(Command::new("oathtool").args(["--totp", "--base32", secret]))
        .finish()
        .succeeded()
        .stdout;
    let typing = |host: &Host, token, typed: &str| {
        let mut command = user.command("viewer", &["screenshot", &host.address, "shot.png"]);
        Process::with_input(command.env("FARHAND_TOKEN", token), typed).finish()
    };
    typing(&host, TOKEN, "").failed(3, &["asks for its time-based code"]);
    typing(&host, TOKEN, "12345").failed(3, &["time-based code is wrong"]);

    // Enough that the next try is told to wait, which must not use up its code.
    (0..4).for_each(|_| drop(typing(&host, "guess", &code).failed(3, &["the token or"])));
    typing(&host, TOKEN, &format!("{} {}", &code[..3], &code[3..])).succeeded();
    typing(&host, TOKEN, &code).failed(3, &["has been used"]);

    let Host { process, owner, .. } = host;
    drop(process);

    let host = Host::with(owner, |it| {
        it.args(["--listen", "127.0.0.1:0"]).env("DISPLAY", &display.name)
    });
    typing(&host, TOKEN, &code).failed(3, &["has been used"]);
    host.owner.run("host", &["totp", "disable"]).succeeded();
    typing(&host, TOKEN, "").succeeded();
}

#[test]
fn a_sessions_key_is_good_for_one_session_at_a_time() {
    let display = Display::start(64, 64);
    let host = Host::start(&display, &[]);
    let greet = async |resume: &DeviceKey| {
        let mut introduction = Introduction::new(Vec::new());
        introduction.resume = Some(resume.id());
        handshake::greet(
            transport::connect(&host.target("tls").parse().unwrap()).await.unwrap(),
            introduction,
        )
        .await
        .unwrap()
    };

    block_on(async {
        let [key, spare] = [(); 2].map(|()| DeviceKey::generate());
        let mut first = greet(&key)
            .await
            .prove(&Secret::new(TOKEN).unwrap(), None)
            .await
            .unwrap();
        let _second = greet(&spare).await.prove_key(&key).await.unwrap();
        assert_eq!(
            greet(&spare).await.prove_key(&spare).await.err(),
            Some(Ended::ByPeer(Reason::UnknownDevice))
        );

        assert_eq!(
            first.connection.recv().await.err(),
            Some(Ended::ByPeer(Reason::Resumed))
        );
    });
}

#[test]
fn only_listed_addresses_are_admitted() {
    let display = Display::start(64, 64);
    let [open, shut] =
        ["192.0.2.0/24,127.0.0.1", "192.0.2.0/24"].map(|list| Host::start(&display, &["--allow-from", list]));
    for transport in TRANSPORTS {
        User::new().try_secret(&open.target(transport), TOKEN).succeeded();
        User::new()
            .try_secret(&shut.target(transport), TOKEN)
            .failed(3, &["does not admit this address"]);
    }
}
