//! Runs each target on its seeds, on seeded mutations of them, and on the inputs that once failed.

use std::panic;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::{TARGETS, Target};

const MUTATIONS: u64 = 2000;

#[test]
fn every_target_survives_its_seeds_its_findings_and_mutations_of_the_seeds() {
    for target in &TARGETS {
        let seeds = (target.seeds)();
        for (index, seed) in seeds.iter().enumerate() {
            check(target, seed, &format!("seed {index}"));
        }

        for path in findings(target) {
            check(target, &std::fs::read(&path).unwrap(), &path.display().to_string());
        }

        for number in 0..MUTATIONS {
            let mut rng = Rng::with_seed(number);
            let mut input = seeds[rng.usize(..seeds.len())].clone();
            for _ in 0..rng.usize(1..4) {
                mutate(&mut input, &mut rng);
            }
            check(target, &input, &format!("mutation {number}"));
        }
    }
}

/// The inputs that once failed on `target`. A target that never failed has no folder.
fn findings(target: &Target) -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("findings").join(target.name);
    if !folder.exists() {
        return Vec::new();
    }

    folder.read_dir().unwrap().map(|file| file.unwrap().path()).collect()
}

fn check(target: &Target, input: &[u8], name: &str) {
    let result = panic::catch_unwind(|| (target.run)(input));
    assert!(result.is_ok(), "{} failed on {name}", target.name);
}

fn mutate(input: &mut Vec<u8>, rng: &mut Rng) {
    if input.is_empty() {
        return;
    }

    let at = rng.usize(..input.len());
    match rng.u8(..6) {
        0 => input.truncate(at),
        1 => input.insert(at, rng.u8(..)),
        2 => _ = input.remove(at),
        3 => input[at] = 0xff,
        4 => input[at] = input[rng.usize(..input.len())],
        _ => input[at] ^= 1 << rng.u8(..8),
    }
}
