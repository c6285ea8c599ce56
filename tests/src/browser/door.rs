//! Getting in, getting back in, and being kept out.

use super::*;

const PAGE: &str = "http://127.0.0.1:9950/";

#[test]
fn a_link_lets_in_once_a_break_is_mended_and_a_new_key_is_noticed() {
    let visit = Visit::new(1.0, None, |host| host.env_remove("FARHAND_TOKEN"));
    let code = visit.host.said("Code:", 0);
    link(&visit, &code);
    broken(&visit);
    spent(&visit, &code);
    policy(&visit.browser);
    another_host(visit);
}

fn link(Visit { browser, host, far, .. }: &Visit, code: &str) {
    assert_eq!(host.said("Browser:", 0), PAGE);
    browser.open(&format!("{PAGE}#code={}", code.replace(' ', "")));
    assert_eq!(browser.evaluate("[location.href, document.querySelector('#secret').value]"), json!([PAGE, code]));
    assert_eq!(host.order(&["viewers", "list"]), "");
    browser.click("#connect");
    browser.converge(far);
    let requests = browser.requests();
    assert!(requests.iter().any(|it| it.starts_with("ws://")), "{requests:?}");
    let is_clean = |url: &String| url.contains("://127.0.0.1:9950/") && !url.contains(&code.replace(' ', ""));
    assert!(requests.iter().all(|url| is_clean(url) || url.starts_with("data:")), "{requests:?}");
}

fn broken(Visit { browser, far, machine, .. }: &Visit) {
    machine.sh("nft 'table inet cut { chain in { type filter hook input priority 0; meta l4proto udp drop; }; }'");
    // Where the kernel can end its TCP too, the page need not wait for the silence to last.
    machine.sh("ss --kill --tcp dport = 9950 || true");
    browser.wait_for_text("#veil", "Reconnecting");
    far.paint_photo(SCREEN, 8);
    machine.sh("nft delete table inet cut");
    browser.converge(far);
}

fn spent(Visit { browser, host, .. }: &Visit, code: &str) {
    browser.click_tool("Disconnect");
    browser.wait_for_text("#trouble", "The session was closed.");
    eventually(|| host.order(&["viewers", "list"]), "");
    browser.fill("#secret", code);
    browser.click("#connect");
    browser.wait_for_text("#trouble", "A code works once");
}

/// The other origin is the same host, by another name.
fn policy(browser: &Chromium) {
    let breaches = browser.evaluate(
        "new Promise(done => {
            const seen = [];
            document.addEventListener('securitypolicyviolation', it => seen.push(it.effectiveDirective) == 3 && done(seen.sort()));
            fetch('http://localhost:9950/').catch(() => {});
            new Image().src = 'http://localhost:9950/icon.svg';
            try { document.body.innerHTML = 'markup'; } catch {}
        })",
    );
    assert_eq!(breaches, json!(["connect-src", "img-src", "require-trusted-types-for"]));
    browser.forget_complaints();
}

/// It has a token and a time-based code, and asks its user.
fn another_host(Visit { browser, host, far, machine, _switch }: Visit) {
    drop(host);
    browser.fill("#secret", TOKEN);
    browser.click("#connect");
    browser.wait_for_text("#trouble", "cannot be reached");

    let host = Host::with(User::on(&machine), |it| it.arg("--ask").env("DISPLAY", &far.name));
    let link = host.order(&["totp", "enable"]);
    browser.click("#connect");
    browser.wait_for_text("#changed", "not the computer that you connected to before");
    browser.click("#forget");
    browser.wait_for_text("#trouble", "time-based code");
    browser.fill("#totp", far.run("oathtool", &["--totp", "--base32", link.split(['=', '&']).nth(1).unwrap()]).trim());
    browser.click("#connect");
    browser.wait_for_text("#progress", "Waiting for the host's user");
    far.click("View only");
    browser.wait_for_picture();
    assert!(host.order(&["viewers", "list"]).ends_with("  view\n"));
    drop(host);
    browser.wait_for_text("#trouble", "The host was stopped.");
}
