//! Connections through NAT routers with a real coturn, and discovery on a local network that has no server.

use std::time::{Duration, Instant};

use rustix::process::Signal;

use crate::rig::*;

const SERVER: &str = "198.51.100.1";
const URL: &str = "ws://198.51.100.1:9951";

/// A signaling server and coturn at a public address. The host and the viewer are each behind their own router.
struct Internet {
    host: Host,
    id: String,
    user: User,
    signal: SignalServer,
    operator: User,
    _turn: Process,
    host_display: Display,
    homes: [HomeNetwork; 2],
    server: Machine,
    _switch: Machine,
}

fn start_signal_server(operator: &User) -> SignalServer {
    SignalServer::start(
        operator,
        &["--listen", "198.51.100.1:9951", "--turn", "turn:198.51.100.1"],
    )
}

impl Internet {
    /// `nats` are the host's router and the viewer's. The host admits by one-time codes.
    fn new(nats: [Nat; 2]) -> Self {
        let switch = Machine::switch();
        let server = switch.plug("198.51.100.1/24");
        let homes = [
            switch.home("198.51.100.10", nats[0]),
            switch.home("198.51.100.20", nats[1]),
        ];
        let operator = User::on(&server);
        let host_display = Display::start(801, 603);
        let turn = coturn(&server, &operator, &["--realm", SERVER]);
        let signal = start_signal_server(&operator);
        host_display.paint_photo((0, 0, 801, 603), 7);

        let host = Host::with(User::on(&homes[0].machine), |command| {
            command
                .args(["--signal", URL])
                .env_remove("FARHAND_TOKEN")
                .env("DISPLAY", &host_display.name)
        });
        host.process.wait_for_output("reachable by ID");

        let id = host.printed("Host ID:");
        let user = User::on(&homes[1].machine);
        Self {
            host,
            id,
            user,
            signal,
            operator,
            _turn: turn,
            host_display,
            homes,
            server,
            _switch: switch,
        }
    }

    fn open_viewer(&self, viewer_display: &Display) -> Process {
        let mut command = self.user.command("viewer", &[&self.id, "--fullscreen"]);
        let viewer = Process::start(
            command
                .env("FARHAND_SIGNAL", URL)
                .env("FARHAND_TOKEN", self.host.printed("Code:"))
                .env("DISPLAY", &viewer_display.name),
        );

        viewer_display.wait_for_focus();
        viewer
    }
}

/// Connects through these routers, and asserts that both ends report `path` and that the picture arrives.
fn assert_connects_by(nats: [Nat; 2], path: &str) {
    let internet = Internet::new(nats);
    let viewer_display = Display::start(801, 603);
    let _viewer = internet.open_viewer(&viewer_display);
    assert_eq!(
        viewer_display.title(),
        format!("Farhand: {} ({path}) - menu: Ctrl+Alt+M", internet.id)
    );

    internet
        .host
        .process
        .wait_for_output(&format!("connected over {path},"));
    assert!(internet.host.process.stderr().contains("198.51.100.20:"));

    wait_for_same_picture(&viewer_display, &internet.host_display);
}

#[test]
fn peers_behind_port_keeping_nats_connect_directly() {
    assert_connects_by([Nat::PortKeeping; 2], "webrtc, direct");
}

#[test]
fn peers_behind_symmetric_nats_connect_through_turn() {
    assert_connects_by([Nat::Symmetric; 2], "webrtc, TURN");
}

/// A TURN channel would be lost after ten minutes, when coturn's nonce first goes stale.
#[test]
fn turn_is_used_without_channels() {
    let internet = Internet::new([Nat::Symmetric; 2]);
    let viewer_display = Display::start(801, 603);

    // The first two bytes of a STUN message are its type: 0x0016 is Send, and 0x0009 is ChannelBind.
    internet
        .server
        .sh("nft 'add table ip count; add chain ip count in { type filter hook input priority 0; }'");

    for kind in ["0x0016", "0x0009"] {
        internet.server.sh(&format!(
            "nft add rule ip count in udp dport 3478 @th,64,16 {kind} counter"
        ));
    }

    let _viewer = internet.open_viewer(&viewer_display);
    wait_for_same_picture(&viewer_display, &internet.host_display);

    let counters = internet.server.sh("nft list table ip count");
    let was_seen: Vec<bool> = counters
        .split("packets ")
        .skip(1)
        .map(|count| !count.starts_with("0 "))
        .collect();
    assert_eq!(was_seen, [true, false], "{counters}");
}

#[test]
fn the_signaling_server_relays_when_udp_is_blocked() {
    assert_connects_by([Nat::PortKeeping, Nat::NoUdp], "ws, relay");
}

#[test]
fn a_direct_session_outlives_the_server_and_the_host_registers_with_the_next() {
    let mut internet = Internet::new([Nat::PortKeeping; 2]);
    let viewer_display = Display::start(801, 603);
    let _viewer = internet.open_viewer(&viewer_display);
    internet.signal.process.signal(Signal::KILL);
    internet.host.process.wait_for_output("not reachable by ID");

    let_time_pass(
        Duration::from_secs(5),
        "the session must outlast both ends' timeouts after the signaling connection closes",
    );
    internet.host_display.paint_photo((0, 0, 300, 300), 8);
    wait_for_same_picture(&viewer_display, &internet.host_display);
    assert!(!internet.host.process.stderr().contains("disconnected"));

    internet.signal = start_signal_server(&internet.operator);
    eventually(
        || internet.host.process.stderr().matches("] reachable by ID").count(),
        2,
    );

    let mut command = internet
        .user
        .command("viewer", &["screenshot", &internet.id, "shot.png", "--signal", URL]);
    Process::run(command.env("FARHAND_TOKEN", internet.host.printed_nth("Code:", 1))).succeeded();
}

#[test]
fn a_session_resumes_after_a_minute_offline_at_a_new_address_without_a_code_stuck_keys_or_replayed_input() {
    let internet = Internet::new([Nat::PortKeeping; 2]);
    let viewer_display = Display::start(801, 603);
    let terminal = internet.host_display.terminal();
    let _viewer = internet.open_viewer(&viewer_display);
    viewer_display.xdotool(&["mousemove", "50", "50", "type", "before\n"]);
    viewer_display.xdotool(&["keydown", "Shift_L"]);
    eventually(|| internet.host_display.pressed_count(), 1);

    let router = &internet.homes[1].router;
    let cut_at = Instant::now();
    router.sh("ip addr flush dev eth0");
    eventually(|| internet.host_display.pressed_count(), 0);
    assert!(
        !internet.host.process.stderr().contains("disconnected"),
        "the key came up before the session ended"
    );

    viewer_display.xdotool(&["keyup", "Shift_L", "type", "unheard\n"]);
    eventually(|| viewer_display.title().contains("reconnecting"), true);

    viewer_display.xdotool(&["type", "unsent\n"]);
    let rest_of_minute = Duration::from_secs(60).saturating_sub(cut_at.elapsed());
    let_time_pass(rest_of_minute, "the outage must last a minute");

    router.sh("ip addr add 198.51.100.21/24 dev eth0");
    eventually(|| viewer_display.title().contains("direct"), true);

    viewer_display.xdotool(&["mousemove", "60", "60", "type", "after\n"]);
    eventually(|| terminal.typed(), "before\nafter\n");

    wait_for_same_picture(&viewer_display, &internet.host_display);
    assert!(internet.host.process.stderr().contains("198.51.100.21:"));
    assert_eq!(internet.host.process.stdout().matches("Code:").count(), 2);
}

#[test]
fn the_relay_check_names_what_is_wrong() {
    let internet = Machine::switch();
    let server = internet.plug("198.51.100.1/24");
    let home = internet.home("198.51.100.10", Nat::Symmetric);
    let operator = User::on(&server);
    let user = User::on(&home.machine);
    let check = |secret| {
        Process::run(
            user.command("turn", &["check", "turn:198.51.100.1"])
                .env("FARHAND_TURN_SECRET", secret),
        )
    };

    check(TURN_SECRET).failed(4, &["port is closed", "open UDP 3478"]);

    for wrong in ["10.9.9.9", "198.51.100.99"] {
        let _turn = coturn(
            &server,
            &operator,
            &["--realm", "relay.example", "--external-ip", wrong],
        );
        check(TURN_SECRET).failed(1, &["external address", wrong]);
    }

    let _turn = coturn(
        &server,
        &operator,
        &["--realm", "relay.example", "--external-ip", SERVER],
    );
    assert_eq!(check(TURN_SECRET).succeeded().stdout.matches("ok  ").count(), 4);

    check("another").failed(3, &["refuses the credentials"]);
    server.sh("nft 'table ip wall { chain in { type filter hook input priority 0; udp dport > 49000 drop; }; }'");
    check(TURN_SECRET).failed(4, &["ports are closed"]);
}

#[test]
fn a_relay_on_a_private_network_denies_that_network_but_not_itself() {
    let lan = Machine::switch();
    let server = lan.plug("10.5.0.1/24");
    let client = lan.plug("10.5.0.2/24");
    let operator = User::on(&server);
    let user = User::on(&client);
    let _turn = coturn(&server, &operator, &["--realm", "10.5.0.1"]);
    let checked = Process::run(
        user.command("turn", &["check", "10.5.0.1"])
            .env("FARHAND_TURN_SECRET", TURN_SECRET),
    )
    .succeeded();

    assert!(checked.stdout.contains("denies this machine's address"));
    assert!(checked.stdout.contains("one allocation reaches another"));
}

#[test]
fn on_a_local_network_hosts_are_listed_and_found_by_id_with_no_server() {
    for (addresses, listen, listed) in [
        (["10.2.0.1/24", "10.2.0.2/24"], "0.0.0.0:9950", "10.2.0.1:9950"),
        (["fd00:2::1/64", "fd00:2::2/64"], "[::]:9950", "[fd00:2::1]:9950"),
    ] {
        let lan = Machine::switch();
        let display = Display::start(64, 64);
        let [host_machine, viewer_machine] = addresses.map(|address| lan.plug(address));

        // Multicast needs the link-local addresses, which are tentative at first.
        for machine in [&host_machine, &viewer_machine] {
            wait_until("a link-local address", || {
                machine
                    .sh("ip -6 addr show dev eth0 scope link -tentative")
                    .contains("fe80")
            });
        }

        let start = |flags: &[&str]| {
            Host::with(User::on(&host_machine), |command| {
                command.args(flags).env("DISPLAY", &display.name)
            })
        };
        let host = start(&["--listen", listen]);
        let user = User::on(&viewer_machine);
        let unlisted = [
            start(&["--listen", "[::]:9960", "--no-mdns"]),
            start(&["--listen", "127.0.0.1:9961"]),
        ];
        let id = host.printed("Host ID:");
        let found = wait_for("an answer", || {
            Some(user.run("viewer", &["discover"]).succeeded().stdout).filter(|output| !output.is_empty())
        });
        assert_eq!(found.lines().count(), 1, "{found}");
        assert!(
            found.starts_with(&format!("{}  {listed}", id.replace(' ', ""))),
            "{found}"
        );

        // No signaling server is at this address, so the host can only be found by mDNS.
        user.run(
            "viewer",
            &[
                "screenshot",
                &id.replace(' ', "\u{a0}–"),
                "shot.png",
                "--signal",
                "ws://127.0.0.1:1",
            ],
        )
        .succeeded();

        user.screenshot_with_secret(&unlisted[0].printed("Host ID:"), TOKEN)
            .failed(4, &["not found on the local network", "--signal"]);
    }
}

#[test]
fn a_neighbour_who_claims_a_pinned_id_does_not_hide_its_host() {
    let lan = Machine::switch();
    let display = Display::start(64, 64);
    let [host_machine, viewer_machine, neighbour_machine] = [1, 2, 3].map(|n| lan.plug(&format!("10.4.0.{n}/24")));
    let operator = User::on(&host_machine);
    let user = User::on(&viewer_machine);
    let neighbour = User::on(&neighbour_machine);
    let signal = SignalServer::start(&operator, &["--listen", "10.4.0.1:9951"]);
    let host = Host::with(User::on(&host_machine), |command| {
        command.args(["--signal", &signal.url]).env("DISPLAY", &display.name)
    });
    host.process.wait_for_output("reachable by ID");

    let id = host.printed("Host ID:").replace(' ', "");
    let screenshot = || user.run("viewer", &["screenshot", &id, "shot.png", "--signal", &signal.url]);
    screenshot().succeeded();

    neighbour.claim_id(&id);

    let _impostor = Host::with(neighbour, |command| {
        command.args(["--listen", "0.0.0.0:9950"]).env("DISPLAY", &display.name)
    });
    let is_warned_of_impostor = || {
        user.screenshot_with_secret(&id, TOKEN)
            .stderr
            .contains("may be an impostor")
    };
    eventually(is_warned_of_impostor, true);

    screenshot().succeeded();
}

#[test]
fn wake_broadcasts_a_magic_packet() {
    let lan = Machine::switch();
    let sleeping_machine = lan.plug("10.2.0.1/24");
    let viewer_machine = lan.plug("10.2.0.2/24");
    viewer_machine.sh("ip route add default dev eth0");
    sleeping_machine.sh(
        "nft 'table ip count { chain in { type filter hook input priority 0; udp dport 9 udp length 110 counter; }; }'",
    );

    User::on(&viewer_machine)
        .run("viewer", &["wake", "00-11-22-AA-bb-cc"])
        .succeeded();

    eventually(|| sleeping_machine.sh("nft list ruleset").contains("packets 3 "), true);

    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut packet = [0; 200];
    User::new()
        .run(
            "viewer",
            &[
                "wake",
                "0011.22aa.bbcc",
                "--to",
                &socket.local_addr().unwrap().to_string(),
            ],
        )
        .succeeded();

    let length = socket.recv(&mut packet).unwrap();
    assert_eq!(
        packet[..length],
        [[0xff; 6].to_vec(), [0, 0x11, 0x22, 0xaa, 0xbb, 0xcc].repeat(16)].concat()
    );
}
