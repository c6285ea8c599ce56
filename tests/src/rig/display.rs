//! A real X server, and the means to draw on it, work it and look at it.

use std::path::Path;
use std::process::Command;

use tempfile::NamedTempFile;
use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::xfixes::ConnectionExt as _;
use x11rb::protocol::xproto::*;
use x11rb::rust_connection::RustConnection;

use super::{Process, eventually, wait_for};

pub struct Display {
    pub name: String,
    pub(super) x: RustConnection,
    root: Window,
    _server: Option<Process>,
}

#[derive(PartialEq)]
pub struct Image {
    pub width: usize,
    pub pixels: Vec<u32>,
}

impl Image {
    pub fn from_png(path: &Path) -> Self {
        let mut reader = png::Decoder::new(std::io::Cursor::new(std::fs::read(path).unwrap()))
            .read_info()
            .unwrap();
        let mut rgb = vec![0; reader.output_buffer_size().unwrap()];
        let width = reader.next_frame(&mut rgb).unwrap().width as usize;
        Self {
            width,
            pixels: rgb
                .chunks(3)
                .map(|rgb| u32::from_be_bytes([0, rgb[0], rgb[1], rgb[2]]))
                .collect(),
        }
    }

    pub fn at(&self, x: usize, y: usize) -> u32 {
        self.pixels[y * self.width + x]
    }

    pub fn crop(&self, x: usize, y: usize, width: usize, height: usize) -> Self {
        Self {
            width,
            pixels: self
                .pixels
                .chunks(self.width)
                .skip(y)
                .take(height)
                .flat_map(|row| &row[x..x + width])
                .copied()
                .collect(),
        }
    }

    /// How many pixels differ.
    pub fn differences(&self, other: &Self) -> usize {
        assert_eq!((self.width, self.pixels.len()), (other.width, other.pixels.len()));
        self.pixels.iter().zip(&other.pixels).filter(|(a, b)| a != b).count()
    }
}

/// A real xterm that fills the display, and writes down each line typed into it.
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
        Process::start(self.command(program).args(arguments))
            .finish()
            .succeeded()
            .stdout
    }

    pub fn xdotool(&self, arguments: &[&str]) -> String {
        self.run("xdotool", arguments)
    }

    /// To no more than the size that it started with.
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
    pub fn manage(&self) -> Process {
        let manager = Process::start(self.command("openbox").args(["--startup", "echo managed"]));
        manager.wait_for_output("managed");
        manager
    }

    /// The window that has the keyboard, and its title.
    fn focused(&self) -> Option<(Window, String)> {
        let name = self
            .x
            .intern_atom(false, b"_NET_WM_NAME")
            .unwrap()
            .reply()
            .unwrap()
            .atom;

        let window = self.x.get_input_focus().unwrap().reply().unwrap().focus;
        let title = self
            .x
            .get_property(false, window, name, AtomEnum::ANY, 0, 99)
            .unwrap()
            .reply()
            .ok()?;

        Some((window, String::from_utf8(title.value).unwrap()))
    }

    /// Waits until the home screen has given way to a session's window, and returns its title.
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

    /// Waits for a viewer's window to have the keyboard.
    pub fn wait_for_focus(&self) -> Window {
        self.wait_for_viewer().0
    }

    pub fn title(&self) -> String {
        self.wait_for_viewer().1
    }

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

    /// A window that hears of buttons.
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

    /// Adds to `clicks` the presses in such windows: button, x and y.
    pub fn collect_clicks(&self, clicks: &mut Vec<(u8, i16, i16)>) -> Vec<(u8, i16, i16)> {
        while let Some(event) = self.x.poll_for_event().unwrap() {
            if let Event::ButtonPress(press) = event {
                clicks.push((press.detail, press.root_x, press.root_y));
            }
        }
        clicks.clone()
    }

    /// Draws over whatever is there.
    pub fn paint(&self, (x, y, width, height): (i16, i16, u16, u16), colour: impl Fn(u32, u32) -> u32) {
        let rows = (0..height.into()).flat_map(|y| (0..width.into()).map(move |x| (x, y)));
        let bytes: Vec<u8> = rows.flat_map(|(x, y)| colour(x, y).to_le_bytes()).collect();
        let pen = self.x.generate_id().unwrap();
        self.x
            .create_gc(
                pen,
                self.root,
                &CreateGCAux::new().subwindow_mode(SubwindowMode::INCLUDE_INFERIORS),
            )
            .unwrap();

        self.x
            .put_image(
                ImageFormat::Z_PIXMAP,
                self.root,
                pen,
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

    /// Something like a photograph, which differs with `seed`.
    pub fn paint_photo(&self, area: (i16, i16, u16, u16), seed: u32) {
        self.paint(area, |x, y| {
            let grain = fastrand::Rng::with_seed((x + 9973 * y + seed).into()).u32(..4);
            let slope = |a: u32, b: u32| ((a * x + b * y + 5 * seed) / 4 % 400).abs_diff(200) + grain;
            slope(3, 1) << 16 | slope(2, 2) << 8 | slope(1, 3)
        });
    }

    pub fn pointer(&self) -> (i16, i16) {
        let pointer = self.x.query_pointer(self.root).unwrap().reply().unwrap();
        (pointer.root_x, pointer.root_y)
    }

    /// How many keys and buttons are down.
    pub fn held(&self) -> u32 {
        let keys = self.x.query_keymap().unwrap().reply().unwrap().keys;
        let buttons = u16::from(self.x.query_pointer(self.root).unwrap().reply().unwrap().mask) >> 8 & 0x1f;
        keys.iter().map(|byte| byte.count_ones()).sum::<u32>() + buttons.count_ones()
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
