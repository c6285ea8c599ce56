//! `cargo xtask fuzz`: runs the targets of `tools/fuzz` under libFuzzer.
//!
//! Only the workspace's own crates are instrumented, so the ordinary build's dependencies are used as they are. For
//! that, Cargo calls this program in place of `rustc` for those crates.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::process::Run;
use crate::{cargo, debian};

/// This variable is set while Cargo calls this program in place of `rustc`.
pub const WRAPPER_VARIABLE: &str = "FARHAND_FUZZ_WRAPPER";

const DEFAULT_SECONDS: u32 = 600;

/// The coverage counters and comparison hooks that libFuzzer steers by. They need no nightly toolchain.
const INSTRUMENTATION: [&str; 7] = [
    "-Cpasses=sancov-module",
    "-Cllvm-args=-sanitizer-coverage-level=4",
    "-Cllvm-args=-sanitizer-coverage-inline-8bit-counters",
    "-Cllvm-args=-sanitizer-coverage-pc-table",
    "-Cllvm-args=-sanitizer-coverage-trace-compares",
    "-Cdebug-assertions",
    "-Copt-level=1",
];

/// An input fails if it takes more than 10 s, or takes the process past 2 GiB.
const LIMITS: [&str; 3] = ["-max_len=65536", "-timeout=10", "-rss_limit_mb=2048"];

/// The arguments are a number of seconds for each target, and the targets' names. Both are optional.
pub fn run(arguments: &[&str]) -> Result<(), String> {
    let seconds = arguments.first().and_then(|first| first.parse::<u32>().ok());
    let wanted = &arguments[usize::from(seconds.is_some())..];

    let fuzzer = build()?;
    let listing = Command::new(&fuzzer).read()?;
    let all: Vec<&str> = listing.lines().collect();
    if let Some(unknown) = wanted.iter().find(|name| !all.contains(name)) {
        return Err(format!("there is no target {unknown}; choose from {}", all.join(", ")));
    }

    let mut failed = Vec::new();
    for &target in if wanted.is_empty() { &all } else { wanted } {
        if let Err(reason) = fuzz(&fuzzer, target, seconds.unwrap_or(DEFAULT_SECONDS)) {
            eprintln!("xtask: {reason}");
            failed.push(target);
        }
    }

    if !failed.is_empty() {
        let failed = failed.join(", ");
        return Err(format!(
            "{failed} failed; fix the fault, and commit its input in tools/fuzz/findings"
        ));
    }
    Ok(())
}

/// Runs the compiler that Cargo has named in `arguments`, with the instrumentation added.
pub fn compile(arguments: &[&str]) -> Result<(), String> {
    let Some((rustc, arguments)) = arguments.split_first() else {
        return Err(format!("{WRAPPER_VARIABLE} is only for Cargo's calls; unset it"));
    };
    Command::new(rustc)
        .args(arguments)
        .args(INSTRUMENTATION)
        .replace_process()
}

fn build() -> Result<PathBuf, String> {
    debian::install(&[debian::BUILD])?;

    cargo::command("build")
        .args(cargo::WORKSPACE)
        .args(["--bin", "farhand-fuzz", "--features", "farhand-fuzz/libfuzzer"])
        .env(
            "RUSTC_WORKSPACE_WRAPPER",
            env::current_exe().map_err(|error| error.to_string())?,
        )
        .env(WRAPPER_VARIABLE, "1")
        .run()?;
    Ok(cargo::binaries()?.join("farhand-fuzz"))
}

/// The corpus stays in the target folder, so that a later run goes on from it.
fn fuzz(fuzzer: &Path, target: &str, seconds: u32) -> Result<(), String> {
    let corpus = cargo::target_folder("fuzz")?.join(target);
    let findings = cargo::root().join("tools/fuzz/findings").join(target);
    for folder in [&corpus, &findings] {
        fs::create_dir_all(folder).map_err(|cause| format!("cannot make {}: {cause}", folder.display()))?;
    }

    eprintln!("xtask: fuzzing {target} for {seconds} s");
    Command::new(fuzzer)
        .args(LIMITS)
        .args(["-verbosity=0", "-print_funcs=0", "-print_final_stats=1"])
        .arg(format!("-max_total_time={seconds}"))
        .arg(format!("-artifact_prefix={}/", findings.display()))
        .arg(&corpus)
        .env("FARHAND_FUZZ_TARGET", target)
        .env("FARHAND_FUZZ_CORPUS", &corpus)
        .run()
}
