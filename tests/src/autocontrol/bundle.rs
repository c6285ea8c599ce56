//! `config import`, with a bundle that the package has exported.

use super::*;

#[test]
fn a_bundle_brings_the_id_the_token_and_the_address_book() {
    let display = Display::start(320, 240);
    let package = Package::start(&display);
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

    assert_eq!(package.ask(statements.join("; ")), 0);
    user.run("viewer", &["tag", "add", "office", "192.0.2.8"]).succeeded();

    let import = || {
        user.run(
            "host",
            &["config", "import", package.user.path("bundle.json").to_str().unwrap()],
        )
        .succeeded()
    };

    let said = import().stdout;
    for phrase in [
        "keeps the ID 314 159 265",
        "abcd1234",
        "pair each device",
        "run farhand-signal",
    ] {
        assert!(said.contains(phrase) && !said.contains("sesame"), "{phrase} in {said}");
    }

    let stores = || ["host-key.json", "address-book.json", "tags.json", "config.toml"].map(|name| user.read(name));
    let first = stores();
    let _ = import();
    assert_eq!(stores(), first);

    let desk = "autocontrol+ws://192.0.2.7:5000";
    let hosts = serde_json::from_str::<Value>(&first[1]).unwrap()["hosts"].take();
    assert_eq!(
        [&hosts[0]["target"], &hosts[0]["name"], &hosts[0]["is_favourite"]],
        [&json!(desk), &json!("受付"), &json!(true)]
    );

    assert!(
        user.run("viewer", &["tag", "list"])
            .succeeded()
            .stdout
            .contains(&format!("192.0.2.8  {desk}"))
    );

    let (host, port) = serve(user, |command| {
        command.env("DISPLAY", &display.name).env_remove("FARHAND_TOKEN")
    });
    assert_eq!(
        [host.said("Host ID:", 0), host.said("Allowed:", 0)],
        ["314 159 265", "view"]
    );

    assert_eq!(
        package.watch("ws", &port, "sesame", ", expected_host_id='314159265'"),
        Value::Null
    );

    User::new().try_secret(&host.target("tls"), "sesame").succeeded();
}
