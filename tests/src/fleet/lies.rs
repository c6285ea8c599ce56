//! What a server that lies, or a stolen host, cannot do.

use farhand_fleet::wire::{Request, Response};
use farhand_fleet::{Bundle, Connection, Digest, Fleet, Membership, Policy, Signed, names, time};
use farhand_protocol::{DeviceKey, HostKey};

use super::liar::Liar;
use super::*;

fn office_with_liar() -> (Office, Liar) {
    let mut liar = None;
    let office = Office::with(Vec::new(), &[], |url| liar.insert(Liar::start(url)).url.clone());
    (office, liar.unwrap())
}

/// The newest version that this person has seen.
fn fleet_of(person: &Person) -> Fleet {
    let file: Value = serde_json::from_str(&person.0.read("fleet.json")).unwrap();
    serde_json::from_value(file["member"]["fleet"].clone()).unwrap()
}

/// The next version as the server would like it: once under the administrator's signature for the real one, and once
/// signed by `key`.
fn forgeries(fleet: &Fleet, key: &DeviceKey, edit: impl FnOnce(&mut Policy)) -> [Bundle; 2] {
    let mut policy = fleet.policy.clone();
    policy.version += 1;
    policy.ancestors.insert(0, fleet.revision.short());
    edit(&mut policy);

    let mut with_old_signature = json!(fleet.bundle);
    with_old_signature["policy"]["text"] = json!(json!(policy).to_string());
    let with_own_signature = Bundle {
        charters: fleet.bundle.charters.clone(),
        policy: Signed::new(&policy, key),
    };
    [serde_json::from_value(with_old_signature).unwrap(), with_own_signature]
}

#[test]
fn the_server_cannot_add_a_grant_or_replay_a_policy_even_after_the_host_restarts() {
    let (office, liar) = office_with_liar();
    let mut desk = office.desk("desk", "office");
    let eve = office.granted("eve", "office");
    eve.enter("desk").succeeded();
    let with_eve = fleet_of(&office.ada);
    office.ada.fleet(&["revoke", "eve"]);
    assert_refused(&eve.enter(&desk.id), "no access");

    let grants = with_eve.policy.grants.clone();
    let [tampered, self_signed] = forgeries(&fleet_of(&office.ada), &DeviceKey::generate(), |it| it.grants = grants);
    for (bundle, warning) in [
        (tampered, "a wrong signature"),
        (self_signed, "no administrator has signed"),
        (with_eve.bundle, "an older policy"),
    ] {
        liar.offer_policy(bundle);
        desk.process = None;
        desk.start();
        assert_refused(&eve.enter(&desk.id), "no access");
        desk.process().wait_for_output(warning);
    }
}

#[test]
fn the_server_cannot_undo_a_revocation_by_hiding_it_from_another_administrator() {
    let (office, liar) = office_with_liar();
    let desk = office.desk("desk", "office");
    let ben = office.administrator("ben");
    let eve = office.granted("eve", "office");
    eve.enter("desk").succeeded();
    ben.fleet(&["show"]);
    office.ada.fleet(&["revoke", "eve"]);
    assert_refused(&eve.enter(&desk.id), "no access");

    // Ben is told that each of his changes has been stored.
    liar.lie(|_, response| match response {
        Response::Policy(_) => Vec::new(),
        Response::Conflict => vec![Response::Done],
        other => vec![other],
    });
    for _ in 0..3 {
        ben.fleet(&["renew"]);
    }

    liar.offer_policy(fleet_of(&ben).bundle);
    assert_refused(&eve.enter(&desk.id), "no access");
    desk.process().wait_for_output("does not descend");
    assert_refused(&office.ada.try_fleet(&["renew"]), "--force");

    office.ada.fleet(&["renew", "--force"]);
    liar.tell_the_truth();
    assert!(!ben.fleet(&["show"]).contains("eve ("));
    ben.enter("desk").succeeded();
}

#[test]
fn the_server_cannot_move_a_host_to_another_tag_or_fleet() {
    let (office, liar) = office_with_liar();
    let vault = office.desk("vault", "secret");
    let _desk = office.desk("desk", "office");
    let eve = office.granted("eve", "office");
    let fleet = fleet_of(&office.ada);

    // Eve is told that the vault has joined by the office's invitation.
    let office_invitation = fleet.policy.invitations[1].key;
    liar.lie(move |_, mut response| {
        if let Response::Host(record) = &mut response {
            record.membership.signer = office_invitation;
        }
        vec![response]
    });
    let listed = office.ada.try_fleet(&["hosts", "--tag", "office"]).succeeded();
    assert!(
        !listed.stdout.contains("vault") && listed.stderr.contains("wrong signature"),
        "{listed:?}"
    );

    // Eve has kept the vault in her list, so that she tries her key there.
    std::fs::copy(office.ada.0.path("fleet-hosts.json"), eve.0.path("fleet-hosts.json")).unwrap();
    for bundle in forgeries(&fleet, &DeviceKey::generate(), |it| {
        it.invitations[0].tags = vec!["office".into()]
    }) {
        liar.offer_policy(bundle);
        assert_refused(&eve.enter(&vault.id), "no access");
    }

    let own_fleet = Fleet::create(
        "Office",
        &DeviceKey::generate(),
        "ada",
        DeviceKey::generate().id(),
        time::now(),
    );
    liar.tell_the_truth();
    let link = office.invite("office");
    liar.offer_policy(own_fleet.unwrap().bundle);
    assert_refused(&eve.enter(&vault.id), "no access");
    vault.process().wait_for_output("another fleet's policy");
    office
        .user()
        .run("host", &["join", &link])
        .failed(3, &["another fleet's policy"]);
    assert!(vault.owner.host_cli(&["fleet", "show"]).contains("secret"));
}

#[test]
fn the_server_cannot_pose_as_a_host() {
    let (office, liar) = office_with_liar();
    let desk = office.desk("desk", "office");
    let bob = office.granted("bob", "office");
    bob.0.write("secret.txt", "for the desk");

    // The server's own host has the same ID and name, in a fleet that admits Bob.
    let other = Office::new();
    let owner = User::new();
    owner.claim_id(&desk.id);
    let mut impostor = Desk::join(owner, &other.invite("office"), "desk");
    impostor.start();
    let key = bob.run(&["key"]).succeeded().stdout;
    other
        .ada
        .fleet(&["grant", &key, "--name", "bob", "--tag", "office", "--allow", "files"]);
    liar.send_calls_to(&other.server_flags[1]);

    let file: Value = serde_json::from_str(&impostor.owner.read("fleet-host.json")).unwrap();
    let membership: Signed<Membership> = serde_json::from_value(file["member"]["membership"].clone()).unwrap();
    liar.lie(move |_, mut response| {
        if let Response::Host(record) = &mut response {
            record.membership = membership.clone();
        }
        vec![response]
    });
    assert_refused(&bob.run(&["send", &desk.id, "secret.txt"]), "no grant for this device");
    assert_eq!(bob.hosts(), [] as [Value; 0]);

    liar.tell_the_truth();
    assert_refused(&bob.run(&["send", "desk", "secret.txt"]), "could not prove who it is");
    assert_eq!(impostor.owner.read("files/secret.txt"), "");
}

#[test]
fn the_server_cannot_withhold_rows_unnoticed() {
    let (office, liar) = office_with_liar();
    let mut desk = office.desk("desk", "office");
    for count in 1..=3 {
        office.ada.enter("desk").succeeded();
        let ends = || {
            office
                .ada
                .audit()
                .iter()
                .filter(|row| row["event"] == "session_end")
                .count()
        };
        eventually(ends, count);
    }
    let rows = office.ada.audit();
    let ends = rows.iter().filter(|row| row["event"] == "session_end");
    let ends: Vec<i64> = ends.map(|row| row["row"].as_i64().unwrap()).collect();

    let assert_shown = |withheld: std::ops::RangeInclusive<i64>, event: &str| {
        liar.lie(move |_, response| match &response {
            Response::Batch(signed) => {
                let batch = signed.open().unwrap();
                let first = batch.previous.map_or(1, |previous| previous.row + 1);
                let is_withheld = first <= *withheld.end() && *withheld.start() <= batch.last.row;
                Vec::from_iter((!is_withheld).then_some(response))
            }
            // The host's own report would give a cut away.
            Response::Host(_) => Vec::new(),
            _ => vec![response],
        });
        let finished = office.ada.try_fleet(&["audit", "--json", "--who", "nobody"]);
        assert_eq!(finished.status, Some(1), "{finished:?}");
        assert_eq!(finished.json()[0]["event"], event);
    };
    assert_shown(ends[1]..=ends[1], "gap");
    assert_shown(1..=1, "gap");
    assert_shown(ends[2]..=ends[2], "cut");
    assert_shown(1..=ends[2], "cut");

    // The server tells the host that it has all the rows that there will ever be.
    liar.lie(|_, mut response| {
        if let Response::LogEnd(end) = &mut response {
            end.row = i64::MAX;
            end.time = 0;
        }
        vec![response]
    });
    desk.process = None;
    desk.start();
    office.ada.enter("desk").succeeded();
    eventually(
        || {
            office
                .ada
                .audit()
                .iter()
                .filter(|row| row["event"] == "session_end")
                .count()
        },
        4,
    );
}

#[test]
fn a_connection_that_has_died_unnoticed_does_not_keep_a_revocation_from_a_login() {
    let (office, liar) = office_with_liar();
    let desk = office.desk("desk", "office");
    let eve = office.granted("eve", "office");
    let mut session = eve.stay("desk");

    // The host is left waiting for the answer to its next report.
    liar.silence_open_connections();
    session.signal(rustix::process::Signal::TERM);
    session.finish();
    eventually(|| desk.owner.host_cli(&["viewers", "list"]), "");

    office.ada.fleet(&["revoke", "eve"]);
    assert_refused(&eve.enter(&desk.address()), "no access");
}

#[test]
fn a_host_that_is_still_downloading_does_not_install_an_update_that_has_been_stopped() {
    let (office, liar) = office_with_liar();
    let desk = office.desk("desk", "office");
    liar.lie(|_, response| match response {
        Response::Part(_) => vec![Response::Refused("not yet".to_owned())],
        other => vec![other],
    });

    let package = update::tarball(&office.ada.0, "0.2.0", Some("exit 0"));
    let mut rollout = Process::start(&mut office.ada.command(&["fleet", "update", &package]));
    desk.process().wait_for_output("downloading");
    office.ada.fleet(&["update", "--stop"]);
    liar.tell_the_truth();

    assert_eq!(rollout.finish().status, Some(1));
    desk.process().wait_for_output("update has ended, failed");
    assert!(!desk.owner.path("versions").exists());
}

#[test]
fn the_server_can_neither_start_an_update_nor_change_its_package() {
    let (office, liar) = office_with_liar();
    let desk = office.desk("desk", "office");

    let rollout = json!({
        "id": 99, "tags": ["*"], "started": time::now() + 9, "last_host": null, "state": "done",
        "package": {"digest": Digest::of(b"evil"), "size": 4, "version": "6", "system": farhand_fleet::system()},
    });
    let add_rollout = |policy: &mut Policy| policy.rollouts.push(serde_json::from_value(rollout).unwrap());
    for bundle in forgeries(&fleet_of(&office.ada), &DeviceKey::generate(), add_rollout) {
        liar.offer_policy(bundle);
        office.ada.enter(&desk.id).succeeded();
    }
    assert!(!desk.process().stderr().contains("downloading"));

    liar.lie(|_, response| match response {
        Response::Part(_) => vec![Response::Part("ZXZpbA==".to_owned())],
        other => vec![other],
    });
    eventually(|| office.listed(&desk)["online"].clone(), true);
    let package = update::tarball(&office.ada.0, "0.2.0", Some("exit 0"));
    let finished = office.ada.try_fleet(&["update", &package]);
    assert_eq!(finished.status, Some(1), "{finished:?}");
    assert!(finished.stderr.contains("no administrator has signed"), "{finished:?}");
    assert!(!desk.owner.path("versions").exists());
}

#[test]
fn a_stolen_host_gains_nothing_on_the_others() {
    let office = Office::new();
    let stolen = office.desk("stolen", "office");
    let other = office.desk("other", "office");
    office.ada.enter("stolen").succeeded();
    let fleet = fleet_of(&office.ada);
    let host_key: HostKey = serde_json::from_str(&stolen.owner.read("host-key.json")).unwrap();
    let key = host_key.device_key();

    // The thief uses the host's key as a viewer's, and knows all hosts.
    let thief = Person(office.user());
    thief
        .0
        .write("device-key.json", json!({"version": 1, "key": key}).to_string());
    assert_eq!(thief.fleet(&["join", &office.link]), names::key_text(key.id()));
    assert_eq!(thief.hosts(), [] as [Value; 0]);
    std::fs::copy(office.ada.0.path("fleet-hosts.json"), thief.0.path("fleet-hosts.json")).unwrap();
    assert_refused(&thief.enter(&other.id), "no access");
    assert!(fleet.log_keys(key).is_none());

    let under_other_name = Membership {
        fleet: fleet.id,
        host: host_key.identity(),
        name: "other".to_owned(),
        joined: time::now(),
    };
    let [_, own_policy] = forgeries(&fleet, key, |_| {});
    let host = other.id.parse().unwrap();
    for request in [
        Request::Publish(own_policy),
        Request::Join(Signed::new(&under_other_name, key)),
        Request::Attach { fleet: fleet.id, host },
        Request::Leave { fleet: fleet.id, host },
        Request::ReadLog {
            fleet: fleet.id,
            since: 0,
            host: None,
        },
    ] {
        let result = block_on(async {
            let mut connection = Connection::open(&[office.url().parse().unwrap()], key).await.unwrap();
            connection.call(&request).await
        });
        assert!(matches!(result, Err(farhand_fleet::Error::Refused(_))), "{request:?}");
    }
    office.ada.enter("other").succeeded();

    // Saying that it has left does not keep it from being removed.
    stolen.owner.host_cli(&["fleet", "leave"]);
    office.ada.fleet(&["remove", "stolen"]);
}
