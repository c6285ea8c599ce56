//! Invitations, joining and leaving.

use super::*;

#[test]
fn an_invitation_ends_with_its_uses_its_time_or_by_command() {
    let office = Office::new();
    let join = |user: &User, link: &str| user.run("host", &["join", link]);

    let single = office.ada.fleet(&["invite", "--uses", "1"]);
    let first = office.user();
    join(&first, &format!("<{single}>.")).succeeded();
    join(&first, &single).succeeded();
    let late = office.user();
    join(&late, &single).failed(3, &["used up"]);
    assert_eq!(late.read("config.toml") + &late.read("fleet-host.json"), "");

    let brief = office.ada.fleet(&["invite", "--for", "1s"]);
    let_time_pass(std::time::Duration::from_secs(1), "the invitation must expire");
    join(&late, &brief).failed(3, &["has expired"]);

    let closed = office.invite("office");
    let shown: Value = serde_json::from_str(&office.ada.fleet(&["show", "--json"])).unwrap();
    office
        .ada
        .fleet(&["uninvite", shown["invitations"][2]["id"].as_str().unwrap()]);
    join(&late, &closed).failed(3, &["has been closed"]);

    join(&late, &office.link).failed(2, &["is for people"]);
    join(&late, &closed[..closed.len() - 9]).failed(2, &["cut short"]);
    join(&first, &Office::new().invite("other")).failed(1, &["fleet leave"]);
    assert_eq!(office.ada.hosts().len(), 1);

    // A stolen host has nothing with which to enrol another.
    let (_, secret) = single.rsplit_once('-').unwrap();
    let search = Process::run(Command::new("grep").args(["-r", secret]).arg(first.path("")));
    assert_eq!(search.status, Some(1));
}

#[test]
fn a_running_host_joins_shows_the_policy_and_leaves() {
    let office = Office::new();
    let bob = office.granted("bob", "office");
    office.granted("eve", "lab");
    let mut desk = Desk {
        process: None,
        id: String::new(),
        owner: office.user(),
    };
    desk.launch(&[]);
    desk.owner.run("host", &["fleet", "show"]).failed(1, &["in no fleet"]);

    desk.owner
        .host_cli(&["join", &office.invite("office"), "--name", "desk"]);
    desk.process().wait_for_output("] reachable by ID");
    let session = bob.stay("desk");
    let shown = desk.owner.host_cli(&["fleet", "show"]);
    assert_contains_all(&shown, &["Office", "ada (", "bob (", "shell"]);
    assert!(!shown.contains("eve ("), "{shown}");

    desk.owner.host_cli(&["fleet", "leave"]);
    assert_ends(session, "no longer in the fleet");
    assert_eq!(office.ada.hosts(), [] as [Value; 0]);
    assert_eq!(office.ada.enter(&desk.address()).status, Some(3));
}

#[test]
fn a_removed_host_admits_no_member_and_cannot_join_again() {
    let office = Office::new();
    let desk = office.desk("desk", "office");
    let session = office.ada.stay("desk");

    office.ada.fleet(&["remove", "desk"]);
    assert_ends(session, "no longer in the fleet");
    assert_eq!(office.ada.hosts(), [] as [Value; 0]);
    desk.owner
        .run("host", &["join", &office.invite("office")])
        .failed(3, &["has removed this host"]);
}

#[test]
fn a_private_server_takes_a_fleet_only_with_its_secret_and_then_its_hosts() {
    const SECRET: (&str, &str) = ("FARHAND_ENROL_SECRET", "a secret for enrolment");
    let operator = User::new();
    let mut serve = operator.command("signal", &["serve", "--listen", "127.0.0.1:0", "--max-fleets", "1"]);
    let server = SignalServer::with(serve.envs([SECRET]));
    let init = ["fleet", "init", "Office", "--signal", &server.url];

    let [ada, eve] = [(); 2].map(|()| Person(User::new()));
    ada.run(&init).failed(3, &["FARHAND_ENROL_SECRET"]);
    Process::run(ada.command(&init).envs([SECRET])).succeeded();
    ada.run(&init).failed(1, &["fleet leave"]);
    Process::run(eve.command(&init).envs([SECRET])).failed(3, &["--max-fleets"]);

    let mut desk = Desk::join(User::new(), &ada.fleet(&["invite"]), "desk");
    desk.start();
    ada.enter("desk").succeeded();
}
