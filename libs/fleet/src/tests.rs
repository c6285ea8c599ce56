//! The rules of trust, with no server and no clock.

use farhand_protocol::{DeviceKey, HostKey};
use serde_json::json;

use crate::audit::{Batch, HostLog, Position, Row};
use crate::*;

const NOW: i64 = 1_900_000_000;

struct Office {
    administrator: DeviceKey,
    recovery: DeviceKey,
    fleet: Fleet,
}

impl Office {
    fn new() -> Self {
        let administrator = DeviceKey::generate();
        let recovery = DeviceKey::generate();
        let fleet = Fleet::create("Office", &administrator, "ada", recovery.id(), NOW).unwrap();
        Self {
            administrator,
            recovery,
            fleet,
        }
    }

    /// Applies a change, and returns the version before it.
    fn change(&mut self, change: &Change) -> Fleet {
        let (next, _) = self.fleet.apply(change, &self.administrator, NOW).unwrap();
        next.check_follows(&self.fleet).unwrap();
        std::mem::replace(&mut self.fleet, next)
    }

    fn error_of(&self, change: &Change) -> String {
        let result = self.fleet.apply(change, &self.administrator, NOW);
        result.unwrap_err().to_string()
    }

    fn add_administrator(&mut self, name: &str) -> DeviceKey {
        let key = DeviceKey::generate();
        self.change(&Change::AddAdministrator {
            key: key.id(),
            name: name.to_owned(),
        });
        key
    }

    fn permissions(&self, caller: &Caller, tag: &str, now: i64) -> Result<String, Denial> {
        let access = self.fleet.access(caller, &[tag.to_owned()], now)?;
        Ok(access.permissions.to_string())
    }

    /// Signs a policy that `edit` has changed, with any key.
    fn forge(&self, key: &DeviceKey, edit: impl FnOnce(&mut Policy)) -> Result<Fleet, Error> {
        let mut policy = self.fleet.policy.clone();
        edit(&mut policy);
        Fleet::try_from(Bundle {
            charters: self.fleet.bundle.charters.clone(),
            policy: Signed::new(&policy, key),
        })
    }
}

fn caller() -> Caller {
    Caller {
        key: DeviceKey::generate().id(),
        signed_in: None,
    }
}

fn grant(subject: Subject, name: &str, tag: &str, allow: &str, period: Option<i64>, ask: bool) -> Change {
    Change::Grant {
        subject,
        name: Some(name.to_owned()),
        tags: vec![tag.to_owned()],
        allow: allow.parse().unwrap(),
        period,
        ask,
    }
}

fn grant_view(caller: &Caller, name: &str) -> Change {
    grant(Subject::Key(caller.key), name, "office", "view", None, false)
}

fn revoke(name: &str) -> Change {
    Change::Revoke {
        name: name.to_owned(),
        tag: None,
    }
}

const RENEW: Change = Change::Renew { lifetime: None };

#[test]
fn a_grant_holds_for_its_key_its_tag_and_its_time() {
    let mut office = Office::new();
    let bob = caller();
    office.change(&grant(Subject::Key(bob.key), "bob", "Office", "view", Some(60), false));

    assert_eq!(office.permissions(&bob, "office", NOW + 59).unwrap(), "view");
    assert_eq!(office.permissions(&bob, "office", NOW + 60), Err(Denial::GrantExpired));
    assert_eq!(office.permissions(&bob, "lab", NOW), Err(Denial::NoGrant));
    assert_eq!(office.permissions(&caller(), "office", NOW), Err(Denial::NoGrant));

    office.change(&grant(Subject::Key(bob.key), "bob", "office", "files", None, false));
    assert_eq!(office.permissions(&bob, "office", NOW).unwrap(), "files");
    let expired = NOW + 30 * time::DAY;
    assert_eq!(office.permissions(&bob, "office", expired), Err(Denial::PolicyExpired));
    assert!(office.fleet.expiry_warning(NOW + 19 * time::DAY).is_none());
    assert!(office.fleet.expiry_warning(NOW + 21 * time::DAY).is_some());
}

#[test]
fn grants_add_up_and_a_revocation_takes_all_of_them() {
    let mut office = Office::new();
    let bob = caller();
    office.change(&grant_view(&bob, "bob"));
    office.change(&Change::AddToTeam {
        team: "support".to_owned(),
        subject: Subject::Key(bob.key),
        name: None,
    });
    office.change(&grant(
        "team:support".parse().unwrap(),
        "support",
        "*",
        "input",
        None,
        true,
    ));

    let access = office.fleet.access(&bob, &["office".to_owned()], NOW).unwrap();
    assert_eq!(access.who, "bob");
    assert_eq!(access.permissions.to_string(), "view, input");
    assert_eq!(access.unasked.to_string(), "view");
    assert!(
        office
            .error_of(&grant_view(&bob, "robert"))
            .contains("knows them as bob")
    );

    office.change(&revoke("Bob"));
    assert_eq!(office.permissions(&bob, "office", NOW), Err(Denial::NoGrant));
    assert!(office.error_of(&revoke("bob")).contains("nobody is called"));
    assert!(office.error_of(&revoke("ada")).contains("admin remove"));
}

#[test]
fn an_unknown_restriction_refuses_and_what_is_unknown_survives_a_change() {
    let mut office = Office::new();
    let bob = caller();
    office.change(&grant_view(&bob, "bob"));

    let with_permission = |policy: &mut Policy| policy.grants[0].allow.push("teleport".to_owned());
    office.fleet = office.forge(&office.administrator, with_permission).unwrap();
    assert_eq!(office.permissions(&bob, "office", NOW).unwrap(), "view");

    let with_restriction = |policy: &mut Policy| {
        policy.grants[0]
            .unknown_restrictions
            .insert("weekdays".into(), json!(true));
        policy.other.insert("motto".into(), json!("hello"));
    };
    office.fleet = office.forge(&office.administrator, with_restriction).unwrap();
    office.change(&RENEW);
    assert_eq!(office.permissions(&bob, "office", NOW), Err(Denial::NoGrant));
    assert_eq!(office.fleet.policy.other["motto"], "hello");
}

#[test]
fn a_sign_in_counts_for_its_provider_until_it_is_old_or_revoked() {
    let mut office = Office::new();
    let provider = Provider {
        issuer: "https://login.example".to_owned(),
        client_id: "farhand".to_owned(),
        client_secret: None,
        scopes: Vec::new(),
        session: 100,
    };
    let signed_in = SignedIn {
        issuer: provider.issuer.clone(),
        client_id: provider.client_id.clone(),
        subject: "7".to_owned(),
        email: Some("bob@example.com".to_owned()),
        is_email_verified: false,
        groups: vec!["staff".to_owned()],
        issued: NOW - 1,
    };
    let bob = Caller {
        signed_in: Some(signed_in),
        ..caller()
    };
    office.change(&Change::SetProvider(Some(provider)));
    office.change(&grant(
        "group:staff".parse().unwrap(),
        "staff",
        "office",
        "view",
        None,
        false,
    ));

    assert_eq!(office.permissions(&bob, "office", NOW).unwrap(), "view");
    assert_eq!(office.permissions(&bob, "office", NOW + 99), Err(Denial::SignInEnded));

    let mut elsewhere = bob.clone();
    elsewhere.signed_in.as_mut().unwrap().issuer = "https://other.example".to_owned();
    assert_eq!(office.permissions(&elsewhere, "office", NOW), Err(Denial::SignInEnded));

    office.change(&revoke("Bob@Example.com"));
    assert_eq!(office.permissions(&bob, "office", NOW), Err(Denial::SignInEnded));
}

#[test]
fn a_policy_that_is_older_foreign_or_from_another_branch_does_not_follow() {
    let mut office = Office::new();
    office.change(&grant_view(&caller(), "bob"));
    let before = office.change(&revoke("bob"));
    assert!(matches!(before.check_follows(&office.fleet), Err(Error::Older)));
    assert!(Office::new().fleet.check_follows(&office.fleet).is_err());

    // The server hides the revocation from an administrator, who goes on from the version before it.
    let mut branch = before;
    for _ in 0..3 {
        branch = branch.apply(&RENEW, &office.administrator, NOW).unwrap().0;
        assert!(matches!(branch.check_follows(&office.fleet), Err(Error::Forked)));
    }

    let above = branch.policy.version;
    office.change(&Change::Supersede { above });
    office.fleet.check_follows(&branch).unwrap();
}

#[test]
fn a_removed_administrator_can_neither_sign_nor_read_new_rows() {
    let mut office = Office::new();
    let eve = office.add_administrator("eve");
    let before = office.change(&Change::RemoveAdministrator { name: "eve".to_owned() });

    assert!(office.forge(&eve, |policy| policy.version += 1).is_err());
    assert!(office.forge(&office.recovery, |policy| policy.version += 1).is_err());
    let mut branch = before.clone();
    for _ in 0..2 {
        branch = branch.apply(&Change::Supersede { above: 9 }, &eve, NOW).unwrap().0;
        assert!(branch.check_follows(&office.fleet).is_err());
        assert!(branch.check_pin(office.fleet.pin()).is_err());
    }

    let log_key = office.fleet.policy.log_key;
    assert!(office.fleet.log_keys(&eve).is_none());
    assert!(!before.log_keys(&eve).unwrap().contains_key(&log_key));
    let keys = office.fleet.log_keys(&office.administrator).unwrap();
    assert!(keys.contains_key(&log_key) && keys.contains_key(&before.policy.log_key));
}

#[test]
fn the_recovery_key_takes_a_fleet_back_from_a_thief_who_cannot_prevent_that() {
    let mut office = Office::new();
    let first = office.fleet.clone();
    let thief = office.administrator.clone();
    assert!(office.forge(&thief, |policy| policy.version = u64::MAX).is_err());

    let mut charters = office.fleet.bundle.charters.clone();
    let charter = Charter {
        previous: Some(first.policy.charter),
        recovery_key: thief.id(),
        ..first.charter.clone()
    };
    charters.push(Signed::new(&charter, &thief));
    assert!(Charter::verify_chain(&charters).is_err());

    let recover = |recovery_key: &DeviceKey| Change::Recover {
        name: "ada".to_owned(),
        recovery_key: recovery_key.clone(),
        next_recovery_key: DeviceKey::generate().id(),
    };
    office.administrator = DeviceKey::generate();
    assert!(
        office
            .error_of(&recover(&thief))
            .contains("not this fleet's recovery key")
    );
    office.change(&recover(&office.recovery));

    assert!(!office.fleet.is_administrator(thief.id()));
    let keys = office.fleet.log_keys(&office.administrator).unwrap();
    assert!(keys.contains_key(&first.policy.log_key));
}

#[test]
fn a_recovery_replaces_a_thiefs_hidden_branch_and_a_policy_that_is_full() {
    let mut office = Office::new();
    let thief = office.administrator.clone();
    let accomplice = Change::AddAdministrator {
        key: DeviceKey::generate().id(),
        name: "eve".to_owned(),
    };
    let mut branch = office.fleet.apply(&accomplice, &thief, NOW).unwrap().0;
    branch = branch.apply(&Change::Supersede { above: 5000 }, &thief, NOW).unwrap().0;

    let fill = |policy: &mut Policy| {
        policy.keyrings.clear();
        policy.name = "x".repeat(399_300);
    };
    office.fleet = office.forge(&thief, fill).unwrap();
    office.administrator = DeviceKey::generate();
    office.change(&Change::Recover {
        name: "ada".to_owned(),
        recovery_key: office.recovery.clone(),
        next_recovery_key: DeviceKey::generate().id(),
    });

    office.fleet.check_follows(&branch).unwrap();
    assert!(branch.check_follows(&office.fleet).is_err());

    let recovered = office.change(&RENEW);
    assert!(matches!(recovered.check_follows(&office.fleet), Err(Error::Older)));
}

#[test]
fn only_an_invitation_makes_a_host_and_only_that_host_reports() {
    let mut office = Office::new();
    let invitation = DeviceKey::generate();
    office.change(&Change::Invite {
        key: invitation.id(),
        tags: vec!["office".to_owned()],
        uses: 1,
        period: 60,
    });

    let key = HostKey::generate();
    let membership = Membership {
        fleet: office.fleet.id,
        host: key.identity(),
        name: "desk".to_owned(),
        joined: NOW,
    };
    let host = office.fleet.host(&Signed::new(&membership, &invitation)).unwrap();
    assert_eq!(host.tags, ["office"]);
    assert!(office.fleet.host(&Signed::new(&membership, key.device_key())).is_err());

    let as_domain = Membership {
        name: "bank.example".to_owned(),
        ..membership
    };
    assert!(office.fleet.host(&Signed::new(&as_domain, &invitation)).is_err());

    let report = Report {
        fleet: office.fleet.id,
        system: system(),
        version: VERSION.to_owned(),
        policy: 1,
        viewers: None,
        log: None,
        update: None,
    };
    assert!(
        office
            .fleet
            .report(&host, &Signed::new(&report, key.device_key()))
            .is_ok()
    );
    assert!(office.fleet.report(&host, &Signed::new(&report, &invitation)).is_err());
}

#[test]
fn a_link_is_read_as_it_comes_out_of_a_message() {
    let link = Link {
        server: "wss://signal.example/at".parse().unwrap(),
        pin: Office::new().fleet.pin(),
        invitation: Some(DeviceKey::generate()),
    };
    let text = link.to_string();

    for written in [format!("<{text}>."), format!("{}\r\n {}", &text[..70], &text[70..])] {
        assert_eq!(written.parse::<Link>().unwrap().to_string(), text);
    }
    assert!(
        text[..text.len() - 2]
            .parse::<Link>()
            .err()
            .unwrap()
            .contains("cut short")
    );
}

#[test]
fn each_way_of_withholding_rows_is_found() {
    let office = Office::new();
    let keys = office.fleet.log_keys(&office.administrator).unwrap();
    let host = HostKey::generate().identity().id;
    let position = |row| Position { log: 1, row, time: row };
    let batch = |number: i64, sealed_for| {
        let rows = [Row {
            row: Some(number),
            time: number,
            ..Row::default()
        }];
        Batch {
            fleet: office.fleet.id,
            previous: (number > 1).then(|| position(number - 1)),
            last: position(number),
            rows: Sealed::new(&rows, office.fleet.policy.log_key, &Batch::context(sealed_for)).unwrap(),
        }
    };
    let faults = |batches: &[Batch], since| {
        let mut log = HostLog::default();
        log.expect(position(3));
        for batch in batches {
            log.add(host, batch, &keys);
        }
        let rows = log.finish(since).into_iter().filter(Row::is_fault);
        rows.map(|row| row.event).collect::<Vec<_>>().join(" ")
    };
    let with = |numbers: &[i64]| Vec::from_iter(numbers.iter().map(|&number| batch(number, host)));

    assert_eq!(faults(&with(&[3, 1, 2, 2]), 0), "");
    assert_eq!(faults(&with(&[1, 3]), 0), "gap");
    assert_eq!(faults(&with(&[2, 3]), 0), "gap");
    assert_eq!(faults(&with(&[2, 3]), 2), "");
    assert_eq!(faults(&with(&[1, 2]), 0), "cut");
    assert_eq!(faults(&[], 0), "cut");

    let of_another_host = batch(4, HostKey::generate().identity().id);
    assert_eq!(faults(&[with(&[1, 2, 3]), vec![of_another_host]].concat(), 0), "gap");
}
