//! The picture, the mouse, the keyboard and the sound.

use super::*;

#[test]
fn a_desktop_is_seen_exactly_worked_and_heard() {
    let near = Pulse::start();
    let far = Pulse::start();
    let visit = Visit::new(1.0, Some(&near), |host| {
        far.serve(host)
            .args(["--listen", "192.0.2.1:9950", "--no-mdns"])
            .env_remove("FARHAND_TOKEN")
    });
    enter_by_https(&visit);

    let corner = visit.browser.converge(&visit.far);
    mouse(&visit, corner);
    keyboard(&visit, corner);
    rare_keys(&visit);
    film(&visit);
    sound(&visit.browser, &near, &far);
    monitors(&visit);
}

/// Away from loopback, only that gives a page the browser's decoders.
fn enter_by_https(Visit { browser, host, .. }: &Visit) {
    browser.open(&host.said("Browser:", 0));
    browser.fill("#secret", &host.said("Code:", 0));
    browser.click("#login .insecure a");
    browser.wait_for_page("https://192.0.2.1:9950/");
    browser.click("#connect");
}

fn mouse(Visit { browser, far, .. }: &Visit, (x, y): (usize, usize)) {
    far.window(0, 0, SCREEN.2, SCREEN.3);

    // Chromium would add up notches that come together.
    let mut seen = Vec::new();
    let mut expected = Vec::new();
    for button in [1, 2, 3, 4, 5, 8] {
        browser.point((x + 640, y + 400), &["click", &button.to_string()]);
        expected.push((button, 640, 400));
        eventually(|| far.collect_clicks(&mut seen), expected.clone());
    }

    // The right button has brought up an offer, which would cover the picture for a while.
    browser.evaluate("document.querySelector('#clip-offer-decline').click()");
    browser.point((x + 10, y + 10), &["mousedown", "1", "mousemove", "0", "300"]);
    eventually(|| (far.held(), far.pointer()), (1, (0, 300 - y as i16)));
    browser.point((x + 20, y + 20), &["mouseup", "1"]);
    eventually(|| far.held(), 0);
    far.use_hand_cursor();
    eventually(
        || browser.display.cursor().is_some_and(|it| Some(it) == far.cursor()),
        true,
    );
}

fn keyboard(Visit { browser, far, .. }: &Visit, (x, y): (usize, usize)) {
    let terminal = far.terminal();
    browser.point((x + 300, y + 200), &["click", "1", "type", "Hello, <World> & 42!x"]);
    browser
        .display
        .xdotool(&["key", "BackSpace", "Tab", "Return", "a", "b", "ctrl+u"]);

    eventually(|| terminal.typed(), "Hello, <World> & 42!\t\n");
    browser.display.xdotool(&["keydown", "Shift_L"]);
    eventually(|| far.held(), 1);

    // The keyboard goes to the panel, and takes its keys along.
    browser.click_tool("Chat");
    eventually(|| far.held(), 0);
    browser.display.xdotool(&["keyup", "Shift_L", "key", "Escape"]);
    eventually(|| browser.text("#panel"), "");
    browser.point((x + 300, y + 200), &[]);
    eventually(|| far.pointer(), (300, 200));

    // As an input method does.
    browser.order(
        "Input.imeSetComposition",
        json!({"text": "ni", "selectionStart": 2, "selectionEnd": 2}),
    );

    browser.order("Input.insertText", json!({"text": "你好é"}));
    browser.display.xdotool(&["key", "Return"]);
    eventually(|| terminal.typed(), "Hello, <World> & 42!\t\n你好é\n");
    browser.converge(far);
}

fn rare_keys(Visit { browser, far, .. }: &Visit) {
    let events = watch_events(far);
    let korean_and_japanese = ["Hangul", "Hangul_Hanja", "Henkan_Mode", "Muhenkan", "Hiragana_Katakana"];
    for key in korean_and_japanese
        .into_iter()
        .chain(["XF86AudioPlay", "XF86AudioNext", "XF86Back", "XF86Forward"])
    {
        browser.display.xdotool(&["key", key]);
        events.wait_for_output(&format!(", {key})"));
    }
}

fn film(Visit { browser, far, .. }: &Visit) {
    browser.click_tool("Screen and connection");

    let mut seed = 0;
    wait_for("a film in H.264", || {
        for _ in 0..10 {
            seed += 1;
            far.paint_photo((0, 0, 320, 256), seed);
        }
        browser.text("#figures").contains("playing").then_some(())
    });

    browser.wait_for_text("#figures", "641 × 401, exact");

    // Beside the panel, the picture has had to shrink.
    assert!(browser.place("#screen")[2] < 641);
    browser.click_tool("Actual size");
    eventually(
        || browser.evaluate("document.querySelector('#screen').offsetWidth"),
        641,
    );

    browser.click("#close");
    browser.converge(far);
}

fn sound(browser: &Chromium, near: &Pulse, far: &Pulse) {
    let _tune = far.play("speakers", [440, 700]);
    eventually(|| near.hear_for("speakers", 0.1), [440, 700]);
    browser.click_tool("Sound");
    eventually(|| near.hear("speakers"), [0, 0]);
}

fn monitors(Visit { browser, far, .. }: &Visit) {
    far.run("xrandr", &["--setmonitor", "*Main", "241/1x401/1+0+0", "screen"]);
    far.run("xrandr", &["--setmonitor", "Side", "400/1x330/1+241+50", "none"]);
    browser.click_tool("Screen and connection");
    browser.place("#monitor");
    browser.display.xdotool(&["key", "Tab", "End"]);
    browser.wait_for_text("#figures", "400 × 330, exact");
    browser.click("#close");

    let [x, y, width, height] = browser.place("#screen");
    let compare = || {
        [3, 2]
            .into_iter()
            .for_each(|step| browser.point((x + step, y + step), &[]));
        let shown = browser.display.capture().crop(x, y, width, height);
        (shown.differences(&far.capture().crop(241, 50, 400, 330)), far.pointer())
    };

    eventually(compare, (0, (243, 52)));
}
