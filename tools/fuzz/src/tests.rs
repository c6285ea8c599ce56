//! Runs each target on its seeds, on seeded mutations of them, and on the inputs that once failed.

use std::panic;
use std::path::Path;

use fastrand::Rng;

use crate::{TARGETS, Target};

const MUTATIONS: u64 = 2000;

#[test]
fn every_target_survives_its_seeds_and_mutations_of_them() {
    for target in &TARGETS {
        let seeds = (target.seeds)();
        for (index, seed) in seeds.iter().enumerate() {
            check(target, seed, &format!("seed {index}"));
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

#[test]
fn every_finding_stays_fixed() {
    let mut replayed = 0;

    for folder in Path::new("findings").read_dir().unwrap().map(Result::unwrap) {
        let target = TARGETS.iter().find(|target| folder.file_name() == target.name).unwrap();

        for file in folder.path().read_dir().unwrap().map(Result::unwrap) {
            let path = file.path();
            check(target, &std::fs::read(&path).unwrap(), &path.display().to_string());
            replayed += 1;
        }
    }
    assert!(replayed > 0);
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
