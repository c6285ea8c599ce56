//! Interoperation with the real `je-auto-control` Python package, in both directions.

mod bundle;
mod hosts;
mod viewers;

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::rig::*;

/// AutoControl's transports.
const AUTOCONTROL_TRANSPORTS: [&str; 4] = ["tcp", "tls", "ws", "wss"];

/// A Python interpreter that has AutoControl loaded, and evaluates code that the test sends it. It has its own home
/// folder.
struct AutoControl {
    socket: UnixStream,
    _process: Process,
    user: User,
}

impl AutoControl {
    fn start(display: &Display) -> Self {
        let user = User::new();
        let listener = UnixListener::bind(user.path("socket")).unwrap();
        listener.set_nonblocking(true).unwrap();

        let mut command = display.command(python().to_str().unwrap());
        command
            .arg("-B")
            .arg(repository_path("tests/python/autocontrol_peer.py"))
            .arg("socket");

        user.write(".Xauthority", "");
        command
            .current_dir(user.path(""))
            .env("HOME", user.path(""))
            .env("XAUTHORITY", user.path(".Xauthority"));

        let mut process = Process::start(command.env_remove("WAYLAND_DISPLAY").env_remove("XDG_SESSION_TYPE"));
        let (socket, _) = wait_for("je-auto-control", || {
            assert!(
                process.is_running(),
                "je-auto-control cannot be started; run `cargo xtask test`"
            );

            listener.accept().ok()
        });

        socket
            .set_read_timeout(Some(std::time::Duration::from_secs(120)))
            .unwrap();
        Self {
            socket,
            _process: process,
            user,
        }
    }

    /// Runs statements that are separated by `; `. The last must be an expression, whose value is returned.
    #[track_caller]
    fn eval(&self, code: impl AsRef<str>) -> Value {
        writeln!(&self.socket, "{}", json!(code.as_ref())).unwrap();
        let mut line = String::new();
        BufReader::new(&self.socket).read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap_or_else(|_| panic!("Python failed at {}", code.as_ref()))
    }

    #[track_caller]
    fn wait_until(&self, condition: impl AsRef<str>) {
        wait_until(condition.as_ref(), || self.eval(&condition) == true);
    }

    /// Connects an AutoControl viewer, as the Python variable `w`. Returns the reason if it is refused, and otherwise
    /// null. `options` are more Python arguments, each after a comma.
    fn connect_viewer(&self, transport: &str, port: &str, token: &str, options: &str) -> Value {
        self.eval(format!(
            "w = Watcher('{transport}', {port}, '{token}'{options}); w.connect()"
        ))
    }
}

/// Starts a Farhand host that accepts AutoControl's viewers, and returns it with the port for them.
fn start_bridge_host(
    owner: User,
    configure: impl FnOnce(&mut std::process::Command) -> &mut std::process::Command,
) -> (Host, String) {
    let host = Host::with(owner, |command| {
        configure(command.args(["--listen", "127.0.0.1:0", "--autocontrol", "127.0.0.1:0"]))
    });
    let port = host.printed("AutoControl:").rsplit(':').next().unwrap().to_owned();
    (host, port)
}

/// Whether `seen` is `colour`, within the error of JPEG compression.
fn is_close_to(seen: u32, colour: u32) -> bool {
    seen.to_be_bytes()
        .into_iter()
        .zip(colour.to_be_bytes())
        .all(|(a, b)| a.abs_diff(b) < 10)
}

/// The sorted relative paths of all files under `folder`.
fn files_in(folder: &Path) -> Vec<String> {
    let mut found = Vec::new();
    let mut unvisited: Vec<PathBuf> = vec![folder.into()];
    while let Some(path) = unvisited.pop() {
        match path.read_dir() {
            Ok(entries) => unvisited.extend(entries.flatten().map(|entry| entry.path())),
            Err(_) if path.is_file() => found.push(path.strip_prefix(folder).unwrap().display().to_string()),
            Err(_) => {}
        }
    }

    found.sort();
    found
}
