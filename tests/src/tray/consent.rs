use std::io::Write;
use std::process::{Command, Stdio};

use farhand_protocol::message::{Button, Input, Usb};
use farhand_protocol::{DeviceKey, Ended, Reason, Secret, Session};

use super::*;

async fn knock(host: &Host, introduction: Introduction) -> Result<Session, Ended> {
    greet(host, introduction)
        .await
        .prove(&Secret::new(TOKEN).unwrap(), None)
        .await
}

fn screenshot(user: &User, host: &Host) -> Process {
    Process::start(&mut user.command("viewer", &["screenshot", &host.address, "shot.png", "--remember"]))
}

#[test]
fn a_window_opens_to_ask_and_only_the_person_at_the_host_can_answer() {
    let far = desk();
    let user = User::new();
    let host = Host::start(&far, &["--ask"]);
    user.try_secret(&host.address, "a guess")
        .failed(3, &["secret is wrong"]);
    assert!(!has_window(&far));

    let mut refused = screenshot(&user, &host);

    // The buttons appear a moment after the question, whose words begin as theirs do.
    let (x, y) = far.find("View only");
    let refuse = (x - 120, y);
    let accept = (x + 155, y);
    far.click_at(refuse);

    let Finished { status, stderr, .. } = refused.finish();
    assert!(
        status == Some(3) && stderr.contains("waiting") && stderr.contains("has refused"),
        "{stderr}"
    );

    assert_eq!(
        (
            user.path("shot.png").exists(),
            host.order(&["devices", "list"]).as_str()
        ),
        (false, "")
    );

    eventually(|| has_window(&far), false);

    let mut accepted = screenshot(&user, &host);
    far.find("View only");
    far.click_at(accept);
    accepted.finish().succeeded();
    assert_eq!(host.order(&["devices", "list"]).lines().count(), 1);

    // A viewer that is in, if only by resuming, tries to let the next one in.
    let key = DeviceKey::generate();
    let mut first = introduction(Some("Ada"));
    first.resume = Some(key.id());
    std::thread::scope(|scope| {
        let session = scope.spawn(|| block_on(async { drop(knock(&host, first).await.unwrap()) }));
        far.find("Ada wants to connect");
        far.find("View only");
        let too_soon = block_on(async { greet(&host, introduction(None)).await.prove_key(&key).await.err() });
        assert_eq!(too_soon, Some(Ended::ByPeer(Reason::UnknownDevice)));
        far.click_at(accept);
        session.join().unwrap();
    });

    let mut next = block_on(async {
        let mut connection = greet(&host, introduction(None))
            .await
            .prove_key(&key)
            .await
            .unwrap()
            .connection;

        let hand = connection.outlet::<Input>();
        hand.send(&Input::Move(1, 1)).unwrap();
        while far.pointer() != (1, 1) {
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }

        let name = far.name.clone();
        let next = screenshot(&user, &host);
        tokio::task::spawn_blocking(move || Display::open(&name).find("View only"))
            .await
            .unwrap();

        let place = Input::Move(accept.0 as u16, accept.1 as u16);
        for input in [place, Input::ButtonDown(Button::Left), Input::ButtonUp(Button::Left)] {
            hand.send(&input).unwrap();
        }

        connection.close(Reason::Goodbye).await;
        next
    });

    eventually(|| host.order(&["viewers", "list"]), "");
    assert_eq!(far.pointer(), (1, 1));
    far.click_at(refuse);
    assert_eq!(next.finish().status, Some(3));
    eventually(
        || audited(&host.owner, "consent"),
        ["refused", "accepted", "accepted", "refused"],
    );
}

#[test]
fn with_nobody_to_ask_everyone_is_refused() {
    let owner = User::new();
    std::fs::write(owner.path("config.toml"), "ask = true").unwrap();

    let host = Host::with(owner, |command| {
        command.args(["--listen", "127.0.0.1:0", "--allow", "files"])
    });
    for (name, reason) in [(Some("new"), Reason::Unanswered), (None, Reason::Dismissed)] {
        assert_eq!(
            block_on(knock(&host, introduction(name))).err(),
            Some(Ended::ByPeer(reason))
        );
    }
}

#[test]
fn with_no_display_the_terminal_is_asked() {
    let owner = User::new();
    let user = User::new();
    let serve = owner.command("host", &[]);
    let line = format!(
        "exec '{}' serve --ask --listen 127.0.0.1:0 --virtual 64x64",
        serve.get_program().display()
    );
    let mut script = Command::new("script");
    script
        .env_clear()
        .envs(serve.get_envs().filter_map(|(name, value)| Some((name, value?))));

    let screen = owner.path("screen");
    script
        .args(["-qefc", &line])
        .arg(&screen)
        .stdin(Stdio::piped())
        .stdout(Stdio::null());

    let mut terminal = script.spawn().unwrap();
    let mut keys = terminal.stdin.take().unwrap();
    let shown = || std::fs::read_to_string(&screen).unwrap_or_default();
    let address = wait_for("the host", || {
        Some(
            shown()
                .split_once("Listening:")?
                .1
                .split_once('\n')?
                .0
                .trim()
                .to_owned(),
        )
    });

    for (asked, (answer, status)) in (1..).zip([("\n", 3), ("View\n", 0)]) {
        let mut viewer =
            Process::start(&mut user.command("viewer", &["screenshot", &address, "shot.png", "--remember"]));
        eventually(|| shown().matches("Accept? [yes, view, NO]").count(), asked);
        keys.write_all(answer.as_bytes()).unwrap();
        assert_eq!(viewer.finish().status, Some(status));
    }

    assert!(owner.run("host", &["devices", "list"]).stdout.ends_with("(view)\n"));
    keys.write_all(b"\x03").unwrap();
    assert!(terminal.wait().unwrap().success());
}

#[test]
fn with_no_terminal_a_usb_device_is_asked_about_in_the_window() {
    let far = desk();
    let host = Host::start(&far, &["--allow", "usb"]);
    for is_accepted in [false, true] {
        std::thread::scope(|scope| {
            let answer = scope.spawn(|| lend(&host, 7));
            far.find("wants to pass");
            far.find("1234:0007");
            let (x, y) = far.find("Accept");
            far.click_at((if is_accepted { x } else { x - 210 }, y));
            assert_eq!(matches!(answer.join().unwrap(), Usb::Offered(_)), is_accepted);
        });

        eventually(|| has_window(&far), is_accepted);
    }
}

#[test]
fn a_second_click_on_accept_does_nothing_and_a_viewer_that_is_away_can_be_disconnected() {
    let far = desk();
    let near = Display::start(480, 700);
    let host = Host::start(&far, &["--ask"]);
    let user = User::new();
    let mut viewer = user.open(&near, &[&host.target("tls")]);
    let (x, y) = far.find("View only");
    far.click_at((x + 155, y));
    far.find("Stop sharing");

    let listed = wait_for("the viewer", || {
        Some(host.order(&["viewers", "list"])).filter(|it| !it.is_empty())
    });
    far.click_at((x + 155, y));

    viewer.signal(rustix::process::Signal::KILL);
    viewer.finish();
    far.find("Away: the connection broke");
    assert_eq!(
        host.order(&["viewers", "list"]).rsplit("  ").next(),
        listed.rsplit("  ").next()
    );

    far.click("Disconnect");
    eventually(|| host.order(&["viewers", "list"]), "");
}
