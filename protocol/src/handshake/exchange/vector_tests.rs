//! Checks the handshake against the test vectors that the browser viewer's tests use too. The `spake2` crate draws its
//! own random numbers, so its message and key are taken from the vectors.

use serde_json::{Value, from_value};

use super::*;
use crate::handshake::consent::AskMessage;
use crate::message::Channel;

#[test]
fn the_shared_handshake_is_what_both_ends_say() {
    let all: Value = serde_json::from_str(include_str!("../../../../viewer/web/test/vectors/handshake.json")).unwrap();
    let bytes = |name: &str| hex::decode(all[name].as_str().unwrap()).unwrap();
    let message = |name| Envelope {
        channel: Channel::Control,
        body: bytes(name),
    };
    let host: HostKey = from_value(all["host"].clone()).unwrap();
    let device: DeviceKey = from_value(all["viewerSeed"].clone()).unwrap();
    let challenged = || {
        let capabilities = from_value(all["capabilities"].clone()).unwrap();
        let options = LoginOptions {
            resume: Some(device.id()),
            ..LoginOptions::new(capabilities)
        };
        let (viewer, hello) = ViewerExchange::new(options, &bytes("binding"));
        assert_eq!(hello, bytes("hello"));
        viewer.handle_challenge(&message("challenge")).unwrap()
    };

    let grant = Grant::new("view,input".parse().unwrap());
    assert_eq!((challenged().host, challenged().needs_totp), (host.identity(), true));
    for typed in all["typed"].as_array().unwrap() {
        assert_eq!(
            all["code"],
            *Secret::new(typed.as_str().unwrap())
                .unwrap()
                .canonical(challenged().kind)
        );
    }

    let session_proof = challenged().transcript.finish(&bytes("spake"), bytes("key"));
    let totp = from_value(all["totp"].clone()).unwrap();
    assert_eq!(encode(&AskMessage::name("A browser")), bytes("name"));

    let proof = Control::Proof {
        spake: bytes("spake").into(),
        mac: session_proof.tag(VIEWER),
        totp,
        pair_signature: None,
    };

    assert_eq!(encode(&proof), bytes("proof"));
    assert_eq!(encode(&AskMessage::Waiting { seconds: 60 }), bytes("waiting"));
    assert_eq!(session_proof.welcome(&host, grant), bytes("welcome"));

    let (session_proof, proof) = challenged().prove_key(&device);
    assert_eq!(
        (proof, session_proof.welcome(&host, grant)),
        (bytes("keyProof"), bytes("keyWelcome"))
    );
}
