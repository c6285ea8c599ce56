//! A device's key counts only after the device has proved that it holds it. A revocation applies even if it cannot be
//! saved.

use farhand_protocol::Permission;
use farhand_protocol::handshake::Pairing;

use super::*;

/// Logs in with the token, and asks to pair `key`. The viewer proves the key only if `proves_key` is set.
async fn pair(host: &Host, key: &DeviceKey, name: &str, proves_key: bool) -> Session {
    let mut login_options = login_options();
    login_options.pair = Some(Pairing {
        key: key.id(),
        name: name.to_owned(),
    });

    let mut pending_login = greet(&host.address, login_options).await;
    if proves_key {
        pending_login = pending_login.with_pair_key(key.clone());
    }
    prove_token(pending_login).await.unwrap()
}

#[test]
fn claiming_another_devices_key_does_not_give_its_permissions() {
    let host = Host::headless(&ALLOW_FILES);
    let key = DeviceKey::generate();

    block_on(async {
        assert!(pair(&host, &key, "laptop", true).await.is_paired);

        host.cli(&["devices", "allow", "laptop", "plans,shell"]);

        assert_eq!(
            pair(&host, &key, "thief", false).await.permissions.to_string(),
            "files, plans"
        );
        let listed = host.cli(&["devices", "list"]);
        assert_eq!(listed.lines().count(), 1);
        assert_contains_all(
            &listed,
            &[&format!("{}  laptop  paired ", key.id()), "  (plans, shell)\n"],
        );
        assert!(
            pair(&host, &key, "laptop", true)
                .await
                .permissions
                .contains(Permission::Shell)
        );
    });
}

#[test]
fn an_unproved_key_pairs_but_gets_its_permissions_only_once_proved() {
    let host = Host::headless(&ALLOW_FILES);
    let key = DeviceKey::generate();

    block_on(async {
        let mut unproved = pair(&host, &key, "older", false).await;
        assert!(unproved.is_paired);

        host.cli(&["devices", "allow", "older", "plans,shell"]);
        eventually(|| viewers(&host).rsplit("  ").next().unwrap().to_owned(), "plans\n");
        assert!(
            log_in_by_key(&host.address, &key)
                .await
                .unwrap()
                .permissions
                .contains(Permission::Shell)
        );

        host.cli(&["devices", "revoke", "older"]);
        assert_eq!(
            unproved.connection.recv().await.err(),
            Some(Ended::ByPeer(Reason::Revoked))
        );
    });
}

#[test]
fn a_revocation_applies_on_a_full_disk_and_is_saved_once_there_is_room() {
    let owner = User::with_small_disk("disk");
    let on_disk =
        |owner: &User, arguments: &[&str]| Process::run(owner.command("host", arguments).env("FARHAND_HOME", "disk"));
    let host = Host::with(owner, |command| {
        command
            .args(["--listen", "127.0.0.1:0"])
            .args(ALLOW_FILES)
            .env("FARHAND_HOME", "disk")
    });
    let key = DeviceKey::generate();
    let filler = host.owner.path_inside("disk/filler");

    block_on(async {
        let mut session = pair(&host, &key, "laptop", true).await;
        // The audit log frees space whenever it closes a journal, so this refills the disk until the command fails.
        let denial = wait_for("a full disk", || {
            std::fs::write(&filler, vec![1; 2 << 20]).unwrap_err();
            Some(on_disk(&host.owner, &["usb", "deny", "1234:5678"])).filter(|finished| finished.status != Some(0))
        });
        denial.failed(1, &["1234:5678 holds while this host runs", "not saved"]);

        let revocation = on_disk(&host.owner, &["devices", "revoke", "laptop"]);
        revocation.failed(1, &["is shut out while this host runs", "not saved", "free space"]);

        assert_eq!(
            session.connection.recv().await.err(),
            Some(Ended::ByPeer(Reason::Revoked))
        );
        assert_eq!(
            log_in_by_key(&host.address, &key).await.err(),
            Some(Ended::ByPeer(Reason::UnknownDevice))
        );
    });

    std::fs::remove_file(filler).unwrap();
    eventually(|| on_disk(&host.owner, &["devices", "list"]).stdout, "");
    eventually(
        || on_disk(&host.owner, &["usb", "list"]).stdout.contains("denied"),
        true,
    );
}
