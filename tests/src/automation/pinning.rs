//! `AC_remote_connect` pins keys as the viewer does, and gets none of its owner's credentials.

use serde_json::json;

use super::*;

fn connect(user: &User, host: &Host, token: &str) -> Finished {
    let (address, port) = host.address.rsplit_once(':').unwrap();
    let port: u16 = port.parse().unwrap();
    let plan = json!([["AC_remote_connect", [address, port, token, 60]]]);
    user.run_local_plan(plan)
}

#[test]
fn a_plan_refuses_a_changed_key_until_it_is_forgotten() {
    let display = Display::start(64, 64);
    let user = User::new();
    let start = |address: &str| {
        Host::with(User::new(), |command| {
            command.args(["--listen", address]).env("DISPLAY", &display.name)
        })
    };

    // The address is this test's own, so that no other test is given the port in between.
    let mut first = start("127.0.0.87:0");
    connect(&user, &first, TOKEN).succeeded();
    first.process.signal(rustix::process::Signal::TERM);
    first.process.finish();

    let second = start(&first.address);
    let remedy = format!("farhand-viewer forget {}", second.address);
    connect(&user, &second, TOKEN).failed(1, &["not the one that was pinned", &remedy]);
    user.screenshot_with_secret(&second.address, TOKEN)
        .failed(3, &[&remedy]);

    user.run("viewer", &["forget", &second.address]).succeeded();
    connect(&user, &second, TOKEN).succeeded();
}

#[test]
fn a_plan_is_not_told_where_else_its_owner_has_pinned_an_id() {
    let display = Display::start(64, 64);
    let user = User::new();
    let known = Host::start(&display, &[]);
    user.screenshot_with_secret(&known.address, TOKEN).succeeded();

    let id = known.cli(&["id"]);
    let owner = User::new();
    owner.claim_id(id.trim());
    let namesake = Host::with(owner, |command| {
        command.args(["--listen", "127.0.0.1:0"]).env("DISPLAY", &display.name)
    });

    let remedy = format!("farhand-viewer forget {}", id.trim());
    connect(&user, &namesake, TOKEN).failed(1, &["not the one that was pinned", &remedy]);
}

#[test]
fn a_plan_neither_uses_nor_undoes_its_owners_pairing() {
    let display = Display::start(64, 64);
    let user = User::new();
    let host = Host::start(&display, &[]);
    user.run("viewer", &["screenshot", &host.address, "shot.png", "--remember"])
        .succeeded();
    let known_hosts = user.read("known-hosts.json");

    // The home holds a paired key, and the environment holds the right token. The plan may use neither.
    connect(&user, &host, "not the token").failed(1, &["wrong"]);

    connect(&user, &host, TOKEN).succeeded();
    assert_eq!(user.read("known-hosts.json"), known_hosts);
    user.screenshot_with_secret(&host.address, "not the token").succeeded();
}
