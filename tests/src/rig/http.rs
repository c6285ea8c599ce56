//! What plans are tried against: programs with an accessible interface, Python, and web servers.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex};

use serde_json::Value;
use tempfile::TempDir;

use super::user::BINARIES;
use super::{Display, Finished, Process, User, wait_for};

/// Checkouts share the target folder, so this program may have been built in another.
pub fn repository(path: &str) -> String {
    format!(
        "{}/../{path}",
        std::env::var("CARGO_MANIFEST_DIR").unwrap_or(env!("CARGO_MANIFEST_DIR").into())
    )
}

/// The Python that has the official MCP package.
pub fn python() -> PathBuf {
    BINARIES.with_file_name("python").join("bin/python")
}

/// Runs one of the scripts in `tests/python` with JSON as its input, and returns the JSON that it prints.
#[track_caller]
pub fn script(name: &str, input: &Value) -> Value {
    let mut command = Command::new(python());
    command
        .env_clear()
        .arg("-B")
        .arg(repository(&format!("tests/python/{name}.py")));

    Process::with_input(&mut command, &input.to_string())
        .finish()
        .succeeded()
        .json()
}

impl User {
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    /// Empty if there is no such file.
    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Runs `plan` on the spot, with `--json`.
    pub fn run_here(&self, plan: Value, arrange: impl FnOnce(&mut Command) -> &mut Command) -> Finished {
        self.write("here.json", plan.to_string());
        Process::start(arrange(&mut self.command("host", &["run", "here.json", "--json"]))).finish()
    }
}

impl Finished {
    /// The value of each step of the plan itself; or for one that failed, its error.
    pub fn values(&self) -> Vec<Value> {
        let json = self.json();
        let own = json["steps"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|step| !step["path"].as_str().unwrap().contains('.'));
        own.map(|step| step.get("error").unwrap_or(&step["value"]).clone())
            .collect()
    }
}

/// Checks that each text has its phrase.
#[track_caller]
pub fn assert_each_has(texts: &[Value], phrases: &[&str]) {
    assert_eq!(texts.len(), phrases.len(), "{texts:?}");
    for (text, phrase) in texts.iter().zip(phrases) {
        assert!(
            text.as_str().map_or(text.to_string(), str::to_owned).contains(phrase),
            "{phrase:?} in {text}"
        );
    }
}

/// A display with a window manager, a session bus and an accessibility bus.
pub struct Office {
    _services: [Process; 3],
    bus: String,
    folder: TempDir,
    pub display: Display,
}

impl Office {
    pub fn start() -> Self {
        let display = Display::start(1024, 640);
        let folder = TempDir::new().unwrap();
        let bus = format!("unix:path={}/bus", folder.path().display());

        // With no folder of services, so that a dialog starts no portal or other daemon.
        let policy = "<policy context='default'><allow send_destination='*'/><allow receive_sender='*'/><allow own='*'/></policy>";
        let config = folder.path().join("bus.conf");
        std::fs::write(
            &config,
            format!("<busconfig><type>session</type><listen>{bus}</listen>{policy}</busconfig>"),
        )
        .unwrap();

        let daemon = Process::start(
            Command::new("dbus-daemon")
                .args(["--print-address", "--config-file"])
                .arg(config),
        );
        daemon.wait_for_output("guid");

        let mut launcher = display.command("/usr/libexec/at-spi-bus-launcher");
        let launcher = Process::start(within(&mut launcher, &bus, folder.path()).arg("--launch-immediately"));
        wait_for("the accessibility bus", || {
            display
                .run("xprop", &["-root", "AT_SPI_BUS"])
                .contains("unix:")
                .then_some(())
        });

        Self {
            _services: [display.manage(), launcher, daemon],
            bus,
            folder,
            display,
        }
    }

    /// A real GTK dialog, once its window has the keyboard.
    pub fn dialog(&self, title: &str, arguments: &[&str]) -> Process {
        let mut zenity = self.display.command("zenity");
        let dialog = Process::start(
            within(&mut zenity, &self.bus, self.folder.path())
                .args(["--title", title])
                .args(arguments),
        );
        let active = || {
            self.display
                .command("xdotool")
                .args(["getactivewindow", "getwindowname"])
                .output()
                .unwrap()
                .stdout
        };

        wait_for(title, || active().starts_with(title.as_bytes()).then_some(()));
        dialog
    }
}

fn within<'c>(command: &'c mut Command, bus: &str, folder: &Path) -> &'c mut Command {
    command
        .env("DBUS_SESSION_BUS_ADDRESS", bus)
        .env("GSETTINGS_BACKEND", "memory")
        .env_remove("NO_AT_BRIDGE");
    command.env("XDG_RUNTIME_DIR", folder).env("HOME", folder)
}

/// An HTTP message: its first line and headers in lower case, and its body.
#[derive(Clone, Debug)]
pub struct Message {
    pub head: String,
    pub body: Vec<u8>,
}

impl Message {
    fn read(stream: &TcpStream) -> Self {
        let mut reader = BufReader::new(stream);
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") && reader.read_line(&mut head).unwrap() > 0 {}

        let mut message = Self {
            head: head.to_lowercase(),
            body: Vec::new(),
        };
        let length = message
            .header("content-length")
            .map_or(0, |length| length.parse().unwrap());
        reader.take(length).read_to_end(&mut message.body).unwrap();
        message
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// A request's path, or a response's status.
    pub fn subject(&self) -> &str {
        self.head.split(' ').nth(1).unwrap()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

/// Sends a request, such as `GET /health`, and returns the connection.
pub fn send_request(address: &str, request: &str, authorization: &str, body: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    let authorization = if authorization.is_empty() {
        String::new()
    } else {
        format!("Authorization: {authorization}\r\n")
    };
    let text = format!(
        "{request} HTTP/1.1\r\nHost: {address}\r\n{authorization}Content-Length: {}\r\n\r\n{body}",
        body.len()
    );

    // A server may refuse before it has read all.
    let _ = stream.write_all(text.as_bytes());
    stream
}

pub fn http(address: &str, request: &str, authorization: &str, body: &str) -> Message {
    Message::read(&send_request(address, request, authorization, body))
}

/// A server on loopback that keeps the requests that it gets. It lives as long as the tests do.
pub struct WebServer {
    pub url: String,
    pub requests: Arc<Mutex<Vec<Message>>>,
}

impl WebServer {
    pub fn start(answer: impl Fn(&Message) -> (u16, Vec<u8>) + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            requests: Arc::default(),
        };
        let requests = server.requests.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let request = Message::read(&stream);
                let (status, body) = answer(&request);
                requests.lock().unwrap().push(request);

                let head = format!(
                    "HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {}\r\n\r\n",
                    body.len()
                );
                stream.write_all(&[head.into_bytes(), body].concat()).unwrap();
            }
        });
        server
    }
}

/// Whether the process with this number is there, and no zombie.
pub fn is_running(id: &str) -> bool {
    let id: u32 = id.trim().parse().unwrap();
    std::fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| !stat.contains(") Z"))
}
