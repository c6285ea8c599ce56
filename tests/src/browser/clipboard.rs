//! The clipboard: before the page has the browser's permission for it, and after.

use std::fs;

use super::*;

const TEXT: &str = "UTF8_STRING";

#[test]
fn the_newest_copy_is_the_one_that_is_pasted() {
    let visit = Visit::new(1.0, None, |host| host);
    visit.enter();

    let (x, y) = visit.browser.converge(&visit.far);
    visit.browser.point((x + 50, y + 50), &["click", "1"]);
    pasting(&visit);
    the_same_text_twice(&visit);
    what_cannot_cross(&visit);
    permission_and_menus(&visit);
    while_the_tab_is_away(&visit);
    pictures(&visit);
    the_box(&visit);
}

/// Return comes right behind the keys that paste.
fn pasting(Visit { browser, far, .. }: &Visit) {
    let bindings = "XTerm*VT100.translations: #override Ctrl<Key>v: insert-selection(CLIPBOARD)";
    let terminal = far.terminal_with(&["-xrm", bindings]);
    let _ours = browser.display.copy(TEXT, "from the browser");
    browser.display.xdotool(&["key", "ctrl+v", "Return"]);
    eventually(|| terminal.typed(), "from the browser\n");

    // As the browser's own menu does, with a photograph from a phone's keyboard.
    browser.evaluate(
        "(async () => {
            const canvas = new OffscreenCanvas(24, 16), clipboardData = new DataTransfer();
            canvas.getContext('2d');
            const photo = await canvas.convertToBlob({ type: 'image/jpeg' });
            clipboardData.items.add(new File([photo], 'photo.jpg', { type: photo.type }));
            clipboardData.setData('text/plain', 'by the menu\\n');
            document.activeElement.dispatchEvent(new ClipboardEvent('paste', { clipboardData }));
        })()",
    );

    eventually(|| terminal.typed(), "from the browser\nby the menu\n");
    assert_eq!(picture_size(far), (24, 16));
}

/// A page without the permission may write only after a key or a click.
#[track_caller]
fn wait_for_copy(browser: &Chromium, text: &str) {
    let pasted = || {
        browser.display.xdotool(&["key", "Left"]);
        browser.display.pasted()
    };
    eventually(pasted, text);
}

fn the_same_text_twice(Visit { browser, far, .. }: &Visit) {
    let _first = far.copy(TEXT, "twice");
    wait_for_copy(browser, "twice");
    let _ours = browser.display.copy(TEXT, "in between");
    let _second = far.copy(TEXT, "twice");
    wait_for_copy(browser, "twice");
}

fn what_cannot_cross(Visit { browser, far, .. }: &Visit) {
    let _oldest = far.copy(TEXT, "oldest");
    wait_for_copy(browser, "oldest");

    let _ours = browser.display.copy("application/x-drawing", "ours");
    browser.display.xdotool(&["key", "ctrl+v"]);
    browser.wait_for_text("#toast", "nothing that can be pasted on the host");
    eventually(|| far.pasted(), "");

    let _text = far.copy(TEXT, "older");
    wait_for_copy(browser, "older");

    let mut theirs = far.copy("application/x-drawing", "theirs");
    browser.wait_for_text("#toast", "What was copied on the host");
    wait_for_copy(browser, "");
    assert!(theirs.is_running());
}

fn permission_and_menus(Visit { browser, far, .. }: &Visit) {
    let _ours = browser.display.copy(TEXT, "for a menu");
    browser.display.xdotool(&["click", "3"]);
    browser.wait_for_text("#clip-offer", "The browser will ask you");

    // That offer goes by itself, and the panel's stays.
    browser.click_tool("Clipboard");
    browser.place("#clip-allow");
    browser.order(
        "Browser.grantPermissions",
        json!({"permissions": ["clipboardReadWrite", "clipboardSanitizedWrite"]}),
    );

    browser.click("#clip-allow");
    browser.click("#close");
    eventually(|| far.pasted(), "for a menu");

    let _newer = browser.display.copy(TEXT, "for the next menu");
    browser.point((700, 200), &["click", "3"]);
    eventually(|| far.pasted(), "for the next menu");
}

fn while_the_tab_is_away(Visit { browser, far, .. }: &Visit) {
    eventually(|| browser.evaluate("navigator.userActivation.isActive"), false);
    browser.order("Target.createTarget", json!({"url": "about:blank"}));
    eventually(|| browser.evaluate("document.hasFocus()"), false);
    let _theirs = far.copy(TEXT, "meanwhile");
    eventually(|| browser.value("#clip"), "meanwhile");
    browser.order("Page.bringToFront", json!({}));
    eventually(|| browser.display.pasted(), "meanwhile");
}

fn pictures(Visit { browser, far, host, .. }: &Visit) {
    let picture = host.owner.path("picture.png");
    far.run(
        "ffmpeg",
        &[
            "-v",
            "error",
            "-f",
            "lavfi",
            "-i",
            "testsrc=40x30",
            "-frames",
            "1",
            picture.to_str().unwrap(),
        ],
    );

    let _image = far.copy("image/png", fs::read(&picture).unwrap());
    assert_eq!(picture_size(&browser.display), (40, 30));
}

fn picture_size(display: &Display) -> (u32, u32) {
    let pasted = wait_for("a picture", || {
        Some(display.paste("image/png")).filter(|it| it.starts_with(b"\x89PNG"))
    });
    png::Decoder::new(std::io::Cursor::new(pasted))
        .read_info()
        .unwrap()
        .info()
        .size()
}

fn the_box(Visit { browser, far, .. }: &Visit) {
    let long = "0123456789 abcdefgh\n".repeat(15_000);
    let _long = far.copy(TEXT, &long);
    browser.click_tool("Clipboard");
    browser.wait_for_text("#clip-note", "262,144 of 300,000 characters");
    browser.click("#clip-note button");
    eventually(|| browser.value("#clip") == long, true);

    let _short = far.copy(TEXT, MARKUP);
    eventually(|| browser.value("#clip") == MARKUP, true);
    browser.fill("#clip", "through the box");

    let _newer = far.copy(TEXT, "newer");
    browser.wait_for_text("#clip-note", "The host has a newer copy");
    browser.click("#clip-send");
    eventually(|| far.pasted(), "through the box");
}
