//! The copies of the hosts' logs, on a server or a cluster that is killed.

use super::*;
use crate::signaling::cluster::nats;

fn logins(rows: &[Value]) -> Vec<(&str, &str)> {
    let logins = rows.iter().filter(|row| row["event"] == "auth_ok");
    logins
        .map(|row| (row["who"].as_str().unwrap(), row["host_name"].as_str().unwrap()))
        .collect()
}

#[test]
fn the_log_answers_for_offline_hosts_after_the_server_was_killed_and_the_server_cannot_read_it() {
    let mut office = Office::new();
    let mut desks = [office.desk("anna", "office"), office.desk("bert", "office")];
    let bob = office.granted("=cmd|bob", "office");
    bob.enter("anna").succeeded();
    eventually(|| logins(&office.ada.audit()).len(), 1);
    desks[0].process = None;

    // This login happens while the server is down, so its row follows later.
    office.kill_server();
    office.ada.enter(&desks[1].address()).succeeded();
    office.start_server();
    eventually(
        || logins(&office.ada.audit()) == [("=cmd|bob", "anna"), ("ada", "bert")],
        true,
    );

    let rows = office.ada.audit();
    let login = rows.iter().find(|row| row["event"] == "auth_ok").unwrap();
    assert_eq!(login["host"], desks[0].id);
    assert_eq!(login["credential"], "fleet-key");
    assert!(login["time"].as_str().unwrap().ends_with('Z'));
    assert_eq!(office.listed(&desks[0])["online"], false);

    let csv = office.ada.fleet(&["audit", "--csv", "--who", "=CMD|bob"]);
    assert!(csv.contains(r#","'=cmd|bob","#) && !csv.contains("bert"), "{csv}");
    assert_eq!(office.ada.fleet(&["audit", "--json", "--since", "2999-01-01"]), "[]");

    let on_server = |text: &str| Process::run(Command::new("grep").args(["-r", text]).arg(office.operator.path("")));
    assert_eq!(on_server("anna").status, Some(0));
    assert_eq!(on_server("auth_ok").status, Some(1));
}

#[test]
fn rows_that_are_changed_or_deleted_on_the_host_before_they_are_copied_show() {
    let mut office = Office::new();
    let mut desk = office.desk("desk", "office");
    let faults = |office: &Office| {
        let rows = office.ada.try_fleet(&["audit", "--json"]).json();
        let faults = rows.as_array().unwrap().iter().filter(|row| row["row"].is_null());
        Value::from_iter(faults.map(|row| row["event"].clone()))
    };
    eventually(|| office.ada.audit().is_empty(), false);

    office.kill_server();
    for _ in 0..3 {
        office.ada.enter(&desk.address()).succeeded();
    }
    desk.process = None;
    let edits = "UPDATE events SET who = 'eve' WHERE id = (SELECT min(id) FROM events WHERE who = 'ada');
        DELETE FROM events WHERE id = (SELECT max(id) - 2 FROM events)";
    rusqlite::Connection::open(desk.owner.path("audit.db"))
        .unwrap()
        .execute_batch(edits)
        .unwrap();

    office.start_server();
    desk.start();
    eventually(|| faults(&office), json!(["altered", "gap"]));

    for name in ["audit.db", "audit-key.json"] {
        std::fs::remove_file(desk.owner.path(name)).unwrap();
    }
    office.ada.enter("desk").succeeded();
    eventually(|| faults(&office), json!(["altered", "gap", "cut"]));
    assert_eq!(office.ada.try_fleet(&["audit"]).status, Some(1));
}

#[test]
fn a_cluster_shares_a_fleet_and_loses_nothing_when_a_node_and_nats_are_killed() {
    let operator = User::new();
    let address = own_address();
    let (first_nats, nats_url) = nats(&operator, &address, "14222");
    let mut office = Office::with(Vec::new(), &["--nats", &nats_url], str::to_owned);
    let second = SignalServer::start(
        &operator,
        &[
            "--listen",
            "127.0.0.1:0",
            "--max-per-source",
            "100000",
            "--nats",
            &nats_url,
        ],
    );
    let mut desk = office.desk("desk", "office");

    // Ben uses the second node, and the host the first.
    let ben = Person(office.user());
    let link = office.link.replace(&office.server_flags[1], second.address());
    office
        .ada
        .fleet(&["admin", "add", &ben.fleet(&["join", &link]), "--name", "ben"]);
    administrators::assert_no_edit_is_lost(&office.ada, &ben);
    assert_eq!(ben.hosts()[0]["online"], true);

    let session = office.granted("bob", "office").stay("desk");
    ben.fleet(&["revoke", "bob"]);
    assert_ends(session, "no access");
    eventually(|| logins(&ben.audit()) == [("bob", "desk")], true);

    office.kill_server();
    first_nats.signal(rustix::process::Signal::KILL);
    drop(first_nats);
    let _nats = nats(&operator, &address, "14222");
    eventually(|| ben.try_fleet(&["hosts"]).stdout.contains("offline"), true);
    assert_eq!(logins(&ben.audit()), [("bob", "desk")]);
    assert_eq!(ben.fleet(&["show"]).matches("person-").count(), 10);

    desk.process = None;
    desk.launch(&[("FARHAND_SIGNAL", &format!("{},{}", office.url(), second.url))]);
    eventually(|| ben.hosts()[0]["online"].clone(), true);
}
