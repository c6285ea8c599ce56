use super::*;

const PLAIN: &str = "resolution 800x600";

fn host_on(sway: &Wayland) -> (Host, Process) {
    let host = Host::with(User::new(), |command| sway.serve(command).args(LOOPBACK));
    let witness = Process::start(sway.serve(&mut host.owner.command("conformance", &["witness"])));

    // Only then can it hide the cursor, which sway would paint into the picture.
    let nudge = json!([["AC_set_mouse_position", {"x": 9, "y": 9}], ["AC_set_mouse_position", {"x": 10, "y": 10}]]);
    wait_for("the witness", || {
        User::new()
            .run_plan(&host.target("tls"), nudge.clone(), &[])
            .succeeded();
        witness.stdout().contains("at ").then_some(())
    });
    (host, witness)
}

#[test]
fn sway_conforms() {
    let sway = Wayland::sway(&[PLAIN]);
    let user = User::new();
    conforms(Process::start(
        sway.serve(&mut user.command("conformance", &["check", "cursor"])),
    ));
}

#[test]
fn a_turned_monitor_at_twice_the_scale_conforms_beside_one_at_a_negative_origin() {
    let outputs = [
        "resolution 600x800 transform 90 scale 2 position 0 0",
        "resolution 640x480 position -640 -100",
    ];
    let sway = Wayland::sway(&outputs);
    let user = User::new();
    sway.run("swaymsg", &["focus output HEADLESS-1"]);
    conforms(Process::start(
        sway.serve(&mut user.command("conformance", &["check", "cursor"])),
    ));
}

#[test]
fn a_host_on_sway_is_seen_and_typed_into() {
    let sway = Wayland::sway(&[PLAIN]);
    let (host, witness) = host_on(&sway);
    is_seen_and_typed_into(&host, &witness);
}

#[test]
fn the_picture_follows_every_turn_and_size_of_a_monitor() {
    let sway = Wayland::sway(&[PLAIN]);
    let near = Display::start(200, 200);
    let user = User::new();
    let (host, _witness) = host_on(&sway);

    // It keeps one capture going through all the changes.
    let mut viewer = user.open(&near, &[&host.target("tls"), "--view-only"]);
    near.wait_for_focus();

    let turns = [
        "90",
        "180",
        "270",
        "flipped",
        "flipped-90",
        "flipped-180",
        "flipped-270",
        "normal resolution 500x400",
    ];

    for turn in turns {
        sway.run("swaymsg", &[&format!("output HEADLESS-1 transform {turn}")]);
        let is_upright = |shot: &Image| shot.crop(0, 0, 400, 400) == picture(0).crop(0, 0, 400, 400);
        eventually(
            || Some(screenshot(&user, &host)).filter(is_upright) == Some(sway.capture()),
            true,
        );
    }

    assert!(viewer.is_running());
}

#[test]
fn the_viewer_runs_on_wayland_with_no_x_server() {
    let sway = Wayland::sway(&[PLAIN]);
    let far = Display::start(800, 600);
    let user = User::new();
    let terminal = far.terminal();
    let host = Host::start(&far, &[]);

    // Its host stands in for the user's hands.
    let hands = Host::with(User::new(), |command| sway.serve(command).args(LOOPBACK));
    let act = |plan| drop(user.run_plan(&hands.target("tls"), plan, &[]).succeeded());
    let _viewer = Process::start(sway.serve(&mut user.command("viewer", &[&host.target("tls"), "--fullscreen"])));
    let corner = |image: Image| image.crop(0, 0, 700, 500);
    let shows_all = || eventually(|| corner(sway.capture()).differences(&corner(far.capture())), 0);
    wait_for("the pointer", || {
        act(json!([["AC_set_mouse_position", {"x": 751, "y": 551}], ["AC_set_mouse_position", {"x": 750, "y": 550}]]));
        (far.pointer() == (750, 550)).then_some(())
    });

    // Each of the window's two buffers must get every change.
    for step in 0..6 {
        far.paint_photo((90 * step, 200, 60, 60), step as u32);
        shows_all();
    }

    sway.run("wtype", &["-s", "300", "Wayland é中\n"]);
    eventually(|| terminal.typed(), "Wayland é中\n");
    shows_all();

    let _far_copy = far.copy("UTF8_STRING", "from afar");
    eventually(
        || sway.command("wl-paste").arg("-n").output().unwrap().stdout,
        b"from afar",
    );

    let _near_copy = Process::start(sway.command("wl-copy").args(["--foreground", "from here"]));
    eventually(|| far.pasted(), "from here");
}

#[test]
fn a_real_x_server_is_served_even_from_within_a_wayland_session() {
    let sway = Wayland::sway(&[PLAIN]);
    let display = Display::start(123, 45);
    let host = Host::with(User::new(), |command| {
        sway.serve(command).args(LOOPBACK).env("DISPLAY", &display.name)
    });
    assert_eq!(screenshot(&User::new(), &host).width, 123);

    let flags = ["--virtual", "321x200", "--allow", "view,plans,shell"];
    let host = Host::with(User::new(), |command| sway.serve(command).args(LOOPBACK).args(flags));
    let plan = json!([["AC_shell_command", [["sh", "-c", "env > new && mv new told"]]]]);
    User::new().run_plan(&host.target("tls"), plan, &[]).succeeded();

    let told = wait_for("the program", || std::fs::read_to_string(host.owner.path("told")).ok());
    assert!(
        told.contains("DISPLAY=:") && !told.contains("WAYLAND_DISPLAY"),
        "{told}"
    );
}
