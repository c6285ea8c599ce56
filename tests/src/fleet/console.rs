//! The console, in Chromium and from outside it.

use std::io::Write;

use super::*;
use crate::browser::Browser;

const HOSTILE: &str = "<img src=x onerror=alert(1)>";

/// Starts the console, and returns it with its link.
fn start_console(ada: &Person, display: Option<&Display>) -> (Process, String) {
    let mut command = ada.command(&["fleet", "console"]);
    let console = Process::start(command.envs(display.map(|display| ("DISPLAY", &display.name))));
    console.wait_for_output("Ctrl-C");
    let link = console.stdout().trim().to_owned();
    (console, link)
}

fn open(machine: &Machine, link: &str, size: (u16, u16)) -> Browser {
    let browser = Browser::chromium_on(machine, size);
    browser.chromium().call("Page.navigate", json!({"url": link}));
    browser
}

#[test]
fn an_administrator_invites_grants_runs_connects_and_revokes_in_the_console() {
    let switch = Machine::switch();
    let machine = switch.plug("192.0.2.7/24");
    let office = Office::with(machine.prefix(), &[], str::to_owned);
    let _lab = office.desk("lab", "lab");
    let viewer_display = Display::start(320, 200);
    let (_console, link) = start_console(&office.ada, Some(&viewer_display));
    let browser = open(&machine, &link, (1280, 900));
    let key = |keys: &str| browser.display.xdotool(&["key", keys]);

    browser.click("#nav-invitations");
    browser.click("#new-invitation");
    browser.fill("#invitation-tags", "office");
    browser.click("#invitation-save");
    browser.wait_for_text("#invitation-link", "#fleet=");
    let Desk { owner, id, .. } = Desk::join(office.user(), &browser.value("#invitation-link"), "desk");
    let host_display = Display::start(320, 200);
    let host = Host::start_as(owner, &host_display, &[]);
    host.process.wait_for_output("] reachable by ID");
    key("Escape");

    let (bob, bobs_key) = office.colleague();
    browser.click("#nav-grants");
    browser.click("#new-grant");
    browser.fill("#grant-subject", &bobs_key);
    browser.fill("#grant-name", HOSTILE);
    browser.fill("#grant-tags", "office");
    browser.fill("#grant-period", "soon");
    key("Return");
    browser.wait_for_text("dialog", "8h");
    browser.fill("#grant-period", "1d");
    key("Return");
    browser.wait_for_text("[data-grant]", HOSTILE);
    bob.run(&["screenshot", "desk", "shot.png"]).succeeded();

    browser.click("#nav-hosts");
    browser.wait_for_text("#view", "desk");
    key("slash");
    browser.display.xdotool(&["type", "desk"]);
    eventually(
        || browser.evaluate("document.querySelectorAll('[data-host]').length"),
        1,
    );

    // The first step shows while the second still runs.
    browser.click(&format!("[data-host='{id}'] .run"));
    browser.fill("#plan", r#"[["AC_screen_size"],["AC_sleep",{"seconds":600}]]"#);
    browser.click("#run-plan");
    browser.wait_for_text("#results[data-state=running]", "320");
    host.cli(&["viewers", "pause"]);
    browser.wait_for_text("#results[data-state=done]", "1 failed");
    host.cli(&["viewers", "resume"]);
    key("Escape");

    browser.click(&format!("[data-host='{id}'] .connect"));
    assert!(viewer_display.wait_for_session().replace(' ', "").contains(&id));
    viewer_display.quit_session();

    eventually(|| office.ada.audit().iter().any(|row| row["who"] == HOSTILE), true);
    for view in ["log", "people", "grants"] {
        browser.click(&format!("#nav-{view}"));
        browser.wait_for_text("#view", HOSTILE);
        assert_eq!(browser.evaluate("document.querySelectorAll('img[src=x]').length"), 0);
    }
    browser.click("[data-grant] .revoke");
    browser.click("#confirm");
    eventually(|| bob.hosts().len(), 0);
}

#[test]
fn every_view_fits_a_phone_and_is_reached_by_keyboard() {
    let switch = Machine::switch();
    let machine = switch.plug("192.0.2.7/24");
    let office = Office::with(machine.prefix(), &[], str::to_owned);
    let desk = office.desk(&"long-name".repeat(7), "office");
    office.granted(&"W".repeat(100), "office").enter(&desk.id).succeeded();
    let (_console, link) = start_console(&office.ada, None);
    let browser = open(&machine, &link, (600, 800));
    let phone = json!({"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": false});
    browser.chromium().call("Emulation.setDeviceMetricsOverride", phone);
    browser.wait_for_text("#view", "long-name");
    browser.click("#search");

    for view in ["people", "grants", "invitations", "log", "updates", "hosts"] {
        let is_focused = format!("document.activeElement.id == 'nav-{view}'");
        wait_until(view, || {
            browser.display.xdotool(&["key", "shift+Tab"]);
            holds_within(std::time::Duration::from_millis(150), || {
                browser.evaluate(&is_focused) == true
            })
        });
        browser.display.xdotool(&["key", "Return"]);
        eventually(|| browser.text("#view h1").to_lowercase().contains(view), true);
        assert_eq!(
            browser.evaluate("document.documentElement.scrollWidth <= innerWidth"),
            true,
            "{view}"
        );
    }
}

#[test]
fn the_console_answers_no_other_user_and_no_other_page() {
    let office = Office::new();
    let (_console, link) = start_console(&office.ada, None);
    let (address, token) = link.trim_start_matches("http://").split_once("/#token=").unwrap();
    assert!(address.starts_with("127.0.0.1:"));
    let renew = |headers: &str| {
        let mut tcp = std::net::TcpStream::connect(address).unwrap();
        let body = r#"{"change":"renew"}"#;
        let length = body.len();
        write!(
            tcp,
            "POST /api/change HTTP/1.1\r\n{headers}Content-Length: {length}\r\n\r\n{body}"
        )
        .unwrap();
        HttpMessage::read(&tcp).status().to_owned()
    };

    let host = format!("Host: {address}\r\n");
    let authorization = format!("Authorization: Bearer {token}\r\n");
    assert_eq!(renew(&host), "401");
    assert_eq!(renew(&format!("{host}Authorization: Bearer 00\r\n")), "401");
    assert_eq!(renew(&format!("Host: rebound.example\r\n{authorization}")), "403");
    assert_eq!(
        renew(&format!("{host}{authorization}Origin: http://127.0.0.1:1\r\n")),
        "403"
    );
    assert!(office.ada.fleet(&["show"]).contains("version 1,"));
    assert_eq!(renew(&format!("{host}{authorization}")), "200");

    let page = http(address, "GET /", "", "");
    assert!(
        page.header("content-security-policy")
            .unwrap()
            .contains("frame-ancestors 'none'")
    );
    assert!(!page.text().contains(token));
    assert_refused(&office.colleague().0.try_fleet(&["console"]), "only an administrator");
}

#[test]
fn the_console_rolls_an_update_out_and_shows_why_it_has_stopped() {
    let switch = Machine::switch();
    let machine = switch.plug("192.0.2.7/24");
    let office = Office::with(machine.prefix(), &[], str::to_owned);
    let _desk = office.desk("desk", "office");
    let package = update::tarball(&office.ada.0, "0.2.0", Some("exit 7"));
    let (_console, link) = start_console(&office.ada, None);
    let browser = open(&machine, &link, (1280, 900));

    browser.click("#nav-updates");
    browser.click("#new-update");
    browser.choose_files("#update-file", &[package.into()]);
    browser.click("#update-save");
    browser.wait_for_text("body", "status: 7");
}
