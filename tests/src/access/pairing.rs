//! A device's key counts only once it has been proved, and a revocation holds even if it cannot be saved.

use farhand_protocol::Permission;
use farhand_protocol::handshake::Pairing;

use super::*;

/// Logs in with the token, and asks to be remembered by `key`. Only a viewer that `holds` the key proves it.
async fn pair(host: &Host, key: &DeviceKey, name: &str, holds: bool) -> Session {
    let mut introduction = introduction();
    introduction.pair = Some(Pairing {
        key: key.id(),
        name: name.to_owned(),
    });

    let greeting = greet(&host.address, introduction).await;
    prove_token(if holds {
        greeting.with_pair_key(key.clone())
    } else {
        greeting
    })
    .await
    .unwrap()
}

#[test]
fn naming_another_device_s_key_gets_nothing_of_that_device() {
    let host = Host::headless(&FEW);
    let key = DeviceKey::generate();
    block_on(async {
        assert!(pair(&host, &key, "laptop", true).await.is_paired);
        host.order(&["devices", "allow", "laptop", "plans,shell"]);

        assert_eq!(
            pair(&host, &key, "thief", false).await.permissions.to_string(),
            "files, plans"
        );

        assert_eq!(
            host.order(&["devices", "list"]),
            format!("{}  laptop  (plans, shell)\n", key.id())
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
fn a_viewer_that_does_not_prove_its_key_pairs_and_gains_by_it_only_once_it_does() {
    let host = Host::headless(&FEW);
    let key = DeviceKey::generate();
    block_on(async {
        let mut unproved = pair(&host, &key, "older", false).await;
        assert!(unproved.is_paired);
        host.order(&["devices", "allow", "older", "plans,shell"]);
        eventually(|| viewers(&host).rsplit("  ").next().unwrap().to_owned(), "plans\n");
        assert!(
            log_in_by_key(&host.address, &key)
                .await
                .unwrap()
                .permissions
                .contains(Permission::Shell)
        );

        host.order(&["devices", "revoke", "older"]);
        assert_eq!(
            unproved.connection.recv().await.err(),
            Some(Ended::ByPeer(Reason::Revoked))
        );
    });
}

#[test]
fn on_a_full_disk_a_revoked_device_is_shut_out_and_that_is_saved_once_there_is_room() {
    let owner = User::with_small_disk("disk");
    let on_disk = |owner: &User, arguments: &[&str]| {
        Process::start(owner.command("host", arguments).env("FARHAND_HOME", "disk")).finish()
    };
    let host = Host::with(owner, |it| {
        it.args(["--listen", "127.0.0.1:0"])
            .args(FEW)
            .env("FARHAND_HOME", "disk")
    });
    let key = DeviceKey::generate();
    let filler = host.owner.path_inside("disk/filler");
    block_on(async {
        let mut session = pair(&host, &key, "laptop", true).await;
        // The audit log gives space back whenever it closes a journal, so the disk is filled until the command fails.
        let denial = wait_for("a full disk", || {
            std::fs::write(&filler, vec![1; 2 << 20]).unwrap_err();
            Some(on_disk(&host.owner, &["usb", "deny", "1234:5678"])).filter(|it| it.status != Some(0))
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
