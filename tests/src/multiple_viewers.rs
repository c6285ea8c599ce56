//! Several viewers at once, and the host's say over them.

use std::time::Duration;

use rustix::process::Signal;

use crate::clipboard::wait_until_shared;
use crate::rig::*;

fn second_window(pair: &Pair, transport: &str) -> (Process, Display) {
    let other = Display::start(801, 603);
    let viewer = pair.user.open(&other, &[&pair.host.target(transport), "--fullscreen"]);
    other.wait_for_focus();
    (viewer, other)
}

fn allow(pair: &Pair, (number, display): (&str, &Display), permissions: &str) {
    pair.host.order(&["viewers", "allow", number, permissions]);
    eventually(|| display.title().contains("view only"), !permissions.contains("input"));
}

#[test]
fn each_viewer_has_its_own_permissions_and_a_watcher_sees_the_presenters_pointer() {
    let pair = Pair::start("webrtc");
    let (mut second, other) = second_window(&pair, "ws");
    wait_until_shared(&other, &pair.near);
    other.xdotool(&["keydown", "Shift_L"]);
    eventually(|| pair.far.held(), 1);
    allow(&pair, ("2", &other), "view");
    assert_eq!(pair.far.held(), 0);

    let list = pair.host.order(&["viewers", "list"]);
    assert!(
        list.contains("(webrtc, direct)  view, input, clipboard, audio, files, plans\n2  ")
            && list.ends_with("(ws, direct)  view\n"),
        "{list}"
    );

    pair.far.paint((0, 0, 801, 603), |_, _| 0x808080);
    pair.near.xdotool(&["mousemove", "500", "200"]);
    other.xdotool(&["keyup", "Shift_L", "mousemove", "50", "50"]);

    let _copied = other.copy("UTF8_STRING", "not for the host");
    let marked = |x, y| {
        other
            .capture()
            .crop(x, y, 40, 40)
            .pixels
            .iter()
            .any(|&pixel| pixel != 0x808080)
    };

    eventually(
        || (marked(480, 180), marked(30, 30), pair.far.pointer()),
        (true, false, (500, 200)),
    );

    assert_ne!(pair.far.pasted(), "not for the host");

    allow(&pair, ("2", &other), "view,input,clipboard");
    other.xdotool(&["mousemove", "60", "60"]);
    eventually(|| pair.far.pointer(), (60, 60));
    wait_until_shared(&other, &pair.far);
    pair.host.order(&["viewers", "allow", "2", "input"]);
    second.finish().failed(3, &["withdrawn the `view` permission"]);
    pair.host
        .owner
        .run("host", &["viewers", "allow", "7", "view"])
        .failed(1, &["no viewer has the number 7"]);

    pair.host.order(&["viewers", "disconnect", "1"]);

    let Pair { mut viewer, .. } = pair;
    viewer.finish().failed(3, &["has ended this session"]);
    User::new()
        .run("host", &["viewers", "list"])
        .failed(4, &["no host answers here"]);
}

#[test]
fn what_was_taken_away_stays_away_when_the_session_is_resumed() {
    let near = Display::start(99, 99);
    let far = Display::start(99, 99);
    let user = User::new();
    let host = Host::start(&far, &[]);
    let proxy = Proxy::start(&host.address);
    let _viewer = user.open(&near, &[&format!("tls://{}", proxy.address)]);
    near.wait_for_focus();
    host.order(&["viewers", "allow", "1", "view"]);
    eventually(|| near.title().contains("view only"), true);
    proxy.cut();
    host.process.wait_for_output("direct, with permission for view\n");
}

#[test]
fn what_a_device_loses_while_its_session_is_broken_is_gone_when_it_comes_back() {
    let near = Display::start(99, 99);
    let far = Display::start(99, 99);
    let user = User::new();
    let host = Host::start(&far, &[]);
    let proxy = Proxy::start(&host.address);
    let viewer = user.open(&near, &[&format!("tls://{}", proxy.address), "--remember"]);
    near.wait_for_focus();
    viewer.signal(Signal::STOP);
    proxy.cut();
    host.process.wait_for_output("disconnected");
    host.order(&[
        "devices",
        "allow",
        host.order(&["devices", "list"]).split(' ').next().unwrap(),
        "view",
    ]);

    viewer.signal(Signal::CONT);
    host.process.wait_for_output("direct, with permission for view\n");
}

#[test]
fn a_paired_device_keeps_permissions_of_its_own_and_a_running_plan_loses_its_own() {
    let far = Display::start(99, 99);
    let user = User::new();
    let host = Host::start(&far, &[]);
    let mut plan = user.start_plan(
        &host.address,
        serde_json::json!([["AC_set_mouse_position", [1, 1]], ["AC_sleep", [600]]]),
        &["--remember"],
    );
    eventually(|| far.pointer(), (1, 1));

    let key = host.order(&["devices", "list"]).split(' ').next().unwrap().to_owned();
    host.order(&["devices", "allow", &key, "plans,files"]);
    assert_eq!(plan.finish().status, Some(1));
    assert!(host.order(&["devices", "list"]).ends_with("(files, plans)\n"));
    user.try_secret(&host.address, TOKEN).failed(3, &["`view` permission"]);
    User::new().try_secret(&host.address, TOKEN).succeeded();
}

#[test]
fn chat_reaches_the_host_and_every_other_viewer_and_not_the_desktop() {
    let pair = Pair::start("webrtc");
    let (_second, other) = second_window(&pair, "tls");
    pair.near.xdotool(&["key", "ctrl+alt+m"]);
    pair.near.click("Chat");
    pair.near.find("The host and every other viewer");
    pair.near
        .xdotool(&["keydown", "Shift_L", "key", "c", "keyup", "Shift_L"]);
    pair.near.xdotool(&["type", "an you see "]);

    let _copied = pair.near.copy("UTF8_STRING", "this?");
    pair.near.xdotool(&["key", "ctrl+v"]);
    pair.near.xdotool(&["key", "Return", "keydown", "Shift_L"]);
    pair.host.process.wait_for_output("(1): Can you see this?\n");
    assert_eq!(pair.far.held(), 0);
    other.xdotool(&["key", "ctrl+alt+m"]);
    other.click("Chat");
    other.find("Can you see this?");
    pair.host.order(&["say", "Loud", "and", "clear"]);
    pair.near.find("Loud and clear");
    other.find("Loud and clear");
}

/// Its threads, its descriptors, and its own resident memory in kilobytes.
fn footprint(process: &Process) -> [usize; 3] {
    let folder = std::path::PathBuf::from(format!("/proc/{}", process.id()));
    let status = std::fs::read_to_string(folder.join("status")).unwrap();
    let memory = status
        .lines()
        .filter(|line| line.starts_with("RssAnon") || line.starts_with("RssShmem"));
    let [threads, descriptors] = ["task", "fd"].map(|name| folder.join(name).read_dir().unwrap().count());
    [
        threads,
        descriptors,
        memory
            .map(|line| line.split_whitespace().nth(1).unwrap().parse::<usize>().unwrap())
            .sum(),
    ]
}

#[test]
fn two_hundred_sessions_that_connect_resize_and_disconnect_leave_the_host_as_it_was() {
    let near = Display::start(640, 480);
    let far = Display::start(640, 480);
    let pulse = Pulse::start();
    let user = User::new();
    let host = Host::with(User::new(), |command| {
        pulse
            .serve(command)
            .args(["--listen", "127.0.0.1:0"])
            .env("DISPLAY", &far.name)
    });

    let mut halfway = 0;
    let [threads, descriptors] = [0, 1].map(|which| {
        host.order(&["viewers", "list"]);
        std::thread::sleep(Duration::from_millis(500));
        footprint(&host.process)[which]
    });
    for cycle in 0..200 {
        let mut viewer = user.open(&near, &[&host.target(TRANSPORTS[cycle % 4]), "--fullscreen"]);
        near.wait_for_focus();

        let (width, height) = [(400, 300), (640, 480), (520, 390)][cycle % 3];
        far.resize(width, height);
        far.paint((0, 0, width, height), |_, _| 1 + cycle as u32);
        near.xdotool(&["mousemove", &(9 + cycle).to_string(), "9"]);
        eventually(|| near.capture().at(600, 400), 1 + cycle as u32);

        // Some leave without a word.
        viewer.signal(if cycle % 5 == 0 { Signal::KILL } else { Signal::TERM });
        viewer.finish();
        if cycle % 100 == 99 {
            // A thread that helped at the start ends once it has been idle for a while.
            let more = |now: [usize; 3]| (now[0].saturating_sub(threads), now[1].abs_diff(descriptors));
            eventually(|| more(footprint(&host.process)), (0, 0));
        }

        if cycle == 99 {
            halfway = footprint(&host.process)[2];
        }
    }

    println!(
        "{threads} threads, {descriptors} descriptors, {halfway} kB and then {}",
        footprint(&host.process)[2]
    );

    // The allocator keeps some; one session's picture alone is more than a megabyte.
    eventually(|| footprint(&host.process)[2] < halfway + 10_000, true);
}
