//! What a user does with a window: reading it, clicking on its words, dropping files on it, copying and pasting.

use std::path::Path;

use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::xfixes::{ConnectionExt as _, SelectionEventMask};
use x11rb::protocol::xproto::*;
use x11rb::wrapper::ConnectionExt as _;

use super::{Display, Process, wait_for};

/// Tesseract wants larger letters than a screen has. What it misreads at one size, in percent, it reads at another.
const ZOOMS: [usize; 6] = [300, 220, 300, 370, 260, 440];

impl Display {
    /// The lines of light text on the screen, as words with their centres.
    fn read(&self, script: &str, zoom: usize) -> Vec<Vec<(String, usize, usize)>> {
        let image = self.capture();
        let folder = tempfile::tempdir().unwrap();
        let width = image.width;
        let height = image.pixels.len() / image.width;

        // What is darker than any text becomes white, and so the buttons lose their shapes.
        let ink = image
            .pixels
            .iter()
            .map(|pixel| 255 - ((pixel >> 16) as u8).saturating_sub(85).saturating_mul(2));
        let file: Vec<u8> = format!("P5 {width} {height} 255\n").bytes().chain(ink).collect();
        let [small, large] = ["small.pgm", "large.png"].map(|name| folder.path().join(name).display().to_string());
        std::fs::write(&small, file).unwrap();
        self.run(
            "ffmpeg",
            &[
                "-v",
                "error",
                "-i",
                &small,
                "-vf",
                &format!("scale=iw*{zoom}/100:-1"),
                &large,
            ],
        );

        let mut tesseract = self.command("tesseract");
        let table = Process::start(
            tesseract
                .args([&large, "-", "-l", script, "--psm", "11", "tsv"])
                .env("OMP_THREAD_LIMIT", "1"),
        )
        .finish();

        let mut lines = Vec::new();
        for row in table
            .succeeded()
            .stdout
            .lines()
            .map(|line| line.split('\t').collect::<Vec<_>>())
        {
            let centre =
                |at: usize| (2 * row[at].parse::<usize>().unwrap() + row[at + 2].parse::<usize>().unwrap()) * 50 / zoom;
            match row[0] {
                "4" => lines.push(Vec::new()),
                "5" => lines
                    .last_mut()
                    .unwrap()
                    .push((row[11].to_owned(), centre(6), centre(7))),
                _ => {}
            }
        }
        lines
    }

    /// Waits until the screen shows `text`, and tells where the word is in which it begins.
    #[track_caller]
    pub fn find(&self, text: &str) -> (usize, usize) {
        self.find_in("eng", text)
    }

    /// The same in a `script` as Tesseract names it. Spaces do not count, nor does case after the first letter.
    #[track_caller]
    pub fn find_in(&self, script: &str, text: &str) -> (usize, usize) {
        let mut zooms = ZOOMS.into_iter().cycle();
        wait_for(text, || {
            let lines = self.read(script, zooms.next()?);
            let tails = lines
                .iter()
                .flat_map(|line| (0..line.len()).map(|start| &line[start..]));
            let says = |words: &&[(String, _, _)]| {
                let seen = words.iter().map(|word| word.0.as_str()).collect::<String>();
                let wanted = text.replace(' ', "");
                seen.chars().next() == wanted.chars().next() && seen.to_lowercase().starts_with(&wanted.to_lowercase())
            };
            let found = tails.into_iter().find(says).map(|words| (words[0].1, words[0].2));
            if found.is_none() {
                eprintln!(
                    "no `{text}` in {}",
                    lines
                        .iter()
                        .flatten()
                        .map(|it| format!("{} ", it.0))
                        .collect::<String>()
                );
            }
            found
        })
    }

    pub fn click_at(&self, (x, y): (usize, usize)) {
        self.xdotool(&["mousemove", &x.to_string(), &y.to_string(), "click", "1"]);
    }

    #[track_caller]
    pub fn click(&self, text: &str) {
        self.click_at(self.find(text));
    }

    pub fn type_line(&self, text: &str) {
        self.xdotool(&["type", text]);
        self.xdotool(&["key", "Return"]);
    }

    /// Plays the file manager's part in XDND.
    pub fn drop_files(&self, paths: &[&Path]) {
        let x = &self.x;
        let target = self.wait_for_focus();
        let source = self.window(-9, -9, 1, 1);
        let atom = |name: &str| x.intern_atom(false, name.as_bytes()).unwrap().reply().unwrap().atom;
        let tell = |name, data: [u32; 5]| {
            x.send_event(
                false,
                target,
                EventMask::NO_EVENT,
                ClientMessageEvent::new(32, target, atom(name), data),
            )
            .unwrap()
            .check()
            .unwrap();
        };

        let escape = |byte: u8| {
            if byte == b'/' {
                "/".to_owned()
            } else {
                format!("%{byte:02X}")
            }
        };

        let uri = |path: &&Path| {
            format!(
                "file://{}\r\n",
                path.to_str().unwrap().bytes().map(escape).collect::<String>()
            )
        };

        let list = paths.iter().map(uri).collect::<String>();
        let kind = atom("text/uri-list");
        x.set_selection_owner(source, atom("XdndSelection"), x11rb::CURRENT_TIME)
            .unwrap();
        tell("XdndEnter", [source, 5 << 24, kind, 0, 0]);
        tell("XdndPosition", [source, 0, 50 << 16 | 50, 0, atom("XdndActionCopy")]);

        let SelectionRequestEvent {
            time,
            requestor,
            selection,
            property,
            ..
        } = wait_for("a request", || {
            if let Event::SelectionRequest(it) = x.poll_for_event().unwrap()? {
                Some(it)
            } else {
                None
            }
        });

        x.change_property8(PropMode::REPLACE, requestor, property, kind, list.as_bytes())
            .unwrap();

        let notice = SelectionNotifyEvent {
            response_type: SELECTION_NOTIFY_EVENT,
            sequence: 0,
            time,
            requestor,
            selection,
            target: kind,
            property,
        };

        x.send_event(false, requestor, EventMask::NO_EVENT, notice).unwrap();
        tell("XdndDrop", [source, 0, 0, 0, 0]);
    }

    /// The program ends when something else is copied.
    pub fn copy(&self, kind: &str, content: impl AsRef<[u8]>) -> Process {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();

        let owner = Process::start(
            self.command("xclip")
                .args(["-quiet", "-selection", "clipboard", "-t", kind])
                .arg(file.path()),
        );
        owner.wait_for_output("Waiting for selection request number 1");
        owner
    }

    /// How often the clipboard has got a new owner since the last call.
    pub fn count_owners(&self) -> usize {
        let x = &self.x;
        let mask = SelectionEventMask::SET_SELECTION_OWNER;
        let clipboard = x.intern_atom(false, b"CLIPBOARD").unwrap().reply().unwrap().atom;
        x.xfixes_query_version(2, 0).unwrap().reply().unwrap();
        x.xfixes_select_selection_input(x.setup().roots[0].root, clipboard, mask)
            .unwrap()
            .check()
            .unwrap();

        std::iter::from_fn(|| x.poll_for_event().unwrap())
            .filter(|it| matches!(it, Event::XfixesSelectionNotify(_)))
            .count()
    }

    pub fn paste(&self, kind: &str) -> Vec<u8> {
        // An owner that is replaced in the middle may never finish.
        self.command("timeout")
            .args(["20", "xclip", "-o", "-selection", "clipboard", "-t", kind])
            .output()
            .unwrap()
            .stdout
    }

    pub fn pasted(&self) -> String {
        String::from_utf8_lossy(&self.paste("UTF8_STRING")).into_owned()
    }
}
