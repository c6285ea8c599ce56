//! Displays, hosts and viewers for a test to arrange. Each ends what it started when it is dropped.

mod bus;
mod display;
mod guest;
mod http;
mod network;
mod ocr;
mod peer;
mod process;
mod proxy;
mod pulse;
mod signaling;
mod user;
mod wayland;
mod wine;

use std::process::Command;
use std::time::{Duration, Instant};

pub use bus::Bus;
pub use display::{Display, Image, Terminal};
pub use guest::Guest;
pub use http::{
    Message, Office, WebServer, assert_each_has, http, is_running, python, repository, script, send_request,
};
pub use network::{Home, Machine, Nat, path};
pub use peer::{block_on, impostor, lend, log_in, relay};
pub use process::{Finished, Process};
pub use proxy::Proxy;
pub use pulse::{Pulse, pitches};
pub use signaling::{Signal, TURN_SECRET, coturn};
pub use user::{BINARIES, Host, TOKEN, User};
pub use wayland::{Answer, Gnome, Wayland};
pub use wine::Wine;

pub const TRANSPORTS: [&str; 4] = ["tls", "ws", "wss", "webrtc"];

/// Far more than anything needs, even on a busy machine: no test measures speed.
const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `probe` gives something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Waits until `probe` gives `expected`.
#[track_caller]
pub fn eventually<T: PartialEq<E> + std::fmt::Debug, E: std::fmt::Debug>(mut probe: impl FnMut() -> T, expected: E) {
    let deadline = Instant::now() + PATIENCE;
    while probe() != expected {
        assert!(
            Instant::now() < deadline,
            "expected {expected:?}, but it stayed {:?}",
            probe()
        );
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Bytes that do not compress.
pub fn noise(length: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// A host, and a viewer's full-screen window onto it from a second display.
pub struct Pair {
    pub viewer: Process,
    pub host: Host,
    pub user: User,
    pub near: Display,
    pub far: Display,
}

impl Pair {
    /// Both displays have the same odd size.
    pub fn start(transport: &str) -> Self {
        Self::with(Display::start(801, 603), Display::start(801, 603), transport, &[], &[])
    }

    pub fn with(near: Display, far: Display, transport: &str, host_flags: &[&str], viewer_flags: &[&str]) -> Self {
        Self::arranged(
            near,
            far,
            transport,
            |host| host.args(host_flags),
            |viewer| viewer.args(viewer_flags),
        )
    }

    pub fn arranged(
        near: Display,
        far: Display,
        transport: &str,
        host: impl FnOnce(&mut Command) -> &mut Command,
        viewer: impl FnOnce(&mut Command) -> &mut Command,
    ) -> Self {
        let host = Host::with(User::new(), |command| {
            host(command.args(["--listen", "127.0.0.1:0"]).env("DISPLAY", &far.name))
        });
        let user = User::new();
        let viewer = Process::start(viewer(
            user.command("viewer", &[&host.target(transport), "--fullscreen"])
                .env("DISPLAY", &near.name),
        ));
        let pair = Self {
            viewer,
            host,
            user,
            near,
            far,
        };

        pair.near.wait_for_focus();
        pair
    }

    #[track_caller]
    pub fn converge(&self) {
        converge(&self.near, &self.far);
    }
}

/// Waits until the viewer shows exactly the host's pixels. The pointer is taken in hand first, as otherwise the host's
/// cursor would be drawn into the picture.
#[track_caller]
pub fn converge(near: &Display, far: &Display) {
    near.xdotool(&["mousemove", "3", "3", "mousemove", "2", "2"]);
    eventually(
        || (near.capture().differences(&far.capture()), far.pointer()),
        (0, (2, 2)),
    );
}
