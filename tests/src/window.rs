//! What the windows do when their display, or the host, fails them.

use rustix::process::Signal;

use crate::rig::*;

#[test]
fn every_window_says_so_when_its_x_server_dies() {
    let far = Display::start(99, 99);
    let host = Host::start(&far, &[]);
    let target = host.target("tls");
    for (program, arguments) in [
        ("viewer", &[target.as_str(), "--stats"][..]),
        ("viewer", &["--no-mdns"]),
        ("host", &["window"]),
    ] {
        let near = Display::start(801, 603);
        let user = User::new();
        let mut window = Process::start(user.command(program, arguments).env("DISPLAY", &near.name));
        near.wait_for_focus();

        let cause = format!("farhand-{program}: the connection to display {} was lost", near.name);
        drop(near);

        let Finished { status, stderr, .. } = window.finish();
        assert_eq!(status, Some(1), "{stderr}");
        assert!(
            stderr.contains(&cause) && stderr.ends_with("start this again\n"),
            "{stderr}"
        );
    }

    // The session ended with a goodbye.
    host.process.wait_for_output("disconnected\n");
}

#[test]
fn every_window_names_a_colour_depth_that_it_cannot_use() {
    for depth in [16, 30] {
        let display = Display::with(&["-screen", "0", &format!("320x200x{depth}")]);
        // The viewer finds out before it connects, which would spend a one-time code.
        for (program, arguments) in [
            ("viewer", &["127.0.0.1:1"][..]),
            ("viewer", &["--no-mdns"]),
            ("host", &["window"]),
        ] {
            let user = User::new();
            let window = Process::start(user.command(program, arguments).env("DISPLAY", &display.name)).finish();
            window.failed(1, &[&format!("a colour depth of {depth} bits"), "with a depth of 24"]);
        }
    }
}

#[test]
fn a_frozen_host_is_shown_until_it_answers_again() {
    for transport in ["tls", "webrtc"] {
        let pair = Pair::start(transport);
        pair.converge();
        pair.host.process.signal(Signal::STOP);
        eventually(|| pair.near.title().contains("not answering"), true);
        eventually(
            || {
                pair.near
                    .capture()
                    .crop(0, 500, 801, 103)
                    .pixels
                    .iter()
                    .any(|&pixel| pixel != 0)
            },
            true,
        );

        pair.host.process.signal(Signal::CONT);
        eventually(|| pair.near.title().contains("not answering"), false);
        pair.converge();
    }
}

#[test]
fn chat_that_is_typed_during_a_break_arrives_after_it_and_a_long_paste_is_not_cut() {
    let near = Display::start(801, 603);
    let far = Display::start(801, 603);
    let user = User::new();
    let host = Host::start(&far, &[]);
    let proxy = Proxy::start(&host.address);
    let _viewer = user.open(
        &near,
        &[&format!("tls://{}", proxy.address), "--fullscreen", "--no-clipboard"],
    );
    near.wait_for_focus();
    near.xdotool(&["key", "ctrl+alt+m"]);
    near.click("Chat");
    near.find("The host and every other viewer");

    proxy.allow(0);
    near.type_line("Are you there");
    near.find("You, not sent yet");
    proxy.cut();
    host.process.wait_for_output(": Are you there\n");

    let long = "word ".repeat(500) + "end";
    let _copied = near.copy("UTF8_STRING", &long);
    near.xdotool(&["key", "ctrl+v", "Return"]);
    host.process.wait_for_output(&long);
    near.xdotool(&["key", "ctrl+v", "ctrl+v", "Return"]);
    near.find("This is too long to send");
    near.find("word word end");
    assert_eq!(host.process.stdout().matches("Chat:").count(), 2);
}

#[test]
fn a_double_click_opens_one_folder_and_later_transfers_do_not_push_out_a_failure() {
    let Pair {
        near,
        host,
        user,
        viewer: _viewer,
        far: _far,
    } = &Pair::start("tls");

    std::fs::create_dir_all(host.file("Outer/Middle/Inner")).unwrap();
    near.xdotool(&["key", "ctrl+alt+m"]);
    near.click("Files");

    let (x, y) = near.find("Outer");
    near.xdotool(&[
        "mousemove",
        &x.to_string(),
        &y.to_string(),
        "click",
        "--repeat",
        "2",
        "--delay",
        "80",
        "1",
    ]);

    near.find("Middle");

    let doomed = user.path("doomed");

    // A socket cannot be sent.
    std::os::unix::net::UnixListener::bind(&doomed).unwrap();
    near.drop_files(&[&doomed]);
    near.find("Sending doomed");
    for name in ["one", "two", "three", "four", "five"] {
        user.write(name, name);
        near.drop_files(&[&user.path(name)]);
        eventually(|| host.file("Outer").join(name).exists(), true);
    }

    near.find("Sending doomed");
}
