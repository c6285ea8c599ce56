//! Staged updates, of a user's own host and of the system service.

use farhand_fleet::Digest;
use rustix::process::Signal;

use super::*;

/// Makes a package as `cargo xtask package` lays it out, and returns its path. Its host is `script`, or else the real one.
pub fn tarball(user: &User, version: &str, script: Option<&str>) -> String {
    let name = format!("farhand-{version}-{}", farhand_fleet::system());
    let program = format!("{name}/bin/farhand-host");
    match script {
        Some(script) => user.write(&program, format!("#!/bin/sh\n{script}\n")),
        // The bytes after the program make each version a package of its own.
        None => user.write(
            &program,
            [std::fs::read(BINARIES.join("farhand-host")).unwrap(), version.into()].concat(),
        ),
    }

    let path = user.path(&format!("{name}.tar.gz")).display().to_string();
    let mut tar = Command::new("tar");
    Process::run(
        tar.args(["-I", "gzip -1", "-cf", &path, &name])
            .current_dir(user.path("")),
    )
    .succeeded();
    path
}

impl Desk {
    /// The version whose package the host's process is from, or `installed`.
    fn running_version(&self) -> String {
        version_of(&std::fs::read(format!("/proc/{}/exe", self.process().id())).unwrap())
    }
}

fn version_of(program: &[u8]) -> String {
    let end = String::from_utf8_lossy(&program[program.len() - 5..]).into_owned();
    if end.starts_with("0.") {
        end
    } else {
        "installed".to_owned()
    }
}

fn update(ada: &Person, arguments: &[&str]) -> Finished {
    let arguments = [&["fleet", "update", "--timeout", "3m"], arguments].concat();
    Process::start(&mut ada.command(&arguments)).finish_without_timeout()
}

#[test]
fn an_update_goes_in_stages_to_one_tag_and_a_host_that_was_offline_follows() {
    let office = Office::new();
    let mut desks = ["anna", "bert", "carl"].map(|name| office.desk(name, "office"));
    let lab = office.desk("lab", "lab");
    desks[2].process = None;
    eventually(|| office.listed(&desks[2])["online"].clone(), false);

    let package = tarball(&office.ada.0, "0.2.0", None);
    let finished = update(&office.ada, &[&package, "--tag", "office"]).succeeded();
    assert_contains_all(&finished.stderr, &["Stage 1: 1 of 2", "Stage 2: 2 of 2"]);
    assert_contains_all(&finished.stdout, &["0.2.0 is on 2 hosts", "carl"]);
    assert_eq!(desks[0].running_version(), "0.2.0");
    assert_eq!(desks[1].running_version(), "0.2.0");
    assert_eq!(lab.running_version(), "installed");
    eventually(|| office.ada.enter("anna").status, Some(0));

    desks[2].start();
    eventually(|| office.listed(&desks[2])["update"]["state"].clone(), "done");
    desks[2].process = None;
    desks[2].start();
    assert_eq!(desks[2].running_version(), "0.2.0");
}

#[test]
fn a_version_that_fails_is_undone_with_its_migration_and_reaches_no_second_host() {
    let office = Office::new();
    let mut desks = ["anna", "bert"].map(|name| office.desk(name, "office"));
    desks.sort_by_key(|desk| desk.id.clone());

    office.ada.0.write("notes.txt", "hello");
    update(&office.ada, &["notes.txt"]).failed(2, &["neither Farhand's tarball"]);
    let script = r#"sed -i 's/^  "version": 1/  "version": 2/' "$FARHAND_HOME/host-key.json"; exit 7"#;
    let package = tarball(&office.ada.0, "0.2.0", Some(script));
    update(&office.ada, &[&package, "--tag", "lab"]).failed(1, &["no host"]);

    let finished = update(&office.ada, &[&package]);
    assert_eq!(finished.status, Some(1), "{finished:?}");
    assert_contains_all(
        &finished.stderr,
        &["roll-out has stopped", &desks[0].id, "status: 7", "gone back"],
    );
    assert_eq!(desks[0].running_version(), "installed");
    assert!(desks[0].owner.path("host-key.json.from-failed-update").exists());
    eventually(|| office.ada.enter(&desks[0].id).status, Some(0));

    office.ada.enter(&desks[1].id).succeeded();
    assert!(!desks[1].process().stderr().contains("downloading"));
    assert!(office.ada.fleet(&["show"]).contains("stopped"));
}

#[test]
fn a_host_that_is_killed_at_any_step_of_an_update_starts_again_and_finishes_it() {
    let office = Office::new();
    let mut desk = office.desk("desk", "office");
    let package = tarball(&office.ada.0, "0.2.0", None);
    let mut rollout = Process::start(&mut office.ada.command(&["fleet", "update", &package, "--timeout", "3m"]));

    let steps: [fn(&Desk) -> bool; 3] = [
        |desk| desk.process().stderr().contains("downloading"),
        |desk| desk.owner.path("versions/versions.json").exists(),
        |desk| desk.process().stdout().matches("Connect:").count() == 2,
    ];
    for has_reached in steps {
        wait_until("a step of the update", || has_reached(&desk));
        let process = desk.process.take().unwrap();
        let children = format!("/proc/{0}/task/{0}/children", process.id());
        let on_trial = std::fs::read_to_string(children).unwrap();
        process.signal(Signal::KILL);
        wait_until("the host on trial to end", || {
            !on_trial.split_whitespace().any(is_running)
        });
        drop(process);

        desk.launch(&[]);
        assert_eq!(desk.running_version(), "installed");
    }

    rollout.finish_without_timeout().succeeded();
    assert_eq!(desk.running_version(), "0.2.0");
}

#[test]
fn the_system_service_joins_from_the_packages_script_and_is_updated_by_root() {
    let machine = LoginMachine::boot();
    let office = Office::with(machine.remote_prefix(), &[], str::to_owned);
    let link = office.invite("office");
    let script = std::fs::read_to_string(repository_path("tools/xtask/package/postinst")).unwrap();
    machine.sh(&format!(
        "cp /usr/local/bin/farhand-* /usr/bin; FARHAND_JOIN='{link}' sh -s configure <<'END'\n{script}END"
    ));
    assert!(!machine.sh("cat /etc/farhand/service.env").contains("JOIN"));

    eventually(|| office.ada.hosts()[0]["version"].is_string(), true);
    let id = machine.sh("farhand-host id");
    let wait_for_screenshot = || eventually(|| office.ada.run(&["screenshot", &id, "shot.png"]).status, Some(0));
    let versions = || {
        let units = ["farhand-host", "farhand-broker"];
        let end = |unit| {
            machine.sh(&format!(
                "tail -c 5 /proc/$(systemctl show -p MainPID --value {unit})/exe"
            ))
        };
        units.map(|unit| version_of(format!("     {}", end(unit)).as_bytes()))
    };
    wait_for_screenshot();

    let broken = update(&office.ada, &[&tarball(&office.ada.0, "0.1.9", Some("exit 1"))]);
    assert!(broken.stderr.contains("gone back"), "{broken:?}");
    wait_for_screenshot();
    assert_eq!(versions(), ["installed"; 2]);

    update(&office.ada, &[&tarball(&office.ada.0, "0.2.0", None)]).succeeded();
    machine.sh("farhand-host service restart");
    assert_eq!(versions(), ["0.2.0"; 2]);
    wait_for_screenshot();

    office.administrator("ben");
    eventually(
        || machine.sh("cat /var/lib/farhand-update/fleets/*.json").contains("ben"),
        true,
    );

    // The network process cannot have root install a package that no administrator has signed.
    let other = Office::with(machine.remote_prefix(), &[], str::to_owned);
    machine
        .try_sh(&format!("farhand-host join '{}'", other.invite("office")))
        .failed(1, &["fleet leave"]);
    let other: Value = serde_json::from_str(&other.ada.0.read("fleet.json")).unwrap();
    let file: Value = serde_json::from_str(&office.ada.0.read("fleet.json")).unwrap();
    for (bundle, verdict) in [
        (other["member"]["fleet"].clone(), "does not know this fleet"),
        (file["member"]["fleet"].clone(), "no current policy names the package"),
    ] {
        let request = json!({"trial": "x", "package": Digest::of(b"evil"), "bundle": bundle});
        machine.sh(&format!(
            "cd /var/lib/farhand/updates; printf evil > package; cat > new <<'END'\n{request}\nEND\nmv new request"
        ));
        eventually(
            || {
                machine
                    .sh("cat /var/lib/farhand-update/versions.json")
                    .contains(verdict)
            },
            true,
        );
    }
    assert_eq!(versions(), ["0.2.0"; 2]);
}

/// Updates a host with the real Debian package in `folder`, and then with the tarball, which has the same programs.
pub fn assert_both_packages_update(folder: &std::path::Path) {
    let office = Office::new();
    let desk = office.desk("desk", "office");
    let files = Process::run(
        Command::new("sh")
            .args(["-c", "ls \"$0\"/*.deb \"$0\"/*.tar.gz"])
            .arg(folder),
    );
    for package in files.succeeded().stdout.lines() {
        let finished = update(&office.ada, &[package]).succeeded();
        assert!(finished.stdout.contains(env!("CARGO_PKG_VERSION")), "{finished:?}");
    }
    assert_eq!(desk.process().stderr().matches("downloading").count(), 1);

    let program = std::fs::read_link(format!("/proc/{}/exe", desk.process().id())).unwrap();
    assert!(program.starts_with(desk.owner.path("versions")));
    assert!(program.with_file_name("farhand-pack-files").exists());
}

#[test]

fn a_version_that_hangs_is_undone() {
    let office = Office::new();
    let desk = office.desk("desk", "office");
    let finished = update(&office.ada, &[&tarball(&office.ada.0, "0.2.0", Some("exec sleep 600"))]);

    assert!(finished.stderr.contains("not been healthy"), "{finished:?}");
    assert_eq!(desk.running_version(), "installed");
}
