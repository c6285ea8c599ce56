//! Checks messages against the test vectors that the browser viewer's tests use too.

use ciborium::Value as Cbor;
use serde_json::Value;

use super::control::{Control, Link};
use super::*;

fn load_vectors(part: &str) -> Vec<Value> {
    let all: Value = serde_json::from_str(include_str!("../../../viewer/web/test/vectors/messages.json")).unwrap();
    all[part].as_array().unwrap().clone()
}

/// Reads a vector's CBOR as its channel's type, and writes that again.
fn rewrite(vector: &Value) -> Result<Vec<u8>, Reason> {
    fn round_trip<M: Message>(body: &[u8]) -> Result<Vec<u8>, Reason> {
        decode::<M>(body).map(|message| encode(&message))
    }

    let rewrite = match (vector["channel"].as_str().unwrap(), vector["from"] == "viewer") {
        ("link", _) => round_trip::<Link>,
        ("control", _) => round_trip::<Control>,
        ("input", _) => round_trip::<Input>,
        ("screen", true) => round_trip::<ScreenRequest>,
        ("screen", false) => round_trip::<ScreenEvent>,
        ("plans", true) => round_trip::<PlanRequest>,
        ("plans", false) => round_trip::<PlanEvent>,
        ("room", true) => round_trip::<RoomRequest>,
        ("room", false) => round_trip::<RoomEvent>,
        ("sound", _) => round_trip::<Sound>,
        ("clipboard", _) => round_trip::<Clipboard>,
        ("files", _) => round_trip::<Files>,
        (other, _) => panic!("{other} is no channel"),
    };

    rewrite(&hex::decode(vector["cbor"].as_str().unwrap()).unwrap())
}

/// Whether `item` holds everything that `json` does. It may have more fields.
fn matches_json(item: &Cbor, json: &Value) -> bool {
    match (item, json) {
        (Cbor::Bytes(bytes), _) => *json == format!("0x{}", hex::encode(bytes)),
        (Cbor::Array(items), Value::Array(all)) => {
            items.len() == all.len() && items.iter().zip(all).all(|(item, json)| matches_json(item, json))
        }
        (Cbor::Map(fields), Value::Object(all)) => all.iter().all(|(name, json)| {
            fields
                .iter()
                .any(|(key, item)| key.as_text() == Some(name) && matches_json(item, json))
        }),
        _ => serde_json::to_value(item).unwrap() == *json,
    }
}

#[test]
fn the_shared_messages_are_understood_and_written_alike() {
    for vector in load_vectors("messages") {
        let body = rewrite(&vector).unwrap_or_else(|reason| panic!("{vector}: {reason}"));
        assert!(
            matches_json(&ciborium::from_reader(&body[..]).unwrap(), &vector["message"]),
            "{vector}"
        );

        // A browser leaves out the fields that it has no use for.
        assert!(
            vector["from"] == "viewer" || vector["cbor"] == hex::encode(body),
            "{vector}"
        );
    }

    for vector in load_vectors("malformed") {
        assert!(matches!(rewrite(&vector), Err(Reason::Malformed { .. })), "{vector}");
    }
}

#[test]
fn the_shared_channels_have_their_numbers_and_limits() {
    for vector in load_vectors("channels") {
        let channel = Channel::ALL[vector["number"].as_u64().unwrap() as usize];
        assert!(
            vector["name"] == format!("{channel:?}").to_lowercase() && vector["limit"] == channel.limit(),
            "{vector}"
        );
    }
}
