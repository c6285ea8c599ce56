use super::*;

const SIGN_GROUND: u32 = 0x20242c;

#[test]
fn nothing_passes_during_a_pause_and_the_session_survives_it() {
    let pair = Pair::start("webrtc");
    let Pair {
        near, far, host, user, ..
    } = &pair;
    far.paint_photo((0, 0, 801, 603), 1);
    pair.converge();

    let _before = far.copy("UTF8_STRING", "before");
    eventually(|| near.pasted(), "before");
    near.xdotool(&["mousedown", "1"]);
    eventually(|| far.held(), 1);

    host.order(&["viewers", "pause"]);
    eventually(|| (near.capture().at(400, 590), far.held()), (SIGN_GROUND, 0));
    near.count_owners();
    const PRIVATE: u32 = 0xff00ff;
    far.paint((0, 0, 801, 603), |_, _| PRIVATE);

    let _private = far.copy("UTF8_STRING", "private");
    near.xdotool(&["mouseup", "1", "mousemove", "300", "300"]);
    user.try_secret(&host.address, TOKEN).failed(3, &["paused"]);
    assert_eq!(
        (near.capture().pixels.contains(&PRIVATE), far.pointer()),
        (false, (2, 2))
    );

    host.order(&["viewers", "resume"]);
    pair.converge();

    let _after = far.copy("UTF8_STRING", "after");
    eventually(|| near.pasted(), "after");
    assert_eq!(near.count_owners(), 1);
    assert!(host.order(&["viewers", "list"]).starts_with("1  "));
    eventually(
        || audited(&host.owner, "permissions"),
        ["sharing is paused", "sharing is resumed"],
    );
}
