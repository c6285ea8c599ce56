//! Paired devices, time-based codes, resume keys and `--allow-from`.

use std::process::Command;

use farhand_protocol::handshake::{self, LoginOptions};
use farhand_protocol::{DeviceKey, Ended, Reason, Secret, transport};
use rustix::process::Signal;

use crate::rig::*;

#[test]
fn a_paired_device_needs_no_secret_is_not_locked_out_and_is_ended_when_revoked() {
    let viewer_display = Display::start(64, 64);
    let host_display = Display::start(64, 64);
    let user = User::new();
    let host = Host::start(&host_display, &[]);
    user.run("viewer", &["screenshot", &host.address, "shot.png", "--remember"])
        .succeeded();

    let listed = host.cli(&["devices", "list"]);
    assert_eq!(listed.lines().count(), 1);

    let guesser = User::new();
    wait_until("the limit", || {
        guesser
            .screenshot_with_secret(&host.target("tls"), "guess")
            .stderr
            .contains("too many")
    });

    let mut viewer = Process::start(
        user.command("viewer", &[&host.address])
            .env_remove("FARHAND_TOKEN")
            .env("DISPLAY", &viewer_display.name),
    );
    viewer_display.wait_for_focus();

    host.owner
        .run("host", &["devices", "revoke", "nobody"])
        .failed(1, &["no device"]);

    host.cli(&["devices", "revoke", &listed[..12]]);

    viewer.finish().failed(3, &["revoked"]);
    user.screenshot_with_secret(&host.address, "")
        .failed(3, &["asks for its token"]);
}

#[test]
fn a_code_pairs_only_if_the_host_allows_it() {
    let display = Display::start(64, 64);

    for (flags, status) in [(&[][..], 3), (&["--pairing"], 0)] {
        let host_flags = [&["--listen", "127.0.0.1:0"], flags].concat();
        let host = Host::with(User::new(), |command| {
            command
                .args(host_flags)
                .env_remove("FARHAND_TOKEN")
                .env("DISPLAY", &display.name)
        });
        let user = User::new();
        let mut command = user.command("viewer", &["screenshot", &host.address, "shot.png", "--remember"]);
        let first = Process::run(command.env("FARHAND_TOKEN", host.printed("Code:"))).succeeded();
        assert_eq!(first.stderr.contains("--pairing"), status != 0);
        assert_eq!(user.screenshot_with_secret(&host.address, "").status, Some(status));
    }
}

#[test]
fn only_a_paired_viewer_reconnects_after_the_host_crashes() {
    let viewer_display = Display::start(200, 200);
    let host_display = Display::start(200, 200);
    let user = User::new();

    // The host restarts on the same port. No other test uses this address, so none can take the port in between.
    let start = |owner, address: &str| {
        Host::with(owner, |command| {
            command.args(["--listen", address]).env("DISPLAY", &host_display.name)
        })
    };
    let Host {
        mut process,
        address,
        owner,
    } = start(User::new(), "127.0.0.81:0");
    let second_display = Display::start(200, 200);
    let unpaired_user = User::new();
    let _paired = user.open_viewer(&viewer_display, &[&address, "--fullscreen", "--remember"]);
    let mut unpaired = unpaired_user.open_viewer(&second_display, &[&address]);
    viewer_display.wait_for_focus();
    second_display.wait_for_focus();
    process.signal(Signal::KILL);
    process.finish();
    unpaired.finish().failed(4, &["stopped or restarted"]);

    let _host = start(owner, &address);
    host_display.paint_photo((0, 0, 200, 200), 10);
    eventually(|| viewer_display.title().contains("direct"), true);

    wait_for_same_picture(&viewer_display, &host_display);
}

/// This is version 1 of the files, which every later release must still read.
#[test]
fn version_1_device_files_are_read() {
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

    user.screenshot_with_secret(&host.address, TOKEN).succeeded();

    let mut pins: serde_json::Value =
        serde_json::from_slice(&std::fs::read(user.path("known-hosts.json")).unwrap()).unwrap();
    pins["paired"] = serde_json::json!([pins["hosts"][&host.address]]);
    std::fs::write(user.path("known-hosts.json"), pins.to_string()).unwrap();
    user.screenshot_with_secret(&host.address, "").succeeded();
    let listed = host.cli(&["devices", "list"]);
    assert!(listed.starts_with("d75a980182b1  laptop  last used 2"), "{listed}");
}

#[test]
fn a_time_based_code_from_another_program_works_once() {
    let user = User::new();
    let display = Display::start(64, 64);
    let host = Host::start(&display, &[]);
    let link = host.cli(&["totp", "enable"]);
    let secret = link.split(['=', '&']).nth(1).unwrap();
    let stored: serde_json::Value =
        serde_json::from_slice(&std::fs::read(host.owner.path("totp.json")).unwrap()).unwrap();
    assert_eq!(stored, serde_json::json!({"version": 1, "secret": secret, "spent": 0}));

    let code = Process::run(Command::new("oathtool").args(["--totp", "--base32", secret]))
        .succeeded()
        .stdout;
    let screenshot_with_input = |host: &Host, token, typed: &str| {
        let mut command = user.command("viewer", &["screenshot", &host.address, "shot.png"]);
        Process::with_input(command.env("FARHAND_TOKEN", token), typed).finish()
    };
    screenshot_with_input(&host, TOKEN, "").failed(3, &["asks for its time-based code"]);
    screenshot_with_input(&host, TOKEN, "12345").failed(3, &["time-based code is wrong"]);

    // After these failures the host makes the next attempt wait, which must not use up its code.
    for _ in 0..4 {
        screenshot_with_input(&host, "guess", &code).failed(3, &["the token or"]);
    }
    screenshot_with_input(&host, TOKEN, &format!("{} {}", &code[..3], &code[3..])).succeeded();
    screenshot_with_input(&host, TOKEN, &code).failed(3, &["has been used"]);

    let Host { process, owner, .. } = host;
    drop(process);

    let host = Host::start_as(owner, &display, &[]);
    screenshot_with_input(&host, TOKEN, &code).failed(3, &["has been used"]);
    host.cli(&["totp", "disable"]);
    screenshot_with_input(&host, TOKEN, "").succeeded();
}

#[test]
fn a_resume_key_admits_one_session_at_a_time() {
    let display = Display::start(64, 64);
    let host = Host::start(&display, &[]);
    let greet = async |resume: &DeviceKey| {
        let mut login_options = LoginOptions::new(Vec::new());
        login_options.resume = Some(resume.id());
        let connection = transport::connect(&host.target("tls").parse().unwrap()).await.unwrap();
        handshake::greet(connection, login_options).await.unwrap()
    };

    block_on(async {
        let key = DeviceKey::generate();
        let spare = DeviceKey::generate();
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
    let [open, closed] =
        ["192.0.2.0/24,127.0.0.1", "192.0.2.0/24"].map(|list| Host::start(&display, &["--allow-from", list]));

    for transport in TRANSPORTS {
        User::new()
            .screenshot_with_secret(&open.target(transport), TOKEN)
            .succeeded();
        User::new()
            .screenshot_with_secret(&closed.target(transport), TOKEN)
            .failed(3, &["does not admit this address"]);
    }
}
