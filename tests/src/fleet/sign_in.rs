//! Signing in at the real `oidc-provider`.

use super::*;

struct Provider {
    process: Process,
    issuer: String,
}

impl Provider {
    /// It signs with a new key at each start, and forgets the old one.
    fn start(address: &str, key_type: &str) -> Self {
        let package = BINARIES
            .with_file_name("oidc-provider")
            .join("node_modules/oidc-provider");
        assert!(
            package.is_dir(),
            "{} is missing; run `cargo xtask test`",
            package.display()
        );

        let mut node = Command::new("node");
        node.arg(repository_path("tests/node/oidc_provider.mjs"));
        let process = Process::start(node.arg(package).args([address, "19400", key_type]));
        process.wait_for_output("listening");
        Self {
            process,
            issuer: format!("http://{address}:19400"),
        }
    }
}

/// Runs `login`, and does at the provider's pages what a browser would.
fn sign_in(person: &Person, link: &str, account: &str) -> Finished {
    let mut login = Process::start(&mut person.command(&["login", link]));
    let url = wait_for("the provider's page", || {
        let output = login.stderr();
        Some(output.split_once("Sign in at ")?.1.split_once('\n')?.0.to_owned())
    });

    let request = |url: &str, form: Option<&str>| {
        let mut curl = Command::new("curl");
        curl.args([
            "-sSL",
            "--noproxy",
            "*",
            "-o",
            "/dev/null",
            "-w",
            "%{url_effective}",
            url,
        ]);
        curl.args(["-b", "cookies", "-c", "cookies"])
            .current_dir(person.0.path(""));
        curl.args(form.into_iter().flat_map(|form| ["-d", form]));
        Process::run(&mut curl).succeeded().stdout
    };
    let _ = std::fs::remove_file(person.0.path("cookies"));
    let page = request(&url, None);
    let page = request(&page, Some(&format!("prompt=login&login={account}&password=x")));
    request(&page, Some("prompt=consent"));
    login.finish()
}

#[test]
fn a_grant_names_an_address_or_a_group_and_holds_when_the_provider_changes_its_keys() {
    let address = own_address();
    let provider = Provider::start(&address, "rsa");
    let office = Office::new();
    let mut desk = office.desk("desk", "office");
    let _lab = office.desk("lab", "lab");
    let grant = |who: &str, tag: &str| office.ada.try_fleet(&["grant", who, "--tag", tag, "--allow", "shell"]);

    grant("bob@example.com", "office").failed(2, &["fleet provider"]);
    let insecure = ["provider", "http://login.example", "--client-id", "farhand"];
    office.ada.try_fleet(&insecure).failed(2, &["https://"]);
    office.ada.fleet(&[
        "provider",
        &provider.issuer,
        "--client-id",
        "farhand",
        "--scope",
        "groups",
    ]);
    grant("Bob@Example.com", "office").succeeded();
    grant("unverified@example.com", "office").succeeded();
    grant("group:scientists", "lab").succeeded();

    let [bob, marie, eve] = [(); 3].map(|()| Person(office.user()));
    assert!(
        sign_in(&bob, &office.link, "bob")
            .succeeded()
            .stdout
            .contains("bob@example.com")
    );
    sign_in(&marie, &office.link, "marie").succeeded();
    assert_eq!(bob.host_names(), ["desk"]);
    assert_eq!(marie.host_names(), ["lab"]);
    bob.enter("desk").succeeded();
    marie.enter("lab").succeeded();

    // Eve has an address that nobody has verified, and then Bob's token without his key.
    assert!(
        sign_in(&eve, &office.link, "unverified")
            .succeeded()
            .stderr
            .contains("no verified e-mail")
    );
    std::fs::copy(bob.0.path("fleet-hosts.json"), eve.0.path("fleet-hosts.json")).unwrap();
    assert_refused(&eve.enter(&desk.id), "no access");
    std::fs::copy(bob.0.path("fleet.json"), eve.0.path("fleet.json")).unwrap();
    assert_refused(&eve.enter(&desk.id), "for another device");
    assert_eq!(eve.hosts(), [] as [Value; 0]);

    // A host keeps the provider's keys, and so gets by without it for a while.
    drop(provider.process);
    desk.process = None;
    desk.start();
    bob.enter(&desk.id).succeeded();

    let _provider = Provider::start(&address, "ec");
    let second_laptop = Person(office.user());
    sign_in(&second_laptop, &office.link, "bob").succeeded();
    let session = second_laptop.stay("desk");
    assert_refused(&bob.enter(&desk.id), "farhand-viewer login");

    let is_logged = |row: &Value| row["who"] == "marie@example.com" && row["credential"] == "fleet-sign-in";
    assert!(office.ada.audit().iter().any(is_logged));
    office.ada.fleet(&["revoke", "bob@example.com"]);
    assert_ends(session, "sign-in has ended");

    marie.run(&["logout"]).succeeded();
    assert_refused(&marie.enter("lab"), "no access");
}
