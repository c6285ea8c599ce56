//! The host and the viewer, each against a peer that breaks the protocol.

use farhand_protocol::message::{
    Channel, Clipboard, Files, Forward, Input, Mic, PlanEvent, PlanRequest, PlanRun, RoomRequest, ScreenRequest, Sound,
    SoundPacket, Usb,
};
use farhand_protocol::{Connection, Ended, Pipes, Reason, transport};

use crate::rig::*;

/// The frame that opens pipe 1 of a channel.
const OPEN_PIPE: &[u8] = b"\0\0\0\0\x01";

/// Reads until the peer ends the session, and returns the reason that it gave.
async fn wait_for_close_reason(mut connection: Connection) -> String {
    loop {
        if let Err(ended) = connection.recv().await {
            let Ended::ByPeer(reason) = ended else {
                panic!("no reason was given: {ended}")
            };
            return reason.to_string();
        }
    }
}

fn send_long_plan(connection: &Connection) {
    let mut run = PlanRun::default();
    run.source = r#"[["AC_sleep", [600]]]"#.to_owned();
    connection.sender().send(&PlanRequest::Run(run)).unwrap();
}

fn send_each(connection: &Connection, channel: Channel, bodies: &[&[u8]]) {
    for body in bodies {
        connection.send_raw(channel, body).unwrap();
    }
}

/// Sends something that the host must not accept.
type Violation = fn(&Connection);

/// Each violation, with a phrase from the reason with which the host ends the session.
const VIOLATIONS: [(Violation, &str); 14] = [
    (|peer| peer.send_raw(Channel::Files, b"\0\0").unwrap(), "names no pipe"),
    (
        |peer| send_each(peer, Channel::Clipboard, &[OPEN_PIPE, OPEN_PIPE]),
        "may not be opened",
    ),
    (
        |peer| send_each(peer, Channel::Files, &[OPEN_PIPE, b"\x02\0\0\0\x01\xff\xff\xff\xff"]),
        "credit for what was not sent",
    ),
    (
        |peer| send_each(peer, Channel::Files, &[OPEN_PIPE, b"\x01\0\0\0\x01\x64done"]),
        "in a pipe of the Files channel",
    ),
    (
        |peer| peer.sender().send(&RoomRequest::Join("x".repeat(999))).unwrap(),
        "too long",
    ),
    (
        |peer| peer.sender().send(&Sound::Trouble(String::new())).unwrap(),
        "sound from a viewer",
    ),
    (
        |peer| peer.send_raw(Channel::Input, b"\xff\xff").unwrap(),
        "a malformed message",
    ),
    (
        |peer| peer.send_raw(Channel::Plans, b"\x63abc").unwrap(),
        "a malformed message",
    ),
    (
        |peer| peer.send_raw(Channel::Input, &[0; 5000]).unwrap(),
        "an oversized message",
    ),
    (
        |peer| peer.send_raw(Channel::Picture, b"").unwrap(),
        "an out-of-order message",
    ),
    (
        |peer| peer.send_raw(Channel::Control, b"").unwrap(),
        "an out-of-order message",
    ),
    (
        |peer| peer.sender().send(&ScreenRequest::Decoded(1)).unwrap(),
        "an out-of-order message",
    ),
    (
        |peer| {
            peer.sender().send(&ScreenRequest::Watch(Default::default())).unwrap();
            peer.sender().send(&ScreenRequest::Decoded(999)).unwrap();
        },
        "out-of-order",
    ),
    (
        |peer| {
            send_long_plan(peer);
            send_long_plan(peer);
        },
        "a second plan",
    ),
];

#[test]
fn a_bad_message_ends_only_that_session_and_with_a_reason() {
    let pair = Pair::start("tls");

    for transport in TRANSPORTS {
        for (violate, expected) in VIOLATIONS {
            let reason = block_on(async {
                let connection = log_in(&pair.host.target(transport)).await;
                violate(&connection);
                wait_for_close_reason(connection).await
            });
            assert!(reason.contains(expected), "{transport}: {reason}");
        }
    }

    pair.host_display.paint_photo((0, 0, 300, 300), 6);
    pair.wait_for_same_picture();
}

#[test]
fn the_host_refuses_a_message_before_the_handshake_or_without_its_permission() {
    let display = Display::start(64, 64);
    let host = Host::start(&display, &["--allow", "shell"]);

    let attempts: [(Violation, &str); 10] = [
        (
            |peer| peer.sender().send(&RoomRequest::Join(String::new())).unwrap(),
            "view",
        ),
        (|peer| peer.sender().send(&Sound::Listen(true)).unwrap(), "audio"),
        (
            |peer| peer.sender().send_unreliable(&Mic::Opus(SoundPacket(0, Vec::new()))),
            "mic",
        ),
        (|peer| drop(Pipes::<Clipboard>::new(peer).open()), "clipboard"),
        (|peer| drop(Pipes::<Files>::new(peer).open()), "files"),
        (|peer| drop(Pipes::<Usb>::new(peer).open()), "usb"),
        (|peer| drop(Pipes::<Forward>::new(peer).open()), "network"),
        (|peer| peer.sender().send(&Input::Move(1, 1)).unwrap(), "input"),
        (|peer| peer.sender().send(&ScreenRequest::Snapshot).unwrap(), "view"),
        (send_long_plan, "plans"),
    ];

    for transport in TRANSPORTS {
        for (attempt, permission) in attempts {
            block_on(async {
                let mut unauthenticated = transport::connect(&host.target(transport).parse().unwrap())
                    .await
                    .unwrap();
                attempt(&unauthenticated);
                assert!(matches!(
                    unauthenticated.recv().await,
                    Err(Ended::ByPeer(Reason::OutOfOrder { .. }))
                ));

                let mut authenticated = log_in(&host.target(transport)).await;
                attempt(&authenticated);
                assert_eq!(
                    authenticated.recv().await,
                    Err(Ended::ByPeer(Reason::NotPermitted {
                        permission: permission.to_owned()
                    }))
                );
            });
        }
    }

    assert_eq!(display.pointer(), (32, 32));
}

#[test]
fn a_viewer_that_ignores_its_credit_is_cut_off_and_pipes_beyond_the_limit_are_closed() {
    let host = Host::headless(&["--allow", "network,files"]);
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();

    block_on(async {
        let mut connection = log_in(&host.target("tls")).await;
        let files = Pipes::<Files>::new(&connection);
        let pipes: Vec<_> = (0..17).map(|_| files.open()).collect();
        files.handle(connection.recv().await.unwrap()).unwrap();
        assert_eq!(pipes.iter().position(|pipe| pipe.is_closed()), Some(16));

        let tunnels = Pipes::new(&connection);
        let pipe = tunnels.open();
        let sender = connection.sender::<Forward>();
        pipe.send(&Forward::Connect(
            "127.0.0.1".into(),
            server.local_addr().unwrap().port(),
        ))
        .await
        .unwrap();

        let data = [&b"\x01\0\0\0\x01\xa1\x64data\x59\xff\xff"[..], &[0; 0xffff]].concat();
        while connection.send_raw(Channel::Forward, &data).is_ok() {
            std::future::poll_fn(|cx| sender.poll_drained(cx)).await;
        }

        assert!(
            wait_for_close_reason(connection)
                .await
                .contains("more than a pipe has credit for")
        );
    });
}

#[test]
fn the_viewer_exits_with_a_reason_when_the_host_breaks_the_protocol() {
    let display = Display::start(64, 64);
    let huge_screen = [0, 0x80, 0x80, 1, 0x80, 0x80, 1, 0, 0];
    let window = &["TARGET"][..];
    let screenshot = &["screenshot", "TARGET", "shot.png"][..];
    let run = &["run", "TARGET", "plan.json"][..];
    let violations: [(&[&str], Channel, &[u8], &str); 6] = [
        (window, Channel::Picture, &huge_screen, "beyond the limit"),
        (window, Channel::Screen, &[0; 600 << 10], "an oversized message"),
        (window, Channel::Input, b"", "an out-of-order message"),
        (screenshot, Channel::Picture, b"\0\x01", "is cut short"),
        (run, Channel::Plans, b"\xa1\x64step\x61x", "a malformed message"),
        (run, Channel::Picture, b"", "an out-of-order message"),
    ];

    for transport in TRANSPORTS {
        for (arguments, channel, body, expected) in violations {
            let user = User::new();
            std::fs::write(user.path("plan.json"), r#"[["AC_sleep", [0]]]"#).unwrap();
            block_on(async {
                let host = FakeHost::listen().await;
                let target = host.target(transport);
                let arguments: Vec<&str> = arguments
                    .iter()
                    .map(|&word| if word == "TARGET" { &target } else { word })
                    .collect();
                let mut viewer = user.open_viewer(&display, &arguments);

                let mut connection = host.admit().await;
                connection.recv().await.unwrap();
                connection.send_raw(channel, body).unwrap();
                assert!(wait_for_close_reason(connection).await.contains(expected));

                tokio::task::spawn_blocking(move || viewer.finish().failed(1, &[expected]))
                    .await
                    .unwrap();
            });
        }
    }
}

#[test]
fn control_characters_from_the_host_do_not_reach_the_terminal() {
    let user = User::new();
    std::fs::write(user.path("plan.json"), r#"[["AC_sleep", [0]]]"#).unwrap();

    let run = block_on(async {
        let host = FakeHost::listen().await;
        let mut viewer = Process::start(&mut user.command("viewer", &["run", &host.target("tls"), "plan.json"]));
        let mut connection = host.admit().await;
        connection.recv().await.unwrap();

        let step = r#"{"path": "0", "command": "\u001b[2J", "status": "ok", "ms": 0}"#;
        connection.sender().send(&PlanEvent::Step(step.to_owned())).unwrap();
        connection.close(Reason::failed("\x1b[2J\nforged")).await;
        viewer.finish().failed(1, &["forged"])
    });

    assert!(run.stdout.contains("[2J"));
    assert!(!(run.stdout + &run.stderr).contains('\x1b'));
}
