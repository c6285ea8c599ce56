//! `config export` and `import`.

use std::os::unix::fs::PermissionsExt;

use super::*;

fn settings(user: &User) -> BTreeMap<String, Vec<u8>> {
    files(user)
        .into_iter()
        .filter(|(name, _)| !name.starts_with("audit") && name != ".lock")
        .collect()
}

#[test]
fn secrets_travel_only_when_asked_for_and_an_identity_is_not_replaced_unasked() {
    let from = formats::first_home();
    let to = User::new();
    let fresh = User::new();
    from.write(
        "config.toml",
        "# was = \"older-token\"\ntoken = \"their-token\"\nallow = \"view\"\n",
    );

    let secrets = [
        "their-token",
        "older-token",
        "hunter2",
        "GEYDMNBQ",
        "d5d8ad71",
        "1799ef7e",
        "Ada",
    ];

    let plain = from.run("host", &["config", "export"]).succeeded();
    assert_eq!(secrets.map(|secret| plain.stdout.contains(secret)), [false; 7]);
    assert!(plain.stderr.contains("The job report is left out"), "{plain:?}");
    from.write("all.json", "an earlier export");
    say(&from, &["config", "export", "all.json", "--with-secrets"]);

    let all = from.read("all.json");
    assert_eq!(
        (secrets.map(|it| all.contains(it)), from.read("all.json.bak").as_str()),
        ([true; 7], "an earlier export")
    );

    assert_eq!(
        from.path("all.json").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );

    // As PowerShell saves what it is piped.
    let utf16 = format!("\u{feff}{}", plain.stdout.replace('\n', "\r\n"));
    to.write(
        "plain.json",
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );

    to.write("config.toml", "token = \"our-token\"");

    let own_id = say(&to, &["id"]);
    let said = say(&to, &["config", "import", "plain.json"]);
    let backup = said.split("kept as ").nth(1).unwrap().lines().next().unwrap();
    assert_eq!(to.read(backup), "token = \"our-token\"");
    assert_eq!(to.read("config.toml"), "token = \"our-token\"\nallow = \"view\"\n");
    assert_eq!(say(&to, &["devices", "list"]), say(&from, &["devices", "list"]));

    let import = |user: &User, flags: &[&str]| {
        let mut command = user.command("host", &["config", "import", "-"]);
        Process::with_input(command.args(flags), &all)
            .finish()
            .succeeded()
            .stdout
    };

    assert!(import(&to, &[]).contains("host-key.json is left out: this machine has its own"));
    assert_eq!(
        (say(&to, &["id"]), to.read("config.toml")),
        (own_id, from.read("config.toml"))
    );

    import(&to, &["--replace-identity"]);
    import(&fresh, &[]);
    assert_eq!([&to, &fresh].map(|user| say(user, &["id"])), ["346931348\n"; 2]);

    let exported = |user: &User| user.run("host", &["config", "export", "--with-secrets"]).json()["files"].take();
    assert_eq!(exported(&fresh), exported(&from));

    from.write("config.toml", "Token = \"their-token\"");
    assert_eq!(
        from.run("host", &["config", "export"])
            .failed(2, &["config.toml:1"])
            .stdout,
        ""
    );
}

#[test]
fn a_bundle_with_one_bad_file_changes_nothing() {
    let user = formats::first_home();
    let mut good = user.run("host", &["config", "export", "--with-secrets"]).json();
    good["files"]["config.toml"] = json!({"format": "text", "content": "allow = \"view\""});
    good["files"]["devices.json"]["content"]["devices"] = json!([]);

    let with = |pointer: &str, value: Value| {
        let mut bundle = good.clone();
        *bundle.pointer_mut(pointer).unwrap() = value;
        bundle.to_string()
    };
    let before = settings(&user);
    for (text, complaint) in [
        (
            with("/files/usb.json/content/rules", json!(7)),
            "nothing was imported: the bundle's usb.json is damaged",
        ),
        (
            with("/files/tags.json/content/version", json!(2)),
            "tags.json was written by a later release",
        ),
        (with("/files/totp.json/content/secret", json!("?")), "totp.json"),
        (
            with("/files/config.toml/content", json!("allow = \"all of it\"")),
            "the bundle's config.toml:1",
        ),
        (with("/manifest/version", json!(2)), "later release (format 2)"),
        ("[]".to_owned(), "no bundle"),
        (good.to_string()[..200].to_owned(), "-: "),
    ] {
        Process::with_input(&mut user.command("host", &["config", "import", "-"]), &text)
            .finish()
            .failed(2, &[complaint]);
        assert!(settings(&user) == before, "{complaint}");
    }
}
