//! The clipboard, files, plans and chat, and the host's say over them.

use std::fs;

use super::*;

#[test]
fn the_panels_carry_copies_files_plans_and_chat_while_the_host_allows() {
    let visit = Visit::new(1.25, None, |host| host);
    visit.browser.open(&visit.host.said("Browser:", 0));
    visit.browser.fill("#secret", TOKEN);
    visit.browser.click("#connect");
    clipboard(&visit);
    files(&visit);
    plans(&visit);
    chat(&visit);
    permissions(&visit);
}

fn clipboard(Visit { browser, far, host, .. }: &Visit) {
    let picture = host.owner.path("picture.png");
    let (x, y) = browser.converge(far);
    let ours = browser.display.copy("UTF8_STRING", "from the browser ✓");
    browser.point((x + 50, y + 50), &["click", "1", "key", "ctrl+v"]);
    eventually(|| far.pasted(), "from the browser ✓");
    let _theirs = far.copy("UTF8_STRING", MARKUP);
    eventually(|| browser.display.pasted(), MARKUP);
    drop(ours);
    far.run(
        "ffmpeg",
        &["-v", "error", "-f", "lavfi", "-i", "testsrc=40x30", "-frames", "1", picture.to_str().unwrap()],
    );
    let _image = far.copy("image/png", fs::read(&picture).unwrap());
    let pasted =
        wait_for("the image", || Some(browser.display.paste("image/png")).filter(|it| it.starts_with(b"\x89PNG")));
    assert_eq!(png::Decoder::new(std::io::Cursor::new(pasted)).read_info().unwrap().info().size(), (40, 30));
    let _theirs = far.copy("UTF8_STRING", MARKUP);

    browser.click_tool("Clipboard");
    eventually(|| browser.evaluate("document.querySelector('#clip').value"), MARKUP);
    browser.fill("#clip", "through the box");
    browser.click("#clip-send");
    eventually(|| far.pasted(), "through the box");
}

fn files(Visit { browser, host, .. }: &Visit) {
    // More than a pipe's window.
    let (large, ours) = (noise(5 << 20, 1), tempfile::tempdir().unwrap());
    let chosen = ["large.bin", "résumé.txt", "dropped"].map(|name| ours.path().join(name));
    fs::create_dir_all(host.file("reports/old")).and(fs::create_dir_all(chosen[2].join("inner"))).unwrap();
    fs::write(host.file(MARKUP), "").and(fs::write(host.file("reports/old/a.txt"), "a")).unwrap();
    fs::write(&chosen[0], &large).and(fs::write(&chosen[1], "cv")).unwrap();
    fs::write(chosen[2].join("inner/b.txt"), "b").unwrap();

    browser.click_tool("Files");
    browser.wait_for_text("#listing", MARKUP);
    browser.choose_files("#upload", &chosen[..2]);
    browser.wait_for_text("#transfers", "Sent");
    assert!(fs::read(host.file("large.bin")).unwrap() == large);
    assert_eq!(fs::read_to_string(host.file("résumé.txt")).unwrap(), "cv");
    browser.click("[title='Download large.bin']");
    eventually(|| fs::read(browser.download("large.bin")).is_ok_and(|it| it == large), true);
    browser.click("[title='Download reports as a ZIP file']");
    let archive = browser.download("reports.zip");
    eventually(|| fs::metadata(&archive).is_ok_and(|it| it.len() > 0), true);
    let read = "import sys, zipfile; print(zipfile.ZipFile(sys.argv[1]).read('reports/old/a.txt').decode())";
    assert_eq!(browser.display.run("python3", &["-c", read, archive.to_str().unwrap()]), "a\n");

    browser.click("#listing button.name");
    browser.wait_for_text("#crumbs", "reports");
    let data = json!({"items": [], "files": [chosen[2]], "dragOperationsMask": 1});
    for kind in ["dragEnter", "dragOver", "drop"] {
        browser.order("Input.dispatchDragEvent", json!({"type": kind, "x": 300, "y": 300, "data": data}));
    }
    browser.wait_for_text("#listing", "dropped");
    assert_eq!(fs::read_to_string(host.file("reports/dropped/inner/b.txt")).unwrap(), "b");
}

fn plans(Visit { browser, far, host, .. }: &Visit) {
    browser.click_tool("Plans");
    browser.fill("#plan", r#"[["AC_nap"]]"#);
    browser.click("#run");
    browser.wait_for_text("#outcome", "Nothing ran");

    let plan = json!([["AC_set_var", ["a", MARKUP]], ["AC_set_mouse_position", ["${x}", 9]], ["AC_sleep", [600]]]);
    fs::write(host.owner.path("plan.json"), plan.to_string()).unwrap();
    browser.choose_files("#open-plan", &[host.owner.path("plan.json")]);
    eventually(|| browser.evaluate("document.querySelector('#plan').value"), plan.to_string());
    browser.fill("#vars", "x=77");
    browser.click("#run");
    eventually(|| far.pointer(), (77, 9));
    browser.wait_for_text("#steps", MARKUP);
    browser.click("#stop");
    browser.wait_for_text("#outcome", "The plan was stopped.");
    browser.click("#dry-run");
    browser.click("#run");
    browser.wait_for_text("#outcome.ok", "The plan is valid: 3 steps.");
}

fn chat(Visit { browser, host, .. }: &Visit) {
    host.order(&["say", MARKUP]);
    browser.click_tool("Chat");
    browser.wait_for_text("#lines", MARKUP);
    browser.fill("#line", "Can you see this?");
    browser.click("#say button");
    host.process.wait_for_output("Can you see this?");
}

fn permissions(Visit { browser, far, host, .. }: &Visit) {
    let enabled = "[...document.querySelectorAll('#toolbar [data-needs]:enabled')].map(it => it.title).join()";
    browser.click_tool("Files");
    host.order(&["viewers", "allow", "1", "view,plans"]);
    eventually(|| (browser.evaluate(enabled), browser.text("#panel")), (json!("Plans"), String::new()));
    host.order(&["viewers", "allow", "1", "view,input"]);
    eventually(|| browser.evaluate(enabled), "Keyboard");
    browser.converge(far);
    host.order(&["viewers", "disconnect", "1"]);
    browser.wait_for_text("#trouble", "has ended this session");
    let left =
        browser.evaluate("document.querySelector('#session').textContent + document.querySelector('#clip').value");
    assert!(["reports", MARKUP, "through the box"].iter().all(|it| !left.as_str().unwrap().contains(it)), "{left}");
}
