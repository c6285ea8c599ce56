//! Our viewer, at AutoControl's host.

use std::fs;

use super::*;

impl Package {
    /// Makes `h` a host, and returns its address.
    fn host(&self, layers: &str, options: &str) -> String {
        format!(
            "127.0.0.1:{}",
            self.ask(format!("h = start_host('{layers}', '{TOKEN}'{options}); h.port"))
        )
    }
}

/// Checks for this exit status, and for `phrase` in the last line, which may follow the warning.
#[track_caller]
fn assert_fails(finished: Finished, status: i32, phrase: &str) {
    let says = finished.stderr.lines().last().is_some_and(|line| line.contains(phrase));
    assert!(finished.status == Some(status) && says, "{phrase} in {finished:?}");
}

#[test]
fn our_window_has_every_feature_on_every_transport() {
    let near = Display::start(640, 480);
    let far = Display::start(640, 480);
    let pulse = Pulse::start();
    let package = Package::start(&far);
    let terminal = far.terminal();
    let content = noise(600_000, 2);
    let _pad = far.window(220, 180, 200, 120);
    let mut clicks = Vec::new();
    package.user.write("source", &content);
    package.ask("make_certificate('own'); make_png('a.png', 'red'); make_png('b.png', 'blue')");
    for (round, layers) in (0..).zip(LAYERS) {
        let address = package.host(layers, ", 'own'");
        let user = User::new();
        let mut command = user.command("viewer", &[&format!("autocontrol://{address}"), "--fullscreen"]);
        let mut viewer = Process::start(pulse.serve(&mut command).env("DISPLAY", &near.name));
        viewer.wait_for_output("crack the secret offline");
        assert!(
            near.title().starts_with(&format!("Farhand: {address} (autocontrol")),
            "{}",
            near.title()
        );

        for colour in [0x20_60c0, 0xc0_4020 + 40 * round] {
            far.paint((220, 180, 200, 120), |_, _| colour);
            eventually(|| is_near(near.capture().at(400, 280), colour), true);
        }

        clicks.clear();
        near.xdotool(&["mousemove", "250", "200", "click", "3", "click", "4"]);
        eventually(|| far.collect_clicks(&mut clicks), [(3, 250, 200), (4, 250, 200)]);
        far.xdotool(&["mousemove", "300", "240"]);
        eventually(
            || [(300, 248), (303, 248)].map(|(x, y)| near.capture().at(x, y)),
            [0, 0xff_ffff],
        );

        near.xdotool(&["mousemove", "150", "240", "type", "gone"]);
        near.xdotool(&["key", "ctrl+u", "type", "aB!C, 1x"]);
        near.xdotool(&["key", "BackSpace", "Return"]);
        eventually(|| terminal.typed(), "aB!C, 1\n".repeat(round as usize + 1));

        package.ask(format!("h.broadcast_clipboard_text('語 from {layers}')"));
        eventually(|| near.pasted(), format!("語 from {layers}"));

        let _text = near.copy("UTF8_STRING", format!("語 to {layers}"));
        eventually(|| far.pasted(), format!("語 to {layers}"));

        // Its host waits for the `xclip` that it has started, which ends with the next copy.
        drop(far.copy("UTF8_STRING", "next"));

        let [sent, copied] = ["a.png", "b.png"].map(|name| fs::read(package.user.path(name)).unwrap());
        package.ask("h.broadcast_clipboard_image(Path('a.png').read_bytes())");
        eventually(|| near.paste("image/png") == sent, true);

        let _image = near.copy("image/png", &copied);
        eventually(|| far.paste("image/png") == copied, true);
        drop(far.copy("UTF8_STRING", "next"));

        eventually(|| pulse.hear_for("speakers", 0.06), [1000, 1000]);

        user.write("files/AutoControl/taken", "old");
        for path in ["taken", "../../climbs", user.path("absolute").to_str().unwrap()] {
            package.ask(format!("h.send_file_to_viewers('source', '{path}')"));
        }

        let all = ["absolute", "climbs", "taken", "taken (2)"].map(|name| format!("AutoControl/{name}"));
        eventually(|| files_in(&user.path("files")), all);
        assert!(fs::read(user.path("files/AutoControl/taken (2)")).unwrap() == content);

        near.xdotool(&["keydown", "ctrl"]);
        eventually(|| far.held(), 1);
        viewer.signal(rustix::process::Signal::TERM);
        viewer.finish().succeeded();
        eventually(|| far.held(), 0);
        near.xdotool(&["keyup", "ctrl"]);
        assert!(!user.path("known-hosts.json").exists());
        package.ask("h.stop()");
    }
}

#[test]
fn our_commands_do_what_its_host_can_and_say_what_it_cannot() {
    let far = Display::start(321, 243);
    let package = Package::start(&far);
    let user = User::new();
    far.paint((0, 0, 321, 243), |x, _| if x < 160 { 0x20_60c0 } else { 0xc0_4020 });
    package.ask("make_certificate('own'); make_certificate('other')");
    user.write("tree/deep/語", noise(700_000, 3));
    user.write("tree/empty", "");
    for (layers, scheme) in [("tcp", ""), ("ws", "+ws"), ("wss", "+wss"), ("tls", "+tls")] {
        let target = format!("autocontrol{scheme}://{}", package.host(layers, ", 'own'"));
        assert!(
            user.try_secret(&target, TOKEN)
                .succeeded()
                .stderr
                .contains("protocol is weak")
        );

        let shot = Image::from_png(&user.path("shot.png"));
        assert!(
            shot.pixels.len() == 321 * 243
                && is_near(shot.at(9, 9), 0x20_60c0)
                && is_near(shot.at(320, 242), 0xc0_4020)
        );

        package.user.write(&format!("{layers}/tree/empty"), "old");

        let sent = user
            .run("viewer", &["send", &target, "tree", "--to", layers])
            .succeeded();
        let [deep, _empty, _old] = files_in(&package.user.path(layers)).try_into().unwrap();
        assert!(sent.stderr.contains(&format!(
            "{layers}/{} on the host",
            deep.strip_suffix("/tree/deep/語").unwrap()
        )));

        assert!(fs::read(package.user.path(layers).join(deep)).unwrap() == noise(700_000, 3));
        assert_eq!(package.user.read(&format!("{layers}/tree/empty")), "old");
        package.ask("h.stop()");
    }

    // The last had TLS, and its certificate is pinned.
    let port = package.ask("h.port");
    let target = format!("autocontrol://127.0.0.1:{port}");
    let again = format!(", 'other', port={port}");
    user.try_secret(&target, TOKEN).failed(4, &["cannot reach"]);
    package.host("tls", &again);
    user.try_secret(&target, TOKEN)
        .failed(3, &["not the one that was pinned"]);
    package.ask("h.stop()");
    package.host("tcp", &again);
    user.try_secret(&target, TOKEN).failed(4, &["with TLS", "forget"]);
    user.run("viewer", &["forget", &target]).succeeded();

    assert_fails(user.try_secret(&target, "a guess"), 3, "secret is wrong");

    let mut command = user.command("viewer", &["monitors", &target]);
    let listed = Process::start(
        command
            .env("FARHAND_TOKEN", "another")
            .env("FARHAND_AUTOCONTROL_TOKEN", TOKEN),
    )
    .finish();

    assert_eq!(listed.succeeded().stdout, "1  screen  321x243+0+0  primary\n");
    user.run("viewer", &["send", &target, "tree", "--to", "tcp", "--overwrite"])
        .succeeded();
    assert_eq!(package.user.read("tcp/tree/empty"), "");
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

    user.try_secret(&format!("127.0.0.1:{port}"), TOKEN)
        .failed(4, &["did not answer as a Farhand host"]);
    package.ask("h.stop()");

    let address = package.host("tcp", ", frame_provider=lambda: b'no picture'");
    assert_fails(
        user.try_secret(&format!("autocontrol://{address}"), TOKEN),
        1,
        "picture cannot be read",
    );
}
