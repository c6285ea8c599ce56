//! A headless GNOME session: Mutter, PipeWire and the desktop portal.

use std::time::Instant;

use futures_executor::block_on;

use super::{Bus, Process, Wayland, eventually, wait_for, wait_until};

/// How the user answers the portal's dialog.
#[derive(Clone, Copy)]
pub enum DialogAnswer {
    Refuse,
    Share,
    /// Picks a monitor, in the dialog for a program that does not ask for input.
    ShareFirstMonitor,
    ShareWithInput,
}

const REMOTE_DESKTOP: &str = "org.gnome.Mutter.RemoteDesktop";

/// A keyboard and a mouse that Mutter provides, which act as the local user's.
pub struct VirtualInput {
    bus: zbus::Connection,
    path: zbus::wire::OwnedObjectPath,
}

impl VirtualInput {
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

    /// Presses the keys with these evdev codes in order, and releases them in reverse.
    pub fn press(&self, keys: &[u32]) {
        for &key in keys {
            self.call("NotifyKeyboardKeycode", &(key, true));
        }
        for &key in keys.iter().rev() {
            self.call("NotifyKeyboardKeycode", &(key, false));
        }
    }

    pub fn move_by(&self, right: f64, down: f64) {
        self.call("NotifyPointerMotionRelative", &(right, down));
    }
}

pub struct Gnome {
    pub session: Wayland,
    /// The portal's GNOME back end. Its standard error logs its Wayland messages, which show the state of its dialogs.
    backend: Option<Process>,
    answered_dialogs: usize,
    bus: Bus,
}

impl Gnome {
    pub fn without_portal(size: &str) -> Self {
        let mut session = Wayland::new();
        let bus = Bus::start();
        session.set("DBUS_SESSION_BUS_ADDRESS", &bus.address);

        session.set("XDG_CURRENT_DESKTOP", "GNOME");
        session.set("XDG_SESSION_TYPE", "wayland");
        session.set("GSETTINGS_BACKEND", "keyfile");

        configure_settings(&session);

        session.start(&mut session.command("pipewire"));
        wait_until("PipeWire", || session.folder.path().join("pipewire-0").exists());

        session.start(&mut session.command("wireplumber"));

        let mutter =
            session.start(
                session
                    .command("mutter")
                    .args(["--headless", "--wayland", "--virtual-monitor", size]),
            );

        mutter.wait_for_output("Using Wayland display name");

        let log = mutter.stderr();
        let (_, rest) = log.split_once("public X11 display ").unwrap();
        let display = rest.split(',').next().unwrap();

        let entries = session.folder.path().read_dir().unwrap();
        let mut paths = entries.map(|entry| entry.unwrap().path().display().to_string());
        let authority = paths.find(|path| path.contains("Xwaylandauth")).unwrap();

        session.set("WAYLAND_DISPLAY", "wayland-0");
        session.set("DISPLAY", display);
        session.set("XAUTHORITY", &authority);

        let gnome = Self {
            session,
            backend: None,
            answered_dialogs: 0,
            bus,
        };

        gnome.wait_for_bus_name("org.gnome.Mutter.ScreenCast");
        gnome.wait_for_bus_name(REMOTE_DESKTOP);
        gnome
    }

    pub fn start() -> Self {
        Self::of_size("800x600")
    }

    /// A session whose monitor has 1600x1200 pixels, at a scale of two.
    pub fn scaled() -> Self {
        const NAME: &str = "org.gnome.Mutter.DisplayConfig";

        let gnome = Self::of_size("1600x1200");
        let call = ["call", "-e", "-d", NAME, "-o", "/org/gnome/Mutter/DisplayConfig", "-m"];
        let call_method = |method: &str, arguments: &[&str]| {
            gnome.session.run(
                "gdbus",
                &[&call[..], &[&format!("{NAME}.{method}")], arguments].concat(),
            )
        };

        let state = call_method("GetCurrentState", &[]);
        let monitor = "[(0, 0, 2.0, 0, true, [('Meta-0', '1600x1200@60.000', {})])]";
        call_method(
            "ApplyMonitorsConfig",
            &[state.split([' ', ',']).nth(1).unwrap(), "1", monitor, "{}"],
        );
        gnome
    }

    fn of_size(size: &str) -> Self {
        let mut gnome = Self::without_portal(size);
        let mut backend = gnome.session.command("/usr/libexec/xdg-desktop-portal-gnome");
        gnome.backend = Some(Process::start(backend.envs([
            ("WAYLAND_DEBUG", "1"),
            ("GSK_RENDERER", "cairo"),
            ("GTK_A11Y", "none"),
        ])));

        gnome
            .session
            .start(&mut gnome.session.command("/usr/libexec/xdg-permission-store"));

        gnome.wait_for_bus_name("org.freedesktop.impl.portal.PermissionStore");

        // The portal checks only once which interfaces its GNOME back end offers, so they must be there before it
        // starts.
        let mut introspect = gnome.session.command("gdbus");
        introspect.args([
            "introspect",
            "-e",
            "-d",
            "org.freedesktop.impl.portal.desktop.gnome",
            "-o",
            "/org/freedesktop/portal/desktop",
        ]);

        let mut offers = || String::from_utf8(introspect.output().unwrap().stdout).unwrap();
        eventually(
            || ["portal.ScreenCast", "portal.RemoteDesktop"].map(|interface| offers().contains(interface)),
            [true; 2],
        );

        gnome
            .session
            .start(&mut gnome.session.command("/usr/libexec/xdg-desktop-portal"));

        gnome.wait_for_bus_name("org.freedesktop.portal.Desktop");
        gnome
    }

    fn wait_for_bus_name(&self, name: &str) {
        self.session.run("gdbus", &["wait", "--session", name]);
    }

    /// How many dialogs the portal has opened so far.
    pub fn dialog_count(&self) -> usize {
        self.backend
            .as_ref()
            .unwrap()
            .stderr()
            .matches(".get_toplevel(")
            .count()
    }

    /// Creates a virtual keyboard and mouse.
    pub fn virtual_input(&self) -> VirtualInput {
        const SHIFT: u32 = 42;

        let bus = block_on(zbus::connection::Builder::address(&*self.bus.address).build()).unwrap();
        let root = "/org/gnome/Mutter/RemoteDesktop";
        let created = block_on(bus.call_method(Some(REMOTE_DESKTOP), root, Some(REMOTE_DESKTOP), "CreateSession", &()));
        let input = VirtualInput {
            path: created.unwrap().body().deserialize().unwrap(),
            bus,
        };
        input.call("Start", &());
        input.press(&[SHIFT]);
        input
    }

    /// Closes the portal's session, as the desktop's "stop sharing" button does.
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

    /// Waits for the portal's next dialog, and answers it by keyboard.
    pub fn answer(&mut self, answer: DialogAnswer) {
        const ESCAPE: &[u32] = &[1];
        const TAB: &[u32] = &[15];
        const SPACE: &[u32] = &[57];
        const ALT_S: &[u32] = &[56, 31];
        let input = self.virtual_input();
        let logged = |words: [&str; 2]| {
            let log = self.backend.as_ref().unwrap().stderr();
            let latest = log.split(".get_toplevel(").nth(self.answered_dialogs + 1)?;
            latest
                .lines()
                .any(|line| words.iter().all(|word| line.contains(word)))
                .then_some(())
        };

        wait_for("a dialog with the keyboard", || logged(["wl_keyboard", ".enter("]));
        if matches!(answer, DialogAnswer::ShareWithInput | DialogAnswer::ShareFirstMonitor) {
            input.press(TAB);
            input.press(SPACE);
        }

        // The Share button does nothing until the dialog has processed the choice. No event shows that, so the key is
        // repeated.
        let mut pressed: Option<Instant> = None;
        wait_for("the dialog to close", || {
            let closed = logged(["xdg_toplevel", ".destroy("]);
            if closed.is_none() && pressed.is_none_or(|at| at.elapsed().as_secs() >= 3) {
                input.press(if matches!(answer, DialogAnswer::Refuse) {
                    ESCAPE
                } else {
                    ALT_S
                });
                pressed = Some(Instant::now());
            }
            closed
        });

        self.answered_dialogs += 1;
    }
}

fn configure_settings(session: &Wayland) {
    let set = |schema, key, value| session.run("gsettings", &["set", schema, key, value]);

    // Later releases of Mutter use logical coordinates by default.
    set(
        "org.gnome.mutter",
        "experimental-features",
        "['scale-monitor-framebuffer']",
    );

    // A dialog's switch takes effect only once its animation has ended.
    set("org.gnome.desktop.interface", "enable-animations", "false");
}
