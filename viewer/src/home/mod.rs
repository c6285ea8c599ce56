//! The home screen: `farhand-viewer` with no target. It gives way to each session, and comes back after it.

mod advice;
mod book;
mod call;
mod dialogs;
mod link;
mod list;
mod scout;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Waker;

use advice::Advice;
pub use book::note_visit;
use book::{Book, Entry};
use call::{Call, Visit};
use dialogs::{Editing, Login, Settings};
use egui::{Key, Ui, ViewportCommand};
use farhand_actions::terminal::{Exit, Failure};
use farhand_desktop::{Home, Interruptions};
use farhand_protocol::{Ended, HostIdentity, Reason};
use farhand_ui::widgets::page;
use farhand_ui::{Shell, Tone, Translator, Window};
use list::Filter;
use scout::Scout;

use crate::client::{self, Trouble};
use crate::preferences::Preferences;
use crate::window::{self, Begun};

enum Screen {
    List,
    Calling(Visit, Call),
    Login(Visit, Login),
    /// The flag is whether the user vouches for the change.
    KeyChanged(Visit, HostIdentity, bool),
    Editing(Editing),
    Settings(Settings),
}

/// What the user has asked for.
enum Step {
    Back,
    Connect(Visit),
    Edit(Entry),
    Save(Entry),
    Remove(Entry),
    OpenSettings,
    Prefer(Preferences),
}

struct HomeScreen {
    home: Home,
    options: client::Options,
    is_view_only: bool,
    preferences: Preferences,
    tr: Translator,
    waker: Waker,
    book: Book,
    screen: Screen,
    /// Whether the screen has yet to place the keyboard's focus.
    is_fresh: bool,
    typed: String,
    filter: Filter,
    advice: Option<Advice>,
    /// It rests during a session.
    scout: Option<Scout>,
    begun: Option<(Visit, Begun)>,
}

pub fn show(options: client::Options, session_options: window::Options) -> Result<(), Failure> {
    let mut shell = Shell::new().map_err(|error| match error {
        farhand_ui::Error::NoDisplay => Exit::Usage.because(
            "no host is named, and there is no display for the home screen; check DISPLAY, or see `farhand-viewer --help`",
        ),
        other => Exit::Failed.because(other),
    })?;

    let is_interrupted = watch_interruptions(shell.waker())?;
    let mut screen = HomeScreen::new(Home::find()?, options, session_options.view_only, shell.waker());
    while !is_interrupted.load(Ordering::Relaxed) {
        let window = Window {
            title: "Farhand",
            size: [720.0, 640.0],
            least_size: [480.0, 400.0],
            language: screen.tr.language,
        };

        shell.run(window, |ui| {
            screen.draw(ui);
            if screen.begun.is_some() || is_interrupted.load(Ordering::Relaxed) {
                ui.ctx().send_viewport_cmd(ViewportCommand::Close);
            }
        })?;

        let Some((visit, begun)) = screen.begun.take() else {
            break;
        };

        screen.scout = None;

        let ended = window::attend(&mut shell, begun, &session_options, None, screen.tr);
        screen.go(Screen::List);
        screen.reload();
        screen.advice = Some(advice::after_session(screen.tr, &visit.name, ended));
    }
    Ok(())
}

/// With a main thread's stack, which setting up WebRTC needs in an unoptimised build.
fn thread(name: &str) -> std::thread::Builder {
    std::thread::Builder::new().name(name.into()).stack_size(8 << 20)
}

/// Once a session has caught Ctrl-C, it no longer ends the program by itself.
fn watch_interruptions(waker: Waker) -> std::io::Result<Arc<AtomicBool>> {
    let runtime = crate::runtime()?;
    let flag = Arc::new(AtomicBool::new(false));
    let mut interruptions = runtime.block_on(async { Interruptions::catch() })?;
    let raised = flag.clone();
    thread("interruptions").spawn(move || {
        runtime.block_on(interruptions.next());
        raised.store(true, Ordering::Relaxed);
        waker.wake();
    })?;
    Ok(flag)
}

impl HomeScreen {
    fn new(home: Home, options: client::Options, is_view_only: bool, waker: Waker) -> Self {
        let preferences = Preferences::load_or_default(&home);
        let mut screen = Self {
            tr: preferences.translator(),
            home,
            options,
            is_view_only,
            preferences,
            waker,
            book: Book::default(),
            screen: Screen::List,
            is_fresh: true,
            typed: String::new(),
            filter: Filter::All,
            advice: None,
            scout: None,
            begun: None,
        };

        screen.reload();
        screen
    }

    fn reload(&mut self) {
        match Book::load(&self.home) {
            Ok(book) => self.book = book,
            Err(why) => self.complain(why),
        }
    }

    fn complain(&mut self, why: Failure) {
        self.advice = Some(Advice::new(Tone::Bad, advice::sentence(why)));
    }

    fn go(&mut self, screen: Screen) {
        (self.screen, self.is_fresh) = (screen, true);
    }

    fn draw(&mut self, ui: &mut Ui) {
        self.hear_call();
        farhand_ui::set_language(ui.ctx(), self.tr.language);

        let tr = self.tr;
        let is_fresh = std::mem::take(&mut self.is_fresh);
        let is_list = matches!(self.screen, Screen::List);
        let step = page(ui, if is_list { 680.0 } else { 480.0 }, |ui| match &mut self.screen {
            Screen::List => list::draw(ui, self, is_fresh),
            Screen::Calling(visit, call) => dialogs::calling(ui, tr, visit, call.is_waiting()),
            Screen::Login(visit, login) => dialogs::login(ui, tr, visit, login, is_fresh),
            Screen::KeyChanged(visit, claimed, vouches) => {
                dialogs::key_changed(ui, tr, visit, (*claimed, vouches), is_fresh)
            }
            Screen::Editing(editing) => dialogs::edit(ui, tr, editing, is_fresh),
            Screen::Settings(settings) => dialogs::settings(ui, tr, settings, is_fresh),
        });

        let escape = (!is_list && ui.input(|input| input.key_pressed(Key::Escape))).then_some(Step::Back);
        if let Some(step) = escape.or(step) {
            self.take(step).unwrap_or_else(|why| self.complain(why));
            ui.ctx().request_repaint();
        }
    }

    fn take(&mut self, step: Step) -> Result<(), Failure> {
        // A star is set in place, and leaves the keyboard where it is.
        if !matches!(self.screen, Screen::List) {
            self.go(Screen::List);
        }

        self.advice = None;
        match step {
            Step::Back => {}
            Step::Connect(visit) => {
                let call = Call::start(&visit, &self.options, !self.is_view_only, self.waker.clone())?;
                self.go(Screen::Calling(visit, call));
            }
            Step::Edit(entry) => self.go(Screen::Editing(Editing::new(entry))),
            Step::Save(entry) => self.book = book::save(&self.home, &entry)?,
            Step::Remove(entry) => self.book = book::remove(&self.home, &entry)?,
            Step::OpenSettings => self.go(Screen::Settings(Settings::new(&self.preferences, &self.options))),
            Step::Prefer(preferences) => {
                self.preferences = Preferences::store(&self.home).update(|_| preferences)?;
                (self.tr, self.scout) = (self.preferences.translator(), None);
            }
        }
        Ok(())
    }

    fn hear_call(&mut self) {
        let Screen::Calling(visit, call) = &self.screen else {
            return;
        };

        let (Some(outcome), mut visit) = (call.outcome(), visit.clone()) else {
            return;
        };

        self.go(Screen::List);
        match outcome {
            Ok(begun) => {
                note_visit(&self.home, &visit.target, Some(&visit.server));
                // A link has its code in it.
                self.typed.clear();
                self.begun = Some((visit, begun));
            }
            Err(Trouble::NeedsSecret(need)) => {
                let login = Login::new(need, &mut visit);
                self.go(Screen::Login(visit, login));
            }
            Err(Trouble::KeyChanged { claimed, .. }) => self.go(Screen::KeyChanged(visit, claimed, false)),
            // The host is asked anew what it wants, as a secret from a link has come without that.
            Err(
                trouble @ (Trouble::WrongTotp
                | Trouble::Ended(Ended::ByPeer(Reason::WrongSecret | Reason::TooManyGuesses { .. }))),
            ) if visit.typed.secret.is_some() => {
                visit.refused = visit.typed.secret.take();
                visit.complaint = Some(advice::on_trouble(self.tr, &visit.name, trouble).text);
                self.take(Step::Connect(visit)).unwrap_or_else(|why| self.complain(why));
            }
            Err(trouble) => self.advice = Some(advice::on_trouble(self.tr, &visit.name, trouble)),
        }
    }
}
