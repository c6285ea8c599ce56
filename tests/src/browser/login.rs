//! Getting in, and being kept out.

use super::*;

const PAGE: &str = "http://127.0.0.1:9950/";

#[test]
fn a_link_lets_in_once_and_a_reload_and_a_new_key_are_told_of() {
    let visit = Visit::new(1.0, None, |host| host.env_remove("FARHAND_TOKEN"));
    let code = visit.host.said("Code:", 0);
    link(&visit, &code);
    spent(&visit, &code);
    reloaded(&visit);
    policy(&visit.browser);
    another_host(visit);
}

fn link(Visit { browser, host, far, .. }: &Visit, code: &str) {
    assert_eq!(host.said("Browser:", 0), PAGE);
    browser.open(&format!("{PAGE}#code={}", code.replace(' ', "")));
    assert_eq!(
        browser.evaluate("[location.href, document.querySelector('#secret').value]"),
        json!([PAGE, code])
    );

    assert_eq!(host.order(&["viewers", "list"]), "");

    let pointer = far.pointer();
    let [x, y, width, height] = browser.place("#connect");
    browser.point((x + width - 20, y + height / 2), &["click", "--repeat", "2", "1"]);
    browser.wait_for_picture();
    browser.place("#screen");
    assert_eq!(far.pointer(), pointer);
    browser.converge(far);

    let requests = browser.requests();
    assert!(requests.iter().any(|it| it.starts_with("ws://")), "{requests:?}");

    let is_clean = |url: &String| url.contains("://127.0.0.1:9950/") && !url.contains(&code.replace(' ', ""));
    assert!(
        requests.iter().all(|url| is_clean(url) || url.starts_with("data:")),
        "{requests:?}"
    );
}

fn spent(Visit { browser, host, .. }: &Visit, code: &str) {
    browser.click_tool("Disconnect");
    browser.wait_for_text("#trouble", "The session was closed.");
    eventually(|| host.order(&["viewers", "list"]), "");
    browser.fill("#secret", code);
    browser.click("#connect");
    browser.wait_for_text("#trouble", "A code works once");

    // It stays, and the next key corrects it.
    browser.display.xdotool(&["key", "BackSpace"]);
    eventually(|| browser.value("#secret"), &code[..code.len() - 1]);
}

fn reloaded(Visit { browser, host, .. }: &Visit) {
    browser.fill("#secret", &host.said("Code:", 1));
    browser.click("#connect");
    browser.wait_for_picture();

    // As when the user has answered the browser's question.
    browser.evaluate("onbeforeunload = null");
    browser.order("Page.reload", json!({}));
    browser.wait_for_text("#trouble", "Reloading or leaving the page has ended your session");
    eventually(|| host.order(&["viewers", "list"]), "");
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
fn another_host(
    Visit {
        browser,
        host,
        far,
        machine,
        _switch,
    }: Visit,
) {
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
    browser.fill(
        "#totp",
        far.run(
            "oathtool",
            &["--totp", "--base32", link.split(['=', '&']).nth(1).unwrap()],
        )
        .trim(),
    );

    browser.click("#connect");
    browser.wait_for_text("#progress", "Waiting for the host's user");
    far.click("View only");
    browser.wait_for_picture();
    assert!(host.order(&["viewers", "list"]).ends_with("  view\n"));
    drop(host);
    browser.wait_for_text("#trouble", "The host was stopped.");
}
