//! Does what the user has asked of the window.

use std::time::SystemTime;

use farhand_protocol::Permission;
use winit::event_loop::ActiveEventLoop;
use winit::window::CursorGrabMode;

use super::App;
use crate::window::board::{Errand, Wish};
use crate::window::controls::Controls;
use crate::window::overlay::{Action, Tab};
use crate::window::recorder::{Recorder, Tape};
use crate::window::reveal::Reveal;
use crate::window::stats::Stats;
use crate::window::surface::Surface;
use crate::window::viewport::Scale;

impl App {
    pub(super) fn obey(&mut self, event_loop: &ActiveEventLoop, action: Action) {
        match action {
            Action::Wish(wish) => self.wish(wish),
            Action::Open(tab) => self.open(tab),
            Action::Dismiss => self.dismiss(),
            Action::Press(keys) => {
                self.dismiss();
                self.controls.iter().for_each(|controls| controls.chord(keys));
            }
            Action::Latch(key) => {
                self.controls.iter_mut().for_each(|controls| controls.latch(key));
                self.give_keyboard(false);
            }
            Action::Fullscreen => {
                self.surface.iter().for_each(Surface::toggle_fullscreen);
                self.panel.reveal = Reveal::Hidden;
            }
            Action::Scale => {
                self.scale = if self.scale == Scale::Fit {
                    Scale::Actual
                } else {
                    Scale::Fit
                }
            }
            Action::Stats => self.stats = self.stats.is_none().then(Stats::default),
            Action::Physical => self.is_physical = !self.is_physical,
            Action::Capture => {
                let was_captured = self.is_captured;
                self.dismiss();
                self.capture(!was_captured);
            }
            Action::Record => self.toggle_recording(),
            Action::Quit => event_loop.exit(),
        }

        self.needs_overlay = true;
    }

    /// If the session has ended, the window is about to hear of it.
    fn wish(&self, wish: Wish) {
        let _ = self.ties.wishes.send(wish);
    }

    fn open(&mut self, tab: Option<Tab>) {
        if tab == Some(Tab::Files) {
            let path = self.ties.board.lock().listing.path.clone();
            self.wish(Wish::List(path));
        }

        if tab == Some(Tab::Plans) {
            self.wish(Wish::ListCommands);
        }

        self.wish(Wish::WatchUsb(tab == Some(Tab::Usb)));
        self.panel.tab = tab;
        self.give_keyboard(tab.is_some());
        self.capture(false);
    }

    fn dismiss(&mut self) {
        self.open(None);
        self.panel.reveal = Reveal::Hidden;
    }

    pub(super) fn give_keyboard(&mut self, to_panel: bool) {
        if to_panel && !self.panel.has_keyboard {
            self.controls.iter_mut().for_each(Controls::release_all);
        }
        self.panel.has_keyboard = to_panel;
    }

    /// Takes hold of the mouse, if the host can follow it; or lets go.
    pub(super) fn capture(&mut self, is_wanted: bool) {
        let is_wanted = is_wanted && self.controls.is_some() && self.ties.board.lock().has_raw_input;
        let Some(Surface { window, .. }) = self.surface.as_ref().filter(|_| is_wanted != self.is_captured) else {
            return;
        };

        // X11 can only confine it, and macOS only lock it.
        let hold = || {
            window
                .set_cursor_grab(CursorGrabMode::Confined)
                .or_else(|_| window.set_cursor_grab(CursorGrabMode::Locked))
        };
        let grabbed = if is_wanted {
            hold()
        } else {
            window.set_cursor_grab(CursorGrabMode::None)
        };
        self.is_captured = is_wanted && grabbed.is_ok();
        window.set_cursor_visible(!self.is_captured);
        self.cursor.disown();

        let board = &self.ties.board;
        match grabbed {
            Err(cause) => board.complain(board.tr.say("The mouse cannot be held"), cause),
            Ok(()) if is_wanted => board.change(|state| state.add_notice(board.tr.say("Ctrl+Alt+G frees the mouse"))),
            Ok(()) => {}
        }
    }

    /// What was dropped together goes as one transfer, to the folder that the panel shows or else to the root.
    /// The plan panel takes one file for a plan.
    pub(super) fn send_dropped(&mut self, event_loop: &ActiveEventLoop) {
        if self.dropped.is_empty() {
            return;
        }

        if self.panel.tab == Some(Tab::Plans) && self.dropped.len() == 1 {
            self.panel.load_plan(self.dropped.remove(0));
            return self.needs_overlay = true;
        }

        let paths = std::mem::take(&mut self.dropped);
        let board = self.ties.board.lock();
        let folder = if self.panel.tab == Some(Tab::Files) {
            board.listing.path.clone()
        } else {
            Vec::new()
        };
        let is_allowed = board.allows(Permission::Files);
        drop(board);
        if !is_allowed {
            return self.ties.board.warn(
                self.ties
                    .board
                    .tr
                    .say("Nothing was sent: files are not allowed in this session"),
            );
        }

        self.wish(Wish::List(folder.clone()));
        self.obey(event_loop, Action::Wish(Wish::Start(Errand::Send(paths, folder))));
        self.wish(Wish::WatchUsb(false));
        self.panel.tab = Some(Tab::Files);
    }

    fn toggle_recording(&mut self) {
        let board = &self.ties.board;
        let folder = &self.ties.downloads;
        let was_recording = board.lock().tape.is_some();
        if let Some(path) = self
            .ties
            .recorder
            .take()
            .map(|ended| ended.path.clone())
            .filter(|_| was_recording)
        {
            return board.change(|state| {
                state.add_notice(&board.tr.fill(
                    "The recording has ended, and is in {path}",
                    &[("path", &path.display())],
                ))
            });
        }

        let seconds = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs());

        // If this fails, making the file says why.
        let _ = std::fs::create_dir_all(folder);
        let host = self.host.replace(|c: char| !c.is_ascii_alphanumeric() && c != '.', "");
        match Tape::create(&folder.join(format!("session-{host}-{seconds}.mp4"))) {
            Ok(tape) => {
                board.change(|state| {
                    state.add_notice(&board.tr.fill("Recording to {path}", &[("path", &tape.path.display())]))
                });
                self.ties.recorder = Some(Recorder::start(tape, self.ties.remote.clone(), board.clone()));
            }
            Err(why) => board.warn(why),
        }
    }
}
