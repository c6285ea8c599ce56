//! Runs the target that `FARHAND_FUZZ_TARGET` names under libFuzzer. Without that variable, it lists the targets.
//!
//! It first writes the target's seeds into the folder that `FARHAND_FUZZ_CORPUS` names.

#![no_main]
#![allow(
    unsafe_code,
    missing_docs,
    reason = "libFuzzer calls functions that its macro exports"
)]

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs, process};

use farhand_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let Ok(name) = env::var("FARHAND_FUZZ_TARGET") else {
        for target in &TARGETS {
            println!("{}", target.name);
        }
        process::exit(0);
    };
    TARGETS
        .iter()
        .find(|target| target.name == name)
        .expect("the target exists")
});

fn write_seeds() {
    let seeds = (TARGET.seeds)();
    let corpus = env::var("FARHAND_FUZZ_CORPUS").expect("the corpus is named");

    for (index, seed) in seeds.iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{index}")), seed).expect("the corpus is writable");
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| (TARGET.run)(input));
