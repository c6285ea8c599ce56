//! Tests that the decoder refuses corrupt updates, and never panics.

use fastrand::Rng;

use super::harness::Harness;
use super::random_change;
use crate::compress::{SectionCompressor, SectionDecompressor};
use crate::format::{Reader, write_number};
use crate::{Decoder, Error};

/// An update with its sections decompressed, so that corruption reaches the instructions and not only Zstandard.
#[derive(Clone)]
struct Unpacked {
    size: [usize; 2],
    parts: [Vec<u8>; 3],
}

fn unpack(updates: &[Vec<u8>]) -> Vec<Unpacked> {
    let mut streams = [(); 2].map(|()| SectionDecompressor::new().unwrap());
    let unpack_one = |update: &Vec<u8>| {
        let mut reader = Reader(&update[1..]);
        let size = [(); 2].map(|()| reader.number().unwrap());
        let [main, photos] = streams
            .each_mut()
            .map(|stream| stream.section(&mut reader).unwrap().0.to_vec());
        Unpacked {
            size,
            parts: [main, photos, reader.0.to_vec()],
        }
    };

    updates.iter().map(unpack_one).collect()
}

fn pack(updates: &[Unpacked]) -> Vec<Vec<u8>> {
    let mut streams = [(); 2].map(|()| SectionCompressor::new(1, 17).unwrap());
    let pack_one = |update: &Unpacked| {
        let mut out = vec![0];
        for side in update.size {
            write_number(side, &mut out);
        }
        for (stream, part) in streams.iter_mut().zip(&update.parts) {
            stream.plain.extend(part);
            stream.finish(&mut out).unwrap();
        }
        [out, update.parts[2].clone()].concat()
    };

    updates.iter().map(pack_one).collect()
}

fn decode(updates: &[Vec<u8>]) -> Result<(), Error> {
    let mut decoder = Decoder::new().unwrap();
    for update in updates {
        let mut damage = Vec::new();
        decoder.apply(update, &mut damage)?;
        assert!(damage.iter().all(|&area| decoder.frame().bounds().contains(area)));
    }
    Ok(())
}

fn corrupt(bytes: &mut Vec<u8>, rng: &mut Rng) {
    // Headers are where the lengths are, so early bytes are hit more often.
    let at = rng.usize(..=bytes.len()) >> rng.usize(..10);
    match rng.u8(..6) {
        0 => bytes.truncate(at),
        1 => bytes.insert(at, rng.u8(..)),
        _ => {
            for byte in bytes.iter_mut().skip(at).take(rng.usize(1..3)) {
                *byte = rng.u8(..) >> rng.u8(..8);
            }
        }
    }
}

#[test]
fn damaged_updates_are_errors_and_never_panics() {
    let mut refused = 0;
    for seed in 0..40 {
        println!("seed {seed}");

        let mut rng = Rng::with_seed(seed);
        let mut harness = Harness::new(200, 150);
        for _ in 0..12 {
            random_change(&mut harness, &mut rng);
            harness.send();
        }

        let unpacked = unpack(&harness.updates);
        assert_eq!(decode(&pack(&unpacked)), Ok(()));
        for _ in 0..100 {
            let mut outer = harness.updates.clone();
            let mut inner = unpacked.clone();
            let victim = rng.usize(..unpacked.len());
            corrupt(&mut outer[victim], &mut rng);
            corrupt(&mut inner[victim].parts[rng.usize(..3)], &mut rng);
            refused += [outer, pack(&inner)]
                .iter()
                .filter(|updates| decode(updates).is_err())
                .count();
        }
    }

    assert!(refused > 4000, "only {refused} of 8000 were refused");
}

#[test]
fn sizes_are_checked_before_anything_is_allocated() {
    let update = |numbers: &[usize]| {
        let mut out = vec![0];
        for &number in numbers {
            write_number(number, &mut out);
        }
        decode(&[out])
    };
    assert_eq!(update(&[16_384, 16_384, 0, 0]), Err(Error::Size(16_384, 16_384)));
    assert_eq!(update(&[0, 0, 0, 0]), Err(Error::Size(0, 0)));
    assert_eq!(
        update(&[1, 1, (1 << 28) - 1, 0]),
        Err(Error::Malformed("has a section that is too large"))
    );
}
