//! The messages that the browser viewer's tests check too.

use ciborium::Value as Cbor;
use serde_json::Value;

use super::control::{Control, Link};
use super::*;

fn shared(part: &str) -> Vec<Value> {
    let all: Value = serde_json::from_str(include_str!("../../../viewer/web/test/vectors/messages.json")).unwrap();
    all[part].as_array().unwrap().clone()
}

/// Reads a vector's CBOR as its channel's type, and writes that again.
fn rewrite(vector: &Value) -> Result<Vec<u8>, Reason> {
    fn by<M: Message>(body: &[u8]) -> Result<Vec<u8>, Reason> {
        decode::<M>(body).map(|message| encode(&message))
    }

    let rewrite = match (vector["channel"].as_str().unwrap(), vector["from"] == "viewer") {
        ("link", _) => by::<Link>,
        ("control", _) => by::<Control>,
        ("input", _) => by::<Input>,
        ("screen", true) => by::<ScreenRequest>,
        ("screen", false) => by::<ScreenEvent>,
        ("plans", true) => by::<PlanRequest>,
        ("plans", false) => by::<PlanEvent>,
        ("room", true) => by::<RoomRequest>,
        ("room", false) => by::<RoomEvent>,
        ("sound", _) => by::<Sound>,
        ("clipboard", _) => by::<Clipboard>,
        ("files", _) => by::<Files>,
        (other, _) => panic!("{other} is no channel"),
    };

    rewrite(&hex::decode(vector["cbor"].as_str().unwrap()).unwrap())
}

/// Whether `item` says all that `json` does. It may have more fields.
fn says(item: &Cbor, json: &Value) -> bool {
    match (item, json) {
        (Cbor::Bytes(bytes), _) => *json == format!("0x{}", hex::encode(bytes)),
        (Cbor::Array(items), Value::Array(all)) => {
            items.len() == all.len() && items.iter().zip(all).all(|(item, json)| says(item, json))
        }
        (Cbor::Map(fields), Value::Object(all)) => all.iter().all(|(name, json)| {
            fields
                .iter()
                .any(|(key, item)| key.as_text() == Some(name) && says(item, json))
        }),
        _ => serde_json::to_value(item).unwrap() == *json,
    }
}

#[test]
fn the_shared_messages_are_understood_and_written_alike() {
    for vector in shared("messages") {
        let body = rewrite(&vector).unwrap_or_else(|reason| panic!("{vector}: {reason}"));
        assert!(
            says(&ciborium::from_reader(&body[..]).unwrap(), &vector["message"]),
            "{vector}"
        );

        // A browser leaves out the fields that it has no use for.
        assert!(
            vector["from"] == "viewer" || vector["cbor"] == hex::encode(body),
            "{vector}"
        );
    }

    for vector in shared("malformed") {
        assert!(matches!(rewrite(&vector), Err(Reason::Malformed { .. })), "{vector}");
    }
}

#[test]
fn the_shared_channels_have_their_numbers_and_limits() {
    for vector in shared("channels") {
        let channel = Channel::ALL[vector["number"].as_u64().unwrap() as usize];
        assert!(
            vector["name"] == format!("{channel:?}").to_lowercase() && vector["limit"] == channel.limit(),
            "{vector}"
        );
    }
}
