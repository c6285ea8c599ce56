//! Pins the wire form of messages, and checks that damaged ones are refused.

use ciborium::cbor;

use super::control::{Control, Link};
use super::*;
use crate::{HostKey, Permissions, SecretKind};

fn bytes(value: Result<ciborium::Value, ciborium::value::Error>) -> Vec<u8> {
    let mut body = Vec::new();
    ciborium::into_writer(&value.unwrap(), &mut body).unwrap();
    body
}

fn file() -> Entry {
    Entry {
        path: b"a/b".into(),
        kind: Kind::File {
            size: 1,
            executable: true,
        },
        modified: (-2, 3),
        private: false,
    }
}

/// Released programs send exactly this, so none of it may change.
#[test]
fn the_wire_form_is_as_documented() {
    assert_eq!(encode(&Link::Beat), bytes(cbor!("beat")));
    assert_eq!(
        encode(&Link::Close(Reason::WrongSecret)),
        bytes(cbor!({"close" => {"reason" => "wrong-secret"}}))
    );

    assert_eq!(
        encode(&Control::Hello {
            versions: vec![1],
            capabilities: vec![Capability::SCREEN],
            resume: None,
            pair: None
        }),
        bytes(cbor!({"hello" => {"versions" => [1], "capabilities" => ["screen"]}}))
    );

    assert_eq!(encode(&Input::Move(3, 4)), bytes(cbor!({"move" => [3, 4]})));
    assert_eq!(encode(&Input::KeyDown(Keysym(97))), bytes(cbor!({"key-down" => 97})));
    assert_eq!(
        encode(&Input::ButtonUp(Button::Left)),
        bytes(cbor!({"button-up" => "left"}))
    );

    assert_eq!(encode(&ScreenRequest::Decoded(7)), bytes(cbor!({"decoded" => 7})));
    assert_eq!(
        encode(&ScreenEvent::CursorAt(1, 2)),
        bytes(cbor!({"cursor-at" => [1, 2]}))
    );

    assert_eq!(encode(&PlanEvent::Step("{}".into())), bytes(cbor!({"step" => "{}"})));

    let blob = |bytes: &[u8]| ciborium::Value::Bytes(bytes.to_vec());
    assert_eq!(
        encode(&Input::Locks(Some(true), None)),
        bytes(cbor!({"locks" => [true, null]}))
    );

    assert_eq!(encode(&Input::MoveBy(-3, 4)), bytes(cbor!({"move-by" => [-3, 4]})));
    assert_eq!(encode(&ScreenRequest::Show(None)), bytes(cbor!({"show" => null})));
    assert_eq!(
        encode(&RoomEvent::Permissions("usb".parse().unwrap())),
        bytes(cbor!({"permissions" => ["usb"]}))
    );

    assert_eq!(
        encode(&Sound::Opus(SoundPacket(1, vec![2]))),
        bytes(cbor!({"opus" => [1, blob(&[2])]}))
    );

    assert_eq!(
        encode(&Clipboard::Copy {
            sizes: [1, 2, 3],
            heard: 4
        }),
        bytes(cbor!({"copy" => {"sizes" => [1, 2, 3], "heard" => 4}}))
    );

    assert_eq!(
        encode(&Forward::Connect("a".into(), 80)),
        bytes(cbor!({"connect" => ["a", 80]}))
    );

    assert_eq!(encode(&Usb::Cancel(9)), bytes(cbor!({"cancel" => 9})));
    assert_eq!(
        encode(&Files::Holdings(vec![ExistingFile::Part(5, Sha256([6; 32]))])),
        bytes(cbor!({"holdings" => [{"part" => [5, blob(&[6; 32])]}]}))
    );

    let kind = cbor!({"file" => {"size" => 1, "executable" => true}}).unwrap();
    assert_eq!(
        encode(&Files::Entries(vec![file()])),
        bytes(
            cbor!({"entries" => [{"path" => blob(b"a/b"), "kind" => kind, "modified" => [-2, 3], "private" => false}]})
        )
    );
}

#[test]
fn what_a_later_release_adds_is_skipped() {
    let hello = cbor!({"hello" => {"versions" => [1, 2], "capabilities" => ["smell"], "mood" => {"a" => [1]}}});
    let expected = Control::Hello {
        versions: vec![1, 2],
        capabilities: vec![Capability::named("smell")],
        resume: None,
        pair: None,
    };

    assert_eq!(decode(&bytes(hello)), Ok(expected));

    let close = cbor!({"close" => {"reason" => "eclipse", "minutes" => 7}});
    assert_eq!(decode(&bytes(close)), Ok(Link::Close(Reason::Unknown)));
}

#[test]
fn a_claimed_length_allocates_nothing() {
    let mut body = bytes(cbor!({"step" => ""}));
    body.pop();
    body.extend([0x7b, 0x3f, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff]);
    assert_eq!(
        decode::<PlanEvent>(&body),
        Err(Reason::malformed("on the Plans channel: it is cut short"))
    );
}

#[test]
fn a_monitor_is_chosen_by_its_name_before_its_number() {
    let monitor = |name: &str| Monitor {
        name: name.into(),
        origin: (0, 0),
        size: (1, 1),
        primary: false,
    };
    let shown = |choice| Monitors::choose(vec![monitor("DP-1"), monitor("1")], Some(choice)).shown;

    assert_eq!(
        ["dp-1", "1", "2", "0", "3"].map(shown),
        [Some(0), Some(1), Some(1), None, None]
    );
}

#[test]
fn a_cursor_must_match_its_size() {
    let shape = CursorShape {
        size: (2, 2),
        hot: (0, 0),
        rgba: vec![0; 15],
    };
    assert!(matches!(
        decode::<ScreenEvent>(&encode(&ScreenEvent::CursorShape(shape))),
        Err(Reason::Malformed { .. })
    ));
}

/// Damages the encoded message at random. Whatever is still accepted must survive a second round trip unchanged, and
/// everything else must be reported as malformed.
fn survives_damage<M: Message + PartialEq + std::fmt::Debug>(message: M) {
    let clean = encode(&message);
    assert_eq!(decode(&clean), Ok(message));
    for seed in 0..5000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut body = clean.clone();
        for _ in 0..rng.usize(1..4) {
            let at = rng.usize(..=body.len());
            match rng.u8(..4) {
                0 => body.truncate(at),
                1 => body.insert(at, rng.u8(..)),
                _ => {
                    if let Some(byte) = body.get_mut(at) {
                        *byte = rng.u8(..);
                    }
                }
            }
        }

        match decode::<M>(&body) {
            Ok(message) => assert_eq!(decode(&encode(&message)), Ok(message), "seed {seed}"),
            Err(reason) => assert!(matches!(reason, Reason::Malformed { .. }), "seed {seed}: {reason}"),
        }
    }
}

#[test]
fn damaged_messages_are_named_and_never_panic() {
    let blob = || serde_bytes::ByteBuf::from([7; 33]);
    let host = HostKey::generate().identity();
    let secret = SecretKind::Code;
    survives_damage(Link::Close(Reason::malformed("x")));
    survives_damage(Link::Receipt {
        frames: 1 << 40,
        at_us: 9,
    });

    survives_damage(Control::Challenge {
        version: 1,
        capabilities: vec![Capability::PLANS],
        host,
        secret,
        spake: blob(),
        totp: true,
    });

    survives_damage(Control::Welcome {
        mac: blob(),
        signature: blob(),
        permissions: Permissions::all(),
        paired: true,
    });

    survives_damage(Files::Begin {
        index: 1,
        from: 0,
        entry: file(),
    });

    let transfer = Transfer {
        endpoint: 2,
        setup: [0; 8],
        length: 1,
        data: vec![7],
        zero_packet: false,
    };

    survives_damage(Usb::Submit { id: 1, transfer });
    survives_damage(Usb::Lend(UsbDevice {
        place: "1-2".into(),
        ..UsbDevice::default()
    }));

    survives_damage(Input::Wheel(-1, 3));
    survives_damage(ScreenRequest::Decoded(300));
    survives_damage(ScreenEvent::CursorShape(CursorShape {
        size: (2, 1),
        hot: (1, 0),
        rgba: vec![9; 8],
    }));

    survives_damage(PlanRequest::Run(PlanRun {
        source: "[[\"é\"]]".into(),
        ..PlanRun::default()
    }));
}
