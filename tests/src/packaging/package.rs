//! The `.deb` and the tarball, unpacked outside the checkout.

use std::fs;
use std::process::Command;

use crate::rig::*;

/// Runs a program with no timeout, because stripping and compressing may take longer than the rig allows.
#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.env("PATH", search_path()).output().unwrap();
    assert!(output.status.success(), "{command:?}: {output:?}");

    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_deb_and_the_tarball_have_the_same_files_and_those_work() {
    let folder = tempfile::tempdir().unwrap();
    let sh = |script: &str| run(Command::new("bash").args(["-ec", script]).current_dir(&folder));
    let mut xtask = Command::new(BINARIES.join("xtask"));
    run(xtask
        .arg("package")
        .arg(folder.path())
        .env("CARGO_MANIFEST_DIR", repository_path("tools/xtask")));

    sh(
        "dpkg -x farhand_*.deb deb; mkdir tar; tar -xzf farhand-*.tar.gz -C tar --strip-components=1; diff -r deb/usr tar",
    );

    assert_contains_all(
        &sh("dpkg-deb --field farhand_*.deb Depends"),
        &["libc6 (>=", "libxkbcommon-x11-0"],
    );

    assert_eq!(
        sh("dpkg-deb --control farhand_*.deb; stat -c %a DEBIAN/{postinst,prerm}"),
        "755\n755\n"
    );

    let page = |name: &str| sh(&format!("MANWIDTH=200 man -M tar/share/man {name}"));
    assert_contains_all(&page("farhand-host-serve"), &["--listen", "--ask", "--autocontrol"]);

    for program in ["host", "viewer", "signal", "turn"] {
        assert!(page(&format!("farhand-{program}")).contains("SYNOPSIS"));

        sh(&format!(
            "test -s tar/share/zsh/*/_farhand-{program} -a -s tar/share/fish/*/farhand-{program}.fish"
        ));
    }

    let complete = r#". tar/share/bash-completion/completions/farhand-host; COMP_WORDS=(farhand-host serve --lis); COMP_CWORD=2
        $(complete -p farhand-host | sed 's/.*-F \([^ ]*\).*/\1/') farhand-host --lis serve; echo "${COMPREPLY[@]}""#;
    assert_eq!(sh(complete), "--listen\n");
    assert_eq!(
        sh("desktop-file-validate tar/share/applications/farhand-{host,viewer}.desktop"),
        ""
    );

    let notices = fs::read_to_string(folder.path().join("tar/share/doc/farhand/copyright")).unwrap();
    assert_contains_all(
        &notices,
        &[
            "Independent JPEG Group",
            "Cisco Systems",
            "Xiph",
            "Open Font License",
            "  rustls-0.",
        ],
    );

    crate::fleet::assert_both_packages_update(folder.path());

    let installed = || User::with_binaries(folder.path().join("deb/usr/bin"));
    let host = Host::with(installed(), |host| {
        host.args(["--listen", "127.0.0.1:0", "--virtual", "640x480"])
    });
    let user = installed();
    let hello = folder.path().join("deb/usr/share/doc/farhand/examples/hello.json");
    user.run(
        "viewer",
        &["run", &host.address, hello.to_str().unwrap(), "--var", "name=Ada"],
    )
    .succeeded();

    let suites = hello.with_file_name("tests");
    let finished = user
        .run("viewer", &["test", &host.address, suites.to_str().unwrap()])
        .succeeded();
    assert!(finished.stdout.contains("2 passed"), "{finished:?}");

    user.screenshot_with_secret(&host.address, TOKEN).succeeded();

    let shot = Image::from_png(&user.path("shot.png"));
    assert_eq!(shot.width, 640);
    assert_eq!(shot.pixels.len(), 640 * 480);
}
