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
fn secrets_are_exported_and_an_identity_is_replaced_only_on_request() {
    let from = formats::format_1_home();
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
    from.host_cli(&["config", "export", "all.json", "--with-secrets"]);

    let all = from.read("all.json");
    assert_eq!(secrets.map(|secret| all.contains(secret)), [true; 7]);
    assert_eq!(from.read("all.json.bak"), "an earlier export");
    assert_eq!(
        from.path("all.json").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );

    // PowerShell saves redirected output as UTF-16, with a byte order mark and CRLF.
    let windows_text = format!("\u{feff}{}", plain.stdout.replace('\n', "\r\n"));
    to.write("plain.json", utf16(&windows_text));

    to.write("config.toml", "token = \"our-token\"");

    let own_id = to.host_cli(&["id"]);
    let output = to.host_cli(&["config", "import", "plain.json"]);
    let backup = output.split("kept as ").nth(1).unwrap().lines().next().unwrap();
    assert_eq!(to.read(backup), "token = \"our-token\"");
    assert_eq!(to.read("config.toml"), "token = \"our-token\"\nallow = \"view\"\n");
    assert_eq!(to.host_cli(&["devices", "list"]), from.host_cli(&["devices", "list"]));

    let import = |user: &User, flags: &[&str]| {
        let mut command = user.command("host", &["config", "import", "-"]);
        Process::with_input(command.args(flags), &all)
            .finish()
            .succeeded()
            .stdout
    };

    assert!(import(&to, &[]).contains("host-key.json is left out: this machine has its own"));
    assert_eq!(to.host_cli(&["id"]), own_id);
    assert_eq!(to.read("config.toml"), from.read("config.toml"));

    import(&to, &["--replace-identity"]);
    import(&fresh, &[]);
    assert_eq!([&to, &fresh].map(|user| user.host_cli(&["id"])), ["346931348\n"; 2]);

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
    let user = formats::format_1_home();
    let mut good = user.run("host", &["config", "export", "--with-secrets"]).json();
    good["files"]["config.toml"] = json!({"format": "text", "content": "allow = \"view\""});
    good["files"]["devices.json"]["content"]["devices"] = json!([]);

    let bundle_with = |pointer: &str, value: Value| {
        let mut bundle = good.clone();
        *bundle.pointer_mut(pointer).unwrap() = value;
        bundle.to_string()
    };
    let before = settings(&user);

    for (text, phrase) in [
        (
            bundle_with("/files/usb.json/content/rules", json!(7)),
            "nothing was imported: the bundle's usb.json is damaged",
        ),
        (
            bundle_with("/files/tags.json/content/version", json!(2)),
            "tags.json was written by a later release",
        ),
        (bundle_with("/files/totp.json/content/secret", json!("?")), "totp.json"),
        (
            bundle_with("/files/config.toml/content", json!("allow = \"all of it\"")),
            "the bundle's config.toml:1",
        ),
        (bundle_with("/manifest/version", json!(2)), "later release (format 2)"),
        ("[]".to_owned(), "no bundle"),
        (good.to_string()[..200].to_owned(), "-: "),
    ] {
        Process::with_input(&mut user.command("host", &["config", "import", "-"]), &text)
            .finish()
            .failed(2, &[phrase]);
        assert!(settings(&user) == before, "{phrase}");
    }
}
