//! A `.deb` and a tarball of the same tree.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::{build, debian, execute, notices, output, root};

pub const PROGRAMS: [&str; 4] = ["farhand-host", "farhand-viewer", "farhand-signal", "farhand-turn"];
/// The host looks for them beside itself.
pub const PACKS: [&str; 3] = ["farhand-pack-files", "farhand-pack-http", "farhand-pack-browser"];
const VERSION: &str = env!("CARGO_PKG_VERSION");
/// From the checkout, to a folder under `share`.
const FILES: [(&[&str], &str); 4] = [
    (
        &[
            "tools/xtask/package/farhand-host.desktop",
            "tools/xtask/package/farhand-viewer.desktop",
        ],
        "applications",
    ),
    (&["tools/xtask/package/farhand.svg"], "icons/hicolor/scalable/apps"),
    (
        &["README.md", "LICENSE-MIT", "LICENSE-APACHE", "docs", "examples"],
        "doc/farhand",
    ),
    (&["plugins/examples/."], "doc/farhand/examples/plugins"),
];

/// Writes both into `out`, or else beside the build, and prints their paths.
pub fn make(out: Option<&str>) -> Result<(), String> {
    debian::install(&[debian::BUILD])?;

    let binaries = build()?;
    let out = out
        .map_or(Ok(binaries.with_file_name("package")), std::path::absolute)
        .map_err(|it| it.to_string())?;
    let stage = out.join(format!(".stage-{}", std::process::id()));
    let made = fill(&stage.join("usr"), &binaries).and_then(|()| pack(&stage, &out));
    let _ = fs::remove_dir_all(stage);
    made
}

fn create(folder: &Path) -> Result<&Path, String> {
    let unwritable = |cause| format!("cannot make {} ({cause}); choose another folder", folder.display());
    fs::create_dir_all(folder).map(|()| folder).map_err(unwritable)
}

fn write(path: &Path, text: &str) -> Result<(), String> {
    create(path.parent().unwrap_or(path))?;
    fs::write(path, text).map_err(|cause| format!("cannot write {} ({cause}); free some space", path.display()))
}

fn fill(prefix: &Path, binaries: &Path) -> Result<(), String> {
    let bin = prefix.join("bin");
    let share = prefix.join("share");
    for program in PROGRAMS.iter().chain(&PACKS) {
        execute(
            Command::new("strip")
                .arg(binaries.join(program))
                .arg("-o")
                .arg(create(&bin)?.join(program)),
        )?;
    }

    for program in PROGRAMS {
        execute(Command::new(bin.join(program)).arg("--write-manual").arg(&share))?;
    }

    execute(
        Command::new("gzip")
            .args(["-9", "--no-name", "--recursive"])
            .arg(share.join("man")),
    )?;

    for (sources, folder) in FILES {
        execute(
            Command::new("cp")
                .arg("-R")
                .args(sources)
                .arg(create(&share.join(folder))?)
                .current_dir(root()),
        )?;
    }

    write(&share.join("doc/farhand/copyright"), &notices::gather()?)
}

fn pack(stage: &Path, out: &Path) -> Result<(), String> {
    let name = format!("farhand-{VERSION}-linux-{}", std::env::consts::ARCH);
    let tidy = ["-R", "u=rwX,go=rX"];
    let tarball = out.join(format!("{name}.tar.gz"));
    let rename = format!("--transform=s,^usr,{name},");
    execute(Command::new("chmod").args(tidy).arg(stage))?;

    let mut tar = Command::new("tar");
    execute(
        tar.args(["--owner=0", "--group=0", "--sort=name", &rename, "-czf"])
            .arg(&tarball)
            .arg("usr")
            .current_dir(stage),
    )?;

    println!("{}", tarball.display());

    let architecture = output(Command::new("dpkg").arg("--print-architecture"))?;
    write(&stage.join("DEBIAN/control"), &control(stage, architecture.trim())?)?;

    let sum = r#"find usr -type f -exec md5sum {} + | sort -k2 > DEBIAN/md5sums"#;
    execute(Command::new("sh").args(["-ec", sum]).current_dir(stage))?;
    execute(Command::new("chmod").args(tidy).arg(stage.join("DEBIAN")))?;

    let deb = out.join(format!("farhand_{VERSION}_{}.deb", architecture.trim()));
    output(
        Command::new("dpkg-deb")
            .args(["--root-owner-group", "-Zzstd", "--build"])
            .arg(stage)
            .arg(&deb),
    )?;

    println!("{}", deb.display());
    Ok(())
}

fn control(stage: &Path, architecture: &str) -> Result<String, String> {
    // `dpkg-shlibdeps` works only in what looks like a source package.
    write(&stage.join("debian/control"), "")?;

    let programs = PROGRAMS
        .iter()
        .chain(&PACKS)
        .map(|program| format!("usr/bin/{program}"));
    let linked = output(
        Command::new("dpkg-shlibdeps")
            .arg("-O")
            .args(programs)
            .current_dir(stage),
    )?;

    fs::remove_dir_all(stage.join("debian")).map_err(|error| error.to_string())?;

    let size = output(
        Command::new("du")
            .args(["-sk", "--apparent-size", "usr"])
            .current_dir(stage),
    )?;
    Ok(format!(
        "Package: farhand\nVersion: {VERSION}\nArchitecture: {architecture}\nMaintainer: The Farhand project\n\
         Installed-Size: {}\nDepends: {}, {}\nRecommends: {}\n\
         Suggests: tesseract-ocr, tesseract-ocr-eng, at-spi2-core, fonts-noto-cjk, usbip, coturn, python3, chromium\n\
         Section: net\nPriority: optional\nDescription: self-hosted remote desktop that you can also script\n \
         A host shares its screen, sound, clipboard, files and USB devices. A viewer\n \
         shows and controls it, or sends it a plan to run. The package also has the\n \
         signaling server, and starts no service by itself.\n",
        size.split_whitespace().next().unwrap_or_default(),
        linked.trim().trim_start_matches("shlibs:Depends="),
        debian::VIEWER.join(", "),
        [debian::WAYLAND, debian::VIRTUAL].concat().join(", "),
    ))
}
