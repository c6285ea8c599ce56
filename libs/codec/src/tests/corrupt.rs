//! Tests that the decoder refuses corrupt updates, and never panics.

use fastrand::Rng;

use super::harness::Harness;
use super::random_change;
use crate::format::write_number;
use crate::fuzzing::{pack, unpack};
use crate::{Decoder, Error};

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
