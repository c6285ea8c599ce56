//! A real X server. Tests draw on it, send input to it, and read its pixels and its input state.

use std::process::Command;

use tempfile::NamedTempFile;
use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::xfixes::ConnectionExt as _;
use x11rb::protocol::xproto::*;
use x11rb::rust_connection::RustConnection;

use super::{Image, Process, eventually, wait_for};

pub struct Display {
    pub name: String,
    pub(super) x: RustConnection,
    root: Window,
    _server: Option<Process>,
}

/// A real xterm that fills the display, and writes each line that is typed into it to a file.
pub struct Terminal {
    _xterm: Process,
    file: NamedTempFile,
}

impl Terminal {
    pub fn typed(&self) -> String {
        std::fs::read_to_string(&self.file)
            .unwrap()
            .trim_start_matches("ready\n")
            .to_owned()
    }
}

impl Display {
    pub fn start(width: u16, height: u16) -> Self {
        Self::with(&["-screen", "0", &format!("{width}x{height}x24")])
    }

    /// Starts Xvfb with these flags.
    pub fn with(flags: &[&str]) -> Self {
        let server = Process::start(
            Command::new("Xvfb")
                .args(["-displayfd", "1", "-nolisten", "tcp", "-noreset"])
                .args(flags),
        );
        let number = wait_for("Xvfb", || server.stdout().strip_suffix('\n').map(str::to_owned));
        Self {
            _server: Some(server),
            ..Self::open(&format!(":{number}"))
        }
    }

    /// Connects to an X server that something else has started.
    pub fn open(name: &str) -> Self {
        let (x, screen) = x11rb::connect(Some(name)).unwrap();
        Self {
            name: name.to_owned(),
            root: x.setup().roots[screen].root,
            x,
            _server: None,
        }
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.env("DISPLAY", &self.name).env("LC_ALL", "C.UTF-8");
        command
    }

    pub fn run(&self, program: &str, arguments: &[&str]) -> String {
        Process::run(self.command(program).args(arguments)).succeeded().stdout
    }

    pub fn xdotool(&self, arguments: &[&str]) -> String {
        self.run("xdotool", arguments)
    }

    /// Runs xdotool with the space-separated words of `line`.
    pub fn xdotool_line(&self, line: &str) {
        let words: Vec<&str> = line.split(' ').collect();
        self.xdotool(&words);
    }

    pub fn click_at(&self, (x, y): (usize, usize)) {
        self.xdotool(&["mousemove", &x.to_string(), &y.to_string(), "click", "1"]);
    }

    pub fn type_line(&self, text: &str) {
        self.xdotool(&["type", text]);
        self.xdotool(&["key", "Return"]);
    }

    /// Presses the shortcut for the viewer's menu.
    pub fn open_menu(&self) {
        self.xdotool_line("key ctrl+alt+m");
    }

    /// Presses the shortcut that ends the viewer's session.
    pub fn quit_session(&self) {
        self.xdotool_line("key ctrl+alt+q");
    }

    /// The title of the window manager's active window. It is empty if there is none.
    pub fn active_window_title(&self) -> String {
        let mut xdotool = self.command("xdotool");
        let output = xdotool.args(["getactivewindow", "getwindowname"]).output().unwrap();
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    /// Returns the number of the atom with this name.
    pub(super) fn atom(&self, name: &str) -> Atom {
        let cookie = self.x.intern_atom(false, name.as_bytes()).unwrap();
        cookie.reply().unwrap().atom
    }

    /// Changes the screen's resolution. It cannot exceed the size that the server started with.
    pub fn resize(&self, width: u16, height: u16) {
        let script = "xrandr --newmode $0x$1 0 $0 0 0 0 $1 0 0 0; xrandr --addmode screen $0x$1; xrandr --output screen --mode $0x$1";
        self.run("sh", &["-c", script, &width.to_string(), &height.to_string()]);
    }

    pub fn terminal(&self) -> Terminal {
        self.terminal_with(&[])
    }

    pub fn terminal_with(&self, flags: &[&str]) -> Terminal {
        let file = NamedTempFile::new().unwrap();
        let script = [
            "-geometry",
            "200x60+0+0",
            "-e",
            "sh",
            "-c",
            "echo ready > \"$0\"; cat >> \"$0\"",
        ];

        let xterm = Process::start(self.command("xterm").args(flags).args(script).arg(file.path()));
        eventually(|| std::fs::read_to_string(&file).unwrap(), "ready\n");
        eventually(|| self.capture().at(50, 50), 0xffffff);

        Terminal { _xterm: xterm, file }
    }

    /// Starts a real window manager.
    pub fn start_window_manager(&self) -> Process {
        let manager = Process::start(self.command("openbox").args(["--startup", "echo managed"]));
        manager.wait_for_output("managed");
        manager
    }

    /// The window that has the keyboard focus, and its title.
    fn focused(&self) -> Option<(Window, String)> {
        let name = self.atom("_NET_WM_NAME");
        let window = self.x.get_input_focus().unwrap().reply().unwrap().focus;
        let title = self
            .x
            .get_property(false, window, name, AtomEnum::ANY, 0, 99)
            .unwrap()
            .reply()
            .ok()?;

        Some((window, String::from_utf8(title.value).unwrap()))
    }

    /// Waits until a session's window has replaced the home screen, and returns its title.
    #[track_caller]
    pub fn wait_for_session(&self) -> String {
        wait_for("a session", || {
            Some(self.focused()?.1).filter(|title| title.contains("Ctrl+Alt+M"))
        })
    }

    fn wait_for_viewer(&self) -> (Window, String) {
        wait_for("the viewer's window", || {
            self.focused().filter(|(_, title)| title.starts_with("Farhand"))
        })
    }

    /// Waits until a viewer's window has the keyboard focus.
    pub fn wait_for_focus(&self) -> Window {
        self.wait_for_viewer().0
    }

    /// The title of the viewer's window, once that has the keyboard focus.
    pub fn title(&self) -> String {
        self.wait_for_viewer().1
    }

    /// Moves the keyboard focus to a window of the test's own.
    pub fn take_focus(&self) {
        self.x
            .set_input_focus(InputFocus::NONE, self.window(0, 0, 1, 1), x11rb::CURRENT_TIME)
            .unwrap()
            .check()
            .unwrap();
    }

    pub fn size_of(&self, window: Window) -> (u16, u16) {
        let geometry = self.x.get_geometry(window).unwrap().reply().unwrap();
        (geometry.width, geometry.height)
    }

    pub fn capture(&self) -> Image {
        let (width, height) = self.size_of(self.root);
        let image = self
            .x
            .get_image(ImageFormat::Z_PIXMAP, self.root, 0, 0, width, height, 0xff_ffff)
            .unwrap()
            .reply()
            .unwrap();

        Image {
            width: width.into(),
            pixels: image
                .data
                .as_chunks()
                .0
                .iter()
                .map(|&bytes| u32::from_le_bytes(bytes))
                .collect(),
        }
    }

    /// Creates a window that receives button presses, for [`Self::collect_clicks`].
    pub fn window(&self, x: i16, y: i16, width: u16, height: u16) -> Window {
        let window = self.x.generate_id().unwrap();
        let options = CreateWindowAux::new()
            .override_redirect(1)
            .event_mask(EventMask::BUTTON_PRESS);
        self.x
            .create_window(
                0,
                window,
                self.root,
                x,
                y,
                width,
                height,
                0,
                WindowClass::INPUT_OUTPUT,
                0,
                &options,
            )
            .unwrap();

        self.x.map_window(window).unwrap().check().unwrap();
        window
    }

    /// Appends the new button presses in the test's windows to `clicks`, and returns all of them. Each is a button, x
    /// and y.
    pub fn collect_clicks(&self, clicks: &mut Vec<(u8, i16, i16)>) -> Vec<(u8, i16, i16)> {
        while let Some(event) = self.x.poll_for_event().unwrap() {
            if let Event::ButtonPress(press) = event {
                clicks.push((press.detail, press.root_x, press.root_y));
            }
        }
        clicks.clone()
    }

    /// Fills an area, over any window that is there. `colour` is given coordinates within the area.
    pub fn paint(&self, (x, y, width, height): (i16, i16, u16, u16), colour: impl Fn(u32, u32) -> u32) {
        let rows = (0..height.into()).flat_map(|y| (0..width.into()).map(move |x| (x, y)));
        let bytes: Vec<u8> = rows.flat_map(|(x, y)| colour(x, y).to_le_bytes()).collect();
        let context = self.x.generate_id().unwrap();
        self.x
            .create_gc(
                context,
                self.root,
                &CreateGCAux::new().subwindow_mode(SubwindowMode::INCLUDE_INFERIORS),
            )
            .unwrap();

        self.x
            .put_image(
                ImageFormat::Z_PIXMAP,
                self.root,
                context,
                width,
                height,
                x,
                y,
                0,
                24,
                &bytes,
            )
            .unwrap()
            .check()
            .unwrap();
    }

    /// Fills an area with noisy gradients, which the codec treats as a photograph. Each seed gives another picture.
    pub fn paint_photo(&self, area: (i16, i16, u16, u16), seed: u32) {
        self.paint(area, |x, y| {
            let grain = fastrand::Rng::with_seed((x + 9973 * y + seed).into()).u32(..4);
            let slope = |a: u32, b: u32| ((a * x + b * y + 5 * seed) / 4 % 400).abs_diff(200) + grain;
            slope(3, 1) << 16 | slope(2, 2) << 8 | slope(1, 3)
        });
    }

    /// Fills an area with seeded random pixels, which do not compress.
    pub fn paint_noise(&self, area: (i16, i16, u16, u16)) {
        self.paint(area, |x, y| {
            fastrand::Rng::with_seed((x + 999 * y).into()).u32(..1 << 24)
        });
    }

    pub fn pointer(&self) -> (i16, i16) {
        let pointer = self.x.query_pointer(self.root).unwrap().reply().unwrap();
        (pointer.root_x, pointer.root_y)
    }

    /// How many keys and buttons are down.
    pub fn pressed_count(&self) -> u32 {
        let keys = self.x.query_keymap().unwrap().reply().unwrap().keys;
        let buttons = u16::from(self.x.query_pointer(self.root).unwrap().reply().unwrap().mask) >> 8 & 0x1f;

        let keys_down: u32 = keys.iter().map(|byte| byte.count_ones()).sum();
        keys_down + buttons.count_ones()
    }

    pub fn keymap(&self) -> Vec<u32> {
        self.x.get_keyboard_mapping(8, 248).unwrap().reply().unwrap().keysyms
    }

    pub fn use_hand_cursor(&self) {
        const HAND: u16 = 60;

        let font = self.x.generate_id().unwrap();
        let cursor = self.x.generate_id().unwrap();
        self.x.open_font(font, b"cursor").unwrap();
        self.x
            .create_glyph_cursor(cursor, font, font, HAND, HAND + 1, 0, 0, 0, !0, !0, !0)
            .unwrap();

        self.x
            .change_window_attributes(self.root, &ChangeWindowAttributesAux::new().cursor(cursor))
            .unwrap()
            .check()
            .unwrap();
    }

    /// The cursor's hot spot and pixels.
    pub fn cursor(&self) -> Option<(u16, u16, Vec<u32>)> {
        self.x.xfixes_query_version(2, 0).unwrap().reply().unwrap();
        let cursor = self.x.xfixes_get_cursor_image().unwrap().reply().ok()?;
        Some((cursor.xhot, cursor.yhot, cursor.cursor_image))
    }
}
