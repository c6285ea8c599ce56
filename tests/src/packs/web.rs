//! The browser pack, on the real Chromium.

use super::suites::verdicts;
use super::*;

/// Runs one of the suites in `e2e`, which are in e2e-runner's format, and asserts each verdict.
///
/// A test's name begins with its expected verdict. e2e-runner gives the same one, unless the name continues with "only
/// here".
fn run_e2e(user: &User, program: &str, flags: &[&str]) -> Finished {
    let common = [&repository_path("tests/src/packs/e2e"), "--base-url", SERVICE, "--json"];

    // Each step has its own time limit, and a whole suite can take longer than the rig's.
    let finished = Process::start(&mut user.command(program, &[flags, &common].concat())).finish_without_timeout();

    for line in verdicts(&finished) {
        let verdict = line.split(' ').next();
        let expected = line.split([' ', ':']).nth(1);
        assert_eq!(verdict, expected, "{line}: {}", finished.stdout);
    }
    finished
}

#[test]
fn an_e2e_runner_suite_gives_its_verdicts_on_a_remote_host() {
    let site = ServerNamespace::with_service();
    let user = &site.user;
    let host = site.host("plans,network");
    let finished = run_e2e(
        user,
        "viewer",
        &["test", "--suite", "shop", "--html", "r.html", &host.address],
    );
    let finished = finished.failed(1, &["8 of 14 tests failed"]).json();
    assert_eq!(
        finished["tests"][9]["errors"][0],
        "step 1 (WEB_click) failed: after 0.3 s, `#absent` is not there"
    );
    assert_eq!(
        finished["tests"][0]["screenshots"][0],
        "screenshots/1-passed-signing-in-welcome.png"
    );
    assert!(user.sh("file screenshots/10-*").contains("1280 x 720"));
    assert_eq!(user.read("r.html").matches("data:image/png").count(), 11);
}

#[test]
fn edge_cases_of_e2e_runner_give_their_verdicts_and_fail_at_their_last_step() {
    let site = ServerNamespace::with_service();
    let suite: Value = serde_json::from_str(include_str!("e2e/tests/02-edges.json")).unwrap();
    let written = suite["tests"].as_array().unwrap();

    let report = run_e2e(&site.user, "host", &["test", "--suite", "edges"]).json();
    let tests = report["tests"].as_array().unwrap();

    let names = tests.iter().map(|test| test["name"].as_str().unwrap());
    let count = |part: &str| names.clone().filter(|name| name.contains(part)).count();
    assert_eq!(["passed:", "failed:", "only here:"].map(count), [30, 20, 14]);
    assert_eq!(tests.len(), written.len());

    for (test, written) in tests.iter().zip(written) {
        let last = format!("step {} ", written["actions"].as_array().unwrap().len());
        assert_eq!(test["name"], written["name"]);
        assert!(
            test["errors"][0]
                .as_str()
                .is_none_or(|reason| reason.starts_with(&last)),
            "{test}"
        );
    }
}

#[test]
fn a_playwright_json_suite_runs_its_scenarios_in_parallel() {
    let site = ServerNamespace::with_service();
    let role = |name: &str| json!({"type": "role", "value": {"role": "button", "options": {"name": name}}});
    let actions = json!([
        {"type": "setFieldValue", "locator": {"type": "testId", "value": "who"}, "value": "語"},
        {"type": "assertFieldValueEquals", "locator": {"by": "label", "value": "Name"}, "value": "語"},
        {"action": "press", "locator": {"by": "label", "value": "Name"}, "key": "Control+a"},
        {"action": "press", "key": "Shift+KeyB"},
        {"action": "type", "locator": {"by": "selector", "value": "#name"}, "value": "o"},
        {"action": "assertValue", "selector": "#name", "value": "Bo"},
        {"type": "setFieldValue", "selector": "//div[@id='editor']", "value": "final"},
        {"type": "assertFieldValueEquals", "selector": "xpath=//*[@contenteditable]", "value": "final"},
        {"type": "setFieldValue", "selector": "#day", "value": "2030-01-02"},
        {"action": "selectOption", "selector": "#size", "value": ["Large"]},
        {"action": "check", "locator": {"by": "role", "role": "checkbox", "name": "Accept"}},
        {"action": "assertChecked", "selector": "#terms"},
        {"action": "assertDisabled", "locator": role("Off")},
        {"type": "click", "locator": role("delete")},
        {"action": "assertText", "selector": "#said", "value": "true"},
        {"action": "dblclick", "selector": "text=Far"},
        {"action": "waitForText", "value": "twice"},
        {"action": "assertCount", "selector": "text=\"Tea\"", "count": 1},
        {"action": "assertContainsText", "selector": "#inner", "value": "Inside"},
        {"action": "assertTitle", "value": "Shop"},
        {"type": "click", "locator": {"type": "text", "value": "Next"}},
        {"action": "waitForURL", "url": "**/shop.html?page=*"},
        {"action": "waitForLoadState", "state": "networkidle"},
        {"type": "navigate", "value": "back"},
        {"action": "waitForURL", "url": "**/shop.html"},
    ]);

    // Each of two scenarios waits for the other, so they must run at the same time.
    let meet = |own, other| {
        json!({"steps": [{"actions": [{"type": "evaluate", "value": format!(
            "(async () => {{ await fetch('/{own}'); while ((await (await fetch('/met?{other}')).text()) !== 'yes'); }})()"
        )}]}]})
    };
    let scenarios = json!([{"name": "all", "steps": [{"description": "A step", "actions": actions}]}, meet("a", "b"), meet("b", "a")]);
    site.user.write(
        "a.playwright.json",
        json!({"browser": "chromium", "host": format!("{SERVICE}/shop.html"), "scenarios": scenarios}).to_string(),
    );

    let output = site.user.host_cli(&["test", "a.playwright.json"]);
    assert!(output.contains("3 passed"), "{output}");
}

#[test]
fn a_plan_drives_a_page_reports_what_it_waited_for_and_leaves_no_profile() {
    let site = ServerNamespace::with_service();
    site.user.sh("mkdir tmp");

    let table = json!([
        ["WEB_goto", ["http://127.0.0.1:2/"]], fails("ERR_CONNECTION_REFUSED"),
        ["WEB_goto", ["/shop.html"]], fails("give a base URL"),
        ["WEB_goto", ["shop.html", SERVICE]], null,
        ["WEB_type", ["#name", "ë"]], null,
        ["WEB_read", ["content", "#keys"]], {"value": "ë"},
        ["WEB_click", [{"text": "Sign in"}]], null,
        ["WEB_read", ["content", "#welcome"]], {"value": "Welcome back"},
        ["WEB_wait_load", ["networkidle"]], null,
        ["WEB_wait_quiet", [50, 0.1]], fails("not been quiet for long enough"),
        ["WEB_assert_no_network_errors"], fails("have failed: http://127.0.0.1:2/"),
        ["WEB_hover", ["#help"]], null,
        ["WEB_assert", ["visible", "#tip", "eq", true]], "*",
        ["WEB_hover", ["h1"]], null,
        ["WEB_focus", ["#mail"]], null,
        ["WEB_set_size", [1280, 500]], null,
        ["WEB_scroll", {"y": 40}], null,
        ["WEB_set_storage", ["a", "b"]], null,
        ["WEB_evaluate", ["[document.activeElement.id, innerHeight, scrollY, localStorage.a]"]], ["mail", 500, 40, "b"],
        ["WEB_clear_cookies"], null,
        ["WEB_read", {"property": "local_storage", "name": "a"}], {"value": null},
        ["WEB_click", {"target": "#off", "timeout": 0}], fails("`#off` is disabled"),
        ["WEB_click", {"target": "#tip", "timeout": 0}], fails("`#tip` is not visible"),
        ["WEB_click", ["a[["]], fails("not a valid selector"),
        ["WEB_fill", ["#size", "Huge", 0]], fails("has no option \"Huge\""),
        ["WEB_press", ["Entr"]], fails("`Entr` is no key"),
        ["WEB_evaluate", ["document.body.insertAdjacentHTML('beforeend', '<p id=veil>')"]], null,
        ["WEB_click", {"target": "#go", "timeout": 0.2}], fails("is covered by <p id=\"veil\">"),
        ["WEB_evaluate", ["nothing()"]], fails("ReferenceError"),
        ["WEB_screenshot", ["whole.png", true]], {"file_path": "whole.png"},
        ["WEB_evaluate", ["for (;;);", false, 0.3]], fails("did not answer within 0.3 s"),
        ["WEB_close"], true,
        ["WEB_read", ["url"]], {"value": "about:blank"},
    ]);

    site.user
        .check_with(table, |command| command.env("TMPDIR", site.user.path("tmp")));
    assert!(
        site.user
            .sh("ls -A tmp; file whole.png")
            .starts_with("whole.png: PNG image data, 1280 x 2")
    );

    site.user.check_with(
        json!([["WEB_goto", [SERVICE]], fails("the browser has ended")]),
        |command| command.env("FARHAND_CHROMIUM", "/bin/false"),
    );
}

#[test]
fn a_metabuilder_suite_has_expectations_on_a_page() {
    let site = ServerNamespace::new();
    let page = "data:text/html,<a id=a class='x y' href=/b>Hello you</a><p hidden></p><input disabled value=7>";
    let test = |name: &str, expectations: Value| json!({"name": name, "act": {"type": "goto", "value": page}, "assert": {"expectations": expectations}});
    let holding = json!([
        {"type": "toBeVisible", "selector": "#a"},
        {"type": "toBeVisible", "selector": "p", "negate": true},
        {"type": "toBeInTheDocument", "actual": "p"},
        {"type": "toHaveTextContent", "role": "link", "expected": "Hello"},
        {"type": "toHaveAttribute", "selector": "a", "attribute": "href", "expected": "/b"},
        {"type": "toHaveClass", "text": "Hello you", "expected": "y"},
        {"type": "toBeDisabled", "selector": "input"},
        {"type": "toHaveValue", "selector": "input", "expected": 7},
    ]);
    let tests = [
        test("holds", holding),
        test("hidden", json!([{"type": "toBeVisible", "selector": "p"}])),
    ];
    site.user.write(
        "suite.json",
        json!({"testSuites": [{"name": "page", "tests": tests}]}).to_string(),
    );

    let finished = site.user.run("host", &["test", "suite.json", "--json"]);

    assert_each_has(
        &Vec::from_iter(verdicts(&finished).into_iter().map(Value::from)),
        &["passed", "failed"],
    );
}

#[test]
fn a_plan_works_in_frames_and_tabs_with_files_dialogs_and_a_plugins_locators() {
    let site = ServerNamespace::with_service();
    let user = &site.user;
    user.write("語.txt", "語");
    user.write("big.bin", random_bytes(3 << 20, 1));
    let manifest = json!({"packageId": "qa", "version": "1.0.0", "lua": "main.lua", "uses": ["WEB_define"], "commands": {"qa_setup": {}}});
    user.write("qa/metadata.json", manifest.to_string());
    user.write(
        "qa/main.lua",
        r#"return { qa_setup = function()
          farhand.call("WEB_define", { "locator", "qa", "(name, root) => root.querySelectorAll(`[data-qa=${name}]`)" })
          farhand.call("WEB_define", { "assertion", "short", "(element, most) => element.textContent.length <= most || 'is long'" })
        end }"#,
    );
    user.host_cli(&["plugin", "install", "qa"]);
    let result = json!({"custom": "qa", "value": "result"});

    #[rustfmt::skip]
    user.check(json!([
        ["qa_setup"], "*",
        ["WEB_define", ["locator", "bad", "1 +"]], fails("SyntaxError"),
        ["WEB_goto", [format!("{SERVICE}/?to=/frames.html"), null, "load"]], null,
        ["WEB_frame", ["#out"]], fails("it is no frame"),
        ["WEB_evaluate", ["document.body.insertAdjacentHTML('beforeend', '<div id=cover style=position:fixed;inset:0></div>')"]], null,
        ["WEB_frame", ["iframe"]], null,
        ["WEB_click", {"target": "text=Greet", "timeout": 1}], fails("in a frame that something covers"),
        ["WEB_frame"], null,
        ["WEB_evaluate", ["cover.remove()"]], null,
        ["WEB_frame", ["iframe"]], null,
        ["WEB_fill", ["input", "ann"]], null,
        ["WEB_click", ["text=Greet"]], null,
        ["WEB_assert", ["text", "button", "eq", "Hello, ann"]], "*",
        ["WEB_frame", ["iframe"]], null,
        ["WEB_click", ["text=Deep"]], null,
        ["WEB_assert", ["text", "button", "eq", 42]], "*",
        ["WEB_frame"], null,
        ["WEB_upload", ["text=Papers", ["語.txt", "big.bin"]]], null,
        ["WEB_assert", ["text", result, "eq", "語.txt text/plain 語 3145728"]], "*",
        ["WEB_assert_custom", ["short", result, 5, 0.2]], fails("is long"),
        ["WEB_dialogs", [false]], {"dialogs": []},
        ["WEB_click", ["text=Ask"]], null,
        ["WEB_assert", ["text", "#out", "eq", "false null"]], "*",
        ["WEB_dialogs", {"text": "bo"}], {"dialogs": [{"type": "confirm", "message": "Sure?"}, {"type": "prompt"}]},
        ["WEB_click", ["text=Ask"]], null,
        ["WEB_assert", ["text", "#out", "eq", "true bo"]], "*",
        ["WEB_assert_custom", ["short", result, 7]], null,
        ["WEB_requests", [".html", true]], {"requests": [{"status": 302}, {"status": 200, "method": "GET"}, {"url": "http://localhost:8080/inner.html"}]},
        ["WEB_requests", [".html"]], {"requests": []},
        ["WEB_close_tab"], fails("the last tab"),
        ["WEB_click", ["text=Open"]], null,
        ["WEB_switch_tab", ["Inner"]], null,
        ["WEB_click", ["text=Greet"]], null,
        ["WEB_new_tab"], null,
        ["WEB_tabs"], [{"title": "Frames"}, {"title": "Inner"}, {"url": "about:blank", "current": true}],
        ["WEB_close_tab"], null,
        ["WEB_read", ["text", "button"]], {"value": "Hello,"},
        ["WEB_switch_tab", [2, 0.2]], fails("no such tab"),
    ]));
}
