//! AutoControl's viewer, connected to Farhand's host.

use std::fs;

use super::*;

impl AutoControl {
    #[track_caller]
    fn wait_for_chat(&self, phrase: &str) {
        self.wait_until(format!("any({phrase:?} in line for line in w.chat)"));
    }
}

#[test]
fn every_feature_works_for_autocontrols_viewer_on_every_transport() {
    let display = Display::start(640, 480);
    let pulse = PulseAudio::start();
    let (host, port) = start_bridge_host(User::new(), |command| {
        pulse.attach(command).env("DISPLAY", &display.name)
    });
    let autocontrol = AutoControl::start(&display);
    let terminal = display.terminal();
    let _tone = pulse.play("speakers", [700, 700]);
    let _click_target = display.window(400, 300, 200, 150);
    let mut clicks = Vec::new();
    let content = random_bytes(600_000, 1);
    autocontrol.user.write("source", &content);
    host.process.wait_for_output("crack the secret offline");
    host.process.wait_for_output("exposes this host's own token");

    for (round, transport) in (0..).zip(AUTOCONTROL_TRANSPORTS) {
        let expected = format!(", expected_host_id='{}'", host.cli(&["id"]).trim());
        assert_eq!(
            autocontrol.connect_viewer(transport, &port, TOKEN, &expected),
            Value::Null
        );

        for colour in [0x20_60c0, 0xc0_4020 + 40 * round] {
            display.paint((400, 300, 200, 150), |_, _| colour);
            wait_until("the frame", || {
                let shown = serde_json::from_value(autocontrol.eval("w.colour(500, 380)"));
                shown.is_ok_and(|[r, g, b]: [u8; 3]| is_close_to(u32::from_be_bytes([0, r, g, b]), colour))
            });
        }

        let scheme = if transport == "tcp" {
            String::new()
        } else {
            format!("+{transport}")
        };
        assert!(
            host.cli(&["viewers", "list"])
                .contains(&format!("AutoControl  (autocontrol{scheme}, "))
        );

        display.xdotool(&["mousemove", "7", &(10 + round).to_string()]);
        eventually(|| autocontrol.eval("w.cursor"), json!([7, 10 + round]));

        clicks.clear();
        autocontrol.eval(
            "w.act('mouse_click', button='mouse_right', x=450, y=350); w.act('mouse_move_relative', dx=5, dy=-5)",
        );
        autocontrol.eval("w.act('mouse_press'); w.act('mouse_release'); w.act('mouse_scroll', amount=1)");
        eventually(
            || display.collect_clicks(&mut clicks),
            [(3, 450, 350), (1, 455, 345), (4, 455, 345)],
        );

        autocontrol.eval(
            "w.act('mouse_move', x=50, y=50); w.keys('+shift', '+a', '-a', '-shift', '+x', '-x', '+back', '-back')",
        );

        autocontrol.eval("w.act('type', text='é, B!'); w.keys('+return', '-return')");
        eventually(|| terminal.typed(), "Aé, B!\n".repeat(round as usize + 1));

        let _copies = check_clipboard(&autocontrol, &display, transport);

        eventually(|| autocontrol.eval("[w.level(700), w.level(1000)]"), json!([5, 0]));

        check_files(&autocontrol, &host, transport, &content);

        autocontrol.eval(format!("w.it.send_chat('hello by {transport}'); w.keys('+control')"));
        host.process.wait_for_output(&format!("): hello by {transport}"));
        eventually(|| display.pressed_count(), 1);

        autocontrol.eval("w.it.disconnect()");
        let keys_and_listing = || {
            (
                display.pressed_count(),
                host.cli(&["viewers", "list"]).contains("AutoControl"),
            )
        };
        eventually(keys_and_listing, (0, false));
    }

    assert!(!host.process.stderr().contains("語 to"));
}

/// Copies a text and an image in each direction. Returns the programs that have copied on the host.
fn check_clipboard(autocontrol: &AutoControl, display: &Display, transport: &str) -> [Process; 2] {
    autocontrol.eval(format!("w.it.send_clipboard_text('語 to {transport}')"));
    eventually(|| display.pasted(), format!("語 to {transport}"));

    let text_owner = display.copy("UTF8_STRING", format!("語 from {transport}"));
    eventually(|| autocontrol.eval("w.copied"), json!(format!("語 from {transport}")));

    autocontrol.eval(
        "make_png('a.png', 'red'); make_png('b.png', 'blue'); w.it.send_clipboard_image(Path('a.png').read_bytes())",
    );
    let [sent, copied] = ["a.png", "b.png"].map(|name| fs::read(autocontrol.user.path(name)).unwrap());
    eventually(|| display.paste("image/png") == sent, true);

    let image_owner = display.copy("image/png", copied);
    autocontrol.wait_until("w.copied == Path('b.png').read_bytes().hex()");

    [image_owner, text_owner]
}

/// Sends the file `source`, which holds `content`, to the host, and fetches it back.
fn check_files(autocontrol: &AutoControl, host: &Host, transport: &str, content: &[u8]) {
    autocontrol.eval(format!("w.it.send_file('source', '~/{transport}/語')"));
    autocontrol.wait_for_chat(&format!("Saved as {transport}/語"));
    assert!(fs::read(host.file(transport).join("語")).unwrap() == content);

    autocontrol.eval(format!("w.it.send_chat('/get {transport}')"));
    autocontrol.wait_for_chat(&format!("Sent {transport}, into"));

    let downloads = autocontrol.user.path("Downloads/AutoControl");
    let suffix = format!("/{transport}/語");
    let fetched = files_in(&downloads)
        .into_iter()
        .find(|path| path.ends_with(&suffix))
        .unwrap();
    assert!(fs::read(downloads.join(fetched)).unwrap() == content);
}

#[test]
fn autocontrols_viewer_is_subject_to_the_secret_permissions_and_files_root() {
    let display = Display::start(320, 240);
    let autocontrol_token = "a secret for that protocol";
    let (host, port) = start_bridge_host(User::new(), |command| {
        command
            .env("DISPLAY", &display.name)
            .env("FARHAND_AUTOCONTROL_TOKEN", autocontrol_token)
    });
    let autocontrol = AutoControl::start(&display);
    assert_eq!(autocontrol.connect_viewer("ws", &port, TOKEN, ""), "bad token");

    User::new()
        .screenshot_with_secret(&host.target("tls"), autocontrol_token)
        .failed(3, &["the secret is wrong"]);

    assert!(!host.process.stderr().contains("exposes"));

    let upgrade = "GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n\
        Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nOrigin: http://page.example\r\n\r\n";
    wait_until("the refusal of a web page", || {
        let answer = autocontrol.eval(format!(
            "s = socket.create_connection(('127.0.0.1', {port})); s.sendall(b{upgrade:?}); s.recv(99)"
        ));
        answer.as_str().is_some_and(|text| text.contains("403"))
    });

    assert_eq!(
        autocontrol.connect_viewer("ws", &port, autocontrol_token, ""),
        Value::Null
    );

    let _outside = check_files_root(&autocontrol, &host);

    autocontrol.eval("w.act('mouse_move', x=9, y=9)");
    eventually(|| display.pointer(), (9, 9));

    let number = host.cli(&["viewers", "list"]).split(' ').next().unwrap().to_owned();
    host.cli(&["viewers", "allow", &number, "view"]);
    autocontrol.wait_for_chat("now allows: view");
    autocontrol.eval("w.act('mouse_move', x=99, y=99)");
    autocontrol.wait_until("w.it.input_backlog()['pending'] == 0");
    autocontrol.eval("w.it.send_clipboard_text('no'); w.it.send_file('source', 'no')");
    autocontrol.wait_for_chat("`clipboard` permission is missing");
    autocontrol.wait_for_chat("`files` permission is missing");
    assert_eq!(display.pointer(), (9, 9));
    assert_eq!(display.pasted(), "");
    assert!(!host.file("no").exists());

    host.cli(&["viewers", "allow", &number, "view,clipboard"]);
    autocontrol.wait_for_chat("now allows: view, clipboard");
    autocontrol.eval("w.it.send_clipboard_text('yes')");
    eventually(|| display.pasted(), "yes");

    host.cli(&["viewers", "disconnect", &number]);
    autocontrol.wait_for_chat("has ended this session");
    autocontrol.wait_until("not w.it.connected");

    assert_eq!(
        autocontrol.connect_viewer("tcp", &port, autocontrol_token, ""),
        Value::Null
    );

    autocontrol.wait_until("bool(w.frame)");
    autocontrol.eval("w.it.send_file('source', 'parting'); w.it._sock.sendall(b'AC\\x10\\xff\\xff\\xff\\xff')");
    autocontrol.wait_for_chat("beyond the limit of 16 MiB");
    assert_eq!(host.owner.read("files/parting"), "new");

    let is_rate_limited = |_| {
        autocontrol
            .connect_viewer("ws", &port, "a guess", "")
            .as_str()
            .unwrap()
            .contains("too many wrong secrets")
    };

    assert!((0..12).any(is_rate_limited));
}

/// Sends files to paths that are taken or lead out of the files root. Returns the folder that a link there points to.
fn check_files_root(autocontrol: &AutoControl, host: &Host) -> tempfile::TempDir {
    let outside = tempfile::tempdir().unwrap();
    host.owner.write("files/taken", "old");
    std::os::unix::fs::symlink(outside.path(), host.file("link")).unwrap();
    autocontrol.user.write("source", "new");

    let absolute = format!("{}/absolute", outside.path().display());
    for path in ["taken", "../climbs", &absolute, "link/through"] {
        autocontrol.eval(format!("w.it.send_file('source', '{path}')"));
    }
    autocontrol.eval("w.send_short_file('short'); w.it.send_chat('/get ../host-key.json')");

    for phrase in [
        "Saved as taken (2)",
        "Saved as climbs",
        "Saved as absolute",
        "through was not",
        "short was not",
        "outside the files root",
    ] {
        autocontrol.wait_for_chat(phrase);
    }
    assert_eq!(files_in(&host.file("")), ["absolute", "climbs", "taken", "taken (2)"]);
    assert_eq!(host.owner.read("files/taken"), "old");
    assert_eq!(files_in(&autocontrol.user.path("Downloads")), [""; 0]);
    outside
}

#[test]
fn autocontrols_viewer_is_subject_to_address_lists_consent_tls_and_totp() {
    let display = Display::start(320, 240);
    let autocontrol = AutoControl::start(&display);
    let user = User::new();
    let start =
        |flags: &[&str]| start_bridge_host(User::new(), |command| command.env("DISPLAY", &display.name).args(flags));
    let mut command = user.command(
        "host",
        &["serve", "--listen", "127.0.0.1:0", "--autocontrol", "127.0.0.1:0"],
    );
    let failed = Process::run(command.env("DISPLAY", &display.name).env_remove("FARHAND_TOKEN"));
    assert_eq!(failed.status, Some(2), "{failed:?}");
    assert!(failed.stderr.contains("set FARHAND_AUTOCONTROL_TOKEN"), "{failed:?}");

    let (host, port) = start(&["--allow-from", "192.0.2.0/24"]);
    assert!(autocontrol.connect_viewer("ws", &port, TOKEN, "").is_string());

    host.process.wait_for_output("does not admit this address");

    let (_host, port) = start_bridge_host(User::new(), |command| command.args(["--ask", "--virtual", "64x64"]));
    assert!(
        autocontrol
            .connect_viewer("ws", &port, TOKEN, "")
            .as_str()
            .unwrap()
            .contains("nobody at the host")
    );

    autocontrol.eval("make_certificate('own')");

    let [chain, key] = ["own.pem", "own.key"].map(|name| autocontrol.user.path(name).display().to_string());
    let (host, port) = start(&["--autocontrol-cert", &chain, "--autocontrol-key", &key]);
    assert!(autocontrol.connect_viewer("ws", &port, TOKEN, "").is_string());
    assert_eq!(
        autocontrol.connect_viewer("wss", &port, TOKEN, ", trusted='own.pem'"),
        Value::Null
    );

    let link = host.cli(&["totp", "enable"]);
    let secret = link.split(['=', '&']).nth(1).unwrap();
    assert_eq!(autocontrol.connect_viewer("wss", &port, TOKEN, ""), "bad token");

    autocontrol.eval(format!(
        "from je_auto_control.utils.remote_desktop import totp; code = totp.generate_code('{secret}'); code"
    ));

    for verdict in [Value::Null, "bad token".into()] {
        assert_eq!(
            autocontrol.connect_viewer("wss", &port, TOKEN, ", totp_code=code"),
            verdict
        );
    }
}
