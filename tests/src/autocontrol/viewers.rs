//! AutoControl's viewer, at our host.

use std::fs;

use super::*;

impl Package {
    #[track_caller]
    fn hear(&self, phrase: &str) {
        self.wait_until(format!("any({phrase:?} in line for line in w.chat)"));
    }
}

#[test]
fn its_viewer_has_every_feature_on_every_transport() {
    let display = Display::start(640, 480);
    let pulse = Pulse::start();
    let (host, port) = serve(User::new(), |command| {
        pulse.serve(command).env("DISPLAY", &display.name)
    });
    let package = Package::start(&display);
    let terminal = display.terminal();
    let _tone = pulse.play("speakers", [700, 700]);
    let _pad = display.window(400, 300, 200, 150);
    let mut clicks = Vec::new();
    let content = noise(600_000, 1);
    package.user.write("source", &content);
    host.process.wait_for_output("crack the secret offline");
    host.process.wait_for_output("exposes this host's own token");
    for (round, layers) in (0..).zip(LAYERS) {
        let expected = format!(", expected_host_id='{}'", host.order(&["id"]).trim());
        assert_eq!(package.watch(layers, &port, TOKEN, &expected), Value::Null);
        for colour in [0x20_60c0, 0xc0_4020 + 40 * round] {
            display.paint((400, 300, 200, 150), |_, _| colour);
            wait_for("the frame", || {
                let [r, g, b] = serde_json::from_value(package.ask("w.colour(500, 380)")).ok()?;
                is_near(u32::from_be_bytes([0, r, g, b]), colour).then_some(())
            });
        }

        let scheme = if layers == "tcp" {
            String::new()
        } else {
            format!("+{layers}")
        };
        assert!(
            host.order(&["viewers", "list"])
                .contains(&format!("AutoControl  (autocontrol{scheme}, "))
        );

        display.xdotool(&["mousemove", "7", &(10 + round).to_string()]);
        eventually(|| package.ask("w.cursor"), json!([7, 10 + round]));
        clicks.clear();
        package
            .ask("w.act('mouse_click', button='mouse_right', x=450, y=350); w.act('mouse_move_relative', dx=5, dy=-5)");
        package.ask("w.act('mouse_press'); w.act('mouse_release'); w.act('mouse_scroll', amount=1)");
        eventually(
            || display.collect_clicks(&mut clicks),
            [(3, 450, 350), (1, 455, 345), (4, 455, 345)],
        );

        package.ask(
            "w.act('mouse_move', x=50, y=50); w.keys('+shift', '+a', '-a', '-shift', '+x', '-x', '+back', '-back')",
        );

        package.ask("w.act('type', text='é, B!'); w.keys('+return', '-return')");
        eventually(|| terminal.typed(), "Aé, B!\n".repeat(round as usize + 1));

        package.ask(format!("w.it.send_clipboard_text('語 to {layers}')"));
        eventually(|| display.pasted(), format!("語 to {layers}"));

        let _text = display.copy("UTF8_STRING", format!("語 from {layers}"));
        eventually(|| package.ask("w.copied"), json!(format!("語 from {layers}")));
        package.ask("make_png('a.png', 'red'); make_png('b.png', 'blue'); w.it.send_clipboard_image(Path('a.png').read_bytes())");

        let [sent, copied] = ["a.png", "b.png"].map(|name| fs::read(package.user.path(name)).unwrap());
        eventually(|| display.paste("image/png") == sent, true);

        let _image = display.copy("image/png", copied);
        package.wait_until("w.copied == Path('b.png').read_bytes().hex()");

        eventually(|| package.ask("[w.level(700), w.level(1000)]"), json!([5, 0]));

        package.ask(format!("w.it.send_file('source', '~/{layers}/語')"));
        package.hear(&format!("Saved as {layers}/語"));
        assert!(fs::read(host.file(layers).join("語")).unwrap() == content);
        package.ask(format!("w.it.send_chat('/get {layers}')"));
        package.hear(&format!("Sent {layers}, into"));

        let downloads = package.user.path("Downloads/AutoControl");
        let got = files_in(&downloads)
            .into_iter()
            .find(|path| path.ends_with(&format!("/{layers}/語")))
            .unwrap();
        assert!(fs::read(downloads.join(got)).unwrap() == content);

        package.ask(format!("w.it.send_chat('hello by {layers}'); w.keys('+control')"));
        host.process.wait_for_output(&format!("): hello by {layers}"));
        eventually(|| display.held(), 1);
        package.ask("w.it.disconnect()");
        eventually(
            || (display.held(), host.order(&["viewers", "list"]).contains("AutoControl")),
            (0, false),
        );
    }

    assert!(!host.process.stderr().contains("語 to"));
}

#[test]
fn its_viewer_is_held_to_our_secret_permissions_and_files_root() {
    let display = Display::start(320, 240);
    let own = "a secret for that protocol";
    let (host, port) = serve(User::new(), |command| {
        command
            .env("DISPLAY", &display.name)
            .env("FARHAND_AUTOCONTROL_TOKEN", own)
    });
    let package = Package::start(&display);
    assert_eq!(package.watch("ws", &port, TOKEN, ""), "bad token");
    User::new()
        .try_secret(&host.target("tls"), own)
        .failed(3, &["the secret is wrong"]);

    assert!(!host.process.stderr().contains("exposes"));

    let upgrade = "GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n\
        Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nOrigin: http://page.example\r\n\r\n";
    wait_for("the refusal of a web page", || {
        let answer = package.ask(format!(
            "s = socket.create_connection(('127.0.0.1', {port})); s.sendall(b{upgrade:?}); s.recv(99)"
        ));
        answer.as_str()?.contains("403").then_some(())
    });

    assert_eq!(package.watch("ws", &port, own, ""), Value::Null);

    let outside = tempfile::tempdir().unwrap();
    host.owner.write("files/taken", "old");
    std::os::unix::fs::symlink(outside.path(), host.file("link")).unwrap();
    package.user.write("source", "new");
    for path in [
        "taken",
        "../climbs",
        &format!("{}/absolute", outside.path().display()),
        "link/through",
    ] {
        package.ask(format!("w.it.send_file('source', '{path}')"));
    }

    package.ask("w.send_short_file('short'); w.it.send_chat('/get ../host-key.json')");
    for phrase in [
        "Saved as taken (2)",
        "Saved as climbs",
        "Saved as absolute",
        "through was not",
        "short was not",
        "outside the files root",
    ] {
        package.hear(phrase);
    }

    assert_eq!(files_in(&host.file("")), ["absolute", "climbs", "taken", "taken (2)"]);
    assert_eq!(
        (
            host.owner.read("files/taken"),
            files_in(&package.user.path("Downloads"))
        ),
        ("old".into(), vec![])
    );

    package.ask("w.act('mouse_move', x=9, y=9)");
    eventually(|| display.pointer(), (9, 9));

    let number = host.order(&["viewers", "list"]).split(' ').next().unwrap().to_owned();
    host.order(&["viewers", "allow", &number, "view"]);
    package.hear("now allows: view");
    package.ask("w.act('mouse_move', x=99, y=99)");
    package.wait_until("w.it.input_backlog()['pending'] == 0");
    package.ask("w.it.send_clipboard_text('no'); w.it.send_file('source', 'no')");
    package.hear("`clipboard` permission is missing");
    package.hear("`files` permission is missing");
    assert_eq!(
        (display.pointer(), display.pasted(), host.file("no").exists()),
        ((9, 9), String::new(), false)
    );

    host.order(&["viewers", "allow", &number, "view,clipboard"]);
    package.hear("now allows: view, clipboard");
    package.ask("w.it.send_clipboard_text('yes')");
    eventually(|| display.pasted(), "yes");
    host.order(&["viewers", "disconnect", &number]);
    package.hear("has ended this session");
    package.wait_until("not w.it.connected");

    assert_eq!(package.watch("tcp", &port, own, ""), Value::Null);
    package.wait_until("bool(w.frame)");
    package.ask("w.it.send_file('source', 'parting'); w.it._sock.sendall(b'AC\\x10\\xff\\xff\\xff\\xff')");
    package.hear("beyond the limit of 16 MiB");
    assert_eq!(host.owner.read("files/parting"), "new");

    let is_slowed = |_| {
        package
            .watch("ws", &port, "a guess", "")
            .as_str()
            .unwrap()
            .contains("too many wrong secrets")
    };

    assert!((0..12).any(is_slowed));
}

#[test]
fn the_hosts_other_conditions_hold_for_its_viewer_too() {
    let display = Display::start(320, 240);
    let package = Package::start(&display);
    let user = User::new();
    let start = |flags: &[&str]| serve(User::new(), |command| command.env("DISPLAY", &display.name).args(flags));
    let mut command = user.command(
        "host",
        &["serve", "--listen", "127.0.0.1:0", "--autocontrol", "127.0.0.1:0"],
    );
    let failed = Process::start(command.env("DISPLAY", &display.name).env_remove("FARHAND_TOKEN")).finish();
    assert!(
        failed.status == Some(2) && failed.stderr.contains("set FARHAND_AUTOCONTROL_TOKEN"),
        "{failed:?}"
    );

    let (host, port) = start(&["--allow-from", "192.0.2.0/24"]);
    assert!(package.watch("ws", &port, TOKEN, "").is_string());
    host.process.wait_for_output("does not admit this address");

    let (_host, port) = serve(User::new(), |command| command.args(["--ask", "--virtual", "64x64"]));
    assert!(
        package
            .watch("ws", &port, TOKEN, "")
            .as_str()
            .unwrap()
            .contains("nobody at the host")
    );

    package.ask("make_certificate('own')");

    let [chain, key] = ["own.pem", "own.key"].map(|name| package.user.path(name).display().to_string());
    let (host, port) = start(&["--autocontrol-cert", &chain, "--autocontrol-key", &key]);
    assert!(package.watch("ws", &port, TOKEN, "").is_string());
    assert_eq!(package.watch("wss", &port, TOKEN, ", trusted='own.pem'"), Value::Null);

    let link = host.order(&["totp", "enable"]);
    let secret = link.split(['=', '&']).nth(1).unwrap();
    assert_eq!(package.watch("wss", &port, TOKEN, ""), "bad token");
    package.ask(format!(
        "from je_auto_control.utils.remote_desktop import totp; code = totp.generate_code('{secret}'); code"
    ));

    for verdict in [Value::Null, "bad token".into()] {
        assert_eq!(package.watch("wss", &port, TOKEN, ", totp_code=code"), verdict);
    }
}
