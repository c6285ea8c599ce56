//! A real Chromium that fills a display. It is worked through that display, and asked only where things are.

use std::cell::RefCell;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::rig::*;

/// It is root in the machine's user namespace, and so can have no sandbox.
const FLAGS: &str = "--kiosk --test-type --no-sandbox --disable-gpu --no-first-run --disable-background-networking \
    --disable-component-update --disable-sync --disable-dev-shm-usage --no-proxy-server --password-store=basic \
    --disable-features=Translate --force-color-profile=srgb --ignore-certificate-errors --window-position=0,0 \
    --log-level=3 --remote-debugging-pipe";

pub struct Chromium {
    _process: Process,
    pub display: Display,
    line: RefCell<Line>,
    session: Value,
    home: TempDir,
}

/// The DevTools protocol, over two named pipes.
struct Line {
    orders: File,
    answers: Receiver<Value>,
    count: u64,
    /// The file field whose dialog would be open.
    chooser: Option<Value>,
    /// Uncaught errors, and breaches of the page's policy.
    complaints: Vec<String>,
    /// The URLs that the page has asked for, as they are sent.
    requests: Vec<String>,
}

impl Line {
    fn handle_event(&mut self, name: &str, event: &Value) {
        let is_breach = event["entry"]["source"] == "security" && event["entry"]["level"] == "error";
        match name {
            "Runtime.exceptionThrown" => self.complaints.push(event.to_string()),
            "Log.entryAdded" if is_breach => self.complaints.push(event.to_string()),
            "Network.requestWillBeSent" => self
                .requests
                .extend(event["request"]["url"].as_str().map(str::to_owned)),
            "Network.webSocketCreated" => self.requests.extend(event["url"].as_str().map(str::to_owned)),
            "Page.fileChooserOpened" => self.chooser = Some(event["backendNodeId"].clone()),
            _ => {}
        }
    }
}

impl Chromium {
    /// On `machine`, so that nothing that it sends can reach a real network.
    pub fn start(machine: &Machine, (width, height): (u16, u16), scale: f64, pulse: Option<&Pulse>) -> Self {
        // It drops its connections whenever the network changes, as that does when a link or an IPv6 address comes up.
        machine.sh("[ ! -e /proc/sys/net/ipv6 ] || echo 1 > /proc/sys/net/ipv6/conf/eth0/disable_ipv6");
        eventually(|| machine.sh("ip link show eth0").contains("state UP"), true);

        let display = Display::start(width, height);
        let home = TempDir::new().unwrap();
        let [orders, answers] = ["orders", "answers"].map(|name| home.path().join(name).display().to_string());
        display.run("mkfifo", &[&orders, &answers]);

        let mut command = machine.command("sh");
        command.args([
            "-c",
            r#"exec 3<"$0" 4>"$1"; shift; exec chromium "$@""#,
            &orders,
            &answers,
        ]);

        let [width, height] = [width, height].map(|side| f64::from(side) / scale + 1.0);
        command
            .args(FLAGS.split_whitespace())
            .arg(format!("--window-size={width},{height}"));

        command.arg(format!("--force-device-scale-factor={scale}"));
        command
            .arg(format!("--user-data-dir={}", home.path().join("profile").display()))
            .arg("about:blank");

        command
            .env("PULSE_SERVER", "unix:/nonexistent")
            .env("DBUS_SESSION_BUS_ADDRESS", "disabled:");

        pulse.map(|pulse| pulse.serve(&mut command));

        let process = Process::start(
            command
                .env("DISPLAY", &display.name)
                .env("HOME", home.path())
                .env("LC_ALL", "C.UTF-8"),
        );

        let orders = File::create(orders).unwrap();
        let file = BufReader::new(File::open(answers).unwrap());
        let (send, answers) = channel();
        std::thread::spawn(move || {
            file.split(0)
                .map_while(Result::ok)
                .try_for_each(|it| send.send(serde_json::from_slice(&it).unwrap()))
        });

        let line = Line {
            orders,
            answers,
            count: 0,
            chooser: None,
            complaints: Vec::new(),
            requests: Vec::new(),
        }
        .into();

        let mut this = Self {
            _process: process,
            display,
            line,
            session: Value::Null,
            home,
        };

        let page = wait_for("Chromium's page", || {
            let targets = this.order("Target.getTargets", json!({}))["targetInfos"].take();
            Some(targets.as_array()?.iter().find(|it| it["type"] == "page")?["targetId"].clone())
        });
        this.order(
            "Browser.setDownloadBehavior",
            json!({"behavior": "allow", "downloadPath": this.download("")}),
        );

        this.session =
            this.order("Target.attachToTarget", json!({"targetId": page, "flatten": true}))["sessionId"].take();
        for domain in ["Runtime", "Log", "Page", "Network"] {
            this.order(&format!("{domain}.enable"), json!({}));
        }

        this.order("Page.setInterceptFileChooserDialog", json!({"enabled": true}));
        this
    }

    /// Gives an order, and does not wait for its answer.
    pub fn post(&self, method: &str, parameters: Value) -> Value {
        let mut line = self.line.borrow_mut();
        line.count += 1;

        let mut order = json!({"id": line.count, "method": method, "params": parameters});
        if !self.session.is_null() {
            order["sessionId"] = self.session.clone();
        }

        line.orders.write_all(format!("{order}\0").as_bytes()).unwrap();
        order
    }

    pub fn order(&self, method: &str, parameters: Value) -> Value {
        let order = self.post(method, parameters);
        let mut line = self.line.borrow_mut();
        loop {
            let answer = line.answers.recv_timeout(Duration::from_secs(60));
            let mut answer =
                answer.unwrap_or_else(|_| panic!("Chromium did not answer {order}; run `cargo xtask test`"));
            if answer["id"] == line.count {
                // A page may be replaced while it is being asked.
                assert!(
                    answer["error"].is_null() || method == "Runtime.evaluate",
                    "{order}: {answer}"
                );
                return answer["result"].take();
            }

            line.handle_event(answer["method"].as_str().unwrap_or_default(), &answer["params"]);
        }
    }

    pub fn requests(&self) -> Vec<String> {
        self.line.borrow().requests.clone()
    }

    /// For a test that has given cause for them.
    pub fn forget_complaints(&self) {
        self.order("Log.disable", json!({}));
        self.order("Log.clear", json!({}));
        self.line.borrow_mut().complaints.clear();
        self.order("Log.enable", json!({}));
    }

    pub fn evaluate(&self, script: &str) -> Value {
        let parameters = json!({"expression": script, "returnByValue": true, "awaitPromise": true});
        self.order("Runtime.evaluate", parameters)["result"]["value"].take()
    }

    /// Loads the page anew, and waits until it has taken the link in.
    pub fn open(&self, url: &str) {
        self.evaluate("window.isOld = true");
        self.order("Page.navigate", json!({"url": "about:blank"}));
        eventually(|| self.evaluate("!window.isOld"), true);
        self.order("Page.navigate", json!({"url": url}));
        self.wait_for_page(url);
    }

    #[track_caller]
    pub fn wait_for_page(&self, url: &str) {
        let state = "[location.href, document.querySelector('#connect')?.disabled]";
        eventually(|| self.evaluate(state), json!([url.split('#').next(), false]));
    }

    /// What can be read in the elements that match.
    pub fn text(&self, selector: &str) -> String {
        let shown = format!("[...document.querySelectorAll({selector:?})].filter(it => it.checkVisibility())");
        self.evaluate(&format!("{shown}.map(it => it.innerText).join('\\n')"))
            .as_str()
            .unwrap_or_default()
            .to_owned()
    }

    /// What a field holds.
    pub fn value(&self, selector: &str) -> String {
        self.evaluate(&format!("document.querySelector({selector:?}).value"))
            .as_str()
            .unwrap_or_default()
            .to_owned()
    }

    #[track_caller]
    pub fn wait_for_text(&self, selector: &str, text: &str) {
        eventually(|| Some(self.text(selector)).filter(|all| !all.contains(text)), None);
    }

    /// The left, top, width and height of an element in the display's pixels, once it is painted, at rest and uncovered.
    #[track_caller]
    pub fn place(&self, selector: &str) -> [usize; 4] {
        let script = format!(
            "(async () => {{
                const it = document.querySelector({selector:?}), where = () => it.getBoundingClientRect();
                const before = JSON.stringify(where());
                for (const frame of [1, 2, 3]) await new Promise(requestAnimationFrame);
                const {{ x, y, width, height }} = where(), top = document.elementFromPoint(x + width / 2, y + height / 2);
                const isReady = width > 0 && !it.disabled && (it.contains(top) || top == it.parentNode);
                if (isReady && before == JSON.stringify(where()))
                    return [x, y, width, height].map(length => Math.round(length * devicePixelRatio));
            }})()"
        );

        wait_for(selector, || serde_json::from_value(self.evaluate(&script)).ok())
    }

    #[track_caller]
    pub fn click(&self, selector: &str) {
        let [x, y, width, height] = self.place(selector);
        self.point((x + width / 2, y + height / 2), &["click", "1"]);
    }

    /// Scrolls to the element first.
    #[track_caller]
    pub fn reach_and_click(&self, selector: &str) {
        let scroll = format!("document.querySelector({selector:?}).scrollIntoView({{ block: 'nearest' }}), true");
        eventually(|| self.evaluate(&scroll), true);
        self.click(selector);
    }

    /// Brings the toolbar out first, as a user would.
    #[track_caller]
    pub fn click_tool(&self, title: &str) {
        let middle = self.display.capture().width / 2;
        wait_for("the toolbar", || {
            [3, 30].into_iter().for_each(|y| self.point((middle, y), &[]));
            (self.evaluate("document.querySelector('#toolbar').matches(':hover')") == true).then_some(())
        });
        self.click(&format!("#toolbar [title='{title}']"));
    }

    pub fn point(&self, (x, y): (usize, usize), then: &[&str]) {
        self.display
            .xdotool(&[&["mousemove", &x.to_string(), &y.to_string()], then].concat());
    }

    /// Types in place of what a field holds.
    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        self.click(selector);
        eventually(
            || self.evaluate(&format!("document.activeElement.matches({selector:?})")),
            true,
        );
        self.display.xdotool(&["key", "ctrl+a", "type", text]);
        eventually(|| self.evaluate("document.activeElement.value"), text);
    }

    /// Clicks a button, and answers the dialog that it would open.
    #[track_caller]
    pub fn choose_files(&self, button: &str, files: &[PathBuf]) {
        self.click(button);
        let field = wait_for("a file dialog", || {
            self.evaluate("0");
            self.line.borrow_mut().chooser.take()
        });
        self.order("DOM.setFileInputFiles", json!({"backendNodeId": field, "files": files}));
    }

    /// Where it saves what is downloaded.
    pub fn download(&self, name: &str) -> PathBuf {
        self.home.path().join("downloads").join(name)
    }

    /// Waits until the page shows exactly the pixels of `far`, and returns where. The pointer is taken in hand first,
    /// as otherwise the host's cursor would be drawn into the picture.
    #[track_caller]
    pub fn converge(&self, far: &Display) -> (usize, usize) {
        self.wait_for_picture();

        let [x, y, width, height] = self.place("#screen");
        let compare = || {
            [3, 2]
                .into_iter()
                .for_each(|step| self.point((x + step, y + step), &[]));

            (
                self.display
                    .capture()
                    .crop(x, y, width, height)
                    .differences(&far.capture()),
                far.pointer(),
            )
        };

        eventually(compare, (0, (2, 2)));
        (x, y)
    }

    #[track_caller]
    pub fn wait_for_picture(&self) {
        let is_shown = "document.querySelector('#veil').hidden && !document.querySelector('#session').hidden";
        eventually(
            || (self.evaluate(is_shown), self.text("#trouble")),
            (json!(true), String::new()),
        );
    }
}

impl Drop for Chromium {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.evaluate("0");
        }

        let complaints = &self.line.get_mut().complaints;
        if std::thread::panicking() {
            eprintln!("--- the page's complaints: {complaints:#?}");
        } else {
            assert!(complaints.is_empty(), "{complaints:#?}");
        }
    }
}
