//! Clipboard sharing. xclip is the program that copies and pastes.

use std::io::Cursor;
use std::time::Duration;

use crate::rig::*;

const TEXT: &str = "UTF8_STRING";

/// Starts a session, and waits until its clipboard is shared.
fn start_sharing(transport: &str) -> Pair {
    let pair = Pair::start(transport);
    wait_until_shared(&pair.viewer_display, &pair.host_display);
    pair
}

/// Copies new texts until one arrives. A copy that is made before the sharing has begun is never sent.
pub fn wait_until_shared(from: &Display, to: &Display) {
    let mut attempt = 0;
    wait_until("the clipboard", || {
        attempt += 1;
        let text = format!("{} {attempt}", fastrand::u64(..));
        let _owner = from.copy(TEXT, &text);
        holds_within(Duration::from_millis(200 * attempt), || to.pasted() == text)
    });
}

/// For one second after a copy, Farhand takes the same content for a clipboard manager's echo. Any echo would cross
/// within that time, and a later copy counts as the user's.
fn let_echo_window_pass() {
    let_time_pass(Duration::from_secs(1), "echoes are recognised by their timing");
}

fn png(side: u32, seed: u64, colour: png::ColorType) -> Vec<u8> {
    let mut file = Vec::new();
    let mut pixels = random_bytes(3 * (side * side) as usize, seed);
    if colour == png::ColorType::Rgba {
        pixels = pixels.chunks(3).flat_map(|rgb| [rgb[0], rgb[1], rgb[2], 255]).collect();
    }

    let mut encoder = png::Encoder::new(&mut file, side, side);
    encoder.set_color(colour);
    encoder.set_compression(png::Compression::NoCompression);
    encoder.write_header().unwrap().write_image_data(&pixels).unwrap();
    file
}

#[test]
fn text_html_and_images_go_both_ways_on_every_transport_and_are_not_logged() {
    for transport in TRANSPORTS {
        let pair = start_sharing(transport);
        for (seed, (from, to)) in (0..).zip([
            (&pair.viewer_display, &pair.host_display),
            (&pair.host_display, &pair.viewer_display),
        ]) {
            let text = format!("sesame {seed}\r\n語 é 🙂\n");
            let html = format!("<b>sesame {seed}</b>");
            for (kind, content) in [
                (TEXT, text.into_bytes()),
                ("text/html", html.into_bytes()),
                ("image/png", png(400, seed, png::ColorType::Rgb)),
            ] {
                let _owner = from.copy(kind, &content);
                eventually(|| to.paste(kind) == content, true);
            }
        }

        assert!(!(pair.host.process.stderr() + &pair.viewer.stderr()).contains("sesame"));
    }
}

#[test]
fn latin_1_and_utf_16_text_arrives_as_unicode_and_outlasts_the_session() {
    let mut pair = start_sharing("tls");
    let _latin = pair.viewer_display.copy("STRING", b"caf\xe9");
    eventually(|| pair.host_display.pasted(), "café");

    let _wide = pair.viewer_display.copy(
        "text/html",
        "\u{feff}<i>語</i>"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>(),
    );

    eventually(|| pair.host_display.paste("text/html"), "<i>語</i>".as_bytes());

    pair.viewer_display.quit_session();
    pair.viewer.finish().succeeded();
    pair.host.process.wait_for_output("disconnected");
    assert_eq!(pair.host_display.paste("text/html"), "<i>語</i>".as_bytes());
}

#[test]
fn a_real_clipboard_manager_at_each_end_causes_no_echo() {
    let pair = start_sharing("webrtc");
    let displays = [&pair.viewer_display, &pair.host_display];
    let _managers = displays.map(|display| {
        let manager = Process::start(&mut display.command("xclipboard"));
        display.xdotool(&["search", "--sync", "--onlyvisible", "--class", "xclipboard"]);
        manager
    });

    for (round, [from, to]) in [displays, [&pair.host_display, &pair.viewer_display]]
        .repeat(2)
        .into_iter()
        .enumerate()
    {
        let_echo_window_pass();

        for display in displays {
            display.count_clipboard_owners();
        }
        let _owner = from.copy(TEXT, format!("round {round}"));
        eventually(|| to.pasted(), format!("round {round}"));

        let_echo_window_pass();

        // Each clipboard has had two owners: the program that put the text there, and then the manager.
        let mut counts = [0; 2];
        let count = || {
            counts = [0, 1].map(|end| counts[end] + displays[end].count_clipboard_owners());
            counts
        };
        eventually(count, [2, 2]);
    }

    assert_eq!(pair.viewer.stderr(), "");
}

#[test]
fn a_copy_that_is_taken_over_in_another_encoding_causes_no_echo() {
    let pair = start_sharing("tls");

    for (seed, (from, to)) in (0..).zip([
        (&pair.viewer_display, &pair.host_display),
        (&pair.host_display, &pair.viewer_display),
    ]) {
        let [image, encoded_again] = [png::ColorType::Rgb, png::ColorType::Rgba].map(|colour| png(50, seed, colour));
        let text = format!("text {seed}").into_bytes();
        for (kind, content, kept) in [(TEXT, &text, &text), ("image/png", &image, &encoded_again)] {
            let mut source = from.copy(kind, content);
            eventually(|| to.paste(kind) == *content, true);

            let mut manager = to.copy(kind, kept);

            // An echo would take the selection from the program that copied, which would then exit.
            let_echo_window_pass();
            assert!(source.is_running());

            let _manager_too = from.copy(kind, kept);
            let_echo_window_pass();
            assert!(manager.is_running());
        }
    }
}

#[test]
fn the_same_text_is_shared_again_after_the_other_end_has_copied_a_file() {
    let pair = start_sharing("tls");
    let _first = pair.viewer_display.copy(TEXT, "again");
    eventually(|| pair.host_display.pasted(), "again");

    let _file = pair.host_display.copy("text/uri-list", "file:///tmp");
    wait_until("the second copy", || {
        let _owner = pair.viewer_display.copy(TEXT, "again");
        holds_within(Duration::from_millis(500), || pair.host_display.pasted() == "again")
    });
}

#[test]
fn other_image_formats_arrive_as_png() {
    let pair = start_sharing("tls");
    let [to_host, to_viewer] = [
        (&pair.viewer_display, &pair.host_display),
        (&pair.host_display, &pair.viewer_display),
    ];

    for (side, (format, (from, to))) in (20..).zip([
        ("jpeg", to_host),
        ("bmp", to_viewer),
        ("gif", to_host),
        ("tiff", to_viewer),
    ]) {
        let [original, converted] = ["png", format].map(|name| pair.user.path(&format!("{side}.{name}")));
        std::fs::write(&original, png(side, 1, png::ColorType::Rgb)).unwrap();
        from.run(
            "ffmpeg",
            &[
                "-v",
                "error",
                "-i",
                original.to_str().unwrap(),
                converted.to_str().unwrap(),
            ],
        );

        let _owner = from.copy(&format!("image/{format}"), std::fs::read(converted).unwrap());
        let pasted_size = || {
            let decoder = png::Decoder::new(Cursor::new(to.paste("image/png")));
            Some(decoder.read_info().ok()?.info().size())
        };

        eventually(pasted_size, Some((side, side)));
        assert_eq!(to.pasted(), "");
    }
}

#[test]
fn an_unsupported_copy_empties_the_other_clipboard_and_is_kept_locally() {
    let pair = start_sharing("tls");

    for (from, to, kind, notice) in [
        (
            &pair.viewer_display,
            &pair.host_display,
            "image/svg+xml",
            "Your clipboard was not shared: what was copied is not text",
        ),
        (
            &pair.host_display,
            &pair.viewer_display,
            "image/jpeg",
            "The host's clipboard was not shared: the picture that was copied",
        ),
    ] {
        let _older = from.copy(TEXT, kind);
        eventually(|| to.pasted(), kind);

        let _newer = from.copy(kind, "<svg/>");
        eventually(|| to.pasted(), "");

        pair.viewer.wait_for_output(notice);
        pair.wait_for_same_picture();
        assert_eq!(from.paste(kind), b"<svg/>");
    }
}

#[test]
fn a_20_mb_image_does_not_block_the_screen_or_input() {
    let image = png(2600, 1, png::ColorType::Rgb);
    assert!(image.len() > 20_000_000);

    for transport in ["tls", "webrtc"] {
        // At this rate the image takes minutes.
        let pair = Pair::with_size((200, 200), transport, &["--max-rate", "1M"], &[]);

        wait_until_shared(&pair.viewer_display, &pair.host_display);

        let owner = pair.host_display.copy("image/png", &image);
        owner.wait_for_output("request number 2");
        for seed in 0..5 {
            pair.host_display.paint_photo((0, 0, 100, 100), seed);
            pair.wait_for_same_picture();
        }

        assert!(
            !String::from_utf8(pair.viewer_display.paste("TARGETS"))
                .unwrap()
                .contains("png")
        );

        // The older copy is removed meanwhile, so that nobody pastes it by mistake.
        eventually(|| pair.viewer_display.pasted(), "");

        let _newer = pair.host_display.copy(TEXT, "newer");
        eventually(|| pair.viewer_display.pasted(), "newer");

        let _owner = pair.viewer_display.copy("image/png", &image);
        eventually(|| pair.host_display.paste("image/png") == image, true);
    }
}

#[test]
fn a_copy_beyond_the_limit_is_refused_visibly_and_the_next_is_shared() {
    let pair = start_sharing("tls");

    for (from, to, whose) in [
        (&pair.viewer_display, &pair.host_display, "Your"),
        (&pair.host_display, &pair.viewer_display, "The host's"),
    ] {
        let _huge = from.copy(TEXT, vec![b'x'; 65 << 20]);
        pair.viewer.wait_for_output(&format!(
            "{whose} clipboard was not shared: what was copied is larger than the limit of 64 MiB"
        ));

        pair.viewer_display.find_text("clipboard was not shared");
        eventually(|| to.pasted(), "");

        let _small = from.copy(TEXT, whose);
        eventually(|| to.pasted(), whose);
    }
}

#[test]
fn the_viewer_sends_no_copy_while_its_window_lacks_the_focus() {
    let pair = start_sharing("tls");
    let window = pair.viewer_display.wait_for_focus();
    let before = pair.host_display.pasted();
    pair.viewer_display.xdotool(&["keydown", "Shift_L"]);
    eventually(|| pair.host_display.pressed_count(), 1);

    pair.viewer_display.take_focus();
    eventually(|| pair.host_display.pressed_count(), 0);

    pair.host_display.count_clipboard_owners();
    let _password = pair.viewer_display.copy(TEXT, "a password");
    pair.wait_for_repaint(0xff0000);
    assert_eq!(pair.host_display.pasted(), before);

    // Once the viewer has handled a later copy from the host, it has had its chance to send the password.
    let _sentinel = pair.host_display.copy(TEXT, "sentinel");
    eventually(|| pair.viewer_display.pasted(), "sentinel");
    assert_eq!(
        pair.host_display.count_clipboard_owners(),
        1,
        "only the sentinel was copied on the host"
    );

    let _wanted = pair.viewer_display.copy(TEXT, "for the host");
    pair.viewer_display.xdotool(&["windowfocus", &window.to_string()]);
    eventually(|| pair.host_display.pasted(), "for the host");
}

#[test]
fn nothing_is_shared_without_the_permission_or_when_the_viewer_opts_out() {
    for (host_flags, viewer_flags) in [
        (&["--allow", "view,input"][..], &[][..]),
        (&[], &["--no-clipboard"]),
        (&[], &["--view-only"]),
    ] {
        let mut pair = Pair::with_size((99, 99), "tls", host_flags, viewer_flags);

        pair.wait_for_repaint(0xff0000);

        let _viewer_copy = pair.viewer_display.copy(TEXT, "near");
        pair.wait_for_repaint(0x00ff00);
        let _host_copy = pair.host_display.copy(TEXT, "far");
        pair.wait_for_repaint(0x0000ff);

        assert_eq!(pair.viewer_display.pasted(), "near");
        assert_eq!(pair.host_display.pasted(), "far");
        assert!(pair.viewer.is_running());
    }
}
