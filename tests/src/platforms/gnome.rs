use rustix::process::Signal;

use super::*;

fn start_host(gnome: &Gnome, owner: &User, flags: &[&str]) -> Process {
    Process::start(
        gnome
            .session
            .serve(&mut owner.command("host", &["serve"]))
            .args(LOOPBACK)
            .args(flags),
    )
}

#[test]
fn gnome_conforms() {
    check(Gnome::start());
}

#[test]
fn gnome_conforms_at_twice_the_scale() {
    check(Gnome::scaled());
}

fn check(mut gnome: Gnome) {
    let user = User::new();
    let mut suite = user.command("conformance", &["check", "any-symbol", "caps-lock", "windows"]);
    let suite = Process::start(gnome.session.serve(&mut suite));
    gnome.answer(Answer::ShareWithInput);
    conforms(suite);
    assert_eq!(gnome.questions(), 1);
}

#[test]
fn a_host_on_gnome_is_seen_and_typed_into_until_the_desktop_stops_that() {
    let mut gnome = Gnome::start();
    let owner = User::new();
    let process = start_host(&gnome, &owner, &[]);
    gnome.answer(Answer::ShareWithInput);

    let host = Host::of(process, owner);
    let witness = Process::start(
        gnome
            .session
            .serve(&mut host.owner.command("conformance", &["witness"])),
    );
    is_seen_and_typed_into(&host, &witness);
    assert_eq!(gnome.questions(), 1);

    let near = Display::start(200, 200);
    let user = User::new();
    let mut viewer = user.open(&near, &[&host.target("tls"), "--view-only"]);
    near.wait_for_focus();
    gnome.stop_sharing();
    assert!(
        viewer
            .finish()
            .stderr
            .contains("the desktop has stopped sharing its screen")
    );

    let mut next = Process::start(&mut user.command("viewer", &["screenshot", &host.target("tls"), "again.png"]));
    gnome.answer(Answer::ShareWithInput);
    next.finish().succeeded();
}

#[test]
fn the_last_frame_arrives_even_if_the_host_was_too_busy_to_take_it() {
    const ENTER: u32 = 28;

    let mut gnome = Gnome::start();
    let owner = User::new();
    let process = start_host(&gnome, &owner, &["--allow", "view"]);
    gnome.answer(Answer::ShareFirstMonitor);

    let host = Host::of(process, owner);
    let seat = gnome.seat();
    let witness = Process::start(
        gnome
            .session
            .serve(&mut host.owner.command("conformance", &["witness"])),
    );
    let near = Display::start(200, 200);
    let user = User::new();

    // While somebody watches, a screenshot is taken from the stream that is already running.
    let _viewer = user.open(&near, &[&host.target("tls"), "--view-only"]);
    near.wait_for_focus();
    eventually(|| screenshot(&user, &host).differences(&picture(0)), 0);
    seat.move_by(300.0, 300.0);

    host.process.signal(Signal::STOP);
    seat.press(&[ENTER]);
    witness.wait_for_output("up Enter");

    // Buffers that hold only the cursor follow the frame. Mutter sends at most one for each refresh of its monitor.
    for _ in 0..10 {
        std::thread::sleep(std::time::Duration::from_millis(30));
        seat.move_by(1.0, 1.0);
    }

    host.process.signal(Signal::CONT);
    eventually(|| screenshot(&user, &host).differences(&picture(1)), 0);
}

#[test]
fn a_refusal_is_told_and_consent_to_watch_is_asked_once() {
    let mut gnome = Gnome::start();
    let owner = User::new();
    for (answer, why) in [
        (Answer::Refuse, "has refused to share the screen"),
        (Answer::Share, "not the mouse and keyboard"),
    ] {
        let mut host = start_host(&gnome, &owner, &[]);
        gnome.answer(answer);
        host.finish().failed(3, &[why, "start again"]);
    }

    let mut owner = owner;
    let mut _witness = None;
    for run in 0..3 {
        let process = start_host(&gnome, &owner, &["--allow", "view"]);
        if run == 0 {
            gnome.answer(Answer::ShareFirstMonitor);
            // Any sooner, it could take the keyboard from the dialog.
            _witness = Some(Process::start(
                gnome.session.serve(&mut owner.command("conformance", &["witness"])),
            ));
        }

        let host = Host::of(process, owner);
        eventually(|| screenshot(&User::new(), &host).differences(&picture(0)), 0);
        owner = host.owner;
    }

    assert_eq!(gnome.questions(), 3);

    let stored: serde_json::Value = serde_json::from_slice(&std::fs::read(owner.path("portal.json")).unwrap()).unwrap();
    assert!(stored["version"] == 1 && stored["screen"].is_string(), "{stored}");
}

#[test]
fn with_no_portal_or_only_xwayland_the_host_says_so_and_shows_nothing() {
    let gnome = Gnome::without_portal("800x600");
    let owner = User::new();
    start_host(&gnome, &owner, &[])
        .finish()
        .failed(1, &["no portal", "install and start xdg-desktop-portal"]);

    let doctor = Process::start(gnome.session.serve(&mut owner.command("host", &["doctor"]))).finish();
    assert!(
        doctor.stdout.contains("-> install and start xdg-desktop-portal"),
        "{doctor:?}"
    );

    let mut serve = owner.command("host", &["serve", LOOPBACK[0], LOOPBACK[1]]);
    let failure = Process::start(gnome.session.serve(&mut serve).env_remove("WAYLAND_DISPLAY")).finish();
    failure.failed(1, &["DISPLAY is XWayland", "set WAYLAND_DISPLAY"]);
}
