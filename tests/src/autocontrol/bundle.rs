//! `config import`, with a bundle that AutoControl has exported.

use super::*;

#[test]
fn a_bundle_brings_the_id_the_token_and_the_address_book() {
    let display = Display::start(320, 240);
    let autocontrol = AutoControl::start(&display);
    let user = User::new();
    let statements = [
        "from je_auto_control.utils.remote_desktop import address_book, host_service, trust_list",
        "from je_auto_control.utils.config_bundle.__main__ import main",
        "book, desk = address_book.AddressBook(), dict(host_id='ws://192.0.2.7:5000/', server_url='ws://192.0.2.7:5000/')",
        "book.upsert(label='受付', **desk); book.set_tags(tags=['office'], **desk); book.toggle_favorite(**desk)",
        "book.upsert(host_id='abcd1234', server_url='https://signal.example')",
        "trust_list.TrustList().add('0' * 32)",
        "path = host_service.write_default_config()",
        "path.write_text(json.dumps(json.loads(path.read_text()) | dict(token='sesame', read_only=True)))",
        "Path('.je_auto_control/remote_host_id').write_text('314159265')",
        "main(['export', 'bundle.json'])",
    ];

    assert_eq!(autocontrol.eval(statements.join("; ")), 0);

    user.run("viewer", &["tag", "add", "office", "192.0.2.8"]).succeeded();

    let import = || {
        user.run(
            "host",
            &[
                "config",
                "import",
                autocontrol.user.path("bundle.json").to_str().unwrap(),
            ],
        )
        .succeeded()
    };

    let output = import().stdout;

    for phrase in [
        "keeps the ID 314 159 265",
        "abcd1234",
        "pair each device",
        "run farhand-signal",
    ] {
        assert!(output.contains(phrase), "{phrase} in {output}");
        assert!(!output.contains("sesame"), "{phrase} in {output}");
    }

    let stores = || ["host-key.json", "address-book.json", "tags.json", "config.toml"].map(|name| user.read(name));
    let first = stores();
    let _ = import();
    assert_eq!(stores(), first);

    let target = "autocontrol+ws://192.0.2.7:5000";
    let hosts = serde_json::from_str::<Value>(&first[1]).unwrap()["hosts"].take();
    assert_eq!(hosts[0]["target"], json!(target));
    assert_eq!(hosts[0]["name"], "受付");
    assert_eq!(hosts[0]["is_favourite"], true);

    let finished = user.run("viewer", &["tag", "list"]).succeeded();
    assert!(
        finished.stdout.contains(&format!("192.0.2.8  {target}")),
        "{finished:?}"
    );

    let (host, port) = start_bridge_host(user, |command| {
        command.env("DISPLAY", &display.name).env_remove("FARHAND_TOKEN")
    });
    assert_eq!(host.printed("Host ID:"), "314 159 265");
    assert_eq!(host.printed("Allowed:"), "view");
    assert_eq!(
        autocontrol.connect_viewer("ws", &port, "sesame", ", expected_host_id='314159265'"),
        Value::Null
    );

    User::new()
        .screenshot_with_secret(&host.target("tls"), "sesame")
        .succeeded();
}
