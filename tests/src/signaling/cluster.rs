//! Several signaling nodes that act as one service, through a real NATS server.

use std::process::Command;

use super::*;

/// Starts a NATS server that stores its data in `operator`'s home. Returns the server and its URL.
pub fn nats(operator: &User, ip: &str, port: &str) -> (Process, String) {
    let mut command = Command::new("nats-server");
    let nats = Process::start(
        command
            .env("PATH", search_path())
            .args(["-js", "-a", ip, "-p", port, "-sd"])
            .arg(operator.path("nats")),
    );

    nats.wait_for_output("Server is ready");

    let log = nats.stderr();
    let (_, rest) = log.split_once("client connections on ").unwrap();
    let url = format!("nats://{}", rest.lines().next().unwrap());
    (nats, url)
}

#[test]
fn two_nodes_are_one_service_and_killing_one_loses_no_id() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(640, 480);
    display.paint_photo((0, 0, 640, 480), 9);

    let (_nats, nats_url) = nats(&operator, "127.0.0.1", "-1");
    let [first, second] =
        [(); 2].map(|()| SignalServer::start(&operator, &["--listen", "127.0.0.1:0", "--nats", &nats_url]));
    let both = format!("{},{}", first.url, second.url);
    let (host, id) = start_registered_host(&display, &both, &[]);

    for target in [id.clone(), format!("tls://{id}")] {
        screenshot_via(&user, &target, &second.url).succeeded();
        assert_eq!(
            Image::from_png(&user.path("shot.png")).differences(&display.capture()),
            0
        );
    }

    screenshot_via(&user, "999999999", &second.url).failed(4, &["not online"]);

    first.process.signal(Signal::KILL);
    claim_id_with_other_key(&id, &second.url, &display).failed(3, &["belongs to another key"]);
    host.process
        .wait_for_output(&format!("reachable by ID through {}", second.url));
    screenshot_via(&user, &id, &both).succeeded();
}

#[test]
fn a_node_serves_its_own_hosts_without_nats_and_recovers_when_nats_restarts_empty() {
    let operator = User::new();
    let second_operator = User::new();
    let user = User::new();
    let display = Display::start(64, 64);
    let (first_nats, nats_url) = nats(&operator, "127.0.0.83", "4222");
    let [first, second] =
        [(); 2].map(|()| SignalServer::start(&operator, &["--listen", "127.0.0.1:0", "--nats", &nats_url]));
    let (_host, id) = start_registered_host(&display, &first.url, &[]);
    drop(first_nats);
    eventually(
        || get(second.address(), "/healthz", "").starts_with("HTTP/1.1 503"),
        true,
    );

    screenshot_via(&user, &id, &format!("{},{}", second.url, first.url)).succeeded();

    let _nats = nats(&second_operator, "127.0.0.83", "4222");
    eventually(
        || get(second.address(), "/healthz", "").starts_with("HTTP/1.1 200"),
        true,
    );

    let (_new_host, id) = start_registered_host(&display, &second.url, &[]);
    claim_id_with_other_key(&id, &second.url, &display).failed(3, &["belongs to another key"]);
}

#[test]
fn a_dead_registration_at_one_node_does_not_hide_a_live_one_at_another() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(64, 64);
    let (_nats, nats_url) = nats(&operator, "127.0.0.1", "-1");
    let [first, second] =
        [(); 2].map(|()| SignalServer::start(&operator, &["--listen", "127.0.0.1:0", "--nats", &nats_url]));
    let (dead, id) = start_registered_host(&display, &first.url, &[]);
    let owner_of_same_key = User::new();
    dead.process.signal(Signal::STOP);
    std::fs::copy(
        dead.owner.path("host-key.json"),
        owner_of_same_key.path("host-key.json"),
    )
    .unwrap();

    let live = Host::with(owner_of_same_key, |command| {
        command
            .args(ANY_PORT)
            .args(["--signal", &second.url])
            .env("DISPLAY", &display.name)
    });
    live.process.wait_for_output("reachable by ID");
    screenshot_via(&user, &id, &first.url).succeeded();
}

#[test]
fn nodes_that_hang_do_not_keep_a_viewer_from_one_that_answers() {
    let operator = User::new();
    let user = User::new();
    let display = Display::start(640, 480);
    let hung = TcpListener::bind("127.0.0.1:0").unwrap();
    let live = SignalServer::start(&operator, &ANY_PORT);
    let (_host, id) = start_registered_host(&display, &live.url, &[]);

    // If the viewer waited for each node in turn, the test would time out.
    let nodes = format!("ws://{},", hung.local_addr().unwrap()).repeat(8) + &live.url;
    screenshot_via(&user, &id, &nodes).succeeded();
}
