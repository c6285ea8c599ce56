//! The most common fixture: a host, and a viewer's window that is connected to it.

use std::process::Command;

use super::{Display, Host, Process, User, eventually};

/// A host on one display, and a full-screen viewer on another. The fields are dropped in this order.
pub struct Pair {
    pub viewer: Process,
    pub host: Host,
    pub user: User,
    pub viewer_display: Display,
    pub host_display: Display,
}

impl Pair {
    /// Both displays are 801x603. The odd size exposes rounding errors.
    pub fn start(transport: &str) -> Self {
        Self::with_flags(transport, &[], &[])
    }

    /// Like [`Self::start`], with more flags for either program.
    pub fn with_flags(transport: &str, host_flags: &[&str], viewer_flags: &[&str]) -> Self {
        Self::with_size((801, 603), transport, host_flags, viewer_flags)
    }

    /// Both displays have this size.
    pub fn with_size((width, height): (u16, u16), transport: &str, host_flags: &[&str], viewer_flags: &[&str]) -> Self {
        let viewer_display = Display::start(width, height);
        let host_display = Display::start(width, height);
        Self::on_displays(viewer_display, host_display, transport, host_flags, viewer_flags)
    }

    pub fn on_displays(
        viewer_display: Display,
        host_display: Display,
        transport: &str,
        host_flags: &[&str],
        viewer_flags: &[&str],
    ) -> Self {
        Self::configured(
            viewer_display,
            host_display,
            transport,
            |host| host.args(host_flags),
            |viewer| viewer.args(viewer_flags),
        )
    }

    /// The closures may change each program's command before it is started.
    pub fn configured(
        viewer_display: Display,
        host_display: Display,
        transport: &str,
        configure_host: impl FnOnce(&mut Command) -> &mut Command,
        configure_viewer: impl FnOnce(&mut Command) -> &mut Command,
    ) -> Self {
        let host = Host::with(User::new(), |command| {
            configure_host(
                command
                    .args(["--listen", "127.0.0.1:0"])
                    .env("DISPLAY", &host_display.name),
            )
        });

        let user = User::new();
        let mut command = user.command("viewer", &[&host.target(transport), "--fullscreen"]);
        let viewer = Process::start(configure_viewer(command.env("DISPLAY", &viewer_display.name)));

        let pair = Self {
            viewer,
            host,
            user,
            viewer_display,
            host_display,
        };
        pair.viewer_display.wait_for_focus();
        pair
    }

    #[track_caller]
    pub fn wait_for_same_picture(&self) {
        wait_for_same_picture(&self.viewer_display, &self.host_display);
    }

    /// Paints the corner of the host's screen in a new colour, and waits until the viewer shows it.
    ///
    /// A test uses this as a sentinel: the session has run since whatever the test did before. It needs no input.
    #[track_caller]
    pub fn wait_for_repaint(&self, colour: u32) {
        self.host_display.paint((0, 0, 5, 5), |_, _| colour);
        eventually(|| self.viewer_display.capture().at(1, 1), colour);
    }
}

/// Waits until the viewer shows exactly the host's pixels.
///
/// It first moves the viewer's pointer, because the viewer draws the host's cursor into the picture while somebody else
/// controls it.
#[track_caller]
pub fn wait_for_same_picture(viewer_display: &Display, host_display: &Display) {
    viewer_display.xdotool(&["mousemove", "3", "3", "mousemove", "2", "2"]);

    let differences = || viewer_display.capture().differences(&host_display.capture());
    eventually(|| (differences(), host_display.pointer()), (0, (2, 2)));
}
