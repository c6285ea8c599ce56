//! Real compositors with no screen: sway, and GNOME's with its portal.

use std::ffi::OsString;
use std::process::Command;
use std::time::Instant;

use futures_executor::block_on;
use tempfile::TempDir;

use super::{Bus, Image, Process, eventually, wait_for};

pub struct Wayland {
    /// The last to be started is the first to be ended.
    programs: Vec<Process>,
    variables: Vec<(&'static str, OsString)>,
    folder: TempDir,
}

impl Wayland {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let mut variables: Vec<_> = ["HOME", "XDG_RUNTIME_DIR"]
            .map(|name| (name, folder.path().into()))
            .into();
        variables.extend([
            ("PATH", std::env::var_os("PATH").unwrap()),
            ("LC_ALL", "C.UTF-8".into()),
        ]);

        Self {
            programs: Vec::new(),
            variables,
            folder,
        }
    }

    /// Each of `outputs` is what sway's `output` command takes after a name.
    pub fn sway(outputs: &[&str]) -> Self {
        let mut sway = Self::new();
        let lines = (1..)
            .zip(outputs)
            .map(|(number, output)| format!("output HEADLESS-{number} {output}\n"));
        let config = sway.folder.path().join("sway.conf");
        std::fs::write(
            &config,
            lines.collect::<String>() + "xwayland disable\nswaybg_command -\nexec echo running\n",
        )
        .unwrap();

        // It refuses to run as root.
        let mut command = sway.command("unshare");
        command
            .args(["--map-user=1000", "--map-group=1000", "sway", "--config"])
            .arg(config);

        command
            .env("WLR_BACKENDS", "headless")
            .env("WLR_RENDERER", "pixman")
            .env("WLR_HEADLESS_OUTPUTS", outputs.len().to_string());

        sway.variables
            .push(("SWAYSOCK", sway.folder.path().join("sway").into()));
        sway.start(sway.serve(&mut command)).wait_for_output("running");
        sway.set("WAYLAND_DISPLAY", "wayland-1");
        sway
    }

    fn set(&mut self, name: &'static str, value: &str) {
        self.variables.push((name, value.into()));
    }

    fn start(&mut self, command: &mut Command) -> &Process {
        self.programs.insert(0, Process::start(command));
        &self.programs[0]
    }

    /// Makes `command` a part of this session.
    pub fn serve<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        command.envs(self.variables.iter().cloned())
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        self.serve(command.env_clear());
        command
    }

    pub fn run(&self, program: &str, arguments: &[&str]) -> String {
        Process::start(self.command(program).args(arguments))
            .finish()
            .succeeded()
            .stdout
    }

    /// As sway's own screenshot tool sees it.
    pub fn capture(&self) -> Image {
        let bytes = self.command("grim").args(["-t", "ppm", "-"]).output().unwrap().stdout;
        let [_, size, _, rgb] = bytes.splitn(4, |&byte| byte == b'\n').collect::<Vec<_>>()[..] else {
            panic!("grim failed")
        };

        let width = str::from_utf8(size)
            .unwrap()
            .split(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap();

        Image {
            width,
            pixels: rgb
                .chunks(3)
                .map(|rgb| u32::from_be_bytes([0, rgb[0], rgb[1], rgb[2]]))
                .collect(),
        }
    }
}

impl Drop for Wayland {
    fn drop(&mut self) {
        self.programs.clear();
    }
}

/// What a user does with the portal's dialog.
#[derive(Clone, Copy)]
pub enum Answer {
    Refuse,
    Share,
    /// In the dialog of a program that wants no input.
    ShareFirstMonitor,
    ShareWithInput,
}

const REMOTE_DESKTOP: &str = "org.gnome.Mutter.RemoteDesktop";

pub struct Seat {
    bus: zbus::Connection,
    path: zbus::wire::OwnedObjectPath,
}

impl Seat {
    fn call(&self, method: &str, body: &(impl serde::Serialize + zbus::DynamicType)) {
        let interface = format!("{REMOTE_DESKTOP}.Session");
        block_on(self.bus.call_method(
            Some(REMOTE_DESKTOP),
            self.path.as_str(),
            Some(&*interface),
            method,
            body,
        ))
        .unwrap();
    }

    /// Presses the keys with these codes together.
    pub fn press(&self, keys: &[u32]) {
        for stroke in keys
            .iter()
            .map(|&key| (key, true))
            .chain(keys.iter().rev().map(|&key| (key, false)))
        {
            self.call("NotifyKeyboardKeycode", &stroke);
        }
    }

    pub fn move_by(&self, right: f64, down: f64) {
        self.call("NotifyPointerMotionRelative", &(right, down));
    }
}

pub struct Gnome {
    pub session: Wayland,
    /// What the dialogs' program has told the compositor, and heard from it.
    dialogs: Option<Process>,
    answers: usize,
    bus: Bus,
}

impl Gnome {
    pub fn without_portal(size: &str) -> Self {
        let mut session = Wayland::new();
        let bus = Bus::start();
        session.set("DBUS_SESSION_BUS_ADDRESS", &bus.address);

        let settings = [
            ("XDG_CURRENT_DESKTOP", "GNOME"),
            ("XDG_SESSION_TYPE", "wayland"),
            ("GSETTINGS_BACKEND", "keyfile"),
        ];
        settings.into_iter().for_each(|(name, value)| session.set(name, value));

        // Later releases count in points by themselves.
        session.run(
            "gsettings",
            &[
                "set",
                "org.gnome.mutter",
                "experimental-features",
                "['scale-monitor-framebuffer']",
            ],
        );

        // A switch in a dialog counts as moved only when it has slid to its end.
        session.run(
            "gsettings",
            &["set", "org.gnome.desktop.interface", "enable-animations", "false"],
        );

        session.start(&mut session.command("pipewire"));
        wait_for("PipeWire", || {
            session.folder.path().join("pipewire-0").exists().then_some(())
        });

        session.start(&mut session.command("wireplumber"));

        let mutter =
            session.start(
                session
                    .command("mutter")
                    .args(["--headless", "--wayland", "--virtual-monitor", size]),
            );

        mutter.wait_for_output("Using Wayland display name");

        let display = mutter
            .stderr()
            .split("public X11 display ")
            .nth(1)
            .unwrap()
            .split(',')
            .next()
            .unwrap()
            .to_owned();

        let mut files = session
            .folder
            .path()
            .read_dir()
            .unwrap()
            .map(|it| it.unwrap().path().display().to_string());

        let authority = files.find(|path| path.contains("Xwaylandauth")).unwrap();
        let names = [
            ("WAYLAND_DISPLAY", "wayland-0"),
            ("DISPLAY", &display),
            ("XAUTHORITY", &authority),
        ];
        names.into_iter().for_each(|(name, value)| session.set(name, value));

        let gnome = Self {
            session,
            dialogs: None,
            answers: 0,
            bus,
        };

        ["org.gnome.Mutter.ScreenCast", "org.gnome.Mutter.RemoteDesktop"]
            .into_iter()
            .for_each(|name| gnome.wait_for(name));
        gnome
    }

    pub fn start() -> Self {
        Self::of_size("800x600")
    }

    /// Of 1600x1200, with two pixels to the point.
    pub fn scaled() -> Self {
        const NAME: &str = "org.gnome.Mutter.DisplayConfig";

        let gnome = Self::of_size("1600x1200");
        let call = ["call", "-e", "-d", NAME, "-o", "/org/gnome/Mutter/DisplayConfig", "-m"];
        let ask = |method: &str, arguments: &[&str]| {
            gnome.session.run(
                "gdbus",
                &[&call[..], &[&format!("{NAME}.{method}")], arguments].concat(),
            )
        };

        let state = ask("GetCurrentState", &[]);
        let monitor = "[(0, 0, 2.0, 0, true, [('Meta-0', '1600x1200@60.000', {})])]";
        ask(
            "ApplyMonitorsConfig",
            &[state.split([' ', ',']).nth(1).unwrap(), "1", monitor, "{}"],
        );
        gnome
    }

    fn of_size(size: &str) -> Self {
        let mut gnome = Self::without_portal(size);
        let mut dialogs = gnome.session.command("/usr/libexec/xdg-desktop-portal-gnome");
        gnome.dialogs = Some(Process::start(dialogs.envs([
            ("WAYLAND_DEBUG", "1"),
            ("GSK_RENDERER", "cairo"),
            ("GTK_A11Y", "none"),
        ])));

        gnome
            .session
            .start(&mut gnome.session.command("/usr/libexec/xdg-permission-store"));

        gnome.wait_for("org.freedesktop.impl.portal.PermissionStore");

        // The portal looks only once at what its part for GNOME offers.
        let mut look = gnome.session.command("gdbus");
        look.args([
            "introspect",
            "-e",
            "-d",
            "org.freedesktop.impl.portal.desktop.gnome",
            "-o",
            "/org/freedesktop/portal/desktop",
        ]);

        let mut offers = || String::from_utf8(look.output().unwrap().stdout).unwrap();
        eventually(
            || ["portal.ScreenCast", "portal.RemoteDesktop"].map(|it| offers().contains(it)),
            [true; 2],
        );

        gnome
            .session
            .start(&mut gnome.session.command("/usr/libexec/xdg-desktop-portal"));

        gnome.wait_for("org.freedesktop.portal.Desktop");
        gnome
    }

    fn wait_for(&self, name: &str) {
        self.session.run("gdbus", &["wait", "--session", name]);
    }

    /// How many dialogs there have been.
    pub fn questions(&self) -> usize {
        self.dialogs
            .as_ref()
            .unwrap()
            .stderr()
            .matches(".get_toplevel(")
            .count()
    }

    /// A keyboard and a mouse of the compositor's own.
    pub fn seat(&self) -> Seat {
        const SHIFT: u32 = 42;

        let bus = block_on(zbus::connection::Builder::address(&*self.bus.address).build()).unwrap();
        let root = "/org/gnome/Mutter/RemoteDesktop";
        let created = block_on(bus.call_method(Some(REMOTE_DESKTOP), root, Some(REMOTE_DESKTOP), "CreateSession", &()));
        let seat = Seat {
            path: created.unwrap().body().deserialize().unwrap(),
            bus,
        };
        seat.call("Start", &());
        seat.press(&[SHIFT]);
        seat
    }

    /// Closes the portal's session, on the desktop's side.
    pub fn stop_sharing(&self) {
        let name = "org.freedesktop.impl.portal.desktop.gnome";
        let root = "/org/freedesktop/portal/desktop/session";
        let tree = self
            .session
            .run("gdbus", &["introspect", "-e", "-r", "-d", name, "-o", root]);
        let path = tree
            .split_whitespace()
            .filter(|word| word.starts_with(root))
            .max_by_key(|path| path.len())
            .unwrap();
        self.session.run(
            "gdbus",
            &[
                "call",
                "-e",
                "-d",
                name,
                "-o",
                path,
                "-m",
                "org.freedesktop.impl.portal.Session.Close",
            ],
        );
    }

    /// Waits for the next dialog, and works it with a keyboard of the compositor's own.
    pub fn answer(&mut self, answer: Answer) {
        let [escape, tab, space, alt_s]: [&[u32]; 4] = [&[1], &[15], &[57], &[56, 31]];
        let seat = self.seat();
        let told = |words: [&str; 2]| {
            let log = self.dialogs.as_ref().unwrap().stderr();
            let latest = log.split(".get_toplevel(").nth(self.answers + 1)?;
            latest
                .lines()
                .any(|line| words.iter().all(|word| line.contains(word)))
                .then_some(())
        };

        wait_for("a dialog with the keyboard", || told(["wl_keyboard", ".enter("]));
        if matches!(answer, Answer::ShareWithInput | Answer::ShareFirstMonitor) {
            seat.press(tab);
            seat.press(space);
        }

        // Share does nothing until the dialog has taken in the choice, of which it tells nobody.
        let mut pressed: Option<Instant> = None;
        wait_for("the dialog to close", || {
            let closed = told(["xdg_toplevel", ".destroy("]);
            if closed.is_none() && pressed.is_none_or(|at| at.elapsed().as_secs() >= 3) {
                seat.press(if matches!(answer, Answer::Refuse) {
                    escape
                } else {
                    alt_s
                });
                pressed = Some(Instant::now());
            }
            closed
        });

        self.answers += 1;
    }
}
