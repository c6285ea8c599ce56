//! The signaling server: registration, calls, limits and TLS.

pub mod cluster;
mod invitations;
mod turn;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use farhand_protocol::rendezvous::{self, Registration};
use farhand_protocol::transport::{self, Acceptor, Directory};
use farhand_protocol::{Ended, HostKey, Reason};
use rustix::process::Signal;

use crate::rig::*;

const ANY_PORT: [&str; 2] = ["--listen", "127.0.0.1:0"];

/// Starts a host, and waits until it has registered with the server at `url`. Returns the host and its ID.
fn start_registered_host(display: &Display, url: &str, flags: &[&str]) -> (Host, String) {
    let host = Host::start(display, &[&["--signal", url], flags].concat());
    host.process.wait_for_output("reachable by ID");
    let id = host.printed("Host ID:").replace(' ', "");
    (host, id)
}

fn screenshot_via(user: &User, target: &str, url: &str) -> Finished {
    user.run(
        "viewer",
        &["screenshot", target, "shot.png", "--no-mdns", "--signal", url],
    )
}

fn get(address: &str, path: &str, headers: &str) -> String {
    let mut tcp = TcpStream::connect(address).unwrap();
    let mut answer = String::new();
    tcp.write_all(format!("GET {path} HTTP/1.1\r\nHost: signal\r\n{headers}\r\n").as_bytes())
        .unwrap();
    tcp.read_to_string(&mut answer).unwrap();
    answer
}

/// Runs a host that claims `id` with a different key.
fn claim_id_with_other_key(id: &str, url: &str, display: &Display) -> Finished {
    let attacker = User::new();
    attacker.claim_id(id);
    Process::run(
        attacker
            .command("host", &["serve", "--signal", url])
            .args(ANY_PORT)
            .env("DISPLAY", &display.name),
    )
}

#[test]
fn an_id_reaches_its_host_and_stays_bound_to_its_key_across_a_server_restart() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(64, 64);
    let mut signal = SignalServer::start(&operator, &["--listen", "[::1]:0"]);
    let (mut host, id) = start_registered_host(&display, &signal.url, &[]);
    screenshot_via(&user, &id, &signal.url).succeeded();
    host.process.wait_for_output("connected over webrtc, direct");
    screenshot_via(&user, "999 999 999", &signal.url).failed(4, &["999 999 999", "not online"]);
    assert!(get(signal.address(), "/healthz", "").starts_with("HTTP/1.1 200"));

    let metrics = get(signal.address(), "/metrics", "");
    assert!(metrics.contains("\nfarhand_signal_hosts 1\n"), "{metrics}");
    assert!(metrics.contains("\nfarhand_signal_calls_total 1\n"), "{metrics}");

    host.process.signal(Signal::TERM);
    host.process.finish();
    signal.process.signal(Signal::TERM);
    signal.process.finish().succeeded();
    screenshot_via(&user, &id, &signal.url).failed(4, &["cannot reach the signaling server"]);

    let signal = SignalServer::start(&operator, &ANY_PORT);
    claim_id_with_other_key(&id, &signal.url, &display).failed(3, &["belongs to another key"]);
}

#[test]
fn a_private_server_admits_only_enrolled_hosts() {
    let operator = User::new();
    let display = Display::start(64, 64);
    let signal = SignalServer::with(
        operator
            .command("signal", &["serve"])
            .args(ANY_PORT)
            .env("FARHAND_ENROL_SECRET", "club"),
    );

    let start = |secret| {
        let configure = ["--listen", "127.0.0.1:0", "--signal", &signal.url];
        Host::with(User::new(), |command| {
            command
                .args(configure)
                .env("FARHAND_ENROL_SECRET", secret)
                .env("DISPLAY", &display.name)
        })
    };

    start("guess").process.finish().failed(3, &["only enrolled hosts"]);
    start("club").process.wait_for_output("reachable by ID");
}

#[test]
fn a_malicious_server_cannot_intercept_a_session() {
    let operator = User::new();
    let display = Display::start(64, 64);
    let honest = SignalServer::start(&operator, &ANY_PORT);
    let attacker = User::new();
    let (host, id) = start_registered_host(&display, &honest.url, &[]);

    for scheme in ["webrtc", "tls"] {
        // The viewer's server maps the ID to the attacker's key, certificate and DTLS fingerprint. The attacker relays
        // to the real host.
        let signal = SignalServer::start(&attacker, &ANY_PORT);
        let user = User::new();
        let key: HostKey = serde_json::from_str(&format!(r#"{{"id": {id}, "seed": "{}"}}"#, "cd".repeat(32))).unwrap();
        block_on(async {
            let url = signal.url.parse().unwrap();
            let target = format!("{scheme}://{id}");
            let mut registration = Registration::open(&url, &key, None).await.unwrap();
            let mut viewer = Process::start(&mut user.command(
                "viewer",
                &["screenshot", &target, "shot.png", "--no-mdns", "--signal", &signal.url],
            ));
            let to_viewer = Acceptor::new()
                .unwrap()
                .answer(&url, &registration.next_call().await.unwrap())
                .await
                .unwrap();
            let mut directory = Directory::default();
            directory.signal = vec![honest.url.parse().unwrap()];

            let to_host = transport::find(&target.parse().unwrap(), &directory).await.unwrap();
            let (seen, ended) = relay(to_viewer, to_host).await;
            assert_eq!(seen.len(), 4);
            assert_eq!(ended, Ended::ByPeer(Reason::WrongSecret));

            viewer.finish().failed(3, &["intercepting"]);
        });

        assert!(!user.path("shot.png").exists());
    }

    assert!(!host.process.stderr().contains("connected over"));
}

#[test]
fn connections_are_limited_per_address_and_x_forwarded_for_is_trusted_only_from_a_proxy() {
    const UPGRADE: &str = "Upgrade: websocket\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";

    for (proxy, expected) in [("192.0.2.1", [false, false, true]), ("127.0.0.0/8", [false; 3])] {
        let operator = User::new();
        let signal = SignalServer::start(
            &operator,
            &[
                "--listen",
                "127.0.0.1:0",
                "--max-per-source",
                "2",
                "--trusted-proxy",
                proxy,
            ],
        );

        let mut open = Vec::new();
        let is_busy = [1, 2, 3].map(|n| {
            let mut tcp = TcpStream::connect(signal.address()).unwrap();
            let mut answer = Vec::new();
            tcp.write_all(
                format!("GET /v1/host HTTP/1.1\r\n{UPGRADE}X-Forwarded-For: 203.0.113.{n}\r\n\r\n").as_bytes(),
            )
            .unwrap();

            while !answer.ends_with(b"\"}") {
                assert_eq!((&tcp).take(1).read_to_end(&mut answer).unwrap(), 1);
            }

            open.push(tcp);
            String::from_utf8_lossy(&answer).contains("busy")
        });

        assert_eq!(is_busy, expected);
    }
}

#[test]
fn beyond_its_quota_a_source_gets_no_relay_but_still_a_direct_session() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(800, 600);
    display.paint_noise((0, 0, 800, 600));

    let signal = SignalServer::start(&operator, &["--listen", "127.0.0.1:0", "--relay-quota", "2"]);
    let (_host, id) = start_registered_host(&display, &signal.url, &[]);
    screenshot_via(&user, &format!("tls://{id}"), &signal.url).succeeded();
    screenshot_via(&user, &format!("tls://{id}"), &signal.url).failed(4, &["relay quota"]);
    screenshot_via(&user, &id, &signal.url).succeeded();

    // A window reconnects, but the quota breaks each session at its first picture.
    let viewer_display = Display::start(200, 200);
    user.open_viewer(
        &viewer_display,
        &[&format!("tls://{id}"), "--no-mdns", "--signal", &signal.url],
    )
    .finish()
    .failed(4, &["relay quota"]);
}

#[test]
fn incoming_calls_do_not_count_against_the_hosts_connection_limit() {
    let lan = Machine::switch();
    let display = Display::start(64, 64);
    let [server, host_machine, strangers @ ..] = [1, 2, 3, 4, 5, 6].map(|n| lan.plug(&format!("10.3.0.{n}/24")));
    let operator = User::on(&server);
    let signal = SignalServer::start(&operator, &["--listen", "10.3.0.1:9951", "--max-per-source", "2"]);
    let host = Host::with(User::on(&host_machine), |command| {
        command.args(["--signal", &signal.url]).env("DISPLAY", &display.name)
    });
    host.process.wait_for_output("reachable by ID");

    let target = format!("tls://{}", host.printed("Host ID:").replace(' ', ""));

    for stranger in &strangers {
        screenshot_via(&User::on(stranger), &target, &signal.url).succeeded();
    }
}

#[test]
fn a_host_keeps_serving_when_the_server_later_refuses_it() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(64, 64);

    // No other test uses this address, so none can take the port.
    let host = Host::start(&display, &["--signal", "ws://127.0.0.82:9951"]);
    host.process.wait_for_output("not reachable by ID");

    let mut serve = operator.command("signal", &["serve", "--listen", "127.0.0.82:9951"]);
    let _signal = SignalServer::with(serve.env("FARHAND_ENROL_SECRET", "club"));
    host.process.wait_for_output("only enrolled hosts");
    user.screenshot_with_secret(&host.address, TOKEN).succeeded();
}

#[test]
fn with_tls_the_servers_certificate_must_be_trusted() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(64, 64);
    let certificate = Certificate::for_server("127.0.0.1");

    let signal = SignalServer::start(
        &operator,
        &[
            "--listen",
            "127.0.0.1:0",
            "--tls-cert",
            &certificate.chain,
            "--tls-key",
            &certificate.key,
        ],
    );

    let host = Host::with(User::new(), |command| {
        command
            .args(ANY_PORT)
            .env("FARHAND_SIGNAL", &signal.url)
            .env("SSL_CERT_FILE", &certificate.authority)
            .env("DISPLAY", &display.name)
    });

    host.process.wait_for_output("reachable by ID through wss://");

    let id = host.printed("Host ID:");
    screenshot_via(&user, &id, &signal.url).failed(4, &["certificate"]);

    let mut trusting = user.command(
        "viewer",
        &["screenshot", &id, "shot.png", "--no-mdns", "--signal", &signal.url],
    );
    Process::run(trusting.env("SSL_CERT_FILE", &certificate.authority)).succeeded();
}
