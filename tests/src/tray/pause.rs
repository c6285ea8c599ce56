//! Pausing the sharing.

use super::*;

/// The background of the notice that a viewer shows during a pause.
const NOTICE_BACKGROUND: u32 = 0x20242c;
/// A colour that is on the host's screen only from the pause on.
const PRIVATE: u32 = 0xff00ff;

#[test]
fn nothing_passes_during_a_pause_and_the_session_survives_it() {
    let pair = Pair::start("webrtc");
    let Pair {
        viewer_display,
        host_display,
        host,
        user,
        ..
    } = &pair;
    host_display.paint_photo((0, 0, 801, 603), 1);
    pair.wait_for_same_picture();

    let _before = host_display.copy("UTF8_STRING", "before");
    eventually(|| viewer_display.pasted(), "before");

    viewer_display.xdotool(&["mousedown", "1"]);
    eventually(|| host_display.pressed_count(), 1);

    host.cli(&["viewers", "pause"]);
    eventually(
        || (viewer_display.capture().at(400, 590), host_display.pressed_count()),
        (NOTICE_BACKGROUND, 0),
    );

    viewer_display.count_clipboard_owners();
    host_display.paint((0, 0, 801, 603), |_, _| PRIVATE);

    let _private = host_display.copy("UTF8_STRING", "private");
    viewer_display.xdotool(&["mouseup", "1", "mousemove", "300", "300"]);
    user.screenshot_with_secret(&host.address, TOKEN).failed(3, &["paused"]);
    assert!(!viewer_display.capture().pixels.contains(&PRIVATE));
    assert_eq!(host_display.pointer(), (2, 2));

    host.cli(&["viewers", "resume"]);
    pair.wait_for_same_picture();

    let _after = host_display.copy("UTF8_STRING", "after");
    eventually(|| viewer_display.pasted(), "after");
    assert_eq!(viewer_display.count_clipboard_owners(), 1);
    assert!(host.cli(&["viewers", "list"]).starts_with("1  "));
    eventually(
        || audit_details(&host.owner, "permissions"),
        ["sharing is paused", "sharing is resumed"],
    );
}
