//! The file panel in the viewer's window, and dropping files on it.

use super::interrupted::wait_for_part;
use super::*;

/// Clicks the button at the right of the row that shows `text`.
fn click_beside(pair: &Pair, text: &str) {
    pair.viewer_display
        .click_at((760, pair.viewer_display.find_text(text).1));
}

#[test]
fn the_file_panel_lists_downloads_and_accepts_dropped_files_on_every_transport() {
    for transport in ["tls", "ws", "webrtc"] {
        let pair = Pair::start(transport);
        write(pair.host.file("Reports/summary"), "far");

        let dropped = ["my notes é.txt", "album"].map(|name| pair.user.path(name));
        write(&dropped[0], "near");
        write(dropped[1].join("photo"), "near too");
        pair.viewer_display.open_menu();
        pair.viewer_display.click_text("Files");
        pair.viewer_display.click_text("Reports");
        click_beside(&pair, "summary");
        eventually(|| read(pair.user.path("files/summary")), "far");

        pair.viewer_display.drop_files(&[&dropped[0], &dropped[1]]);
        eventually(
            || ["Reports/my notes é.txt", "Reports/album/photo"].map(|name| read(pair.host.file(name))),
            ["near", "near too"],
        );

        pair.viewer_display.find_text("album");
        pair.viewer_display.click_text("Back");
        pair.viewer_display.find_text("Reports");
    }
}

#[test]
fn a_transfer_shows_progress_does_not_block_the_screen_and_can_be_cancelled() {
    for transport in ["tls", "webrtc"] {
        let pair = Pair::with_flags(transport, &["--max-rate", "4M"], &[]);

        // The transfer never gets as far as the hole.
        write(pair.host.file("large"), random_bytes(50_000_000, 1));
        File::options()
            .write(true)
            .open(pair.host.file("large"))
            .and_then(|file| file.set_len(500_000_000))
            .unwrap();

        pair.viewer_display.open_menu();
        pair.viewer_display.click_text("Files");
        click_beside(&pair, "large");
        wait_for_part(&pair.user.path("files"));
        pair.viewer_display.find_text("of 500 MB,");
        pair.viewer_display.find_text("kB/s");
        pair.viewer_display.click_text("Close");
        pair.host_display.paint_photo((0, 0, 200, 200), 1);
        pair.wait_for_same_picture();
        pair.viewer_display.open_menu();
        pair.viewer_display.click_text("Files");
        pair.viewer_display.click_text("Cancel");
        pair.host.process.wait_for_output("read from large in the files root");
        assert!(!pair.user.path("files/large").exists());
    }
}
