//! Each end against a peer that breaks the protocol.

use farhand_protocol::message::{
    Channel, Clipboard, Files, Forward, Input, Mic, PlanEvent, PlanRequest, PlanRun, RoomRequest, ScreenRequest, Sound,
    SoundPacket, Usb,
};
use farhand_protocol::{Connection, Ended, Pipes, Reason, transport};

use crate::rig::*;

async fn complaint(mut connection: Connection) -> String {
    loop {
        if let Err(ended) = connection.recv().await {
            let Ended::ByPeer(reason) = ended else {
                panic!("no reason was given: {ended}")
            };
            return reason.to_string();
        }
    }
}

fn long_plan(connection: &Connection) {
    let mut run = PlanRun::default();
    run.source = r#"[["AC_sleep", [600]]]"#.to_owned();
    connection.outlet().send(&PlanRequest::Run(run)).unwrap();
}

#[test]
fn a_bad_message_ends_that_session_with_its_reason_and_no_other() {
    type Offence = fn(&Connection);

    let offences: [(Offence, &str); 14] = [
        (|to| to.send_raw(Channel::Files, b"\0\0").unwrap(), "names no pipe"),
        (
            |to| {
                [b"\0\0\0\0\x01"; 2]
                    .iter()
                    .for_each(|it| to.send_raw(Channel::Clipboard, *it).unwrap())
            },
            "may not be opened",
        ),
        (
            |to| {
                [&b"\0\0\0\0\x01"[..], b"\x02\0\0\0\x01\xff\xff\xff\xff"]
                    .iter()
                    .for_each(|it| to.send_raw(Channel::Files, it).unwrap())
            },
            "credit for what was not sent",
        ),
        (
            |to| {
                [&b"\0\0\0\0\x01"[..], b"\x01\0\0\0\x01\x64done"]
                    .iter()
                    .for_each(|it| to.send_raw(Channel::Files, it).unwrap())
            },
            "in a pipe of the Files channel",
        ),
        (
            |to| to.outlet().send(&RoomRequest::Join("x".repeat(999))).unwrap(),
            "too long",
        ),
        (
            |to| to.outlet().send(&Sound::Trouble(String::new())).unwrap(),
            "sound from a viewer",
        ),
        (
            |to| to.send_raw(Channel::Input, b"\xff\xff").unwrap(),
            "a malformed message",
        ),
        (
            |to| to.send_raw(Channel::Plans, b"\x63abc").unwrap(),
            "a malformed message",
        ),
        (
            |to| to.send_raw(Channel::Input, &[0; 5000]).unwrap(),
            "an oversized message",
        ),
        (
            |to| to.send_raw(Channel::Picture, b"").unwrap(),
            "an out-of-order message",
        ),
        (
            |to| to.send_raw(Channel::Control, b"").unwrap(),
            "an out-of-order message",
        ),
        (
            |to| to.outlet().send(&ScreenRequest::Decoded(1)).unwrap(),
            "an out-of-order message",
        ),
        (
            |to| {
                [ScreenRequest::Watch(Default::default()), ScreenRequest::Decoded(999)]
                    .iter()
                    .for_each(|m| to.outlet().send(m).unwrap())
            },
            "out-of-order",
        ),
        (|to| (0..2).for_each(|_| long_plan(to)), "a second plan"),
    ];

    let pair = Pair::start("tls");
    for transport in TRANSPORTS {
        for (offend, expected) in offences {
            let said = block_on(async {
                let connection = log_in(&pair.host.target(transport)).await;
                offend(&connection);
                complaint(connection).await
            });
            assert!(said.contains(expected), "{transport}: {said}");
        }
    }

    pair.far.paint_photo((0, 0, 300, 300), 6);
    pair.converge();
}

#[test]
fn nothing_is_obeyed_before_the_handshake_or_without_its_permission() {
    let display = Display::start(64, 64);
    let host = Host::start(&display, &["--allow", "shell"]);
    type Attempt = fn(&Connection);

    let attempts: [(Attempt, &str); 10] = [
        (
            |to| to.outlet().send(&RoomRequest::Join(String::new())).unwrap(),
            "view",
        ),
        (|to| to.outlet().send(&Sound::Listen(true)).unwrap(), "audio"),
        (
            |to| to.outlet().send_fleeting(&Mic::Opus(SoundPacket(0, Vec::new()))),
            "mic",
        ),
        (|to| drop(Pipes::<Clipboard>::new(to).open()), "clipboard"),
        (|to| drop(Pipes::<Files>::new(to).open()), "files"),
        (|to| drop(Pipes::<Usb>::new(to).open()), "usb"),
        (|to| drop(Pipes::<Forward>::new(to).open()), "network"),
        (|to| to.outlet().send(&Input::Move(1, 1)).unwrap(), "input"),
        (|to| to.outlet().send(&ScreenRequest::Snapshot).unwrap(), "view"),
        (long_plan, "plans"),
    ];

    for (transport, (attempt, permission)) in TRANSPORTS
        .into_iter()
        .flat_map(|transport| attempts.map(|attempt| (transport, attempt)))
    {
        block_on(async {
            let mut stranger = transport::connect(&host.target(transport).parse().unwrap())
                .await
                .unwrap();
            attempt(&stranger);
            assert!(matches!(
                stranger.recv().await,
                Err(Ended::ByPeer(Reason::OutOfOrder { .. }))
            ));

            let mut guest = log_in(&host.target(transport)).await;
            attempt(&guest);
            assert_eq!(
                guest.recv().await,
                Err(Ended::ByPeer(Reason::NotPermitted {
                    permission: permission.to_owned()
                }))
            );
        });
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
        let outlet = connection.outlet::<Forward>();
        pipe.send(&Forward::Connect(
            "127.0.0.1".into(),
            server.local_addr().unwrap().port(),
        ))
        .await
        .unwrap();

        let data = [&b"\x01\0\0\0\x01\xa1\x64data\x59\xff\xff"[..], &[0; 0xffff]].concat();
        while connection.send_raw(Channel::Forward, &data).is_ok() {
            std::future::poll_fn(|cx| outlet.poll_drained(cx)).await;
        }

        assert!(complaint(connection).await.contains("more than a pipe has credit for"));
    });
}

#[test]
fn a_bad_host_ends_the_viewer_with_a_reason() {
    let display = Display::start(64, 64);
    let huge_screen = [0, 0x80, 0x80, 1, 0x80, 0x80, 1, 0, 0];
    let window = &["TARGET"][..];
    let screenshot = &["screenshot", "TARGET", "shot.png"][..];
    let run = &["run", "TARGET", "plan.json"][..];
    let offences: [(&[&str], Channel, &[u8], &str); 6] = [
        (window, Channel::Picture, &huge_screen, "beyond the limit"),
        (window, Channel::Screen, &[0; 600 << 10], "an oversized message"),
        (window, Channel::Input, b"", "an out-of-order message"),
        (screenshot, Channel::Picture, b"\0\x01", "is cut short"),
        (run, Channel::Plans, b"\xa1\x64step\x61x", "a malformed message"),
        (run, Channel::Picture, b"", "an out-of-order message"),
    ];

    for (transport, (arguments, channel, body, expected)) in TRANSPORTS
        .into_iter()
        .flat_map(|transport| offences.map(|offence| (transport, offence)))
    {
        let user = User::new();
        std::fs::write(user.path("plan.json"), r#"[["AC_sleep", [0]]]"#).unwrap();
        block_on(async {
            let host = impostor().await;
            let target = host.target(transport);
            let mut viewer = user.open(
                &display,
                &arguments
                    .iter()
                    .map(|&word| if word == "TARGET" { &target } else { word })
                    .collect::<Vec<_>>(),
            );

            let mut connection = host.admit().await;
            connection.recv().await.unwrap();
            connection.send_raw(channel, body).unwrap();
            assert!(complaint(connection).await.contains(expected));
            tokio::task::spawn_blocking(move || viewer.finish().failed(1, &[expected]))
                .await
                .unwrap();
        });
    }
}

#[test]
fn a_hosts_words_cannot_steer_the_terminal() {
    let user = User::new();
    std::fs::write(user.path("plan.json"), r#"[["AC_sleep", [0]]]"#).unwrap();

    let run = block_on(async {
        let host = impostor().await;
        let mut viewer = Process::start(&mut user.command("viewer", &["run", &host.target("tls"), "plan.json"]));
        let mut connection = host.admit().await;
        connection.recv().await.unwrap();

        let step = r#"{"path": "0", "command": "\u001b[2J", "status": "ok", "ms": 0}"#;
        connection.outlet().send(&PlanEvent::Step(step.to_owned())).unwrap();
        connection.close(Reason::failed("\x1b[2J\nforged")).await;
        viewer.finish().failed(1, &["forged"])
    });

    assert!(run.stdout.contains("[2J") && !(run.stdout + &run.stderr).contains('\x1b'));
}
