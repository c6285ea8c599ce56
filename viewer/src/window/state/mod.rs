//! What the window knows of the session besides its picture, and what the user wishes of it.
//!
//! The network thread writes the board, and the main thread draws it and sends wishes back.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use farhand_actions::Description;
use farhand_channels::files::Report;
use farhand_protocol::message::{Entry, Monitors, PlanRun, UsbDevice};
use farhand_protocol::{Permission, Permissions, printable};
use farhand_ui::Translator;
use winit::event_loop::EventLoopProxy;

use super::chat::Chat;
use super::feed::Event;
use super::loans::{Shelf, Side};
use super::plans::Progress;
use crate::pace::Speedometer;

const MAX_NOTICES: usize = 4;
const MAX_NOTICE_CHARACTERS: usize = 300;

pub enum Wish {
    Listen(bool),
    Speak(bool),
    /// The clipboard.
    Share(bool),
    /// Sends the lines that wait in the chat.
    Say,
    Show(Option<String>),
    List(Vec<u8>),
    Start(Errand),
    /// Stops the transfer with this number, or clears it away if it has ended.
    Dismiss(u64),
    WatchUsb(bool),
    Pass(Side, UsbDevice),
    /// The device at this place.
    GiveBack(Side, String),
    ListCommands,
    Run(PlanRun),
    Cancel,
}

#[derive(Clone)]
pub enum Errand {
    /// These, into this folder of the host's.
    Send(Vec<PathBuf>, Vec<u8>),
    Get(Vec<u8>),
}

pub struct Transfer {
    pub number: u64,
    pub errand: Errand,
    pub title: String,
    pub report: Report,
    pub meter: Speedometer,
    /// How it has ended, in words.
    pub outcome: Option<Result<String, String>>,
}

#[derive(Default)]
pub struct Listing {
    pub path: Vec<u8>,
    /// `None` until the host has answered.
    pub entries: Option<Result<Vec<Entry>, String>>,
}

#[derive(Default)]
pub struct BoardState {
    /// `None` while there is no session.
    pub permissions: Option<Permissions>,
    /// Whether the host has stopped answering, though the session has not yet given up on it.
    pub is_host_silent: bool,
    pub has_raw_input: bool,
    pub has_lock_keys: bool,
    pub has_command_key: bool,
    pub has_chat: bool,
    pub monitors: Monitors,
    pub is_listening: bool,
    pub is_speaking: bool,
    pub shares_clipboard: bool,
    pub sound_trouble: Option<String>,
    pub chat: Chat,
    pub notices: VecDeque<(Instant, String)>,
    pub listing: Listing,
    pub transfers: Vec<Transfer>,
    pub usb: Shelf,
    /// `None` until the host has answered.
    pub commands: Option<Arc<[Description]>>,
    pub plan: Option<Progress>,
    /// Where the host's sound goes too, while it is being recorded.
    pub tape: Option<SyncSender<(Instant, Vec<u8>)>>,
    pub is_announced: bool,
}

impl BoardState {
    pub fn allows(&self, permission: Permission) -> bool {
        self.permissions
            .is_some_and(|permissions| permissions.contains(permission))
    }

    /// Shown over the picture for a while.
    pub fn add_notice(&mut self, text: &str) {
        let whole = printable(text);
        let mut text = format!("{whole:.MAX_NOTICE_CHARACTERS$}");
        if text.len() < whole.len() {
            text.push('…');
        }

        self.notices.retain(|(_, old)| *old != text);
        self.notices
            .drain(..(self.notices.len() + 1).saturating_sub(MAX_NOTICES));
        self.notices.push_back((Instant::now(), text));
    }
}

#[derive(Clone)]
pub struct Board {
    state: Arc<Mutex<BoardState>>,
    proxy: EventLoopProxy<Event>,
    pub tr: Translator,
}

impl Board {
    pub fn new(proxy: EventLoopProxy<Event>, tr: Translator) -> Self {
        Self {
            state: Arc::default(),
            proxy,
            tr,
        }
    }

    pub fn lock(&self) -> MutexGuard<'_, BoardState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Wakes the main thread, once for all the changes until it has looked.
    pub fn change<T>(&self, change: impl FnOnce(&mut BoardState) -> T) -> T {
        let mut state = self.lock();
        if !std::mem::replace(&mut state.is_announced, true) {
            // This fails only if the window has closed.
            let _ = self.proxy.send_event(Event::Board);
        }
        change(&mut state)
    }

    /// A notice of what has gone wrong, and why.
    pub fn complain(&self, what: &str, why: impl std::fmt::Display) {
        self.warn(format!("{what}: {why}"));
    }

    /// A notice that is logged too.
    pub fn warn(&self, text: impl AsRef<str>) {
        log::warn!("{}", printable(text.as_ref()));
        self.change(|state| state.add_notice(text.as_ref()));
    }
}
