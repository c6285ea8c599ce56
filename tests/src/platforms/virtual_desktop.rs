//! The virtual desktop of `--virtual`: its display number, its D-Bus buses, and its terminal.

use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixListener;

use rustix::process::Signal;

use super::*;

fn start(owner: User) -> Host {
    let home = owner.path("");
    let flags = ["--virtual", "640x480", "--allow", "view,input,plans,shell"];
    Host::with(owner, |command| command.args(LOOPBACK).args(flags).env("HOME", home))
}

#[test]
fn the_socket_and_the_lock_of_another_server_are_left_alone() {
    // The host has a network namespace and a folder of sockets of its own.
    let sockets = tempfile::tempdir().unwrap();
    let script = r#"ip link set lo up; mkdir -p /tmp/.X11-unix; mount --bind "$0" /tmp/.X11-unix; exec "$@""#;
    let prefix = [
        "unshare",
        "--map-root-user",
        "--mount",
        "--net",
        "sh",
        "-ec",
        script,
        sockets.path().to_str().unwrap(),
    ];

    let taken = [0, 1, 100, 101].map(|number| sockets.path().join(format!("X{number}")));
    let _servers = taken.each_ref().map(|path| UnixListener::bind(path).unwrap());
    let inodes = || {
        taken.each_ref().map(|path| {
            path.metadata()
                .map(|metadata| (metadata.ino(), metadata.ctime_nsec()))
                .ok()
        })
    };
    let before = inodes();
    let mut host = start(User::with_prefix(prefix.map(str::to_owned).into()));
    host.process.signal(Signal::TERM);
    host.process.finish();
    assert_eq!(inodes(), before);
    assert_eq!(sockets.path().read_dir().unwrap().count(), taken.len());
}

#[test]
fn programs_get_settings_and_accessibility_buses_that_end_with_the_host() {
    let host = start(User::new());
    let user = User::new();
    let script = "gsettings set org.gnome.desktop.interface cursor-size 37
        gsettings get org.gnome.desktop.interface cursor-size > size
        for name in org.freedesktop.DBus org.a11y.Bus ca.desrt.dconf; do
            gdbus call -e -d org.freedesktop.DBus -o / -m org.freedesktop.DBus.GetConnectionUnixProcessID $name
        done | sed 's,.* ,,' | tr -d ',)' > services
        exec zenity --question --ok-label=Proceed";

    let empty = user.run_plan(&host.address, json!([["AC_a11y_list"]]), &[]).succeeded();
    assert_eq!(empty.step_values(), [json!([])]);

    user.run_plan(
        &host.address,
        json!([["AC_shell_command", [["sh", "-c", script]]]]),
        &[],
    )
    .succeeded();

    let is_dialog_listed = || {
        user.run_plan(&host.address, json!([["AC_a11y_list"]]), &[])
            .stdout
            .contains("Proceed")
    };
    eventually(is_dialog_listed, true);
    assert_eq!(host.owner.read("size"), "37\n");

    let services = host.owner.read("services");
    let services: Vec<&str> = services.lines().collect();
    assert_eq!(services.len(), 3);

    host.process.signal(Signal::KILL);
    eventually(|| services.iter().any(|id| is_running(id)), false);
}

#[test]
fn the_terminal_copies_to_the_clipboard_and_pastes_from_it() {
    let host = start(User::new());
    let display = Display::open(&host.printed("Display:"));
    display.xdotool_line("search --sync --onlyvisible --class xterm windowfocus --sync");

    let clipboard = || {
        display
            .command("xclip")
            .args(["-o", "-selection", "clipboard"])
            .output()
            .unwrap()
            .stdout
    };

    for (keys, file) in [("ctrl+shift+v", "first"), ("shift+Insert", "second")] {
        let line = format!("clear; echo {file}; echo done > {file}\n");
        let _owner = Process::with_input(
            display.command("xclip").args(["-quiet", "-selection", "clipboard"]),
            &line,
        );
        eventually(clipboard, line.as_bytes());

        display.xdotool(&["key", keys]);

        // A shell may wait for Return after a paste, which takes an unknown time to arrive.
        let is_run = || {
            display.xdotool(&["key", "Return"]);
            host.owner.path(file).exists()
        };
        eventually(is_run, true);
    }

    let copy = || {
        display.xdotool_line("mousemove 60 70 click --repeat 2 --delay 20 1 key ctrl+shift+c");

        String::from_utf8(clipboard()).unwrap()
    };

    eventually(copy, "second");
}
