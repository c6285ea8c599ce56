//! Grants and revocations, and the fleet's names and tags as targets.

use super::*;

#[test]
fn a_colleague_gets_a_day_on_three_hosts_and_a_revocation_ends_the_session() {
    let office = Office::new();
    let link = office.invite("office");
    let mut desks = ["anna", "bert", "carl"].map(|name| Desk::join(office.user(), &link, name));
    for desk in &mut desks {
        desk.start();
        office.wait_for_report(desk);
    }
    let vault = office.desk("vault", "secret");

    let (bob, key) = office.colleague();
    assert_eq!(bob.hosts(), [] as [Value; 0]);
    assert_eq!(bob.enter(&desks[0].id).status, Some(3));
    let allow = "shell,files,plans";
    office.ada.fleet(&[
        "grant", &key, "--name", "bob", "--tag", "office", "--allow", allow, "--for", "1d",
    ]);

    assert_eq!(bob.host_names(), ["anna", "bert", "carl"]);
    assert_eq!(bob.enter(&vault.id).status, Some(3));
    assert_refused(&bob.try_fleet(&["audit"]), "only an administrator");
    assert_refused(&bob.try_fleet(&["invite"]), "only an administrator");

    bob.0.write("note.txt", "hello");
    bob.0.write("plan.json", r#"[["AC_sleep", {"seconds": 0}]]"#);
    bob.run(&["send", "bert", "note.txt"]).succeeded();
    assert_eq!(desks[1].owner.read("files/note.txt"), "hello");
    bob.run(&["run", "tls://Carl", "plan.json"]).succeeded();
    for command in [
        &["run", "--tag", "office", "plan.json"][..],
        &["exec", "--tag", "office", "--", "echo", "hi"],
    ] {
        assert_contains_all(&bob.run(command).succeeded().stdout, &["anna", "bert", "carl"]);
    }

    let session = bob.stay("anna");
    eventually(|| office.listed(&desks[0])["viewers"].clone(), json!(["bob"]));
    let listed = office.listed(&desks[0]);
    assert_eq!(listed["tags"], json!(["office"]));
    assert_eq!(listed["online"], true);
    assert_eq!(listed["system"], farhand_fleet::system());
    assert_eq!(bob.hosts()[0]["viewers"], json!([]));
    let status = desks[0].owner.host_cli(&["status"]);
    assert_contains_all(&status, &[env!("CARGO_PKG_VERSION"), "fleet Office", "bob (fleet-key)"]);

    office.ada.fleet(&["revoke", "bob"]);
    assert_ends(session, "no access");
    assert_refused(&bob.enter("anna"), "no access");
    assert_refused(
        &bob.run(&["exec", &desks[0].address(), "--remember", "--", "true"]),
        "FARHAND_TOKEN",
    );
    assert_eq!(bob.hosts(), [] as [Value; 0]);
    assert_eq!(desks[0].owner.host_cli(&["devices", "list"]), "");

    let is_refused = |row: &Value| row["event"] == "auth_fail" && row["who"] == "bob";
    eventually(|| office.ada.audit().iter().any(is_refused), true);

    // Someone whom the fleet refuses can still be given a one-time code.
    let code = printed(&desks[1].process().stdout(), "Code:");
    let code = format!("{}\n", code.split('(').next().unwrap());
    Process::with_input(&mut bob.command(&["run", "bert", "plan.json"]), &code)
        .finish()
        .succeeded();

    desks[2].process = None;
    eventually(|| office.listed(&desks[2])["online"].clone(), false);
    assert!(office.listed(&desks[2])["last_seen"].is_string());
}

#[test]
fn a_key_and_the_server_are_all_that_a_colleague_needs() {
    let office = Office::new();
    let desk = office.desk("desk", "office");
    let [bob, eve] = [(); 2].map(|()| Person(office.user()));
    for (person, name) in [(&bob, "bob"), (&eve, "eve")] {
        let key = person.run(&["key"]).succeeded().stdout;
        assert_eq!(key.split_whitespace().count(), 1);
        office
            .ada
            .fleet(&["grant", &key, "--name", name, "--tag", "office", "--allow", "shell"]);
    }

    let first = bob
        .run(&["exec", "desk", "--signal", &office.url(), "--", "true"])
        .succeeded();
    assert!(first.stderr.contains("on the server's word"), "{first:?}");
    assert_eq!(bob.enter(&desk.id).succeeded().stderr, "");
    assert_refused(&bob.run(&["ls", "desk"]), "`files` permission");

    eve.enter(&desk.address()).succeeded();
}

#[test]
fn a_session_ends_with_its_grant_its_team_or_its_hosts_tag() {
    let office = Office::new();
    let _desk = office.desk("desk", "office");
    let (bob, key) = office.colleague();
    office.ada.fleet(&["team", "add", "support", &key, "--name", "bob"]);
    let grant = ["grant", "team:support", "--tag", "office", "--allow", "shell"];
    office.ada.fleet(&grant);

    let session = bob.stay("desk");
    office.ada.fleet(&["edit", "desk", "--tag", "lab", "--name", "bench"]);
    assert_ends(session, "no access");

    let _other = office.desk("other", "office");
    office
        .ada
        .try_fleet(&["edit", "other", "--name", "Bench"])
        .failed(2, &["choose another name"]);
    office.ada.fleet(&["edit", "bench", "--tag", "office,lab"]);
    let session = bob.stay("bench");
    office.ada.fleet(&["team", "remove", "support", "bob"]);
    assert_ends(session, "no access");

    office
        .ada
        .fleet(&["grant", &key, "--name", "bob", "--tag", "*", "--allow", "shell"]);
    let session = bob.stay("bench");
    office
        .ada
        .fleet(&["grant", "bob", "--tag", "*", "--allow", "shell", "--for", "2s"]);
    assert_ends(session, "the grant has expired");
}

#[test]
fn a_grant_can_have_the_hosts_user_asked_under_the_proved_name() {
    let office = Office::new();
    let display = Display::start(480, 700);
    let _manager = display.start_window_manager();
    let Desk { owner, id, .. } = Desk::join(office.user(), &office.invite("office"), "desk");
    let host = Host::start_as(owner, &display, &[]);
    host.process.wait_for_output("] reachable by ID");

    let (bob, key) = office.colleague();
    office
        .ada
        .fleet(&["grant", &key, "--name", "Robert", "--tag", "office", "--allow", "view"]);
    bob.run(&["screenshot", &id, "shot.png"]).succeeded();

    office
        .ada
        .fleet(&["grant", &key, "--tag", "office", "--allow", "view", "--ask"]);
    let mut viewer = Process::start(&mut bob.command(&["screenshot", &id, "shot.png"]));
    display.find_text("Robert");
    let (x, y) = display.find_text("View only");
    display.click_at((x - 120, y));
    assert_refused(&viewer.finish(), "has refused");
}

#[test]
fn a_host_that_was_offline_learns_of_a_revocation_before_it_admits_anyone() {
    let office = Office::new();
    let mut desk = office.desk("desk", "office");
    let bob = office.granted("bob", "office");
    bob.enter("desk").succeeded();

    desk.process = None;
    office.ada.fleet(&["revoke", "bob"]);

    // The server is slow to answer, so the host is ready for viewers before it has the new policy.
    let server = &office.server.as_ref().unwrap().process;
    server.signal(rustix::process::Signal::STOP);
    desk.launch(&[]);
    let mut viewer = Process::start(&mut bob.command(&["exec", &desk.address(), "--", "true"]));
    let_time_pass(
        std::time::Duration::from_millis(500),
        "the viewer must come before the server's answer",
    );
    server.signal(rustix::process::Signal::CONT);
    assert_refused(&viewer.finish(), "no access");
}

#[test]
fn without_the_server_direct_connections_go_on_until_the_policy_expires() {
    let mut office = Office::new();
    let mut desk = office.desk("desk", "office");
    let bob = office.granted("bob", "office");
    bob.enter("desk").succeeded();

    office.ada.fleet(&["renew", "--for", "30s"]);
    bob.enter("desk").succeeded();
    office.kill_server();
    desk.process = None;
    desk.launch(&[]);

    assert_ends(bob.stay(&desk.address()), "policy has expired");
    assert_refused(&bob.enter(&desk.address()), "fleet renew");
    assert!(desk.owner.run("host", &["status"]).stderr.contains("fleet renew"));

    office.start_server();
    assert!(office.ada.try_fleet(&["hosts"]).stderr.contains("has expired"));
    office.ada.fleet(&["renew", "--for", "30d"]);
    bob.enter(&desk.address()).succeeded();
}

#[test]
fn tokens_pairing_and_local_tags_work_on_a_fleets_host() {
    let office = Office::new();
    let mut desk = Desk::join(office.user(), &office.invite("office"), "desk");
    desk.launch(&[("FARHAND_TOKEN", TOKEN)]);
    desk.process().wait_for_output("] reachable by ID");

    let (bob, _) = office.colleague();
    bob.0.write("plan.json", r#"[["AC_sleep", {"seconds": 0}]]"#);
    bob.0.run("viewer", &["run", &desk.address(), "plan.json"]).succeeded();
    bob.0
        .run("viewer", &["run", &desk.address(), "plan.json", "--remember"])
        .succeeded();
    bob.run(&["tag", "add", "mine", &desk.address()]).succeeded();
    bob.run(&["run", "--tag", "mine", "plan.json"]).succeeded();

    let devices = desk.owner.host_cli(&["devices", "list"]);
    assert_contains_all(&devices, &["paired 2", "last used 2"]);
    let logins = |flags: &[&str]| {
        let list = [&["audit", "list", "--json", "--kind", "auth_ok"], flags].concat();
        let rows = desk.owner.run("host", &list).succeeded().json();
        Value::from_iter(rows.as_array().unwrap().iter().map(|row| row["credential"].clone()))
    };
    eventually(
        || logins(&["--since", "1h"]),
        json!(["token", "token", "paired-device"]),
    );
    assert_eq!(
        logins(&["--who", devices.split(' ').next().unwrap()]),
        json!(["token", "paired-device"])
    );
    assert_eq!(logins(&["--since", "2999-01-01"]), json!([]));
    desk.owner.host_cli(&["audit", "verify"]);
}

#[test]
fn the_home_screen_lists_the_fleets_hosts_and_its_window_returns_after_a_restart() {
    let office = Office::new();
    let host_display = Display::start(320, 200);
    let Desk { owner, .. } = Desk::join(office.user(), &office.invite("upstairs"), "Reception");
    let host = Host::start_as(owner, &host_display, &[]);
    host.process.wait_for_output("] reachable by ID");
    let (bob, key) = office.colleague();
    office.ada.fleet(&["grant", &key, "--name", "bob", "--tag", "upstairs"]);

    let display = Display::start(720, 660);
    let _manager = display.start_window_manager();
    let _viewer = Process::start(bob.command(&[]).env("DISPLAY", &display.name));
    display.find_text("Reception");
    display.find_text("upstairs");
    display.type_line("reception");
    display.wait_for_session();

    let Host { process, owner, .. } = host;
    drop(process);
    let host = Host::start_as(owner, &host_display, &[]);
    eventually(|| host.cli(&["viewers", "list"]).contains("bob"), true);

    office.ada.fleet(&["revoke", "bob"]);
    eventually(|| host.cli(&["viewers", "list"]), "");
}
