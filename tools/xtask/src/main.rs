//! `cargo xtask`: the project's own commands. It has no dependencies, so it builds before anything is installed.

mod cross;
mod debian;
mod notices;
mod package;
mod python;
mod source;
mod web;

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

const USAGE: &str = "Usage: cargo xtask COMMAND

  run [FLAGS]    Build, and start a host; FLAGS go to `farhand-host serve`
  test [FILTER]  Run all tests, or those whose name has FILTER
  cross [FILTER] Run clippy for Windows and macOS, and test the Windows build under Wine
  bench [FLAGS]  Measure Farhand beside its peers, as root; see `bench --help`
  package [DIR]  Make a .deb and a tarball
  web            Make the browser viewer's bundles from its TypeScript
  lint           Run `rules`, rustfmt, clippy, ruff, mypy, ESLint, Prettier and tsc
  rules [FOLDER] Check that imports form no cycle and keep to the host's layers, and that statements are plain

Each first installs the Debian, Python and npm packages that it needs and that are missing.";

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let result = match arguments.split_first().map(|(command, rest)| (command.as_str(), rest)) {
        Some(("run", flags)) => run(flags),
        Some(("test", filter)) => test(filter),
        Some(("cross", filter)) => cross::check(filter),
        Some(("bench", flags)) => bench(flags),
        Some(("package", out @ ([] | [_]))) => package::make(out.first().map(String::as_str)),
        Some(("web", [])) => web::bundle(),
        Some(("lint", [])) => lint(),
        Some(("rules", folders)) => source::check(folders),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };

    result.map_or_else(
        |why| {
            eprintln!("xtask: {why}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn run(flags: &[String]) -> Result<(), String> {
    let needs_desktop = cfg!(target_os = "linux")
        && ["DISPLAY", "WAYLAND_DISPLAY"]
            .iter()
            .all(|it| env::var_os(it).is_none_or(|name| name.is_empty()));
    let is_virtual = flags.iter().any(|flag| flag.starts_with("--virtual"));
    debian::install(&[
        debian::BUILD,
        debian::VIEWER,
        if needs_desktop || is_virtual {
            debian::VIRTUAL
        } else {
            &[]
        },
    ])?;

    let binaries = build()?;
    eprintln!(
        "\nTo use the viewer in another terminal:\n  export PATH=\"{}:$PATH\"\n",
        binaries.display()
    );

    let mut host = Command::new(binaries.join("farhand-host"));
    host.arg("serve").args(flags);
    if needs_desktop && !is_virtual {
        host.args(["--virtual", "1280x720"]);
    }

    become_program(&mut host)
}

fn test(filter: &[String]) -> Result<(), String> {
    debian::install(&[
        debian::BUILD,
        debian::VIEWER,
        debian::VIRTUAL,
        debian::TEST,
        debian::COMPOSITORS,
        debian::GUEST,
        debian::STORAGE,
    ])?;

    python::install(python::TEST)?;
    web::install_azurite()?;
    if let Err(why) = debian::unpack_kernel(&build()?.with_file_name("guest-kernel")) {
        eprintln!("xtask: there is no kernel for the tests of USB, which will fail: {why}");
    }

    if filter.is_empty() {
        web::test()?;
    }

    execute(cargo_test().args(["--no-fail-fast", "--"]).args(filter))
}

/// A program's unit tests compile all of it once more. That copy is not the one that runs, and is not optimised.
fn cargo_test() -> Command {
    let mut test = cargo("test");
    for program in ["host", "viewer", "signal"] {
        test.arg(format!(
            "--config=profile.release.package.farhand-{program}.opt-level=0"
        ));
    }

    test.args(["--workspace", "--release", "--locked"]);
    test
}

fn bench(flags: &[String]) -> Result<(), String> {
    let peer = |name: &str, packages| {
        if flags.iter().any(|flag| flag == name) {
            packages
        } else {
            &[][..]
        }
    };

    debian::install(&[debian::BUILD, debian::VIEWER, debian::VIRTUAL, debian::BENCH])?;
    debian::install(&[
        peer("freerdp", debian::FREERDP),
        peer("xpra", debian::XPRA),
        peer("--beside", debian::BESIDE),
    ])?;

    debian::install(&[peer("browser", &["chromium"])])?;
    python::install(peer("--plans", python::BENCH))?;
    become_program(Command::new(build()?.join("farhand-bench")).args(flags))
}

fn lint() -> Result<(), String> {
    debian::install(&[debian::BUILD])?;
    python::lint()?;
    web::lint()?;
    execute(cargo("fmt").args(["--all", "--check"]))?;
    execute(cargo("clippy").args([
        "--workspace",
        "--release",
        "--locked",
        "--all-targets",
        "--",
        "-D",
        "warnings",
    ]))?;

    let without_h264 = ["--package", "farhand-codec", "--no-default-features"];
    execute(
        cargo("clippy")
            .args(without_h264)
            .args(["--release", "--locked", "--", "-D", "warnings"]),
    )
}

/// Returns the folder of the binaries, which is where this program is too.
fn build() -> Result<PathBuf, String> {
    execute(cargo("build").args(["--workspace", "--release", "--locked"])).and_then(|()| binaries())
}

fn binaries() -> Result<PathBuf, String> {
    Ok(env::current_exe()
        .map_err(|error| error.to_string())?
        .with_file_name("")
        .components()
        .collect())
}

fn root() -> PathBuf {
    env::var_os("CARGO_MANIFEST_DIR").map_or(".".into(), |folder| Path::new(&folder).join("../.."))
}

fn cargo(subcommand: &str) -> Command {
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.current_dir(root());

    // These describe xtask itself. Build scripts watch some of them, and would run again under a plain `cargo build`.
    for (name, _) in env::vars_os() {
        if name
            .to_str()
            .is_some_and(|name| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_"))
        {
            cargo.env_remove(name);
        }
    }

    cargo.arg(subcommand);
    cargo
}

fn execute(command: &mut Command) -> Result<(), String> {
    let words = [command.get_program()]
        .into_iter()
        .chain(command.get_args())
        .map(|word| word.to_string_lossy());
    let line = words.collect::<Vec<_>>().join(" ");
    match command.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => Err(format!("`{line}` ended with {status}")),
        Err(error) => Err(format!("cannot run `{line}`: {error}")),
    }
}

/// What it prints, if it succeeds.
fn output(command: &mut Command) -> Result<String, String> {
    let program = command.get_program().display().to_string();
    match command.output() {
        Ok(output) if output.status.success() => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
        Ok(output) => Err(format!(
            "{program} failed: {}",
            String::from_utf8_lossy(&output.stderr).trim()
        )),
        Err(error) => Err(format!("cannot run {program}: {error}")),
    }
}

/// So that signals, and the exit status, are the program's own.
fn become_program(command: &mut Command) -> Result<(), String> {
    #[cfg(unix)]
    return Err(std::os::unix::process::CommandExt::exec(command).to_string());
    #[cfg(not(unix))]
    execute(command)
}
