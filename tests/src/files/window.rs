//! The browser in the window, and dropping files on it.

use super::interrupted::wait_for_part;
use super::*;

/// Clicks the button at the right of the row that shows `text`.
fn click_beside(pair: &Pair, text: &str) {
    pair.near.click_at((760, pair.near.find(text).1));
}

#[test]
fn the_browser_lists_gets_and_takes_dropped_files_on_every_transport() {
    for transport in ["tls", "ws", "webrtc"] {
        let pair = Pair::start(transport);
        write(pair.host.file("Reports/summary"), "far");

        let dropped = ["my notes é.txt", "album"].map(|name| pair.user.path(name));
        write(&dropped[0], "near");
        write(dropped[1].join("photo"), "near too");
        pair.near.xdotool(&["key", "ctrl+alt+m"]);
        pair.near.click("Files");
        pair.near.click("Reports");
        click_beside(&pair, "summary");
        eventually(|| read(pair.user.path("files/summary")), "far");
        pair.near.drop_files(&[&dropped[0], &dropped[1]]);
        eventually(
            || ["Reports/my notes é.txt", "Reports/album/photo"].map(|name| read(pair.host.file(name))),
            ["near", "near too"],
        );

        pair.near.find("album");
        pair.near.click("Back");
        pair.near.find("Reports");
    }
}

#[test]
fn a_transfer_shows_its_progress_holds_up_nothing_and_can_be_cancelled() {
    for transport in ["tls", "webrtc"] {
        let pair = Pair::with(
            Display::start(801, 603),
            Display::start(801, 603),
            transport,
            &["--max-rate", "4M"],
            &[],
        );

        // The transfer never gets as far as the hole.
        write(pair.host.file("large"), noise(50_000_000, 1));
        File::options()
            .write(true)
            .open(pair.host.file("large"))
            .and_then(|file| file.set_len(500_000_000))
            .unwrap();

        pair.near.xdotool(&["key", "ctrl+alt+m"]);
        pair.near.click("Files");
        click_beside(&pair, "large");
        wait_for_part(&pair.user.path("files"));
        pair.near.find("of 500 MB,");
        pair.near.find("kB/s");
        pair.near.click("Close");
        pair.far.paint_photo((0, 0, 200, 200), 1);
        pair.converge();
        pair.near.xdotool(&["key", "ctrl+alt+m"]);
        pair.near.click("Files");
        pair.near.click("Cancel");
        pair.host.process.wait_for_output("read from large in the files root");
        assert!(!pair.user.path("files/large").exists());
    }
}
