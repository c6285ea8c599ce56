//! The bytes that a release sends are still understood.

use farhand_codec::Decoder;
use serde_json::Value;

use super::releases;
use crate::rig::*;

/// The files of `viewer/web/test/vectors` that are recorded for each release.
pub const VECTORS: [&str; 3] = ["messages.json", "handshake.json", "pictures.bin"];

/// The unit tests of `protocol` and of the browser viewer check today's code against today's vectors.
#[test]
fn todays_vectors_include_every_released_message_and_handshake() {
    let read = |path: &std::path::Path| serde_json::from_slice::<Value>(&std::fs::read(path).unwrap()).unwrap();

    for release in releases() {
        for name in ["messages.json", "handshake.json"] {
            let released = read(&release.join("wire").join(name));
            let today = read(repository_path(&format!("viewer/web/test/vectors/{name}")).as_ref());

            for (part, vectors) in released.as_object().unwrap() {
                match (vectors, &today[part]) {
                    (Value::Array(released), Value::Array(today)) => {
                        let gone: Vec<_> = released.iter().filter(|vector| !today.contains(vector)).collect();
                        assert!(gone.is_empty(), "{name} has lost {gone:#?}");
                    }
                    (released, today) => assert_eq!(today, released, "{part} in {name}"),
                }
            }
        }
    }
}

/// The file alternates between an update and the digest of the screen after it, which is empty while that is lossy.
#[test]
fn released_screen_updates_decode_to_the_same_pixels() {
    for release in releases() {
        let file = std::fs::read(release.join("wire/pictures.bin")).unwrap();
        let mut rest = &file[..];
        let mut decoder = Decoder::new().unwrap();
        let mut exact_screens = 0;

        while !rest.is_empty() {
            decoder.apply(take_blob(&mut rest), &mut Vec::new()).unwrap();

            let expected = take_blob(&mut rest);
            if !expected.is_empty() {
                assert_eq!(digest(&decoder).to_be_bytes(), expected);
                exact_screens += 1;
            }
        }
        assert!(exact_screens > 0);
    }
}

/// A blob is its length as a LEB128 number, and then that many bytes.
fn take_blob<'a>(rest: &mut &'a [u8]) -> &'a [u8] {
    let mut length = 0;
    for shift in (0..).step_by(7) {
        let byte = *rest.split_off_first().unwrap();
        length |= usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            break;
        }
    }
    rest.split_off(..length).unwrap()
}

/// FNV-1a over the pixels, each taken as one word.
fn digest(decoder: &Decoder) -> u32 {
    let frame = decoder.frame();
    let mut hash = 0x811c_9dc5_u32;
    for pixel in frame.rows(frame.bounds()).flatten() {
        hash = (hash ^ (pixel & 0xff_ffff)).wrapping_mul(0x0100_0193);
    }
    hash
}
