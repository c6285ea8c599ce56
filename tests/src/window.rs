//! How the windows behave when their display or the host fails, and the chat and file panels.

use rustix::process::Signal;

use crate::rig::*;

#[test]
fn every_window_reports_the_loss_of_its_x_server() {
    let host_display = Display::start(99, 99);
    let host = Host::start(&host_display, &[]);
    let target = host.target("tls");

    for (program, arguments) in [
        ("viewer", &[target.as_str(), "--stats"][..]),
        ("viewer", &["--no-mdns"]),
        ("host", &["window"]),
    ] {
        let viewer_display = Display::start(801, 603);
        let user = User::new();
        let mut window = Process::start(user.command(program, arguments).env("DISPLAY", &viewer_display.name));
        viewer_display.wait_for_focus();

        let cause = format!(
            "farhand-{program}: the connection to display {} was lost",
            viewer_display.name
        );
        drop(viewer_display);

        let Finished { status, stderr, .. } = window.finish();
        assert_eq!(status, Some(1), "{stderr}");
        assert!(stderr.contains(&cause), "{stderr}");
        assert!(!stderr.contains("panicked"), "{stderr}");
        assert!(stderr.ends_with("start this again\n"), "{stderr}");
    }

    // The viewer has closed its session cleanly.
    host.process.wait_for_output("disconnected\n");
}

#[test]
fn every_window_reports_an_unsupported_colour_depth() {
    for depth in [16, 30] {
        let display = Display::with(&["-screen", "0", &format!("320x200x{depth}")]);
        // The viewer checks before it connects, because connecting would use up a one-time code.
        for (program, arguments) in [
            ("viewer", &["127.0.0.1:1"][..]),
            ("viewer", &["--no-mdns"]),
            ("host", &["window"]),
        ] {
            let user = User::new();
            let window = Process::run(user.command(program, arguments).env("DISPLAY", &display.name));
            window.failed(1, &[&format!("a colour depth of {depth} bits"), "with a depth of 24"]);
        }
    }
}

#[test]
fn the_viewer_shows_that_the_host_is_not_answering_until_it_does() {
    for transport in ["tls", "webrtc"] {
        let pair = Pair::start(transport);
        pair.wait_for_same_picture();
        pair.host.process.signal(Signal::STOP);
        eventually(|| pair.viewer_display.title().contains("not answering"), true);

        wait_until("the banner", || {
            let bottom = pair.viewer_display.capture().crop(0, 500, 801, 103);
            bottom.pixels.iter().any(|&pixel| pixel != 0)
        });

        pair.host.process.signal(Signal::CONT);
        eventually(|| pair.viewer_display.title().contains("not answering"), false);

        pair.wait_for_same_picture();
    }
}

#[test]
fn chat_typed_during_an_outage_arrives_afterwards_and_a_long_paste_is_not_truncated() {
    let viewer_display = Display::start(801, 603);
    let host_display = Display::start(801, 603);
    let user = User::new();
    let host = Host::start(&host_display, &[]);
    let proxy = Proxy::start(&host.address);
    let _viewer = user.open_viewer(
        &viewer_display,
        &[&format!("tls://{}", proxy.address), "--fullscreen", "--no-clipboard"],
    );
    viewer_display.wait_for_focus();
    viewer_display.open_menu();
    viewer_display.click_text("Chat");
    viewer_display.find_text("The host and every other viewer");

    proxy.allow(0);
    viewer_display.type_line("Are you there");
    viewer_display.find_text("You, not sent yet");
    proxy.cut();
    host.process.wait_for_output(": Are you there\n");

    let long = "word ".repeat(500) + "end";
    let _copied = viewer_display.copy("UTF8_STRING", &long);
    viewer_display.xdotool(&["key", "ctrl+v", "Return"]);
    host.process.wait_for_output(&long);
    viewer_display.xdotool(&["key", "ctrl+v", "ctrl+v", "Return"]);
    viewer_display.find_text("This is too long to send");
    viewer_display.find_text("word word end");
    assert_eq!(host.process.stdout().matches("Chat:").count(), 2);
}

#[test]
fn a_double_click_opens_one_folder_and_a_failed_transfer_stays_listed() {
    let Pair {
        viewer_display,
        host,
        user,
        viewer: _viewer,
        host_display: _host_display,
    } = &Pair::start("tls");

    std::fs::create_dir_all(host.file("Outer/Middle/Inner")).unwrap();
    viewer_display.open_menu();
    viewer_display.click_text("Files");

    let (x, y) = viewer_display.find_text("Outer");
    viewer_display.xdotool_line(&format!("mousemove {x} {y} click --repeat 2 --delay 80 1"));

    viewer_display.find_text("Middle");

    let unsendable = user.path("doomed");

    // A socket cannot be sent.
    std::os::unix::net::UnixListener::bind(&unsendable).unwrap();
    viewer_display.drop_files(&[&unsendable]);
    viewer_display.find_text("Sending doomed");

    for name in ["one", "two", "three", "four", "five"] {
        user.write(name, name);
        viewer_display.drop_files(&[&user.path(name)]);
        eventually(|| host.file("Outer").join(name).exists(), true);
    }

    viewer_display.find_text("Sending doomed");
}
