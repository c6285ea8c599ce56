//! A host that freezes, a network that breaks, and what the host's user does meanwhile.

use std::fs;

use rustix::process::Signal;

use super::*;

#[test]
fn what_is_under_way_outlives_a_break_and_a_pause_but_not_a_dismissal() {
    let visit = Visit::new(1.0, None, |host| host);
    let keep_socket = "WebSocket = class extends WebSocket { constructor(url) { super(url); window.socket = this } }";
    visit
        .browser
        .order("Page.addScriptToEvaluateOnNewDocument", json!({"source": keep_socket}));

    visit.enter();
    frozen(&visit);
    broken_and_paused(&visit);
    dismissed_while_away(&visit);
}

fn frozen(Visit { browser, host, .. }: &Visit) {
    host.process.signal(Signal::STOP);
    browser.wait_for_text("#silence", "The host is not answering");
    host.process.signal(Signal::CONT);
    eventually(|| browser.text("#silence") + &browser.text("#veil"), "");
}

/// Drops all UDP once so many more bytes of it have passed.
fn drop_udp_after(machine: &Machine, bytes: usize) {
    let rule = format!("meta l4proto udp quota over {bytes} bytes drop");
    machine.sh(&format!(
        "nft 'table inet cut {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}'"
    ));
}

/// Ends the page's WebSocket too, so that it need not wait for the silence to last.
fn wait_for_break(browser: &Chromium) {
    browser.evaluate("socket.close()");
    browser.wait_for_text("#veil", "Reconnecting");
}

fn broken_and_paused(
    Visit {
        browser,
        host,
        far,
        machine,
        ..
    }: &Visit,
) {
    let content = noise(3 << 20, 1);
    let ours = tempfile::tempdir().unwrap();
    let file = ours.path().join("large.bin");
    fs::write(&file, &content).unwrap();
    browser.click_tool("Files");
    drop_udp_after(machine, 1 << 20);
    browser.choose_files("#upload", &[file]);
    browser.wait_for_text("#silence", "not answering");
    browser.click_tool("Chat");
    browser.fill("#line", "Typed in a break");
    browser.click("#say button");
    browser.wait_for_text("#lines", "not sent yet");
    browser.click_tool("Files");
    wait_for_break(browser);
    browser.wait_for_text("#transfers", "Waiting for the connection");

    host.order(&["viewers", "pause"]);
    far.paint_photo(SCREEN, 8);
    machine.sh("nft delete table inet cut");
    browser.wait_for_text("#veil", "Sharing is paused");
    host.order(&["viewers", "resume"]);
    browser.wait_for_text("#transfers", "Sent");
    assert!(fs::read(host.file("large.bin")).unwrap() == content);
    browser.click_tool("Chat");
    browser.wait_for_text("#lines", "You\nTyped in a break");
    host.process.wait_for_output("Typed in a break");
    assert_eq!(host.process.stdout().matches("Typed in a break").count(), 1);
    browser.click("#close");
    browser.converge(far);
}

fn dismissed_while_away(
    Visit {
        browser, host, machine, ..
    }: &Visit,
) {
    browser.click_tool("Chat");
    drop_udp_after(machine, 1);
    browser.fill("#line", "Too late");
    browser.click("#say button");
    wait_for_break(browser);

    let list = host.order(&["viewers", "list"]);
    host.order(&["viewers", "disconnect", list.split_whitespace().next().unwrap()]);
    machine.sh("nft delete table inet cut");
    browser.wait_for_text("#trouble", "has ended this session");
    browser.wait_for_text("#unfinished", "1 message may not have arrived");
}
