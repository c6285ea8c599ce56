//! Both directions against the real `je-auto-control` package.

mod bundle;
mod hosts;
mod viewers;

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::rig::*;

const LAYERS: [&str; 4] = ["tcp", "tls", "ws", "wss"];

/// A Python that has the package, with a home and working folder of its own.
struct Package {
    door: UnixStream,
    _process: Process,
    user: User,
}

impl Package {
    fn start(display: &Display) -> Self {
        let user = User::new();
        let listener = UnixListener::bind(user.path("door")).unwrap();
        listener.set_nonblocking(true).unwrap();

        let mut command = display.command(python().to_str().unwrap());
        command
            .arg("-B")
            .arg(repository("tests/python/autocontrol_peer.py"))
            .arg("door");

        user.write(".Xauthority", "");
        command
            .current_dir(user.path(""))
            .env("HOME", user.path(""))
            .env("XAUTHORITY", user.path(".Xauthority"));

        let mut process = Process::start(command.env_remove("WAYLAND_DISPLAY").env_remove("XDG_SESSION_TYPE"));
        let (door, _) = wait_for("je-auto-control", || {
            assert!(
                process.is_running(),
                "je-auto-control cannot be started; run `cargo xtask test`"
            );
            listener.accept().ok()
        });

        door.set_read_timeout(Some(std::time::Duration::from_secs(120)))
            .unwrap();
        Self {
            door,
            _process: process,
            user,
        }
    }

    /// Runs statements with `; ` between them, and returns the value of the last, which is an expression.
    #[track_caller]
    fn ask(&self, code: impl AsRef<str>) -> Value {
        writeln!(&self.door, "{}", json!(code.as_ref())).unwrap();
        let mut line = String::new();
        BufReader::new(&self.door).read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap_or_else(|_| panic!("Python failed at {}", code.as_ref()))
    }

    #[track_caller]
    fn wait_until(&self, condition: impl AsRef<str>) {
        wait_for(condition.as_ref(), || (self.ask(&condition) == true).then_some(()));
    }

    /// Makes `w` a viewer, and returns why it was refused. `options` are further arguments, each after a comma.
    fn watch(&self, layers: &str, port: &str, token: &str, options: &str) -> Value {
        self.ask(format!(
            "w = Watcher('{layers}', {port}, '{token}'{options}); w.connect()"
        ))
    }
}

/// A host that serves AutoControl's viewers, and its port for them.
fn serve(
    owner: User,
    arrange: impl FnOnce(&mut std::process::Command) -> &mut std::process::Command,
) -> (Host, String) {
    let host = Host::with(owner, |command| {
        arrange(command.args(["--listen", "127.0.0.1:0", "--autocontrol", "127.0.0.1:0"]))
    });
    let port = host.said("AutoControl:", 0).rsplit(':').next().unwrap().to_owned();
    (host, port)
}

/// Whether JPEG could have made `seen` of `colour`.
fn is_near(seen: u32, colour: u32) -> bool {
    seen.to_be_bytes()
        .into_iter()
        .zip(colour.to_be_bytes())
        .all(|(a, b)| a.abs_diff(b) < 10)
}

/// The paths of all the files under `folder`, from there, sorted.
fn files_in(folder: &Path) -> Vec<String> {
    let mut found = Vec::new();
    let mut left: Vec<PathBuf> = vec![folder.into()];
    while let Some(path) = left.pop() {
        match path.read_dir() {
            Ok(entries) => left.extend(entries.flatten().map(|entry| entry.path())),
            Err(_) if path.is_file() => found.push(path.strip_prefix(folder).unwrap().display().to_string()),
            Err(_) => {}
        }
    }

    found.sort();
    found
}
