//! A touch screen that reaches a host by its ID, through routers.

use serde_json::Value;

use super::*;

const SERVER: &str = "198.51.100.1";

#[test]
fn a_phone_reaches_a_host_by_id_through_turn_and_works_it_by_touch() {
    let internet = Machine::switch();
    let server = internet.plug("198.51.100.1/24");
    let homes = ["198.51.100.10", "198.51.100.20"].map(|address| internet.home(address, Nat::Symmetric));
    let operator = User::on(&server);
    let far = Display::start(SCREEN.2, SCREEN.3);
    let _turn = coturn(&server, &operator, &["--realm", SERVER]);
    let signal = Signal::start(
        &operator,
        &["--listen", "198.51.100.1:9951", "--turn", "turn:198.51.100.1"],
    );
    far.paint_photo(SCREEN, 7);

    let host = Host::with(User::on(&homes[0].machine), |it| {
        it.args(["--signal", &signal.url])
            .env_remove("FARHAND_TOKEN")
            .env("DISPLAY", &far.name)
    });
    host.process.wait_for_output("reachable by ID");

    let browser = Chromium::start(&homes[1].machine, (520, 800), 1.0, None);
    let phone = json!({"width": 390, "height": 780, "deviceScaleFactor": 1, "mobile": true});
    browser.order("Emulation.setDeviceMetricsOverride", phone);
    browser.order(
        "Emulation.setTouchEmulationEnabled",
        json!({"enabled": true, "maxTouchPoints": 2}),
    );

    browser.order(
        "Emulation.setEmulatedMedia",
        json!({"features": [{"name": "prefers-color-scheme", "value": "dark"}]}),
    );

    let code = host.said("Code:", 0).replace(' ', "");
    browser.open(&format!("http://{}/#id=100000000&code={code}", signal.address()));
    tap(&browser, "#connect");
    browser.wait_for_text("#trouble", "not online");
    browser.open(&format!("{}&code={code}", host.said("Browser:", 0)));
    tap(&browser, "#connect");
    browser.wait_for_picture();
    host.process.wait_for_output("connected over webrtc, TURN");
    gestures(&browser, &far);
    modifiers(&browser, &far);
    keyboard(&browser, &far);
    tap(&browser, "[title='Screen and connection']");
    browser.wait_for_text("#details", "Without https");
    tap(&browser, "[title='Files']");
    browser.wait_for_text("#crumbs", "Host's files");
    assert_eq!(browser.place("#panel")[2], 390);
    tap(&browser, "#leave");
    tap(&browser, "#stay");
    tap(&browser, "#leave");
    tap(&browser, "#leave-confirm");
    browser.wait_for_text("#trouble", "The session was closed.");
}

fn touch(browser: &Chromium, kind: &str, fingers: &[(usize, usize)]) {
    let points: Value = fingers
        .iter()
        .enumerate()
        .map(|(id, (x, y))| json!({"id": id, "x": x, "y": y}))
        .collect();
    browser.order(
        "Input.dispatchTouchEvent",
        json!({"type": format!("touch{kind}"), "touchPoints": points}),
    );
}

/// Both halves go at once, or on a busy machine it would be a hold.
fn tap_at(browser: &Chromium, (x, y): (usize, usize)) {
    browser.post(
        "Input.dispatchTouchEvent",
        json!({"type": "touchStart", "touchPoints": [{"x": x, "y": y}]}),
    );
    touch(browser, "End", &[]);
}

fn tap(browser: &Chromium, selector: &str) {
    let [x, y, width, height] = browser.place(selector);
    browser.evaluate("window.isTapped = false; addEventListener('click', () => isTapped = true, { once: true })");
    tap_at(browser, (x + width / 2, y + height / 2));
    eventually(|| browser.evaluate("isTapped"), true);
}

fn gestures(browser: &Chromium, far: &Display) {
    far.window(0, 0, SCREEN.2, SCREEN.3);

    let [left, top, width, height] = browser.place("#screen");
    let x = left + width / 2;
    let y = top + height / 2;
    let mut clicks = Vec::new();

    // A page that is held up can still take a tap or a drag for a hold, so those are repeated.
    let mut presses = |button: u8, gesture: &dyn Fn()| {
        let is_central = |&(it, x, y): &(u8, i16, i16)| it == button && (x - 320).abs() < 4 && (y - 200).abs() < 99;
        wait_for(&format!("button {button}"), || {
            gesture();
            far.collect_clicks(&mut clicks).iter().any(is_central).then_some(())
        });
    };

    presses(1, &|| tap_at(browser, (x, y)));
    touch(browser, "Start", &[(x, y)]);
    presses(3, &|| ());
    touch(browser, "End", &[]);

    let pair = |kind, up, apart| touch(browser, kind, &[(x - apart, y - up), (x + apart, y - up)]);
    pair("Start", 0, 30);
    [20, 40].into_iter().for_each(|up| pair("Move", up, 30));
    touch(browser, "End", &[]);
    presses(5, &|| ());

    wait_for("a drag", || {
        [("Start", x), ("Move", x + 30), ("Move", x + 60)]
            .into_iter()
            .for_each(|(kind, x)| touch(browser, kind, &[(x, y)]));
        touch(browser, "End", &[]);
        (far.pointer().0 > 410).then_some(())
    });

    eventually(|| far.held(), 0);
    pair("Start", 0, 30);
    [60, 90, 120].into_iter().for_each(|apart| pair("Move", 0, apart));
    touch(browser, "End", &[]);
    eventually(
        || browser.evaluate("document.querySelector('#screen').offsetWidth > innerWidth"),
        true,
    );

    pair("Start", 0, 150);
    [90, 20].into_iter().for_each(|apart| pair("Move", 0, apart));
    touch(browser, "End", &[]);
    eventually(|| browser.place("#screen")[2], width);
}

fn modifiers(browser: &Chromium, far: &Display) {
    let events = watch_events(far);
    tap(browser, "#keyboard");

    let [left, top, width, height] = browser.place("#screen");
    tap_at(browser, (left + width / 2, top + height + 30));
    tap(browser, "[data-key='Control']");
    tap_at(browser, (left + width / 2, top + height / 2));
    events.wait_for_output("state 0x4, button");
    tap(browser, "[data-key='Meta']");
    tap(browser, "[data-key='Meta']");
    events.wait_for_output("Super_L");
    assert_eq!(
        events.stdout().matches("ButtonPress").count(),
        1,
        "the tap beside the picture has clicked"
    );
}

fn keyboard(browser: &Chromium, far: &Display) {
    let terminal = far.terminal();
    browser.order("Input.insertText", json!({"text": "wrong"}));
    tap(browser, "[data-key='Control']");
    browser.order("Input.insertText", json!({"text": "u"}));
    tap(browser, "[data-key='Tab']");
    browser.order(
        "Input.imeSetComposition",
        json!({"text": "right", "selectionStart": 5, "selectionEnd": 5}),
    );

    browser.wait_for_text("#composition", "right");
    tap(browser, "[data-key='Tab']");
    browser.order("Input.insertText", json!({"text": "after\n"}));
    eventually(|| terminal.typed(), "\tright\tafter\n");
}
