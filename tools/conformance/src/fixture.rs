//! The desktop under test, and the test window on it.

use std::fmt::Debug;
use std::io::{BufRead, BufReader};
use std::process::{ChildStdin, Command};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use farhand_codec::{Frame, Rect};
use farhand_desktop::{Controls, Desktop, Key, Screen};
use farhand_protocol::message::{Button, Keysym, Monitor};
use farhand_system::Program;
use xkeysym::key;

use crate::pattern::pattern;

/// Far more than anything needs, even on a busy machine.
pub const TIMEOUT: Duration = Duration::from_secs(40);

/// Waits until `probe` gives `expected`.
#[track_caller]
pub fn eventually<T: PartialEq<E> + Debug, E: Debug>(mut probe: impl FnMut() -> T, expected: E) {
    let deadline = Instant::now() + TIMEOUT;
    while let found = probe()
        && found != expected
    {
        assert!(
            Instant::now() < deadline,
            "expected {expected:?}, but it stayed {found:?}"
        );
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Another instance of this program, and the lines that it prints.
pub struct Subprocess {
    pub program: Program,
    pub lines: mpsc::Receiver<String>,
    _input: ChildStdin,
}

impl Subprocess {
    pub fn start(arguments: &[&str]) -> Self {
        let mut command: Command = Program::itself();
        command.args(arguments);

        let (program, _input, output, mut errors) = Program::start(command).unwrap();
        let (sender, lines) = mpsc::channel();
        std::thread::spawn(move || {
            for line in BufReader::new(output).lines().map_while(Result::ok) {
                if sender.send(line).is_err() {
                    break;
                }
            }
        });

        std::thread::spawn(move || std::io::copy(&mut errors, &mut std::io::stderr()));
        Self { program, lines, _input }
    }
}

pub struct Fixture {
    pub desktop: Arc<dyn Desktop>,
    pub controls: Box<dyn Controls>,
    pub window: Subprocess,
    /// The monitor that the test window fills.
    pub area: Rect,
    pub seed: u32,
    lacking: Vec<String>,
}

impl Fixture {
    pub fn start(lacking: &[&str]) -> Self {
        let desktop = farhand_desktop::current();
        let mut screen = desktop.screen().unwrap();
        let mut controls = desktop.controls().unwrap();
        let window = Subprocess::start(&["test-window"]);

        let area = find_test_window(&mut *screen);
        controls.move_to(area.x as i32 + 20, area.y as i32 + 20).unwrap();
        Self {
            desktop,
            controls,
            window,
            area,
            seed: 0,
            lacking: lacking.iter().map(|&feature| feature.to_owned()).collect(),
        }
    }

    /// Releases all input, clicks the test window, and discards what it has printed.
    pub fn reset(&mut self) {
        self.controls.release_all().unwrap();
        self.move_to((400, 300));
        self.move_to((402, 302));

        self.click(Button::Left);
        self.wait_for_line("button Left Released");

        self.tap(Key::Symbol(Keysym(key::F8)));
        self.wait_for_line("up F8");
    }

    /// Whether the desktop is known to lack this feature.
    pub fn lacks(&self, feature: &str) -> bool {
        self.lacking.iter().any(|lacking| lacking == feature)
    }

    /// Converts a pixel of the test window to the coordinates of the whole screen.
    pub fn on_screen(&self, (x, y): (i32, i32)) -> (i32, i32) {
        (self.area.x as i32 + x, self.area.y as i32 + y)
    }

    /// Moves the pointer to a pixel of the test window.
    pub fn move_to(&mut self, pixel: (i32, i32)) {
        let (x, y) = self.on_screen(pixel);
        self.controls.move_to(x, y).unwrap();
    }

    pub fn click(&mut self, button: Button) {
        self.controls.button(button, true).unwrap();
        self.controls.button(button, false).unwrap();
    }

    pub fn tap(&mut self, key: Key) {
        self.controls.key(key, true).unwrap();
        self.controls.key(key, false).unwrap();
    }

    pub fn type_text(&mut self, text: &str) {
        for character in text.chars() {
            let symbol = xkeysym::Keysym::from_char(character);
            self.tap(Key::Symbol(Keysym(symbol.raw())));
        }
    }

    /// Makes the test window show the pattern of the next seed.
    pub fn repaint(&mut self) {
        self.tap(Key::Symbol(Keysym(key::Return)));
        self.seed += 1;
    }

    /// Waits for the test window to print `wanted`, and returns the lines before that.
    #[track_caller]
    pub fn wait_for_line(&mut self, wanted: &str) -> Vec<String> {
        let mut earlier = Vec::new();
        loop {
            match self.window.lines.recv_timeout(TIMEOUT) {
                Ok(line) if line == wanted => return earlier,
                Ok(line) => earlier.push(line),
                Err(_) => panic!("the test window has not said `{wanted}`, only {earlier:?}"),
            }
        }
    }

    /// Waits for all input so far to arrive. Returns the rest of each resulting line that starts with `prefix`.
    #[track_caller]
    pub fn take_events(&mut self, prefix: &str) -> Vec<String> {
        self.controls.release_all().unwrap();
        self.tap(Key::Symbol(Keysym(key::F7)));

        self.wait_for_line("down F7")
            .iter()
            .filter_map(|line| Some(line.strip_prefix(prefix)?.to_owned()))
            .collect()
    }

    /// The keys that have gone down, except modifiers.
    #[track_caller]
    pub fn take_typed_keys(&mut self) -> Vec<String> {
        const MODIFIERS: [&str; 4] = ["Shift", "Control", "AltGraph", "CapsLock"];

        let mut keys = self.take_events("down ");
        keys.retain(|key| !MODIFIERS.iter().any(|modifier| key.ends_with(modifier)));
        keys
    }
}

/// Waits until a monitor shows the pattern, and returns that monitor's area.
fn find_test_window(screen: &mut dyn Screen) -> Rect {
    let monitors = screen.poll_monitors().unwrap().unwrap().all;
    let mut found = None;

    let probe = || {
        let frame = screen.capture(&mut Vec::new()).unwrap();
        let shows_pattern = |area: &Rect| differences(frame, *area, 0) < area.area() / 100;
        found = monitors.iter().map(monitor_area).find(shows_pattern);
        if found.is_some() {
            "the test window"
        } else {
            "something else"
        }
    };
    eventually(probe, "the test window");
    found.unwrap()
}

fn monitor_area(monitor: &Monitor) -> Rect {
    let (x, y) = monitor.origin;
    let (width, height) = monitor.size;
    Rect::new(x.into(), y.into(), width.into(), height.into())
}

/// How many pixels of `area` differ from the pattern.
pub fn differences(frame: Frame<'_>, area: Rect, seed: u32) -> usize {
    let mut count = 0;
    for (y, row) in frame.rows(area).enumerate() {
        for (x, pixel) in row.iter().enumerate() {
            count += usize::from(pixel & 0xff_ffff != pattern(seed, x, y));
        }
    }
    count
}
