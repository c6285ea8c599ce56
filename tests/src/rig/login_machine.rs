//! A machine that boots to a real login screen: a container with systemd, logind, LightDM and Xorg.
//!
//! It has the users `ada` and `bob`, and Farhand in `/usr/local/bin`. Several users need real root, or `sudo`.

use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use tempfile::TempDir;

use super::{BINARIES, Display, Finished, Process, TOKEN, User, eventually, search_path, wait_for};

const BOOT: &str = include_str!("login_machine.sh");
const PROGRAMS: [&str; 2] = ["farhand-host", "farhand-pack-files"];

pub struct LoginMachine {
    /// The process that has the machine's network, and boots it.
    holder: String,
    group: String,
    _launcher: Process,
    _folder: TempDir,
}

impl LoginMachine {
    /// Where the system service listens.
    pub const ADDRESS: &str = "127.0.0.1:9950";
    /// The colours of the login screen, of the lock screen, and of each user's desktop.
    pub const GREETER: u32 = 0x102030;
    pub const LOCKED: u32 = 0x402040;
    pub const ADA: u32 = 0x204060;
    pub const BOB: u32 = 0x604020;

    /// Boots the machine, and waits for its login screen.
    pub fn boot() -> Self {
        let layer = BINARIES.with_file_name("login-layer.tar");
        assert!(
            layer.is_file(),
            "{} is missing; run `cargo xtask test`",
            layer.display()
        );

        let folder = TempDir::new().unwrap();
        let name = folder.path().file_name().unwrap().display();
        let find = r#"echo "$(findmnt -nfo TARGET -t cgroup2)$(sed -n 's/^0:://p' /proc/self/cgroup)""#;
        let parent = Process::run(Command::new("sh").args(["-c", find])).succeeded().stdout;
        let group = format!("{}/farhand-test{name}", parent.trim());

        let mut boot = as_root();
        boot.args([
            "unshare",
            "--mount",
            "--net",
            "sh",
            "-ec",
            &format!("echo $$\n{BOOT}"),
            "boot",
        ])
        .args([folder.path(), group.as_ref(), &layer])
        .args(PROGRAMS.map(|program| BINARIES.join(program)));
        let launcher = Process::start(&mut boot);

        let machine = Self {
            holder: wait_for("the boot script", || {
                Some(launcher.stdout().split_once('\n')?.0.to_owned())
            }),
            group,
            _launcher: launcher,
            _folder: folder,
        };
        machine.wait_for_user("lightdm");
        machine
    }

    /// The ID of the container's first process, while it is up.
    fn init(&self) -> Option<String> {
        let child = |parent: &str| {
            let children = std::fs::read_to_string(format!("/proc/{parent}/task/{parent}/children")).ok()?;
            Some(children.split(' ').next()?.to_owned())
        };
        let init = child(&child(&self.holder)?)?;
        (std::fs::read_to_string(format!("/proc/{init}/comm")).ok()? == "systemd\n").then_some(init)
    }

    /// A command that runs `script` in the machine, as root.
    pub fn command(&self, script: &str) -> Command {
        let init = wait_for("systemd", || self.init());
        let mut command = as_root();
        command
            .args(["nsenter", "--all", "--target", &init, "env", "-i", "LC_ALL=C.UTF-8"])
            .args([
                "PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
                "HOME=/root",
                "sh",
                "-ec",
                script,
            ]);
        command
    }

    pub fn try_sh(&self, script: &str) -> Finished {
        Process::run(&mut self.command(script))
    }

    /// Runs `script`, which must succeed, and returns its output without the last line's end.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.try_sh(script).succeeded().stdout.trim_end().to_owned()
    }

    /// Like [`Self::sh`], as root on the X display of the session that is on the screen.
    #[track_caller]
    pub fn on_screen(&self, script: &str) -> String {
        let display = self.active("Display");
        self.sh(&format!(
            "export DISPLAY={display} XAUTHORITY=/run/lightdm/root/{display}; {script}"
        ))
    }

    /// Installs the system service with these flags for `serve`.
    pub fn install(&self, flags: &str) {
        self.sh(&format!(
            "FARHAND_TOKEN='{TOKEN}' farhand-host service install --system -- {flags}"
        ));
    }

    /// A property of the session that is on the screen. It is empty if there is none.
    pub fn active(&self, property: &str) -> String {
        let session = "$(loginctl show-seat seat0 --value -p ActiveSession)";
        let shown = self.try_sh(&format!("loginctl show-session {session} --value -p {property}"));
        shown.stdout.trim().to_owned()
    }

    #[track_caller]
    pub fn wait_for_user(&self, name: &str) {
        eventually(|| self.active("Name"), name);
    }

    /// A user of another computer, which shares only the network with this machine.
    pub fn remote_user(&self) -> User {
        User::with_prefix(self.remote_prefix())
    }

    /// The words that run a program on that other computer.
    pub fn remote_prefix(&self) -> Vec<String> {
        let mut prefix = root_prefix();
        prefix.extend(["nsenter", "--net", "--target", &self.holder].map(str::to_owned));
        prefix
    }

    /// A display for that user. Its number is high, because in that network a low one leads to the machine's own server.
    pub fn remote_display(&self) -> Display {
        static COUNT: AtomicU32 = AtomicU32::new(0);

        let number = 30_000 + 16 * (std::process::id() % 1000) + COUNT.fetch_add(1, Ordering::Relaxed);
        Display::with(&[&format!(":{number}"), "-screen", "0", "800x600x24"])
    }
}

impl Drop for LoginMachine {
    fn drop(&mut self) {
        if std::thread::panicking() && self.init().is_some() {
            eprintln!(
                "{}",
                self.try_sh("journalctl --no-hostname -n 80 | cut -c 1-240").stdout
            );
        }

        // The container ends with the process that has started it, which is in the same control group as the holder.
        let stop = r#"kill -9 "$0" $(cat "$1/cgroup.procs")"#;
        let _ = as_root().args(["sh", "-c", stop, &self.holder, &self.group]).output();

        let mut remove = as_root();
        remove.args(["find", &self.group, "-depth", "-type", "d", "-exec", "rmdir", "{}", "+"]);
        wait_for("an empty group", || {
            remove.output().ok().filter(|_| !Path::new(&self.group).exists())
        });
    }
}

fn root_prefix() -> Vec<String> {
    let words: &[&str] = if rustix::process::geteuid().is_root() {
        &["env"]
    } else {
        &["sudo", "--non-interactive", "--preserve-env"]
    };
    words.iter().map(|&word| word.to_owned()).collect()
}

fn as_root() -> Command {
    let prefix = root_prefix();
    let mut command = Command::new(&prefix[0]);
    command.args(&prefix[1..]).env_clear().env("PATH", search_path());
    command
}
