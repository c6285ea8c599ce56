//! Several administrators, and the recovery key.

use super::*;

impl Office {
    pub(super) fn administrator(&self, name: &str) -> Person {
        let (person, key) = self.colleague();
        self.ada.fleet(&["admin", "add", &key, "--name", name]);
        person
    }
}

/// Has two administrators each make five grants at the same time, and asserts that all ten are in the policy.
pub fn assert_no_edit_is_lost(ada: &Person, ben: &Person) {
    let mut edits = Vec::new();
    for number in 0..10 {
        let key = farhand_fleet::names::key_text(farhand_protocol::DeviceKey::generate().id());
        let grant = [
            "fleet",
            "grant",
            &key,
            "--name",
            &format!("person-{number}"),
            "--tag",
            "office",
        ];
        edits.push(Process::start(&mut [ada, ben][number % 2].command(&grant)));
    }
    for mut edit in edits {
        edit.finish().succeeded();
    }

    for administrator in [ada, ben] {
        assert_eq!(administrator.fleet(&["show"]).matches("person-").count(), 10);
    }
}

#[test]
fn two_who_edit_at_once_lose_nothing() {
    let office = Office::new();
    assert_no_edit_is_lost(&office.ada, &office.administrator("ben"));
}

#[test]
fn a_host_that_was_offline_follows_administrators_who_are_added_replaced_and_removed() {
    let office = Office::new();
    let mut desk = office.desk("desk", "office");
    office.ada.enter("desk").succeeded();
    eventually(|| office.ada.audit().iter().any(|row| row["who"] == "ada"), true);
    desk.process = None;

    let lost_laptop = office.administrator("ben");
    let (ben, key) = office.colleague();
    office.ada.fleet(&["admin", "replace", "ben", &key]);
    office
        .ada
        .try_fleet(&["admin", "remove", "ada"])
        .failed(2, &["cannot remove itself"]);
    ben.fleet(&["admin", "remove", "ada"]);

    desk.start();
    ben.enter("desk").succeeded();
    for former in [&office.ada, &lost_laptop] {
        assert_eq!(former.enter(&desk.id).status, Some(3));
        assert_refused(&former.try_fleet(&["renew"]), "only an administrator");
        assert_refused(&former.try_fleet(&["audit"]), "only an administrator");
    }
    assert!(ben.audit().iter().any(|row| row["who"] == "ada"));
}

#[test]
fn the_recovery_key_makes_a_new_device_the_only_administrator_once() {
    let office = Office::new();
    let _desk = office.desk("desk", "office");
    let stolen_session = office.ada.stay("desk");

    let new_laptop = Person(office.user());
    let recover = |key: &str| {
        let mut command = new_laptop.command(&["fleet", "recover", &office.link, "--as", "ada2"]);
        Process::run(command.env("FARHAND_RECOVERY_SECRET", key))
    };
    recover(&"ab".repeat(32)).failed(3, &["not this fleet's recovery key"]);
    let recovered = recover(&format!(" {}\r\n", office.recovery_key.to_uppercase())).succeeded();

    assert_ends(stolen_session, "no access");
    new_laptop.enter("desk").succeeded();
    assert!(new_laptop.audit().iter().any(|row| row["who"] == "ada"));
    recover(&office.recovery_key).failed(3, &["not this fleet's recovery key"]);
    recover(&printed(&recovered.stdout, "Recovery key:")).succeeded();
}

#[test]
fn a_server_that_has_lost_everything_gets_the_policy_the_hosts_and_their_logs_back() {
    let mut office = Office::new();
    let desk = office.desk("desk", "office");
    let bob = office.granted("bob", "office");
    bob.enter("desk").succeeded();
    office
        .ada
        .fleet(&["uninvite", office.listed(&desk)["invitation"].as_str().unwrap()]);

    office.kill_server();
    office.operator = User::new();
    office.start_server();
    office.ada.try_fleet(&["hosts"]).failed(3, &["fleet restore"]);
    bob.try_fleet(&["restore"]).failed(3, &["only an administrator"]);
    assert!(office.ada.fleet(&["restore"]).contains("1 host,"));

    office.wait_for_report(&desk);
    eventually(|| office.ada.try_fleet(&["audit"]).stdout.contains("bob"), true);
    assert!(office.ada.fleet(&["restore"]).contains("0 hosts"));
    eventually(|| bob.enter("desk").status, Some(0));
}
