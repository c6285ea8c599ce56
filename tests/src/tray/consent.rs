//! `--ask`: the host's user accepts or refuses each viewer and each USB device.

use std::io::Write;
use std::process::{Command, Stdio};

use farhand_protocol::message::{Button, Input, Usb};
use farhand_protocol::{DeviceKey, Ended, Reason, Secret, Session};

use super::*;

async fn log_in_with_token(host: &Host, login_options: LoginOptions) -> Result<Session, Ended> {
    greet(host, login_options)
        .await
        .prove(&Secret::new(TOKEN).unwrap(), None)
        .await
}

fn start_screenshot(user: &User, host: &Host) -> Process {
    Process::start(&mut user.command("viewer", &["screenshot", &host.address, "shot.png", "--remember"]))
}

#[test]
fn a_window_opens_to_ask_and_only_the_person_at_the_host_can_answer() {
    let host_display = window_sized_display();
    let user = User::new();
    let host = Host::start(&host_display, &["--ask"]);
    user.screenshot_with_secret(&host.address, "a guess")
        .failed(3, &["secret is wrong"]);
    assert!(!has_window(&host_display));

    let mut refused = start_screenshot(&user, &host);

    // The buttons appear a moment after the question, whose words begin as their labels do. So they are located from
    // "View only".
    let (x, y) = host_display.find_text("View only");
    let refuse = (x - 120, y);
    let accept = (x + 155, y);
    host_display.click_at(refuse);

    let Finished { status, stderr, .. } = refused.finish();
    assert_eq!(status, Some(3), "{stderr}");
    assert!(stderr.contains("waiting"), "{stderr}");
    assert!(stderr.contains("has refused"), "{stderr}");
    assert!(!user.path("shot.png").exists());
    assert_eq!(host.cli(&["devices", "list"]), "");
    eventually(|| has_window(&host_display), false);

    let mut accepted = start_screenshot(&user, &host);
    host_display.find_text("View only");
    host_display.click_at(accept);
    accepted.finish().succeeded();
    assert_eq!(host.cli(&["devices", "list"]).lines().count(), 1);

    // A viewer logs in, resumes its session, and then tries to click Accept for the next viewer.
    let key = DeviceKey::generate();
    let mut first = login_options(Some("Ada"));
    first.resume = Some(key.id());

    std::thread::scope(|scope| {
        let session = scope.spawn(|| block_on(async { drop(log_in_with_token(&host, first).await.unwrap()) }));
        host_display.find_text("Ada wants to connect");
        host_display.find_text("View only");
        let too_soon = block_on(async { greet(&host, login_options(None)).await.prove_key(&key).await.err() });
        assert_eq!(too_soon, Some(Ended::ByPeer(Reason::UnknownDevice)));

        host_display.click_at(accept);
        session.join().unwrap();
    });

    let mut next = block_on(async {
        let mut connection = greet(&host, login_options(None))
            .await
            .prove_key(&key)
            .await
            .unwrap()
            .connection;

        let input_sender = connection.sender::<Input>();
        input_sender.send(&Input::Move(1, 1)).unwrap();
        wait_until_async(|| host_display.pointer() == (1, 1)).await;

        let name = host_display.name.clone();
        let next = start_screenshot(&user, &host);
        tokio::task::spawn_blocking(move || Display::open(&name).find_text("View only"))
            .await
            .unwrap();

        let place = Input::Move(accept.0 as u16, accept.1 as u16);
        for input in [place, Input::ButtonDown(Button::Left), Input::ButtonUp(Button::Left)] {
            input_sender.send(&input).unwrap();
        }

        connection.close(Reason::Goodbye).await;
        next
    });

    eventually(|| host.cli(&["viewers", "list"]), "");
    assert_eq!(host_display.pointer(), (1, 1));

    host_display.click_at(refuse);
    assert_eq!(next.finish().status, Some(3));
    eventually(
        || audit_details(&host.owner, "consent"),
        ["refused", "accepted", "accepted", "refused"],
    );
}

#[test]
fn an_accepted_viewer_that_is_disconnected_and_misses_the_goodbye_cannot_return_unasked() {
    let viewer_display = Display::start(200, 200);
    let host_display = window_sized_display();
    let host = Host::start(&host_display, &["--ask", "--one-time-code"]);
    let proxy = Proxy::start(&host.address);
    let user = User::new();
    let mut viewer = Process::start(
        user.command("viewer", &[&format!("tls://{}", proxy.address), "--fullscreen"])
            .env("FARHAND_TOKEN", host.printed("Code:"))
            .env("DISPLAY", &viewer_display.name),
    );
    let (x, y) = host_display.find_text("View only");
    host_display.click_at((x + 155, y));
    viewer_display.wait_for_session();

    proxy.drop_host_traffic();
    host.cli(&["viewers", "disconnect", "1"]);
    proxy.cut_viewer_side();

    let finished = viewer.finish();
    assert_eq!(finished.status, Some(3), "{finished:?}");
    assert!(finished.stderr.contains("has ended this session"), "{finished:?}");
    eventually(|| host.cli(&["viewers", "list"]), "");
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
            block_on(log_in_with_token(&host, login_options(name))).err(),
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
        let output = shown();
        let (_, rest) = output.split_once("Listening:")?;
        let (address, _) = rest.split_once('\n')?;
        Some(address.trim().to_owned())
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
    let host_display = window_sized_display();
    let host = Host::start(&host_display, &["--allow", "usb"]);

    for is_accepted in [false, true] {
        std::thread::scope(|scope| {
            let answer = scope.spawn(|| lend_usb_device(&host, 7));
            host_display.find_text("wants to pass");
            host_display.find_text("1234:0007");
            let (x, y) = host_display.find_text("Accept");
            host_display.click_at((if is_accepted { x } else { x - 210 }, y));
            assert_eq!(matches!(answer.join().unwrap(), Usb::Offered(_)), is_accepted);
        });

        eventually(|| has_window(&host_display), is_accepted);
    }
}

#[test]
fn a_second_click_on_accept_does_nothing_and_a_viewer_that_is_away_can_be_disconnected() {
    let host_display = window_sized_display();
    let viewer_display = Display::start(480, 700);
    let host = Host::start(&host_display, &["--ask"]);
    let user = User::new();
    let mut viewer = user.open_viewer(&viewer_display, &[&host.target("tls")]);
    let (x, y) = host_display.find_text("View only");
    host_display.click_at((x + 155, y));
    host_display.find_text("Stop sharing");

    let listed = wait_for("the viewer", || {
        Some(host.cli(&["viewers", "list"])).filter(|list| !list.is_empty())
    });
    host_display.click_at((x + 155, y));

    viewer.signal(rustix::process::Signal::KILL);
    viewer.finish();
    host_display.find_text("Away: the connection broke");
    assert_eq!(
        host.cli(&["viewers", "list"]).rsplit("  ").next(),
        listed.rsplit("  ").next()
    );

    host_display.click_text("Disconnect");
    eventually(|| host.cli(&["viewers", "list"]), "");
}
