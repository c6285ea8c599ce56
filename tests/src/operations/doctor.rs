//! `doctor`, with each thing that it tries working and broken.

use std::process::Command;

use rustix::process::Signal as Sig;

use super::*;

struct Findings(Value);

/// It must exit with 1 just when a check fails, and each failure must have a remedy.
#[track_caller]
fn doctor(user: &User, arrange: impl FnOnce(&mut Command) -> &mut Command) -> Findings {
    let ended = Process::start(arrange(&mut user.command("host", &["doctor", "--json"]))).finish();
    let checks = ended.json()["checks"].take();
    let failures: Vec<&Value> = checks
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["status"] == "failed")
        .collect();

    assert!(
        failures.iter().all(|it| it["remedy"].is_string() && it["ok"] == false),
        "{ended:?}"
    );

    assert_eq!(ended.status, Some(i32::from(!failures.is_empty())), "{ended:?}");
    Findings(checks)
}

impl Findings {
    /// Each is a check's name, its status, and a phrase in its detail.
    #[track_caller]
    fn has(&self, expected: &[(&str, &str, &str)]) {
        for &(name, status, phrase) in expected {
            let check = self
                .0
                .as_array()
                .unwrap()
                .iter()
                .find(|check| check["name"] == name)
                .unwrap();

            assert!(
                check["status"] == status && check["detail"].as_str().unwrap().contains(phrase),
                "{check}"
            );
        }
    }
}

#[test]
fn this_machine_s_display_sound_disk_and_files_are_tried() {
    let display = Display::start(320, 240);
    let pulse = Pulse::start();
    let user = User::new();
    let bare = Process::start(user.command("host", &["doctor"]).env("DISPLAY", &display.name))
        .finish()
        .succeeded();
    let firsts = bare.stdout.lines().filter(|line| !line.starts_with(' '));
    assert_eq!(
        firsts
            .map(|line| line.split_whitespace().take(2).collect::<Vec<_>>().join(" "))
            .collect::<Vec<_>>()
            .join(", "),
        "ok display, ok input, skipped sound, skipped server, skipped relay, ok disk, ok audit, ok settings"
    );

    doctor(&user, |it| pulse.serve(it).env("DISPLAY", &display.name))
        .has(&[("display", "ok", "320x240"), ("sound", "ok", "speakers")]);
    doctor(&user, |it| it.args(["--virtual", "200x100"])).has(&[("display", "ok", "200x100")]);
    doctor(&user, |it| it.args(["--allow", "files"])).has(&[("display", "skipped", "not needed")]);
    doctor(&user, |it| {
        it.env("PULSE_SERVER", format!("unix:{}", user.path("absent").display()))
    })
    .has(&[
        ("display", "failed", "DISPLAY is not set"),
        ("input", "failed", "--virtual"),
        ("sound", "failed", "start PulseAudio"),
    ]);

    // From a terminal with no display, it is the running host's that counts.
    let host = Host::with(user, |it| {
        pulse
            .serve(it)
            .args(["--listen", "127.0.0.1:0"])
            .env("DISPLAY", &display.name)
    });

    eventually(|| host.owner.run("host", &["status"]).status, Some(0));
    doctor(&host.owner, |it| it).has(&[
        ("display", "ok", "320x240"),
        ("input", "ok", ""),
        ("sound", "ok", "speakers"),
    ]);

    pulse.pactl(&["unload-module", "module-null-sink"]);
    say(&host.owner, &["usb", "allow", "1234:5678"]);
    sql(
        &host.owner,
        "audit.db",
        "UPDATE events SET detail = 'usb deny 1234:5678'",
    );

    host.owner.write("config.toml", "listen = 9950");
    doctor(&host.owner, |it| it).has(&[
        ("sound", "failed", "no sound output"),
        ("audit", "failed", "row 1 "),
        ("settings", "failed", "config.toml:1"),
    ]);

    doctor(&User::with_small_disk("small"), |it| {
        it.args(["--allow", "files", "--files-root", "small/root"])
    })
    .has(&[("disk", "failed", "free some space")]);
}

#[test]
fn the_server_and_its_relay_are_tried_and_a_running_host_stays_registered() {
    const URL: &str = "ws://198.51.100.1:9951";

    let internet = Machine::switch();
    let server = internet.plug("198.51.100.1/24");
    let home = internet.home("198.51.100.10", Nat::Symmetric);
    let operator = User::on(&server);
    let user = User::on(&home.machine);
    let flags = ["--signal", URL, "--allow", "files"];
    let try_as = |user: &User| doctor(user, |it| it.args(flags));
    let serve = |more: &[&str]| {
        let mut command = operator.command("signal", &["serve", "--listen", "198.51.100.1:9951"]);
        command.args(more);
        command
    };
    try_as(&user).has(&[("server", "failed", "cannot reach"), ("relay", "skipped", "not tried")]);

    let private = Signal::with(serve(&[]).env("FARHAND_ENROL_SECRET", "members only"));
    try_as(&user).has(&[("server", "failed", "set FARHAND_ENROL_SECRET")]);
    doctor(&user, |it| it.args(flags).env("FARHAND_ENROL_SECRET", "members only"))
        .has(&[("server", "ok", URL), ("relay", "skipped", "--turn")]);
    drop(private);

    let signal = Signal::with(&mut serve(&["--turn", "turn:198.51.100.1"]));
    let host = Host::with(user, |it| it.args(flags).args(["--api", "127.0.0.1:0"]));
    host.process.wait_for_output("reachable by ID");
    try_as(&host.owner).has(&[("server", "ok", URL), ("relay", "failed", "open UDP 3478")]);

    let _turn = coturn(&server, &operator, &["--realm", "198.51.100.1"]);
    doctor(&host.owner, |it| it).has(&[("server", "ok", URL), ("relay", "ok", "turn:198.51.100.1:3478 opens")]);

    let twin = User::on(&server);
    twin.write("host-key.json", host.owner.read("host-key.json"));
    try_as(&twin).has(&[("server", "failed", "another host is online")]);
    twin.write("f", "");
    twin.run(
        "viewer",
        &["send", &host.said("Host ID:", 0), "f", "--signal", URL, "--no-mdns"],
    )
    .succeeded();

    let log = host.process.stderr();
    assert!(
        log.matches("reachable by ID").count() == 1 && !log.contains("not admitted"),
        "{log}"
    );

    assert!(!rows(&host.owner).concat().contains("auth_fail"));

    // While the host cannot register, `doctor` does not do so in its place.
    signal.process.signal(Sig::KILL);
    drop(signal);

    let _private = Signal::with(serve(&[]).env("FARHAND_ENROL_SECRET", "members only"));
    doctor(&host.owner, |it| it.env("FARHAND_ENROL_SECRET", "members only")).has(&[(
        "server",
        "failed",
        "the running host is not registered",
    )]);
}
