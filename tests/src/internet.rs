//! Through routers, with the real coturn; and on a local network with no server at all.

use rustix::process::Signal as Sig;

use crate::rig::*;

const SERVER: &str = "198.51.100.1";
const URL: &str = "ws://198.51.100.1:9951";

/// A server with a public address, and a host and a viewer in a home each.
struct World {
    host: Host,
    id: String,
    user: User,
    signal: Signal,
    operator: User,
    _turn: Process,
    far: Display,
    homes: [Home; 2],
    server: Machine,
    _internet: Machine,
}

fn signal(operator: &User) -> Signal {
    Signal::start(
        operator,
        &["--listen", "198.51.100.1:9951", "--turn", "turn:198.51.100.1"],
    )
}

impl World {
    /// The host shows one-time codes.
    fn new(nats: [Nat; 2]) -> Self {
        let internet = Machine::switch();
        let server = internet.plug("198.51.100.1/24");
        let homes = [
            internet.home("198.51.100.10", nats[0]),
            internet.home("198.51.100.20", nats[1]),
        ];
        let operator = User::on(&server);
        let far = Display::start(801, 603);
        let turn = coturn(&server, &operator, &["--realm", SERVER]);
        let signal = signal(&operator);
        far.paint_photo((0, 0, 801, 603), 7);

        let host = Host::with(User::on(&homes[0].machine), |it| {
            it.args(["--signal", URL])
                .env_remove("FARHAND_TOKEN")
                .env("DISPLAY", &far.name)
        });
        host.process.wait_for_output("reachable by ID");

        let id = host.said("Host ID:", 0);
        let user = User::on(&homes[1].machine);
        Self {
            host,
            id,
            user,
            signal,
            operator,
            _turn: turn,
            far,
            homes,
            server,
            _internet: internet,
        }
    }

    fn open(&self, near: &Display) -> Process {
        let mut command = self.user.command("viewer", &[&self.id, "--fullscreen"]);
        let viewer = Process::start(
            command
                .env("FARHAND_SIGNAL", URL)
                .env("FARHAND_TOKEN", self.host.said("Code:", 0))
                .env("DISPLAY", &near.name),
        );

        near.wait_for_focus();
        viewer
    }
}

fn reach(nats: [Nat; 2], path: &str) {
    let world = World::new(nats);
    let near = Display::start(801, 603);
    let _viewer = world.open(&near);
    assert_eq!(
        near.title(),
        format!("Farhand: {} ({path}) - menu: Ctrl+Alt+M", world.id)
    );

    world.host.process.wait_for_output(&format!("connected over {path},"));
    assert!(world.host.process.stderr().contains("198.51.100.20:"));
    converge(&near, &world.far);
}

#[test]
fn two_port_keeping_routers_are_crossed_directly() {
    reach([Nat::PortKeeping; 2], "webrtc, direct");
}

#[test]
fn two_symmetric_routers_are_crossed_through_turn() {
    reach([Nat::Symmetric; 2], "webrtc, TURN");
}

/// A channel would be lost after ten minutes, at coturn's first stale nonce.
#[test]
fn turn_is_used_without_channels() {
    let world = World::new([Nat::Symmetric; 2]);
    let near = Display::start(801, 603);

    // The first two bytes of a STUN message are its type: 0x0016 is Send, and 0x0009 is ChannelBind.
    world
        .server
        .sh("nft 'add table ip count; add chain ip count in { type filter hook input priority 0; }'");

    for kind in ["0x0016", "0x0009"] {
        world.server.sh(&format!(
            "nft add rule ip count in udp dport 3478 @th,64,16 {kind} counter"
        ));
    }

    let _viewer = world.open(&near);
    converge(&near, &world.far);

    let counters = world.server.sh("nft list table ip count");
    let was_seen: Vec<bool> = counters
        .split("packets ")
        .skip(1)
        .map(|count| !count.starts_with("0 "))
        .collect();
    assert_eq!(was_seen, [true, false], "{counters}");
}

#[test]
fn with_udp_blocked_the_server_relays() {
    reach([Nat::PortKeeping, Nat::NoUdp], "ws, relay");
}

#[test]
fn a_direct_session_outlives_the_server_and_the_host_registers_with_the_next() {
    let mut world = World::new([Nat::PortKeeping; 2]);
    let near = Display::start(801, 603);
    let _viewer = world.open(&near);
    world.signal.process.signal(Sig::KILL);
    world.host.process.wait_for_output("not reachable by ID");

    // Longer than either end waits for the other after the signaling connection has closed.
    std::thread::sleep(std::time::Duration::from_secs(5));
    world.far.paint_photo((0, 0, 300, 300), 8);
    converge(&near, &world.far);
    assert!(!world.host.process.stderr().contains("disconnected"));

    world.signal = signal(&world.operator);
    eventually(|| world.host.process.stderr().matches("] reachable by ID").count(), 2);

    let mut command = world
        .user
        .command("viewer", &["screenshot", &world.id, "shot.png", "--signal", URL]);
    Process::start(command.env("FARHAND_TOKEN", world.host.said("Code:", 1)))
        .finish()
        .succeeded();
}

#[test]
fn a_session_outlives_a_minute_of_silence_and_a_new_address_with_no_code_held_key_or_replay() {
    let world = World::new([Nat::PortKeeping; 2]);
    let near = Display::start(801, 603);
    let terminal = world.far.terminal();
    let _viewer = world.open(&near);
    near.xdotool(&["mousemove", "50", "50", "type", "before\n"]);
    near.xdotool(&["keydown", "Shift_L"]);
    eventually(|| world.far.held(), 1);

    let router = &world.homes[1].router;
    let cut_at = std::time::Instant::now();
    router.sh("ip addr flush dev eth0");
    eventually(|| world.far.held(), 0);
    assert!(
        !world.host.process.stderr().contains("disconnected"),
        "the key came up before the session ended"
    );

    near.xdotool(&["keyup", "Shift_L", "type", "unheard\n"]);
    eventually(|| near.title().contains("reconnecting"), true);
    near.xdotool(&["type", "unsent\n"]);
    std::thread::sleep(std::time::Duration::from_secs(60).saturating_sub(cut_at.elapsed()));

    router.sh("ip addr add 198.51.100.21/24 dev eth0");
    eventually(|| near.title().contains("direct"), true);
    near.xdotool(&["mousemove", "60", "60", "type", "after\n"]);
    eventually(|| terminal.typed(), "before\nafter\n");
    converge(&near, &world.far);
    assert!(world.host.process.stderr().contains("198.51.100.21:"));
    assert_eq!(world.host.process.stdout().matches("Code:").count(), 2);
}

#[test]
fn the_relay_check_names_what_is_wrong() {
    let internet = Machine::switch();
    let server = internet.plug("198.51.100.1/24");
    let home = internet.home("198.51.100.10", Nat::Symmetric);
    let operator = User::on(&server);
    let user = User::on(&home.machine);
    let check = |secret| {
        Process::start(
            user.command("turn", &["check", "turn:198.51.100.1"])
                .env("FARHAND_TURN_SECRET", secret),
        )
        .finish()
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
    let checked = Process::start(
        user.command("turn", &["check", "10.5.0.1"])
            .env("FARHAND_TURN_SECRET", TURN_SECRET),
    )
    .finish()
    .succeeded();

    assert!(
        checked.stdout.contains("denies this machine's address")
            && checked.stdout.contains("one allocation reaches another")
    );
}

#[test]
fn on_a_local_network_hosts_are_listed_and_found_by_id_with_no_server() {
    for (addresses, listen, listed) in [
        (["10.2.0.1/24", "10.2.0.2/24"], "0.0.0.0:9950", "10.2.0.1:9950"),
        (["fd00:2::1/64", "fd00:2::2/64"], "[::]:9950", "[fd00:2::1]:9950"),
    ] {
        let lan = Machine::switch();
        let display = Display::start(64, 64);
        let [there, here] = addresses.map(|address| lan.plug(address));

        // Multicast needs the link-local addresses, which take a moment.
        [&there, &here].iter().for_each(|it| {
            eventually(
                || it.sh("ip -6 addr show dev eth0 scope link -tentative").contains("fe80"),
                true,
            )
        });

        let start = |flags: &[&str]| {
            Host::with(User::on(&there), |command| {
                command.args(flags).env("DISPLAY", &display.name)
            })
        };
        let host = start(&["--listen", listen]);
        let user = User::on(&here);
        let unlisted = [
            start(&["--listen", "[::]:9960", "--no-mdns"]),
            start(&["--listen", "127.0.0.1:9961"]),
        ];
        let id = host.said("Host ID:", 0);
        let found = wait_for("an answer", || {
            Some(user.run("viewer", &["discover"]).succeeded().stdout).filter(|it| !it.is_empty())
        });
        assert!(
            found.lines().count() == 1 && found.starts_with(&format!("{}  {listed}", id.replace(' ', ""))),
            "{found}"
        );

        // The server that is named does not exist.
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

        user.try_secret(&unlisted[0].said("Host ID:", 0), TOKEN)
            .failed(4, &["not found on the local network", "--signal"]);
    }
}

#[test]
fn a_neighbour_who_claims_a_pinned_id_does_not_hide_its_host() {
    let lan = Machine::switch();
    let display = Display::start(64, 64);
    let [there, here, next_door] = [1, 2, 3].map(|n| lan.plug(&format!("10.4.0.{n}/24")));
    let operator = User::on(&there);
    let user = User::on(&here);
    let neighbour = User::on(&next_door);
    let signal = Signal::start(&operator, &["--listen", "10.4.0.1:9951"]);
    let host = Host::with(User::on(&there), |it| {
        it.args(["--signal", &signal.url]).env("DISPLAY", &display.name)
    });
    host.process.wait_for_output("reachable by ID");

    let id = host.said("Host ID:", 0).replace(' ', "");
    let shoot = || user.run("viewer", &["screenshot", &id, "shot.png", "--signal", &signal.url]);
    shoot().succeeded();

    neighbour.claim_id(&id);

    let _impostor = Host::with(neighbour, |it| {
        it.args(["--listen", "0.0.0.0:9950"]).env("DISPLAY", &display.name)
    });
    eventually(
        || user.try_secret(&id, TOKEN).stderr.contains("may be an impostor"),
        true,
    );

    shoot().succeeded();
}

#[test]
fn wake_broadcasts_a_magic_packet() {
    let lan = Machine::switch();
    let sleeper = lan.plug("10.2.0.1/24");
    let here = lan.plug("10.2.0.2/24");
    here.sh("ip route add default dev eth0");
    sleeper.sh(
        "nft 'table ip count { chain in { type filter hook input priority 0; udp dport 9 udp length 110 counter; }; }'",
    );

    User::on(&here)
        .run("viewer", &["wake", "00-11-22-AA-bb-cc"])
        .succeeded();

    eventually(|| sleeper.sh("nft list ruleset").contains("packets 3 "), true);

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
