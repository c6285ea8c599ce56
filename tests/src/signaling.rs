//! The signaling server, on loopback.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;

use farhand_protocol::rendezvous::{self, Registration};
use farhand_protocol::transport::{self, Acceptor, Directory};
use farhand_protocol::{Ended, HostKey, Reason};
use rustix::process::Signal as Sig;

use crate::rig::*;

const ANY_PORT: [&str; 2] = ["--listen", "127.0.0.1:0"];

fn registered(display: &Display, url: &str, flags: &[&str]) -> (Host, String) {
    let host = Host::start(display, &[&["--signal", url], flags].concat());
    host.process.wait_for_output("reachable by ID");
    let id = host.said("Host ID:", 0).replace(' ', "");
    (host, id)
}

fn shoot(user: &User, target: &str, url: &str) -> Finished {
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

/// A NATS server that keeps its store with `operator`, and its URL.
fn nats(operator: &User, ip: &str, port: &str) -> (Process, String) {
    let mut command = Command::new("nats-server");
    let nats = Process::start(
        command
            .env("PATH", path())
            .args(["-js", "-a", ip, "-p", port, "-sd"])
            .arg(operator.path("nats")),
    );

    nats.wait_for_output("Server is ready");

    let url = format!(
        "nats://{}",
        nats.stderr()
            .split("client connections on ")
            .nth(1)
            .unwrap()
            .lines()
            .next()
            .unwrap()
    );
    (nats, url)
}

/// Starts a host with another key that claims `id`.
fn usurp(id: &str, url: &str, display: &Display) -> Finished {
    let thief = User::new();
    thief.claim_id(id);
    Process::start(
        thief
            .command("host", &["serve", "--signal", url])
            .args(ANY_PORT)
            .env("DISPLAY", &display.name),
    )
    .finish()
}

#[test]
fn an_id_leads_to_its_host_and_stays_its_keys_across_a_restart() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(64, 64);
    let mut signal = Signal::start(&operator, &["--listen", "[::1]:0"]);
    let (mut host, id) = registered(&display, &signal.url, &[]);
    shoot(&user, &id, &signal.url).succeeded();
    host.process.wait_for_output("connected over webrtc, direct");
    shoot(&user, "999 999 999", &signal.url).failed(4, &["999 999 999", "not online"]);
    assert!(get(signal.address(), "/healthz", "").starts_with("HTTP/1.1 200"));

    let metrics = get(signal.address(), "/metrics", "");
    assert!(
        metrics.contains("\nfarhand_signal_hosts 1\n") && metrics.contains("\nfarhand_signal_calls_total 1\n"),
        "{metrics}"
    );

    host.process.signal(Sig::TERM);
    host.process.finish();
    signal.process.signal(Sig::TERM);
    signal.process.finish().succeeded();
    shoot(&user, &id, &signal.url).failed(4, &["cannot reach the signaling server"]);

    let signal = Signal::start(&operator, &ANY_PORT);
    usurp(&id, &signal.url, &display).failed(3, &["belongs to another key"]);
}

#[test]
fn a_private_server_admits_only_enrolled_hosts() {
    let operator = User::new();
    let display = Display::start(64, 64);
    let signal = Signal::with(
        operator
            .command("signal", &["serve"])
            .args(ANY_PORT)
            .env("FARHAND_ENROL_SECRET", "club"),
    );

    let start = |secret| {
        let arrange = ["--listen", "127.0.0.1:0", "--signal", &signal.url];
        Host::with(User::new(), |command| {
            command
                .args(arrange)
                .env("FARHAND_ENROL_SECRET", secret)
                .env("DISPLAY", &display.name)
        })
    };

    start("guess").process.finish().failed(3, &["only enrolled hosts"]);
    start("club").process.wait_for_output("reachable by ID");
}

#[test]
fn a_server_that_puts_its_own_keys_in_between_gets_nothing() {
    let operator = User::new();
    let display = Display::start(64, 64);
    let honest = Signal::start(&operator, &ANY_PORT);
    let crooked = User::new();
    let (host, id) = registered(&display, &honest.url, &[]);
    for scheme in ["webrtc", "tls"] {
        // The viewer's server leads the ID to a key, certificate and DTLS fingerprint of its own, and relays from there.
        let signal = Signal::start(&crooked, &ANY_PORT);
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
            assert_eq!((seen.len(), ended), (4, Ended::ByPeer(Reason::WrongSecret)));
            viewer.finish().failed(3, &["intercepting"]);
        });

        assert!(!user.path("shot.png").exists());
    }

    assert!(!host.process.stderr().contains("connected over"));
}

#[test]
fn a_source_is_limited_and_a_forwarded_address_counts_only_from_a_proxy() {
    const UPGRADE: &str = "Upgrade: websocket\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";
    for (proxy, expected) in [("192.0.2.1", [false, false, true]), ("127.0.0.0/8", [false; 3])] {
        let operator = User::new();
        let signal = Signal::start(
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
    display.paint((0, 0, 800, 600), |x, y| {
        fastrand::Rng::with_seed((x + 999 * y).into()).u32(..1 << 24)
    });

    let signal = Signal::start(&operator, &["--listen", "127.0.0.1:0", "--relay-quota", "2"]);
    let (_host, id) = registered(&display, &signal.url, &[]);
    shoot(&user, &format!("tls://{id}"), &signal.url).succeeded();
    shoot(&user, &format!("tls://{id}"), &signal.url).failed(4, &["relay quota"]);
    shoot(&user, &id, &signal.url).succeeded();

    // Each session that a window gets breaks at its first picture.
    let near = Display::start(200, 200);
    user.open(&near, &[&format!("tls://{id}"), "--no-mdns", "--signal", &signal.url])
        .finish()
        .failed(4, &["relay quota"]);
}

#[test]
fn being_called_does_not_use_up_a_hosts_share_of_the_server() {
    let lan = Machine::switch();
    let display = Display::start(64, 64);
    let [server, there, strangers @ ..] = [1, 2, 3, 4, 5, 6].map(|n| lan.plug(&format!("10.3.0.{n}/24")));
    let operator = User::on(&server);
    let signal = Signal::start(&operator, &["--listen", "10.3.0.1:9951", "--max-per-source", "2"]);
    let host = Host::with(User::on(&there), |it| {
        it.args(["--signal", &signal.url]).env("DISPLAY", &display.name)
    });
    host.process.wait_for_output("reachable by ID");

    let target = format!("tls://{}", host.said("Host ID:", 0).replace(' ', ""));
    for stranger in &strangers {
        shoot(&User::on(stranger), &target, &signal.url).succeeded();
    }
}

#[test]
fn a_server_that_comes_to_refuse_a_running_host_does_not_stop_it() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(64, 64);

    // An address of its own, so that no other test is given the port.
    let host = Host::start(&display, &["--signal", "ws://127.0.0.82:9951"]);
    host.process.wait_for_output("not reachable by ID");

    let mut serve = operator.command("signal", &["serve", "--listen", "127.0.0.82:9951"]);
    let _signal = Signal::with(serve.env("FARHAND_ENROL_SECRET", "club"));
    host.process.wait_for_output("only enrolled hosts");
    user.try_secret(&host.address, TOKEN).succeeded();
}

#[test]
fn with_tls_the_servers_certificate_must_be_trusted() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(64, 64);
    let cert = operator.path("cert.pem");
    let key = operator.path("key.pem");
    let mut openssl = Command::new("openssl");
    openssl.args("req -x509 -newkey rsa:2048 -nodes -subj /CN=signal -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE".split(' '));
    Process::start(openssl.arg("-keyout").arg(key).arg("-out").arg(&cert))
        .finish()
        .succeeded();

    let signal = Signal::start(
        &operator,
        &[
            "--listen",
            "127.0.0.1:0",
            "--tls-cert",
            "cert.pem",
            "--tls-key",
            "key.pem",
        ],
    );

    let host = Host::with(User::new(), |it| {
        it.args(ANY_PORT)
            .env("FARHAND_SIGNAL", &signal.url)
            .env("SSL_CERT_FILE", &cert)
            .env("DISPLAY", &display.name)
    });

    host.process.wait_for_output("reachable by ID through wss://");

    let id = host.said("Host ID:", 0);
    shoot(&user, &id, &signal.url).failed(4, &["certificate"]);

    let mut trusting = user.command(
        "viewer",
        &["screenshot", &id, "shot.png", "--no-mdns", "--signal", &signal.url],
    );
    Process::start(trusting.env("SSL_CERT_FILE", &cert))
        .finish()
        .succeeded();
}

#[test]
fn two_nodes_are_one_service_and_killing_one_loses_no_id() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(640, 480);
    display.paint_photo((0, 0, 640, 480), 9);

    let (_nats, bus) = nats(&operator, "127.0.0.1", "-1");
    let [first, second] = [(); 2].map(|()| Signal::start(&operator, &["--listen", "127.0.0.1:0", "--nats", &bus]));
    let both = format!("{},{}", first.url, second.url);
    let (host, id) = registered(&display, &both, &[]);
    for target in [id.clone(), format!("tls://{id}")] {
        shoot(&user, &target, &second.url).succeeded();
        assert_eq!(
            Image::from_png(&user.path("shot.png")).differences(&display.capture()),
            0
        );
    }

    shoot(&user, "999999999", &second.url).failed(4, &["not online"]);

    first.process.signal(Sig::KILL);
    usurp(&id, &second.url, &display).failed(3, &["belongs to another key"]);
    host.process
        .wait_for_output(&format!("reachable by ID through {}", second.url));
    shoot(&user, &id, &both).succeeded();
}

#[test]
fn a_node_does_without_nats_what_it_can_and_recovers_when_that_comes_back_empty() {
    let operator = User::new();
    let heir = User::new();
    let user = User::new();
    let display = Display::start(64, 64);
    let (first_nats, bus) = nats(&operator, "127.0.0.83", "4222");
    let [first, second] = [(); 2].map(|()| Signal::start(&operator, &["--listen", "127.0.0.1:0", "--nats", &bus]));
    let (_host, id) = registered(&display, &first.url, &[]);
    drop(first_nats);
    eventually(
        || get(second.address(), "/healthz", "").starts_with("HTTP/1.1 503"),
        true,
    );

    shoot(&user, &id, &format!("{},{}", second.url, first.url)).succeeded();

    let _nats = nats(&heir, "127.0.0.83", "4222");
    eventually(
        || get(second.address(), "/healthz", "").starts_with("HTTP/1.1 200"),
        true,
    );

    let (_newcomer, id) = registered(&display, &second.url, &[]);
    usurp(&id, &second.url, &display).failed(3, &["belongs to another key"]);
}

#[test]
fn a_dead_registration_at_one_node_does_not_hide_a_live_one_at_another() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(64, 64);
    let (_nats, bus) = nats(&operator, "127.0.0.1", "-1");
    let [first, second] = [(); 2].map(|()| Signal::start(&operator, &["--listen", "127.0.0.1:0", "--nats", &bus]));
    let (dead, id) = registered(&display, &first.url, &[]);
    let twin = User::new();
    dead.process.signal(Sig::STOP);
    std::fs::copy(dead.owner.path("host-key.json"), twin.path("host-key.json")).unwrap();

    let live = Host::with(twin, |it| {
        it.args(ANY_PORT)
            .args(["--signal", &second.url])
            .env("DISPLAY", &display.name)
    });
    live.process.wait_for_output("reachable by ID");
    shoot(&user, &id, &first.url).succeeded();
}

#[test]
fn nodes_that_hang_do_not_keep_a_viewer_from_one_that_answers() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(640, 480);
    let hung = TcpListener::bind("127.0.0.1:0").unwrap();
    let live = Signal::start(&operator, &ANY_PORT);
    let (_host, id) = registered(&display, &live.url, &[]);

    // Waiting for each in turn would outlast the rig's patience.
    let nodes = format!("ws://{},", hung.local_addr().unwrap()).repeat(8) + &live.url;
    shoot(&user, &id, &nodes).succeeded();
}

#[test]
fn a_bundle_is_private_is_not_overwritten_and_takes_no_line_break() {
    use std::os::unix::fs::PermissionsExt;

    let user = User::new();
    let bundle = |flags: &[&str]| user.run("turn", &[&["bundle", "--realm", "relay.example"], flags].concat());
    let read = |name: &str| std::fs::read_to_string(user.path("out").join(name)).unwrap();
    let flags = "--output-dir out --user ada --secret abc-123 --listen 3479 --tls-port 443 --tls-cert /c.pem --tls-key /k.pem --external-ip 192.0.2.7/10.0.0.7";
    bundle(&flags.split(' ').collect::<Vec<_>>()).succeeded();

    let config = read("turnserver.conf");
    for line in "listening-port=3479 static-auth-secret=abc-123 tls-listening-port=443 cert=/c.pem external-ip=192.0.2.7/10.0.0.7 allowed-peer-ip=10.0.0.7".split(' ') {
        assert!(config.lines().any(|it| it == line), "{line}");
    }

    assert_eq!(
        read("signal.env"),
        "FARHAND_TURN=turn:relay.example:3479\nFARHAND_TURN_SECRET=abc-123\n"
    );

    assert!(read("docker-compose.yml").contains("image: coturn/coturn:4.") && read("README.txt").contains(":ada\n"));
    assert!(
        std::fs::read_dir(user.path("out"))
            .unwrap()
            .all(|file| file.unwrap().metadata().unwrap().permissions().mode() & 0o777 == 0o600)
    );

    bundle(&["--out", "out"]).failed(2, &["exists", "--force"]);
    assert_eq!(read("turnserver.conf"), config);
    for flags in [
        &["--secret", "a\nno-auth"][..],
        &["--user", "a\rb"],
        &["--user", "a:b"],
        &["--tls-cert", "/a\nb", "--tls-key", "/k"],
    ] {
        assert_eq!(bundle(flags).status, Some(2));
    }

    assert_eq!(user.run("turn", &["bundle", "--realm", "a\nno-auth"]).status, Some(2));
    assert!(!user.path("turn-bundle").exists());
}

#[test]
fn one_address_gets_few_turn_users_however_often_it_calls() {
    let display = Display::start(64, 64);
    let server = Signal::start(&User::new(), &[ANY_PORT, ["--turn", "turn:127.0.0.1:9"]].concat());
    let (_host, id) = registered(&display, &server.url, &[]);
    let mut users = std::collections::HashSet::new();
    block_on(async {
        for _ in 0..40 {
            let servers = rendezvous::ring(&server.url.parse().unwrap(), id.parse().unwrap())
                .await
                .unwrap();
            // coturn counts allocations by what follows the time.
            users.insert(servers.turn.unwrap().username.split_once(':').unwrap().1.to_owned());
        }
    });

    assert_eq!(users.len(), 16);
}
