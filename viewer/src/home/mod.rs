//! The home screen, which `farhand-viewer` opens if it is given no target. It stays open beside the sessions that are
//! opened from it.

mod attempt;
mod dialogs;
mod fleet_hosts;
mod host_list;
mod link;
mod notice;
mod presence;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::task::Waker;

use attempt::{Attempt, ConnectRequest};
use dialogs::{EditDialog, KeyChangedDialog, LoginDialog, SettingsDialog};
use egui::{Key, Ui, ViewportCommand};
use farhand_cli::{Exit, Failure};
use farhand_client::Error;
use farhand_protocol::{Ended, Reason};
use farhand_system::{Home, ShutdownSignals};
use farhand_ui::widgets::page;
use farhand_ui::{Translator, WindowOptions, WindowRunner};
use host_list::Filter;
use notice::Notice;
use presence::PresenceMonitor;

use crate::address_book::{self, AddressBook, Entry};
use crate::connect::{self, ConnectOptions};
use crate::preferences::{Preferences, SavedProxy};
use crate::window::{Connected, Launcher, SessionOptions, Windows};

/// Shows the home screen and the sessions that are opened from it, until all have closed.
pub fn show(options: ConnectOptions, session_options: SessionOptions) -> Result<(), Failure> {
    let mut runner = WindowRunner::new().map_err(|error| match error {
        farhand_ui::Error::NoDisplay => Exit::Usage.because(
            "no host is named, and there is no display for the home screen; check DISPLAY, or see `farhand-viewer --help`",
        ),
        other => Exit::Failed.because(other),
    })?;
    let mut screen = HomeScreen::new(Home::find()?, options, session_options.view_only, runner.waker());
    screen.is_interrupted = watch_shutdown_signals(runner.waker())?;

    Windows::new(&runner, &session_options, Some(&mut screen)).run(&mut runner)?;
    Ok(())
}

impl Launcher for HomeScreen {
    fn window_options(&self) -> WindowOptions<'static> {
        WindowOptions {
            title: "Farhand",
            size: [720.0, 640.0],
            least_size: [480.0, 400.0],
            language: self.tr.language,
        }
    }

    fn draw(&mut self, ui: &mut Ui) {
        self.draw_page(ui);
        if self.is_interrupted.load(Ordering::Relaxed) {
            ui.ctx().send_viewport_cmd(ViewportCommand::Close);
        }
    }

    fn poll_connected(&mut self) -> Option<(String, Connected, Translator)> {
        let (name, connected) = self.connected.take()?;
        Some((name, connected, self.tr))
    }

    fn handle_ended(&mut self, host_name: &str, ended: Result<Ended, Failure>) {
        self.needs_focus |= matches!(self.page, Page::HostList);
        self.notice = Some(Notice::after_session(self.tr, host_name, ended));
        self.waker.wake_by_ref();
    }
}

struct HomeScreen {
    home: Home,
    options: ConnectOptions,
    is_view_only: bool,
    preferences: Preferences,
    tr: Translator,
    waker: Waker,
    book: AddressBook,
    fleet_hosts: Vec<farhand_fleet::Host>,
    fleet_updates: mpsc::Receiver<Vec<farhand_fleet::Host>>,
    page: Page,
    /// Whether the page has yet to place the keyboard focus.
    needs_focus: bool,
    /// The text in the address box.
    address: String,
    filter: Filter,
    notice: Option<Notice>,
    is_interrupted: Arc<AtomicBool>,
    /// The host list starts this.
    presence: Option<PresenceMonitor>,
    /// A session that is ready to be shown, and the name of its host.
    connected: Option<(String, Connected)>,
}

enum Page {
    HostList,
    Connecting(ConnectRequest, Attempt),
    Login(LoginDialog),
    KeyChanged(KeyChangedDialog),
    Edit(EditDialog),
    Settings(SettingsDialog),
}

/// What the user has asked for on a page.
enum Action {
    Back,
    Connect(ConnectRequest),
    Edit(Entry),
    Save(Entry),
    Remove(Entry),
    OpenSettings,
    SavePreferences(Preferences, SavedProxy),
}

impl HomeScreen {
    fn new(home: Home, options: ConnectOptions, is_view_only: bool, waker: Waker) -> Self {
        let preferences = Preferences::load_or_default(&home);
        let mut screen = Self {
            tr: preferences.translator(),
            fleet_hosts: Vec::new(),
            fleet_updates: fleet_hosts::watch(options.clone(), waker.clone()),
            home,
            options,
            is_view_only,
            preferences,
            waker,
            book: AddressBook::default(),
            page: Page::HostList,
            needs_focus: true,
            address: String::new(),
            filter: Filter::All,
            notice: None,
            is_interrupted: Arc::default(),
            presence: None,
            connected: None,
        };

        screen.reload_book();
        screen
    }

    fn draw_page(&mut self, ui: &mut Ui) {
        self.poll_attempt();
        if let Some(hosts) = self
            .fleet_updates
            .try_iter()
            .last()
            .filter(|it| *it != self.fleet_hosts)
        {
            self.fleet_hosts = hosts;
            self.reload_book();
        }
        farhand_ui::set_language(ui.ctx(), self.tr.language);

        let tr = self.tr;
        let needs_focus = std::mem::take(&mut self.needs_focus);
        let is_dialog = !matches!(self.page, Page::HostList);
        let width = if is_dialog { 480.0 } else { 680.0 };
        let mut action = page(ui, width, |ui| match &mut self.page {
            Page::HostList => host_list::draw(ui, self, needs_focus),
            Page::Connecting(request, attempt) => dialogs::connecting(ui, tr, request, attempt.is_awaiting_consent()),
            Page::Login(dialog) => dialog.draw(ui, tr, needs_focus),
            Page::KeyChanged(dialog) => dialog.draw(ui, tr, needs_focus),
            Page::Edit(dialog) => dialog.draw(ui, tr, needs_focus),
            Page::Settings(dialog) => dialog.draw(ui, tr, needs_focus),
        });
        if is_dialog && ui.input(|input| input.key_pressed(Key::Escape)) {
            action = Some(Action::Back);
        }

        if let Some(action) = action {
            self.perform(action);
            ui.ctx().request_repaint();
        }
    }

    fn perform(&mut self, action: Action) {
        // An action on the host list itself, such as setting a star, leaves the keyboard focus where it is.
        if !matches!(self.page, Page::HostList) {
            self.go_to(Page::HostList);
        }

        self.notice = None;
        if let Err(failure) = self.try_perform(action) {
            self.show_failure(failure);
        }
    }

    fn try_perform(&mut self, action: Action) -> Result<(), Failure> {
        match action {
            Action::Back => {}
            Action::Connect(request) => {
                let attempt = Attempt::start(&request, &self.options, self.is_view_only, self.waker.clone())?;
                self.go_to(Page::Connecting(request, attempt));
            }
            Action::Edit(entry) => self.go_to(Page::Edit(EditDialog::new(entry))),
            Action::Save(entry) => self.book = address_book::save(&self.home, &entry)?.with_fleet(&self.fleet_hosts),
            Action::Remove(entry) => {
                self.book = address_book::remove(&self.home, &entry)?.with_fleet(&self.fleet_hosts)
            }
            Action::OpenSettings => {
                let proxy = SavedProxy::store(&self.home).load()?.unwrap_or_default();
                self.go_to(Page::Settings(SettingsDialog::new(
                    &self.preferences,
                    proxy,
                    &self.options,
                )));
            }
            Action::SavePreferences(preferences, proxy) => {
                if !proxy.url.is_empty() || SavedProxy::store(&self.home).path().exists() {
                    SavedProxy::store(&self.home).update(|_| proxy)?;
                }
                self.preferences = Preferences::store(&self.home).update(|_| preferences)?;
                self.tr = self.preferences.translator();
                // The signaling server may have changed, so the hosts are probed afresh.
                self.presence = None;
            }
        }
        Ok(())
    }

    /// Moves on from the page [`Page::Connecting`], once its attempt has a result.
    fn poll_attempt(&mut self) {
        let Page::Connecting(request, attempt) = &self.page else {
            return;
        };
        let Some(result) = attempt.poll_result() else { return };
        let mut request = request.clone();

        self.go_to(Page::HostList);
        match result {
            Ok(connected) => {
                address_book::record_visit(&self.home, &request.target, Some(&request.server));
                // The box may hold a link, and a link contains its code.
                self.address.clear();
                self.reload_book();
                self.connected = Some((request.name, connected));
            }
            Err(Error::SecretNeeded(wanted)) => {
                request.rejection = request
                    .rejection
                    .or(wanted.fleet_refusal.as_ref().map(notice::to_sentence));
                self.go_to(Page::Login(LoginDialog::new(request, &wanted)));
            }
            Err(Error::KeyChanged { claimed, .. }) => {
                self.go_to(Page::KeyChanged(KeyChangedDialog::new(request, claimed)))
            }
            // Connect again without the secret, to learn what the host wants. A secret from a link has skipped that.
            Err(error) if is_secret_rejected(&error) && request.secrets.secret.is_some() => {
                request.rejected_secret = request.secrets.secret.take();
                request.rejection = Some(notice::explain(self.tr, &request.name, error));
                self.perform(Action::Connect(request));
            }
            Err(error) => self.notice = Some(Notice::error(notice::explain(self.tr, &request.name, error))),
        }
    }

    fn go_to(&mut self, page: Page) {
        self.page = page;
        self.needs_focus = true;
    }

    fn reload_book(&mut self) {
        match AddressBook::load(&self.home) {
            Ok(book) => self.book = book.with_fleet(&self.fleet_hosts),
            Err(failure) => self.show_failure(failure),
        }
    }

    fn show_failure(&mut self, failure: Failure) {
        self.notice = Some(Notice::error(notice::to_sentence(failure)));
    }
}

fn is_secret_rejected(error: &Error) -> bool {
    matches!(
        error,
        Error::WrongTokenOrTotp | Error::Ended(Ended::ByPeer(Reason::WrongSecret | Reason::TooManyGuesses { .. }))
    )
}

/// Returns a flag that Ctrl-C sets. Once a session has caught that signal, it no longer ends the program by itself.
fn watch_shutdown_signals(waker: Waker) -> std::io::Result<Arc<AtomicBool>> {
    let runtime = connect::runtime()?;
    let mut signals = runtime.block_on(async { ShutdownSignals::catch() })?;

    let is_interrupted = Arc::new(AtomicBool::new(false));
    let flag = is_interrupted.clone();
    connect::thread_builder("signals").spawn(move || {
        runtime.block_on(signals.next());
        flag.store(true, Ordering::Relaxed);
        waker.wake();
    })?;
    Ok(is_interrupted)
}
