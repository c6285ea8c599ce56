//! Farhand's viewer, connected to AutoControl's host.

use std::fs;

use super::*;

impl AutoControl {
    /// Starts an AutoControl host, as the Python variable `h`, and returns its address.
    fn start_host(&self, transport: &str, options: &str) -> String {
        format!(
            "127.0.0.1:{}",
            self.eval(format!("h = start_host('{transport}', '{TOKEN}'{options}); h.port"))
        )
    }
}

/// Asserts this exit status, and that the last line contains `phrase`. The warning about the protocol may come before
/// it.
#[track_caller]
fn assert_fails(finished: Finished, status: i32, phrase: &str) {
    let has_phrase = finished.stderr.lines().last().is_some_and(|line| line.contains(phrase));
    assert_eq!(finished.status, Some(status), "{phrase} in {finished:?}");
    assert!(has_phrase, "{phrase} in {finished:?}");
}

#[test]
fn every_feature_of_the_viewer_works_with_autocontrols_host_on_every_transport() {
    let viewer_display = Display::start(640, 480);
    let host_display = Display::start(640, 480);
    let pulse = PulseAudio::start();
    let autocontrol = AutoControl::start(&host_display);
    let terminal = host_display.terminal();
    let content = random_bytes(600_000, 2);
    let _click_target = host_display.window(220, 180, 200, 120);
    let mut clicks = Vec::new();
    autocontrol.user.write("source", &content);
    autocontrol.eval("make_certificate('own'); make_png('a.png', 'red'); make_png('b.png', 'blue')");

    for (round, transport) in (0..).zip(AUTOCONTROL_TRANSPORTS) {
        let address = autocontrol.start_host(transport, ", 'own'");
        let user = User::new();
        let mut command = user.command("viewer", &[&format!("autocontrol://{address}"), "--fullscreen"]);
        let mut viewer = Process::start(pulse.attach(&mut command).env("DISPLAY", &viewer_display.name));
        viewer.wait_for_output("crack the secret offline");
        assert!(
            viewer_display
                .title()
                .starts_with(&format!("Farhand: {address} (autocontrol")),
            "{}",
            viewer_display.title()
        );

        for colour in [0x20_60c0, 0xc0_4020 + 40 * round] {
            host_display.paint((220, 180, 200, 120), |_, _| colour);
            eventually(|| is_close_to(viewer_display.capture().at(400, 280), colour), true);
        }

        clicks.clear();
        viewer_display.xdotool_line("mousemove 250 200 click 3 click 4");
        eventually(
            || host_display.collect_clicks(&mut clicks),
            [(3, 250, 200), (4, 250, 200)],
        );

        host_display.xdotool(&["mousemove", "300", "240"]);
        eventually(
            || [(300, 248), (303, 248)].map(|(x, y)| viewer_display.capture().at(x, y)),
            [0, 0xff_ffff],
        );

        viewer_display.xdotool(&["mousemove", "150", "240", "type", "gone"]);
        viewer_display.xdotool(&["key", "ctrl+u", "type", "aB!C, 1x"]);
        viewer_display.xdotool(&["key", "BackSpace", "Return"]);
        eventually(|| terminal.typed(), "aB!C, 1\n".repeat(round as usize + 1));

        autocontrol.eval(format!("h.broadcast_clipboard_text('語 from {transport}')"));
        eventually(|| viewer_display.pasted(), format!("語 from {transport}"));

        let _text = viewer_display.copy("UTF8_STRING", format!("語 to {transport}"));
        eventually(|| host_display.pasted(), format!("語 to {transport}"));

        // AutoControl's host waits for the `xclip` that it has started, which exits at the next copy.
        drop(host_display.copy("UTF8_STRING", "next"));

        let [sent, copied] = ["a.png", "b.png"].map(|name| fs::read(autocontrol.user.path(name)).unwrap());
        autocontrol.eval("h.broadcast_clipboard_image(Path('a.png').read_bytes())");
        eventually(|| viewer_display.paste("image/png") == sent, true);

        let _image = viewer_display.copy("image/png", &copied);
        eventually(|| host_display.paste("image/png") == copied, true);

        drop(host_display.copy("UTF8_STRING", "next"));

        eventually(|| pulse.record_pitches_for("speakers", 0.06), [1000, 1000]);

        user.write("files/AutoControl/taken", "old");
        for path in ["taken", "../../climbs", user.path("absolute").to_str().unwrap()] {
            autocontrol.eval(format!("h.send_file_to_viewers('source', '{path}')"));
        }

        let all = ["absolute", "climbs", "taken", "taken (2)"].map(|name| format!("AutoControl/{name}"));
        eventually(|| files_in(&user.path("files")), all);
        assert!(fs::read(user.path("files/AutoControl/taken (2)")).unwrap() == content);

        viewer_display.xdotool(&["keydown", "ctrl"]);
        eventually(|| host_display.pressed_count(), 1);

        viewer.signal(rustix::process::Signal::TERM);
        viewer.finish().succeeded();
        eventually(|| host_display.pressed_count(), 0);

        viewer_display.xdotool(&["keyup", "ctrl"]);
        assert!(!user.path("known-hosts.json").exists());

        autocontrol.eval("h.stop()");
    }
}

#[test]
fn viewer_commands_work_with_autocontrols_host_or_explain_why_they_cannot() {
    let host_display = Display::start(321, 243);
    let autocontrol = AutoControl::start(&host_display);
    let user = User::new();
    host_display.paint((0, 0, 321, 243), |x, _| if x < 160 { 0x20_60c0 } else { 0xc0_4020 });
    autocontrol.eval("make_certificate('own'); make_certificate('other')");
    user.write("tree/deep/語", random_bytes(700_000, 3));
    user.write("tree/empty", "");

    for (transport, scheme) in [("tcp", ""), ("ws", "+ws"), ("wss", "+wss"), ("tls", "+tls")] {
        let target = format!("autocontrol{scheme}://{}", autocontrol.start_host(transport, ", 'own'"));
        let finished = user.screenshot_with_secret(&target, TOKEN).succeeded();
        assert!(finished.stderr.contains("protocol is weak"), "{finished:?}");

        let shot = Image::from_png(&user.path("shot.png"));
        assert_eq!(shot.pixels.len(), 321 * 243);
        assert!(is_close_to(shot.at(9, 9), 0x20_60c0));
        assert!(is_close_to(shot.at(320, 242), 0xc0_4020));

        autocontrol.user.write(&format!("{transport}/tree/empty"), "old");

        let sent = user
            .run("viewer", &["send", &target, "tree", "--to", transport])
            .succeeded();
        let [deep, _empty, _old] = files_in(&autocontrol.user.path(transport)).try_into().unwrap();
        assert!(sent.stderr.contains(&format!(
            "{transport}/{} on the host",
            deep.strip_suffix("/tree/deep/語").unwrap()
        )));
        assert!(fs::read(autocontrol.user.path(transport).join(deep)).unwrap() == random_bytes(700_000, 3));
        assert_eq!(autocontrol.user.read(&format!("{transport}/tree/empty")), "old");

        autocontrol.eval("h.stop()");
    }

    // The last host used TLS, so its certificate is pinned.
    let port = autocontrol.eval("h.port");
    let target = format!("autocontrol://127.0.0.1:{port}");
    let same_port = format!(", 'other', port={port}");
    user.screenshot_with_secret(&target, TOKEN).failed(4, &["cannot reach"]);
    autocontrol.start_host("tls", &same_port);
    user.screenshot_with_secret(&target, TOKEN)
        .failed(3, &["not the one that was pinned"]);
    autocontrol.eval("h.stop()");
    autocontrol.start_host("tcp", &same_port);
    user.screenshot_with_secret(&target, TOKEN)
        .failed(4, &["with TLS", "forget"]);
    user.run("viewer", &["forget", &target]).succeeded();

    assert_fails(user.screenshot_with_secret(&target, "a guess"), 3, "secret is wrong");

    let mut command = user.command("viewer", &["monitors", &target]);
    let listed = Process::run(
        command
            .env("FARHAND_TOKEN", "another")
            .env("FARHAND_AUTOCONTROL_TOKEN", TOKEN),
    );

    assert_eq!(listed.succeeded().stdout, "1  screen  321x243+0+0  primary\n");

    user.run("viewer", &["send", &target, "tree", "--to", "tcp", "--overwrite"])
        .succeeded();
    assert_eq!(autocontrol.user.read("tcp/tree/empty"), "");
    assert_fails(
        user.run("viewer", &["get", &target, "a", "."]),
        1,
        "cannot list or fetch",
    );
    assert_fails(user.run("viewer", &["sync", &target, "tree"]), 1, "cannot compare");
    assert_fails(
        user.run_plan(&target, json!([["AC_screen_size"]]), &[]),
        2,
        "AutoControl's protocol has no",
    );

    user.screenshot_with_secret(&format!("127.0.0.1:{port}"), TOKEN)
        .failed(4, &["did not answer as a Farhand host"]);
    autocontrol.eval("h.stop()");

    let address = autocontrol.start_host("tcp", ", frame_provider=lambda: b'no picture'");
    assert_fails(
        user.screenshot_with_secret(&format!("autocontrol://{address}"), TOKEN),
        1,
        "picture cannot be read",
    );
}
