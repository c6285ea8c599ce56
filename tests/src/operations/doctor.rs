//! `doctor`, with each thing that it checks both working and broken.

use std::process::Command;

use rustix::process::Signal;

use super::*;

struct Findings(Value);

/// Runs `doctor --json`. Asserts that it exits with 1 exactly if a check fails, and that each failure has a remedy.
#[track_caller]
fn doctor(user: &User, configure: impl FnOnce(&mut Command) -> &mut Command) -> Findings {
    let ended = Process::run(configure(&mut user.command("host", &["doctor", "--json"])));
    let checks = ended.json()["checks"].take();
    let failures: Vec<&Value> = checks
        .as_array()
        .unwrap()
        .iter()
        .filter(|check| check["status"] == "failed")
        .collect();

    assert!(
        failures
            .iter()
            .all(|check| check["remedy"].is_string() && check["ok"] == false),
        "{ended:?}"
    );
    assert_eq!(ended.status, Some(i32::from(!failures.is_empty())), "{ended:?}");

    Findings(checks)
}

impl Findings {
    /// Each expectation is a check's name, its status, and a phrase in its detail.
    #[track_caller]
    fn assert_has(&self, expected: &[(&str, &str, &str)]) {
        for &(name, status, phrase) in expected {
            let check = self
                .0
                .as_array()
                .unwrap()
                .iter()
                .find(|check| check["name"] == name)
                .unwrap();

            assert_eq!(check["status"], status, "{check}");
            assert!(check["detail"].as_str().unwrap().contains(phrase), "{check}");
        }
    }
}

#[test]
fn doctor_checks_the_display_sound_disk_and_files() {
    let display = Display::start(320, 240);
    let pulse = PulseAudio::start();
    let user = User::new();
    let bare = Process::run(user.command("host", &["doctor"]).env("DISPLAY", &display.name)).succeeded();
    let headings = bare.stdout.lines().filter(|line| !line.starts_with(' '));
    assert_eq!(
        headings
            .map(|line| line.split_whitespace().take(2).collect::<Vec<_>>().join(" "))
            .collect::<Vec<_>>()
            .join(", "),
        "ok display, ok input, skipped sound, skipped server, skipped relay, ok disk, ok audit, ok settings"
    );

    doctor(&user, |command| pulse.attach(command).env("DISPLAY", &display.name))
        .assert_has(&[("display", "ok", "320x240"), ("sound", "ok", "speakers")]);
    doctor(&user, |command| command.args(["--virtual", "200x100"])).assert_has(&[("display", "ok", "200x100")]);
    doctor(&user, |command| command.args(["--allow", "files"])).assert_has(&[("display", "skipped", "not needed")]);
    doctor(&user, |command| {
        command.env("PULSE_SERVER", format!("unix:{}", user.path("absent").display()))
    })
    .assert_has(&[
        ("display", "failed", "DISPLAY is not set"),
        ("input", "failed", "--virtual"),
        ("sound", "failed", "start PulseAudio"),
    ]);

    // When a host is running, `doctor` checks that host's display and sound, not its own.
    let host = Host::with(user, |command| {
        pulse
            .attach(command)
            .args(["--listen", "127.0.0.1:0"])
            .env("DISPLAY", &display.name)
    });

    eventually(|| host.owner.run("host", &["status"]).status, Some(0));

    doctor(&host.owner, |command| command).assert_has(&[
        ("display", "ok", "320x240"),
        ("input", "ok", ""),
        ("sound", "ok", "speakers"),
    ]);

    pulse.pactl(&["unload-module", "module-null-sink"]);
    host.cli(&["usb", "allow", "1234:5678"]);
    sql(
        &host.owner,
        "audit.db",
        "UPDATE events SET detail = 'usb deny 1234:5678'",
    );

    host.owner.write("config.toml", "listen = 9950");
    doctor(&host.owner, |command| command).assert_has(&[
        ("sound", "failed", "no sound output"),
        ("audit", "failed", "row 1 "),
        ("settings", "failed", "config.toml:1"),
    ]);

    doctor(&User::with_small_disk("small"), |command| {
        command.args(["--allow", "files", "--files-root", "small/root"])
    })
    .assert_has(&[("disk", "failed", "free some space")]);
}

#[test]
fn doctor_checks_the_server_and_relay_without_disturbing_a_running_host() {
    const URL: &str = "ws://198.51.100.1:9951";

    let internet = Machine::switch();
    let server = internet.plug("198.51.100.1/24");
    let home = internet.home("198.51.100.10", Nat::Symmetric);
    let operator = User::on(&server);
    let user = User::on(&home.machine);
    let flags = ["--signal", URL, "--allow", "files"];
    let doctor_as = |user: &User| doctor(user, |command| command.args(flags));
    let serve = |more: &[&str]| {
        let mut command = operator.command("signal", &["serve", "--listen", "198.51.100.1:9951"]);
        command.args(more);
        command
    };
    doctor_as(&user).assert_has(&[("server", "failed", "cannot reach"), ("relay", "skipped", "not tried")]);

    let private = SignalServer::with(serve(&[]).env("FARHAND_ENROL_SECRET", "members only"));
    doctor_as(&user).assert_has(&[("server", "failed", "set FARHAND_ENROL_SECRET")]);
    doctor(&user, |command| {
        command.args(flags).env("FARHAND_ENROL_SECRET", "members only")
    })
    .assert_has(&[("server", "ok", URL), ("relay", "skipped", "--turn")]);
    drop(private);

    let signal = SignalServer::with(&mut serve(&["--turn", "turn:198.51.100.1"]));
    let host = Host::with(user, |command| command.args(flags).args(["--api", "127.0.0.1:0"]));
    host.process.wait_for_output("reachable by ID");
    doctor_as(&host.owner).assert_has(&[("server", "ok", URL), ("relay", "failed", "open UDP 3478")]);

    let _turn = coturn(&server, &operator, &["--realm", "198.51.100.1"]);
    doctor(&host.owner, |command| command)
        .assert_has(&[("server", "ok", URL), ("relay", "ok", "turn:198.51.100.1:3478 opens")]);

    let owner_of_same_key = User::on(&server);
    owner_of_same_key.write("host-key.json", host.owner.read("host-key.json"));
    doctor_as(&owner_of_same_key).assert_has(&[("server", "failed", "another host is online")]);
    owner_of_same_key.write("f", "");
    owner_of_same_key
        .run(
            "viewer",
            &["send", &host.printed("Host ID:"), "f", "--signal", URL, "--no-mdns"],
        )
        .succeeded();

    let log = host.process.stderr();
    assert_eq!(log.matches("reachable by ID").count(), 1, "{log}");
    assert!(!log.contains("not admitted"), "{log}");
    assert!(!rows(&host.owner).concat().contains("auth_fail"));

    // While the host cannot register, `doctor` does not do so in its place.
    signal.process.signal(Signal::KILL);
    drop(signal);

    let _private = SignalServer::with(serve(&[]).env("FARHAND_ENROL_SECRET", "members only"));
    doctor(&host.owner, |command| {
        command.env("FARHAND_ENROL_SECRET", "members only")
    })
    .assert_has(&[("server", "failed", "the running host is not registered")]);
}
