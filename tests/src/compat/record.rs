//! Has a release's own programs write its fixtures. `cargo xtask compat record COMMIT` runs this once for each release.

use std::path::Path;

use serde_json::json;

use super::{copy_folder, released_folder, released_user, stores, surface, wire};
use crate::rig::*;

const CONFIG: &str = r#"# Every key that the settings have a plain value for.
listen = "127.0.0.1:9950"
allow = ["plans", "files"]
allow-from = ["127.0.0.0/8"]
ask = false
files-root = "files"
token = "a token for tests"
"#;

#[test]
#[ignore = "`cargo xtask compat record` runs it"]
fn the_releases_programs_write_its_fixtures() {
    let commit = std::env::var("FARHAND_RELEASE").unwrap();
    let folder = released_folder().join(commit);
    std::fs::create_dir(&folder).expect("a release is recorded only once");

    surface::grow_snapshot(&surface::surface_of(released_user()));
    copy_vectors(&folder.join("wire"));

    let user = fill_home();
    let bundle = user
        .run("host", &["config", "export", "--with-secrets"])
        .succeeded()
        .stdout;
    std::fs::write(folder.join("bundle.json"), bundle).unwrap();

    // The folder of the control socket, and the plugin's source, are not stored data.
    for leftover in ["run", "greeter"] {
        std::fs::remove_dir_all(user.path(leftover)).unwrap();
    }
    copy_folder(&user.path(""), &folder.join("home"));

    std::fs::write(folder.join("reports.json"), format!("{:#}\n", stores::reports(&user))).unwrap();
}

/// The release's source is two folders above its programs.
fn copy_vectors(to: &Path) {
    let binaries = std::env::var("FARHAND_RELEASE_BINARIES").unwrap();
    let from = Path::new(&binaries).join("../../viewer/web/test/vectors");

    std::fs::create_dir(to).unwrap();
    for name in wire::VECTORS {
        std::fs::copy(from.join(name), to.join(name)).unwrap();
    }
}

/// Uses the release as a user would, until its home has every store that commands write.
fn fill_home() -> User {
    let user = released_user();
    let run = |user: &User, program: &str, arguments: &str| {
        let words: Vec<_> = arguments.split(' ').collect();
        user.run(program, &words).succeeded();
    };

    let plan = json!([["greeter_greet", {"name": "${secrets.db}"}]]);
    user.write("plan.json", plan.to_string());
    user.write("config.toml", CONFIG);
    Process::with_input(
        &mut user.command("host", &["secret", "set", "db", "--needs", "files"]),
        "hunter2",
    )
    .finish()
    .succeeded();

    run(&user, "host", "plugin new greeter");
    run(&user, "host", "plugin install greeter");
    run(&user, "host", "usb allow 0781:5581");
    run(&user, "host", "usb deny 0627:0001");
    run(&user, "host", "job add nightly plan.json --every 86400 --var count=3");
    run(&user, "host", "job run nightly");
    run(&user, "host", "job pause nightly");
    run(&user, "viewer", "tag add office 123456789 tls://192.0.2.7:9950");

    let mut host = Host::with(user, |command| command.args(["--listen", "127.0.0.1:0"]));
    let target = host.target("tls");
    run(&host.owner, "viewer", &format!("run {target} plan.json --remember"));
    run(&host.owner, "viewer", &format!("send {target} plan.json"));
    run(&host.owner, "host", "totp enable");

    host.process.signal(rustix::process::Signal::TERM);
    host.process.finish().succeeded();
    host.owner
}
