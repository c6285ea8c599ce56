//! Several viewers at once, and the host's control over each one's permissions.

use std::time::Duration;

use rustix::process::Signal;

use crate::clipboard::wait_until_shared;
use crate::rig::*;

fn second_window(pair: &Pair, transport: &str) -> (Process, Display) {
    let second_display = Display::start(801, 603);
    let viewer = pair
        .user
        .open_viewer(&second_display, &[&pair.host.target(transport), "--fullscreen"]);
    second_display.wait_for_focus();
    (viewer, second_display)
}

/// Changes the permissions of the viewer with this number, and waits until its window shows that.
fn set_permissions(pair: &Pair, number: &str, display: &Display, permissions: &str) {
    pair.host.cli(&["viewers", "allow", number, permissions]);
    eventually(|| display.title().contains("view only"), !permissions.contains("input"));
}

#[test]
fn each_viewer_has_its_own_permissions_and_a_watcher_sees_the_presenters_pointer() {
    let pair = Pair::start("webrtc");
    let (mut second, second_display) = second_window(&pair, "ws");
    wait_until_shared(&second_display, &pair.viewer_display);
    second_display.xdotool(&["keydown", "Shift_L"]);
    eventually(|| pair.host_display.pressed_count(), 1);

    set_permissions(&pair, "2", &second_display, "view");
    assert_eq!(pair.host_display.pressed_count(), 0);

    let list = pair.host.cli(&["viewers", "list"]);
    assert!(
        list.contains("(webrtc, direct)  view, input, clipboard, audio, files, plans\n2  "),
        "{list}"
    );
    assert!(list.ends_with("(ws, direct)  view\n"), "{list}");

    pair.host_display.paint((0, 0, 801, 603), |_, _| 0x808080);
    pair.viewer_display.xdotool(&["mousemove", "500", "200"]);
    second_display.xdotool(&["keyup", "Shift_L", "mousemove", "50", "50"]);

    let _copied = second_display.copy("UTF8_STRING", "not for the host");
    let shows_cursor_at = |x, y| {
        let patch = second_display.capture().crop(x, y, 40, 40);
        patch.pixels.iter().any(|&pixel| pixel != 0x808080)
    };

    let cursors_and_pointer = || {
        (
            shows_cursor_at(480, 180),
            shows_cursor_at(30, 30),
            pair.host_display.pointer(),
        )
    };
    eventually(cursors_and_pointer, (true, false, (500, 200)));
    assert_ne!(pair.host_display.pasted(), "not for the host");

    set_permissions(&pair, "2", &second_display, "view,input,clipboard");
    second_display.xdotool(&["mousemove", "60", "60"]);
    eventually(|| pair.host_display.pointer(), (60, 60));

    wait_until_shared(&second_display, &pair.host_display);
    pair.host.cli(&["viewers", "allow", "2", "input"]);
    second.finish().failed(3, &["withdrawn the `view` permission"]);
    pair.host
        .owner
        .run("host", &["viewers", "allow", "7", "view"])
        .failed(1, &["no viewer has the number 7"]);

    pair.host.cli(&["viewers", "disconnect", "1"]);

    let Pair { mut viewer, .. } = pair;
    viewer.finish().failed(3, &["has ended this session"]);
    User::new()
        .run("host", &["viewers", "list"])
        .failed(4, &["no host answers here"]);
}

#[test]
fn a_withdrawn_permission_stays_withdrawn_when_the_session_is_resumed() {
    let viewer_display = Display::start(99, 99);
    let host_display = Display::start(99, 99);
    let user = User::new();
    let host = Host::start(&host_display, &[]);
    let proxy = Proxy::start(&host.address);
    let _viewer = user.open_viewer(&viewer_display, &[&format!("tls://{}", proxy.address)]);
    viewer_display.wait_for_focus();
    host.cli(&["viewers", "allow", "1", "view"]);
    eventually(|| viewer_display.title().contains("view only"), true);

    proxy.cut();
    host.process.wait_for_output("direct, with permission for view\n");
}

#[test]
fn a_permission_withdrawn_from_a_disconnected_device_applies_when_it_reconnects() {
    let viewer_display = Display::start(99, 99);
    let host_display = Display::start(99, 99);
    let user = User::new();
    let host = Host::start(&host_display, &[]);
    let proxy = Proxy::start(&host.address);
    let viewer = user.open_viewer(&viewer_display, &[&format!("tls://{}", proxy.address), "--remember"]);
    viewer_display.wait_for_focus();
    viewer.signal(Signal::STOP);
    proxy.cut();
    host.process.wait_for_output("disconnected");
    host.cli(&[
        "devices",
        "allow",
        host.cli(&["devices", "list"]).split(' ').next().unwrap(),
        "view",
    ]);

    viewer.signal(Signal::CONT);
    host.process.wait_for_output("direct, with permission for view\n");
}

#[test]
fn a_paired_device_has_its_own_permissions_and_withdrawing_one_cancels_its_plan() {
    let host_display = Display::start(99, 99);
    let user = User::new();
    let host = Host::start(&host_display, &[]);
    let mut plan = user.start_plan(
        &host.address,
        serde_json::json!([["AC_set_mouse_position", [1, 1]], ["AC_sleep", [600]]]),
        &["--remember"],
    );
    eventually(|| host_display.pointer(), (1, 1));

    let key = host.cli(&["devices", "list"]).split(' ').next().unwrap().to_owned();
    host.cli(&["devices", "allow", &key, "plans,files"]);
    assert_eq!(plan.finish().status, Some(1));
    assert!(host.cli(&["devices", "list"]).ends_with("(files, plans)\n"));

    user.screenshot_with_secret(&host.address, TOKEN)
        .failed(3, &["`view` permission"]);
    User::new().screenshot_with_secret(&host.address, TOKEN).succeeded();
}

#[test]
fn chat_reaches_the_host_and_every_other_viewer_and_not_the_desktop() {
    let pair = Pair::start("webrtc");
    let (_second, second_display) = second_window(&pair, "tls");
    pair.viewer_display.open_menu();
    pair.viewer_display.click_text("Chat");
    pair.viewer_display.find_text("The host and every other viewer");
    pair.viewer_display.xdotool_line("keydown Shift_L key c keyup Shift_L");
    pair.viewer_display.xdotool(&["type", "an you see "]);

    let _copied = pair.viewer_display.copy("UTF8_STRING", "this?");
    pair.viewer_display.xdotool(&["key", "ctrl+v"]);
    pair.viewer_display.xdotool(&["key", "Return", "keydown", "Shift_L"]);
    pair.host.process.wait_for_output("(1): Can you see this?\n");
    assert_eq!(pair.host_display.pressed_count(), 0);

    second_display.open_menu();
    second_display.click_text("Chat");
    second_display.find_text("Can you see this?");
    pair.host.cli(&["say", "Loud", "and", "clear"]);
    pair.viewer_display.find_text("Loud and clear");
    second_display.find_text("Loud and clear");
}

/// The resources that a process holds.
struct Footprint {
    threads: usize,
    descriptors: usize,
    /// Resident memory that is not backed by a file.
    memory_kb: usize,
}

fn footprint(process: &Process) -> Footprint {
    let folder = std::path::PathBuf::from(format!("/proc/{}", process.id()));
    let count_entries = |name| folder.join(name).read_dir().unwrap().count();

    let mut memory_kb = 0;

    for line in std::fs::read_to_string(folder.join("status")).unwrap().lines() {
        if line.starts_with("RssAnon") || line.starts_with("RssShmem") {
            memory_kb += line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap();
        }
    }

    Footprint {
        threads: count_entries("task"),
        descriptors: count_entries("fd"),
        memory_kb,
    }
}

/// The footprint of a host that has answered a command, and has then been idle.
fn idle_footprint(host: &Host) -> Footprint {
    host.cli(&["viewers", "list"]);
    let_time_pass(
        Duration::from_millis(500),
        "the baseline is that of a host that has been idle",
    );
    footprint(&host.process)
}

#[test]
fn two_hundred_sessions_leak_no_threads_descriptors_or_memory() {
    let viewer_display = Display::start(640, 480);
    let host_display = Display::start(640, 480);
    let pulse = PulseAudio::start();
    let user = User::new();
    let host = Host::with(User::new(), |command| {
        pulse
            .attach(command)
            .args(["--listen", "127.0.0.1:0"])
            .env("DISPLAY", &host_display.name)
    });

    let threads = idle_footprint(&host).threads;
    let descriptors = idle_footprint(&host).descriptors;
    let mut memory_halfway = 0;

    for cycle in 0..200 {
        let mut viewer = user.open_viewer(&viewer_display, &[&host.target(TRANSPORTS[cycle % 4]), "--fullscreen"]);
        viewer_display.wait_for_focus();

        let (width, height) = [(400, 300), (640, 480), (520, 390)][cycle % 3];
        host_display.resize(width, height);
        host_display.paint((0, 0, width, height), |_, _| 1 + cycle as u32);
        viewer_display.xdotool(&["mousemove", &(9 + cycle).to_string(), "9"]);
        eventually(|| viewer_display.capture().at(600, 400), 1 + cycle as u32);

        // Every fifth viewer is killed, and so does not close its session.
        viewer.signal(if cycle % 5 == 0 { Signal::KILL } else { Signal::TERM });
        viewer.finish();
        if cycle % 100 == 99 {
            // A worker thread exits only after it has been idle for a while.
            let excess = || {
                let now = footprint(&host.process);
                (
                    now.threads.saturating_sub(threads),
                    now.descriptors.abs_diff(descriptors),
                )
            };
            eventually(excess, (0, 0));
        }

        if cycle == 99 {
            memory_halfway = footprint(&host.process).memory_kb;
        }
    }

    println!(
        "{threads} threads, {descriptors} descriptors, {memory_halfway} kB and then {}",
        footprint(&host.process).memory_kb
    );

    // The allocator keeps some memory. A leak would be far larger: one session's picture alone is more than a megabyte.
    eventually(|| footprint(&host.process).memory_kb < memory_halfway + 10_000, true);
}
