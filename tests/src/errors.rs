//! When the surroundings are wrong: one line with the cause and the remedy, and the documented exit status.

use std::io::{BufRead, Write};
use std::net::TcpListener;

use crate::rig::*;

#[test]
fn no_display() {
    let user = User::new();
    user.run("host", &["serve", "--listen", "127.0.0.1:0"])
        .failed(1, &["there is no display", "--virtual"]);

    let mut command = user.command("host", &["serve", "--listen", "127.0.0.1:0"]);
    Process::start(command.env("DISPLAY", ":29999"))
        .finish()
        .failed(1, &["cannot open display :29999", "check DISPLAY"]);

    user.run("viewer", &["127.0.0.1:1"])
        .failed(1, &["no display", "check DISPLAY"]);
}

#[test]
fn a_display_that_cannot_be_captured() {
    for (flags, remedy) in [
        (&["64x64x16"][..], "depth 24"),
        (&["64x64x24", "-extension", "DAMAGE"], "DAMAGE extension"),
    ] {
        let display = Display::with(&[&["-screen", "0"], flags].concat());
        let user = User::new();
        let mut command = user.command("host", &["serve", "--listen", "127.0.0.1:0"]);
        Process::start(command.env("DISPLAY", &display.name))
            .finish()
            .failed(1, &[remedy]);
    }
}

#[test]
fn a_display_that_goes_away_ends_the_session_but_not_the_host() {
    let Pair {
        mut viewer,
        mut host,
        far,
        near: _near,
        user: _user,
    } = Pair::start("tls");

    drop(far);
    viewer.finish().failed(1, &["the host ended the session", "display"]);
    assert!(host.process.is_running());
}

#[test]
fn a_port_in_use() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    User::new()
        .run("host", &["serve", "--listen", &address])
        .failed(1, &[&address, "in use", "--listen"]);
}

#[test]
fn a_closed_port() {
    let address = TcpListener::bind("127.0.0.78:0").unwrap().local_addr().unwrap();
    for scheme in ["", "tls://", "ws://", "wss://", "webrtc://"] {
        User::new()
            .try_secret(&format!("{scheme}{address}"), "")
            .failed(4, &["nothing is listening", "farhand-host serve"]);
    }
}

#[test]
fn a_port_where_something_else_answers() {
    let other = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = other.local_addr().unwrap();
    std::thread::spawn(move || {
        other
            .incoming()
            .take(TRANSPORTS.len())
            .for_each(|tcp| drop(tcp.unwrap().write_all(b"RFB 003.008\n")))
    });

    for transport in TRANSPORTS {
        User::new()
            .try_secret(&format!("{transport}://{address}"), TOKEN)
            .failed(4, &["did not answer as a Farhand host"]);
    }
}

#[test]
fn with_udp_out_of_reach_tls_is_used() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = Host::start(&display, &[]);

    // As a tunnel does, this forwards TCP alone.
    let tunnel = TcpListener::bind("127.0.0.79:0").unwrap();
    let behind = host.address.clone();
    let address = tunnel.local_addr().unwrap();
    std::thread::spawn(move || {
        for near in tunnel.incoming().take(3).map(Result::unwrap) {
            let far = std::net::TcpStream::connect(&behind).unwrap();
            for (mut from, mut to) in [(near.try_clone().unwrap(), far.try_clone().unwrap()), (far, near)] {
                std::thread::spawn(move || {
                    (
                        std::io::copy(&mut from, &mut to),
                        to.shutdown(std::net::Shutdown::Write),
                    )
                });
            }
        }
    });

    user.try_secret(&address.to_string(), TOKEN).succeeded();
    host.process.wait_for_output("connected over tls");
    user.try_secret(&format!("webrtc://{address}"), TOKEN)
        .failed(4, &["WebRTC failed", "use tls://"]);
}

#[test]
fn bad_usage() {
    for (program, arguments, complaint) in [
        (
            "host",
            &["serve", "--allow", "view,teleport"][..],
            "`teleport` is no permission",
        ),
        ("host", &["serve", "--listen", "9950"], "no address and port"),
        ("host", &["serve", "--virtual", "0x5"], "as in 1280x720"),
        ("host", &["run", "plan.json", "--var", "x"], "NAME=VALUE"),
        ("viewer", &["vnc://127.0.0.1"], "is no transport"),
        ("viewer", &["--fullscreen"], "no host is named"),
    ] {
        let run = User::new().run(program, arguments);
        assert!(run.status == Some(2) && run.stderr.contains(complaint), "{run:?}");
    }
}

#[test]
fn flags_beat_the_environment_which_beats_the_config_file() {
    let display = Display::start(64, 64);
    let user = User::new();
    let start = |flags: &[&str], token| {
        let owner = User::new();
        let config =
            "\u{feff}listen = \"127.0.0.2:0\"\r\nallow = [\"view\", \"input\"] # Note\r\ntoken = \"from the file\"\r\n";
        std::fs::write(owner.path("config.toml"), config).unwrap();
        Host::with(owner, |command| {
            command
                .args(flags)
                .env("FARHAND_TOKEN", token)
                .env("DISPLAY", &display.name)
        })
    };

    let host = start(&[], "");
    assert!(host.address.starts_with("127.0.0.2:") && host.said("Allowed:", 0) == "view, input");
    user.try_secret(&host.address, "from the file").succeeded();

    let host = start(&["--allow", "view"], TOKEN);
    assert_eq!(host.said("Allowed:", 0), "view");
    user.try_secret(&host.address, "from the file").failed(3, &[]);

    std::fs::write(user.path("config.toml"), "\ntoken = “secret”").unwrap();
    assert!(
        !user
            .run("host", &["serve"])
            .failed(2, &["config.toml:2", "curly quotes"])
            .stderr
            .contains("secret")
    );
}

#[test]
fn a_host_whose_terminal_is_paused_goes_on_serving() {
    let display = Display::start(64, 64);
    let user = User::new();
    let owner = User::new();
    let (reader, mut writer) = std::io::pipe().unwrap();
    let mut command = owner.command("host", &["serve", "--listen", "127.0.0.1:0"]);
    let _host = Process::with_output(command.env("DISPLAY", &display.name), writer.try_clone().unwrap());
    let banner: Vec<String> = std::io::BufReader::new(&reader)
        .lines()
        .take(6)
        .map(Result::unwrap)
        .collect();
    writer
        .write_all(&vec![0; rustix::pipe::fcntl_getpipe_size(&reader).unwrap()])
        .unwrap();

    user.try_secret(banner[1].trim_start_matches("Listening:").trim(), TOKEN)
        .succeeded();
}

#[test]
fn a_mistake_in_the_config_file_is_named_without_showing_the_token() {
    for (config, complaint) in [
        ("token = 123456", "must be in quotes"),
        ("token\u{a0}= '123456'", "no-break"),
        ("allow = 'view, fly'", "`fly`"),
    ] {
        let user = User::new();
        std::fs::write(user.path("config.toml"), config).unwrap();
        assert!(
            !user
                .run("host", &["serve"])
                .failed(2, &["config.toml:1", complaint])
                .stderr
                .contains("123456")
        );
    }
}
