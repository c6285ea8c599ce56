//! The clipboard, with xclip as the program that copies and pastes.

use std::io::Cursor;

use crate::rig::*;

const TEXT: &str = "UTF8_STRING";

/// A window whose clipboard is known to be shared by now.
fn shared(transport: &str) -> Pair {
    let pair = Pair::start(transport);
    wait_until_shared(&pair.near, &pair.far);
    pair
}

pub fn wait_until_shared(from: &Display, to: &Display) {
    let mut count = 0;
    wait_for("the clipboard", || {
        count += 1;
        let text = format!("{} {count}", fastrand::u64(..));
        let pause = std::time::Duration::from_millis(200 * count);
        let _owner = from.copy(TEXT, &text);
        std::thread::sleep(pause);
        (to.pasted() == text).then_some(())
    });
}

fn png(side: u32, seed: u64, colour: png::ColorType) -> Vec<u8> {
    let mut file = Vec::new();
    let mut pixels = noise(3 * (side * side) as usize, seed);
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
        let pair = shared(transport);
        for (seed, (from, to)) in (0..).zip([(&pair.near, &pair.far), (&pair.far, &pair.near)]) {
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
fn old_encodings_of_text_arrive_as_unicode_and_outlast_the_session() {
    let mut pair = shared("tls");
    let _latin = pair.near.copy("STRING", b"caf\xe9");
    eventually(|| pair.far.pasted(), "café");

    let _wide = pair.near.copy(
        "text/html",
        "\u{feff}<i>語</i>"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>(),
    );

    eventually(|| pair.far.paste("text/html"), "<i>語</i>".as_bytes());
    pair.near.xdotool(&["key", "ctrl+alt+q"]);
    pair.viewer.finish().succeeded();
    pair.host.process.wait_for_output("disconnected");
    assert_eq!(pair.far.paste("text/html"), "<i>語</i>".as_bytes());
}

#[test]
fn a_real_clipboard_manager_at_each_end_causes_no_echo() {
    let pair = shared("webrtc");
    let displays = [&pair.near, &pair.far];
    let _managers = displays.map(|display| {
        let manager = Process::start(&mut display.command("xclipboard"));
        display.xdotool(&["search", "--sync", "--onlyvisible", "--class", "xclipboard"]);
        manager
    });
    let pause = || std::thread::sleep(std::time::Duration::from_secs(1));
    for (round, [from, to]) in [displays, [&pair.far, &pair.near]].repeat(2).into_iter().enumerate() {
        pause();

        let _ = displays.map(Display::count_owners);
        let _owner = from.copy(TEXT, format!("round {round}"));
        eventually(|| to.pasted(), format!("round {round}"));
        pause();

        // At each end: whoever brought it, and then the manager.
        let mut counts = [0; 2];
        let count = || {
            counts = [0, 1].map(|end| counts[end] + displays[end].count_owners());
            counts
        };
        eventually(count, [2, 2]);
    }

    assert_eq!(pair.viewer.stderr(), "");
}

#[test]
fn a_copy_that_is_taken_over_in_another_encoding_causes_no_echo() {
    let pair = shared("tls");
    for (seed, (from, to)) in (0..).zip([(&pair.near, &pair.far), (&pair.far, &pair.near)]) {
        let [image, encoded_again] = [png::ColorType::Rgb, png::ColorType::Rgba].map(|colour| png(50, seed, colour));
        let text = format!("text {seed}").into_bytes();
        for (kind, content, kept) in [(TEXT, &text, &text), ("image/png", &image, &encoded_again)] {
            let mut source = from.copy(kind, content);
            eventually(|| to.paste(kind) == *content, true);

            let mut manager = to.copy(kind, kept);

            // An echo would take the selection from the program that copied, which would then end.
            std::thread::sleep(std::time::Duration::from_secs(1));
            assert!(source.is_running());

            let _manager_too = from.copy(kind, kept);
            std::thread::sleep(std::time::Duration::from_secs(1));
            assert!(manager.is_running());
        }
    }
}

#[test]
fn the_same_text_is_shared_again_after_the_other_end_has_copied_a_file() {
    let pair = shared("tls");
    let _first = pair.near.copy(TEXT, "again");
    eventually(|| pair.far.pasted(), "again");

    let _file = pair.far.copy("text/uri-list", "file:///tmp");
    let copy_again = || {
        let _owner = pair.near.copy(TEXT, "again");
        std::thread::sleep(std::time::Duration::from_millis(500));
        pair.far.pasted()
    };
    eventually(copy_again, "again");
}

#[test]
fn a_picture_in_another_usual_format_crosses_as_png() {
    let pair = shared("tls");
    let [there, back] = [(&pair.near, &pair.far), (&pair.far, &pair.near)];
    for (side, (format, (from, to))) in (20..).zip([("jpeg", there), ("bmp", back), ("gif", there), ("tiff", back)]) {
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
            Some(
                png::Decoder::new(Cursor::new(to.paste("image/png")))
                    .read_info()
                    .ok()?
                    .info()
                    .size(),
            )
        };

        eventually(pasted_size, Some((side, side)));
        assert_eq!(to.pasted(), "");
    }
}

#[test]
fn what_cannot_cross_empties_the_other_clipboard_and_stays_on_its_own() {
    let pair = shared("tls");
    for (from, to, kind, notice) in [
        (
            &pair.near,
            &pair.far,
            "image/svg+xml",
            "Your clipboard was not shared: what was copied is not text",
        ),
        (
            &pair.far,
            &pair.near,
            "image/jpeg",
            "The host's clipboard was not shared: the picture that was copied",
        ),
    ] {
        let _older = from.copy(TEXT, kind);
        eventually(|| to.pasted(), kind);
        let _newer = from.copy(kind, "<svg/>");
        eventually(|| to.pasted(), "");
        pair.viewer.wait_for_output(notice);
        pair.converge();
        assert_eq!(from.paste(kind), b"<svg/>");
    }
}

#[test]
fn the_picture_and_input_overtake_an_image_of_20_mb() {
    let image = png(2600, 1, png::ColorType::Rgb);
    assert!(image.len() > 20_000_000);
    for transport in ["tls", "webrtc"] {
        // At this rate the image takes minutes.
        let pair = Pair::with(
            Display::start(200, 200),
            Display::start(200, 200),
            transport,
            &["--max-rate", "1M"],
            &[],
        );

        wait_until_shared(&pair.near, &pair.far);

        let owner = pair.far.copy("image/png", &image);
        owner.wait_for_output("request number 2");
        for seed in 0..5 {
            pair.far.paint_photo((0, 0, 100, 100), seed);
            pair.converge();
        }

        assert!(!String::from_utf8(pair.near.paste("TARGETS")).unwrap().contains("png"));

        // Nor is the older copy pasted in its place.
        eventually(|| pair.near.pasted(), "");

        let _newer = pair.far.copy(TEXT, "newer");
        eventually(|| pair.near.pasted(), "newer");

        let _owner = pair.near.copy("image/png", &image);
        eventually(|| pair.far.paste("image/png") == image, true);
    }
}

#[test]
fn a_copy_beyond_the_limit_is_refused_visibly_and_the_next_is_shared() {
    let pair = shared("tls");
    for (from, to, whose) in [(&pair.near, &pair.far, "Your"), (&pair.far, &pair.near, "The host's")] {
        let _huge = from.copy(TEXT, vec![b'x'; 65 << 20]);
        pair.viewer.wait_for_output(&format!(
            "{whose} clipboard was not shared: what was copied is larger than the limit of 64 MiB"
        ));

        pair.near.find("clipboard was not shared");
        eventually(|| to.pasted(), "");

        let _small = from.copy(TEXT, whose);
        eventually(|| to.pasted(), whose);
    }
}

#[test]
fn what_is_copied_for_another_window_stays_here_until_the_viewer_has_the_focus() {
    let pair = shared("tls");
    let window = pair.near.wait_for_focus();
    let before = pair.far.pasted();
    pair.near.xdotool(&["keydown", "Shift_L"]);
    eventually(|| pair.far.held(), 1);
    pair.near.take_focus();
    eventually(|| pair.far.held(), 0);

    let _password = pair.near.copy(TEXT, "a password");
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert_eq!(pair.far.pasted(), before);

    let _wanted = pair.near.copy(TEXT, "for the host");
    pair.near.xdotool(&["windowfocus", &window.to_string()]);
    eventually(|| pair.far.pasted(), "for the host");
}

#[test]
fn without_the_permission_or_the_wish_nothing_is_shared() {
    for (host_flags, viewer_flags) in [
        (&["--allow", "view,input"][..], &[][..]),
        (&[], &["--no-clipboard"]),
        (&[], &["--view-only"]),
    ] {
        let mut pair = Pair::with(
            Display::start(99, 99),
            Display::start(99, 99),
            "tls",
            host_flags,
            viewer_flags,
        );

        std::thread::sleep(std::time::Duration::from_millis(500));

        let _owners = [pair.near.copy(TEXT, "near"), pair.far.copy(TEXT, "far")];
        std::thread::sleep(std::time::Duration::from_secs(1));
        assert_eq!([pair.near.pasted(), pair.far.pasted()], ["near", "far"]);
        assert!(pair.viewer.is_running());
    }
}
