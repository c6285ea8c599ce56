//! Copies and pastes on a display, with xclip.

use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::xfixes::{ConnectionExt as _, SelectionEventMask};

use super::{Display, Process};

impl Display {
    /// Copies `content` in the format `kind`. Returns the program that owns the selection, which exits at the next copy.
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

    /// Counts how often the clipboard has changed its owner since the last call.
    pub fn count_clipboard_owners(&self) -> usize {
        let x = &self.x;
        let mask = SelectionEventMask::SET_SELECTION_OWNER;
        let clipboard = self.atom("CLIPBOARD");
        x.xfixes_query_version(2, 0).unwrap().reply().unwrap();
        x.xfixes_select_selection_input(x.setup().roots[0].root, clipboard, mask)
            .unwrap()
            .check()
            .unwrap();

        std::iter::from_fn(|| x.poll_for_event().unwrap())
            .filter(|event| matches!(event, Event::XfixesSelectionNotify(_)))
            .count()
    }

    pub fn paste(&self, kind: &str) -> Vec<u8> {
        // The paste may never finish if the selection's owner is replaced in the middle of it.
        self.command("timeout")
            .args(["20", "xclip", "-o", "-selection", "clipboard", "-t", kind])
            .output()
            .unwrap()
            .stdout
    }

    /// The clipboard's text.
    pub fn pasted(&self) -> String {
        String::from_utf8_lossy(&self.paste("UTF8_STRING")).into_owned()
    }
}
