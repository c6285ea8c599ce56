//! The browser viewer, in a real Chromium against the real host.

mod chromium;

use chromium::Chromium;

use crate::rig::*;

#[test]
fn probe() {
    let (machine, far) = (Machine::switch(), Display::start(640, 401));
    far.paint_photo((0, 0, 640, 401), 7);
    let host = Host::with(User::on(&machine), |it| {
        it.env_remove("FARHAND_TOKEN").env("DISPLAY", &far.name).env("FARHAND_LOG", "debug")
    });
    let browser = Chromium::start(&machine, (1000, 700), &[], None);
    browser.open(&format!("http://127.0.0.1:9950/#code={}", host.said("Code:", 0).replace(' ', "")));
    browser.show("door");
    browser.click("#connect");
    std::thread::sleep(std::time::Duration::from_secs(5));
    browser.show("session");
    browser.converge(&far);
}
