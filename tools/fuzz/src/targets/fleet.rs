//! What a fleet's server, hosts and administrators send each other, and the links.
//!
//! A fuzzer cannot forge a signature. So each input is also signed with a key that has the right to sign it.

use farhand_fleet::audit::{Batch, HostLog, Position, Row};
use farhand_fleet::wire::{Request, Response};
use farhand_fleet::{Bundle, Caller, Change, Fleet, Link, Sealed, Signed, Subject};
use farhand_protocol::DeviceKey;

const NOW: i64 = 1_900_000_000;

fn key(number: u8) -> DeviceKey {
    DeviceKey::from_bytes([number; 32])
}

fn new_fleet() -> Fleet {
    Fleet::create("Office", &key(1), "ada", key(2).id(), NOW).expect("the names are valid")
}

fn grant() -> Change {
    Change::Grant {
        subject: Subject::Key(key(3).id()),
        name: Some("bob".to_owned()),
        tags: vec!["office".to_owned()],
        allow: Default::default(),
        period: Some(60),
        ask: false,
    }
}

pub fn run(input: &[u8]) {
    let _ = String::from_utf8_lossy(input).parse::<Link>();
    let _ = serde_json::from_slice::<Request>(input);
    if let Ok(Response::Policy(bundle)) = serde_json::from_slice(input) {
        let _ = Fleet::try_from(bundle);
    }
    if let Ok(policy) = serde_json::from_slice(input) {
        use_policy(Signed::new(&policy, &key(1)));
    }
    if let Ok((rows, previous, last)) = serde_json::from_slice(input) {
        read_log(rows, previous, last);
    }
}

fn use_policy(policy: Signed<farhand_fleet::Policy>) {
    let known = new_fleet();
    let charters = known.bundle.charters.clone();
    let Ok(fleet) = Fleet::try_from(Bundle { charters, policy }) else {
        return;
    };

    let bob = Caller {
        key: key(3).id(),
        signed_in: None,
    };
    let _ = fleet.check_follows(&known);
    let _ = fleet.access(&bob, &["office".to_owned()], NOW);
    let _ = fleet.expiry_warning(NOW);
    let _ = fleet.apply(&grant(), &key(1), NOW);
    for grant in &fleet.policy.grants {
        let _ = fleet.describe_subject(grant) + &grant.describe_terms();
    }
}

fn read_log(rows: Vec<Row>, previous: Option<Position>, last: Position) {
    let host = "123456789".parse().expect("that is an ID");
    let batch = Batch {
        fleet: Default::default(),
        previous,
        last,
        rows: Sealed::new(&rows, key(4).id(), &Batch::context(host)).expect("the key is valid"),
    };

    let mut log = HostLog::default();
    log.expect(last);
    log.add(host, &batch, &[(key(4).id(), key(4))].into());
    let _ = log.last();
    log.finish(0);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (fleet, _) = new_fleet().apply(&grant(), &key(1), NOW).expect("the grant is valid");
    let link = Link {
        server: "wss://signal.example".parse().expect("that is a server"),
        pin: fleet.pin(),
        invitation: Some(key(5)),
    };
    let rows = [i64::MIN, 1, i64::MAX].map(|number| Row {
        row: Some(number),
        ..Row::default()
    });
    let position = Position {
        log: 1,
        row: 2,
        time: 3,
    };

    let seeds = [
        link.to_string(),
        serde_json::json!(fleet.policy).to_string(),
        serde_json::json!(Response::Policy(fleet.bundle)).to_string(),
        serde_json::json!([rows, position, position]).to_string(),
    ];
    seeds.map(String::into_bytes).into()
}
