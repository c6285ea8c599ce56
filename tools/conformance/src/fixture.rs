//! The desktop under test, and the witness on it.

use std::fmt::Debug;
use std::io::{BufRead, BufReader};
use std::process::{ChildStdin, Command};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use farhand_codec::{Frame, Rect};
use farhand_desktop::{Controls, Desktop, Key, Program};
use farhand_protocol::message::{Button, Keysym};
use xkeysym::key;

use crate::pattern::pattern;

/// Far more than anything needs, even on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(40);

/// Waits until `probe` gives `expected`.
#[track_caller]
pub fn eventually<T: PartialEq<E> + Debug, E: Debug>(mut probe: impl FnMut() -> T, expected: E) {
    let deadline = Instant::now() + PATIENCE;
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

/// This program once more, and the lines that it prints.
pub struct Other {
    pub program: Program,
    pub lines: mpsc::Receiver<String>,
    _input: ChildStdin,
}

impl Other {
    pub fn start(arguments: &[&str]) -> Self {
        let mut command: Command = Program::itself();
        command.args(arguments);

        let (program, _input, output, mut errors) = Program::start(command).unwrap();
        let (tell, lines) = mpsc::channel();
        std::thread::spawn(move || {
            BufReader::new(output)
                .lines()
                .map_while(Result::ok)
                .try_for_each(|it| tell.send(it))
        });

        std::thread::spawn(move || std::io::copy(&mut errors, &mut std::io::stderr()));
        Self { program, lines, _input }
    }
}

pub struct Rig {
    pub desktop: Arc<dyn Desktop>,
    pub controls: Box<dyn Controls>,
    pub witness: Other,
    /// The monitor that the witness fills.
    pub area: Rect,
    pub seed: u32,
    lacking: Vec<String>,
}

impl Rig {
    pub fn start(lacking: &[&str]) -> Self {
        let desktop = farhand_desktop::current();
        let mut screen = desktop.screen().unwrap();
        let mut controls = desktop.controls().unwrap();
        let witness = Other::start(&["witness"]);
        let monitors = screen.poll_monitors().unwrap().unwrap().all;
        let mut area = None;
        let areas: Vec<Rect> = monitors
            .iter()
            .map(|it| {
                Rect::new(
                    it.origin.0.into(),
                    it.origin.1.into(),
                    it.size.0.into(),
                    it.size.1.into(),
                )
            })
            .collect();

        let mut find = || {
            let frame = screen.capture(&mut Vec::new()).unwrap();
            area = areas
                .iter()
                .copied()
                .find(|&area| differences(frame, area, 0) < area.area() / 100);
            area.is_some()
        };

        eventually(|| if find() { "the witness" } else { "something else" }, "the witness");

        let area = area.unwrap();
        controls.move_to(area.x as i32 + 20, area.y as i32 + 20).unwrap();
        Self {
            desktop,
            controls,
            witness,
            area,
            seed: 0,
            lacking: lacking.iter().map(|&it| it.to_owned()).collect(),
        }
    }

    /// Lets go of everything, clicks the witness, and forgets what it has said.
    pub fn reset(&mut self) {
        self.controls.release_all().unwrap();
        [(400, 300), (402, 302)].into_iter().for_each(|at| self.move_to(at));
        [true, false]
            .into_iter()
            .for_each(|is_down| self.controls.button(Button::Left, is_down).unwrap());

        self.hear("button Left Released");
        self.tap(Key::Symbol(Keysym(key::F8)));
        self.hear("up F8");
    }

    pub fn lacks(&self, feature: &str) -> bool {
        self.lacking.iter().any(|it| it == feature)
    }

    /// A pixel of the witness, on the whole screen.
    pub fn at(&self, (x, y): (i32, i32)) -> (i32, i32) {
        (self.area.x as i32 + x, self.area.y as i32 + y)
    }

    pub fn move_to(&mut self, at: (i32, i32)) {
        let (x, y) = self.at(at);
        self.controls.move_to(x, y).unwrap();
    }

    pub fn tap(&mut self, key: Key) {
        self.controls
            .key(key, true)
            .and_then(|_| self.controls.key(key, false))
            .unwrap();
    }

    pub fn write(&mut self, text: &str) {
        text.chars()
            .for_each(|it| self.tap(Key::Symbol(Keysym(xkeysym::Keysym::from_char(it).raw()))));
    }

    pub fn repaint(&mut self) {
        self.tap(Key::Symbol(Keysym(key::Return)));
        self.seed += 1;
    }

    /// Waits for the witness to say `last`, and returns what it has said before.
    #[track_caller]
    pub fn hear(&mut self, last: &str) -> Vec<String> {
        let mut heard = Vec::new();
        loop {
            match self.witness.lines.recv_timeout(PATIENCE) {
                Ok(line) if line == last => return heard,
                Ok(line) => heard.push(line),
                Err(_) => panic!("the witness has not said `{last}`, only {heard:?}"),
            }
        }
    }

    /// What follows `kind` in the lines that the input so far has caused.
    #[track_caller]
    pub fn heard(&mut self, kind: &str) -> Vec<String> {
        self.controls.release_all().unwrap();
        self.tap(Key::Symbol(Keysym(key::F7)));
        self.hear("down F7")
            .iter()
            .filter_map(|line| Some(line.strip_prefix(kind)?.to_owned()))
            .collect()
    }

    /// The keys that have gone down, modifiers apart.
    #[track_caller]
    pub fn typed(&mut self) -> Vec<String> {
        let is_modifier = |key: &String| {
            ["Shift", "Control", "AltGraph", "CapsLock"]
                .iter()
                .any(|it| key.ends_with(it))
        };
        self.heard("down ")
            .into_iter()
            .filter(|key| !is_modifier(key))
            .collect()
    }
}

/// How many pixels of `area` are not the pattern's.
pub fn differences(frame: Frame<'_>, area: Rect, seed: u32) -> usize {
    let row = |(y, row): (usize, &[u32])| {
        row.iter()
            .enumerate()
            .filter(|&(x, it)| it & 0xff_ffff != pattern(seed, x, y))
            .count()
    };
    frame.rows(area).enumerate().map(row).sum()
}
